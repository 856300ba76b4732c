"""Sorting a body's curves into its spine, legs, arms, tail and the rest."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..typedefs import Indices
from .curves import Curves
from .trunk import GUESS, Body

LIMBS = ("leg", "arm")
# How far parts must stick out of the trunk, in diagonals: to count at all, to be an arm, and to get
# a bone even if no pose moves them.
_LEAST_PART, _LEAST_ARM, _LARGE = 0.025, 0.05, 0.07
_NEAR_HEAD = 0.3  # of the spine. Ears and jaws start no further from its tip.
_SKULL = 2.5  # of the thickness there. That is further, on a head that is large for its body.
_LONGEST_EAR = 0.2  # of the diagonal, outside the head
_MOST_PARTS = 40  # The longest come first, and a hedgehog's spines need not all be tried.
_SPINE_BONES = 4  # pelvis, chest, neck and head
_LIMB_BONES = 3
# What a part is, by the kind of the part that it hangs from. Toes stay rigid with their sole.
_CARRIED = {"leg": "", "arm": "finger", "finger": "finger", "fin": "fin"}
_CARRIED |= {"wing": "wing_finger", "wing_finger": "wing_finger"}


@dataclass(frozen=True)
class Part:
    """A body part, which becomes one row of bones."""

    kind: str  # "spine" (as far as the head's tip), "tail", "leg", "arm", "wing", "fin", ...
    nodes: Indices  # its curve, from the body outwards
    base: int  # the node of another part that it hangs from; -1 for the spine
    twin: int  # the mirror part's place; its own in the plane, and -1 if there is none
    fewest: int  # how many bones it keeps, even if it never moves


@dataclass(frozen=True)
class Anatomy:
    """The parts of a body. The first is the spine, and each comes after the one it hangs from."""

    curves: Curves
    parts: list[Part]
    facing: int  # 1 if the creature faces -Y, so that its left is +X; or else -1


def find_anatomy(body: Body, guess: float) -> Anatomy:
    """Sort a body's curves into parts. `guess` is how surely it faces -Y, from 1 to -1."""
    curves, trunk = body.curves, body.trunk(guess)
    if len(trunk) < 4 * _SPINE_BONES:
        raise InputError(
            "The mesh has no trunk to put a spine in: it is too thin or in pieces. Choose the "
            "Armature rig"
        )
    head, feet = int(trunk[0]), body.feet(trunk)
    spine = max((curves.path(hip, head) for hip in feet.values()), key=len, default=trunk[:0])
    if len(spine) < max(len(trunk) / 5, 2 * _SPINE_BONES):  # Without hips, start at the middle.
        bulk = np.cumsum(curves.radii[trunk])
        spine = trunk[: max(np.searchsorted(bulk, bulk[-1] / 2), 2 * _SPINE_BONES) + 1][::-1]
    parts = _parts(body, spine, list(feet))

    # A head leads, and so do toes. On an upright body only the toes tell.
    lead = (curves.points[trunk[-1], 1] - curves.points[head, 1]) / 0.1
    legs = [curves.points[part.nodes, 1] for part in parts if part.kind == "leg"]
    toes = np.mean([leg[int(0.7 * len(leg))] - leg[-1] for leg in legs]) / 0.03 if legs else 0
    return Anatomy(curves, parts, 1 if lead + np.clip(toes, -2, 2) + GUESS * guess >= 0 else -1)


