"""Plain copies of meshes for the exporters: at rest, with modifiers applied and simple keys."""

from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property

import bpy
import numpy as np
from bpy.types import Context, Object
from mathutils import Matrix

from ...solver.errors import InputError
from ...solver.mesh.vectors import unit
from ...solver.typedefs import Floats
from ..character.meshes import Character, shape_keys, stored_offsets
from ..core.animation import animated_paths
from ..core.arrays import (
    basis_positions,
    evaluated_positions,
    is_similarity,
    read_array,
    read_vertex_groups,
    transformed,
)
from ..examples.shape_keys import KeyReader
from ..transfer.modifiers import apply_modifier
from ..write.draft import passing_name
from ..write.shape_keys import reshape_key
from .stacks import Stack

_NORMALS = "OptHandles normals"


@dataclass(frozen=True)
class StandIn:
    """A plain copy of a mesh, in no scene, with its rest shape and keys in its own space."""

    stack: Stack
    obj: Object
    points: Floats  # (N, 3)
    offsets: Floats  # (K, N, 3)
    key_names: list[str]
    groups: dict[str, Floats]  # the weights (N,) of each deforming bone that has any
    left_out: list[str]  # why modifiers could not be applied

    @property
    def name(self) -> str:
        return str(self.stack.mesh.name)

    @cached_property
    def key_numbers(self) -> list[int]:
        """Return the index of each of the copy's keys among those of the original."""
        return list(map(self.stack.mesh.data.shape_keys.key_blocks.find, self.key_names))


def stand_in(context: Context, stack: Stack, animated: set[str], cleanup: ExitStack) -> StandIn:
    """Return a stand-in for a mesh, which `cleanup` deletes. The scene must be at rest.

    `animated` has the data paths of its keys that some action sets.
    """
    mesh = stack.mesh
    data = mesh.data.copy()
    cleanup.callback(bpy.data.meshes.remove, data)
    data.name = passing_name()
    with ExitStack() as restore:
        copy = mesh.copy()
        restore.callback(bpy.data.objects.remove, copy)
        copy.data = data
        copy.property_unset("opthandles")
        for block in filter(None, (copy, data, data.shape_keys)):
            block.animation_data_clear()
        _plain_keys(context, mesh, copy, animated)
        left_out = _apply_modifiers(context, stack, copy)
        for slot in (slot for slot in copy.material_slots if slot.link == "OBJECT"):
            data.materials[slot.slot_index] = slot.material
    obj = bpy.data.objects.new(passing_name(), data)
    cleanup.callback(bpy.data.objects.remove, obj)
    points, keys = basis_positions(data).astype(np.float64), shape_keys(obj)
    offsets = np.empty((len(keys), len(points), 3), np.float32)
    for row, key in zip(offsets, keys, strict=True):
        row[:] = stored_offsets(key)
    if not (np.isfinite(points).all() and np.isfinite(offsets).all()):
        raise InputError(
            f"'{mesh.name}' or a key of it has coordinates that are not finite: mend that mesh, "
            "key or modifier"
        )
    result = StandIn(
        stack, obj, points, offsets, [k.name for k in keys], _groups(stack, obj), left_out
    )
    if stack.converted:
        _take_in_still_deformers(context, result)
    return result


def key_values(stand_in: StandIn) -> Floats:
    """Return the values (K,) that the original's keys have now. A muted one counts as zero."""
    if not stand_in.key_names:
        return np.zeros(0, np.float32)
    keys = stand_in.stack.mesh.data.shape_keys.key_blocks
    values = read_array(keys, "value", 1, np.float32) * ~read_array(keys, "mute", 1, bool)
    return values[stand_in.key_numbers, 0]


