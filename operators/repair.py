# mypy: disable-error-code="valid-type"
"""Repair Rig: read the user's edits into each rig's recipe, solve if need be, and generate."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from bpy.types import Context, Object, Operator

from ..scene.character.meshes import main_mesh
from ..scene.character.rigged import active_object, check_editable, exists
from ..scene.core.arrays import check_invertible
from ..scene.core.state import evaluable, object_mode, select_alone, set_mode
from ..scene.examples.plan import Plan
from ..scene.examples.stream import open_source
from ..scene.rig import watch
from ..scene.rig.check import faults_of
from ..scene.rig.edits.groups import RiggedMeshes, rigged_meshes, tags_on
from ..scene.rig.edits.joins import Leftovers
from ..scene.rig.edits.needs import OWN_SOURCES, Repair, plan_repair
from ..scene.rig.generate import generate
from ..scene.rig.migrate.format_3_keys import has_old_key_bones, migrate_key_bones
from ..scene.rig.motion import tracking_task
from ..scene.rig.poses import normalised
from ..scene.rig.recipe import Recipe
from ..scene.rig.rig import Rig
from ..scene.solving.again import plan_again, with_new_poses
from ..scene.solving.options import options_of, remembered_by
from ..scene.solving.request import make_request
from ..scene.write.draft import Draft
from ..solver.errors import InputError
from ..solver.notes import Note
from .job import BUILDING, Job, Outcome, Stage, Steps
from .long_operation import LongOperation, consent_property
from .posing import live
from .puppet.fitting import refit_recipe
from .solve_steps import solve_recipe
from .try_device import preferred_device


class OPTHANDLES_OT_repair_rig(LongOperation, Operator):
    """Mend what edits have broken. The controls stay, with their names and their animation"""

    bl_idname = "opthandles.repair_rig"
    bl_label = "Repair Rig"

    discard_animation: consent_property("Go on even if the slider of a deleted key is animated")

    @classmethod
    def require(cls, context: Context) -> Object:
        mesh = main_mesh(context)
        if mesh is None or not (tags_on(mesh) or has_old_key_bones(mesh)):
            raise InputError("Select a rigged mesh or one of its handles")
        return mesh

    def steps(self, job: Job) -> Steps:
        return repair_steps(job, self.require(job.context), self.discard_animation)


def repair_steps(job: Job, mesh: Object, discard_animation: bool = False) -> Steps:
    """Repair each of the mesh's rigs that has a fault, by itself. If none has, generate the chosen
    one again, which also undoes what no check notices."""
    context, notes, summary = job.context, [], "Nothing is wrong with"
    watch.forget()
    with Draft() as draft:
        with object_mode(context):
            context.view_layer.update()
            if has_old_key_bones(mesh):
                check_editable(mesh)
                migrate_key_bones(mesh, draft)
            tags = tags_on(mesh)
            is_sound = not any(faults_of(mesh, tag) for tag in tags)
        is_fixed = mesh.library or mesh.override_library
        for tag in tags[: not is_fixed] if is_sound else tags:
            with object_mode(context):
                if not (is_sound or faults_of(mesh, tag)):
                    continue
                group = rigged_meshes(mesh, tag)
            live.stop()
            if group:
                notes += yield from _rig_steps(job, group, draft, discard_animation)
                summary = summary if is_sound else "Repaired the rig of"
            else:
                check_editable(mesh)
                with job.commit():
                    generate(context, None, [Rig(mesh, tag)])
                summary = "Took what was left of its rig off"
    watch.forget()
    return Outcome(f"{summary} '{mesh.name}'", notes)


def _rig_steps(
    job: Job, group: RiggedMeshes, draft: Draft, discard_animation: bool
) -> Stage[list[Note]]:
    context, notes = job.context, list[Note]()
    with object_mode(context), evaluable(context, group.meshes):
        for mesh in group.meshes:
            check_editable(mesh)
            check_invertible(mesh)
            if not mesh.data.vertices:
                raise InputError(
                    f"'{mesh.name}' has no vertices: undo the edit, or press Remove Rig"
                )
        leftovers, repair = Leftovers(group), plan_repair(context, group, draft)
        job.watch(group.meshes)
    rig = repair.rig
    recipe: Recipe | None = repair.recipe
    if rig.is_passive and not {*rig.stored.examples.keys()} & {*rig.character.keys}:
        recipe = None  # The bones have nothing left to play.
    elif repair.needs == "poses":
        recipe, notes = yield from _new_poses(job, repair)
    elif repair.needs == "weights" and rig.can("refit"):
        recipe, notes = yield from refit_recipe(job, rig, remembered_by(rig)["arguments"], repair)
    elif repair.needs == "weights":
        recipe, notes = yield from _new_weights(job, repair, discard_animation)
    yield BUILDING
    with _keeping_pose_mode(context), job.commit():
        notes += generate(context, recipe, [Rig(rig.owner, rig.tag)]).notes
        draft.finish()
        return notes + (leftovers.clear_away(Rig(rig.owner, recipe.tag)) if recipe else [])


@contextmanager
def _keeping_pose_mode(context: Context) -> Iterator[None]:
    """Take an animator back to the armature afterwards, since the generator activates the mesh."""
    armature = active_object(context) if context.mode == "POSE" else None
    yield
    if exists(armature) and armature.visible_get() and active_object(context) != armature:
        select_alone(context, armature)
        set_mode(context, "POSE")


def _new_weights(
    job: Job, repair: Repair, discard_animation: bool
) -> Stage[tuple[Recipe, list[Note]]]:
    rig, before, device = repair.rig, repair.recipe, preferred_device(job.context)
    options = replace(
        options_of(rig), source="AUTO", device=device, discard_animation=discard_animation
    )
    with object_mode(job.context):
        plan = plan_again(job.context, rig)
        request = make_request(plan, options, rig, repair.edit)
    if plan.source == "NONE" and rig.can("reach") and before.weights.any():
        note = (
            "Kept the weights, since the poses are gone or no longer fit the mesh. For better "
            "ones, give it poses and optimize again"
        )
        return before, [Note("weights_kept", note)]
    recipe, notes = yield from solve_recipe(job, request, [], repair)
    recipe = replace(recipe, rest=recipe.rest.on(before.rest.meshes))  # Copies stay, even sculpted.
    if plan.source == "NONE" and rig.stored.source not in OWN_SOURCES:
        # The source tells that the meshes are copies. Handles' poses hold for any weights.
        sources = {
            name: before.findings[name] for name in ("source", "poses") if name in before.findings
        }
        recipe = replace(recipe, findings=recipe.findings | sources)
        if not (repair.edit.adopted or rig.has_bones):
            recipe = replace(recipe, examples=before.examples, poses=before.poses)
        note = (
            "The examples no longer fit the mesh, so new weights go by its shape alone. For "
            "better ones, edit the examples too and optimize again"
        )
        notes.append(Note("no_examples", note))
    return recipe, notes


def _new_poses(job: Job, repair: Repair) -> Stage[tuple[Recipe, list[Note]]]:
    """Fit the poses of bones to their keys again. The bones and their weights stay."""
    context, rig, weights = job.context, repair.rig, normalised(repair.recipe.weights)
    with object_mode(context):
        plan = make_request(Plan("SHAPE_KEYS", rig.character), options_of(rig), rig).plan
        with open_source(context, plan, range(0)) as reading:
            examples = yield from job.send(reading, weights.shape[1] - 1, as_points=True)
    if not examples:
        return repair.recipe, []
    motion = yield from job.solve(tracking_task(rig, weights))
    with job.commit():
        recipe = with_new_poses(
            context, repair.recipe, [each.name for each in examples], motion[:, :-1]
        )
    note = "Kept the weights for the bones' animation. Recompute Weights fits them to the new keys"
    return recipe, [Note("weights_kept", note, "INFO")] * (not rig.is_passive)
