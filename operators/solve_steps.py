"""The job that places handles or bones, and rigs the meshes with them."""

from dataclasses import replace

import numpy as np
from bpy.types import Context

from ..scene.character.anatomy import axes_of
from ..scene.character.roles import is_our_corrective
from ..scene.core.naming import listed
from ..scene.core.state import object_mode
from ..scene.examples.plan import make_plan
from ..scene.examples.reading import Example
from ..scene.examples.stream import open_source
from ..scene.properties.settings import SOURCE_LABELS
from ..scene.rig.edits.needs import Repair
from ..scene.rig.find import rigs_on
from ..scene.rig.generate import generate
from ..scene.rig.recipe import Recipe
from ..scene.rig.removal import follow_other_rigs
from ..scene.rig.rig import Rig
from ..scene.solving.body import MOST_BONES, body_recipe, body_task, kept_bones
from ..scene.solving.bones import joinable_skinning
from ..scene.solving.choice import choose_rigs
from ..scene.solving.direction import read_direction
from ..scene.solving.figures import describe, describe_player, miss_notes
from ..scene.solving.kept import kept_handles, kept_regions
from ..scene.solving.key_choices import key_choices
from ..scene.solving.options import SolveOptions
from ..scene.solving.poses import frames_are_poses, known_poses
from ..scene.solving.problem import Problem, recipe_for
from ..scene.solving.request import (
    BODY_DESIGN,
    Request,
    adds_to_skin,
    check_animation_stays,
    check_copies_fit,
    check_request,
    foreign_examples,
    no_poses,
    why_separate,
)
from ..scene.transfer.reading import bones_at_rest
from ..scene.write.draft import Draft
from ..solver.errors import InputError
from ..solver.notes import Note
from .job import BUILDING, Job, Outcome, Progress, Stage, Steps
from .try_device import device_timings, preferred_python

_MOVED = 0.15  # Of a key's peak. What keys move as far is the face.


def solve_steps(job: Job, options: SolveOptions) -> Steps:
    """Rig the selection."""
    context = job.context
    known_poses.clear()
    with object_mode(context):
        plan = make_plan(context, options.source, options.whole_character)
        requests = choose_rigs(plan, options).requests
        if options.rig == "AUTO" and plan.rigs_copies and requests[0].design == BODY_DESIGN:
            are_poses = plan.source == "ACTIONS" or frames_are_poses(context, plan, options.frames)
            requests = choose_rigs(plan, options, are_poses).requests
    yield Progress(0, "Starting")
    return (yield from rig_steps(job, requests, _selection_notes(context, requests[0])))


def rig_steps(job: Job, requests: list[Request], first_notes: list[Note] | None = None) -> Steps:
    """Solve for each request's recipe, and then generate them all in place of the rigs that they
    replace. The first is the chosen one afterwards."""
    context, recipes, notes = job.context, list[Recipe](), list(first_notes or [])
    for request in requests:
        job.watch([mesh for recipe in recipes for mesh in recipe.rest.meshes])
        recipe, own = yield from solve_recipe(job, request, [] if recipes else notes)
        recipes, notes = [*recipes, recipe], list(dict.fromkeys(notes + own))
    rigs: dict[int, Rig] = {}
    yield BUILDING
    with job.commit(), Draft() as draft:
        for mesh in recipes[0].rest.meshes if recipes[1:] else ():
            draft.keep_record(mesh)
        # What replaces a rig cannot be taken back, so it comes last.
        for index, request in sorted(enumerate(requests), key=lambda each: bool(each[1].replaced)):
            recipe, copies = recipes[index], request.plan if request.plan.rigs_copies else None
            if copies and request.edit:  # An edited rig stays on its copies, even sculpted ones.
                rest = recipe.rest.on([copies.copies[mesh] for mesh in copies.meshes])
                recipe, copies = replace(recipe, rest=rest), None
            made = generate(context, recipe, request.afresh().replaced, copies)
            rigs[index], notes = Rig(made.meshes[0], recipe.tag), notes + made.notes
            if len(rigs) < len(requests):
                draft.callback(generate, context, None, [rigs[index]])
        draft.finish()
        if len(rigs_on(rigs[0].meshes)) > 1:
            follow_other_rigs(context, rigs[0].meshes)
        for mesh in rigs[0].meshes:
            mesh.opthandles.active_rig = rigs[0].tag
    if (edit := requests[0].edit) and edit.keys:
        return Outcome("; ".join(describe_player(rigs[0], key) for key in edit.keys), notes)
    placed = "; and ".join(describe(context.scene, rigs[index]) for index in sorted(rigs))
    return Outcome(f"Placed {placed}, on {rigs[0].stored.device}", notes)


