"""A character's two sides: each vertex's mirror image.

The key tools need this at once and in Blender's process, so they cannot use the solver's search,
which needs SciPy and a prepared mesh. That one pairs sites or gives up; this one blends.
"""

from functools import cached_property

import numpy as np
from mathutils.kdtree import KDTree

from ...solver.checks import diagonal_of
from ...solver.typedefs import Floats, Indices
from ..core.arrays import edge_vertices, relative_matrices, transformed
from .anatomy import axes_of
from .meshes import Character
from .rest import rest_shapes

_SAMPLES = 300
_NUDGE = 0.01  # of the way to a vertex's neighbours
_ROUGH = 0.01  # Of the diagonal. Images further from any vertex have no twin.
_NEIGHBOURS = 3


class Sides:
    """The mirror of a character's N joined vertices, in the space of its first mesh."""

    def __init__(self, character: Character) -> None:
        meshes, self.left = character.meshes, axes_of(character)[0]
        shapes = list(map(transformed, relative_matrices(meshes), rest_shapes(character)))
        self.points = np.vstack(shapes)
        # Closed lips coincide, and a little way towards their neighbours they no longer do.
        nudged = map(_nudged, shapes, (edge_vertices(mesh.data) for mesh in meshes))
        self._nudged = np.vstack(list(nudged))
        self._reach = _ROUGH * diagonal_of(self.points)

    @cached_property
    def _tree(self) -> KDTree:
        tree = KDTree(len(self.points))
        for index, point in enumerate(self._nudged.tolist()):
            tree.insert(point, index)
        tree.balance()
        return tree

    @cached_property
    def _plane(self) -> tuple[Floats, float]:
        """Return the normal (3,) and the offset of the plane that pairs the vertices best."""
        main = np.abs(self.left).argmax()
        normals = np.sign(self.left[main]) * np.eye(3)[main], self.left
        sample = self._nudged[:: 1 + len(self.points) // _SAMPLES]

        def gap(plane: tuple[Floats, float]) -> float:
            images = sample - 2 * np.outer(sample @ plane[0] - plane[1], plane[0])
            return float(
                np.mean([min(self._tree.find(p)[2], self._reach) for p in images.tolist()])
            )

        heights = [(normal, self.points @ normal) for normal in normals]
        middles = [(n, at) for n, h in heights for at in (0, np.median(h), (h.min() + h.max()) / 2)]
        return min(middles, key=gap)

    @property
    def reflection(self) -> Floats:
        """Return the mirroring as a matrix (4, 4)."""
        normal, offset = self._plane
        return np.eye(4) - 2 * np.outer([*normal, 0], [*normal, -offset])

    def mirrored(self, offsets: Floats) -> Floats | None:
        """Return offsets (N, 3) as the other side would have them, or None if it is too unlike."""
        reflection, moved = self.reflection, np.flatnonzero(offsets.any(axis=1))
        images = transformed(reflection, self._nudged)
        sample = images[moved[:: 1 + len(moved) // _SAMPLES]].tolist()
        if not sample or np.median([self._tree.find(p)[2] for p in sample]) > self._reach:
            return None
        low, high = self.points[moved].min(0) - self._reach, self.points[moved].max(0) + self._reach
        near = np.flatnonzero(((images >= low) & (images <= high)).all(axis=1))
        found = [self._tree.find_n(point, _NEIGHBOURS) for point in images[near].tolist()]
        twins = np.array([[each[1] for each in own] for own in found], dtype=int)
        gaps = np.array([[each[2] for each in own] for own in found]).clip(1e-7 * self._reach)
        # An exact twin takes all. Where the sides were modelled apart, its neighbours blend.
        shares = (gaps[:, :1] / gaps) ** 4 * (gaps[:, :1] < 2 * self._reach)
        blended = np.einsum("nk,nki->ni", shares, offsets[twins]) / shares.sum(1)[:, None].clip(1)
        result = np.zeros_like(offsets)
        result[near] = np.einsum("ij,nj->ni", reflection[:3, :3], blended)
        return result

    def left_shares(self, offsets: Floats, softness: float) -> Floats:
        """Return the left side's share (N, 1) in offsets (N, 3).

        It fades across the middle, over `softness` times the width of what they move.
        """
        normal, middle = self._plane
        heights, travels = self.points @ normal - middle, np.linalg.norm(offsets, axis=1)
        width = 2 * softness * np.abs(heights[travels >= 0.1 * travels.max()]).max()
        shares = (0.5 + heights / max(width, 1e-3 * self._reach)).clip(0, 1)[:, None]
        return shares * shares * (3 - 2 * shares)


def _nudged(points: Floats, edges: Indices) -> Floats:
    pulls = np.zeros_like(points)
    for one, other in (edges.T, edges.T[::-1]):
        np.add.at(pulls, one, points[other] - points[one])
    return (
        points + _NUDGE * pulls / np.bincount(edges.ravel(), minlength=len(points)).clip(1)[:, None]
    )
