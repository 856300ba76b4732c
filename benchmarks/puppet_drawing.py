"""A drawing of our own, for the benchmarks and the manual's pictures."""

import numpy as np

from opthandles.solver.typedefs import Floats

_INK, _FUR, _CREAM = (0.16, 0.1, 0.12), (0.98, 0.62, 0.25), (1.0, 0.93, 0.8)
_SHIRT, _SHORTS, _PINK = (0.2, 0.62, 0.68), (0.25, 0.3, 0.5), (0.97, 0.5, 0.5)
# Round-ended strokes from back to front, mirrored in x: start, end, radius, colour, outlined.
_STROKES = (
    ((0.12, -0.3), (0.24, -0.82), 0.06, _FUR, True),
    ((0.24, -0.87), (0.36, -0.87), 0.07, _CREAM, True),
    ((0.1, -0.22), (0.14, -0.38), 0.1, _SHORTS, True),
    ((0.15, 0.2), (0.72, 0.0), 0.052, _FUR, True),
    ((0.76, -0.01), (0.78, -0.02), 0.085, _CREAM, True),
    ((0.0, 0.12), (0.0, -0.06), 0.22, _SHIRT, True),
    ((0.21, 0.76), (0.21, 0.76), 0.09, _FUR, True),
    ((0.21, 0.76), (0.21, 0.76), 0.045, _PINK, False),
    ((0.0, 0.55), (0.03, 0.55), 0.25, _FUR, True),
    ((0.0, 0.46), (0.04, 0.46), 0.095, _CREAM, False),
    ((0.11, 0.62), (0.11, 0.6), 0.026, _INK, False),
    ((0.0, 0.5), (0.015, 0.505), 0.026, _INK, False),
    ((0.0, 0.42), (0.05, 0.435), 0.008, _INK, False),
)


def bear(size: int = 640) -> Floats:
    """RGBA (size, size, 4) with straight alpha, the bottom row first."""
    y, x = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    places = np.abs(x) + 1j * y
    pixels = np.zeros((size, size, 4))
    pixels[..., :3] = _INK
    for start, end, radius, colour, outlined in _STROKES:
        arm, stroke = places - complex(*start), complex(*end) - complex(*start) + 1e-9
        distance = np.abs(arm - np.clip((arm / stroke).real, 0, 1) * stroke)
        for paint, width in ((_INK, radius + 0.016), (colour, radius))[not outlined :]:
            cover = np.clip((width - distance) * size / 2 + 0.5, 0, 1)[..., None]
            pixels += cover * (np.array([*paint, 1]) - pixels)
    return pixels