def solve_recipe(
    job: Job, request: Request, first_notes: list[Note], repair: Repair | None = None
) -> Stage[tuple[Recipe, list[Note]]]:
    """Read the scene and solve. Returns the recipe, and what to tell the user."""
    solver = job.solver(preferred_python(job.context), device_timings(job.context))
    if request.design == BODY_DESIGN:
        return (yield from _solve_body(job, request, first_notes, repair))
    context = job.context
    with object_mode(context):
        problem, notes = yield from _read(job, request)
    fit = yield from job.solve(problem.task)
    offsets = solver.offsets_at(fit.vertices)
    saved, causes = _saved_notes(context, fit.notes)
    notes = first_notes + notes + saved
    if request.plan.source == "NONE" and request.options.source == "AUTO":
        is_skinned = request.plan.character.skinning_armatures  # Its actions are not wanted.
        notes = [note for note in notes if not (is_skinned and note.code == "no_examples")]
    notes += miss_notes(problem.names, fit.missed, getattr(fit, "miss_reasons", {}))
    with job.commit():
        request = problem.request.afresh()
        regions = kept_regions(request, problem.rest)
        is_same = problem.kept == kept_handles(request, problem.rest, request.edit)
        if not is_same or len(regions) != len(problem.regions):
            raise InputError(
                "The pinned handles or the regions were changed during the solve: press the "
                "button again"
            )
        problem = replace(problem, request=request, regions=regions)
        recipe = recipe_for(problem, fit, offsets, notes, repair)
        check_animation_stays(request, [*recipe.handles, *recipe.extras.values()])
    return recipe, causes + notes


def _solve_body(
    job: Job, request: Request, first_notes: list[Note], repair: Repair | None
) -> Stage[tuple[Recipe, list[Note]]]:
    context, plan = job.context, request.plan
    with object_mode(context):
        check_request(request)
        with bones_at_rest(context, plan.meshes):
            axes = axes_of(plan.character)
        with open_source(context, plan, request.options.frames) as reading:
            rest = reading.rest
            check_copies_fit(request, rest)
            skeleton, kept = kept_bones(request, rest)
            names = [each.name for each in (yield from job.send(reading, MOST_BONES))]
        if not names:
            raise no_poses(plan)
        job.watch([*plan.copies.values(), *plan.poses])
    fit = yield from job.solve(body_task(request, names, axes, skeleton))
    saved, causes = _saved_notes(context, fit.notes)
    notes = first_notes + reading.notes + saved
    with job.commit():
        request = request.afresh()
        if kept_bones(request, rest)[1] != kept:
            raise InputError("The armature was changed during the solve: press the button again")
        return body_recipe(request, rest, names, fit, kept, notes, repair), causes + notes


def _saved_notes(context: Context, notes: list[Note]) -> tuple[list[Note], list[Note]]:
    """Split a fit's notes into those that the rig stores, and those that are only reported.

    Why the user's Python failed may hold its path, so a plainer note is stored in its place.
    """
    causes = [note for note in notes if preferred_python(context) and note.code == "device_failed"]
    plain = Note("device_failed", "Fell back to the CPU: Test Device in the preferences says why")
    return [note for note in notes if note not in causes] + [plain] * bool(causes), causes


