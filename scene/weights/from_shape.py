"""Weights for the user's own armature: reading its bones, and writing a group for each."""

import numpy as np
from bpy.types import ArmatureModifier, Context, MirrorModifier, Object

from ...solver.errors import InputError
from ...solver.notes import Note
from ...solver.skinning.tails import UserSkeleton
from ...solver.typedefs import Floats
from ..character.armature import TAG
from ..character.meshes import Character
from ..character.rest import rest_positions
from ..character.rigged import active_object, check_editable
from ..character.skin import skinned_to, weight_columns
from ..core.arrays import (
    Geometry,
    check_invertible,
    read_geometry,
    relative_matrices,
    transformed,
    vertex_positions,
)
from ..core.naming import listed
from ..core.state import probe
from ..examples.reading import RestShape
from ..write.draft import Draft
from ..write.layers import active_layers_kept, free_prefix, remove_layers, write_vertex_groups
from ..write.shape_keys import reshape_key
from .locks import around_locks, locked_groups


def selection_to_skin(context: Context) -> tuple[Object | None, list[Object]]:
    """Return the selected armature, or else one that deforms the meshes; and those meshes."""
    chosen = [active_object(context), *context.view_layer.objects.selected]
    meshes = [obj for obj in dict.fromkeys(chosen) if obj and obj.type == "MESH"]
    armatures = [obj for obj in chosen if obj and obj.type == "ARMATURE"]
    return next(iter(armatures + Character(meshes).skinning_armatures), None), meshes


def required_skin(context: Context) -> tuple[Object, list[Object]]:
    armature, meshes = selection_to_skin(context)
    if not (armature and meshes):
        raise InputError("Select meshes and an armature")
    return armature, meshes


def deform_bones(armature: Object) -> list[str]:
    """Return the names of the user's own deform bones, without those that a rig has added."""
    return [bone.name for bone in armature.data.bones if bone.use_deform and TAG not in bone]


def read_skeleton(armature: Object, from_armature: Floats) -> UserSkeleton:
    """Return the deform bones at rest, under a map (4, 4) from the armature's space.

    Each one's parent is the nearest above it that deforms.
    """
    numbers = {name: number for number, name in enumerate(deform_bones(armature))}
    bones = [armature.data.bones[name] for name in numbers]
    parents = [
        next((numbers[above.name] for above in bone.parent_recursive if above.name in numbers), -1)
        for bone in bones
    ]
    heads = transformed(from_armature, np.array([bone.head_local for bone in bones]))
    tails = transformed(from_armature, np.array([bone.tail_local for bone in bones]))
    return UserSkeleton(heads, tails, np.array(parents))


def skinned_others(armature: Object, meshes: list[Object]) -> tuple[list[Object], Floats]:
    """Return the armature's other visible, fully weighted meshes, and their weights (n, B)."""
    names, others, blocks = deform_bones(armature), [], []
    for mesh in skinned_to(armature):
        if mesh not in meshes and mesh.visible_get() and mesh.data.polygons:
            block = weight_columns(mesh, armature, names)
            if block.any(axis=1).all():
                others.append(mesh)
                blocks.append(block / block.sum(axis=1, keepdims=True))
    return others, np.vstack([np.zeros((0, len(names))), *blocks])


def already_weighted(armature: Object, meshes: list[Object]) -> Object | None:
    """Return the first mesh with unlocked weights for any of the armature's bones."""
    names = deform_bones(armature)
    for mesh in meshes:
        unlocked = set(names).difference(locked_groups(mesh, names))
        numbers = {group.index for group in mesh.vertex_groups if group.name in unlocked}
        members = (member for vertex in mesh.data.vertices for member in vertex.groups)
        if numbers and any(member.group in numbers and member.weight for member in members):
            return mesh
    return None


