"""Which parts of an upright figure are its arms, legs and head, and which mirror each other.

Parts are paired by where they leave the body and by their size, and not by where they point, so a
figure that waves or leans keeps its sides.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..typedefs import Floats, Indices, Mask

# Set by eye, on drawings of figures, animals and plants.
_UNEQUAL = 2.0  # Twins differ by less than this factor, in length and in girth.
# These two are shares of the shape's longer side.
_OFF_CENTRE = 0.12
_ON_THE_GROUND = 0.15
_FLATTEST = 0.5  # A limb's length over its width. Less is a bulge.
_LOPSIDED = 0.4  # The most area of lone limbs at the sides, over that of the pairs.
_LEAST_HEAD = 0.05  # of the area. With less above it, a pair is on the head.

_CHAINS = {
    "arm": ("upper_arm", "lower_arm", "hand"),
    "leg": ("upper_leg", "lower_leg", "foot"),
}
_BRANCHES = {"arm": "finger", "leg": "toe"}


@dataclass(frozen=True)
class Parts:
    """P parts from fork to fork, each after its parent. The first is the trunk. Places are in the
    picture: to the viewer's right, and up."""

    parents: Indices  # (P,)
    bases: Floats  # (P, 2)
    tips: Floats  # (P, 2)
    lengths: Floats  # (P,)
    widths: Floats  # (P,) in the lengths' unit
    areas: Floats  # (P,) shares of the whole


@dataclass(frozen=True)
class BodyPlan:
    """The role and the side of each of a figure's P parts."""

    roles: list[str]
    sides: Indices  # (P,) 1 on the figure's left, which is the viewer's right
    partners: Indices  # (P,) the mirror part, or the part itself
    is_limb: Mask  # (P,) as opposed to a part of the trunk

    def bone_names(self, girths: list[Floats]) -> list[str]:
        """Return name stems for all bones in order, from the girths (B,) of each part's bones.

        Twins have the same stems, and no two bones on one side do.
        """
        seen: Counter[tuple[str, int]] = Counter()
        names: list[list[str]] = []
        for part, role in enumerate(self.roles):
            twin = self.partners[part]
            if twin < part:
                names.append(names[twin])
                continue
            keys = {(role, int(self.sides[each])) for each in (part, twin)}
            number = 1 + max(seen[key] for key in keys)
            seen |= Counter(dict.fromkeys(keys, number))
            names.append(_along(role if number == 1 else f"{role}{number}", girths[part]))
        return [name for chain in names for name in chain]


def _along(role: str, girths: Floats) -> list[str]:
    count = len(girths)
    numbered = [f"{role}_{number + 1}" for number in range(count)]
    if count == 1:
        return [role]
    if role in _CHAINS and count <= len(_CHAINS[role]):
        return list(_CHAINS[role][:count])
    if role in _CHAINS:
        return [*numbered[:-1], _CHAINS[role][-1]]
    if role == "head" and girths[0] < girths[1]:
        return ["neck", *_along(role, girths[1:])]
    return numbered


def plan_body(parts: Parts, points: Floats, mass: Floats) -> BodyPlan:
    """Give each part of a shape a role, a side and a mirror twin.

    `points` (n, 2) are the shape's in the picture, and `mass` (n,) their shares of its area.
    """
    figure, count = _Figure(parts, points, mass), len(parts.parents)
    is_limb = figure.is_end.copy()
    sides, partners = np.zeros(count, dtype=np.int64), np.arange(count)
    roles = ["body", *("limb" if is_end else "spine" for is_end in figure.is_end[1:])]
    pairs = figure.pairs()
    pair_roles = figure.pair_roles(pairs)
    head = figure.head(pairs, pair_roles)
    if not figure.faces_viewer(pairs, pair_roles, head):
        return BodyPlan(roles, sides, partners, is_limb)

    for (right, left), role in zip(pairs, pair_roles, strict=True):
        partners[[right, left]] = left, right
        for part, side in ((right, -1), (left, 1)):
            sides[figure.carries[part]], is_limb[figure.carries[part]] = side, True
            for each in np.flatnonzero(figure.carries[part]):
                roles[each] = role if each == part else _BRANCHES.get(role, role)
    if head:
        roles[head] = "head"
    for part in np.flatnonzero(figure.is_end & (sides == 0)):
        across, height = parts.bases[part] - figure.centre
        if head and part != head and figure.carries[head, part]:
            roles[part], sides[part] = "ear", np.sign(parts.tips[part, 0] - parts.bases[head, 0])
        elif not figure.is_central[part]:  # Its twin may be drawn over the body.
            is_arm = height > 0 and "arm" not in pair_roles
            roles[part], sides[part] = "arm" if is_arm else "limb", np.sign(across)
    for part in np.flatnonzero(~is_limb)[1:]:
        carried = {roles[each] for each in np.flatnonzero(figure.carries[part])}
        roles[part] = "head" if part == head else _trunk_role(carried)
    return BodyPlan(roles, sides, partners, is_limb)


def _trunk_role(carried: set[str]) -> str:
    if "leg" in carried:
        return "spine" if carried & {"arm", "head"} else "hips"
    return "chest" if carried & {"arm", "head"} else "spine"