def _read(job: Job, request: Request) -> Stage[tuple[Problem, list[Note]]]:
    """Stream the examples to the solver. Returns all else that it must know, and notes."""
    plan, options, drives_keys = request.plan, request.options, request.design.drivers == "KEYS"
    check_request(request)
    with open_source(job.context, plan, options.frames) as reading:
        rest, axes = reading.rest, axes_of(plan.character)
        check_copies_fit(request, rest)
        kept, regions = kept_handles(request, rest, request.edit), kept_regions(request, rest)
        if not drives_keys:  # Which controls of keys stay is known only from the new layout.
            check_animation_stays(request, kept + regions)
        direction = read_direction(plan, rest, kept, regions, options, axes[0])
        face = np.zeros(len(rest.positions), dtype=bool)

        def note_motion(example: Example) -> Example:
            travel = np.linalg.norm(example.positions - rest.positions, axis=1)
            face[travel > _MOVED * travel.max()] = True
            return example

        noted = (
            replace(reading, examples=map(note_motion, reading.examples))
            if drives_keys
            else reading
        )
        count = len(kept) if request.edit else options.count
        names = [
            each.name
            for each in (yield from job.send(noted, count, as_points=options.ignore_topology))
        ]
    if not names and options.source not in {"AUTO", "NONE"}:
        raise InputError(
            f"The source {SOURCE_LABELS[plan.source]} gives no example that deforms "
            f"'{plan.character.name}': choose another source, tick or unmute a key, or widen the "
            "frame range"
        )
    if drives_keys and not names:
        request = replace(request, design=request.design._replace(drivers="WEIGHTS"))
    choices = key_choices(request, rest, names, axes[2]) if drives_keys and names else None
    skinning = joinable_skinning(plan.character) if request.design.deformer == "SKIN" else None
    job.watch([*plan.copies.values(), *plan.poses])
    problem = Problem(request, rest, names, axes, direction, kept, regions, face, choices, skinning)
    return problem, _design_notes(request) + reading.notes


def _selection_notes(context: Context, request: Request) -> list[Note]:
    """Return a note that names the rig's meshes, if they are not the selected ones."""
    plan, selected = (
        request.plan,
        {o for o in context.view_layer.objects.selected if o.type == "MESH"},
    )
    is_new_body = plan.source == "ACTIONS" and request.design == BODY_DESIGN and not plan.copies
    is_other = (
        (plan.source == "SHAPE_KEYS" or is_new_body)
        and request.options.whole_character
        and selected != {*plan.meshes}
    )
    movers = "actions" if plan.source == "ACTIONS" else "keys"
    note = (
        f"Rigged the meshes that the {movers} move: {listed([m.name for m in plan.meshes], 8)}. To "
        "rig just the selected ones, untick Whole Character"
    )
    return [Note("meshes_taken", note, "INFO")] * is_other


def _driven_by_the_user(request: Request) -> list[str]:
    """Return the examples that have a driver of the user's, and are not correctives of ours."""
    keys, driven = request.plan.character.keys, foreign_examples(request.plan, request.replaced)
    return [name for name in driven if not is_our_corrective(keys[name][0])]


def _design_notes(request: Request) -> list[Note]:
    """Return a note for each way in which the rig differs from what the options suggest."""
    plan, options, notes = request.plan, request.options, []
    if adds_to_skin(plan, options) and (reason := why_separate(plan, options)):
        note = f"The bones have an armature of their own, since {reason}"
        notes.append(Note("export_differs", f"{note}. Export writes their motion as morph targets"))
    if plan.source != "SHAPE_KEYS":
        return notes
    if options.drive_keys and request.design.drivers == "WEIGHTS":
        note = "No key is driven: that needs relative keys without drivers, faces and no regions"
        notes.append(Note("keys_not_driven", note, "INFO"))
    elif request.design.drivers == "KEYS" and (driven := _driven_by_the_user(request)):
        note = (
            f"Left alone, since they have drivers: {listed(driven)}. Delete a key's driver if a "
            "control is to play it"
        )
        notes.append(Note("keys_not_driven", note, "INFO"))
    if any(rig.design.drivers == "FROM_KEYS" != request.design.drivers for rig in request.replaced):
        notes.append(Note("keys_not_driven", "The shape keys play without bones again", "INFO"))
    return notes
