"""Fitting weights and transforms in turn, on one level.

The alternation is that of Le and Deng, "Smooth Skinning Decomposition with Rigid Bones", with
momentum. Weights are drawn to their neighbours' and to the biharmonic ones, and a bone spreads only
to sites next to those that it has.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..backend import NUMPY, Backend
from ..examples import NO_MOTION
from ..typedefs import DeviceArray, Floats, Indices
from .clusters import Bones
from .influences import Allowance
from .levels import Level
from .transforms import Moments, dense, design, improve_moves, moments_of, separate_moves
from .waiting import is_known_empty, side_by_side
from .weights import WeightStep, strays

# Set by hand, between fit error and creases. The benchmark `constants` varies them.
#
# The pulls on weights are in units of the mean squared error, so they ease as the fit improves.
_SMOOTHNESS = 8.0
_SWAP_SMOOTHNESS = 1500.0  # More, by the neighbours' weight that a site has no room for.
_ROUGH = (5.0, 150.0)  # Those two for a `rough` fit, whose creases are polished out later.
_PRIOR = 0.02
LOCKED_PRIOR = 0.3  # Locked bones' weights are the rigger's, and change only for a clear gain.
_FAR_WEIGHT = 0.2  # The price of weight where the biharmonic weights have none.
_PIN = 60.0
_LEAST_PIN_UNIT = 1e-5  # of the mean squared motion: pins must hold in an exact fit too.
_PIN_REACH = 0.6  # of the mean distance from a pin to the sites of its cluster
# How well each bone alone must follow its cluster. Without it, bones overlap widely and cancel out.
_ALONE = 0.02
# A site aims to miss by this much of what its neighbours miss by: an even error shows no creases.
_EVENNESS = 0.75
_MOMENTUM = 0.8
_TIDY_PERIOD = 8
_TIDY_PASSES = 5
_RESCUES = 3  # The site that one bone gets back can be the last of another.
_SITES_A_PIECE = 4096
_VALUES_WORTH_A_CORE = 200_000  # of motion: each half then takes about a millisecond.


@dataclass(frozen=True)
class _Piece:
    """Some of a level's sites, with their rows of its arrays on the device."""

    sites: slice
    points: DeviceArray
    mass: DeviceArray
    average: Any
    motion: DeviceArray  # without the reflected examples
    uneven: DeviceArray  # all of the motion, less the even share of the neighbours'
    bias: DeviceArray
    pins: DeviceArray
    is_free: DeviceArray
    allowance: Allowance


def prior_pull(prior: Floats, trust: float) -> Floats:
    """Return the pull (n, K) towards `prior` at a stiffness of `trust`, and off far bones."""
    return trust * prior - _FAR_WEIGHT / (1 + 50 * prior)


