"""Outlines drawn from strokes, on a sheet of 200 by 200 with Y downwards."""

from itertools import pairwise

import numpy as np

SIZE = 200
# Each stroke is a width, and the points that it passes.
TRUNK = [(30, 100, 62, 100, 110), (10, 100, 60, 100, 30), (34, 100, 25, 100, 24)]
LEGS = [(13, 90, 115, 88, 190), (13, 110, 115, 112, 190)]
FIGURES = {
    "straight": [*TRUNK, *LEGS, (11, 25, 60, 175, 60)],
    "waving": [*TRUNK, *LEGS, (11, 100, 58, 140, 55, 160, 12), (11, 100, 58, 70, 68, 50, 120)],
    "kicking": [
        *TRUNK,
        LEGS[0],
        (13, 108, 115, 150, 130, 185, 125),
        (11, 40, 10, 60, 40, 100, 58, 135, 70, 150, 95),
    ],
    "stick": [
        (5, 100, 40, 100, 120),
        (5, 70, 190, 100, 120, 135, 185),
        (5, 45, 90, 100, 65, 160, 75),
        (36, 100, 25, 100, 24),
    ],
    "stubby": [
        (80, 100, 45, 100, 130),
        (22, 78, 150, 74, 186),
        (22, 122, 150, 126, 186),
        (14, 30, 118, 100, 95, 170, 118),
    ],
}
WITHOUT_SIDES = {
    "dog": [
        (36, 50, 95, 140, 95),
        *((11, x, 100, foot, 170) for x, foot in [(48, 38), (66, 72), (125, 118), (143, 152)]),
        (16, 140, 90, 165, 55),
        (36, 172, 48, 173, 48),
        (6, 40, 85, 10, 45),
    ],
    "snake": [(14, 15, 150, 60, 100, 110, 140, 150, 70, 185, 50)],
    "tree": [(16, 100, 190, 100, 90), (9, 100, 140, 40, 90), (9, 160, 60, 100, 100, 85, 10)],
    "fish": [(50, 60, 100, 120, 100), (14, 120, 100, 160, 100), (12, 190, 65, 160, 100, 190, 135)],
    "ball": [(160, 100, 100, 101, 100)],
}


def drawn(strokes):
    """A mask (SIZE, SIZE), with the bottom row first."""
    places = np.dstack(np.meshgrid(np.arange(SIZE), np.arange(SIZE)[::-1])) + 0.5
    mask = np.zeros((SIZE, SIZE), dtype=bool)
    for width, *points in strokes:
        for start, end in pairwise(np.reshape(points, (-1, 2))):
            along = ((places - start) @ (end - start) / np.sum((end - start) ** 2)).clip(0, 1)
            nearest = start + along[..., None] * (end - start)
            mask |= np.linalg.norm(places - nearest, axis=2) < width / 2
    return mask