def _parts(body: Body, spine: Indices, feet: list[int]) -> list[Part]:
    """Cut the curves into parts: the spine, the legs, the pairs, and the longest of each first."""
    curves, parts = body.curves, [Part("spine", spine, -1, 0, _SPINE_BONES)]
    part_of, centred = np.full(len(curves.points), -1), curves.centred
    part_of[spine] = 0
    paired = (curves.twins >= 0) & ~centred
    tips = {*curves.leaves(), *np.setdiff1d(np.flatnonzero(paired), curves.parents[paired])}
    ways = {int(leaf): curves.path(int(spine[0]), int(leaf)) for leaf in sorted(tips)}

    def urgency(tip: int) -> tuple[bool, bool, bool, int]:
        own = ways[tip][part_of[ways[tip]] < 0]
        # A tail is central too if it curls off the plane.
        is_central = centred[own[: len(own) // 3]].all() and not (paired[tip] or tip in feet)
        return bool(is_central), tip in feet, paired[tip], len(own)

    while len(parts) < _MOST_PARTS and (left := [leaf for leaf in ways if part_of[leaf] < 0]):
        leaf = max(left, key=urgency)
        way = ways.pop(leaf)
        nodes, base = way[part_of[way] < 0], int(way[part_of[way] >= 0][-1])
        carrier = parts[part_of[base]]
        lower = carrier.nodes[len(carrier.nodes) // 2 :]
        if carrier.kind == "leg" and len(nodes) > len(lower) and base not in lower:
            base = carrier.base  # It only leaves the spine by the same way as the leg.
        reach = curves.length(nodes) - curves.radii[base]
        if paired[leaf]:
            nodes = nodes[~centred[nodes]]  # The way that a pair shares needs no bones.
        if len(nodes) <= _LIMB_BONES or (part_of[base] == 0 and reach < _LEAST_PART):
            continue
        kind = "leg" if leaf in feet else _kind(body, nodes, base, parts, int(part_of[base]))
        if not kind:
            continue
        is_large = part_of[base] == 0 and reach > _LARGE and kind != "extra"
        place, fewest = len(parts), _LIMB_BONES if kind in LIMBS else int(is_large)
        part = _rooted(
            curves, Part(kind, nodes, base, place if centred[leaf] else -1, fewest), spine
        )
        part_of[nodes] = place
        if centred[leaf] or (curves.twins[nodes] < 0).any() or curves.twins[part.base] < 0:
            parts.append(part)
        else:
            image = Part(
                kind, curves.twins[part.nodes], int(curves.twins[part.base]), place, fewest
            )
            parts += [replace(part, twin=place + 1), image]
            part_of[curves.twins[nodes]] = place + 1
    return parts


def _rooted(curves: Curves, part: Part, spine: Indices) -> Part:
    """Return a part that starts where its first joint would be, which is beside the spine."""
    nodes, base, radii = part.nodes, part.base, curves.radii
    if part.kind in (*LIMBS, "ear"):
        across = np.abs(curves.points[nodes[: len(nodes) // 2], 0] - curves.points[base, 0])
        nodes = nodes[np.argmax(across >= min(0.8 * np.median(across), radii[base] / 2)) :]
    if part.kind == "arm" and curves.length(curves.path(base, int(spine[-1]))) < 2 * radii[base]:
        # It has found its way through a large head that it touches.
        nodes = nodes[np.argmax(radii[nodes] <= np.median(radii[nodes])) :]
        gaps = np.linalg.norm(curves.points[spine] - curves.points[nodes[0]], axis=1)
        base = int(spine[np.argmin(gaps + radii[spine])])
    return replace(part, nodes=nodes, base=base) if len(nodes) > _LIMB_BONES else part


def _kind(body: Body, nodes: Indices, base: int, parts: list[Part], carrier: int) -> str:
    """Return the kind of a part that is no leg, or "" if it should have no bones."""
    curves, spine, kinds = body.curves, parts[0].nodes, [part.kind for part in parts]
    if carrier > 0:
        return _CARRIED.get(kinds[carrier], "fin" if body.is_flat(nodes) else "extra")
    length, tip, snout = curves.length(nodes), curves.points[nodes[-1]], curves.points[spine[-1]]
    place = np.argmax(spine == base) / len(spine)
    is_paired = curves.twins[nodes[-1]] not in (-1, nodes[-1])
    if not is_paired and "tail" not in kinds and place < 0.25:
        return "tail"
    in_skull = np.linalg.norm(snout - curves.points[base]) < _SKULL * curves.radii[base]
    reach = length - curves.radii[base]
    if (place > 1 - _NEAR_HEAD or in_skull) and reach < _LONGEST_EAR:
        if is_paired and tip[2] > curves.points[base, 2] + reach / 2:
            return "ear"
        if not is_paired and tip[2] < snout[2] and np.linalg.norm(tip - snout) < length:
            return "extra" if "jaw" in kinds else "jaw"
    if "leg" not in kinds:
        return "fin" if is_paired or body.is_flat(nodes) else "extra"
    if curves.centred[nodes[-1]]:
        return "extra"
    if body.is_flat(nodes):
        return "wing" if length > 2 * _LARGE + curves.radii[base] else "extra"
    # Arms are the longest of what sticks out beside the trunk, above the hips.
    rival = max((curves.length(part.nodes) for part in parts if part.kind == "arm"), default=0)
    is_long = length > max(_LEAST_ARM + curves.radii[base], 0.6 * rival)
    return "arm" if is_long and place > 0.1 and kinds.count("arm") < 4 else "extra"
