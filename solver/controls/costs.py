"""What a whole layout costs: its controls, their crowding, and the keys that share one.

Costs are in units of one control.
"""

from functools import cache, lru_cache
from itertools import combinations
from typing import TypeAlias

import numpy as np

from ..typedefs import Floats, Indices, Mask
from .candidates import Candidates, ramp
from .keys import NO_TWIN
from .rule import MOST_KEYS, angle_as_read, bearings_of, separation

# The keys on a candidate's left site. Their twins are on its right.
Group: TypeAlias = frozenset[int]
# A set of candidates, a bit each. Most groups fit nowhere, and these tell so without any array.
_Places: TypeAlias = int

# These were set by eye, with one set of values for six faces from low-poly to scanned.
_NARROWEST = np.radians(50)  # the least angle between two keys of a control
# The gain of two keys that move the very same skin in opposite ways, as a smile and a frown do.
_OPPOSED, _OPPOSING, _SAME_SKIN_POWER = 2.5, np.radians([100, 135]), 6
# The cost if a slipping drag played the wrong key for every key, of up to so many.
_CONFUSED, _MANY_KEYS = 50.0, 50
_DOUBTFUL = 0.7  # the confusion from which that cost sets in
# Two keys cost this much for each unit of overlap that they lack, and gain past it.
_UNRELATED, _RELATED = 2.5, 0.85
_TOUCHING, _APART = 0.025, 0.07  # of the size: the gaps between controls, allowed and free of cost
_CROWDED = 1.5
_DEPTH_GAP = 0.3  # Controls behind each other look close, so depth counts less in their gap.
_UNWANTED = 100.0  # for what only the rigger's own choices may bring about
_TAKEN = 1e6  # Two controls never share a site. Finite, so that it can be subtracted again.


