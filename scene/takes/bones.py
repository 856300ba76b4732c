"""A take's turns of the head and the eyes, added to whatever else their bones or objects do.

The angles are custom properties of the face's shape keys, so their curves are in the take's action
and the body's is never touched. They drive a hidden empty, whose rotation a constraint adds.
"""

from dataclasses import dataclass
from typing import Any

import bpy
import numpy as np
from bpy.types import (
    Context,
    CopyRotationConstraint,
    CopyTransformsConstraint,
    Key,
    Object,
    PoseBone,
    ShapeKey,
)
from mathutils import Matrix

from ...solver.errors import InputError
from ...solver.notes import Note
from ...solver.takes.acting import Acting
from ...solver.takes.turns import eye_angles, in_bone_space
from ...solver.typedefs import Floats
from ..character.anatomy import axes_of
from ..character.meshes import Character, stored_offsets
from ..character.part_names import EYE, HEAD, bone_called
from ..character.rigged import exists
from ..character.roles import is_usable
from ..core.arrays import read_vertex_groups
from ..core.naming import home_collections, shortened, suffixed
from ..write.draft import Draft
from ..write.drivers import add_driver, drivers_of, property_path, read_property
from .eyeballs import eyeball_objects
from .face import Face

TURN = "Turn: "  # starts the names of the properties
_SIDE_NAMES = {1: "left eye", -1: "right eye"}


@dataclass(frozen=True)
class Turn:
    """A bone or an object, with a take's angles (F, 3) about the character's left, up and front."""

    part: str  # "head", "left eye", "right eye", or an object's name
    owner: PoseBone | Object
    angles: Floats
    pivot: Floats | None = None  # (3,) in an object's own space


def head_turns(face: Face, acting: Acting, bone_name: str) -> tuple[list[Turn], list[Note]]:
    """Return the turn of the named bone, or else of the one that is called a head, or why not."""
    if bone_name:
        bone = next((each for each in _bones(face.character) if each.name == bone_name), None)
        if bone is None:
            raise InputError(
                f"No armature of '{face.character.name}' has a bone '{bone_name}': correct the "
                "Head Bone, or clear it"
            )
    else:
        # A rig's control counts before the bone that follows it.
        bone = bone_called(face.character, HEAD, 0, deforms=False)
    if acting.head is None or not acting.head.any():
        return [], [Note("take_differs", "The take has no turn of the head")]
    if bone is None:
        return [], [Note("take_differs", "No bone is called a head: name the Head Bone")]
    return [Turn("head", bone, acting.head)], []


def eye_turns(context: Context, face: Face, acting: Acting) -> tuple[list[Turn], list[Note]]:
    """Return the turns of the eyes' bones, or else of their objects, or why there are none."""
    gazes = {side: each for side in (1, -1) if (each := eye_angles(acting, side)) is not None}
    if not gazes:
        return [], [Note("take_differs", "The take has no gaze, so the eyes rest")]
    bones = {s: b for s in gazes if (b := bone_called(face.character, EYE, s, deforms=True))}
    keys = [
        k
        for n, each in face.meanings.items()
        if "eyeLook" in each.stem
        for k in face.character.keys[n]
    ]
    if bones:
        turns = [Turn(_SIDE_NAMES[side], bone, gazes[side]) for side, bone in bones.items()]
        is_keyed = _keys_turn(face, keys, list(bones.values()))
    else:
        balls = [each for each in eyeball_objects(context, face) if each.side in gazes]
        turns = [Turn(each.mesh.name, each.mesh, gazes[each.side], each.pivot) for each in balls]
        blocks = {each.mesh.data.shape_keys for each in balls}
        is_keyed = any(key.id_data in blocks and is_usable(key) for key in keys)
    if is_keyed:
        return [], [
            Note("take_differs", "Shape keys turn the eyes, so Turn Eyes adds nothing", "INFO")
        ]
    if not turns:
        note = "No bone is called an eye, and no eyeball is an object of its own"
        return [], [Note("take_differs", note, "INFO" if keys else "WARNING")]
    return turns, []


