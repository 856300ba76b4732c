"""Finding a shape's mirror plane, and each node's mirror image."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..typedefs import Floats, Indices
from .shape import Shape

_MATCH = 0.25  # A node's image lies within this fraction of its shortest edge.
_LEAST_MATCHED = 0.97
_ROUGH_GAP = (
    0.01  # The mean gap, of the diagonal, at which a shape still counts as roughly symmetric.
)
_MOTION_IMBALANCE = 0.2


@dataclass(frozen=True)
class Mirror:
    """A plane, normal . x = offset in the shape's units, with a normal that points to the left."""

    normal: Floats  # (3,)
    offset: float
    images: Indices  # (n,) the node nearest to each node's reflection
    exact: bool  # Whether nodes pair up, so that weights can be mirrored too.

    def sides(self, shape: Shape) -> Indices:
        """1 on the left, -1 on the right and 0 on the centre line, (n,)."""
        own = np.arange(len(self.images))
        heights = _told_apart(shape) @ self.normal
        return np.sign(heights - heights[self.images]).astype(np.int64) * (self.images != own)


def choose_mirror(shape: Shape, motion_size: Floats, symmetry: str) -> Mirror | None:
    """The mirror for "on", or for "auto" if the shape and its motion (n,) are both symmetric."""
    if symmetry == "off":
        return None
    points = shape.points
    centre = points.mean(axis=0)
    # Blender's convention first: where several planes serve, X wins.
    planes = [(axis, 0.0) for axis in np.eye(3)]
    for axis in np.linalg.eigh((points - centre).T @ (points - centre))[1].T:
        normal = axis * np.sign(axis[np.abs(axis).argmax()])
        planes.append((normal, float(normal @ centre)))
    # A flat shape is its own image in its own plane, which says nothing.
    planes = [(n, offset) for n, offset in planes if np.abs(points @ n - offset).max() > 1e-3]
    if not planes or len(shape.edges) == 0:
        return None

    spots = _told_apart(shape)
    tree = KDTree(spots, balanced_tree=False)
    reach = _MATCH * np.minimum.reduceat(shape.graph.data, shape.graph.indptr[:-1])
    reach = np.maximum(reach, 0.1 * _MATCH * np.median(shape.graph.data))
    sample = slice(None, None, 1 + len(points) // 500)
    gaps = [tree.query(_reflect(spots[sample], *plane))[0] for plane in planes]
    for plane, gap in zip(planes, gaps, strict=True):
        if np.mean(gap < reach[sample]) >= _LEAST_MATCHED:
            images = tree.query(_reflect(spots, *plane))[1]
            imbalance = np.linalg.norm(motion_size - motion_size[images])
            if symmetry == "on" or imbalance <= _MOTION_IMBALANCE * np.linalg.norm(motion_size):
                return Mirror(*plane, images, exact=True)
    best = int(np.argmin([gap.mean() for gap in gaps]))
    if symmetry == "on" and gaps[best].mean() < _ROUGH_GAP:
        return Mirror(*planes[best], tree.query(_reflect(spots, *planes[best]))[1], exact=False)
    return None


def _reflect(points: Floats, normal: Floats, offset: float) -> Floats:
    return points - 2 * (points @ normal - offset)[:, None] * normal


def _told_apart(shape: Shape) -> Floats:
    """The points (n, 3), each nudged towards its neighbours, so that closed lips differ."""
    neighbours = shape.graph.astype(bool)
    pull = neighbours @ shape.points / neighbours.sum(axis=1)[:, None] - shape.points
    shortest = np.minimum.reduceat(shape.graph.data, shape.graph.indptr[:-1])
    scale = 0.02 * np.minimum(shortest, np.linalg.norm(pull, axis=1))
    return shape.points + pull * (scale / np.linalg.norm(pull, axis=1).clip(1e-30))[:, None]
