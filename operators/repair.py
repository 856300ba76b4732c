# mypy: disable-error-code="valid-type"
"""Repair Rig."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from bpy.types import Context, Object, Operator

from ..scene.arrays import check_invertible
from ..scene.bones.keys import is_on_bones
from ..scene.character import Character, has_examples, main_mesh
from ..scene.direction import HandleEdit
from ..scene.examples.plan import Plan, plan_of_rig
from ..scene.examples.reading import rest_in_place
from ..scene.examples.stream import open_source
from ..scene.lookup import check_editable
from ..scene.properties.records import write_record
from ..scene.repair import changes, watch
from ..scene.repair.armatures import rebind_bones, restore_armature
from ..scene.repair.family import Family, family_of
from ..scene.repair.faults import rig_faults
from ..scene.repair.gather import adopted_controls, clear_away, gather, rename_examples
from ..scene.repair.key_bones import played_character, restore_key_bones, stale_key_bones
from ..scene.repair.parts import lost_layers
from ..scene.repair.rebuild import Marked, convert_root_motion, findings, old_skin, rebuild_handles
from ..scene.rigs.armature import ArmatureRig
from ..scene.rigs.armature_bones import FittedBones, bone_poses, rest_frames
from ..scene.rigs.graft import Graft
from ..scene.rigs.key_bones import keys_to_bones, played_state, replay_keys
from ..scene.rigs.kinds import rig_of
from ..scene.rigs.rig import Rig
from ..scene.state import evaluable, object_mode
from ..scene.write.draft import Draft
from ..solver.errors import InputError
from ..solver.notes import Note
from ..solver.process import tasks
from .job import Job, Outcome, Stage, Steps
from .long_operation import LongOperation, consent_property
from .posing import live
from .puppet.fitting import refit_steps
from .solve_steps import solve_steps
from .try_device import preferred_device

_OWN_SOURCES = ("SHAPE_KEYS", "NONE")  # Other examples are not edited along with the mesh.
_FOLLOWS = 0.8  # the least weight of a handle at its own vertex


class OPTHANDLES_OT_repair_rig(LongOperation, Operator):
    """Mend what edits have broken. The handles stay, with their names and their animation"""

    bl_idname = "opthandles.repair_rig"
    bl_label = "Repair Rig"

    discard_animation: consent_property("Go on even if the slider of a deleted key is animated")

    @classmethod
    def require(cls, context: Context) -> Object:
        mesh = main_mesh(context)
        if mesh is None or not (family_of(mesh) or played_character(mesh)):
            raise InputError("Select a rigged mesh or one of its handles")
        return mesh

    def steps(self, job: Job) -> Steps:
        return repair_steps(job, self.require(job.context), self.discard_animation)


def repair_steps(job: Job, mesh: Object, discard_animation: bool = False) -> Steps:
    """First the mesh's rig, and then the bones that play its keys."""
    context, notes = job.context, []
    watch.forget()
    with object_mode(context):
        context.view_layer.update()
        family = family_of(mesh)
        broken = family if family and rig_faults(family) else None
    if broken:
        live.stop()
        notes += yield from _rig_steps(job, broken, discard_animation)
    with object_mode(context):
        character = played_character(mesh) if stale_key_bones(mesh) else None
    if character:
        yield from _key_bone_steps(job, character)
    watch.forget()
    summary = "Repaired the rig of" if broken or character else "Nothing is wrong with"
    return Outcome(f"{summary} '{mesh.name}'", notes)


