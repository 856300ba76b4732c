# mypy: disable-error-code="valid-type"
"""The Rig panel's buttons: choosing a rig, posing it and removing it."""

from contextlib import suppress

import bpy
from bpy.props import BoolProperty, IntProperty, StringProperty
from bpy.types import Context, Event, Operator

from ..scene.character.rigged import active_object, check_editable
from ..scene.core.naming import counted
from ..scene.core.state import activate, select_alone
from ..scene.rig.controls.animation import has_animation
from ..scene.rig.find import active_rig, listed_rigs
from ..scene.rig.removal import passive_rigs, remove_rigs
from ..scene.rig.rig import Rig
from ..scene.write.draft import Draft
from ..solver.errors import InputError
from .job import Outcome, undoable_object_mode
from .operation import OnRig, Operation


class OPTHANDLES_OT_match_example(OnRig, Operation, Operator):
    """Pose the controls like this example"""

    bl_idname = "opthandles.match_example"
    bl_label = "Match Example"
    takes_passive_rigs = True

    name: StringProperty(
        name="Example",
        description="The example's name. If empty, the one highlighted in the list",
        options={"SKIP_SAVE"},
    )

    def act(self, context: Context) -> None:
        rig, name = self.sound_rig(context, to_pose=True), self.properties.name
        index = rig.example_index(name)
        example = rig.stored.examples[index]
        rig.set_pose(rig.example_pose(example), example.name)
        rig.stored.active_example = index


class OPTHANDLES_OT_reset_pose(OnRig, Operation, Operator):
    """Put every control back at its rest position"""

    bl_idname = "opthandles.reset_pose"
    bl_label = "Reset Pose"
    takes_passive_rigs = True

    def act(self, context: Context) -> None:
        self.require(context).reset_pose()


class OPTHANDLES_OT_use_weights(OnRig, Operation, Operator):
    """Switch the rig's modifiers on again, which baking to shape keys has switched off"""

    bl_idname = "opthandles.use_weights"
    bl_label = "Switch Weights On"

    def act(self, context: Context) -> None:
        self.require(context).switch_weights(True)


class OPTHANDLES_OT_pose_controls(OnRig, Operation, Operator):
    """Go to Pose Mode on the armature that holds the rig's bones"""

    bl_idname = "opthandles.pose_controls"
    bl_label = "Pose Controls"

    def act(self, context: Context) -> None:
        rig = self.require(context)
        armature = next((c.id_data for c in rig.controls if c), None)
        if not (armature and armature.pose and armature.visible_get()):
            raise InputError("The rig has no bones in sight: show its armature")
        _leave_pose_mode()
        select_alone(context, armature)
        for other in [each.armature for each in listed_rigs(context)]:  # A body's and its face's.
            if other and other.visible_get():
                other.select_set(True)
        for bone in rig.control_bones[: rig.can("reach")]:  # Edit Skeleton shows these alone.
            for group in bone.bone.collections:
                group.is_solo = False
        bpy.ops.object.mode_set(mode="POSE")


class OPTHANDLES_OT_choose_rig(Operation, Operator):
    """Have the panel and its buttons act on this one of the character's rigs"""

    bl_idname = "opthandles.choose_rig"
    bl_label = "Choose Rig"

    index: IntProperty(name="Rig", description="Its place in the panel's list", min=0)

    @classmethod
    def require(cls, context: Context) -> list[Rig]:
        if not (rigs := listed_rigs(context)):
            raise InputError("Select a rigged mesh or one of its handles")
        return rigs

    def act(self, context: Context) -> None:
        rigs = self.require(context)
        if self.index >= len(rigs):
            raise InputError(
                f"The character has {counted(len(rigs), 'rig')}, numbered from 0: "
                "pass a lower index"
            )
        rig = rigs[self.index]
        for mesh in rig.meshes:
            mesh.opthandles.active_rig = rig.tag
        if active_rig(context, passive_too=True) != rig:  # Another rig's control is active.
            _leave_pose_mode()
            select_alone(context, rig.owner)


class OPTHANDLES_OT_remove_rig(OnRig, Operation, Operator):
    """Remove this rig's controls and everything else that it added"""

    bl_idname = "opthandles.remove_rig"
    bl_label = "Remove Rig"
    takes_passive_rigs = True

    alone: BoolProperty(
        name="This Rig Alone",
        description="Leave the bones that Keys to Bones has added",
        options={"SKIP_SAVE", "HIDDEN"},
    )

    def invoke(self, context: Context, event: Event) -> set[str]:
        """Remove only the chosen rig on a click, and ask first if its handles are animated."""
        self.alone = self.alone or not self.is_given("alone")
        if bpy.app.background or not has_animation(self.require(context)):
            return self.execute(context)
        message = "The handles are animated, and their animation goes with them"
        ask = context.window_manager.invoke_confirm
        return set(ask(self, event, message=message, confirm_text="Remove", icon="WARNING"))

    def act(self, context: Context) -> Outcome:
        rig = self.require(context)
        for mesh in rig.meshes:
            check_editable(mesh)
        with undoable_object_mode(context), Draft() as draft:
            draft.keep_selection(context)
            if active_object(context) not in rig.meshes:
                activate(context, rig.owner)
            others = [] if self.alone or rig.is_duplicate else passive_rigs(rig.meshes, draft)
            return Outcome(notes=remove_rigs(context, list(dict.fromkeys([rig, *others]))))


def _leave_pose_mode() -> None:
    with suppress(RuntimeError):  # There may be no active object.
        bpy.ops.object.mode_set(mode="OBJECT")
