"""The copy of a mesh that new shape keys go on, and each mesh's share of a pose."""

from contextlib import ExitStack

import bpy
import numpy as np
from bpy.types import Context, Object

from ...solver.typedefs import Floats
from ..layers import remove_layers
from ..lookup import rig_layers, rig_modifiers
from ..naming import home_collection, suffixed
from ..sources.reading import Piece
from ..state import activate, in_view_layer


def local_offsets(piece: Piece, offsets: Floats) -> Floats:
    """One mesh's share (n, 3) of the joined offsets (N, 3), in its own space."""
    return offsets[piece.rows] @ np.linalg.inv(piece.to_rig[:3, :3]).T


def unrigged_copy(context: Context, mesh: Object, rollback: ExitStack) -> Object:
    """A copy of a rigged mesh with its own data and shape key animation, and without the rig."""
    data = mesh.data.copy()
    rollback.callback(bpy.data.meshes.remove, data)
    copy = mesh.copy()
    rollback.callback(bpy.data.objects.remove, copy)
    copy.data = data
    animation = data.shape_keys and data.shape_keys.animation_data
    if animation and animation.action:
        animation.action = animation.action.copy()
        rollback.callback(bpy.data.actions.remove, animation.action)
    for modifier in rig_modifiers(mesh):
        copy.modifiers.remove(copy.modifiers[modifier.name])
    remove_layers(copy, rig_layers(mesh))
    home_collection(context, mesh).objects.link(copy)
    return copy


def show_in_place(context: Context, copies: list[Object], meshes: list[Object], end: str) -> None:
    """Show and select the copies, as plain meshes named after those that they hide."""
    for copy, mesh in reversed(list(zip(copies, meshes, strict=True))):
        copy.property_unset("opthandles")
        copy.name = copy.data.name = suffixed(mesh.name, end)
        copy.hide_render, mesh.hide_render = False, True
        if in_view_layer(context, mesh):
            mesh.select_set(False)
            mesh.hide_set(True)
        activate(context, copy)
