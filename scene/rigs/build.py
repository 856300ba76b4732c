"""Putting a solve into the scene: all of the new rig or, on any failure, none of it."""

import bpy
import numpy as np
from bpy.types import Collection, Context, Object
from mathutils import Matrix

from ...solver.controls.result import ControlFit
from ...solver.notes import Note
from ...solver.typedefs import Floats
from ..arrays import evaluated_positions
from ..character import Character
from ..examples.plan import Plan
from ..examples.reading import RestShape
from ..examples.suspended import resume
from ..naming import home_collections, suffixed
from ..state import activate, in_view_layer, probe
from ..write.copies import show_instead, signature
from ..write.draft import Draft
from ..write.layers import active_layers_kept
from ..write.rest_copies import rest_copies
from .binding import Binding, Skin
from .controls import Pose, can_turn, is_driven
from .kinds import rig_of
from .remove import remove_rig
from .rig import Rig, Site
from .solution import Solution
from .wired import BOARD
from .wiring import unwire


def build_rig(
    context: Context, plan: Plan, solution: Solution, kind: type[Rig]
) -> tuple[Rig, list[Note]]:
    """Rig the plan's meshes in place of any rig that they have."""
    rest, notes, meshes = solution.rest, list(solution.notes), plan.meshes
    old_rigs = list(filter(None, map(rig_of, plan.old_owners())))
    solution = solution.for_family(kind.holder_type)
    survivors = {kept.holder for kept in solution.survivors}
    # Root motion is part of the animation that the surviving handles keep.
    roots = [old.stored.root for old in old_rigs if old.stored.root and survivors & {*old.holders}]
    with Draft() as draft:
        if plan.rigs_copies and not (meshes := _earlier_copies(context, plan, rest)):
            meshes, lacking = rest_copies(context, plan, rest, draft)
            notes += lacking
            for board in filter(None, (old.extras.get(BOARD) for old in old_rigs)):
                unwire(board, Character(meshes).key_blocks, others=False)
            for copy in meshes:
                copy.opthandles.copied.signature = signature(copy)
        rig = kind.suiting(meshes, notes)(meshes[0])
        shown = add_collection(home_collections(context, rig.owner)[0], draft)
        hidden = add_collection(shown, draft)
        followed = rig.add_controls(context, solution, draft, Site(meshes, shown, hidden, notes))
        weights, bound = rig.weights_for(solution), [Binding(mesh, hidden) for mesh in meshes]
        for binding, piece in zip(bound, rest.pieces, strict=True):
            draft.callback(binding.remove)
            seams = [seam for seam in piece.seams if len(seam.vertices)]
            skin = Skin(followed, weights[piece.rows], np.linalg.inv(piece.to_rig[:3, :3]), seams)
            with active_layers_kept(binding.mesh):
                rig.bind(context, binding, skin)
    for root in roots:
        shown.objects.link(root)
    for old in old_rigs:
        notes += remove_rig(context, old, rigged_again=meshes, kept=[*survivors, *roots])
    if not any(map(is_driven, (kept.control for kept in solution.survivors))):
        for mesh in meshes:  # The bake that played its keys' animation has gone with the old rig.
            resume(mesh)
    context.view_layer.update()
    for copy, original in zip(meshes, plan.meshes, strict=True):
        if copy != original and copy.opthandles.copied.original != original:
            _stand_in(context, copy, original)
    controls, pivots, poses = rig.finish(context, solution, bound)
    for binding in bound:
        binding.record(rig.anchor or controls[0])
    _record_solve(rig, meshes, plan, solution, notes)
    _record_controls(rig, solution, controls, pivots, poses)
    shown.name, rig.stored.collection = suffixed(rig.owner.name, " Handles"), shown
    if hidden.objects:
        hidden.name, rig.stored.helper_collection = suffixed(rig.owner.name, " Helpers"), hidden
        exclude(context, hidden)
    else:
        bpy.data.collections.remove(hidden)
    for root in roots:
        rig.take_root(root)
    for kept, control in zip(solution.origins, rig.controls, strict=True):
        if kept and kept.moved and control and not is_driven(control):
            control.matrix_basis = Matrix.Identity(4)  # It rests now where it was dragged to.
    if plan.source == "SHAPE_KEYS":
        rig.character.list_keys()
    context.view_layer.update()
    activate(context, rig.owner)
    return rig, notes