class Costs:
    """The costs of groups of K keys at P candidates, each computed once.

    A key k without a twin is given a stand-in, K + k: a group with that holds k on its right.
    `strictness` scales the cost of keys that a slipping drag confuses.
    """

    def __init__(self, candidates: Candidates, strictness: float = 1.0) -> None:
        self._at, self._on_centre = candidates, candidates.on_centre
        self._count, self.candidate_count = len(candidates.twins), len(self._on_centre)
        own, is_single = np.arange(self._count), candidates.twins == NO_TWIN
        twins = np.concatenate([np.where(is_single, own + self._count, candidates.twins), own])
        self.twins: list[int] = twins.tolist()
        # A key answers for its twin too, unless it is its own.
        shares = np.where(twins == np.arange(len(twins)), 0.5, 1)
        placing = np.concatenate([candidates.placing, np.zeros_like(candidates.placing)])
        self._placing = shares[:, None] * (placing[:, 0] + placing[twins, 1])
        slider = np.pad(candidates.slider, (0, self._count))
        self.slider = shares * (slider + slider[twins])
        either = np.minimum(self._placing, self._placing[twins])[own]
        # One key of each pair that can be held at all, the dearest to leave out first.
        self.keys = [
            key
            for key in np.argsort(-self.slider[own], kind="stable").tolist()
            if candidates.twins[key] <= key and np.isfinite(either[key]).any()
        ]
        # Where each would go on its own.
        self.homes = {key: int(either[key].argmin()) for key in self.keys}
        self.homes |= {self.twins[key]: home for key, home in self.homes.items()}
        self._confused = strictness * _CONFUSED / np.clip(self._count, 1, _MANY_KEYS)
        self._self_crowding = _crowded(self._gaps(*candidates.points))
        self.distances = lru_cache(1024)(self._distances)
        self.crowding = lru_cache(1024)(self._crowding)
        self.crowding_of_all = lru_cache(8)(self._crowding_of_all)
        self.of_group = lru_cache(50_000)(self._of_group)
        self._sharing = lru_cache(4096)(self._pair)
        self._bearings = cache(self._bearings_of)
        self._apart = cache(self._far_enough_apart)
        self._open_to = lru_cache(50_000)(self._places_for)
        self._alone = [_as_bits(np.isfinite(costs)) for costs in self._placing]
        self._centre, self._may_go = _as_bits(self._on_centre), np.isfinite(candidates.placing)

    def held(self, keys: Group) -> tuple[set[int], set[int]]:
        """Return the keys on the left and on the right of a control, without stand-ins."""
        twins = {self.twins[key] for key in keys}
        return {k for k in keys if k < self._count}, {k for k in twins if k < self._count}

    def can_join(self, keys: Group, key: int) -> bool:
        """Return whether some candidate can hold one more key beside these."""
        return bool(self._open_to(keys) & self._alone[key] and self._open_to(keys | {key}))

    def _places_for(self, keys: Group) -> _Places:
        """Return the candidates at which `of_group` is finite."""

        def holding(held: set[int], side: int, places: _Places) -> _Places:
            moving = sorted(held - self._at.pins)
            for first, second in combinations(moving, 2):
                places = places and places & self._apart(first, second, side)
            return places if len(moving) <= MOST_KEYS else 0

        (left, right), places = self.held(keys), (1 << self.candidate_count) - 1
        for key in keys:
            places &= self._alone[key]
        beside = holding(right, 1, holding(left, 0, places & ~self._centre))
        return beside | holding(left | right, 0, places & self._centre)

    def _far_enough_apart(self, first: int, second: int, side: int) -> _Places:
        """Return the candidates at which two keys may share the control on one side."""
        allowed, one, other = self._meeting(first, second, side)
        if not self._are_placed(first, second):
            allowed[allowed.copy()] = angle_as_read(one, other) >= _NARROWEST
        return _as_bits(allowed)

    def _meeting(self, first: int, second: int, side: int) -> tuple[Mask, Floats, Floats]:
        """Return where (P,) both keys may go on one side, and their bearings (V, 9) there."""
        one, other = self._may_go[first, side], self._may_go[second, side]
        return (
            one & other,
            self._bearings(first, side).compress(other[one], axis=0),
            self._bearings(second, side).compress(one[other], axis=0),
        )

    def _bearings_of(self, key: int, side: int) -> Floats:
        return bearings_of(self._at.motions[key, side, self._may_go[key, side]], self._at.front)

    def _are_placed(self, first: int, second: int) -> bool:
        """Return whether the rigger has placed both keys."""
        return bool(self._at.slider[first] == self._at.slider[second] == np.inf)

    def _distances(self, candidate: int) -> Floats:
        """Return how far each candidate (P,) looks from the given one."""
        points = self._at.points
        return self._gaps(points[:, None], points[None, :, [candidate]]).min(axis=(0, 1))

    def _crowding(self, candidate: int) -> Floats:
        """Return the cost (P,) of a control at each candidate, for being near one at this one."""
        distances = self.distances(candidate)
        sides = np.where(self._on_centre & self._on_centre[candidate], 1, 2)
        is_taken = np.isin(self._at.sites, self._at.sites[:, candidate]).any(axis=0)
        return np.where(is_taken, _TAKEN, sides * _crowded(distances))

    def _crowding_of_all(self, candidates: tuple[int, ...]) -> Floats:
        """Return the sum (P,) of `crowding` over some candidates."""
        return sum(map(self.crowding, candidates), np.zeros(self.candidate_count))

    def _of_group(self, keys: Group) -> tuple[Indices, Floats]:
        """Return the candidates (V,) that can hold these keys, and the cost at each (V,)."""
        left, right = self.held(keys)
        costs = self._placing[sorted(keys)].sum(axis=0)
        where = np.flatnonzero(costs < np.inf)
        costs, on_centre = costs[where], self._on_centre[where]
        centre, beside = where[on_centre], where[~on_centre]
        costs[on_centre] += self._holding(left | right, 0, centre)
        costs[~on_centre] += self._holding(left, 0, beside) + self._holding(right, 1, beside)
        if left and right:
            costs[~on_centre] += self._self_crowding[beside]
        return where[costs < np.inf], costs[costs < np.inf]

    def _holding(self, keys: set[int], side: int, where: Indices) -> Floats | float:
        """Return the cost (V,) of a control with these keys, on one side of candidates (V,)."""
        moving = sorted(keys - self._at.pins)
        if not keys or len(where) == 0:
            return 0.0
        if len(moving) > MOST_KEYS:
            return np.inf
        costs = 1 + self._at.awkwardness[where]
        confusion = np.zeros((len(moving), len(where)))
        for i, j in combinations(range(len(moving)), 2):
            sharing, first, second = self._sharing(moving[i], moving[j], side).take(where, axis=1)
            costs += sharing
            np.maximum(confusion[i], first, out=confusion[i])
            np.maximum(confusion[j], second, out=confusion[j])
        return costs + confusion.sum(axis=0)

    def _pair(self, first: int, second: int, side: int) -> Floats:
        """Return rows (3, P): the cost of two keys on one control, and of confusing each."""
        allowed, one, other = self._meeting(first, second, side)
        where, (angle, confusion) = allowed.nonzero()[0], separation(one, other)
        overlap = self._at.overlap[first, second]
        gain = _OPPOSED * overlap**_SAME_SKIN_POWER * ramp(angle, *_OPPOSING)
        sharing = _UNRELATED * (_RELATED - overlap) - gain
        are_placed = self._are_placed(first, second)
        rows = np.full((3, self.candidate_count), np.inf, dtype=np.float32)
        rows[0, where] = np.where(angle >= _NARROWEST, sharing, _UNWANTED if are_placed else np.inf)
        rows[1:, where] = self._confused * ramp(confusion, _DOUBTFUL, 1) ** 2
        return rows

    def _gaps(self, first: Floats, second: Floats) -> Floats:
        """Return the distances (...) between points (..., 3), as they look from about the front."""
        between = first - second
        depth = between @ self._at.front
        return np.sqrt((between**2).sum(axis=-1) - (1 - _DEPTH_GAP**2) * depth**2)


def _as_bits(mask: Mask) -> _Places:
    return int.from_bytes(np.packbits(mask, bitorder="little").tobytes(), "little")


def _crowded(gaps: Floats) -> Floats:
    return np.where(gaps < _TOUCHING, _UNWANTED, _CROWDED * ramp(gaps, _APART, _TOUCHING) ** 2)
