"""Which of a shape's nodes can be seen from outside."""

import igl
import numpy as np

from ..typedefs import Floats, Mask
from .shape import Shape

_VIEWS = 24
_LEAST_VIEWS = 4
_CLEARANCE = 2e-3  # What lies closer than this in front of a node does not hide it: a lash, a seam.


def visible_nodes(shape: Shape, points: Floats) -> Mask:
    """Whether each of the shape's `points` (P, 3) is in sight from enough directions."""
    if len(shape.faces) == 0:
        return np.ones(len(points), dtype=bool)
    tree = igl.AABB()
    tree.init(shape.points, shape.faces)
    # A Fibonacci spiral: even, and the same every time.
    heights = 1 - (2 * np.arange(_VIEWS) + 1) / _VIEWS
    turns = np.pi * (3 - np.sqrt(5)) * np.arange(_VIEWS)
    radii = np.sqrt(1 - heights**2)
    views = np.zeros(len(points), dtype=np.int64)
    for direction in np.column_stack([radii * np.cos(turns), radii * np.sin(turns), heights]):
        open_ = np.flatnonzero(views < _LEAST_VIEWS)
        if len(open_):
            origins = points[open_] + _CLEARANCE * direction
            rays = np.tile(direction, (len(open_), 1))
            views[open_] += (
                tree.intersect_ray_first(shape.points, shape.faces, origins, rays)[0] < 0
            )
    return views >= _LEAST_VIEWS
