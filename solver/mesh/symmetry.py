"""Finding a mesh's mirror plane, and each site's mirror image."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..checks import to_unit_box
from ..typedefs import Floats, Indices, Mask
from .prepared import PreparedMesh
from .typed import query_tree

_MATCH = 0.25  # A site's image lies within this fraction of its shortest edge.
_LEAST_MATCHED = 0.97
# The mean gap, of the moving part's diagonal, up to which a mesh is roughly symmetric. Auto's limit
# admits an avatar's face that was modelled without a mirror; the other is a judgement.
_ROUGH_GAP = {"on": 0.01, "auto": 0.002}
_ALONG = 0.7  # the cosine from which two normals point about the same way
_MOVING = 0.003  # of the largest motion; not tuned
_NO_SIDE = np.zeros(3)
_MOTION_IMBALANCE = 0.2


@dataclass(frozen=True)
class Mirror:
    """A plane, normal . x = offset in the mesh's units, with a normal that points to the left."""

    normal: Floats  # (3,)
    offset: float
    images: Indices  # (n,) the site nearest to each site's reflection
    exact: bool  # Whether sites pair up, so that weights can be mirrored too.
    matched: Mask  # (n,) False where a site neither moves nor has a twin.

    @property
    def reflection(self) -> Floats:
        """Return the mirroring as a matrix (4, 4)."""
        return np.eye(4) - 2 * np.outer([*self.normal, 0], [*self.normal, -self.offset])

    def sides(self, mesh: PreparedMesh) -> Indices:
        """Return each site's side (n,): 1 on the left, -1 on the right, 0 on the centre line."""
        own = np.arange(len(self.images))
        heights = _told_apart(mesh) @ self.normal
        return np.sign(heights - heights[self.images]).astype(np.int64) * (self.images != own)


def choose_mirror(
    mesh: PreparedMesh, motion_size: Floats, symmetry: str, left: Floats = _NO_SIDE
) -> Mirror | None:
    """Return the mesh's mirror, or None. For "auto", its motion (n,) must be symmetric too.

    Only the sites that move are judged. The normal points to `left` (3,), unless that is zero.
    """
    if symmetry == "off":
        return None
    moving = np.flatnonzero(motion_size >= _MOVING * motion_size.max())
    planes = _planes(mesh, mesh.points[moving], left)
    if not planes or len(mesh.edges) == 0:
        return None

    nudged = _told_apart(mesh)
    tree = KDTree(nudged, balanced_tree=False)
    shortest = np.minimum.reduceat(mesh.graph.data, mesh.graph.indptr[:-1])
    reach = _MATCH * np.maximum(shortest, 0.1 * np.median(mesh.graph.data))
    sample = moving[:: 1 + len(moving) // 500]

    def worth_trying() -> Iterator[tuple[tuple[Floats, float], bool]]:
        """Yield each plane at which sites pair up, or else the likeliest that roughly serves."""
        means, any_exact = [], False
        for plane in planes:
            # Points far from the mesh are slow to look up, so a plane that serves ends the search.
            gap = query_tree(tree, _reflect(nudged[sample], *plane))[0]
            means.append(gap.mean())
            if np.mean(gap < reach[sample]) >= _LEAST_MATCHED:
                any_exact = True
                yield plane, True
        extent = np.linalg.norm(np.ptp(mesh.points[moving], axis=0))
        # Even on a symmetric surface, an image may fall half an edge from the nearest site. That
        # is allowed for by shape alone, where mirroring costs no fit.
        slack = shortest[sample].mean() / 2 * (np.ptp(motion_size) == 0)
        limits = _ROUGH_GAP[symmetry] * extent, _ROUGH_GAP["on"] * extent
        serving = np.flatnonzero(means < np.clip(slack, *limits))
        if len(serving) and not any_exact:
            likeliest = planes[serving[0]][0]
            alike = [each for each in serving if abs(planes[each][0] @ likeliest) > _ALONG]
            yield planes[min(alike, key=means.__getitem__)], False

    for plane, exact in worth_trying():
        gap, images = query_tree(tree, _reflect(nudged, *plane))
        # A lock of hair that has no twin stands for no site on the other side.
        matched = (gap < reach) | (motion_size >= _MOVING * motion_size.max())
        imbalance = np.linalg.norm((motion_size - motion_size[images])[matched])
        if symmetry == "on" or imbalance <= _MOTION_IMBALANCE * np.linalg.norm(motion_size):
            return Mirror(*plane, images, exact, matched)
    return None


def _planes(mesh: PreparedMesh, moving: Floats, left: Floats) -> list[tuple[Floats, float]]:
    """Return the normals and offsets of planes to try for the moving points, likeliest first."""
    # Blender's convention first: where several planes serve, X wins.
    middle = (moving.min(axis=0) + moving.max(axis=0)) / 2
    centres = np.zeros(3), to_unit_box(np.zeros(3), mesh.rest), middle
    planes = [(axis, float(axis @ centre)) for axis in np.eye(3) for centre in centres]
    for points in (mesh.points, moving):
        centre = points.mean(axis=0)
        for axis in np.linalg.eigh((points - centre).T @ (points - centre))[1].T:
            normal = axis * np.sign(axis[np.abs(axis).argmax()])
            planes.append((normal, float(normal @ centre)))
    # A flat mesh is its own image in its own plane, which says nothing.
    planes = [(n, offset) for n, offset in planes if np.abs(moving @ n - offset).max() > 1e-3]
    planes.sort(key=lambda plane: abs(plane[0] @ left) < _ALONG * np.linalg.norm(left))
    return [(-n, -offset) if n @ left < 0 else (n, offset) for n, offset in planes]


def _reflect(points: Floats, normal: Floats, offset: float) -> Floats:
    return points - 2 * (points @ normal - offset)[:, None] * normal


def _told_apart(mesh: PreparedMesh) -> Floats:
    """Return the points (n, 3), each nudged towards its neighbours, so that closed lips differ."""
    neighbours = mesh.graph.astype(bool)
    pull = neighbours @ mesh.points / neighbours.sum(axis=1)[:, None] - mesh.points
    shortest = np.minimum.reduceat(mesh.graph.data, mesh.graph.indptr[:-1])
    scale = 0.02 * np.minimum(shortest, np.linalg.norm(pull, axis=1))
    return mesh.points + pull * (scale / np.linalg.norm(pull, axis=1).clip(1e-30))[:, None]
