# mypy: disable-error-code="valid-type"
"""Pin, add, move and delete handles, and recompute the weights."""

from dataclasses import replace

import numpy as np
from bpy.props import BoolProperty, IntProperty
from bpy.types import Context, Event, Object, Operator, PoseBone

from ..scene.direction import HandleEdit, losing_animation
from ..scene.lookup import active_object, owner_of
from ..scene.plan import plan_of_rig
from ..scene.rigs.controls import chosen_handles, controls_of
from ..scene.selected_vertex import selected_vertex_place
from ..scene.state import object_mode
from ..solver.errors import InputError, OptHandlesError
from .lifetime import Steps
from .options import options_of_rig
from .rig_action import LongRigOperator, RigOperator
from .solve_steps import solve_steps


class OnHandles:
    """A mix-in for operators on some of a rig's handles."""

    handle: IntProperty(
        name="Handle",
        description="The handle's place in the list. At -1, the selected or highlighted handles",
        default=-1,
        min=-1,
        options={"SKIP_SAVE", "HIDDEN"},
    )

    def records(self, context: Context, owner: Object) -> list[int]:
        if not 0 < len(owner.opthandles.rig.handles) > self.handle:
            raise InputError(f"The rig of '{owner.name}' has no such handle")
        return [self.handle] if self.handle >= 0 else chosen_handles(context, owner)

    def point_records(self, context: Context, owner: Object) -> list[int]:
        records = self.records(context, owner)
        if any(owner.opthandles.rig.handles[index].region for index in records):
            raise InputError("A region is set by its vertex group: change it under Direction")
        return records


class OPTHANDLES_OT_pin_handles(OnHandles, RigOperator, Operator):
    """Keep the selected handles, with their names and animation, when optimizing again"""

    bl_idname = "opthandles.pin_handles"
    bl_label = "Pin Handles"

    pinned: BoolProperty(name="Pinned", description="Pin, or else unpin", default=True)

    def act(self, context: Context, owner: Object) -> None:
        records = owner.opthandles.rig.handles
        for index in self.records(context, owner):
            records[index].pinned = records[records[index].partner].pinned = self.pinned


class HandleEditor(LongRigOperator):
    """A mix-in for operators that change some handles, keep the rest, and solve for weights."""

    def edit(self, context: Context, owner: Object) -> HandleEdit:
        raise NotImplementedError

    def rig_steps(self, context: Context, owner: Object) -> Steps:
        with object_mode(context):
            edit = self.edit(context, owner)
        discard = getattr(self, "discard_animation", False)
        options = replace(options_of_rig(context, owner), edit=edit, discard_animation=discard)
        return (yield from solve_steps(context, options, plan_of_rig(owner)))


class OPTHANDLES_OT_recompute_weights(HandleEditor, Operator):
    """Solve for the weights again, and leave every handle where it is"""

    bl_idname = "opthandles.recompute_weights"
    bl_label = "Recompute Weights"

    def edit(self, _context: Context, _owner: Object) -> HandleEdit:
        return HandleEdit()


class OPTHANDLES_OT_add_handle(HandleEditor, Operator):
    """Add a pinned handle at the vertex selected in Edit Mode, and recompute the weights"""

    bl_idname = "opthandles.add_handle"
    bl_label = "Add Handle"

    def edit(self, _context: Context, owner: Object) -> HandleEdit:
        return HandleEdit(added=[selected_vertex_place(owner)])


class OPTHANDLES_OT_move_handle(OnHandles, HandleEditor, Operator):
    """Seat a handle where it has been dragged, or else at the selected vertex, and pin it"""

    bl_idname = "opthandles.move_handle"
    bl_label = "Move Handle"

    def edit(self, context: Context, owner: Object) -> HandleEdit:
        index, *others = self.point_records(context, owner)
        control = controls_of(owner)[index]
        if others or control is None:
            raise InputError("Select one handle to move")
        place = np.array(owner.opthandles.rig.handles[index].position)
        if control.id_data != active_object(context) or control.location.length == 0:
            return HandleEdit(moved={index: selected_vertex_place(owner)})
        frame = control.bone.matrix_local.to_3x3() if isinstance(control, PoseBone) else np.eye(3)
        return HandleEdit(moved={index: place + np.array(frame) @ control.location})


class OPTHANDLES_OT_delete_handles(OnHandles, HandleEditor, Operator):
    """Delete the selected handles and their mirror images, and recompute the weights"""

    bl_idname = "opthandles.delete_handles"
    bl_label = "Delete Handles"

    discard_animation: BoolProperty(
        name="Discard Animation",
        description="Delete the handles even if they are animated",
        options={"SKIP_SAVE", "HIDDEN"},
    )

    def edit(self, context: Context, owner: Object) -> HandleEdit:
        records, chosen = owner.opthandles.rig.handles, self.point_records(context, owner)
        return HandleEdit(deleted={*chosen, *(records[index].partner for index in chosen)})

    def invoke(self, context: Context, event: Event) -> set[str]:
        owner = owner_of(active_object(context))
        assert owner is not None
        try:
            lost = losing_animation(
                plan_of_rig(owner), owner.opthandles.rig.kind, self.edit(context, owner)
            )
        except OptHandlesError:
            lost = None  # The job reports it.
        if lost and self.asks_first(
            context,
            "The handles are animated",
            "Delete Them and Their Animation",
            "discard_animation",
        ):
            return {"CANCELLED"}
        return super().invoke(context, event)
