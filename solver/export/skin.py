"""A mesh as engines deform it: morph targets first, and then linear blend skinning."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..blas import product
from ..typedefs import Floats, Indices

_SMALLEST_WEIGHT = 1e-4  # Blender's glTF exporter drops those below.
_FLAT = 1e-3  # the determinant of a skinning matrix that has next to no inverse


@dataclass(frozen=True)
class Skin:
    """A skinned mesh of N vertices and K morph targets. A vertex follows up to I joints."""

    points: Floats  # (N, 3)
    targets: Floats  # (K, N, 3) float32 offsets
    joints: Indices  # (N, I)
    weights: Floats  # (N, I), the largest first, with a sum of one

    @property
    def influences(self) -> int:
        return self.weights.shape[1]

    def limited(self, most: int) -> Skin:
        """Return the skin with only the `most` largest weights of each vertex."""
        weights = self.weights[:, :most]
        weights = weights / weights.sum(axis=1, keepdims=True)
        return replace(self, joints=self.joints[:, :most], weights=weights)

    def weights_of(self, joint: int) -> Floats:
        """Return one joint's weights (N,)."""
        return np.einsum("ni,ni->n", self.weights, self.joints == joint)

    def used_joints(self) -> list[int]:
        return list(map(int, np.unique(self.joints[self.weights > 0])))

    def morphed(self, values: Floats) -> Floats:
        """Return the vertices (N, 3) under the morph targets' values (K,)."""
        if not values.any():
            return self.points
        targets = self.targets.reshape(len(values), -1)
        return self.points + product(values.astype(np.float32), targets).reshape(-1, 3)

    def matrices(self, moves: Floats) -> Floats:
        """Return each vertex's blend (N, 3, 4) of the joints' moves (J, 4, 4)."""
        return np.einsum("ni,nirc->nrc", self.weights, moves[:, :3][self.joints])

    def posed(self, moves: Floats, values: Floats) -> Floats:
        """Return the vertices (N, 3) under the joints' moves (J, 4, 4) and the values (K,)."""
        return moved(self.matrices(moves), self.morphed(values))


def strongest(weights: Floats) -> tuple[Indices, Floats]:
    """Return the joints (N, I) and the weights (N, I) of a `Skin`, from all weights (N, J)."""
    weights = weights / weights.sum(axis=1, keepdims=True).clip(1e-30)
    weights[weights < _SMALLEST_WEIGHT] = 0
    most = max(1, np.count_nonzero(weights, axis=1).max(initial=0))
    joints = np.argsort(-weights, axis=1, kind="stable")[:, :most]
    kept = np.take_along_axis(weights, joints, axis=1).astype(np.float64)
    return joints, kept / kept.sum(axis=1, keepdims=True).clip(1e-30)


def moved(matrices: Floats, points: Floats) -> Floats:
    """Return points (N, 3), each under its own matrix (N, 3, 4)."""
    return np.einsum("nrc,nc->nr", matrices[..., :3], points) + matrices[..., 3]


def before_skinning(matrices: Floats, offsets: Floats) -> Floats:
    """Return the offsets (N, 3) that each vertex's matrix (N, 3, 4) turns into the given ones.

    Where the matrix is flat, they are zero.
    """
    x, y, z = np.moveaxis(matrices[..., :3], 2, 0)
    adjugate = np.stack([np.cross(y, z), np.cross(z, x), np.cross(x, y)], axis=1)
    determinants = np.einsum("ni,ni->n", x, adjugate[:, 0])
    determinants[np.abs(determinants) < _FLAT] = np.inf
    return np.einsum("nrc,nc->nr", adjugate, offsets) / determinants[:, None]
