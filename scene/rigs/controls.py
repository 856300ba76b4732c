"""What the user poses, whatever the rig's kind: empties, or the pose bones of one armature."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from bpy.types import Context, Object, PoseBone
from mathutils import Matrix

from ...solver.typedefs import Floats
from ..animation import animated_paths, is_animated
from ..lookup import exists
from ..stored import BONE_NUMBER, ROOT_NUMBER

Control: TypeAlias = Object | PoseBone


@dataclass(frozen=True)
class Pose:
    """The controls' own channels, for one pose or for several (leading axes)."""

    locations: Floats  # (..., K, 3)
    turns: Floats  # (..., K, 4) quaternions, w first

    @classmethod
    def unturned(cls, locations: Floats) -> "Pose":
        return cls(locations, np.broadcast_to([1.0, 0.0, 0.0, 0.0], (*locations.shape[:-1], 4)))

    @classmethod
    def from_matrices(cls, matrices: Floats) -> "Pose":
        """From rigid maps (..., K, 4, 4)."""
        turns = [Matrix(each).to_quaternion() for each in matrices.reshape(-1, 4, 4).tolist()]
        return cls(matrices[..., :3, 3], np.array(turns).reshape(*matrices.shape[:-2], 4))

    def __getitem__(self, which: Any) -> "Pose":
        return Pose(self.locations[which], self.turns[which])


def numbered_bones(armature: Object) -> dict[int, PoseBone]:
    """The armature's generated bones by number. Of a duplicated bone, the first counts."""
    bones = (bone for bone in reversed(armature.pose.bones) if BONE_NUMBER in bone.bone)
    return {bone.bone[BONE_NUMBER]: bone for bone in bones}


def controls_of(owner: Object) -> list[Control | None]:
    """The control of each of the rig's records; None where the user has deleted it."""
    records = owner.opthandles.rig.handles
    objects = [record.object if exists(record.object) else None for record in records]
    if owner.opthandles.rig.kind != "ARMATURE" or not objects or objects[0] is None:
        return objects
    bones = numbered_bones(objects[0])
    return [bones.get(number) for number in range(len(records))]


def root_of(owner: Object) -> PoseBone | None:
    """The bone that carries all others."""
    armature = owner.opthandles.binding.anchor
    is_armature = exists(armature) and armature.type == "ARMATURE"
    return numbered_bones(armature).get(ROOT_NUMBER) if is_armature else None


def can_turn(control: Control) -> bool:
    """Bones and regions turn; a point handle only moves."""
    return isinstance(control, PoseBone) or control.rotation_mode == "QUATERNION"


def chosen_handles(context: Context, owner: Object) -> list[int]:
    """The records of the selected controls; with none selected, the one highlighted in the list."""
    rig, controls = owner.opthandles.rig, controls_of(owner)
    bones = getattr(context, "selected_pose_bones", None) or ()
    selected = [
        index
        for index, control in enumerate(controls)
        if control and (control in bones if isinstance(control, PoseBone) else control.select_get())
    ]
    return selected or [min(max(rig.active_handle, 0), len(controls) - 1)]


def is_driven(control: Control) -> bool:
    """Whether keyframes, drivers or constraints act on the control."""
    if isinstance(control, PoseBone):
        start = f"{control.path_from_id()}."
        animated = any(path.startswith(start) for path in animated_paths(control.id_data))
        return animated or bool(control.constraints)
    return is_animated(control) or bool(control.constraints)
