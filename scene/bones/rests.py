"""How fitted bones rested when their poses were found. Users may move them afterwards."""

import json
from dataclasses import dataclass

import numpy as np
from bpy.types import PoseBone

from ...solver.typedefs import Floats


@dataclass(frozen=True)
class BoneRest:
    name: str
    parent: str  # its name, which may be that of a bone of the user's
    parent_number: int | None  # if that is a fitted bone too
    frame: Floats  # (4, 4) in the rig's space
    length: float  # in the armature's units

    @property
    def ends(self) -> Floats:
        """(2, 3) in the rig's space."""
        return np.array([self.frame[:3, 3], self.frame[:3, 3] + self.length * self.frame[:3, 1]])


def bone_rests(bones: dict[int, PoseBone], to_rig: Floats) -> dict[int, BoneRest]:
    """By number, parents first. `to_rig` (4, 4) maps from the armature's space."""
    numbers = {bone: number for number, bone in bones.items()}
    return {
        numbers[bone]: BoneRest(
            bone.name,
            getattr(bone.parent, "name", ""),
            numbers.get(bone.parent),
            to_rig @ np.array(bone.bone.matrix_local),
            bone.bone.length,
        )
        for bone in sorted(numbers, key=lambda bone: len(bone.parent_recursive))
    }


def as_text(rests: dict[int, BoneRest]) -> str:
    return json.dumps(
        [[n, vars(rest) | {"frame": rest.frame.tolist()}] for n, rest in rests.items()]
    )


def from_text(text: str, applied: Floats | None) -> dict[int, BoneRest]:
    """In the space that the transform `applied` (4, 4) has given the rig since."""
    applied = np.eye(4) if applied is None else applied
    return {
        number: BoneRest(**rest | {"frame": applied @ np.array(rest["frame"])})
        for number, rest in json.loads(text or "[]")
    }
