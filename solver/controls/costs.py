"""What a layout costs beyond each key's own place: its controls, their crowding, and keys that
get in each other's way. Costs are in units of one control.
"""

from functools import cache, lru_cache
from typing import TypeAlias

import numpy as np

from ..typedefs import Floats, Indices
from .candidates import Candidates, ramp
from .keys import NO_TWIN
from .rule import MOST_KEYS, separation

# The keys on a candidate's left site. Their twins are on its right.
Group: TypeAlias = frozenset[int]

# These were set by eye, with one set of values for six faces from low-poly to scanned.
_NARROWEST, _CLEAR = np.radians([40, 80])  # the angles between two keys: allowed, and free of cost
_NARROW = 0.7
_CONFUSED = 60.0  # if a slipping drag played the wrong key for every key
_UNRELATED, _RELATED = 2.0, 0.8  # Keys that move different skin cost; past this overlap, they gain.
_TOUCHING, _APART = 0.025, 0.07  # of the size: the gaps between controls, allowed and free of cost
_CROWDED = 1.5
_DEPTH_GAP = 0.3  # Controls behind each other look close, so depth counts less in their gap.
_UNWANTED = 100.0  # for what only the rigger's own choices may bring about
_TAKEN = 1e6  # Two controls never share a site. Finite, so that it can be subtracted again.


class Costs:
    """The costs of groups of K keys at P candidates, each computed once.

    A key k without a twin is given a stand-in, K + k: a group with that holds k on its right.
    """

    def __init__(self, candidates: Candidates) -> None:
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
        self._self_crowding = _crowded(self._gaps(*candidates.points))
        self.distances = lru_cache(1024)(self._distances)
        self.crowding = lru_cache(1024)(self._crowding)
        self.of_group = lru_cache(50_000)(self._of_group)
        self._of_pair = cache(self._pair)

    def held(self, keys: Group) -> tuple[set[int], set[int]]:
        """The keys on the left and on the right of a control, without stand-ins."""
        twins = {self.twins[key] for key in keys}
        return {k for k in keys if k < self._count}, {k for k in twins if k < self._count}

    def can_join(self, keys: Group, key: int) -> bool:
        """Whether some candidate can hold one more key beside these."""
        may_fit = all(self._of_pair(other, key) is not None for other in keys)
        return may_fit and len(self.of_group(keys | {key})[0]) > 0

    def _distances(self, candidate: int) -> Floats:
        """How far each candidate (P,) looks from this one."""
        points = self._at.points
        return self._gaps(points[:, None], points[None, :, [candidate]]).min(axis=(0, 1))

    def _crowding(self, candidate: int) -> Floats:
        """The cost (P,) of a control at each candidate, for being near one at this one."""
        distances = self.distances(candidate)
        sides = np.where(self._on_centre & self._on_centre[candidate], 1, 2)
        is_taken = np.isin(self._at.sites, self._at.sites[:, candidate]).any(axis=0)
        return np.where(is_taken, _TAKEN, sides * _crowded(distances))

    def _of_group(self, keys: Group) -> tuple[Indices, Floats]:
        """The candidates (V,) that can hold these keys, and the cost at each (V,)."""
        members, (left, right) = sorted(keys), self.held(keys)
        costs = self._placing[members].sum(axis=0)
        where = np.flatnonzero(costs < np.inf)
        costs, on_centre = costs[where], self._on_centre[where]
        for index, key in enumerate(members):
            for other in members[: index + 1]:
                pair = self._of_pair(other, key)
                costs += np.inf if pair is None else pair[where]
        sides = np.where(on_centre, 1, bool(left) + bool(right))
        costs += sides * (1 + self._at.awkwardness[where])
        costs += (sides == 2) * self._self_crowding[where]
        pins = self._at.pins
        load = np.where(on_centre, len((left | right) - pins), max(len(left - pins), len(right - pins)))
        allowed = (costs < np.inf) & (load <= MOST_KEYS)
        return where[allowed], costs[allowed]

    def _pair(self, first: int, second: int) -> Floats | None:
        """The cost (P,) of two keys and their twins on one control, or None if there is no place.

        For a key with itself, it is that of meeting its own twin on the centre line.
        """
        if first > second:
            return self._of_pair(second, first)
        is_shared = self._placing[first] + self._placing[second] < np.inf
        costs = np.where(is_shared, 0, np.inf).astype(np.float32)
        centre, beside = (np.flatnonzero(is_shared & on) for on in (self._on_centre, ~self._on_centre))
        ones, others = (first, self.twins[first]), (second, self.twins[second])
        for side in (0, 1):
            costs[beside] += self._clash(ones[side], others[side], side, beside)
        for one, other in sorted({(min(a, b), max(a, b)) for a in ones for b in others}):
            costs[centre] += self._clash(one, other, 0, centre)
        return costs if (costs < np.inf).any() else None

    def _clash(self, first: int, second: int, side: int, where: Indices) -> Floats | float:
        """The cost (V,) of two keys on one control, on one side of some candidates (V,)."""
        key_count = self._count - len(self._at.pins)
        if first == second or max(first, second) >= key_count or len(where) == 0:
            return 0.0
        motions = self._at.motions[:, side]
        angle, confusion = separation(motions[first, where], motions[second, where], self._at.front)
        costs = _NARROW * ramp(angle, _CLEAR, _NARROWEST) ** 2
        costs += _CONFUSED / min(key_count, 60) * ramp(confusion, 0.7, 1.0) ** 2
        costs += _UNRELATED * (_RELATED - self._at.overlap[first, second])
        are_placed = np.isinf(self.slider[[first, second]]).all()
        return np.where(angle >= _NARROWEST, costs, _UNWANTED if are_placed else np.inf)

    def _gaps(self, first: Floats, second: Floats) -> Floats:
        """The distances (...) between points (..., 3), as they look from about the front."""
        between = first - second
        depth = between @ self._at.front
        return np.sqrt((between**2).sum(axis=-1) - (1 - _DEPTH_GAP**2) * depth**2)


def _crowded(gaps: Floats) -> Floats:
    return np.where(gaps < _TOUCHING, _UNWANTED, _CROWDED * ramp(gaps, _APART, _TOUCHING) ** 2)