class _Figure:
    """Measures of the parts, each with all that it carries."""

    def __init__(self, parts: Parts, points: Floats, mass: Floats) -> None:
        self.parts, self.heights, self.mass = parts, points[:, 1], mass
        self.centre, self.size = self.mass @ points, float(np.ptp(points, axis=0).max())
        self.carries, self.reach = np.eye(len(parts.parents), dtype=bool), parts.lengths.copy()
        for part in range(len(parts.parents) - 1, 0, -1):
            parent = parts.parents[part]
            self.carries[parent] |= self.carries[part]
            self.reach[parent] = max(self.reach[parent], parts.lengths[parent] + self.reach[part])
        self.areas = self.carries @ parts.areas
        self.is_end = self.carries.sum(axis=1) == 1
        self.is_end[0] = False
        self.is_central = np.abs(parts.bases[:, 0] - self.centre[0]) < _OFF_CENTRE * self.size

    def pairs(self) -> list[tuple[int, int]]:
        """Return the pairs of twin parts, the figure's right one first, from the lowest pair up."""
        parts = self.parts
        # An arm is longer than its fingers, but half a dog is shorter than its legs.
        is_limb = (2 * parts.lengths > self.reach) & (self.reach >= _FLATTEST * parts.widths)
        limbs = sorted(1 + np.flatnonzero(is_limb[1:]), key=lambda part: parts.bases[part, 0])
        costs = {pair: self._mismatch(*pair) for pair in combinations(limbs, 2)}
        pairs, taken = [], np.zeros(len(self.reach), dtype=bool)
        # Whole arms before their fingers.
        for pair in sorted(costs, key=lambda pair: (self.is_end[list(pair)].all(), costs[pair])):
            first, second = self.carries[list(pair)]
            if costs[pair] < 1 and not (first & second).any() and not taken[first | second].any():
                pairs.append(pair)
                taken |= first | second
        pairs.sort(key=lambda pair: parts.bases[list(pair), 1].sum())
        # Arms and legs are posed, but ears that differ are rather a head and one arm.
        named = zip(pairs, self.pair_roles(pairs), strict=True)
        return [pair for pair, role in named if role != "ear" or self._is_mirrored(pair)]

    def _is_mirrored(self, pair: tuple[int, int]) -> bool:
        right, left = self.parts.tips[list(pair)] - self.centre
        return bool(np.linalg.norm(left - right * [-1, 1]) < _OFF_CENTRE * self.size)

    def _mismatch(self, right: int, left: int) -> float:
        """Return how unlike two parts are in place and size: below 1 if they can be twins."""
        bases, lengths = self.parts.bases[[right, left]], self.reach[[right, left]]
        apart, rise = np.abs(bases[1] - bases[0])
        if rise >= apart:
            return np.inf
        sizes = np.log([lengths, self.areas[[right, left]] / lengths])
        return float(
            max(
                abs(bases[:, 0].mean() - self.centre[0]) / (_OFF_CENTRE * self.size),
                np.ptp(sizes, axis=1).max() / np.log(_UNEQUAL),
            )
        )

    def head(self, pairs: list[tuple[int, int]], roles: list[str]) -> int | None:
        """Return the largest part that rises from the middle and carries only ears or hair."""
        paired = [part for pair in pairs for part in pair]
        limbs = [pair[0] for pair, role in zip(pairs, roles, strict=True) if role != "ear"]
        is_free = ~self.carries[paired].any(axis=0) & ~self.carries[:, limbs].any(axis=1)
        across, rise = (self.parts.tips - self.parts.bases).T
        rises = (self.parts.tips[:, 1] > self.centre[1]) & (rise > np.abs(across))
        is_bulky = 2 * self.parts.areas > self.areas
        heads = np.flatnonzero(is_free & self.is_central & rises & is_bulky)
        return int(heads[self.areas[heads].argmax()]) if len(heads) else None

    def faces_viewer(
        self, pairs: list[tuple[int, int]], roles: list[str], head: int | None
    ) -> bool:
        """Return whether the figure faces the viewer.

        An animal from the side, a snake or a tree does not, though they have like parts too.
        """
        paired = [part for pair in pairs for part in pair]
        aside = self.is_end & ~self.carries[paired].any(axis=0) & ~self.is_central
        if self.areas[aside].sum() >= _LOPSIDED * self.areas[paired].sum():
            return False
        if any(map(self._is_mirrored, pairs)):
            return True
        # One that poses freely stands on two legs, and its head is wider than a tree's top.
        widths = self.parts.widths
        return bool(head and roles[0] == "leg" and widths[head] > widths[list(pairs[0])].mean())

    def pair_roles(self, pairs: list[tuple[int, int]]) -> list[str]:
        roles: list[str] = []
        for pair in map(list, pairs):
            level = self.parts.bases[pair, 1].mean()
            ends = self.parts.tips[self.carries[pair].any(axis=0), 1]
            stands = ends.min() - self.heights.min() < _ON_THE_GROUND * self.size
            rises = self.parts.tips[pair, 1] - level
            above = self.mass[self.heights > level].sum() - self.areas[pair] @ (rises > 0)
            arms = pairs[roles.index("arm")] if "arm" in roles else None
            if stands and level < self.centre[1] and rises.sum() < 0 and not roles:
                roles.append("leg")
            elif above < _LEAST_HEAD or (arms and self._is_above_arms(pair, arms)):
                roles.append("ear")
            else:
                roles.append("limb" if arms else "arm")
        return roles

    def _is_above_arms(self, pair: list[int], arms: tuple[int, int]) -> bool:
        """Return whether the pair grows from a part that rises beyond the shoulders."""
        stalks = self.carries[:, pair].all(axis=1) & ~self.carries[:, list(arms)].any(axis=1)
        return bool(stalks.any())
