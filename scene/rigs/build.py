"""Putting a solve into the scene: all of the new rig or, on any failure, none of it."""

from contextlib import ExitStack

import bpy
import numpy as np
from bpy.types import Context, Object
from mathutils import Matrix

from ...solver.results import HandleFit
from ...solver.skinning.result import SkinFit
from ..arrays import basis_positions
from ..copies import attach, make_copy, stand_in_for
from ..layers import active_layers_kept
from ..naming import home_collection, suffixed
from ..plan import Plan
from ..sources.reading import RestShape
from ..sources.shape_keys import list_key_options
from ..stack import blocks_nodes, user_modifiers
from ..state import activate, evaluable
from .bones import add_armature, bone_poses, dress_bones, hand_over
from .collections import add_collection, name_collections
from .controls import controls_of, is_driven
from .handles import Handles, add_handles, handle_poses
from .hooks import bind_hooks
from .nodes import bind_nodes
from .parts import Parts, Skin
from .record import control_names, record_binding, record_controls, record_rig, user_layer_names
from .remove import remove_rig
from .skeleton import bind_armature, name_bones, seat
from .solution import Solution

_BINDERS = {"HOOKS": bind_hooks, "NODES": bind_nodes, "ARMATURE": bind_armature}


def build_rig(context: Context, plan: Plan, solution: Solution, kind: str) -> Object:
    """Rig the plan's meshes in place of any rig that they have. Returns the new rig's owner."""
    rest, notes = solution.rest, list(solution.notes)
    old_owners = plan.old_owners()
    holder_type = "ARMATURE" if kind == "ARMATURE" else "EMPTY"
    holders = {kept.holder for kept in solution.origins if kept and kept.holder}
    survivors = {holder for holder in holders if holder.type == holder_type}
    with ExitStack() as rollback:
        meshes = _carriers(context, plan, rest, rollback) if plan.rigs_copies else plan.meshes
        owner = meshes[0]
        blocker = blocks_nodes([modifier for mesh in meshes for modifier in user_modifiers(mesh)])
        if kind == "NODES" and blocker:
            kind = "HOOKS"
            notes.append(f"Built hooks, since Geometry Nodes cannot come before '{blocker.name}'")
        collection = add_collection(home_collection(context, owner), rollback)
        helper_collection = add_collection(collection, rollback)
        handles = None
        if kind != "ARMATURE":
            handles = add_handles(owner, solution, (collection, helper_collection), rollback)
        leaders = (
            handles.columns if handles else [add_armature(context, solution, collection, rollback)]
        )
        bound = [Parts(mesh) for mesh in meshes]
        for parts, piece in zip(bound, rest.pieces, strict=True):
            rollback.callback(parts.remove)
            skin = Skin(
                mesh=parts.mesh,
                handles=leaders,
                weights=solution.weights[piece.rows],
                from_rig=np.linalg.inv(piece.to_rig[:3, :3]),
                seams=[seam for seam in piece.seams if len(seam.vertices)],
                helper_collection=helper_collection,
            )
            with active_layers_kept(parts.mesh):
                _BINDERS[kind](context, skin, parts)
        rollback.pop_all()

    for old_owner in old_owners:
        notes += remove_rig(context, old_owner, rigged_again=meshes, kept=survivors)
    context.view_layer.update()
    if plan.rigs_copies:
        for copy, original in zip(meshes, plan.meshes, strict=True):
            stand_in_for(context, copy, original)
    if handles:
        _finish_handles(handles, bound, plan, solution)
    else:
        _finish_armature(context, leaders[0], next(iter(survivors), None), bound, plan, solution)
    record_rig(meshes, plan, solution, kind, notes)
    name_collections(owner, collection, helper_collection)
    for kept, control in zip(solution.origins, controls_of(owner), strict=True):
        if kept and kept.moved and control and not is_driven(control):
            control.matrix_basis = Matrix.Identity(4)  # It rests now where it was dragged to.
    if plan.source == "SHAPE_KEYS":
        list_key_options(meshes)
    context.view_layer.update()
    activate(context, owner)
    return owner


def _finish_handles(handles: Handles, bound: list[Parts], plan: Plan, solution: Solution) -> None:
    """Name and record the empties, now that the old rig has given its names up."""
    assert isinstance(solution.fit, HandleFit)
    owner, fit = bound[0].mesh, solution.fit
    taken = set(bpy.data.objects.keys()) - {control.name for control in handles.controls}
    for control, name in zip(
        handles.controls, control_names(owner, solution, plan, taken), strict=True
    ):
        control.name = name
    for frame in handles.frames:
        frame.name = "MCH-Region Point"
    bound[0].helpers.extend(handles.frames)
    for parts in bound:
        record_binding(parts, handles.controls[0])
    sizes = [len(frame) for frame in fit.regions]
    poses = handle_poses(solution.offsets, solution.rest.positions[fit.vertices], sizes)
    record_controls(owner, solution, handles.controls, handles.pivots, poses)


def _finish_armature(
    context: Context,
    armature: Object,
    old: Object | None,
    bound: list[Parts],
    plan: Plan,
    solution: Solution,
) -> None:
    """Name, parent and record the bones; in the `old` armature object, if any of its bones stay."""
    assert isinstance(solution.fit, SkinFit)
    meshes, count = [parts.mesh for parts in bound], len(solution.columns)
    owner, taken = meshes[0], user_layer_names(meshes, bound)
    root = next(
        name
        for name in ("root", *(f"root{n}" for n in range(2, len(taken) + 3)))
        if name not in taken
    )
    name_bones(armature, [*control_names(owner, solution, plan, taken | {root}), root], bound)
    if old:
        hand_over(armature, old, {root, *(kept.name for kept in solution.origins if kept)}, bound)
        armature = old
    else:
        armature.name = suffixed(owner.name, " Rig")
    armature.data.name = armature.name
    seat(armature, meshes)
    dress_bones(context, armature, solution.sides.tolist(), solution.rest.diagonal)
    for parts in bound:
        record_binding(parts, armature)
    anchors = solution.rest.positions[solution.fit.vertices[:count]]
    poses = bone_poses(armature, solution.fit.transforms[:, :count])
    record_controls(owner, solution, [armature] * count, anchors, poses)


def _carriers(context: Context, plan: Plan, rest: RestShape, rollback: ExitStack) -> list[Object]:
    """Undeformed copies of the plan's meshes: those of the last solve, if all of them still fit."""
    earlier = [plan.copies.get(mesh) for mesh in plan.meshes]
    if all(
        copy and np.array_equal(basis_positions(copy.data), piece.local_rest)
        for copy, piece in zip(earlier, rest.pieces, strict=True)
    ):
        return earlier
    with evaluable(context, plan.meshes):
        copies = [make_copy(context, mesh, rollback) for mesh in plan.meshes]
    for copy, piece in zip(copies[1:], rest.pieces[1:], strict=True):
        attach(copy, copies[0], piece.to_rig)
    return copies
