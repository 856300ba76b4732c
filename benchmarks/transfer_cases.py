"""Pairs of meshes with a known right answer, which the transfer is never shown."""

from dataclasses import dataclass

import igl
import numpy as np
from scipy.spatial import KDTree

from opthandles.solver.checks import diagonal_of
from opthandles.solver.mesh.graph import components, face_edges
from opthandles.solver.typedefs import Floats, Indices

from .data import ExampleSet

_ICT_LIDS = {"eyeBlink_R": ([37, 38], [41, 40]), "eyeBlink_L": ([43, 44], [47, 46])}


@dataclass(frozen=True)
class Target:
    """A mesh in a new vertex order, and what a perfect transfer would make of it."""

    rest: Floats  # (T, 3)
    faces: Indices  # (F, 3)
    original: ExampleSet  # in the source's vertex order
    corners: Indices  # (T, 3) of each vertex's triangle on the original
    shares: Floats  # (T, 3)

    def true_markers(self, keys: Indices) -> Indices:
        """Markers (K, 2) on the vertices nearest to where the source's `keys` (K,) belong."""
        return np.column_stack([keys, KDTree(self.rest).query(self.original.rest[keys])[1]])

    def error(self, shapes: Floats) -> float:
        """The mean vertex distance from the truth, translation removed, in % of the diagonal."""
        offsets = (self.original.poses - self.original.rest)[:, self.corners]
        misses = shapes - self.rest - np.einsum("tc,mtcj->mtj", self.shares, offsets)
        misses -= misses.mean(axis=1, keepdims=True)
        return float(100 * np.linalg.norm(misses, axis=2).mean() / diagonal_of(self.rest))

    def on_original(self, shape: Floats, vertices: Indices) -> Floats:
        """Where some of the original's vertices (V,) go when this mesh takes a shape (T, 3)."""
        spots = self.original.rest[vertices]
        corners, shares = _locate(spots, self.rest, self.faces)
        return spots + np.einsum("vc,vcj->vj", shares, (shape - self.rest)[corners])


def shuffled(data: ExampleSet) -> Target:
    """The same mesh with its vertices and faces in a random order."""
    own = np.repeat(np.arange(len(data.rest))[:, None], 3, axis=1)
    return _reordered(Target(data.rest, data.faces, data, own, np.full(own.shape, 1 / 3)))


def decimated(data: ExampleSet, share: float = 0.4) -> Target:
    """The mesh with its largest part reduced to a share of its faces, on new vertices; shuffled."""
    parts = components(len(data.rest), face_edges(data.faces))
    others = parts != np.bincount(parts).argmax()
    skin = data.largest_part()
    points, faces = igl.qslim(
        np.asfortranarray(skin.rest),
        np.asfortranarray(skin.faces, dtype=np.int32),
        int(share * len(skin.faces)),
    )[:2]
    corners, shares = _locate(points, skin.rest, skin.faces)
    own = np.repeat(np.flatnonzero(others)[:, None], 3, axis=1)
    other_faces = (np.cumsum(others) - 1 + len(points))[data.faces[others[data.faces[:, 0]]]]
    return _reordered(
        Target(
            np.vstack([points, data.rest[others]]),
            np.vstack([faces, other_faces]),
            data,
            np.vstack([np.flatnonzero(~others)[corners], own]),
            np.vstack([shares, np.full(own.shape, 1 / 3)]),
        )
    )


def blink_closure(source: ExampleSet, landmarks: Indices, target: Target, shapes: Floats) -> float:
    """How much of the gap between its lids the target closes, beside the source; the worse eye."""
    ratios = []
    for name, (upper, lower) in _ICT_LIDS.items():
        lids, index = landmarks[[*upper, *lower]], source.names.index(name)
        ours = _closed(source.rest[lids], source.poses[index][lids])
        theirs = _closed(target.original.rest[lids], target.on_original(shapes[index], lids))
        ratios.append(theirs / ours)
    return min(ratios)


def _closed(rest: Floats, posed: Floats) -> float:
    """The share of the gap that is gone, for two upper and two lower lid points (4, 3)."""
    before, after = (np.linalg.norm(lids[:2] - lids[2:], axis=1).sum() for lids in (rest, posed))
    return float(1 - after / before)


def _locate(spots: Floats, points: Floats, faces: Indices) -> tuple[Indices, Floats]:
    _, found, closest = igl.point_mesh_squared_distance(spots, points, faces)
    return faces[found], igl.barycentric_coordinates(closest, *points[faces[found].T])


def _reordered(target: Target) -> Target:
    rng = np.random.default_rng(0)
    order = rng.permutation(len(target.rest))
    faces = rng.permutation(np.argsort(order)[target.faces])
    return Target(
        target.rest[order], faces, target.original, target.corners[order], target.shares[order]
    )
