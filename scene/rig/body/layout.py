"""Which bones a body rig has beside its DEF- bones, and how they are tied together.

This is plain data, in the space of the root bone: X is the creature's left, Y its back and Z up.
Each bone goes by its role, which is the name that it has unless the user renames it.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from ....solver.body.result import Chain, Limb, Skeleton
from ....solver.mesh.vectors import unit
from ....solver.typedefs import Floats
from ...character.key_names import split_side
from ..poses import frame_at
from .joints import bone_axes, successors

ROOT, TORSO = "root", "torso"
IK_FK = "IK_FK"  # a property of each limb's IK control: 0 for IK and 1 for FK, as in Rigify
Kind: TypeAlias = Literal[
    "torso", "hips", "head", "fk", "curl", "ik", "heel", "pole", "twist", "knee", "tweak", "mch"
]  # fmt: skip
_LEAST_BEND = 0.02  # of a limb's length. Blender's IK cannot tell which way a straight limb bends.
# How far from the knee its pole is, in the limb's lengths: beside another leg, and with room.
_POLE_DISTANCE = (0.35, 0.7)
_POLE_ROOM = 0.4  # of the way to the knee that it faces, so that two poles do not pass each other
_FACED = np.cos(np.radians(35))
# Of a curl control's turn, over all of its chain. With 2, the chain's tip follows the pointer.
_CURL = 2.0


@dataclass(frozen=True)
class Planned:
    """A bone that is no DEF- bone: a control, or a hidden part of the mechanism."""

    role: str
    kind: Kind
    parent: str  # a role, or nothing
    frame: Floats  # (4, 4) at rest
    length: float
    group: str = ""  # its bone collection
    bone: int = 0  # the DEF- bone that it is drawn on. A tweak handle has its own number here.


@dataclass(frozen=True)
class Tie:
    """A constraint of one bone. Its settings name other bones by their roles."""

    owner: str
    kind: str
    settings: dict[str, Any]
    switch: str = ""  # the IK control whose IK_FK property fades it out


@dataclass(frozen=True)
class Reach:
    """A limb's IK: the roles of its bones, and its shape at rest."""

    limb: Limb
    control: str
    pole: str
    swing: str  # carries the pole, and points from the hip to the ankle
    solved: tuple[str, str]  # the two hidden bones that Blender's IK bends
    twists: tuple[str, str]  # ride on those, for what a hinge cannot do
    heels: list[str]
    fk: list[str]
    joints: Floats  # (3, 3) the solved bones' hip, knee and ankle
    bend: Floats  # (3,) the direction from the line between hip and ankle to the knee

    @property
    def ik(self) -> list[str]:
        """Return the controls that pose the limb while it is in IK."""
        return [self.control, *self.heels, self.pole, *self.twists]


