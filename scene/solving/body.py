"""What the solver is asked for a body rig, and how its answer becomes a recipe."""

from dataclasses import replace

import numpy as np

from ...solver.body.result import BodyFit, Skeleton
from ...solver.errors import ConsentError, InputError
from ...solver.notes import Note
from ...solver.process import tasks
from ...solver.typedefs import Floats
from ..character.key_names import split_side
from ..core.naming import listed
from ..examples.reading import RestShape
from ..properties.rigs import ROOT_NUMBER
from ..rig.body.joints import BODY, anatomy_of, rests_of, skeleton_of, without_bones
from ..rig.body.layout import ROOT, Layout
from ..rig.body.view import TWEAKS, Body
from ..rig.controls.animation import is_driven
from ..rig.deformers.tweaked import tweak_weights
from ..rig.edits.needs import Repair
from ..rig.edits.reading import HandleEdit, read_handles, read_recipe
from ..rig.motion import body_poses, passengers_among
from ..rig.poses import BoneRest, normalised, unit_of, with_root
from ..rig.recipe import Example, Handle, Recipe
from ..rig.rig import Rig
from .problem import continuing, findings_of, with_old_weights
from .request import Request, check_animation_stays

MOST_BONES = 48


def kept_bones(request: Request, rest: RestShape) -> tuple[Skeleton | None, list[Handle]]:
    """Return the old rig's skeleton and its bones' handles, if the request keeps them: with the
    joints where the user has put them, and without deleted bones unless it restores those."""
    old, edit = request.old, request.edit
    if not (old and edit):
        check_animation_stays(request, [])
        return None, []
    handles = read_handles(old, rest)
    gone = {each.number for each in handles if each.is_deleted and not edit.restores}
    if len(gone) == len(handles):
        raise InputError("All bones of the skeleton were deleted: press Repair Rig")
    skeleton = without_bones(skeleton_of(old.details[BODY], old.parts[0].rests(old)), gone)
    body, staying = Body(old), Layout(skeleton, {}).bones
    leaving = [e.role for e in body.layout.controls if e.role not in staying and e.kind != "tweak"]
    lost = [bone.name for bone in map(body.bones.get, leaving) if bone and is_driven(bone)]
    if lost and not request.options.discard_animation:
        raise ConsentError(
            f"These animated controls go with the deleted bones: {listed(lost)}",
            "Go On and Lose Their Animation",
            "discard_animation",
        )
    return skeleton, [each for each in handles if each.number not in gone]


def body_task(
    request: Request, names: list[str], axes: Floats, skeleton: Skeleton | None
) -> tasks.Task[BodyFit]:
    """Return the task that fits a body to the named examples, or all of it but a given skeleton.
    `axes` (3, 3) are the character's left, up and front."""
    options, plan, tweaked = request.options, request.plan, _tweaked_rig(request)
    return tasks.fit_body(
        most_bones=MOST_BONES,
        max_influences=options.max_influences,
        axes=axes,
        symmetry=options.symmetry.lower(),
        skeleton=skeleton,
        tweak_weights=tweak_weights(tweaked) if tweaked else None,
        passengers=passengers_among(plan.meshes, plan.source, names),
        device=options.device.lower(),
    )


def body_recipe(
    request: Request,
    rest: RestShape,
    names: list[str],
    fit: BodyFit,
    kept: list[Handle],
    notes: list[Note],
    repair: Repair | None,
) -> Recipe:
    """Return the recipe of a body that was fitted to the named examples. The `kept` bones stay."""
    skeleton, old = fit.skeleton, request.old if kept else None
    root = BoneRest(ROOT, "", None, skeleton.frame, rest.diagonal / 4)
    root = old.parts[0].rests(old)[ROOT_NUMBER] if old else root
    rests = rests_of(skeleton, unit_of(root.frame))
    origins = kept or [Handle(name=f"DEF-{name}") for name in skeleton.names]
    handles = [
        replace(
            origin,
            vertices=(int(fit.vertices[number]),),
            stem=split_side(skeleton.names[number])[0],
            side=split_side(skeleton.names[number])[1],
            partner=int(skeleton.partners[number]),
            bone=rests[number],
        )
        for number, origin in enumerate(origins)
    ]
    weights = solved = np.pad(fit.weights, ((0, 0), (0, 1)))
    if repair := repair or (_keeping_paint(old, request) if old else None):
        weights = normalised(with_old_weights(solved, handles, repair))
        weights = np.where(weights[:, -1:] > 0, solved, weights)  # Their bones were all deleted.
    errors = zip(names, fit.example_errors.tolist(), fit.missed.tolist(), strict=True)
    tweaked = _tweaked_rig(request)
    recipe = Recipe(
        request.design,
        rest,
        handles,
        weights,
        [Example(*each) for each in errors],
        body_poses(with_root(rests, root), fit.poses),
        findings_of(request, rest, fit, notes) | {"active_example": fit.example_errors.argmax()},
        root_bone=root,
        tweaks=fit.tweak_weights,
        details={
            BODY: anatomy_of(skeleton),
            TWEAKS: dict.fromkeys(tweaked.details[TWEAKS] if tweaked else fit.tweak_names),
        },
    )
    return continuing(recipe, request, repair)


def _tweaked_rig(request: Request) -> Rig | None:
    """Return the old rig, if the request keeps its bones and its tweak handles are in use."""
    old = request.old if request.edit else None
    return old if old and Body(old).is_tweaked else None


def _keeping_paint(rig: Rig, request: Request) -> Repair:
    """Return a repair that keeps the vertices which the user has painted, or has locked."""
    read = read_recipe(rig)
    assert read.recipe.painted is not None
    stays, bones = read.recipe.painted.copy(), rig.bones
    for mesh, piece in zip(rig.meshes, read.recipe.rest.pieces, strict=True):
        locked = {group.name for group in mesh.vertex_groups if group.lock_weight}
        columns = [number for number, bone in bones.items() if bone.name in locked]
        stays[piece.rows] |= read.recipe.weights[piece.rows][:, columns].any(axis=1)
    return Repair(rig, read.recipe, "weights", request.edit or HandleEdit(), stays, read.lost)