def place(stand_in: StandIn, to_file: Floats, points: Floats) -> None:
    """Take a stand-in into the file's space, where its vertices are at `points` (N, 3)."""
    data = stand_in.obj.data
    is_mirrored = np.linalg.det(to_file) < 0
    # Blender stores custom normals against their faces, so it only keeps them in a plain turn.
    has_normals = data.has_custom_normals and (is_mirrored or not is_similarity(to_file))
    if has_normals:
        normals = (
            read_array(data.corner_normals, "vector", 3, np.float32)
            @ np.linalg.inv(to_file)[:3, :3]
        )
        held = data.attributes.new(_NORMALS, "FLOAT_VECTOR", "CORNER").data
        held.foreach_set("vector", normals.astype(np.float32).ravel())
    data.transform(Matrix(to_file.tolist()))
    if is_mirrored:
        data.flip_normals()
    if has_normals:
        normals = read_array(data.attributes[_NORMALS].data, "vector", 3, np.float32)
        data.attributes.remove(data.attributes[_NORMALS])
        data.normals_split_custom_set(unit(normals))
    data.vertices.foreach_set("co", points.astype(np.float32).ravel())
    if data.shape_keys:
        reshape_key(data.shape_keys.reference_key, points)
    data.update()


def _plain_keys(context: Context, mesh: Object, copy: Object, animated: set[str]) -> None:
    """Remove the copy's muted and absolute keys, and bake its masks into the others."""
    if not shape_keys(mesh):
        return
    keys, copy.show_only_shape_key = mesh.data.shape_keys, False
    animated, pairs = (
        animated | animated_paths(keys),
        zip(shape_keys(mesh), shape_keys(copy), strict=True),
    )
    dropped = []
    with KeyReader(context, Character([mesh])) as reader:
        for key, own in pairs:
            if not keys.use_relative or (key.mute and key.path_from_id("mute") not in animated):
                dropped.append(own)
            elif key.vertex_group or key.relative_key != keys.reference_key:
                offsets = reader.key_offsets(reader.rest.pieces[0], key)
                reshape_key(own, basis_positions(mesh.data) + offsets)
    copy.data.shape_keys.use_relative = True
    for own in dropped:
        copy.shape_key_remove(own)


def _apply_modifiers(context: Context, stack: Stack, copy: Object) -> list[str]:
    """Apply the modifiers that stand still to the copy, and return why any could not be."""
    names, reasons = [each.name for each in stack.applied], []
    for modifier in [each for each in copy.modifiers if each.name not in names]:
        copy.modifiers.remove(modifier)
    for name in names:
        try:
            apply_modifier(context, copy, copy.modifiers[name], on_own_copy=True)
        except InputError as refusal:
            reasons.append(str(refusal).replace(copy.name, stack.mesh.name))
            copy.modifiers.remove(copy.modifiers[name])
    return reasons


def _groups(stack: Stack, obj: Object) -> dict[str, Floats]:
    """Return the weights (N,) of each deforming bone that has any on the copy `obj`."""
    if not stack.armature or (stack.skin and not stack.skin.use_vertex_groups):
        return {}
    names = [bone.name for bone in stack.armature.data.bones if bone.use_deform]
    return {name: each for name, each in read_vertex_groups(obj, names).items() if each.any()}


def _take_in_still_deformers(context: Context, stand_in: StandIn) -> None:
    """Add to the rest shape what deformers do even at rest, as a lattice that shapes a head."""
    shown = evaluated_positions(stand_in.stack.mesh, context.evaluated_depsgraph_get())
    if shown.shape == stand_in.points.shape and np.isfinite(shown).all():
        keyed = np.einsum("k,kni->ni", key_values(stand_in), stand_in.offsets)
        stand_in.points[:] = shown - keyed


def shown_points(context: Context, mesh: Object, space: Floats) -> Floats:
    """Return the vertices (N, 3) that a mesh shows now, under the map (4, 4) from the world."""
    depsgraph = context.evaluated_depsgraph_get()
    world = np.array(mesh.evaluated_get(depsgraph).matrix_world)
    return transformed(space @ world, evaluated_positions(mesh, depsgraph))
