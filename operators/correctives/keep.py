# mypy: disable-error-code="valid-type"
"""Keep, which makes a sculpt part of the rig, and Restore Keys."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import bpy
from bpy.props import CollectionProperty, StringProperty
from bpy.types import Context, Event, Object, Operator, ShapeKey

from ...scene.character.meshes import selected_meshes, stored_offsets, whole_character
from ...scene.character.rigged import check_editable, exists
from ...scene.core.naming import counted, listed, quoted
from ...scene.core.state import evaluable, object_mode
from ...scene.correctives.causes import Suspect, suspects
from ...scene.correctives.keeping import keep_corrective
from ...scene.correctives.posed import posed
from ...scene.correctives.poses import Notes, note_pose
from ...scene.correctives.sculpts import (
    check_sculptable,
    original_of,
    read_sculpt,
    resume_pose,
    sculpt_of,
)
from ...scene.correctives.shared import Resculpted
from ...scene.examples.reading import Example, Reading, rest_in_place
from ...scene.properties.correctives import OptHandlesCause, OptHandlesCorrectiveSettings
from ...scene.properties.settings import as_arguments
from ...scene.transfer.modifiers import live_mirror
from ...scene.write.draft import Draft
from ...solver.errors import InputError, OptHandlesError
from ...solver.notes import Note
from ...solver.process import tasks
from ...solver.typedefs import Floats
from ..job import Job, Outcome, Stage, Steps, undoable_object_mode
from ..long_operation import LongOperation
from ..operation import Operation
from .clothes import dress
from .key_tools import repair_notes
from .sculpt import finish, sculpted_mesh

_MOST_MISSED = 0.02
_MOST_SHOWN = 10
_FAINT = 0.3  # of the largest value among the likely keys


@dataclass(frozen=True)
class _Sculpt:
    """A sculpt as it is before the modifiers."""

    offsets: Floats  # (N, 3)
    missed: float
    suspects: list[Suspect]
    pose: Notes


def _without_faint_keys(found: list[Suspect]) -> list[Suspect]:
    """Return the suspects with the faint keys last, and no longer likely.

    In a recorded take every key is a little on. A corrective fires by the product of its causes, so
    with those among them it would flicker.
    """
    keys = [s for s in found if isinstance(s.cause, ShapeKey)]
    values = {s.cause: abs(s.value[0]) for s in keys}
    least = _FAINT * max((values.get(s.cause, 0) for s in found if s.is_likely), default=0)
    found = [
        replace(s, is_likely=False) if values.get(s.cause, least) < least else s for s in found
    ]
    return sorted(found, key=lambda each: not each.is_likely)


class OPTHANDLES_OT_keep_sculpt(LongOperation, Operator):
    """Make the sculpt part of the rig: a corrective that this pose drives, or part of the keys"""

    bl_idname = "opthandles.keep_sculpt"
    bl_label = "Keep"

    __annotations__ = {
        "shape": StringProperty(
            name="Sculpt",
            description="An object with the mesh's vertices, sculpted in this pose. If empty, the "
            "copy that Sculpt This Pose made, or else the other selected mesh",
            options={"SKIP_SAVE"},
        ),
        **as_arguments(OptHandlesCorrectiveSettings, "into", "mirror", "clothes"),
        "causes": CollectionProperty(
            type=OptHandlesCause,
            description="The bones and keys that drive it, in place of those that are found",
            options={"SKIP_SAVE", "HIDDEN"},
        ),
    }
    if TYPE_CHECKING:
        shape: str
        into: str
        mirror: bool
        clothes: bool
        causes: Any

    @classmethod
    def require(cls, context: Context) -> Object:
        return sculpted_mesh(context)

    def invoke(self, context: Context, _event: Event) -> set[str]:
        """Show what would drive the sculpt, for the user to change."""
        mesh = self.require(context)
        self.take_from(context.scene.opthandles_correctives)
        try:
            with Draft() as draft:
                found = self._read(context, mesh, draft).suspects[:_MOST_SHOWN]
        except OptHandlesError as error:
            return self.refuse(error)
        self._rows = [(each.label, isinstance(each.cause, ShapeKey)) for each in found]
        self.causes.clear()
        for each in found:
            cause = self.causes.add()
            cause.name, cause.use = each.name, each.is_likely
        manager = context.window_manager
        return {*manager.invoke_props_dialog(self, title="Keep the Sculpt", confirm_text="Keep")}

    def draw(self, _context: Context) -> None:
        layout, is_corrective = self.layout, self.into == "CORRECTIVE"
        layout.row().prop(self, "into", expand=True)
        layout.label(text="Driven by" if is_corrective else "Shared among")
        column = layout.column(align=True)
        for cause, (label, is_key) in zip(self.causes, self._rows, strict=True):
            row = column.row()
            row.active = is_corrective or is_key
            row.prop(cause, "use", text=label, translate=False)
        layout.separator()
        row = layout.row()
        row.active = is_corrective
        row.prop(self, "mirror")
        layout.prop(self, "clothes")

    def steps(self, job: Job) -> Steps:
        context, mesh = job.context, self.require(job.context)
        with Draft() as draft:
            sculpt, copy = self._read(context, mesh, draft), self._object(context, mesh)
            if self.into == "KEYS":
                keys = yield from self._into_keys(job, mesh, sculpt, draft)
                summary, notes = f"Shared the sculpt among {quoted(keys)}", repair_notes([mesh])
            else:
                causes = self._chosen(sculpt.suspects)
                values = {each.cause: each.value for each in causes}
                with job.commit():
                    arguments = sculpt.offsets, values, sculpt.pose, self.mirror, draft
                    keys, notes = keep_corrective(mesh, *arguments)
                summary = f"Kept {quoted(keys)}, driven by {listed([c.name for c in causes])}"
            others = [each for each in whole_character(mesh).meshes if each != copy]
            notes += yield from dress(job, mesh, others, keys, self.clothes)
        mesh.active_shape_key_index = keys[0].id_data.key_blocks.find(keys[0].name)
        if original_of(copy) == mesh:
            finish(context, copy)
        if sculpt.missed > _MOST_MISSED:
            note = (
                f"The modifiers flatten or smooth the sculpt: up to {sculpt.missed:.0%} is missed. "
                "Weaken Corrective Smooth there, or sculpt at a smaller angle"
            )
            notes.append(Note("target_missed", note))
        if live_mirror(mesh):
            note = (
                f"'{mesh.name}' has a live Mirror modifier, so its sides move alike: for one-sided "
                "keys, press Apply Modifier, Keep Keys first"
            )
            notes.append(Note("live_mirror", note))
        return Outcome(summary, notes)

    def _object(self, context: Context, mesh: Object) -> Object:
        selected = next((each for each in selected_meshes(context) if each != mesh), None)
        own = sculpt_of(context, mesh) or selected
        sculpt = bpy.data.objects.get(self.shape) if self.shape else own
        if not (self.shape or sculpt):
            raise InputError("Press Sculpt This Pose first, or select a sculpt and then the mesh")
        if not exists(sculpt) or sculpt.type != "MESH" or sculpt == mesh:
            raise InputError(
                f"'{self.shape}' is no other mesh object, so it cannot be the sculpt: name a "
                "sculpted copy"
            )
        return sculpt

    def _read(self, context: Context, mesh: Object, draft: Draft) -> _Sculpt:
        copy, character = self._object(context, mesh), whole_character(mesh)
        with object_mode(context), evaluable(context, [mesh, copy, *character.armatures]):
            check_sculptable(mesh)
            resume_pose(context, copy, draft)
            with posed(context, mesh) as shown:
                offsets, missed = shown.unposed(read_sculpt(context, copy, mesh, shown))
            if not (found := _without_faint_keys(suspects(mesh, offsets))):
                raise InputError(
                    f"Nothing could drive this sculpt, since '{mesh.name}' was at rest: keep it "
                    "with Join as Shapes, or start again from a pose"
                )
            return _Sculpt(offsets, missed, found, note_pose(character))

    def _chosen(self, found: list[Suspect]) -> list[Suspect]:
        names = {cause.name for cause in self.causes if cause.use}
        if unknown := sorted(names - {each.name for each in found}):
            raise InputError(
                f"'{unknown[0]}' is neither a bent joint nor a mixed key: leave it out of the "
                "causes"
            )
        if chosen := [s for s in found if (s.name in names if self.causes else s.is_likely)]:
            return chosen
        others = listed([each.name for each in found])
        raise InputError(f"Nothing near the sculpt is bent or mixed: choose among {others}")

    def _into_keys(
        self, job: Job, mesh: Object, sculpt: _Sculpt, draft: Draft
    ) -> Stage[list[ShapeKey]]:
        mixed = {s.cause: s for s in sculpt.suspects if isinstance(s.cause, ShapeKey)}
        names = {cause.name for cause in self.causes if cause.use}
        takers = [
            key for key, s in mixed.items() if (key.name in names if self.causes else s.may_share)
        ]
        if not takers:
            raise InputError(
                f"No key of '{mesh.name}' is mixed, so none can take the sculpt: keep it as a "
                "corrective"
            )
        with object_mode(job.context):
            past, rest = Resculpted(mesh), rest_in_place([mesh])
            keys, mixes = past.with_mix({key: mixed[key].value[0] for key in takers})
            masks, changes = past.masks(keys), past.changes()
            firsts = (stored_offsets(key) - changes.get(key, 0) for key in keys)
            shapes = (
                Example(k.name, rest.positions + own) for k, own in zip(keys, firsts, strict=True)
            )
            yield from job.send(Reading(rest, len(keys), shapes))
        offsets = yield from job.solve(tasks.share_sculpt(mixes, sculpt.offsets, masks))
        if not offsets.any():
            raise InputError(
                "The vertex groups of the mixed keys leave out all of the sculpt: paint those "
                "groups there, or keep it as a corrective"
            )
        with job.commit():
            past.add(keys, mixes, offsets, draft)
        return [key for key, own in zip(keys, offsets, strict=True) if own.any()]


class OPTHANDLES_OT_restore_keys(Operation, Operator):
    """Take all sculpts out of the keys that have shared them"""

    bl_idname = "opthandles.restore_keys"
    bl_label = "Restore Keys"

    @classmethod
    def require(cls, context: Context) -> Object:
        if not Resculpted(mesh := sculpted_mesh(context)).tags:
            raise InputError(f"No sculpt has gone into the keys of '{mesh.name}'")
        return mesh

    def act(self, context: Context) -> Outcome:
        check_editable(mesh := self.require(context))
        with undoable_object_mode(context), Draft() as draft:
            keys = Resculpted(mesh).restore(draft)
        return Outcome(f"Restored {counted(len(keys), 'shape key')}", repair_notes([mesh]))
