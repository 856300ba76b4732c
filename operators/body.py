# mypy: disable-error-code="valid-type"
"""A body rig's own buttons: Switch Limb, and Edit Skeleton."""

import bpy
from bpy.props import EnumProperty, StringProperty
from bpy.types import Context, Operator, PoseBone

from ..scene.core.animation import curves_of
from ..scene.core.naming import listed
from ..scene.core.state import select_alone
from ..scene.rig.body.joints import successors
from ..scene.rig.body.layout import IK_FK, Reach
from ..scene.rig.body.view import Body
from ..scene.rig.poses import can_shift, can_turn
from ..scene.write.drivers import property_path
from ..solver.errors import InputError
from .job import Outcome
from .operation import OnRig, Operation

_MODES = (
    ("OTHER", "The Other", "To FK if the limb is in IK, and the other way round"),
    ("IK", "IK", "The limb reaches for its foot or hand control"),
    ("FK", "FK", "Each bone of the limb is turned by a control of its own"),
)
_ROTATIONS = {"QUATERNION": "rotation_quaternion", "AXIS_ANGLE": "rotation_axis_angle"}


class OPTHANDLES_OT_switch_limb(OnRig, Operation, Operator):
    """Hand a leg or an arm from IK to FK or back, and keep its pose"""

    bl_idname = "opthandles.switch_limb"
    bl_label = "Switch Limb"
    ability = "reach"

    limb: StringProperty(
        name="Limb",
        description="Its control, such as foot_ik.L. If empty, the selected bones' limbs, or all",
        options={"SKIP_SAVE"},
    )
    to: EnumProperty(name="To", description="What poses it", items=_MODES, options={"SKIP_SAVE"})

    def act(self, context: Context) -> Outcome:
        body = Body(self.require(context))
        body.rig.check_own(to_pose=True)
        if not (body.bones.keys() >= body.layout.bones.keys() | body.layout.moves_as.keys()):
            raise InputError("A bone of the rig was deleted: press Repair Rig")
        context.view_layer.update()
        told = []
        for reach in _chosen(context, body, self.limb):
            control, was_fk = body.bones[reach.control], body.is_in_fk(reach)
            to_fk = not was_fk if self.to == "OTHER" else self.to == "FK"
            # An animated switch would be set back by the next frame change.
            is_keyed = curves_of(control.id_data, property_path(control, IK_FK))
            keys = is_keyed or context.scene.tool_settings.use_keyframe_insert_auto
            if keys:
                _key_switch(control, context.scene.frame_current - 1)
            posed = body.switch(reach, to_fk)
            if keys:
                _key_switch(control, context.scene.frame_current)
                _key_pose(posed)
            told.append(f"{control.name} to {'FK' if to_fk else 'IK'}")
        return Outcome(f"Switched {listed(told, most=8)}")


class OPTHANDLES_OT_edit_skeleton(OnRig, Operation, Operator):
    """Show the deforming bones alone in Edit Mode, to move joints or to delete bones"""

    bl_idname = "opthandles.edit_skeleton"
    bl_label = "Edit Skeleton"
    ability = "reach"

    def act(self, context: Context) -> None:
        rig = self.own_rig(context)
        armature, body = rig.armature, Body(rig)
        if not (armature and armature.visible_get() and rig.control_bones):
            raise InputError("The rig has no bones in sight: show its armature")
        names = {number: bone.name for number, bone in rig.bones.items()}
        if context.mode != "OBJECT":
            bpy.ops.object.mode_set(mode="OBJECT")
        for group in rig.control_bones[0].bone.collections:
            group.is_solo = True
        select_alone(context, armature)
        bpy.ops.object.mode_set(mode="EDIT")
        bones, skeleton = armature.data.edit_bones, body.layout.skeleton
        armature.data.use_mirror_x = any(skeleton.partners != range(len(skeleton.names)))
        for bone in bones:
            bone.select = bone.select_head = bone.select_tail = False
        for parent, child in successors(skeleton).items():  # So that a joint is one thing to drag.
            if {parent, child} <= names.keys():
                bones[names[child]].use_connect = (
                    bones[names[parent]].tail == bones[names[child]].head
                )


def _chosen(context: Context, body: Body, name: str) -> list[Reach]:
    """Return the limb of this name, or else those of the selected bones, or else all."""
    reaches, bones = body.layout.reaches, body.bones
    if name:
        reaches = [r for r in reaches if name in (r.limb.name, r.control, bones[r.control].name)]
    if not reaches:
        which = f" named '{name}'" * bool(name)
        raise InputError(
            f"The rig of '{body.rig.owner.name}' has no limb{which}: a limb is named by its foot "
            "or hand control"
        )
    selected = set(getattr(context, "selected_pose_bones", None) or ())
    return [r for r in reaches if selected & {bones[role] for role in (*r.ik, *r.fk)}] or reaches


def _key_switch(control: PoseBone, frame: int) -> None:
    """Key a limb's switch as it stands, to hold until the next keyframe."""
    control.keyframe_insert(f'["{IK_FK}"]', frame=frame, group=control.name)
    for curve in curves_of(control.id_data, property_path(control, IK_FK)):
        for point in [each for each in curve.keyframe_points if each.co.x == frame]:
            point.interpolation = "CONSTANT"


def _key_pose(controls: list[PoseBone]) -> None:
    for bone in controls:
        rotation = _ROTATIONS.get(bone.rotation_mode, "rotation_euler")
        for channel in ["location"] * can_shift(bone) + [rotation] * can_turn(bone):
            bone.keyframe_insert(channel, group=bone.name)
