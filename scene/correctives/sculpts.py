"""The copy of a posed mesh that the user sculpts, and reading any object as a sculpt."""

import json

import bpy
import numpy as np
from bpy.types import Context, Object

from ...solver.checks import diagonal_of
from ...solver.errors import InputError
from ...solver.typedefs import Floats
from ..character.meshes import Character, whole_character
from ..character.rigged import check_editable, exists
from ..core.affine import rounding
from ..core.arrays import (
    check_invertible,
    edge_vertices,
    relative_matrices,
    transformed,
)
from ..core.naming import home_collections, suffixed
from ..core.state import in_view_layer, select_alone
from ..examples.shape_keys import check_relative
from ..write.copies import delete_objects, evaluated_mesh
from ..write.draft import Draft
from .posed import Posed, posed
from .poses import note_pose, take_pose

_ORIGINAL, _STATE = "opthandles_sculpt_of", "opthandles_sculpt"
_ASIDE = 0.05  # Of the diagonal. No sculpt moves most of a mesh so far.
_SHARED_EDGES = 0.9  # A sculptor may add or turn a few edges, but renumbering keeps next to none.


def original_of(sculpt: Object | None) -> Object | None:
    """Return the mesh that an object is the sculpting copy of, if it is one."""
    original = sculpt.get(_ORIGINAL) if sculpt else None
    return original if isinstance(original, Object) and exists(original) else None


def sculpt_of(context: Context, mesh: Object) -> Object | None:
    """Return the mesh's sculpting copy. If the user has duplicated it, the active one counts."""
    objects = filter(None, [context.view_layer.objects.active, *context.scene.objects])
    return next((obj for obj in objects if obj.get(_ORIGINAL) == mesh), None)


def check_sculptable(mesh: Object) -> None:
    check_editable(mesh)
    check_invertible(mesh)
    check_relative(Character([mesh]))


def start_sculpt(context: Context, mesh: Object, active: Object, mode: str) -> Object:
    """Show a copy of the posed mesh in its place, and return it. This needs Object Mode.

    `active` and `mode` are what the user goes back to.
    """
    check_sculptable(mesh)
    with Draft() as draft:
        with posed(context, mesh) as shown:
            data = evaluated_mesh(context, shown.stand_in, draft)
        data.name = suffixed(mesh.name, " Sculpt")
        sculpt: Object = draft.add(bpy.data.objects.new(data.name, data))
        home_collections(context, mesh)[0].objects.link(sculpt)
        sculpt.matrix_world, sculpt.hide_render = mesh.matrix_world, True
        data.use_mirror_x = False  # A pose is seldom symmetric.
        for smooth in [each for each in mesh.modifiers if each.type == "SUBSURF"]:
            own = sculpt.modifiers.new(smooth.name, "SUBSURF")
            for name in ("levels", "subdivision_type", "show_viewport"):
                setattr(own, name, getattr(smooth, name))
        is_hidden = in_view_layer(context, mesh) and mesh.hide_get()
        state = {"pose": note_pose(whole_character(mesh)), "active": active.name, "mode": mode}
        selected = [obj.name for obj in context.view_layer.objects.selected]
        sculpt[_ORIGINAL] = mesh
        sculpt[_STATE] = json.dumps(state | {"hidden": is_hidden, "selected": selected})
        select_alone(context, sculpt)
        if in_view_layer(context, mesh):
            mesh.hide_set(True)
    return sculpt


def resume_pose(context: Context, sculpt: Object, draft: Draft) -> None:
    """Put a copy's original back in the pose that was sculpted, in case it has left it."""
    if mesh := original_of(sculpt):
        take_pose(context, whole_character(mesh), json.loads(sculpt[_STATE])["pose"], draft)


def end_sculpt(context: Context, sculpt: Object) -> str:
    """Delete the copy, show and select what was before, and return the mode to go back to."""
    state, mesh, objects = (
        json.loads(sculpt[_STATE]),
        original_of(sculpt),
        context.view_layer.objects,
    )
    delete_objects([sculpt])
    while mesh and (duplicate := sculpt_of(context, mesh)):  # Those are the user's to keep.
        del duplicate[_ORIGINAL], duplicate[_STATE]
    context.view_layer.update()
    if mesh and in_view_layer(context, mesh):
        mesh.hide_set(state["hidden"])
    for obj in objects:
        obj.select_set(obj.name in state["selected"])
    objects.active = objects.get(state["active"])
    return str(state["mode"]) if objects.active else "OBJECT"


def read_sculpt(context: Context, sculpt: Object, mesh: Object, shown: Posed) -> Floats:
    """Return how far (N, 3) a sculpt has moved the posed mesh's vertices, in the mesh's space."""
    count, wanted = len(sculpt.data.vertices), len(mesh.data.vertices)
    if count != wanted:
        raise InputError(
            f"'{sculpt.name}' has {count:,} vertices and '{mesh.name}' has {wanted:,}: sculpt "
            "without Dyntopo, remeshing or applied modifiers"
        )
    ours, theirs = (np.sort(edge_vertices(obj.data)).dot([count, 1]) for obj in (mesh, sculpt))
    if len(ours) and len(theirs) and np.isin(ours, theirs).mean() < _SHARED_EDGES:
        raise InputError(
            f"The vertices of '{sculpt.name}' are numbered otherwise than those of '{mesh.name}': "
            "export and import it with its vertex order kept"
        )
    with posed(context, sculpt) as own:
        # Our copy was made in the mesh's space, and stays right if either is moved meanwhile.
        is_copy = original_of(sculpt) == mesh
        into = np.eye(4) if is_copy else relative_matrices([mesh, sculpt])[1]
        offsets = transformed(into, own.positions) - shown.positions
    if not np.isfinite(offsets).all():
        raise InputError(
            f"'{sculpt.name}' has a vertex that is not a finite number: undo the stroke that made "
            "it, or sculpt again"
        )
    if np.median(np.linalg.norm(offsets, axis=1)) > _ASIDE * diagonal_of(shown.positions):
        raise InputError(
            f"'{sculpt.name}' does not lie on '{mesh.name}' as that is posed now: move it back, or "
            "restore the pose that it was sculpted in"
        )
    in_world = shown.positions + np.linalg.inv(np.array(mesh.matrix_world))[:3, 3] * (not is_copy)
    offsets[np.linalg.norm(offsets, axis=1) < 0.1 * rounding(np.abs(in_world))] = 0
    if not offsets.any():
        raise InputError(f"Nothing is sculpted: '{sculpt.name}' is the same as the posed mesh")
    return offsets