@dataclass
class Layout:
    """All controls and mechanics of a skeleton of K bones, with T tweak handles."""

    skeleton: Skeleton
    tweaks: dict[str, Floats]  # each handle's place (3,), by its role
    bones: dict[str, Planned] = field(default_factory=dict)  # parents first
    ties: list[Tie] = field(default_factory=list)
    reaches: list[Reach] = field(default_factory=list)
    moves_as: dict[str, int] = field(default_factory=dict)  # the DEF- bone that each role moves as

    def __post_init__(self) -> None:
        skeleton = self.skeleton
        self.moves_as |= {self.deforming(bone): bone for bone in range(len(skeleton.names))}
        spine = next((each.bones for each in skeleton.chains if each.name == "spine"), [0])
        middle = (skeleton.heads[0] + skeleton.tails[spine[-1]]) / 2
        self._add(TORSO, "torso", ROOT, frame_at(np.eye(3), middle), 0, "Torso")
        for bone in range(len(skeleton.names)):
            self._add_fk(bone)
        for chain in skeleton.chains:
            self._add_curl(chain)
        for limb in skeleton.limbs:
            self._add_ik(limb)
        for number, (role, place) in enumerate(self.tweaks.items()):
            frame, length = frame_at(np.eye(3), place), float(self.lengths.mean()) / 4
            self.bones[hidden(role)] = Planned(hidden(role), "mch", "", frame, length, bone=number)
            self.bones[role] = Planned(role, "tweak", hidden(role), frame, length, "Tweak", number)

    @cached_property
    def lengths(self) -> Floats:
        """Return the DEF- bones' lengths, (K,)."""
        return np.linalg.norm(self.skeleton.tails - self.skeleton.heads, axis=1)

    @cached_property
    def frames(self) -> Floats:
        """Return the DEF- bones' frames at rest, (K, 4, 4)."""
        heads = self.skeleton.heads
        axes = bone_axes(self.skeleton.tails - heads, self.skeleton.bend_axes)
        return np.array(list(map(frame_at, axes, heads)))

    @property
    def controls(self) -> list[Planned]:
        """Return the bones that an animator poses, but for the root."""
        return [each for each in self.bones.values() if each.kind != "mch"]

    def deforming(self, bone: int) -> str:
        """Return the role of a DEF- bone."""
        return f"DEF-{self.skeleton.names[bone]}"

    def fk(self, bone: int) -> str:
        """Return the role of the control that turns a DEF- bone about its joint."""
        name = self.skeleton.names[bone]
        return name if name == "head" else "hips" if bone == 0 else with_word(name, "fk")

    def _add(
        self, role: str, kind: Kind, parent: str, frame: Floats, bone: int, group: str = ""
    ) -> str:
        """Add a bone that moves as the DEF- bone of that number does."""
        self.bones[role] = Planned(role, kind, parent, frame, self.lengths[bone], group, bone)
        self.moves_as[role] = bone
        return role

    def _follow(self, bone: int, role: str, switch: str = "") -> None:
        """Have a DEF- bone move as another does, through a hidden child if they rest otherwise."""
        if not np.allclose(self.bones[role].frame, self.frames[bone], atol=1e-6):
            role = self._add(hidden(role), "mch", role, self.frames[bone], bone)
        self.ties.append(Tie(self.deforming(bone), "COPY_TRANSFORMS", {"subtarget": role}, switch))

    def _add_fk(self, bone: int) -> None:
        skeleton, frame = self.skeleton, self.frames[bone].copy()
        name, above = skeleton.names[bone], int(skeleton.parents[bone])
        # Paste Flipped takes the X axis of a centre bone for its left, whichever way it bends.
        if not split_side(name)[1] and np.abs(frame[0, :2]).max() < 0.5:
            frame[:3, :3] = bone_axes(frame[:3, 1], np.eye(3)[0])
        limb = next((each for each in skeleton.limbs if bone in each.bones), None)
        parent = self.fk(above) if limb and above in limb.bones else self.deforming(above)
        if bone == 0:  # The hips swing from the waist, and leave the spine where it is.
            frame[:3, 3], parent = skeleton.tails[0], TORSO
        elif successors(skeleton).get(0) == bone:
            parent = TORSO
        kind: Kind = "hips" if bone == 0 else "head" if name == "head" else "fk"
        group = f"{_title(limb)} (FK)" if limb else "Torso (FK)" if kind == "fk" else "Torso"
        self._follow(bone, self._add(self.fk(bone), kind, parent, frame, bone, group))

    def _add_curl(self, chain: Chain) -> None:
        first, role = self.bones[self.fk(chain.bones[0])], with_word(chain.name, "curl")
        self.bones[role] = Planned(
            role, "curl", first.parent, first.frame, first.length, "Torso", chain.bones[-1]
        )
        settings = {"subtarget": role, "influence": min(1.0, _CURL / len(chain.bones))}
        settings |= {"mix_mode": "BEFORE", "owner_space": "LOCAL", "target_space": "LOCAL"}
        self.ties += [Tie(self.fk(bone), "COPY_ROTATION", settings) for bone in chain.bones]

    def _room_before(self, limb: Limb, bend: Floats) -> float:
        """Return the distance from a limb's knee to the next in the way (3,) that it points."""
        knees = self.skeleton.heads[[each.bones[1] for each in self.skeleton.limbs]]
        ways = knees - self.skeleton.heads[limb.bones[1]]  # Its own is exactly zero.
        gaps = np.linalg.norm(ways, axis=1)
        return float(gaps[ways @ bend > _FACED * gaps].min(initial=np.inf))

    def _add_ik(self, limb: Limb) -> None:
        skeleton, (upper, lower, *heels, end) = self.skeleton, limb.bones
        names, group = skeleton.names, f"{_title(limb)} (IK)"
        joints, bend = _bent(skeleton.heads[limb.bones[:3]], skeleton.bend_axes[lower])
        hip, knee, ankle = joints
        carrier, across = self.deforming(skeleton.parents[upper]), np.cross(bend, ankle - hip)

        def add(role: str, kind: Kind, parent: str, head: Floats, tail: Floats) -> str:
            frame, length = frame_at(bone_axes(tail - head, across), head), _distance(head, tail)
            self.bones[role] = Planned(role, kind, parent, frame, length, group, lower)
            return role

        level = frame_at(np.eye(3), skeleton.heads[end])
        target = control = self._add(with_word(limb.name, "ik"), "ik", ROOT, level, end, group)
        feet = {end: control}
        for bone in reversed(heels):  # Each swings about its lower end, so the toes stay planted.
            frame = frame_at(self.frames[bone][:3, :3], skeleton.tails[bone])
            role = with_word(names[bone], "ik")
            target = feet[bone] = self._add(role, "heel", target, frame, bone, group)
        if heels:
            role = hidden(with_word(limb.name, "ankle"))
            target = self._add(role, "mch", target, self.frames[heels[0]], heels[0])

        swing = add(hidden(with_word(names[upper], "swing")), "mch", carrier, hip, ankle)
        room = _POLE_ROOM * self._room_before(limb, bend)
        place = knee + np.clip(room, *np.multiply(_POLE_DISTANCE, _distance(hip, ankle))) * bend
        pole, frame = with_word(names[upper], "ik_target"), frame_at(np.eye(3), place)
        self.bones[pole] = Planned(
            pole, "pole", swing, frame, self.lengths[upper] / 4, group, upper
        )
        first = add(hidden(with_word(names[upper], "solved")), "mch", carrier, hip, knee)
        second = add(hidden(with_word(names[lower], "solved")), "mch", first, knee, ankle)
        solver = {"subtarget": target, "pole_subtarget": pole, "pole_angle": -np.pi / 2}
        self.ties.append(Tie(swing, "DAMPED_TRACK", {"subtarget": target}))
        self.ties.append(Tie(second, "IK", solver | {"chain_count": 2, "use_stretch": False}))

        roles = [with_word(names[bone], "twist") for bone in (upper, lower)]
        self._add(roles[0], "twist", first, self.frames[upper], upper, "Tweak")
        self._add(roles[1], "knee", second, self.frames[lower], lower, "Tweak")
        self.ties.append(Tie(roles[0], "DAMPED_TRACK", {"subtarget": roles[1]}))
        self.ties.append(Tie(roles[1], "DAMPED_TRACK", {"subtarget": second, "head_tail": 1.0}))
        self._follow(upper, roles[0], control)
        self._follow(lower, roles[1], control)
        above = second
        for bone in [*heels, end]:  # They stay on the leg where it cannot reach its control.
            role = self._add(hidden(feet[bone]), "mch", feet[bone], self.frames[bone], bone)
            self.ties.append(Tie(role, "COPY_LOCATION", {"subtarget": above, "head_tail": 1.0}))
            self._follow(bone, above := role, control)
        raised, fk = [feet[bone] for bone in heels], list(map(self.fk, limb.bones))
        solved, twists = (first, second), (roles[0], roles[1])
        self.reaches.append(
            Reach(limb, control, pole, swing, solved, twists, raised, fk, joints, bend)
        )


