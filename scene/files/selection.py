"""Select the meshes that a user would select before pressing the button."""

from collections.abc import Callable

import bpy
import numpy as np

from ...solver.errors import InputError

_ANIMATING_MODIFIERS = {"ARMATURE", "CLOTH", "MESH_CACHE", "MESH_SEQUENCE_CACHE", "SOFT_BODY"}
_NAMES_SHOWN = 8


def select_meshes(names: list[str], source: str) -> list[bpy.types.Object]:
    """Select the named meshes, or else those that `source` has examples for.

    Returns them with the active one first.
    """
    view_layer = bpy.context.view_layer
    meshes = [item for item in view_layer.objects if item.type == "MESH"]
    if not meshes:
        raise InputError("The file's scene holds no mesh")
    chosen = _named(meshes, names) if names else _expected(meshes, source)
    if source == "SELECTED" and len(chosen) == 1:
        count = len(chosen[0].data.vertices)
        chosen += [
            item for item in meshes if item != chosen[0] and len(item.data.vertices) == count
        ]

    if bpy.context.mode != "OBJECT":
        bpy.ops.object.mode_set(mode="OBJECT")
    for item in view_layer.objects:
        item.select_set(False)
    for item in chosen:
        # Blender selects nothing that is hidden or locked.
        item.hide_select = item.hide_viewport = False
        item.hide_set(False)
        view_layer.update()
        item.select_set(True)
        if not item.select_get():
            raise InputError(f'"{item.name}" is in a hidden or unselectable collection')
    view_layer.objects.active = chosen[0]
    return chosen


def quoted_names(objects: list[bpy.types.Object]) -> str:
    """The first few names, for a message."""
    names = ", ".join(f'"{item.name}"' for item in objects[:_NAMES_SHOWN])
    more = len(objects) - _NAMES_SHOWN
    return f"{names} and {more} more" if more > 0 else names


def _named(meshes: list[bpy.types.Object], names: list[str]) -> list[bpy.types.Object]:
    by_name = {item.name: item for item in meshes}
    for name in names:
        if name not in by_name:
            raise InputError(f'There is no mesh "{name}": the scene has {quoted_names(meshes)}')
    return [by_name[name] for name in dict.fromkeys(names)]


def _expected(meshes: list[bpy.types.Object], source: str) -> list[bpy.types.Object]:
    """The visible meshes that pass the first test that any passes, largest first."""
    armatures = [item for item in bpy.data.objects if item.pose]
    bone_shapes = {bone.custom_shape for item in armatures for bone in item.pose.bones}
    visible = [item for item in meshes if item.visible_get() and item not in bone_shapes]
    if not visible:
        raise InputError(f"No mesh is visible: name one of {quoted_names(meshes)} with --object")
    visible.sort(key=lambda item: -len(item.data.vertices))

    tests: list[Callable[[bpy.types.Object], bool]]
    if source == "SELECTED":
        tests = [lambda item: item == bpy.context.active_object]
    elif source in ("FRAMES", "ACTIONS"):
        tests = [lambda item: _is_deformed(item) or _has_moving_keys(item), _is_selected]
    else:
        tests = [_has_moving_keys, _is_deformed, _is_selected]
    for test in tests:
        if chosen := [item for item in visible if test(item)]:
            return chosen
    return visible[:1]


def _is_selected(item: bpy.types.Object) -> bool:
    return item.select_get()


def _is_deformed(item: bpy.types.Object) -> bool:
    on_bone = item.parent is not None and item.parent_type in ("BONE", "ARMATURE")
    return on_bone or any(modifier.type in _ANIMATING_MODIFIERS for modifier in item.modifiers)


def _has_moving_keys(item: bpy.types.Object) -> bool:
    if item.data.shape_keys is None:
        return False
    basis, *keys = item.data.shape_keys.key_blocks
    rest, shape = np.empty((2, 3 * len(basis.data)), dtype=np.float32)
    basis.data.foreach_get("co", rest)
    for key in keys:
        key.data.foreach_get("co", shape)
        if not key.mute and not np.array_equal(shape, rest):
            return True
    return False
