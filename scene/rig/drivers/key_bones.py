"""Keys to Bones: the keys' values pose the bones through drivers, and the keys are muted.

Whatever sets the values, be it face capture or another rig's control, then plays on bones.
"""

import zlib
from collections.abc import Iterator
from dataclasses import replace

import bpy
import numpy as np
from bpy.types import FCurve, Key, Object, PoseBone, ShapeKey
from mathutils import Matrix

from ....solver.mesh.vectors import longest
from ....solver.typedefs import Floats
from ...character.meshes import Character, shape_keys
from ...character.roles import BONES_ARMATURE, BONES_TAG, ON_BONES, bones_of, is_free, is_on_bones
from ...core.animation import clear_if_unused
from ...examples.shape_keys import KeyReader, full_value
from ...write.draft import Draft
from ...write.drivers import (
    SUM_PART,
    Sum,
    Term,
    add_driver,
    drive_sums,
    drivers_of,
    property_path,
    read_property,
    remove_drivers,
)
from ..build import Build
from ..controls.fitted import has_moved_bones
from ..parts import Drivers, Fault
from ..poses import Pose, Rests, normalised, parents_first, unit_of
from ..rig import Rig
from . import correctives

_UNSEEN = 0.005  # Of a key's largest motion, by eye. A bone that does less has no driver for it.


class KeysToBones(Drivers):
    """Drivers by which shape keys pose bones.

    The recipe's details name the keys under "plays", and under "correct above" the share of missed
    motion from which a key gets a corrective.
    """

    name, lacks = "FROM_KEYS", {"assign"}

    def build(self, build: Build) -> None:
        recipe, character, poses = build.recipe, Character(build.meshes), {}
        reaches = _reaches(recipe.bones, recipe.rest.positions, recipe.weights)
        examples, misses = [], []
        with KeyReader(build.context, character) as reader:
            keys = reader.keys
            for row, example in enumerate(recipe.examples):
                name = ""
                if example.name in keys and (offsets := reader.offsets(example.name)).any():
                    least = _UNSEEN * longest(offsets)
                    pose = _without_unseen(recipe.bones, recipe.poses[row], reaches, least)
                    poses[example.name] = pose
                    lack, missed = correctives.corrective_for(recipe, pose, offsets)
                    name = correctives.write(build, example, keys[example.name][0], lack)
                    misses.append(missed)
                examples.append(replace(example, corrective=name))
        armature = build.controls[0].id_data
        build.draft.keep_drivers(armature)
        sums: list[Sum] = []
        for number, bone in enumerate(build.bones):
            _clear(bone, build.draft)
            sums += _sums_for(bone, {keys[name][0]: pose[number] for name, pose in poses.items()})
        drive_sums(sums)
        played = [key for name in poses for key in keys[name] if is_on_bones(key) or not key.mute]
        for block in character.key_blocks:
            own = [key for key in played if key.id_data == block]
            hand_to_bones(block, own, armature, recipe.tag if recipe.skeleton else "", build.draft)
        names = [key.name for key in played]
        details = {"plays": names, "misses": misses, "drivers": _checksum(build.bones)}
        build.new = replace(recipe, examples=examples, details=recipe.details | details)

    def retire(self, rig: Rig, build: Build) -> None:
        correctives.bequeath(rig, build)
        bones = [] if rig.is_duplicate else rig.control_bones
        for bone in bones:
            remove_drivers(bone.id_data, _sums_of(bone), build.draft)
            build.draft.keep_transform(bone)
            bone.matrix_basis = Matrix.Identity(4)
        goes_on = build.new and build.new.design.drivers == self.name
        blocks = {*rig.character.key_blocks}
        if bones and not goes_on:  # A duplicate of a mesh has played on the same bones.
            players = {bones_of(block) for block in blocks} - {None}
            blocks |= {k for k in bpy.data.shape_keys if not k.library and bones_of(k) in players}
        for block in blocks - {*Character(build.meshes if goes_on else []).key_blocks}:
            build.draft.afterwards(_take_from_bones, block)
        for bone in bones:
            build.draft.afterwards(_forget_sums, bone.id_data, bone.name)

    def faults(self, rig: Rig) -> Iterator[Fault]:
        bones, keys = rig.control_bones, [key for mesh in rig.meshes for key in shape_keys(mesh)]
        if all(rig.controls) and (
            has_moved_bones(rig)
            or any(bone.rotation_mode != "QUATERNION" for bone in bones)
            or _checksum(bones) != rig.details.get("drivers")
            or any(is_on_bones(key) != key.mute for key in keys if key.name in rig.details["plays"])
            or correctives.are_lost(rig)
        ):
            yield Fault(f"The bones that play the keys of '{rig.owner.name}' no longer fit them")

    def pose(self, rig: Rig, example: str | None) -> None:
        for name, keys in rig.character.keys.items():
            for key in filter(is_free, keys if name in rig.stored.examples else ()):
                key.value = full_value(key) * (name == example)


