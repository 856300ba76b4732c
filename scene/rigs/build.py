"""Putting a solve into the scene: all of the new rig or, on any failure, none of it."""

from contextlib import ExitStack
from dataclasses import dataclass

import bpy
import numpy as np
from bpy.types import Collection, Context, Object

from ...solver.results import HandleFit
from ...solver.typedefs import Floats
from ..arrays import basis_positions
from ..copies import attach, make_copy, stand_in_for
from ..layers import active_layers_kept
from ..naming import home_collection, suffixed
from ..plan import Plan
from ..sources.reading import RestShape
from ..sources.shape_keys import list_key_options
from ..stack import blocks_nodes, user_modifiers
from ..state import activate, evaluable
from ..stored import FORMAT_VERSION
from .empties import add_handle
from .hooks import bind_hooks
from .nodes import bind_nodes
from .parts import Parts, Skin
from .remove import remove_rig

_BINDERS = {"HOOKS": bind_hooks, "NODES": bind_nodes}


@dataclass(frozen=True)
class Solution:
    """A finished solve, with what is needed to rig it."""

    rest: RestShape
    fit: HandleFit
    weights: Floats  # (N, K), pruned
    example_names: list[str]
    offsets: Floats  # (M, K, 3): the handles' locations in each example
    notes: list[str]


def build_rig(context: Context, plan: Plan, solution: Solution, kind: str) -> Object:
    """Rig the plan's meshes in place of any rig that they have. Returns the new rig's owner."""
    rest, notes = solution.rest, list(solution.notes)
    old_owners = plan.old_owners()
    with ExitStack() as rollback:
        meshes = _carriers(context, plan, rest, rollback) if plan.rigs_copies else plan.meshes
        owner = meshes[0]
        blocker = blocks_nodes([modifier for mesh in meshes for modifier in user_modifiers(mesh)])
        if kind == "NODES" and blocker:
            kind = "HOOKS"
            notes.append(f"Built hooks, since Geometry Nodes cannot come before '{blocker.name}'")
        collection = _add_collection(home_collection(context, owner), rollback)
        helper_collection = _add_collection(collection, rollback)
        handles, diagonal = [], rest.diagonal
        for position in rest.positions[solution.fit.vertices]:
            handles.append(add_handle(owner, position, diagonal, collection))
            rollback.callback(bpy.data.objects.remove, handles[-1])
        bound = [Parts(mesh) for mesh in meshes]
        for parts, piece in zip(bound, rest.pieces, strict=True):
            rollback.callback(parts.remove)
            skin = Skin(
                mesh=parts.mesh,
                handles=handles,
                weights=solution.weights[piece.rows],
                from_rig=np.linalg.inv(piece.to_rig[:3, :3]),
                seams=[seam for seam in piece.seams if len(seam.vertices)],
                helper_collection=helper_collection,
            )
            with active_layers_kept(parts.mesh):
                _BINDERS[kind](context, skin, parts)
        rollback.pop_all()

    for old_owner in old_owners:
        notes += remove_rig(context, old_owner, rigged_again=meshes)
    for parts in bound:
        _record_binding(parts, handles[0])
    _record_rig(meshes, handles, plan, solution, kind, notes)
    if plan.source == "SHAPE_KEYS":
        list_key_options(meshes)
    context.view_layer.update()
    if plan.rigs_copies:
        for copy, original in zip(meshes, plan.meshes, strict=True):
            stand_in_for(context, copy, original)
    _name_parts(owner, handles, collection, helper_collection)
    activate(context, owner)
    return owner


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


def _add_collection(parent: Collection, rollback: ExitStack) -> Collection:
    collection = bpy.data.collections.new("OptHandles")
    rollback.callback(bpy.data.collections.remove, collection)
    parent.children.link(collection)
    return collection


def _name_parts(
    owner: Object, handles: list[Object], collection: Collection, helper_collection: Collection
) -> None:
    """Done last, when the old rig has given its names up."""
    for index, handle in enumerate(handles):
        handle.name = suffixed(owner.name, f" Handle {index + 1:02}")
    collection.name = suffixed(owner.name, " Handles")
    owner.opthandles.rig.collection = collection
    if helper_collection.objects:
        helper_collection.name = suffixed(owner.name, " Helpers")
        owner.opthandles.rig.helper_collection = helper_collection
    else:
        bpy.data.collections.remove(helper_collection)


def _record_binding(parts: Parts, anchor: Object) -> None:
    stored = parts.mesh.opthandles
    stored.format_version = FORMAT_VERSION
    stored.binding.anchor, stored.binding.tree = anchor, parts.tree
    for helper in parts.helpers:
        stored.binding.helpers.add().object = helper
    for name in parts.layers:
        stored.binding.layers.add().name = name


def _record_rig(
    meshes: list[Object],
    handles: list[Object],
    plan: Plan,
    solution: Solution,
    kind: str,
    notes: list[str],
) -> None:
    rig, fit = meshes[0].opthandles.rig, solution.fit
    rig.kind, rig.source, rig.domain, rig.device = kind, plan.source, fit.domain, fit.device
    rig.error, rig.even_error = fit.error, fit.even_error
    starts = [piece.rows.start for piece in solution.rest.pieces]
    for handle, vertex in zip(handles, fit.vertices, strict=True):
        record = rig.handles.add()
        record.object = handle
        record.mesh_index = int(np.searchsorted(starts, vertex, side="right")) - 1
        record.vertex = int(vertex) - starts[record.mesh_index]
    for links, objects in ((rig.members, meshes[1:]), (rig.poses, plan.poses)):
        for obj in objects:
            links.add().object = obj
    for name, error, offsets in zip(
        solution.example_names, fit.example_errors, solution.offsets, strict=True
    ):
        example = rig.examples.add()
        example.name, example.error = name, error
        example["offsets"] = offsets.astype(np.float32).ravel()
    for note in notes:
        rig.notes.add().name = note
