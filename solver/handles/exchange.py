"""Placing handles for the refined weights, which the paper's search does not see.

Refinement regresses each site's motion on that of its nearest handles. Here a sample of sites does
the same, with a penalty that depends on distance alone. Handles are added greedily, and then each
in turn is exchanged for the best candidate.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import numpy as np

from ..backend import Backend
from ..examples import Examples
from ..limits import WEIGHT_RANGE
from ..typedefs import Floats, Indices, Mask
from .limbs import bare_limbs
from .problem import Problem
from .regressions import Regressions
from .spacing import crowding, least_gap

# Of the squared motion, as in the refinement. Five faces fitted alike at 0.003, and a fox worse.
_PENALTY = 5e-4
_SUM_STIFFNESS = 10  # times the squared motion; any value far above the penalty serves
_LEAST_GAIN = 1e-4  # of the error, which is well above the updates' rounding
# Costs, as shares of the error. Two close handles that never part are as good as barred. For two
# that do part, it grows with their nearness; twice as much cost five faces 2% of their fit. With
# 0.1 for an anchor, one face kept a pair of them.
_CLASH, _CLOSE, _ANCHOR = 1e3, 0.005, 0.2
_BARE_LIMB = 1.0  # The same for a limb without a handle, which the animator could not move.
# Each round's choice of spread candidates and of the handles' neighbours, and its sweeps over the
# handles. On five faces, the third round gained about 1%.
_ROUNDS = ((True, False, 2), (False, True, 1), (True, True, 2))
# Short enough that four such trials take about as long as one whole search.
_ROUNDS_FROM_START = ((True, False, 0.2), (False, True, 0.6))


def exchange_handles(
    problem: Problem,
    examples: Examples,
    count: int,
    seed: int,
    start: Indices | None,
    limbs: Mask,
    is_affine: bool,
    backend: Backend,
    progress: Callable[[float], None],
) -> Indices:
    """Return the proxy's sites for at most `count` handles; of a mirrored pair, the left one.

    Given such sites for another count as a `start`, the search is shorter. Each of the `limbs`
    (L, n) should get a handle. `is_affine` weights also rebuild the rest positions, as the volume's
    do.
    """
    sample, gap = problem.sample, least_gap(problem, count)
    # A sweep's cost grows with the count, and with its square once handles are many.
    rng, effort = np.random.default_rng(seed), min(3.0, 32 / count, (32 / count) ** 2)
    spread = sample.candidates
    # A limb that hardly moves may have no candidate yet.
    offered = (limbs | limbs[:, problem.on_proxy.images]) & problem.on_proxy.allowed
    spread = np.append(spread, offered[bare_limbs(offered, spread)].argmax(axis=1))
    handles = spread[:0] if start is None else start
    rounds = _ROUNDS if start is None else _ROUNDS_FROM_START
    for done, (anywhere, nearby, sweeps) in enumerate(rounds):
        progress(done / len(rounds))
        sites = np.union1d(handles, spread) if anywhere else handles
        if nearby and len(handles):
            sites = np.union1d(sites, problem.nearby_sites(handles, sample.wanted))
        like = handles if len(handles) else spread[: max(count, 2)]
        sites, most = np.union1d(sites, like), max(count, problem.room(handles))
        search = _Exchange(problem, examples, sites, like, limbs, gap, is_affine, most, backend)
        handles = search.run(handles, count, sweeps * effort, rng)
    return handles


class _Exchange:
    """The search among some of the proxy's sites (C,), with a penalty that suits `like` (K,).

    It never holds more than `most` handles beside the locked ones.
    """

    def __init__(
        self,
        problem: Problem,
        examples: Examples,
        sites: Indices,
        like: Indices,
        limbs: Mask,
        gap: float,
        is_affine: bool,
        most: int,
        backend: Backend,
    ) -> None:
        sample, images, sides = problem.sample, problem.on_proxy.images, problem.on_proxy.sides
        pairs, singles = sites[sides[sites] > 0], sites[sides[sites] == 0]
        self._sites = sites = np.concatenate([pairs, images[pairs], singles, problem.locked])
        self._pairs, self._open = len(pairs), 2 * len(pairs) + len(singles)
        # A candidate's number of handles. The second of a pair and the locked are not on offer.
        self._sizes = np.repeat(
            [2, 0, 1, 0], [len(pairs)] * 2 + [len(singles), len(problem.locked)]
        )

        self._limbs = limbs[:, sites]  # A pair's first stands for the limbs of both.
        self._limbs[:, : len(pairs)] |= limbs[:, images[pairs]]

        covariance = sample.products(sites, sites)
        correlation = sample.products(sample.sites, sites)
        distances = sample.distances(sites)
        usual = np.isin(sites, [*like, *images[like], *problem.locked])
        reach = np.sort(distances[:, usual], axis=1)[:, :6].mean(axis=1, keepdims=True)
        reach = reach.clip(1e-3 * distances.max() or 1.0)  # Only one site may move.
        spread = float(sample.shares @ sample.squares / sample.shares.sum())
        spread = max(spread, covariance.diagonal()[usual].mean())
        # Between the handles' motion and the site's own, so that a faint key is not given up.
        level = np.sqrt(spread * (sample.squares[:, None] + 1e-3 * spread))
        penalty = _PENALTY * level * (1 + np.square(np.square(distances / reach)))
        # A motion that all sites share makes the weights sum to one, and one that is each site's
        # position makes them affine.
        stiffness = 0 if len(problem.on_proxy.still) else _SUM_STIFFNESS * spread
        kept = np.insert(problem.proxy.points[:, : 3 * is_affine], 0, 1, axis=1) * stiffness**0.5
        empty = Regressions.without_handles(
            covariance + kept[sites] @ kept[sites].T,
            correlation + kept[sample.sites] @ kept[sites].T,
            penalty,
            sample.shares,
            sample.squares + np.square(kept[sample.sites]).sum(axis=1),
            len(pairs),
            most + len(problem.locked),
            backend.double,
        )
        self._empty = reduce(Regressions.adding, range(self._open, len(sites)), empty)

        nearness, clashing = crowding(problem, examples, sites, gap)
        self._costs: Floats = _CLASH * clashing + _CLOSE * nearness
        if len(problem.unmoved):
            np.fill_diagonal(self._costs, _ANCHOR * sample.idle[sites])
        self._own_costs = self._costs.diagonal().copy()
        self._own_costs[: len(pairs)] += (
            self._own_costs[len(pairs) : 2 * len(pairs)]
            + self._costs.diagonal(len(pairs))[: len(pairs)]
        )

    def run(self, start: Indices, count: int, sweeps: float, rng: np.random.Generator) -> Indices:
        """Search from the sites in `start`, and return the sites of up to `count` handles."""
        state = self._empty
        count += len(state.handles)
        for place in np.flatnonzero(np.isin(self._sites, start) & (self._sizes > 0)):
            state = self._with(state, place)
        while len(state.handles) > count:
            state = self._without(state, self._idlest(state))
        state = self._filled(state, count).settled()
        turns, idle = round(sweeps * len(self._chosen(state))), 0
        queue: list[int] = []
        while turns and idle < len(self._chosen(state)):
            queue = [place for place in queue if place in state.handles]
            queue = queue or rng.permutation(self._chosen(state)).tolist()
            moved = self._exchanged(state, queue.pop())
            turns, idle, state = turns - 1, idle + 1 if moved is state else 0, moved.settled()
        return self._sites[self._chosen(state)]

    def _exchanged(self, state: Regressions, place: int) -> Regressions:
        """Return the best of keeping a handle, moving it, and trading a pair for two singles."""
        less, size, count = self._without(state, place), self._sizes[place], len(state.handles)
        scores, trials = self._scores(less), []
        best = int(np.where(self._sizes == size, scores, np.inf).argmin())
        if best != place and np.isfinite(scores[best]):
            trials.append(self._with(less, best))
        # The other kind is tried only where its gain, taken alone, could make up for the loss.
        now, without = self._score(state), self._score(less)
        gain = without - np.where(self._sizes == 3 - size, scores, np.inf).min()
        loss, singles = without - now, self._sizes[less.handles] == 1
        if size == 2 and 2 * gain > loss:
            trials.append(self._filled(less, count))
        elif size == 1 and singles.any() and gain > loss:
            losses = np.where(singles, less.losses(), np.inf)
            if gain > loss + losses.min():
                trials.append(self._filled(less.removing(less.handles[losses.argmin()]), count))
        scored = [(self._score(each), each) for each in trials if len(each.handles) == count]
        score, better = min(scored, key=lambda both: both[0], default=(now, state))
        return better if score < (1 - _LEAST_GAIN) * now else state

    def _idlest(self, state: Regressions) -> int:
        """Return the chosen handle whose removal, taken alone, costs least."""
        on_limbs = self._limbs[:, state.handles] & (self._sizes[state.handles] > 0)
        alone = on_limbs[on_limbs.sum(axis=1) == 1].sum(axis=0)
        losses = state.losses() + _BARE_LIMB * state.error * alone
        losses[self._sizes[state.handles] == 0] = np.inf
        return int(state.handles[losses.argmin()])

    def _filled(self, state: Regressions, count: int) -> Regressions:
        """Add the candidates that gain most for each of their handles, up to `count` handles."""
        while room := count - len(state.handles):
            state = state.settled()
            gains = (self._score(state) - self._scores(state)) / self._sizes.clip(1)
            gains[self._sizes > room] = -np.inf
            if not np.isfinite(gains.max()):
                break
            state = self._with(state, int(gains.argmax()))
        return state

    def _score(self, state: Regressions) -> float:
        """Return the error within the limits on a drag, raised by the handles' costs."""
        return (state.error + state.excess(*WEIGHT_RANGE)) * self._factor(state.handles)

    def _scores(self, state: Regressions) -> Floats:
        """Return the score (C,) with each candidate added; infinite for those not on offer."""
        pairs, costs = self._pairs, self._costs[state.handles].sum(axis=0)
        costs[:pairs] += costs[pairs : 2 * pairs]
        costs -= _BARE_LIMB * self._limbs[bare_limbs(self._limbs, state.handles)].sum(axis=0)
        scores = (state.error + state.excess(*WEIGHT_RANGE) - state.gains(*WEIGHT_RANGE)) * (
            self._factor(state.handles) + costs + self._own_costs
        )
        scores[self._sizes == 0] = scores[state.handles] = np.inf
        return scores

    def _factor(self, handles: Indices) -> float:
        costs = self._costs[handles[:, None], handles]
        is_free = handles < self._open  # What the rigger has pinned is no fault of the search.
        costs *= is_free | is_free[:, None]
        bare = np.count_nonzero(bare_limbs(self._limbs, handles))
        return 1 + float(_BARE_LIMB * bare + (costs.sum() + costs.trace()) / 2)

    def _chosen(self, state: Regressions) -> Indices:
        return np.sort(state.handles[self._sizes[state.handles] > 0])

    def _with(self, state: Regressions, place: int) -> Regressions:
        return reduce(Regressions.adding, [place, place + self._pairs][: self._sizes[place]], state)

    def _without(self, state: Regressions, place: int) -> Regressions:
        return reduce(
            Regressions.removing, [place, place + self._pairs][: self._sizes[place]], state
        )
