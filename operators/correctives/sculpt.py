# mypy: disable-error-code="valid-type"
"""Sculpt This Pose and Cancel, and the actions on a corrective in the list."""

from typing import TYPE_CHECKING, Any

import bpy
from bpy.props import BoolProperty, StringProperty
from bpy.types import Context, Event, Object, Operator

from ...scene.character.meshes import required_mesh, shape_keys, whole_character
from ...scene.character.rigged import active_object, check_editable
from ...scene.character.roles import leaders_of
from ...scene.core.state import object_mode, set_mode
from ...scene.correctives.causes import value_of
from ...scene.correctives.poses import mirror_pose, take_pose
from ...scene.correctives.sculpted import Corrective, correctives_of, write_correctives
from ...scene.correctives.sculpts import end_sculpt, original_of, sculpt_of, start_sculpt
from ...scene.transfer.modifiers import live_mirror
from ...scene.write.draft import Draft
from ...scene.write.shape_keys import remove_key
from ...solver.correctives.firing import firing
from ...solver.errors import ConsentError, InputError
from ..job import Outcome, undoable_object_mode
from ..operation import Operation
from ..transfer.questions import offer

_IN_THE_POSE = 0.95


def sculpted_mesh(context: Context) -> Object:
    """Return the mesh that is being sculpted, or else the one that the selection stands for."""
    return original_of(active_object(context)) or required_mesh(context)


def begin(context: Context, mesh: Object) -> None:
    """Put the user in Sculpt Mode on a copy of the posed mesh."""
    active = active_object(context) or mesh
    mode = active.mode
    set_mode(context, "OBJECT")
    try:
        start_sculpt(context, mesh, active, mode)
    except InputError:
        set_mode(context, mode)
        raise
    if not bpy.app.background:
        set_mode(context, "SCULPT")


def finish(context: Context, sculpt: Object) -> None:
    """Delete the copy, and take the user back to where they were."""
    set_mode(context, "OBJECT")
    mode: Any = end_sculpt(context, sculpt)
    set_mode(context, mode)


def _unsculpted_mesh(context: Context) -> Object:
    if sculpt_of(context, mesh := sculpted_mesh(context)):
        raise InputError(f"Press Keep or Cancel first: '{mesh.name}' is being sculpted")
    return mesh


class OPTHANDLES_OT_sculpt_pose(Operation, Operator):
    """Sculpt or edit a copy of the mesh as it is posed now. Keep then makes a corrective of it"""

    bl_idname = "opthandles.sculpt_pose"
    bl_label = "Sculpt This Pose"
    bl_options = {"UNDO"}

    both_sides: BoolProperty(
        description="Go on under a live Mirror modifier", options={"SKIP_SAVE", "HIDDEN"}
    )

    @classmethod
    def require(cls, context: Context) -> Object:
        return _unsculpted_mesh(context)

    def invoke(self, context: Context, _event: Event) -> set[str]:
        if not live_mirror(mesh := self.require(context)) or self.both_sides:
            return self.execute(context)
        question = f"'{mesh.name}' has a live Mirror modifier, so both sides will show the sculpt"
        answers = [
            ("Sculpt Both Sides Alike", type(self).bl_idname, {"both_sides": True}),
            ("Apply It and Keep the Keys", "opthandles.apply_modifier", {"mesh": mesh.name}),
        ]
        return offer(context, ConsentError(question, answers[0][0], "both_sides"), answers)

    def act(self, context: Context) -> Outcome:
        begin(context, mesh := self.require(context))
        return Outcome(f"Sculpt or edit this copy of '{mesh.name}', and then press Keep")


class OPTHANDLES_OT_cancel_sculpt(Operation, Operator):
    """Throw the sculpt away, and show the mesh again"""

    bl_idname = "opthandles.cancel_sculpt"
    bl_label = "Cancel"
    bl_options = {"UNDO"}

    @classmethod
    def require(cls, context: Context) -> Object:
        if sculpt := sculpt_of(context, sculpted_mesh(context)):
            return sculpt
        raise InputError("Press Sculpt This Pose first")

    def act(self, context: Context) -> None:
        finish(context, self.require(context))


class _OnCorrective(Operation):
    __annotations__ = {
        "name": StringProperty(
            name="Corrective",
            description="Its shape key. If empty, the active one",
            options={"SKIP_SAVE", "HIDDEN"},
        )
    }
    if TYPE_CHECKING:
        name: str

    @classmethod
    def require(cls, context: Context) -> Object:
        if not correctives_of(mesh := _unsculpted_mesh(context)):
            raise InputError(f"No corrective was sculpted on '{mesh.name}': press Sculpt This Pose")
        return mesh

    def chosen(self, mesh: Object) -> Corrective:
        name = self.name or getattr(mesh.active_shape_key, "name", "")
        if found := [each for each in correctives_of(mesh) if each.key.name == name]:
            return found[0]
        raise InputError(
            f"'{name}' is no sculpted corrective of '{mesh.name}': pick one in the list"
        )


class OPTHANDLES_OT_pose_corrective(_OnCorrective, Operator):
    """Put the character in the pose that this corrective was sculpted in"""

    bl_idname = "opthandles.pose_corrective"
    bl_label = "Go to Its Pose"
    bl_options = {"UNDO"}

    sculpt: BoolProperty(
        name="Sculpt Again", description="Sculpt it again there", options={"SKIP_SAVE"}
    )

    @classmethod
    def description(cls, _context: Context, properties: Any) -> str:
        return "Go to this corrective's pose, and sculpt it again" if properties.sculpt else ""

    def act(self, context: Context) -> None:
        mesh = self.require(context)
        corrective, character = self.chosen(mesh), whole_character(mesh)
        with Draft() as draft, object_mode(context):
            take_pose(context, character, corrective.pose, draft)
            if corrective.is_mirrored:
                mirror_pose(context, character, draft)
            now = {cause: value_of(cause) for cause in corrective.causes}
            if firing(corrective.causes, now) < _IN_THE_POSE:
                name = corrective.key.name
                raise InputError(
                    f"The controls have changed since '{name}' was sculpted: pose it by hand"
                )
        if self.sculpt:
            begin(context, mesh)


class OPTHANDLES_OT_remove_corrective(_OnCorrective, Operator):
    """Delete this corrective, and the keys of clothes that follow it"""

    bl_idname = "opthandles.remove_corrective"
    bl_label = "Remove Corrective"

    def act(self, context: Context) -> None:
        mesh = self.require(context)
        gone = self.chosen(mesh).key
        check_editable(mesh)
        keys = (key for each in whole_character(mesh).meshes for key in shape_keys(each))
        followers = [key for key in keys if key.name == gone.name and leaders_of(key) == [gone]]
        with undoable_object_mode(context), Draft() as draft:
            others = [each for each in correctives_of(mesh) if each.key != gone]
            for key in dict.fromkeys([*followers, gone]):
                draft.afterwards(remove_key, key)
            write_correctives(mesh.data.shape_keys, others, draft)
