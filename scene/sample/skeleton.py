"""The whole sample character's armature, and its skin weights."""

from itertools import pairwise

import bpy
import numpy as np
from bpy.types import Context, Object
from bpy_extras.object_utils import object_data_add

from ...solver.mesh.falloff import ramp
from ...solver.typedefs import Floats
from ..core.state import editing_bones
from ..write.layers import write_vertex_groups
from .figure import Piece
from .surfaces import Triple

# Each bone's parent, head and tail. Those on the left stand for both sides.
_LEFT_AND_MIDDLE: dict[str, tuple[str, Triple, Triple]] = {
    "root": ("", (0, 0, 0), (0, 0.4, 0)),
    "hips": ("root", (0, 0, 0.34), (0, 0, 0.6)),
    "chest": ("hips", (0, 0, 0.6), (0, 0, 0.88)),
    "head": ("chest", (0, 0, 0.88), (0, 0, 1.02)),  # Short, to keep out of the face.
    "tail": ("hips", (0, 0.2, 0.35), (0, 0.36, 0.32)),
    "ear.L": ("head", (0.17, 0, 1.68), (0.3, 0, 2.1)),
    "upper_arm.L": ("chest", (0.17, 0, 0.79), (0.37, 0, 0.665)),
    "forearm.L": ("upper_arm.L", (0.37, 0, 0.665), (0.56, 0, 0.545)),
    "leg.L": ("hips", (0.135, 0, 0.34), (0.14, 0, 0.08)),
    "foot.L": ("leg.L", (0.14, 0, 0.08), (0.2, -0.21, 0.06)),
}
_BONES = {
    name.replace(".L", side): (parent.replace(".L", side), np.multiply(ends, (sign, 1, 1)))
    for side, sign in ((".L", 1), (".R", -1))
    for name, (parent, *ends) in _LEFT_AND_MIDDLE.items()
}
_BLEND = 0.4  # How far a joint's weights reach to each side, in lengths of the bone after it.


def add_skeleton(context: Context, name: str) -> Object:
    """Add the sample's armature at the 3D cursor, and return it."""
    skeleton = object_data_add(context, bpy.data.armatures.new(name), name=name)
    skeleton.data.display_type, skeleton.show_in_front = "STICK", True
    with editing_bones(context, skeleton) as bones:
        for bone_name, (parent, ends) in _BONES.items():
            bone = bones.new(bone_name)
            bone.head, bone.tail = ends
            bone.parent, bone.use_deform = bones.get(parent), bool(parent)
            bone.select = bone.select_head = bone.select_tail = False
    return skeleton


def skin(context: Context, mesh: Object, pieces: list[Piece], skeleton: Object) -> None:
    """Bind the mesh that was made of `pieces`."""
    weights = [_weights(piece) for piece in pieces]
    groups = {
        name: np.concatenate(
            [
                own.get(name, np.zeros(len(piece.part.points)))
                for piece, own in zip(pieces, weights, strict=True)
            ]
        )
        for name in _BONES
        if any(name in own for own in weights)
    }
    write_vertex_groups(context, mesh, groups)
    mesh.modifiers.new("Armature", "ARMATURE").object = skeleton


def _weights(piece: Piece) -> dict[str, Floats]:
    """Return the weights (n,) of each bone of the piece's chain.

    A bone takes over from the one before at its head.
    """
    points = piece.part.points
    weights = {piece.bones[0]: np.ones(len(points))}
    for before, name in pairwise(piece.bones):
        head, tail = _BONES[name][1]
        along = ((points - head) * (tail - head)).sum(axis=1) / np.square(tail - head).sum()
        weights[name] = weights[before] * ramp(along, -_BLEND, _BLEND)
        weights[before] = weights[before] - weights[name]
    return weights
