"""The undeformed copy that carries the rig when the examples are an animation."""

import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import bpy
import numpy as np
from bpy.types import Context, Mesh, Object
from mathutils import Matrix

from ..solver.typedefs import Floats
from .animation import animated_paths, is_animated
from .arrays import fingerprint, read_array
from .layers import remove_layers
from .lookup import copies_of, original_of, rig_layers, rig_modifiers
from .naming import home_collection, suffixed
from .stack import deformers, split_at_last_deformer
from .state import in_view_layer, probe


@contextmanager
def undeformed(context: Context, original: Object) -> Iterator[Object]:
    """`original` evaluated up to its last deformer, but with no deformer or animated key."""
    posing = deformers(original)
    kept = [modifier for modifier in split_at_last_deformer(original)[0] if modifier not in posing]
    with probe(context, original, kept) as stand_in:
        yield with_still_keys(context, stand_in, original)


def with_still_keys(context: Context, stand_in: Object, original: Object) -> Object:
    """A probe of `original`, evaluated without the shape keys that are animated there."""
    if keys := stand_in.data.shape_keys:
        moving = animated_paths(original.data.shape_keys)
        for key in keys.key_blocks:
            key.mute |= key.path_from_id("value") in moving
        if "eval_time" in moving:
            keys.eval_time = 0.0
    return stand_in.evaluated_get(context.evaluated_depsgraph_get())


def make_copy(context: Context, original: Object, rollback: ExitStack) -> Object:
    """An undeformed copy of `original`, which keeps the modifiers after the last deformer."""
    with undeformed(context, original) as evaluated:
        mesh = bpy.data.meshes.new_from_object(
            evaluated, preserve_all_data_layers=True, depsgraph=context.evaluated_depsgraph_get()
        )
    rollback.callback(bpy.data.meshes.remove, mesh)
    copy = original.copy()
    rollback.callback(bpy.data.objects.remove, copy)
    copy.data = mesh
    # Evaluation writes materials that are linked to the object into the mesh.
    for index, material in enumerate(original.data.materials):
        mesh.materials[index] = material
    copy.animation_data_clear()
    baked = [*split_at_last_deformer(original)[0], *deformers(original), *rig_modifiers(original)]
    for name in {modifier.name for modifier in baked}:
        copy.modifiers.remove(copy.modifiers[name])
    remove_layers(copy, rig_layers(original))
    for name in set(copy.opthandles.keys()) - {"direction"}:
        copy.opthandles.property_unset(name)
    if copy.constraints or copy.parent_type != "OBJECT":
        copy.constraints.clear()
        copy.parent, copy.parent_type = None, "OBJECT"
        copy.matrix_world = original.matrix_world
    copy.hide_viewport = False
    home_collection(context, original).objects.link(copy)
    copy.opthandles.copied.signature = _signature(copy)
    return copy


def attach(copy: Object, owner: Object, to_owner: Floats) -> None:
    """Hold `copy` at `to_owner` (4, 4) in `owner`'s space, as it was when the rest was read."""
    copy.parent, copy.parent_type = owner, "OBJECT"
    copy.matrix_parent_inverse = Matrix(to_owner.tolist())
    copy.delta_location = copy.delta_rotation_euler = (0.0, 0.0, 0.0)
    copy.delta_rotation_quaternion, copy.delta_scale = (1.0, 0.0, 0.0, 0.0), (1.0, 1.0, 1.0)
    copy.matrix_basis = Matrix.Identity(4)


def stand_in_for(context: Context, copy: Object, original: Object) -> None:
    """Show `copy` in place of `original`, named after it, and remember how to undo that."""
    record = copy.opthandles.copied
    if record.original != original:
        record.original = original
        copy.name = copy.data.name = suffixed(original.name, " Rigged")
        record.original_was_rendered = not original.hide_render
        if in_view_layer(context, original):
            record.original_was_hidden = original.hide_get()
            original.select_set(False)
            original.hide_set(True)
        copy.hide_render, original.hide_render = original.hide_render, True


def release_original(context: Context, copy: Object) -> None:
    """Show the original again, unless a duplicate of `copy` still stands in for it."""
    original, record = original_of(copy), copy.opthandles.copied
    if original and copies_of(original) == [copy]:
        original.hide_render = not record.original_was_rendered
        if in_view_layer(context, original):
            original.hide_set(record.original_was_hidden)


def is_untouched(copy: Object, signature: str) -> bool:
    """Whether a copy, its rig removed, holds nothing of the user's."""
    in_use = is_animated(copy) or copy.constraints or copy.children
    return not in_use and _signature(copy) == signature


def delete_copy(copy: Object) -> None:
    mesh: Mesh = copy.data
    bpy.data.objects.remove(copy)
    if not mesh.users:
        bpy.data.meshes.remove(mesh)


def _signature(copy: Object) -> str:
    mesh = copy.data
    checksum = fingerprint(mesh)
    for layer in mesh.uv_layers:
        checksum = zlib.crc32(read_array(layer.uv, "vector", 2, np.float32).tobytes(), checksum)
    lists = (copy.modifiers, copy.vertex_groups, copy.material_slots, mesh.color_attributes)
    return f"{checksum} {[len(items) for items in lists]}"
