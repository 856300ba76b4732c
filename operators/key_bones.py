# mypy: disable-error-code="valid-type"
"""The operator Keys to Bones, and the one that takes it back."""

from dataclasses import replace

import numpy as np
from bpy.types import Context, Operator

from ..scene.character.meshes import Character
from ..scene.character.rigged import check_editable
from ..scene.character.roles import bones_of, has_pose_driver
from ..scene.core.naming import counted, listed
from ..scene.core.state import object_mode
from ..scene.examples.plan import Plan, check_plan, make_plan
from ..scene.examples.shape_keys import check_relative
from ..scene.properties.settings import OptHandlesSettings, argument
from ..scene.rig.check import check_sound
from ..scene.rig.controls.animation import has_animation
from ..scene.rig.edits.reading import read_recipe
from ..scene.rig.generate import generate
from ..scene.rig.recipe import Recipe
from ..scene.rig.removal import take_keys_off_bones
from ..scene.rig.rig import Rig
from ..scene.solving.options import SolveOptions
from ..scene.solving.request import bones_for_keys, make_request
from ..scene.transfer.modifiers import live_mirror
from ..solver.errors import InputError
from ..solver.notes import Note
from .job import BUILDING, Job, Outcome, Stage, Steps, undoable_object_mode
from .long_operation import LongOperation
from .operation import Operation
from .solve_steps import solve_recipe
from .try_device import preferred_device


class OPTHANDLES_OT_keys_to_bones(LongOperation, Operator):
    """Have the shape keys' values pose bones, so that capture and face controls play on those"""

    bl_idname = "opthandles.keys_to_bones"
    bl_label = "Keys to Bones"
    panel_settings = "opthandles"

    bone_count: argument(OptHandlesSettings, "bone_count")
    max_influences: argument(OptHandlesSettings, "max_influences")
    correctives: argument(OptHandlesSettings, "correctives")
    correct_above: argument(OptHandlesSettings, "correct_above")

    @classmethod
    def require(cls, context: Context) -> Plan:
        plan = make_plan(context, "SHAPE_KEYS")
        if any(map(bones_of, plan.character.key_blocks)):
            raise InputError(
                f"Bones play the keys of '{plan.character.name}' already: press Bones to Keys first"
            )
        if plan.copies or not plan.key_weights:
            raise InputError("Select a mesh that has shape keys")
        return plan

    def steps(self, job: Job) -> Steps:
        context, plan = job.context, self.require(job.context)
        check_relative(plan.character)
        plan, kept = _without_joints_keys(plan) if self.correctives else (plan, [])
        if rig := bones_for_keys(plan):
            with object_mode(context):
                recipe, notes = _own_bones(rig)
        else:
            recipe, notes = yield from self._solve(job, plan)
        yield BUILDING
        with job.commit():
            self.require(context)
            check_plan(plan)
            above = {"correct above": self.correct_above if self.correctives else np.inf}
            design = recipe.design._replace(drivers="FROM_KEYS")
            recipe = replace(recipe, design=design, details=recipe.details | above)
            notes += generate(context, recipe, [rig] if rig else []).notes
        made = Rig(recipe.rest.meshes[0], recipe.tag)
        misses, correctives = (
            made.details["misses"],
            sum(bool(e.corrective) for e in made.stored.examples),
        )
        return Outcome(
            f"{counted(len(recipe.handles), 'bone')} and {counted(correctives, 'corrective')} play "
            f"{counted(len(misses), 'shape key')}, median missed motion {np.median(misses):.0%} "
            f"(worst: {max(misses):.0%})",
            notes + kept,
        )

    def _solve(self, job: Job, plan: Plan) -> Stage[tuple[Recipe, list[Note]]]:
        if half := next(filter(live_mirror, plan.meshes), None):
            raise InputError(f"'{half.name}' has a live Mirror: press Apply Modifier, Keep Keys")
        options = SolveOptions(
            count=self.bone_count,
            keep_rigs=True,
            rig="ARMATURE",
            source="SHAPE_KEYS",
            max_influences=self.max_influences,
            visible=False,
            hold_unmoved=True,
            join_skeleton=True,
            device=preferred_device(job.context),
        )
        request = replace(make_request(plan, options), plan=plan, is_passive=True)
        return solve_recipe(job, request, [])


class OPTHANDLES_OT_bones_to_keys(Operation, Operator):
    """Let the shape keys play by themselves again, and remove what Keys to Bones added"""

    bl_idname = "opthandles.bones_to_keys"
    bl_label = "Bones to Keys"

    @classmethod
    def require(cls, context: Context) -> Character:
        character = make_plan(context, "SHAPE_KEYS").character
        if not any(map(bones_of, character.key_blocks)):
            raise InputError(
                f"No bones play the keys of '{character.name}': Bones to Keys only undoes Keys to "
                "Bones"
            )
        return character

    def act(self, context: Context) -> Outcome:
        character = self.require(context)
        for mesh in character.meshes:
            check_editable(mesh)
        with undoable_object_mode(context):
            return Outcome(notes=take_keys_off_bones(context, character.meshes))


def _without_joints_keys(plan: Plan) -> tuple[Plan, list[Note]]:
    """Leave out the keys that joints drive. Bones fitted at rest would miss them in the bend."""
    keys = plan.character.keys
    kept = [name for name in plan.key_weights if has_pose_driver(keys[name][0])]
    if len(kept) == len(plan.key_weights):
        raise InputError(
            f"Joints drive all keys of '{plan.character.name}', so they stay keys: untick "
            "Correctives to put them on bones all the same"
        )
    note = Note(
        "keys_skipped", f"These stay shape keys, since joints drive them: {listed(kept)}", "INFO"
    )
    return plan.with_only(keys.keys() - kept), [note] * bool(kept)


def _own_bones(rig: Rig) -> tuple[Recipe, list[Note]]:
    """Return the recipe of an Armature rig whose bones are free to play its keys."""
    notes = check_sound(rig)
    rig.check_own()
    if has_animation(rig) or rig.stored.source != "SHAPE_KEYS" or not all(rig.controls):
        raise InputError(
            f"The bones of '{rig.owner.name}' are animated, or were not fitted to its keys: "
            "remove its rig first"
        )
    if not any(map(rig.character.key_weights.get, rig.stored.examples.keys())):
        raise rig.outdated()
    return read_recipe(rig).recipe, notes