class Alternation:
    """Weights (n, K) and moves (m, 3, K, 4) on a level, improved in place.

    Both stay on the backend, which needs float64: where bones fit well, the pulls
    that decide the weights are smaller than float32's rounding of the motion. `prices` (n, K) are
    what a unit of each weight costs besides, in units of the mean squared error.
    """

    def __init__(
        self,
        level: Level,
        bones: Bones,
        allowance: Allowance,
        prior: Floats,
        weights: Floats,
        backend: Backend,
        moves: Floats | None = None,
        *,
        rough: bool = False,
        prices: Floats | None = None,
    ) -> None:
        self.level, self.bones, self.allowance = level, bones, allowance
        self.prior, self.backend = prior, backend.double
        backend = self.backend
        self.weights = allowance.limit(bones.hold(level.constraints.owners, weights), fade=True)
        self._smoothness = _ROUGH if rough else (_SMOOTHNESS, _SWAP_SMOOTHNESS)
        self._trust = LOCKED_PRIOR if bones.locked else _PRIOR
        # It would bias the weights, and locked bones cannot drift apart without it.
        self._alone = 0.0 if bones.locked else _ALONE
        self._is_free = level.constraints.owners < bones.pinned
        self._is_fitted = backend.put(~np.isin(np.arange(len(bones.partners)), bones.fixed))
        self._shares, self._row_shares = backend.put(level.shares), backend.put(level.row_shares)
        self._partners = backend.put(bones.partners)
        self._reflection = None if level.reflection is None else backend.put(level.reflection)
        self._sizes = level.sizes
        self._unit = self._squared_motion = float(self._sizes @ level.shares)
        self.pins, motion = self._pin_pulls(), backend.put(level.motion)
        bias = prior_pull(prior, self._trust) - (0.0 if prices is None else prices)

        def piece(sites: slice) -> _Piece:
            average = backend.put_sparse(level.average[sites])
            uneven = average @ motion
            uneven *= -_EVENNESS
            uneven += motion[sites]
            return _Piece(
                sites=sites,
                points=backend.put(level.points[sites]),
                mass=backend.put(level.mass[sites]),
                average=average,
                motion=1.0 * motion[sites, : 3 * len(level.shares)],
                uneven=uneven,
                bias=backend.put(bias[sites]),
                pins=backend.put(self.pins[sites]),
                is_free=backend.put(self._is_free[sites, None]),
                allowance=allowance.at(sites, backend),
            )

        self._pieces = backend.each(piece, backend.spans(len(weights), _SITES_A_PIECE))
        self._measure()
        if moves is None or moves.shape[2] < len(bones.partners):  # The locked bones' alone
            given, moves = moves, separate_moves(self._moments.on(NUMPY), bones.still)
            if given is not None:
                moves[:, :, : given.shape[2]] = given
        self.moves = moves
        self._fit_moves()

    @property
    def weights(self) -> Floats:
        """Return the weights (n, K) on the CPU."""
        return self.backend.get(self._weights)

    @weights.setter
    def weights(self, weights: Floats) -> None:
        self._weights = self.backend.put(weights)

    @property
    def moves(self) -> Floats:
        """Return the moves (m, 3, K, 4) on the CPU."""
        return self.backend.get(self._moves)

    @moves.setter
    def moves(self, moves: Floats) -> None:
        self._moves = self.backend.put(moves)

    def run(self, rounds: int) -> None:
        """Fit the weights and then the moves, `rounds` times."""
        previous = self._moves
        for remaining in reversed(range(rounds)):
            # Plain alternation converges slowly, so weights are fitted to extrapolated transforms.
            ahead = self._moves + _MOMENTUM * (remaining > 0) * (self._moves - previous)
            previous = self._moves
            self._fit_weights(ahead, tidy=remaining % _TIDY_PERIOD == 0)
            self._measure()
            self._fit_moves()

    @property
    def moments(self) -> Moments:
        """Return the moments that the moves are fitted to, on the CPU."""
        return self._moments.with_alone_term(self._alone).on(NUMPY)

    @property
    def errors(self) -> Floats:
        """Return each example's mean squared error (m,) on this level."""
        return (self._sizes + self.backend.get(self._moments.energies(self._moves))).clip(0)

    @property
    def missed(self) -> Floats:
        """Return each example's missed motion (m,) on this level."""
        return np.sqrt(self.errors / self._sizes.clip(NO_MOTION**2))

    def refit(
        self, points: Floats, motion: Floats, weights: Floats, allowance: Allowance
    ) -> Floats:
        """Improve the weights (p, K) of other points (p, 3) on these bones, given their motion."""
        backend, step, smoothness = self.backend, self._step(self._moves), self._unit * _SMOOTHNESS
        points = np.column_stack([points, np.ones(len(points))])

        def refitted(sites: slice) -> Floats:
            places, start = backend.put(points[sites]), backend.put(weights[sites])
            pull = step.goal_pull(backend.put(motion[sites]) @ step.weighted_moves, places)
            pull += smoothness * start
            allowed = allowance.at(sites, backend)
            return backend.get(step.solve(places, pull, smoothness, start, 1.0 * start, allowed))

        return np.vstack(backend.each(refitted, backend.spans(len(points), _SITES_A_PIECE)))

    def _both(self, first: Callable[[], Any], second: Callable[[], Any]) -> list[Any]:
        """Run two halves of a piece's work: side by side if it is the only piece, and is large."""
        if len(self._pieces) == 1 and self.level.motion.size > _VALUES_WORTH_A_CORE:
            return side_by_side(self.backend, first, second)
        return [first(), second()]

    def _step(self, moves: DeviceArray) -> WeightStep:
        rows, alone = self.rows_of(moves), (1 - _EVENNESS) * self._alone
        return WeightStep(rows, self._row_shares, alone, self.backend)

    def _measure(self) -> None:
        """Bring the design and its moments up to date with the weights."""
        backend = self.backend

        def of_piece(piece: _Piece) -> tuple[Any, DeviceArray, DeviceArray]:
            weights = self._weights[piece.sites]
            own = design(piece.points, weights, backend)
            weighted = design(piece.mass[:, None] * piece.points, weights, backend).T
            gram, cross = self._both(lambda: dense(weighted @ own), lambda: weighted @ piece.motion)
            return own, gram, cross

        designs, grams, crosses = zip(*backend.each(of_piece, self._pieces), strict=True)
        self._design = backend.xp.concat(designs) if backend.batched else sparse.vstack(designs)
        gram, cross = (sum(parts[1:], parts[0]) for parts in (grams, crosses))
        self._moments = moments_of(gram, cross.T.reshape(-1), backend)

    def _fit_moves(self) -> None:
        # An inverse kept from earlier weights would save time, but lets a face's bones go astray.
        moments = self._moments.with_alone_term(self._alone)
        self._moves = improve_moves(moments, self._moves, self.bones.fixed)

    def _fit_weights(self, moves: DeviceArray, *, tidy: bool) -> None:
        backend, start, step = self.backend, self._weights, self._step(moves)
        xp, size = backend.xp, self._squared_motion
        error = size + self._shares @ self._moments.energies(self._moves)
        unit = self._unit = (1 - _EVENNESS) * error.clip(max(1e-8 * size, 1e-14))
        pin_unit = unit.clip(_LEAST_PIN_UNIT * size)
        # A site's goals are its motion, plus the even share of its neighbours' misses.
        by_design = _EVENNESS * self.rows_of(self._moves).T @ step.weighted_moves
        around = xp.concat(backend.each(lambda piece: piece.average @ start, self._pieces))
        pulls, stiffnesses = xp.empty_like(start), backend.empty((len(start),))
        weights, (always, on_swaps) = xp.empty_like(start), self._smoothness

        def fit(piece: _Piece) -> None:
            sites, near = piece.sites, around[piece.sites]

            def by_neighbours() -> tuple[DeviceArray, ...]:
                # Where one bone takes another's place among the influences, both should fade out.
                smooth = piece.allowance.limit(near, fade=True, backend=backend)
                smoothness = always + on_swaps * xp.sum(near * (smooth == 0), axis=1)
                pull = step.goal_pull((piece.average @ self._design) @ by_design, piece.points)
                return pull + unit * (smoothness[:, None] * smooth + piece.bias), smoothness

            def by_motion() -> tuple[DeviceArray, ...]:
                nearness = piece.average @ around + near + (start[sites] > 0)
                return step.goal_pull(piece.uneven @ step.weighted_moves, piece.points), nearness

            (pull, smoothness), (goals, nearness) = self._both(by_neighbours, by_motion)
            pull += goals
            pull[:, : self.bones.pinned] += pin_unit * piece.pins
            stiffness = unit * (smoothness + self._trust) + pin_unit * xp.sum(piece.pins, axis=1)
            pulls[sites], stiffnesses[sites] = pull, stiffness
            solved = step.solve(
                piece.points, pull, stiffness, start[sites], nearness, piece.allowance
            )
            weights[sites] = xp.where(piece.is_free, solved, start[sites])

        def fit_again(sites: Indices, old: Floats, nearness: Floats) -> Floats:
            points, old, nearness = map(backend.put, (self.level.points[sites], old, nearness))
            rows, allowed = backend.put(sites), self.allowance.at(sites, backend)
            solved = step.solve(points, pulls[rows], stiffnesses[rows], old, nearness, allowed)
            return backend.get(solved)

        backend.each(fit, self._pieces)
        if tidy:  # Islands are found on the CPU, so only this waits for a device.
            weights = backend.put(self._tidied(backend.get(weights), fit_again))
        # A bone that lost every site keeps its best one, and may win more back.
        needed = xp.any(start > 0, axis=0) & self._is_fitted
        for _ in range(_RESCUES):
            lost = needed & ~xp.any(weights > 0, axis=0)
            if is_known_empty(lost, backend):
                break
            best = xp.argmax(start, axis=0)
            is_back = xp.any((best[:, None] == best) & lost, axis=1, keepdims=True)
            weights[best] = xp.where(is_back, start[best], weights[best])
        self._weights = weights

    def _tidied(
        self, weights: Floats, fit_again: Callable[[Indices, Floats, Floats], Floats]
    ) -> Floats:
        """Clear stray islands, and give the centre line both bones of a pair or neither."""
        level, banned = self.level, np.zeros(weights.shape, dtype=bool)
        for _ in range(_TIDY_PASSES):
            stray = strays(level, weights)
            stray[:, self.bones.fixed] = False
            banned |= stray
            sites = np.flatnonzero(stray.any(axis=1))
            nearness = level.average[sites] @ (weights * ~banned) + (weights[sites] > 0)
            nearness *= ~banned[sites]
            sites, nearness = sites[nearness.any(axis=1)], nearness[nearness.any(axis=1)]
            if len(sites) == 0:
                break
            weights[sites] = fit_again(sites, weights[sites], nearness)
        if level.reflection is not None:
            sites = np.flatnonzero(self._is_free & (level.constraints.sides == 0))
            both = weights[sites] + weights[sites][:, self.bones.partners]
            if len(sites):
                both = self.allowance.at(sites).limit(both / 2, fade=False)
                weights[sites] = fit_again(sites, both, both.copy())
        return weights

    def rows_of(self, moves: DeviceArray) -> DeviceArray:
        """Return moves as a matrix (3m or 6m, 4K): a row for each column of the level's motion."""
        rows, reflection = moves.reshape(-1, 4 * moves.shape[2]), self._reflection
        if reflection is None:
            return rows
        xp = self.backend.xp
        opposite = xp.take(moves, self._partners, axis=2).reshape(-1, 4) @ reflection
        opposite = reflection[:3, :3] @ opposite.reshape(len(moves), 3, -1)
        return xp.concat([rows, opposite.reshape(rows.shape)])

    def _pin_pulls(self) -> Floats:
        """Return how firmly each pinned bone holds each site, (n, P)."""
        level = self.level
        pins = np.zeros((len(level.mass), self.bones.pinned))
        for bone in range(self.bones.pinned):
            pin = np.flatnonzero(level.constraints.owners == bone)
            distances = csgraph.dijkstra(level.mesh.graph, indices=pin, min_only=True)
            reach = _PIN_REACH * np.average(distances, weights=self.prior[:, bone] ** 4 + 1e-30)
            pins[:, bone] = _PIN * (1 - distances / (reach + 1e-9)).clip(0) ** 2
        return pins