def add_collection(parent: Collection, draft: Draft) -> Collection:
    collection = draft.add(bpy.data.collections.new("OptHandles"))
    parent.children.link(collection)
    return collection


def exclude(context: Context, collection: Collection) -> None:
    """Keep helpers out of the Outliner. Blender still evaluates what a rig depends on."""
    layers = [view_layer.layer_collection for view_layer in context.scene.view_layers]
    for layer in layers:
        layers.extend(layer.children)
        if layer.collection == collection:
            layer.exclude = True


def _earlier_copies(context: Context, plan: Plan, rest: RestShape) -> list[Object]:
    """The copies of the last solve, if all of them still have the rest shape."""
    copies = [plan.copies.get(mesh) for mesh in plan.meshes]
    for copy, piece in zip(copies, rest.pieces, strict=True):
        if copy is None or len(copy.data.vertices) != len(piece.local_rest):
            return []
        with probe(context, copy, ()) as stand_in:
            shape = evaluated_positions(stand_in, context.evaluated_depsgraph_get())
        if not np.allclose(shape, piece.local_rest, rtol=0, atol=1e-6 * np.abs(shape).max()):
            return []
    return copies


def _stand_in(context: Context, copy: Object, original: Object) -> None:
    """Show `copy` in place of `original`, and remember how to undo that."""
    record, copy.hide_render = copy.opthandles.copied, original.hide_render
    record.original, record.original_was_rendered = original, not original.hide_render
    record.original_was_hidden = in_view_layer(context, original) and original.hide_get()
    show_instead(context, copy, original, " Rigged")


def _record_solve(
    rig: Rig, meshes: list[Object], plan: Plan, solution: Solution, notes: list[Note]
) -> None:
    stored, fit = rig.stored, solution.fit
    stored.kind, stored.source, stored.options = rig.kind, plan.source, solution.options
    stored.domain, stored.device, stored.error = fit.domain, fit.device, fit.error
    scale = rig.owner.matrix_world.median_scale
    stored.distance = scale * fit.error / 100 * solution.rest.diagonal
    stored.largest_distance = scale * getattr(fit, "largest_error", 0.0)
    stored.even_error, stored.even_missed = (
        getattr(fit, n, 0.0) for n in ("even_error", "even_missed")
    )
    if len(fit.missed):
        stored.missed, stored.active_example = np.median(fit.missed), fit.missed.argmax()
    for links, objects in ((stored.members, meshes[1:]), (stored.poses, plan.poses)):
        for obj in objects:
            links.add().object = obj
    for count, error in fit.curve if solution.has_target else ():
        point = stored.curve.add()
        point.count, point.error = count, error
    for note in notes:
        stored.notes.add().name = note


def _record_controls(
    rig: Rig, solution: Solution, holders: list[Object], pivots: Floats, poses: Pose
) -> None:
    stored, fit, regions = rig.stored, solution.fit, getattr(solution.fit, "regions", [])
    for index, (column, kept) in enumerate(zip(solution.columns, solution.origins, strict=True)):
        record = stored.handles.add()
        record.object, record.position = holders[index], pivots[index]
        record.mesh_index, record.vertex = solution.rest.locate(int(fit.vertices[column]))
        record.partner = solution.partners[index]
        if kept:
            record.pinned, record.region = kept.pinned, kept.region
        if regions and record.region:
            record["frame"] = fit.vertices[regions[index - solution.point_count]].tolist()
    turns = any(map(can_turn, rig.controls))
    for index, name in enumerate(solution.example_names):
        example = stored.examples.add()
        example.name, example.error = name, fit.example_errors[index]
        example.missed, example.is_chosen = fit.missed[index], name in solution.chosen
        if isinstance(fit, ControlFit) and name not in solution.driven:
            example.control = fit.layout.owners[index]
        example["offsets"] = poses.locations[index].astype(np.float32).ravel()
        if turns:
            example["turns"] = poses.turns[index].astype(np.float32).ravel()
