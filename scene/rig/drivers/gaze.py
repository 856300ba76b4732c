"""Turning the character's own eye bones towards the gaze, on top of their keyframes."""

import numpy as np
from bpy.types import CopyRotationConstraint, Object, PoseBone

from ....solver.typedefs import Floats
from ...character.armature import why_closed
from ...character.meshes import Character
from ...character.part_names import EYE, bone_called
from ...character.rigged import linked_objects
from ...core.arrays import relative_matrices
from ...write.draft import Draft
from ...write.drivers import Read, drive_sum
from ..build import Build
from ..controls.animation import OWN_CONSTRAINT
from ..rig import Rig
from .key_expressions import terms_of

_CONSTRAINT = f"{OWN_CONSTRAINT}Gaze"


def eye_bones(character: Character) -> list[PoseBone]:
    """Return the bones that are named as a left or a right eye, if they can take a constraint."""
    found = (bone_called(character, EYE, side, deforms=True) for side in (1, -1))
    return [bone for bone in found if bone and not why_closed(bone.id_data)]


def turn_eyes(build: Build, offset: list[Read], axes: Floats, ahead: Floats) -> None:
    """Have the eye bones follow a control, whose location has these axes (3, 3). It rests `ahead`
    (3,) of the eyes. Both are in the rig's space."""
    for bone in eye_bones(Character(build.meshes)):
        to_armature = relative_matrices([bone.id_data, build.owner])[1]
        to_bone = (np.linalg.inv(np.array(bone.bone.matrix_local)) @ to_armature)[:3, :3]
        sight = to_bone @ ahead
        turns = np.cross(sight, (to_bone @ axes).T) / (sight @ sight)  # for each of the axes
        helper = build.add_helper(f"gaze {bone.name}")
        helper.rotation_mode = "QUATERNION"
        for index, row in enumerate(turns.T / 2, 1):
            drive_sum(helper, "rotation_quaternion", index, terms_of(row, offset))
        if not (copy := bone.constraints.get(_CONSTRAINT)):
            build.draft.callback(
                bone.constraints.remove, copy := bone.constraints.new("COPY_ROTATION")
            )
        build.draft.set(copy, name=_CONSTRAINT, target=helper, mix_mode="BEFORE")
        build.draft.set(copy, owner_space="LOCAL", target_space="LOCAL")


def release_eyes(rig: Rig, draft: Draft) -> None:
    """Take a rig's constraints off the eye bones, unless the same draft uses them again."""
    helpers = {None, *linked_objects(rig.entry.binding.helpers)}
    for armature in [] if rig.is_duplicate else rig.character.armatures:
        draft.afterwards(_remove_following, armature, helpers)


def _remove_following(armature: Object, helpers: set[Object | None]) -> None:
    for bone in armature.pose.bones if not armature.library else ():
        copy = bone.constraints.get(_CONSTRAINT)
        if isinstance(copy, CopyRotationConstraint) and copy.target in helpers:
            bone.constraints.remove(copy)
