"""Finding a mesh's mirror plane, and each site's mirror image."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..typedefs import Floats, Indices
from .prepared import PreparedMesh

_MATCH = 0.25  # A site's image lies within this fraction of its shortest edge.
_LEAST_MATCHED = 0.97
_ROUGH_GAP = 0.01  # The mean gap, of the diagonal, up to which a mesh is roughly symmetric.
_MOTION_IMBALANCE = 0.2


@dataclass(frozen=True)
class Mirror:
    """A plane, normal . x = offset in the mesh's units, with a normal that points to the left."""

    normal: Floats  # (3,)
    offset: float
    images: Indices  # (n,) the site nearest to each site's reflection
    exact: bool  # Whether sites pair up, so that weights can be mirrored too.

    @property
    def reflection(self) -> Floats:
        """The mirroring as a matrix (4, 4)."""
        return np.eye(4) - 2 * np.outer([*self.normal, 0], [*self.normal, -self.offset])

    def sides(self, mesh: PreparedMesh) -> Indices:
        """1 on the left, -1 on the right and 0 on the centre line, (n,)."""
        own = np.arange(len(self.images))
        heights = _told_apart(mesh) @ self.normal
        return np.sign(heights - heights[self.images]).astype(np.int64) * (self.images != own)


def choose_mirror(mesh: PreparedMesh, motion_size: Floats, symmetry: str) -> Mirror | None:
    """The mirror for "on", or for "auto" if the mesh and its motion (n,) are both symmetric."""
    if symmetry == "off":
        return None
    points = mesh.points
    centre = points.mean(axis=0)
    # Blender's convention first: where several planes serve, X wins.
    planes = [(axis, 0.0) for axis in np.eye(3)]
    for axis in np.linalg.eigh((points - centre).T @ (points - centre))[1].T:
        normal = axis * np.sign(axis[np.abs(axis).argmax()])
        planes.append((normal, float(normal @ centre)))
    # A flat mesh is its own image in its own plane, which says nothing.
    planes = [(n, offset) for n, offset in planes if np.abs(points @ n - offset).max() > 1e-3]
    if not planes or len(mesh.edges) == 0:
        return None

    spots = _told_apart(mesh)
    tree = KDTree(spots, balanced_tree=False)
    reach = _MATCH * np.minimum.reduceat(mesh.graph.data, mesh.graph.indptr[:-1])
    reach = np.maximum(reach, 0.1 * _MATCH * np.median(mesh.graph.data))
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


def _told_apart(mesh: PreparedMesh) -> Floats:
    """The points (n, 3), each nudged towards its neighbours, so that closed lips differ."""
    neighbours = mesh.graph.astype(bool)
    pull = neighbours @ mesh.points / neighbours.sum(axis=1)[:, None] - mesh.points
    shortest = np.minimum.reduceat(mesh.graph.data, mesh.graph.indptr[:-1])
    scale = 0.02 * np.minimum(shortest, np.linalg.norm(pull, axis=1))
    return mesh.points + pull * (scale / np.linalg.norm(pull, axis=1).clip(1e-30))[:, None]