def hand_to_bones(
    keys: Key, played: list[ShapeKey], armature: Object, tag: str, draft: Draft
) -> None:
    """Mute these of a data-block's keys and no others of ours, and mark them as played by bones."""
    for key in keys.key_blocks:
        if key in played or is_on_bones(key):
            draft.set(key, mute=key in played)
    remove_drivers(keys, drivers_of(keys, f'["{ON_BONES}"]'), draft)
    for name, value in ((BONES_ARMATURE, armature), (BONES_TAG, tag), (ON_BONES, 0.0)):
        draft.set_item(keys, name, value)
    driver = add_driver(keys, f'["{ON_BONES}"]').driver
    for number, key in enumerate(played):
        read_property(driver, f"key{number}", keys, key.path_from_id("mute"))


def mark_played_keys(rig: Rig, draft: Draft) -> None:
    """Bring back the marks on played keys, which a join or a deleted driver may have taken."""
    names = set(rig.details.get("plays", ()))
    for block in rig.character.key_blocks if rig.design.drivers == KeysToBones.name else ():
        played = [key for key in block.key_blocks if key.name in names or is_on_bones(key)]
        hand_to_bones(block, played, rig.armature or rig.owner, rig.stored.tag, draft)


def _take_from_bones(keys: Key) -> None:
    correctives.remove_all(keys)
    for key in filter(is_on_bones, keys.key_blocks):
        key.mute = False
    keys.driver_remove(f'["{ON_BONES}"]')
    for name in (BONES_ARMATURE, BONES_TAG, ON_BONES):
        keys.pop(name, None)
    clear_if_unused(keys)
    if len(keys.key_blocks) == 1:  # It had only a corrective.
        next(obj for obj in bpy.data.objects if obj.data == keys.user).shape_key_clear()


def _sums_of(bone: PoseBone) -> list[FCurve]:
    starts = [bone.path_from_id(name) for name in ("location", "rotation_quaternion")]
    return drivers_of(bone.id_data, (*starts, f'{bone.path_from_id()}["{SUM_PART}'))


def _forget_sums(armature: Object, name: str) -> None:
    """Remove the properties that long sums went through, if the bone is left and none does."""
    if bone := armature.pose.bones.get(name):
        parts = [each for each in bone.keys() if each.startswith(SUM_PART)]  # noqa: SIM118
        for part in [each for each in parts if not drivers_of(armature, property_path(bone, each))]:
            del bone[part]


def _checksum(bones: list[PoseBone]) -> int:
    state = [
        (number, c.array_index, c.driver.expression, c.mute or not c.driver.is_valid)
        for number, bone in enumerate(bones)
        for c in drivers_of(bone.id_data, bone.path_from_id())
    ]
    return zlib.crc32(repr(sorted(state)).encode())


def _clear(bone: PoseBone, draft: Draft) -> None:
    """Put a bone at rest and ready for its drivers, in a way that the draft can take back."""
    draft.keep_transform(bone)
    draft.set(bone, rotation_mode="QUATERNION")
    draft.callback(_keep_only, bone, list(bone.keys()))
    bone.matrix_basis = Matrix.Identity(4)


def _sums_for(bone: PoseBone, poses: dict[ShapeKey, Pose]) -> Iterator[Sum]:
    """Yield each channel of a bone as the sum of its poses, each by its key's value."""
    reads = [(key.id_data, key.path_from_id("value")) for key in poses]
    shifts = [pose.locations / full_value(key) for key, pose in poses.items()]
    # Sums of a quaternion's x, y and z over its w turn smoothly, and Blender normalises them.
    turns = [pose.turns[1:] / pose.turns[0] / full_value(key) for key, pose in poses.items()]
    for axis in range(3):
        for path, first, rows in (("location", 0, shifts), ("rotation_quaternion", 1, turns)):
            terms: list[Term] = [(row[axis], read) for row, read in zip(rows, reads, strict=True)]
            yield bone, path, first + axis, terms


def _keep_only(bone: PoseBone, names: list[str]) -> None:
    for name in set(bone.keys()) - set(names):
        del bone[name]


def _reaches(rests: Rests, points: Floats, weights: Floats) -> Floats:
    """Return how far a turn of one radian moves each bone's vertices or its children's, (K,)."""
    reaches, weights = np.zeros(weights.shape[1] - 1), normalised(weights)
    for number, frame, parent in reversed(parents_first(rests)):
        reaches[number] = (np.linalg.norm(points - frame[:3, 3], axis=1) * weights[:, number]).max()
        if parent >= 0:
            weights[:, parent] += weights[:, number]
    return reaches


def _without_unseen(rests: Rests, pose: Pose, reaches: Floats, least: float) -> Pose:
    locations, turns = pose.locations.copy(), pose.turns.copy()
    locations[unit_of(rests[0].frame) * np.abs(locations) < least] = 0
    turns[:, 1:][2 * reaches[:, None] * np.abs(turns[:, 1:]) < least] = 0
    return Pose(locations, turns / np.linalg.norm(turns, axis=1, keepdims=True))
