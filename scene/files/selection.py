"""Select the meshes that a user would select before pressing the button."""

from collections.abc import Callable

import bpy

from ...solver.errors import InputError
from ..character.meshes import has_examples
from ..core.naming import listed

_ANIMATING_MODIFIERS = {"ARMATURE", "CLOTH", "MESH_CACHE", "MESH_SEQUENCE_CACHE", "SOFT_BODY"}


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
            raise InputError(
                f'"{item.name}" is in a hidden or unselectable collection: show that in Blender, '
                "and save the file"
            )
    view_layer.objects.active = chosen[0]
    return chosen


def quoted_names(objects: list[bpy.types.Object]) -> str:
    """Return the first few objects' names in quotes, for a message."""
    return listed([f'"{item.name}"' for item in objects], most=8)


def _named(meshes: list[bpy.types.Object], names: list[str]) -> list[bpy.types.Object]:
    by_name = {item.name: item for item in meshes}
    for name in names:
        if name not in by_name:
            raise InputError(f'There is no mesh "{name}": the scene has {quoted_names(meshes)}')
    return [by_name[name] for name in dict.fromkeys(names)]


def _expected(meshes: list[bpy.types.Object], source: str) -> list[bpy.types.Object]:
    """Return the visible meshes that suit `source` best, largest first."""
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
        tests = [lambda item: _is_deformed(item) or has_examples(item), _is_selected]
    else:
        tests = [has_examples, _is_deformed, _is_selected]
    for test in tests:
        if chosen := [item for item in visible if test(item)]:
            return chosen
    return visible[:1]


def _is_selected(item: bpy.types.Object) -> bool:
    return item.select_get()


def _is_deformed(item: bpy.types.Object) -> bool:
    on_bone = item.parent is not None and item.parent_type in ("BONE", "ARMATURE")
    return on_bone or any(modifier.type in _ANIMATING_MODIFIERS for modifier in item.modifiers)
