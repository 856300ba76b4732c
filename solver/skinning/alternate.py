"""Fitting weights and transforms in turn, on one level.

The alternation is that of Le and Deng, "Smooth Skinning Decomposition with Rigid Bones", with
momentum. Weights are drawn to their neighbours' and to the biharmonic ones, and a bone spreads only
to nodes next to those that it has.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..backend import Backend
from ..typedefs import DeviceArray, Floats, Indices
from .levels import Level
from .parts import Bones
from .transforms import dense, design, improve_moves, moments_of, separate_moves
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
_NODES_A_PIECE = 4096


@dataclass(frozen=True)
class _Piece:
    """Some of a level's nodes, with their rows of its arrays on the device."""

    nodes: slice
    points: DeviceArray
    mass: DeviceArray
    average: Any
    motion: DeviceArray  # without the reflected examples
    uneven: DeviceArray  # all of the motion, less the even share of the neighbours'
    bias: DeviceArray
    grips: DeviceArray


class Alternation:
    """Weights (n, K) and moves (m, 3, K, 4) on a level, improved in place.

    The work for each node runs on the backend. It needs float64: where bones fit well, the pulls
    that decide the weights are smaller than float32's rounding of the motion.
    """

    def __init__(
        self,
        level: Level,
        bones: Bones,
        influences: int,
        prior: Floats,
        weights: Floats,
        backend: Backend,
        moves: Floats | None = None,
    ) -> None:
        self.level, self.bones, self.influences = level, bones, influences
        self.prior, self.weights = prior, bones.hold(level.owners, weights)
        self._backend = backend = backend.double
        self._is_free = level.owners < bones.pinned
        motion = level.motion[:, : 3 * len(level.shares)]
        squares = np.einsum("nr,nr->r", level.mass[:, None] * motion, motion)
        self._unit = self._squared_motion = float(squares @ level.shares.repeat(3))
        grips, average = self._pin_grips(), level.average

        def piece(nodes: slice) -> _Piece:
            return _Piece(
                nodes=nodes,
                points=backend.put(level.points[nodes]),
                mass=backend.put(level.mass[nodes]),
                average=backend.put_sparse(average[nodes]),
                motion=backend.put(motion[nodes]),
                uneven=backend.put(level.motion[nodes] - _EVENNESS * average[nodes] @ level.motion),
                bias=backend.put(_PRIOR * prior[nodes] - _SPRAWL / (1 + 50 * prior[nodes])),
                grips=backend.put(grips[nodes]),
            )

        self._pieces = backend.each(piece, backend.spans(len(weights), _NODES_A_PIECE))
        self._measure()
        self.moves = separate_moves(self._moments, bones.still) if moves is None else moves
        self._fit_moves()

    def run(self, rounds: int) -> None:
        """Alternate so many times."""
        previous = self.moves
        for remaining in reversed(range(rounds)):
            # Weights and transforms creep along a valley together: fit to where they are heading.
            ahead = self.moves + _MOMENTUM * (remaining > 0) * (self.moves - previous)
            previous = self.moves
            self._fit_weights(ahead, tidy=remaining % _TIDY_PERIOD == 0)
            self._measure()
            self._fit_moves()

    def refit(self, points: Floats, motion: Floats, weights: Floats) -> Floats:
        """Better weights (p, K) on the same bones, for other points (p, 3) with their motion."""
        backend, step = self._backend, self._step(self.moves)
        weighted_moves, smoothness = backend.put(step.weighted_moves), self._unit * _SMOOTHNESS
        points = np.column_stack([points, np.ones(len(points))])

        def refitted(nodes: slice) -> Floats:
            places, start = backend.put(points[nodes]), backend.put(weights[nodes])
            pull = step.goal_pull(backend.put(motion[nodes]) @ weighted_moves, places)
            pull += smoothness * start
            return backend.get(step.solve(places, pull, smoothness, start, 1.0 * start))

        return np.vstack(backend.each(refitted, backend.spans(len(points), _NODES_A_PIECE)))

    def _step(self, moves: Floats) -> WeightStep:
        rows, loyalty = self._rows_of(moves), (1 - _EVENNESS) * _LOYALTY
        return WeightStep(rows, self.level.row_shares, loyalty, self.influences, self._backend)

    def _measure(self) -> None:
        """Bring the design and its moments up to date with the weights."""
        backend = self._backend

        def of_piece(piece: _Piece) -> tuple[Any, DeviceArray, DeviceArray]:
            weights = backend.put(self.weights[piece.nodes])
            own = design(piece.points, weights, backend)
            weighted = design(piece.mass[:, None] * piece.points, weights, backend).T
            return own, dense(weighted @ own), weighted @ piece.motion

        designs, grams, crosses = zip(*backend.each(of_piece, self._pieces), strict=True)
        self._design = backend.xp.concat(designs) if backend.batched else sparse.vstack(designs)
        cross = np.ascontiguousarray(backend.get(sum(crosses)).T)
        self._moments = moments_of(backend.get(sum(grams)), cross)

    def _fit_moves(self) -> None:
        self.moves = improve_moves(self._moments.loyal(_LOYALTY), self.moves, self.bones.still)

    def _fit_weights(self, moves: Floats, *, tidy: bool) -> None:
        backend, before, step = self._backend, self.weights, self._step(moves)
        xp, start = backend.xp, backend.put(before)
        error = self._squared_motion + float(self.level.shares @ self._moments.energies(self.moves))
        unit = self._unit = (1 - _EVENNESS) * max(error, 1e-8 * self._squared_motion, 1e-14)
        grip_unit = max(unit, _LEAST_GRIP_UNIT * self._squared_motion)
        # A node's goals are its motion, plus the even share of its neighbours' misses.
        by_motion = backend.put(step.weighted_moves)
        by_design = backend.put(_EVENNESS * self._rows_of(self.moves).T @ step.weighted_moves)
        around = xp.concat(backend.each(lambda piece: piece.average @ start, self._pieces))
        pulls, stiffnesses = xp.empty_like(start), backend.empty((len(before),))
        weights = before.copy()

        def fit(piece: _Piece) -> None:
            nodes, near = piece.nodes, around[piece.nodes]
            projected = piece.uneven @ by_motion
            projected += (piece.average @ self._design) @ by_design
            # Where one bone takes another's place among the influences, both should fade out.
            smooth = limit_influences(near, self.influences, fade=True, backend=backend)
            smoothness = _SMOOTHNESS + _SWAP_SMOOTHNESS * xp.sum(near * (smooth == 0), axis=1)
            pull = step.goal_pull(projected, piece.points)
            pull += unit * (smoothness[:, None] * smooth + piece.bias)
            pull[:, : self.bones.pinned] += grip_unit * piece.grips
            stiffness = unit * (smoothness + _PRIOR) + grip_unit * xp.sum(piece.grips, axis=1)
            pulls[nodes], stiffnesses[nodes] = pull, stiffness
            nearness = piece.average @ around + near + (start[nodes] > 0)
            solved = step.solve(piece.points, pull, stiffness, start[nodes], nearness)
            np.copyto(weights[nodes], backend.get(solved), where=self._is_free[nodes, None])

        def fit_again(nodes: Indices, nearness: Floats) -> None:
            if len(nodes):
                points, old, near = (
                    backend.put(a[nodes]) for a in (self.level.points, weights, nearness)
                )
                rows = backend.put(nodes)
                solved = step.solve(points, pulls[rows], stiffnesses[rows], old, near)
                weights[nodes] = backend.get(solved)

        backend.each(fit, self._pieces)
        if tidy:
            self._tidy(weights, fit_again)
        # A bone that lost every node keeps its best one, and may win more back.
        while len(lost := np.flatnonzero(before.any(axis=0) & ~weights.any(axis=0))):
            best = before[:, lost].argmax(axis=0)
            weights[best] = before[best]
        self.weights = weights

    def _tidy(self, weights: Floats, fit_again: Callable[[Indices, Floats], None]) -> None:
        """Clear stray islands, and give the centre line both bones of a pair or neither."""
        level, banned = self.level, np.zeros(weights.shape, dtype=bool)
        for _ in range(_TIDY_PASSES):
            stray = strays(level, weights)
            banned |= stray
            nearness = (level.average @ (weights * ~banned) + (weights > 0)) * ~banned
            nodes = np.flatnonzero(stray.any(axis=1) & nearness.any(axis=1))
            if len(nodes) == 0:
                break
            fit_again(nodes, nearness)
        if level.reflection is not None:
            nodes = np.flatnonzero(self._is_free & (level.sides == 0))
            both = weights[nodes] + weights[nodes][:, self.bones.partners]
            weights[nodes] = limit_influences(both, self.influences, fade=False)
            fit_again(nodes, weights)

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
