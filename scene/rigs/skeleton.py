"""The Armature rig's hold on its meshes: vertex groups, the modifier, and parenting."""

import numpy as np
from bpy.types import Context, Object
from mathutils import Matrix

from ..animation import is_animated
from ..layers import free_prefix, write_vertex_groups
from ..stored import BONE_NUMBER, ROOT_NUMBER
from .hooks import close_seams
from .parts import Parts, Skin


def bind_armature(context: Context, skin: Skin, parts: Parts) -> None:
    """Groups get passing names here, since the old rig still has the ones that they will take."""
    prefix = free_prefix(skin.mesh)
    groups = {f"{prefix}Bone {index}": weights for index, weights in enumerate(skin.weights.T)}
    for index, name in enumerate(groups):
        parts.add_layer(name, index)
    write_vertex_groups(context, skin.mesh, groups)
    parts.add_modifier("OptHandles", "ARMATURE").object = skin.handles[0]
    close_seams(context, skin, parts, prefix)


def name_bones(armature: Object, names: list[str], bound: list[Parts]) -> None:
    """Give bones and groups their names: `names` by number, the root's last."""
    bones = {bone[BONE_NUMBER]: bone for bone in armature.data.bones}
    for column, name in enumerate(names):
        bones[column if column < len(names) - 1 else ROOT_NUMBER].name = name
    for parts in bound:
        for layer, (column, scale) in list(parts.columns.items()):
            parts.mesh.vertex_groups[layer].name = names[column]
            parts.layers[parts.layers.index(layer)] = names[column]
            del parts.columns[layer]
            parts.columns[names[column]] = column, scale


def seat(armature: Object, meshes: list[Object]) -> None:
    """Put the armature where the owner is, as the parent of the meshes, as exporters expect.

    The meshes' own transforms keep their values. An owner that moves by itself would leave its
    parent behind, so then the armature is its child instead.
    """
    owner = meshes[0]
    if not _stays_put(owner):
        armature.parent, armature.parent_type = owner, "OBJECT"
        armature.matrix_parent_inverse = armature.matrix_basis = Matrix.Identity(4)
        return
    _take_parent(armature, owner)
    armature.matrix_basis = owner.matrix_basis
    for mesh in [mesh for mesh in meshes if _stays_put(mesh) and _same_parent(mesh, owner)]:
        mesh.parent, mesh.parent_type = armature, "OBJECT"
        mesh.matrix_parent_inverse = armature.matrix_basis.inverted_safe()


def unseat(armature: Object, meshes: list[Object]) -> None:
    """Give the meshes their parent back, and leave them where the armature has taken them."""
    for mesh in meshes:
        if mesh.parent == armature:
            carried = armature.matrix_basis @ mesh.matrix_parent_inverse
            _take_parent(mesh, armature)
            reach = max(1.0, armature.location.length)
            if not np.allclose(carried, np.eye(4), atol=1e-5 * reach):
                mesh.matrix_basis = carried @ mesh.matrix_basis


def _stays_put(mesh: Object) -> bool:
    free = not (is_animated(mesh) or mesh.constraints or mesh.rigid_body)
    return free and mesh.parent_type in {"OBJECT", "BONE"}


def _same_parent(one: Object, other: Object) -> bool:
    fields = ("parent", "parent_type", "parent_bone", "matrix_parent_inverse")
    return all(
        getattr(one, name) == getattr(other, name) for name in fields[: 4 if one.parent else 1]
    )


def _take_parent(obj: Object, source: Object) -> None:
    inverse = source.matrix_parent_inverse.copy()
    obj.parent, obj.parent_type, obj.parent_bone = (
        source.parent,
        source.parent_type,
        source.parent_bone,
    )
    obj.matrix_parent_inverse = inverse
