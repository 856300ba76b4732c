"""A body rig's skeleton: between the solver's `Skeleton` and the rests of its DEF- bones."""

from dataclasses import replace
from typing import Any

import numpy as np

from ....solver.body.result import Chain, Limb, Skeleton
from ....solver.mesh.vectors import unit
from ....solver.typedefs import Floats
from ...properties.rigs import ROOT_NUMBER
from ..poses import BoneRest, Rests, frame_at, unit_of

BODY = "body"  # a recipe's detail: the skeleton's names, parents, partners, chains and limbs
_SAME_PLACE = 1e-3  # of a bone's length


def anatomy_of(skeleton: Skeleton) -> dict[str, Any]:
    """Return what the bones' rests do not tell of a skeleton, as plain values for JSON."""
    return {
        "names": list(skeleton.names),
        "parents": skeleton.parents.tolist(),
        "partners": skeleton.partners.tolist(),
        "chains": [[each.name, list(map(int, each.bones))] for each in skeleton.chains],
        "limbs": [[each.name, list(map(int, each.bones))] for each in skeleton.limbs],
    }


def skeleton_of(anatomy: dict[str, Any], rests: Rests, into: Floats | None = None) -> Skeleton:
    """Return the skeleton whose bones and root rest so, in the space that `into` (4, 4) maps to."""
    into = np.eye(4) if into is None else into
    bones = [rests[number] for number in range(len(anatomy["names"]))]
    frames, root = into @ np.array([each.frame for each in bones]), into @ rests[ROOT_NUMBER].frame
    heads, lengths = frames[:, :3, 3], np.array([[each.length] for each in bones])
    return Skeleton(
        anatomy["names"],
        np.array(anatomy["parents"]),
        np.array(anatomy["partners"]),
        heads,
        heads + lengths * frames[:, :3, 1],
        unit(frames[:, :3, 0]),
        [Chain(*each) for each in anatomy["chains"]],
        [Limb(*each) for each in anatomy["limbs"]],
        frame_at(root[:3, :3] / unit_of(root), root[:3, 3]),
    )


def rests_of(skeleton: Skeleton, scale: float = 1.0) -> Rests:
    """Return how a skeleton's bones rest, without the root. `scale` is their locations' unit.

    Bone 0 has no parent, so that an export holds DEF- bones alone.
    """
    rests: Rests = {}
    for number, parent in enumerate(skeleton.parents.tolist()):
        head, along = skeleton.heads[number], skeleton.tails[number] - skeleton.heads[number]
        frame = frame_at(scale * bone_axes(along, skeleton.bend_axes[number]), head)
        length = float(np.linalg.norm(along)) / scale
        rests[number] = BoneRest("", "", None if parent < 0 else parent, frame, length)
    return rests


def bone_axes(along: Floats, across: Floats) -> Floats:
    """Return axes (..., 3, 3) whose Y points `along` (..., 3), with X nearest to `across`."""
    y = unit(along)
    z = unit(np.cross(across, y))
    return np.stack([np.cross(y, z), y, z], axis=-1)


def successors(skeleton: Skeleton) -> dict[int, int]:
    """Return the first child that starts at a bone's tail, for each bone that has one."""
    lengths = np.linalg.norm(skeleton.tails - skeleton.heads, axis=1)
    return {
        int(parent): child
        for child, parent in reversed(list(enumerate(skeleton.parents)))
        if parent >= 0
        and np.linalg.norm(skeleton.heads[child] - skeleton.tails[parent])
        <= _SAME_PLACE * lengths[parent]
    }


def moved_ends(then: Skeleton, now: Skeleton) -> Floats:
    """Tell for each bone (K, 2) whether its head and its tail have been moved."""
    lengths = np.linalg.norm(then.tails - then.heads, axis=1, keepdims=True)
    gaps = np.stack([now.heads - then.heads, now.tails - then.tails], axis=1)
    return np.linalg.norm(gaps, axis=2) > _SAME_PLACE * lengths


def rejoined(then: Skeleton, now: Skeleton) -> Skeleton:
    """Return the skeleton of now with the joints closed again that it had then. A joint goes
    wherever the user has taken either the tail or the head that met there."""
    heads, tails, moved = now.heads.copy(), now.tails.copy(), moved_ends(then, now)
    for parent, child in successors(then).items():
        if moved[parent, 1] and not moved[child, 0]:
            heads[child] = tails[parent]
        tails[parent] = heads[child]
    return replace(now, heads=heads, tails=tails)


def without_bones(skeleton: Skeleton, gone: set[int]) -> Skeleton:
    """Return the skeleton with only its other bones, in their order. A parent grows over the gap,
    and a limb that has fewer than three bones left has no IK."""
    left = [number for number in range(len(skeleton.names)) if number not in gone]
    numbers, following = {old: new for new, old in enumerate(left)}, successors(skeleton)
    parents, tails = list[int](), skeleton.tails.copy()
    for number in left:
        parent, heir = int(skeleton.parents[number]), following.get(number)
        while parent in gone:
            parent = int(skeleton.parents[parent])
        while heir in gone:
            heir = following.get(heir)
        parents.append(numbers.get(parent, 0 if parents else -1))
        tails[number] = tails[number] if heir is None else skeleton.heads[heir]

    def renumbered(bones: list[int]) -> list[int]:
        return [numbers[each] for each in bones if each in numbers]

    chains = [Chain(each.name, renumbered(each.bones)) for each in skeleton.chains]
    limbs = [Limb(each.name, renumbered(each.bones)) for each in skeleton.limbs]
    heads = skeleton.heads[left]
    return Skeleton(
        [skeleton.names[number] for number in left],
        np.array(parents),
        np.array([numbers.get(skeleton.partners[old], new) for old, new in numbers.items()]),
        heads,
        tails[left],
        bone_axes(tails[left] - heads, skeleton.bend_axes[left])[:, :, 0],
        [each for each in chains if len(each.bones) > 1],
        [each for each in limbs if len(each.bones) > 2],
        skeleton.frame,
    )
