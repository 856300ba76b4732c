"""Fitting weights and transforms in turn, on one level.

The alternation is that of Le and Deng, "Smooth Skinning Decomposition with Rigid Bones", with
momentum. Weights are drawn to their neighbours' and to the biharmonic ones, and a bone spreads only
to nodes next to those that it has.
"""

import numpy as np
from scipy.sparse import csgraph

from ..typedefs import Floats, Indices
from .levels import Level
from .parts import Bones
from .transforms import Moments, design, improve_moves, moments_of, separate_moves
from .weights import solve_weights, strays

# The pulls on weights are in units of the mean squared error, so they ease as the fit improves.
_SMOOTHNESS = 3.0
_PRIOR = 0.02
_LOYALTY = 1e-3
_MOMENTUM = 0.8
_PIN_REACH = 0.4  # of the mean distance from a pin to the nodes of its part
_STRAY_PERIOD = 6


class Alternation:
    """Weights (n, K) and moves (m, 3, K, 4) on a level, improved in place."""

    def __init__(
        self,
        level: Level,
        bones: Bones,
        influences: int,
        prior: Floats,
        weights: Floats,
        moves: Floats | None = None,
    ) -> None:
        self.level, self.bones, self.influences = level, bones, influences
        self.prior, self.weights = prior, hold(level.owners, bones, weights)
        self._free = np.flatnonzero(level.owners < 0)
        self._motion_size = level.mass @ np.square(level.motion[:, : 3 * len(level.shares)])
        self._grips = self._pin_grips()
        self.moves = separate_moves(self.moments(), bones.still) if moves is None else moves
        self.error = 0.0  # mean squared
        self.fit_moves()

    def moments(self) -> Moments:
        """Of the present weights."""
        level = self.level
        rows = design(level.points, self.weights)
        weighted = rows.copy()
        weighted.data *= level.mass.repeat(np.diff(rows.indptr))
        cross = (weighted.T @ level.motion).T[: 3 * len(level.shares)]
        return moments_of(weighted.T @ rows.toarray(), np.ascontiguousarray(cross))

    def fit_moves(self) -> None:
        """Improve the transforms, and measure the error."""
        moments = self.moments()
        self.moves = improve_moves(moments.loyal(_LOYALTY), self.moves, self.bones.still)
        squared = self._motion_size.reshape(-1, 3).sum(axis=1) + moments.energies(self.moves)
        self.error = float(self.level.shares @ squared)

    def run(self, rounds: int) -> None:
        """Alternate so many times."""
        previous = self.moves
        for remaining in reversed(range(rounds)):
            # Weights and transforms creep along a valley together: fit to where they are heading.
            ahead = self.moves + _MOMENTUM * (remaining > 0) * (self.moves - previous)
            previous = self.moves
            self.fit_weights(ahead, tidy=remaining % _STRAY_PERIOD == 0)
            self.fit_moves()

    def fit_weights(self, moves: Floats, *, tidy: bool) -> None:
        """Improve the weights for these moves, and if `tidy`, clear stray islands."""
        level, before = self.level, self.weights
        around = level.average @ before
        unit = max(self.error, 1e-8 * self._motion_size.sum(), 1e-14)
        grips = self._grips.sum(axis=1)
        stiffness = _SMOOTHNESS + _PRIOR + grips
        target = _SMOOTHNESS * around + _PRIOR * self.prior
        target[:, : self.bones.pinned] += self._grips
        pull = unit * stiffness, target / stiffness[:, None]
        nearness = level.average @ around + around + (before > 0)
        rows = self.rows_of(moves)
        weights, nodes = before.copy(), self._free
        for _ in range(1 + 2 * tidy):
            weights[nodes] = solve_weights(
                level, rows, weights, nearness, pull, _LOYALTY, self.influences, nodes
            )
            if not tidy:
                break
            stray = strays(level, weights)
            weights_around = level.average @ (weights * ~stray)
            nearness = (weights_around + (weights > 0)) * ~stray
            nodes = np.flatnonzero(stray.any(axis=1) & nearness.any(axis=1))
        # A bone that lost every node keeps its best one, and may win more back.
        while len(lost := np.flatnonzero(before.any(axis=0) & ~weights.any(axis=0))):
            best = before[:, lost].argmax(axis=0)
            weights[best] = before[best]
        self.weights = weights

    def rows_of(self, moves: Floats) -> Floats:
        """Moves as a matrix with a row for each column of the level's motion."""
        reflection = self.level.reflection
        if reflection is not None:
            opposite = moves[:, :, self.bones.partners] @ reflection
            moves = np.concatenate(
                [moves, np.einsum("ij,mjkl->mikl", reflection[:3, :3], opposite)]
            )
        return moves.reshape(-1, 4 * moves.shape[2])

    def _pin_grips(self) -> Floats:
        """How firmly each pinned bone holds each node, (n, P): without limit at the pin itself."""
        level = self.level
        grips = np.zeros((len(level.mass), self.bones.pinned))
        for bone in range(self.bones.pinned):
            pin = np.flatnonzero(level.owners == bone)
            distances = csgraph.dijkstra(level.shape.graph, indices=pin, min_only=True)
            reach = _PIN_REACH * np.average(distances, weights=self.prior[:, bone] ** 2 + 1e-30)
            grips[:, bone] = _SMOOTHNESS * ((reach / distances.clip(1e-9) - 1).clip(0, 30)) ** 2
        return grips


def hold(owners: Indices, bones: Bones, weights: Floats) -> Floats:
    """The weights (n, K), with each node that has an owner (n,) given wholly to it."""
    held = np.flatnonzero(owners >= 0)
    weights[held] = 0
    weights[held, bones.given[owners[held]]] = 1
    return weights
