"""The polish's objective: squared distances, plus the errors in the angles between faces."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..backend import Backend
from ..typedefs import DeviceArray, Floats, Indices, Mask
from .hinges import Hinges
from .levels import Level
from .patches import Patch, cut_patches

# An angle's error counts by its square up to about this, where a crease starts to show, and then by
# its size: a wrinkle that no bone can make must not outweigh the rest.
_SHARP = float(np.radians(3.0))
# The share of the angles' error that is not followed between two measurements of all errors.
_NEGLECTED = 0.03


@dataclass(frozen=True)
class Errors:
    """All the errors of a rig, on the CPU."""

    distances: float  # by the level's mass and shares
    losses: (
        Floats  # (patches, m) Every hinge and example counts alike, since a crease shows in any.
    )
    softness: Floats  # (H,) the loss's pull over that of a square, as a mean over the examples

    @property
    def angles(self) -> float:
        """Return the error of all angles."""
        return float(self.losses.sum())


@dataclass(frozen=True)
class Misfit:
    """A rig's total error and half of its gradient, on the device."""

    total: DeviceArray
    by_weight: DeviceArray  # (n, K) in float32; right only for the weights that are `allowed`
    by_move: DeviceArray  # (m, 3, K, 4)


class Shading:
    """A level's hinges and examples in patches, with the angles linearised at each example."""

    def __init__(self, level: Level, backend: Backend) -> None:
        self.hinges, self.backend = Hinges.of(level.mesh.points, level.mesh.faces), backend
        patches = cut_patches(level, self.hinges) if self.hinges.angles.nnz else []
        self.tiles = backend.each(lambda patch: _Tile(patch, level, backend), patches)
        self.members = sparse.csr_array((0, len(level.mass)))  # (patches, n)
        if patches:
            sites = np.concatenate([patch.sites for patch in patches])
            ones, starts = np.ones(len(sites)), np.cumsum([0, *(len(p.sites) for p in patches)])
            self.members = sparse.csr_array((ones, sites, starts), (len(patches), len(level.mass)))
            entries = ones, (sites, np.arange(len(sites)))
            self.summed = backend.put_sparse(sparse.csr_array(entries), np.float32)

    def errors(self, weights: DeviceArray, moves: DeviceArray, shares: Floats) -> Errors:
        """Measure weights (n, K) and moves (m, 3, K, 4), where the examples have shares (m,)."""
        backend, xp = self.backend, self.backend.xp
        used = self.members @ backend.get(weights != 0) > 0
        rows, weights = _rows(moves, backend), xp.astype(weights, xp.float32)

        def measured(place: int) -> tuple[DeviceArray, ...]:
            tile, bones = self.tiles[place], backend.put(np.flatnonzero(used[place]))
            misses = tile.design(weights, bones) @ rows[bones].reshape(-1, rows.shape[2])
            misses -= tile.motion
            losses, softness = tile.bends(misses, tile.normals)[1:]
            squares = xp.sum((tile.mass @ (misses * misses)).reshape(3, -1), axis=0)
            return squares, xp.sum(losses, axis=0), xp.mean(softness, axis=1)

        squares, losses, soft = zip(*backend.each(measured, range(len(self.tiles))), strict=True)
        softness = np.ones(self.hinges.angles.shape[0])
        softness[np.concatenate([t.hinge_rows for t in self.tiles])] = backend.get(xp.concat(soft))
        distances = float(shares @ backend.get(sum(squares)))
        return Errors(distances, 2 * backend.get(xp.stack(losses)).astype(np.float64), softness)


