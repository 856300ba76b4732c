"""What a layout costs, in units of one control.

Layouts are mirrored by construction. A candidate is a site on the left with its image on the right,
or a site on the centre line. A key at a candidate's left site puts its twin at the right one.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TypeAlias

import numpy as np

from ..typedefs import Floats, Indices, Mask
from .rule import LEAST_ANGLE, MOST_KEYS, as_read, separation

Group: TypeAlias = frozenset[int]

# These were set by eye, with one set of values for six faces from low-poly to scanned.
LEAST_SHARE = 0.4  # A control's site travels at least this share of a key's peak in sight.
_OFF_PEAK = 3.0  # times the square of the share that is missing, over that of the most that may be
_DEPTH = 1.5  # for a key that cannot be dragged from the front; less if it only leans out of view
_NARROWEST, _CLEAR = np.radians([40, 80])  # the angles between two keys: allowed, and free of cost
_NARROW = 0.7
_CONFUSION = 2.5  # for two keys of which a slipping drag plays the wrong one
_TOUCHING, _APART = 0.025, 0.08  # of the size: the gaps between controls, allowed and free of cost
_CROWDED = 1.5
_DEPTH_GAP = 0.3  # Controls behind each other look close, so depth counts less in their gap.
_UNWANTED = 100.0  # for what only the rigger's own choices may bring about
_TAKEN = 1e6  # Two controls never share a site. Finite, so that it can be subtracted again.


@dataclass(frozen=True)
class Candidates:
    """P places for a control, with both sides of each. Lengths are in units of the skin's size."""

    points: Floats  # (2, P, 3) on the left and on the right
    motions: Floats  # (K, 2, P, 3) how each key moves them
    on_centre: Mask  # (P,) whether both are one site
    awkwardness: Floats  # (P,) the cost of a control there, beyond that of any control
    front: Floats  # (3,)