def _rig_steps(job: Job, family: Family, discard_animation: bool) -> Stage[list[Note]]:
    context, notes = job.context, []
    with Draft() as draft:
        draft.keep_selection(context)
        with object_mode(context), evaluable(context, family.meshes):
            for mesh in family.meshes:
                check_editable(mesh)
                check_invertible(mesh)
            if not family.owner.data.vertices:
                raise InputError(f"'{family.owner.name}' has no vertices")
            rig = gather(context, family, draft)
            marks = {mesh: changes.own_marks(mesh) for mesh in rig.meshes}
            keys = changes.key_changes(rig, marks)
            rename_examples(rig, keys.renamed, draft)
            is_whole = not isinstance(rig, ArmatureRig) or restore_armature(
                context, rig, marks, draft
            )
            convert_root_motion(rig, draft)
            edit = HandleEdit(restores=True)
            edit.adopted.extend(adopted_controls(family, rig, rest_in_place(rig.meshes)))
            is_refitted = bool(edit.adopted) or not is_whole or _is_outdated(rig, marks, keys)
            is_refitted |= not family.lender and _has_stranded_handles(rig)
            has_weights = not rig.can("refit") and (not rig.has_bones or rig.bones)
            old = old_skin(rig, marks, is_refitted) if has_weights else None
            has_lost = any(max(lost_layers(rig, m).values(), default=-1) >= 0 for m in rig.meshes)
            played = played_state(rig.owner) if rig.has_bones else {}
        if rig.can("refit"):
            yield from refit_steps(job, rig.character, rig.remembered["arguments"], edit)
        elif is_refitted or has_lost or rig.can("assign"):
            plan, found = _plan_for(context, rig), findings(rig)
            options = replace(
                rig.options,
                source="AUTO",
                join_skeleton=rig.holder_type == "JOINED",
                device=preferred_device(context),
                discard_animation=discard_animation,
            )
            notes += (yield from solve_steps(job, options, plan, edit, old)).notes
            if plan.source == "NONE" and found["source"] not in _OWN_SOURCES:
                names = ["source", "poses"] + ["examples"] * (
                    not edit.adopted and not rig.has_bones
                )
                write_record(rig.stored, {name: found[name] for name in names if name in found})
                note = "The examples no longer fit the mesh, so new weights go by its shape alone"
                notes.append(Note("no_examples", note))
        else:
            assert old is not None
            job.watch(rig.meshes)
            with job.commit():
                if isinstance(rig, ArmatureRig):
                    rebind_bones(context, rig, old)
                else:
                    rebuild_handles(context, rig, marks, old)
    with object_mode(context):
        repaired = rig_of(family.owner)
        assert repaired is not None
        if played and not played_state(rig.owner) and isinstance(repaired, ArmatureRig):
            keys_to_bones(context, repaired.character, repaired.fitted_bones(), played["above"])
            notes = [note for note in notes if note.code != "keys_not_driven"]
        return notes + clear_away(family, repaired)


def _is_outdated(rig: Rig, marks: Marked, keys: changes.KeyChanges) -> bool:
    """Whether the weights were made for other keys or for another shape."""
    source = rig.stored.source
    if source not in _OWN_SOURCES:
        return all(own is None and mesh.opthandles.binding.marks for mesh, own in marks.items())
    if source == "SHAPE_KEYS" and not any(map(has_examples, rig.meshes)):
        return False
    is_remeshed = any(not own and mesh.opthandles.binding.marks for mesh, own in marks.items())
    is_reshaped = any(own and changes.is_reshaped(own) for own in marks.values())
    return bool(is_remeshed or is_reshaped or keys.edited or keys.added or keys.deleted)


def _has_stranded_handles(rig: Rig) -> bool:
    """Whether one has lost its vertex, and the nearest that is left hardly follows it."""
    lost = [column for column, spot in enumerate(rig.spots) if spot.is_lost]
    if not lost or not rig.can("edit") or rig.has_bones or rig.stored.source not in _OWN_SOURCES:
        return False
    rows = rig.vertices(rest_in_place(rig.meshes))[lost]
    return bool(rig.read_weights()[rows, lost].min() < _FOLLOWS)


def _plan_for(context: Context, rig: Rig) -> Plan:
    """The rig's own examples if they still fit its meshes, and otherwise their shape alone."""
    with suppress(InputError), object_mode(context):
        plan = replace(plan_of_rig(rig.owner), keeps_copies=True)
        if plan.source != "SHAPE_KEYS" or any(map(has_examples, plan.meshes)):
            with open_source(context, plan, rig.options.frames) as reading:
                rig.check_fits(reading.rest)
            return plan
    return Plan("NONE", rig.character)


def _key_bone_steps(job: Job, character: Character) -> Stage[None]:
    """The bones and their weights stay. Their poses and the correctives are found again."""
    context, plan = job.context, Plan("SHAPE_KEYS", character)
    with Draft() as draft:
        with object_mode(context), open_source(context, plan, range(0)) as reading:
            bones = restore_key_bones(context, character, draft)
            fitted = {number: bone for number, bone in bones.bones.items() if number >= 0}
            graft = Graft(bones.armature, bones.tag, character.meshes[0])
            weights = graft.weights_of(fitted, character.meshes, max(fitted, default=0) + 1)
            played = {
                n for n, keys in character.keys.items() if any(map(is_on_bones, keys.values()))
            }
            wanted = replace(reading, examples=(e for e in reading.examples if e.name in played))
            examples = yield from job.send(wanted, len(fitted), as_points=True)
        task = tasks.fit_transforms(weights, still_bone=weights.shape[1] - 1)
        motion = (yield from job.solve(task)) if examples else np.zeros((0, len(fitted) + 1, 4, 4))
        with job.commit():
            frames = rest_frames(fitted, bones.to_rig)
            poses = bone_poses(frames, motion[:, :-1]) if examples else None
            by_name = {example.name: poses[row] for row, example in enumerate(examples) if poses}
            replay_keys(
                context, character, FittedBones(fitted, frames, weights, by_name, bones.tag)
            )