def check_skinnable(armature: Object, meshes: list[Object]) -> None:
    names = deform_bones(armature)
    if not names:
        raise InputError(
            f"'{armature.name}' has no bone with Deform switched on: tick it on the bones that "
            "should get weights"
        )
    if all(locked_groups(mesh, names) == names for mesh in meshes):
        raise InputError(
            f"The groups of all bones are locked on '{meshes[0].name}': unlock those that should "
            "get new weights"
        )
    for mesh in meshes:
        check_editable(mesh)
        check_invertible(mesh)
        if clash := set(names) & set(mesh.data.attributes.keys()):
            raise InputError(
                f"'{mesh.name}' has an attribute with the name of the bone '{min(clash)}': rename "
                "either"
            )
        fitted = [bone.name for bone in armature.data.bones if TAG in bone]
        if any(name in mesh.vertex_groups for name in fitted):
            raise InputError(f"Fitted bones share the weights of '{mesh.name}': remove them first")


def read_skin(
    context: Context, armature: Object, meshes: list[Object], others: list[Object]
) -> tuple[RestShape, UserSkeleton]:
    """Return the rest shape of the meshes and then the `others`, and the deform bones.

    Both are in the first mesh's space.
    """
    check_skinnable(armature, meshes)
    *to_first, from_armature = relative_matrices([*meshes, *others, armature])
    shapes = [_with_mirror(context, mesh) for mesh in meshes]
    shapes += [read_geometry(other.data, rest_positions(other)) for other in others]
    rest = RestShape(meshes + others, shapes, to_first, [[]] * len(shapes))
    return rest, read_skeleton(armature, from_armature)


def _with_mirror(context: Context, mesh: Object) -> Geometry:
    """Return the mesh's geometry with its mirrored half, where that side's bones are.

    The mesh's own vertices come first.
    """
    mirrors = [m for m in mesh.modifiers if isinstance(m, MirrorModifier) and m.show_viewport]
    if not mirrors or any(any(m.use_bisect_axis) for m in mirrors):
        return read_geometry(mesh.data, rest_positions(mesh))
    with probe(context, mesh, mirrors) as stand_in:
        stand_in.show_only_shape_key, stand_in.active_shape_key_index = True, 0
        if keys := stand_in.data.shape_keys:
            reshape_key(keys.reference_key, rest_positions(mesh))
        whole = stand_in.evaluated_get(context.evaluated_depsgraph_get()).data
        return read_geometry(whole, vertex_positions(whole))


def write_skin(
    context: Context,
    armature: Object,
    names: list[str],
    meshes: list[Object],
    rest: RestShape,
    weights: Floats,
    most: int,
) -> list[Note]:
    """Replace the named groups by `weights` (N, B), and add an Armature modifier where none is.

    Locked groups stay, and count among a vertex's `most` influences. Return a note on them.
    """
    written = []
    with Draft() as draft:
        for mesh, piece in zip(meshes, rest.pieces, strict=False):
            own, prefix = weights[piece.rows][: len(mesh.data.vertices)], free_prefix(mesh)
            columns = around_locks(mesh, armature, names, own, most)
            passing = {name: f"{prefix}{index}" for index, name in enumerate(columns)}
            draft.callback(remove_layers, mesh, passing.values())
            with active_layers_kept(mesh):
                write_vertex_groups(
                    context, mesh, {passing[name]: columns[name] for name in columns}
                )
            written.append(passing)
    for mesh, passing in zip(meshes, written, strict=True):
        with active_layers_kept(mesh):
            remove_layers(mesh, passing)
            for name, stand_in in passing.items():
                mesh.vertex_groups[stand_in].name = name
        stack = mesh.modifiers
        if not any(isinstance(m, ArmatureModifier) and m.object == armature for m in stack):
            smoothing = [i for i, m in enumerate(stack) if m.type == "SUBSURF"]
            stack.new(armature.name, "ARMATURE").object = armature
            stack.move(len(stack) - 1, min(smoothing, default=len(stack) - 1))
    if locked := list(dict.fromkeys(name for m in meshes for name in locked_groups(m, names))):
        note = f"Kept the locked groups, and fitted the others around them: {listed(locked)}"
        return [Note("weights_kept", note, "INFO")]
    return []