class Costs:
    """The costs of K keys at the candidates.

    A key k without a twin is given one, K + k, that costs nothing: holding it means holding k on
    the right. `placing` (K, 2, P) is each key's cost on each side, infinite where it may not go.
    `slider` (K,) is infinite for a key that the rigger placed.
    """

    def __init__(
        self, candidates: Candidates, placing: Floats, slider: Floats, twins: Indices
    ) -> None:
        count = len(twins)
        self._at, self._count, self.candidate_count = candidates, count, placing.shape[2]
        own, is_single = np.arange(count), twins < 0
        self.twins: list[int] = [*np.where(is_single, own + count, twins).tolist(), *range(count)]
        padded = np.concatenate([placing, np.zeros_like(placing)])
        self._placing = padded[:, 0] + padded[self.twins, 1]
        self._placing[:count][twins == own] /= 2
        self._placing[count:][~is_single] = np.inf
        both = slider + np.where(is_single | (twins == own), 0, slider[twins])
        self.slider = np.tile(both, 2)
        either = np.minimum(self._placing, self._placing[self.twins])
        self.homes = either.argmin(axis=1)  # (2K,) where each key would go on its own
        # One key of each pair, the dearest to leave out first.
        self.keys = [
            int(key)
            for key in np.argsort(-both, kind="stable")
            if twins[key] <= key and np.isfinite(either[key]).any()
        ]
        self.crowding = lru_cache(1024)(self._crowding)
        self.of_group = lru_cache(50_000)(self._of_group)
        self._of_pair = cache(self._pair)
        self._self_crowding = _crowded(self._gaps(*candidates.points)) * ~candidates.on_centre

    def held(self, keys: Group) -> tuple[set[int], set[int]]:
        """The real keys on the left and on the right of a control."""
        left, right = keys, {self.twins[key] for key in keys}
        return {k for k in left if k < self._count}, {k for k in right if k < self._count}

    def reaches(self, key: int) -> bool:
        """Whether a key can be held anywhere."""
        return len(self.of_group(frozenset([key]))[0]) > 0

    def can_join(self, keys: Group, key: int) -> bool:
        """Whether some candidate can hold one more key beside these."""
        fits = all(self._of_pair(other, key) is not None for other in keys)
        return fits and len(self.of_group(keys | {key})[0]) > 0

    def distances(self, candidate: int) -> Floats:
        """How far each candidate (P,) looks from this one."""
        return self._gaps(self._at.points[:, None], self._at.points[None, :, [candidate]]).min(axis=(0, 1))

    def _crowding(self, candidate: int) -> Floats:
        """The cost (P,) of a control at each candidate, for being near one at this one."""
        costs = _crowded(self.distances(candidate)) * (2 - (self._at.on_centre & self._at.on_centre[candidate]))
        costs[candidate] = _TAKEN
        return costs

    def _of_group(self, keys: Group) -> tuple[Indices, Floats]:
        """The candidates (V,) that can hold these keys, and the cost at each (V,)."""
        members, (left, right) = sorted(keys), self.held(keys)
        costs = self._placing[members].sum(axis=0)
        where = np.flatnonzero(costs < np.inf)
        costs, on_centre = costs[where], self._at.on_centre[where]
        for index, key in enumerate(members):
            for other in members[: index + 1]:
                pair = self._of_pair(other, key)
                costs += np.inf if pair is None else pair[where]
        sides = np.where(on_centre, 1, bool(left) + bool(right))
        costs += sides * (1 + self._at.awkwardness[where])
        costs += (sides == 2) * self._self_crowding[where]
        moving = {key for key in left | right if self._at.motions[key, 0, where[:1]].any()}
        load = np.where(on_centre, len(moving), max(len(moving & left), len(moving & right)))
        allowed = (costs < np.inf) & (load <= MOST_KEYS)
        return where[allowed], costs[allowed]

    def _pair(self, first: int, second: int) -> Floats | None:
        """The cost (P,) of two keys and their twins on one control, or None if there is no place.

        For a key with itself, it is that of meeting its own twin on the centre line.
        """
        if first > second:
            return self._of_pair(second, first)
        costs = np.where(self._placing[first] + self._placing[second] < np.inf, 0, np.inf)
        where = np.flatnonzero(costs == 0)
        centre, off_centre = where[self._at.on_centre[where]], where[~self._at.on_centre[where]]
        ones, others = (first, self.twins[first]), (second, self.twins[second])
        for side in (0, 1):
            costs[off_centre] += self._clash(ones[side], others[side], side, off_centre)
        for one, other in {(min(a, b), max(a, b)) for a in ones for b in others}:
            costs[centre] += self._clash(one, other, 0, centre)
        return costs.astype(np.float32) if (costs < np.inf).any() else None

    def _clash(self, first: int, second: int, side: int, where: Indices) -> Floats | float:
        """The cost (V,) of two keys on one control, on one side of some candidates (V,)."""
        if first == second or max(first, second) >= self._count or len(where) == 0:
            return 0.0
        motions = [self._at.motions[key, side, where] for key in (first, second)]
        if not all(motion.any() for motion in motions):  # A pin has no direction.
            return 0.0
        angle, confusion = separation(*motions, self._at.front)
        costs = _NARROW * _ramp(angle, _CLEAR, _NARROWEST) ** 2
        costs += _CONFUSION * _ramp(confusion, 0.7, 1.0) ** 2
        are_placed = np.isinf(self.slider[[first, second]]).all()
        return np.where(angle >= _NARROWEST, costs, _UNWANTED if are_placed else np.inf)

    def _gaps(self, first: Floats, second: Floats) -> Floats:
        """The distances (...) between points (..., 3), as they look from about the front."""
        between = first - second
        depth = between @ self._at.front
        return np.sqrt((between**2).sum(axis=-1) - (1 - _DEPTH_GAP**2) * depth**2)


def placing_costs(motions: Floats, peak: float, front: Floats) -> Floats:
    """A key's cost (...) at sites that it moves by (..., 3), given its peak in sight."""
    travel = np.linalg.norm(motions, axis=-1)
    depth = np.abs(motions @ front) / travel.clip(1e-300)
    costs = _OFF_PEAK * _ramp(travel / peak, 1, LEAST_SHARE) ** 2
    costs += _DEPTH * _ramp(depth, 0.5, 0.87) ** 2
    return np.where(travel >= LEAST_SHARE * peak, costs, np.inf)


def _crowded(gaps: Floats) -> Floats:
    return np.where(gaps < _TOUCHING, _UNWANTED, _CROWDED * _ramp(gaps, _APART, _TOUCHING) ** 2)


def _ramp(values: Floats, start: float, stop: float) -> Floats:
    """0 up to `start`, rising to 1 at `stop`."""
    return ((values - start) / (stop - start)).clip(0, 1)
