# mypy: disable-error-code="valid-type"
"""Pin, add, move and delete handles, and recompute the weights."""

from dataclasses import replace

import numpy as np
from bpy.props import BoolProperty, IntProperty, StringProperty
from bpy.types import Context, Operator, PoseBone

from ..scene.character.rigged import active_object, check_editable
from ..scene.core.state import object_mode
from ..scene.examples.plan import plan_of_rig
from ..scene.examples.reading import rest_in_place
from ..scene.properties.rigs import LEFT_ALONE, SLIDER
from ..scene.rig.edits.reading import HandleEdit, read_handles
from ..scene.rig.rig import Rig
from ..scene.rig.store import keep_backup
from ..scene.solving.direction import selected_vertices
from ..scene.solving.options import options_of
from ..scene.solving.request import make_request
from ..solver.errors import InputError
from ..solver.typedefs import Floats
from .job import Job, Steps
from .long_operation import LongOperation, consent_property
from .operation import OnRig, Operation
from .solve_steps import rig_steps
from .try_device import preferred_device


class OnHandles(OnRig):
    """A mix-in for operators on some of a rig's handles."""

    handle: IntProperty(
        name="Handle",
        description="The handle's place in the list. At -1, the selected or highlighted handles",
        default=-1,
        min=-1,
        options={"SKIP_SAVE", "HIDDEN"},
    )

    def records(self, context: Context, rig: Rig) -> list[int]:
        if not 0 < len(rig.stored.handles) > self.handle:
            raise InputError(
                f"The rig of '{rig.owner.name}' has no such handle: select one, or highlight it in "
                "the list"
            )
        return [self.handle] if self.handle >= 0 else _chosen(context, rig)

    def point_records(self, context: Context, rig: Rig) -> list[int]:
        records = self.records(context, rig)
        if any(rig.stored.handles[index].region for index in records):
            raise InputError("A region is set by its vertex group: see Options > Direction")
        return records


class OPTHANDLES_OT_pin_handles(OnHandles, Operation, Operator):
    """Keep the selected handles, with their names and animation, when optimizing again"""

    bl_idname = "opthandles.pin_handles"
    bl_label = "Pin Handles"

    pinned: BoolProperty(name="Pinned", description="Pin, or else unpin", default=True)

    def act(self, context: Context) -> None:
        rig = self.require(context)
        check_editable(rig.owner, to_pose=True)
        records = rig.stored.handles
        for index in self.records(context, rig):
            records[index].pinned = records[records[index].partner].pinned = self.pinned
        keep_backup(rig)


class HandleEditor(OnRig, LongOperation):
    """A mix-in for operators that change some handles, keep the rest, and solve for weights."""

    ability = "edit"

    def edit(self, _context: Context, _rig: Rig) -> HandleEdit:
        return HandleEdit()

    def steps(self, job: Job) -> Steps:
        context, rig = job.context, self.own_rig(job.context)
        with object_mode(context):
            edit = self.edit(context, rig)
        discard = getattr(self, "discard_animation", False)
        options = replace(
            options_of(rig), device=preferred_device(context), discard_animation=discard
        )
        request = make_request(plan_of_rig(rig.entry), options, rig, edit)
        return (yield from rig_steps(job, [request]))


class HandlePlacer(HandleEditor):
    """A mix-in for operators that add, move or delete single handles."""

    @classmethod
    def require(cls, context: Context) -> Rig:
        (rig := super().require(context)).require("place")
        return rig


class OPTHANDLES_OT_recompute_weights(HandleEditor, Operator):
    """Solve for the weights again, and leave every handle where it is"""

    bl_idname = "opthandles.recompute_weights"
    bl_label = "Recompute Weights"

    discard_animation: consent_property("Go on even if the controls of deleted bones are animated")


class OPTHANDLES_OT_add_handle(HandlePlacer, Operator):
    """Add a pinned handle at the vertex selected in Edit Mode, and recompute the weights"""

    bl_idname = "opthandles.add_handle"
    bl_label = "Add Handle"

    def edit(self, _context: Context, rig: Rig) -> HandleEdit:
        return HandleEdit(added=[_selected_place(rig)])


class OPTHANDLES_OT_move_handle(HandlePlacer, OnHandles, Operator):
    """Place a handle where it has been dragged, or else at the selected vertex, and pin it"""

    bl_idname = "opthandles.move_handle"
    bl_label = "Move Handle"

    def edit(self, context: Context, rig: Rig) -> HandleEdit:
        index, *others = self.point_records(context, rig)
        control = rig.controls[index]
        if others or control is None:
            raise InputError("Select one handle to move")
        if control.id_data != active_object(context) or control.location.length == 0:
            return HandleEdit(moved={index: _selected_place(rig)})
        rest = rest_in_place(rig.meshes)
        handle = read_handles(rig, rest)[index]
        drag = handle.own_axes @ np.array(control.location)
        return HandleEdit(moved={index: rest.positions[handle.vertices[0]] + drag})


class OPTHANDLES_OT_delete_handles(HandlePlacer, OnHandles, Operator):
    """Delete the selected handles and their mirror images, and recompute the weights"""

    bl_idname = "opthandles.delete_handles"
    bl_label = "Delete Handles"

    discard_animation: consent_property("Delete the handles even if they are animated")

    def edit(self, context: Context, rig: Rig) -> HandleEdit:
        records, chosen = rig.stored.handles, self.point_records(context, rig)
        return HandleEdit(deleted={*chosen, *(records[index].partner for index in chosen)})


class OPTHANDLES_OT_move_key(HandleEditor, OnHandles, Operator):
    """Have the selected control play this shape key, or else a slider. Later solves keep it so"""

    bl_idname = "opthandles.move_key"
    bl_label = "Move Key"
    ability = "assign"

    key: StringProperty(
        name="Shape Key",
        description="The example's name. If empty, the one highlighted in the list",
        options={"SKIP_SAVE"},
    )
    to_slider: BoolProperty(
        name="To a Slider", description="Give it a slider on the board", options={"SKIP_SAVE"}
    )
    discard_animation: consent_property("Move the key even if its slider is animated")

    def edit(self, context: Context, rig: Rig) -> HandleEdit:
        example = rig.stored.examples[rig.example_index(self.key)]
        if example.control == LEFT_ALONE:
            raise InputError(
                f"The shape key '{example.name}' has a driver of its own: delete that, if a "
                "control is to play the key"
            )
        index, *others = [SLIDER] if self.to_slider else self.records(context, rig)
        if others:
            raise InputError("Select the one control that should play the key")
        return HandleEdit(keys={example.name: index})


def _selected_place(rig: Rig) -> Floats:
    """Return the rest position (3,) of the one selected vertex, in rig space."""
    rest = rest_in_place(rig.meshes)
    if len(selected := selected_vertices(rest)) != 1:
        raise InputError("Select exactly one vertex of the mesh, in Edit Mode")
    return rest.positions[selected][0]


def _chosen(context: Context, rig: Rig) -> list[int]:
    """Return the indices of the selected controls, or else of the one highlighted in the list."""
    controls, bones = rig.controls, getattr(context, "selected_pose_bones", None) or ()
    selected = [
        index
        for index, c in enumerate(controls)
        if c and (c in bones if isinstance(c, PoseBone) else c.select_get())
    ]
    return selected or [min(max(rig.stored.active_handle, 0), len(controls) - 1)]