def with_word(name: str, word: str) -> str:
    """Return a name with a word before its number and its side, as in "tail_fk.001"."""
    stem, dot, ending = name.partition(".")
    return f"{stem}_{word}{dot}{ending}"


def hidden(role: str) -> str:
    """Return the role of the hidden bone that serves this one."""
    return f"MCH-{role}"


def _title(limb: Limb) -> str:
    """Return a limb's name as Rigify's bone collections have it, such as "Front Leg.L"."""
    stem, dot, ending = limb.name.partition(".")
    return (
        stem.replace("foot", "leg").replace("hand", "arm").replace("_", " ").title() + dot + ending
    )


def _distance(start: Floats, end: Floats) -> float:
    return float(np.linalg.norm(end - start))


def _bent(joints: Floats, bend_axis: Floats) -> tuple[Floats, Floats]:
    """Return hip, knee and ankle (3, 3) with the knee off the line between the other two, and the
    direction (3,) from that line to it. A straight limb bends about its `bend_axis` (3,)."""
    hip, knee, ankle = joints
    line, least = unit(ankle - hip), _LEAST_BEND * _distance(hip, ankle)
    on_line = hip + (knee - hip) @ line * line
    height = _distance(on_line, knee)
    bend = unit(knee - on_line if height > least / 4 else np.cross(line, bend_axis))
    return np.array([hip, on_line + max(height, least) * bend, ankle]), bend