def connect(context: Context, face: Face, turn: Turn, draft: Draft) -> tuple[str, Floats]:
    """Have a property of the face's first keys turn a bone or an object. Return its data path, and
    the take's values (F, 3) for it."""
    block, name, owner = face.character.key_blocks[0], shortened(turn.part, TURN), turn.owner
    holder = owner.id_data
    if holder.library or holder.override_library:
        raise InputError(f"'{holder.name}' is linked from another file: make it local first")
    if name not in block:
        draft.set_item(block, name, [0.0, 0.0, 0.0])
        block.id_properties_ui(name).update(subtype="EULER")
    path = property_path(block, name)
    for bone in _bones(face.character):  # An earlier take may have turned another bone.
        for each in bone.constraints:
            if _reads(each, block, path):
                draft.set(each, enabled=bone == owner)
    if not any(_reads(each, block, path) for each in owner.constraints):
        _add_constraint(context, turn, block, path, draft)
    own = owner.bone.matrix_local if isinstance(owner, PoseBone) else Matrix()
    to_own = (holder.matrix_world @ own).inverted_safe() @ face.character.meshes[0].matrix_world
    axes = axes_of(face.character) @ np.array(to_own.to_3x3()).T
    return path, in_bone_space(turn.angles, axes / np.linalg.norm(axes, axis=1, keepdims=True))


def _bones(character: Character) -> list[PoseBone]:
    return [bone for armature in character.armatures for bone in armature.pose.bones]


def _keys_turn(face: Face, gazes: list[ShapeKey], bones: list[PoseBone]) -> bool:
    """Tell whether gaze keys move most of what the bones carry, and not only the lids."""
    names = [bone.name for bone in bones]
    for mesh in face.character.meshes:
        if own := [key for key in gazes if key.id_data == mesh.data.shape_keys]:
            moved = np.any([stored_offsets(key).any(axis=1) for key in own], axis=0)
            on_bone = mesh.parent_type == "BONE" and mesh.parent_bone in names
            weights = sum(
                read_vertex_groups(mesh, names).values(), np.full(len(moved), 1.0 * on_bone)
            )
            if weights[moved].sum() > weights.sum() / 2:
                return True
    return False


def _reads(constraint: bpy.types.Constraint, block: Key, path: str) -> bool:
    """Tell whether a constraint adds the turn in that property."""
    kinds = CopyRotationConstraint, CopyTransformsConstraint
    if not (isinstance(constraint, kinds) and exists(constraint.target)):
        return False
    driven = constraint.target.parent or constraint.target
    reads = (v.targets[0] for curve in drivers_of(driven) for v in curve.driver.variables)
    return any(read.id == block and read.data_path.startswith(path) for read in reads)


def _add_empty(context: Context, owner: PoseBone | Object, draft: Draft) -> Object:
    empty: Object = draft.add(bpy.data.objects.new(suffixed(f"MCH-take {owner.name}", ""), None))
    home_collections(context, owner.id_data)[0].objects.link(empty)
    empty.hide_viewport = empty.hide_render = True
    return empty


def _add_constraint(context: Context, turn: Turn, block: Key, path: str, draft: Draft) -> None:
    """Add the angles in a property to what a bone or an object does."""
    empty, constraints = _add_empty(context, turn.owner, draft), turn.owner.constraints
    for axis in range(3):
        driver = add_driver(empty, "rotation_euler", index=axis).driver
        read_property(driver, "angle", block, f"{path}[{axis}]")
    constraint: Any = constraints.new("COPY_ROTATION" if turn.pivot is None else "COPY_TRANSFORMS")
    draft.callback(constraints.remove, constraint)
    # The empty has no parent, so its rotation in the world is just the angles.
    constraint.name, constraint.target_space = "Take", "WORLD"
    if turn.pivot is None:
        constraint.target, constraint.mix_mode, constraint.owner_space = empty, "AFTER", "LOCAL"
    else:  # An object's origin may be anywhere. This child's transform is the turn about the pivot.
        child = _add_empty(context, turn.owner, draft)
        empty.location = turn.pivot.tolist()
        child.parent, child.location = empty, -empty.location
        constraint.target, constraint.mix_mode = child, "AFTER_FULL"