class ShadingObjective:
    """The objective near a measured rig, with the angles counting by `bending`.

    Each patch takes the bones that are `near` (n, K) any of its sites, and follows the angles only
    in the examples that crease it. Misses need only float32.
    """

    def __init__(
        self, shading: Shading, measured: Errors, near: Mask, shares: Floats, bending: float
    ) -> None:
        self._shading, self._bending, backend = shading, bending, shading.backend
        used = shading.members @ near > 0
        # A weight has its whole gradient only if every patch that reaches the site has the bone.
        self.allowed: Mask = shading.members.T @ ~used == 0
        ranked = np.sort(measured.losses, axis=None)
        least = ranked[np.searchsorted(ranked.cumsum(), _NEGLECTED * ranked.sum())]
        creased = measured.losses >= least
        self._neglected = float(measured.losses[~creased].sum())
        self._views = backend.each(
            lambda place: shading.tiles[place].view(used[place], creased[place], shares),
            range(len(used)),
        )

    def at(self, weights: DeviceArray, moves: DeviceArray) -> Misfit:
        """Return the misfit of weights (n, K) and moves (m, 3, K, 4)."""
        backend, xp = self._shading.backend, self._shading.backend.xp
        rows, weights = _rows(moves, backend), xp.astype(weights, xp.float32)
        by_weight = backend.zeros((self._shading.members.nnz, weights.shape[1]), np.float32)
        starts = self._shading.members.indptr.tolist()

        def of_patch(place: int) -> tuple[DeviceArray, DeviceArray]:
            tile, view = self._shading.tiles[place], self._views[place]
            own = xp.take(rows[view.bones].reshape(-1, rows.shape[2]), view.columns, axis=1)
            skinning = tile.design(weights, view.bones)
            misses = skinning @ own
            misses -= view.motion
            forces = misses * view.counts
            total = forces.reshape(-1) @ misses.reshape(-1)
            if count := view.normals.shape[2]:
                angles, losses, softness = tile.bends(misses, view.normals)
                total = total + 2 * self._bending * xp.sum(losses)
                angles *= softness
                angles *= self._bending
                lifts = (tile.angles_back @ angles).reshape(2, -1, count)
                for axis in range(3):
                    pushes = (lifts * view.normals[axis]).reshape(-1, count)
                    forces[:, axis * count : (axis + 1) * count] += tile.sides_back @ pushes
            by_bone = (own @ forces.T).reshape(len(view.bones), 4, -1)
            slopes = xp.einsum("kjn,jn->nk", by_bone, tile.points)
            by_weight[starts[place] : starts[place + 1], view.bones] = slopes
            return total, xp.take(skinning.T @ forces, view.back, axis=1)

        by_move, total = backend.zeros(rows.shape), backend.zeros(())
        found = backend.each(of_patch, range(len(self._views)))
        for view, (part, slopes) in zip(self._views, found, strict=True):
            total += part
            by_move[view.bones] += slopes.reshape(len(view.bones), 4, -1)
        return Misfit(
            total + self._bending * self._neglected,
            self._shading.summed @ by_weight,
            xp.permute_dims(by_move.reshape(len(rows), 4, 3, -1), (3, 2, 0, 1)),
        )


@dataclass(frozen=True)
class _View:
    """A patch's k bones, and its examples with the e creased ones first, on the device."""

    bones: DeviceArray  # (k,)
    columns: DeviceArray  # (3m,) the x, y and z of the creased examples, and then of the others
    back: DeviceArray  # (3m,) the inverse of that order
    motion: DeviceArray  # (v, 3m)
    counts: DeviceArray  # (v, 3m) how much each squared miss counts
    normals: DeviceArray  # (3, f, e)


class _Tile:
    """A patch on the device."""

    def __init__(self, patch: Patch, level: Level, backend: Backend) -> None:
        self._backend, self.hinge_rows = backend, patch.hinge_rows
        sides, angles = patch.hinges.sides, patch.hinges.angles
        self.sides, self.angles, self.sides_back, self.angles_back = (
            backend.put_sparse(matrix, np.float32) for matrix in (sides, angles, sides.T, angles.T)
        )
        motion = patch.motion.reshape(len(patch.sites), -1)
        self.points, self.mass, self.motion, self.normals = (
            backend.put(values, np.float32)
            for values in (level.points[patch.sites].T, patch.mass, motion, patch.normals)
        )
        self._sites = backend.put(patch.sites)

    def design(self, weights: DeviceArray, bones: DeviceArray) -> DeviceArray:
        """Return the dense design (v, 4k) for some bones (k,) of the level's weights (n, K)."""
        own = self._backend.xp.take(weights, self._sites, axis=0).T[bones]
        return (own[:, None] * self.points).reshape(-1, len(self._sites)).T

    def bends(self, misses: DeviceArray, normals: DeviceArray) -> tuple[DeviceArray, ...]:
        """Return the angles' errors, half their losses and their softness, each (h, e).

        normals (3, f, e) are those of the first examples among the misses (v, 3m).
        """
        xp, count = self._backend.xp, normals.shape[2]

        def along(axis: int) -> DeviceArray:
            sides = (self.sides @ misses[:, axis * count : (axis + 1) * count]).reshape(
                2, -1, count
            )
            sides *= normals[axis]
            return sides

        rises = along(0)
        rises += along(1)
        rises += along(2)
        angles = self.angles @ rises.reshape(-1, count)
        squares = angles * angles
        root = xp.sqrt(1 + squares * _SHARP**-2)  # The pseudo-Huber loss
        return angles, squares / (1 + root), 1 / root

    def view(self, used: Mask, creased: Mask, shares: Floats) -> _View:
        """Return the view with the `used` bones (K,) and the `creased` examples (m,)."""
        backend, xp = self._backend, self._backend.xp
        every: Indices = np.arange(3 * len(shares)).reshape(3, -1)
        order = np.concatenate([every[:, creased].ravel(), every[:, ~creased].ravel()])
        columns = backend.put(order)
        return _View(
            backend.put(np.flatnonzero(used)),
            columns,
            backend.put(np.argsort(order)),
            xp.take(self.motion, columns, axis=1),
            self.mass[:, None] * backend.put(np.tile(shares, 3)[order], np.float32),
            xp.take(self.normals, backend.put(np.flatnonzero(creased)), axis=2),
        )


def _rows(moves: DeviceArray, backend: Backend) -> DeviceArray:
    """Return moves (m, 3, K, 4) as (K, 4, 3m) in float32, with all the examples' x first."""
    xp = backend.xp
    return xp.permute_dims(xp.astype(moves, xp.float32), (2, 3, 1, 0)).reshape(
        -1, 4, 3 * len(moves)
    )
