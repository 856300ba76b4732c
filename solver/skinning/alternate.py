"""Fitting weights and transforms in turn, on one level.

The alternation is that of Le and Deng, "Smooth Skinning Decomposition with Rigid Bones", with
momentum. Weights are drawn to their neighbours' and to the biharmonic ones, and a bone spreads only
to nodes next to those that it has.
"""

import numpy as np
from scipy.sparse import csgraph

from ..typedefs import Floats
from .levels import Level
from .parts import Bones
from .transforms import Moments, design, improve_moves, moments_of, separate_moves
from .weights import WeightStep, limit_influences, strays

# The pulls on weights are in units of the mean squared error, so they ease as the fit improves.
_SMOOTHNESS = 8.0
_SWAP_SMOOTHNESS = 1500.0  # More, by the neighbours' weight that a node has no room for.
_PRIOR = 0.02
_SPRAWL = 0.2  # The price of weight where the biharmonic weights have none.
_GRIP = 60.0
_LEAST_GRIP_UNIT = 1e-5  # of the mean squared motion: pins must hold in an exact fit too.
_GRIP_REACH = 0.6  # of the mean distance from a pin to the nodes of its part
# How well each bone alone must follow its part. Without it, bones overlap widely and cancel out.
_LOYALTY = 0.02
# A node aims to miss by this much of what its neighbours miss by: an even error shows no creases.
_EVENNESS = 0.75
_MOMENTUM = 0.8
_TIDY_PERIOD = 8
_TIDY_PASSES = 5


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
        self.prior, self.weights = prior, bones.hold(level.owners, weights)
        self._free = np.flatnonzero(level.owners < bones.pinned)
        self._squared_motion = level.mass @ np.square(level.motion) @ level.row_shares
        self._unit = self._squared_motion
        self._grips = self._pin_grips()
        self._bias = _PRIOR * prior - _SPRAWL / (1 + 50 * prior)
        self.moves = separate_moves(self._moments(), bones.still) if moves is None else moves
        self._fit_moves()

    def run(self, rounds: int) -> None:
        """Alternate so many times."""
        previous = self.moves
        for remaining in reversed(range(rounds)):
            # Weights and transforms creep along a valley together: fit to where they are heading.
            ahead = self.moves + _MOMENTUM * (remaining > 0) * (self.moves - previous)
            previous = self.moves
            self._fit_weights(ahead, tidy=remaining % _TIDY_PERIOD == 0)
            self._fit_moves()

    def refit(self, points: Floats, motion: Floats, weights: Floats) -> Floats:
        """Better weights (p, K) on the same bones, for other points (p, 3) with their motion."""
        step = WeightStep(
            points=np.column_stack([points, np.ones(len(points))]),
            goals=motion,
            moves=self._rows_of(self.moves),
            shares=self.level.row_shares,
            stiffness=np.full(len(points), self._unit * _SMOOTHNESS),
            pull=self._unit * _SMOOTHNESS * weights,
            loyalty=(1 - _EVENNESS) * _LOYALTY,
            influences=self.influences,
        )
        return step.solve(np.arange(len(points)), weights, weights)

    def _moments(self) -> Moments:
        level = self.level
        self._design = design(level.points, self.weights)
        weighted = self._design.copy()
        weighted.data *= level.mass.repeat(np.diff(weighted.indptr))
        cross = (weighted.T @ level.motion).T[: 3 * len(level.shares)]
        return moments_of((weighted.T @ self._design).toarray(), np.ascontiguousarray(cross))

    def _fit_moves(self) -> None:
        self.moves = improve_moves(self._moments().loyal(_LOYALTY), self.moves, self.bones.still)

    def _fit_weights(self, moves: Floats, *, tidy: bool) -> None:
        before = self.weights
        step, nearness = self._weight_step(moves)
        weights = before.copy()
        weights[self._free] = step.solve(self._free, before, nearness)
        if tidy:
            self._tidy(step, weights)
        # A bone that lost every node keeps its best one, and may win more back.
        while len(lost := np.flatnonzero(before.any(axis=0) & ~weights.any(axis=0))):
            best = before[:, lost].argmax(axis=0)
            weights[best] = before[best]
        self.weights = weights

    def _weight_step(self, moves: Floats) -> tuple[WeightStep, Floats]:
        """The problem for these moves, and how near each bone is to each node (n, K)."""
        level = self.level
        missed = self._design @ self._rows_of(self.moves).T
        missed -= level.motion
        error = np.einsum("n,nr,nr->r", level.mass, missed, missed) @ level.row_shares
        unit = self._unit = (1 - _EVENNESS) * max(error, 1e-8 * self._squared_motion, 1e-14)
        goals = (_EVENNESS * level.average) @ missed
        goals += level.motion
        around = level.average @ self.weights
        # Where one bone takes another's place among the influences, both should fade to nothing.
        smooth = limit_influences(around, self.influences, fade=True)
        smoothness = _SMOOTHNESS + _SWAP_SMOOTHNESS * (around * (smooth == 0)).sum(axis=1)
        pull = unit * (smoothness[:, None] * smooth + self._bias)
        grips = max(unit, _LEAST_GRIP_UNIT * self._squared_motion) * self._grips
        pull[:, : self.bones.pinned] += grips
        step = WeightStep(
            points=level.points,
            goals=goals,
            moves=self._rows_of(moves),
            shares=level.row_shares,
            stiffness=unit * (smoothness + _PRIOR) + grips.sum(axis=1),
            pull=pull,
            loyalty=(1 - _EVENNESS) * _LOYALTY,
            influences=self.influences,
        )
        return step, level.average @ around + around + (self.weights > 0)

    def _tidy(self, step: WeightStep, weights: Floats) -> None:
        """Clear stray islands, and give the centre line both bones of a pair or neither."""
        level, banned = self.level, np.zeros(weights.shape, dtype=bool)
        for _ in range(_TIDY_PASSES):
            stray = strays(level, weights)
            banned |= stray
            nearness = (level.average @ (weights * ~banned) + (weights > 0)) * ~banned
            nodes = np.flatnonzero(stray.any(axis=1) & nearness.any(axis=1))
            if len(nodes) == 0:
                break
            weights[nodes] = step.solve(nodes, weights, nearness)
        if level.reflection is not None:
            nodes = self._free[level.sides[self._free] == 0]
            both = weights[nodes] + weights[nodes][:, self.bones.partners]
            weights[nodes] = limit_influences(both, self.influences, fade=False)
            weights[nodes] = step.solve(nodes, weights, weights)

    def _rows_of(self, moves: Floats) -> Floats:
        """Moves as a matrix with a row for each column of the level's motion."""
        reflection = self.level.reflection
        if reflection is not None:
            opposite = moves[:, :, self.bones.partners] @ reflection
            opposite = np.einsum("ij,mjkl->mikl", reflection[:3, :3], opposite)
            moves = np.concatenate([moves, opposite])
        return moves.reshape(-1, 4 * moves.shape[2])

    def _pin_grips(self) -> Floats:
        """How firmly each pinned bone holds each node, (n, P)."""
        level = self.level
        grips = np.zeros((len(level.mass), self.bones.pinned))
        for bone in range(self.bones.pinned):
            pin = np.flatnonzero(level.owners == bone)
            distances = csgraph.dijkstra(level.shape.graph, indices=pin, min_only=True)
            reach = _GRIP_REACH * np.average(distances, weights=self.prior[:, bone] ** 4 + 1e-30)
            grips[:, bone] = _GRIP * (1 - distances / (reach + 1e-9)).clip(0) ** 2
        return grips
