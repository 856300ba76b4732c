"""Seats: the hidden parents that keep handles on a posed character.

A handle's own location stays its offset at rest, which the rig applies before the skeleton does.
So nothing deforms twice, and a drag goes in the posed part's directions. Blender draws no dashed
line to a hidden parent.
"""

from bpy.types import Collection, Object
from mathutils import Matrix

from ...solver.typedefs import Floats
from ..anatomy import bone_weights
from ..character import Character
from .binding import add_hidden


def add_seat(
    collection: Collection, owner: Object, frame: Floats, mesh: Object, vertex: int, to_rig: Floats
) -> Object:
    """A seat at `frame` (4, 4) of the rig's space, which goes along with a vertex of a mesh.

    `to_rig` (4, 4) is the map from that mesh's space at rest.
    """
    seat = add_hidden("MCH-Seat", collection)
    seat.parent, seat.matrix_basis = owner, Matrix(frame.tolist())
    if mesh != owner:  # It may move by itself, as an eye on its bone does.
        seat.matrix_basis = Matrix(to_rig.tolist()).inverted() @ seat.matrix_basis
        carried = seat.constraints.new("COPY_TRANSFORMS")
        carried.target, carried.mix_mode, carried.owner_space = mesh, "BEFORE_FULL", "LOCAL"
        carried.target_space, carried.space_object = "CUSTOM", owner
    for armature in Character([mesh]).skinning_armatures:
        if weights := bone_weights(mesh, vertex, armature):
            skinned = seat.constraints.new("ARMATURE")
            skinned.use_deform_preserve_volume = any(
                each.type == "ARMATURE" and each.use_deform_preserve_volume
                for each in mesh.modifiers
            )
            for bone, weight in weights.items():
                target = skinned.targets.new()
                target.target, target.subtarget, target.weight = armature, bone, weight
    return seat
