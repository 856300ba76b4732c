"""Taking a face rig's drivers off its shape keys, which keep their values and their takes."""

import bpy
from bpy.types import ShapeKey

from ...character.meshes import Character, shape_keys
from ...character.roles import SLIDER_VARIABLE, driver_of
from ...core.animation import clear_if_unused
from ...properties.rigs import LEFT_ALONE
from ...write.animation import copy_keyframes, has_property
from ...write.draft import Draft
from ...write.drivers import (
    Read,
    drive_alike,
    drivers_of,
    remove_drivers,
    variable_of,
)
from ..build import Build
from ..recipe import Recipe
from ..rig import Rig
from . import takes
from .gaze import release_eyes
from .key_inputs import bequest_of, driven_keys, slider_of, take_of
from .limits import release_limits
from .sliders import (
    default_of,
)
from .weights import forget_offset


def retire_key_drivers(rig: Rig, build: Build, new: Recipe | None) -> None:
    """Free an old rig's keys. `new` is the face rig that is built in its place, if any."""
    board, draft, own = rig.board, build.draft, driven_keys(rig)
    played = {each.name for each in new.examples if each.control != LEFT_ALONE} if new else ()
    every = Character(build.meshes).keys if new else {}
    staying = {key for name in played for key in every.get(name, ())}
    # A linked duplicate has the same keys, and must leave them to the rig that it borrows.
    shared = {m.data.shape_keys for m in rig.meshes if rig.is_duplicate and m.data.users > 1}
    own = [key for key in own if key.id_data not in shared]
    leaders = {variable_of(driver_of(key), SLIDER_VARIABLE): key for key in reversed(own)}
    followers = [] if rig.is_duplicate else _followers(leaders, own)
    sliders, names = bequest_of(build).sliders, bequest_of(build).takes
    for key in own:
        sliders[key], names[key] = slider_of(key, board), take_of(key)
    for block in {key.id_data for key in own}:
        keys = [key for key in own if key.id_data == block]
        # Older Blenders leave a deleted key's driver for the next key of that name.
        ours = [each for each in drivers_of(block) if variable_of(each, SLIDER_VARIABLE)]
        strays = [curve for curve in ours if not has_property(block, curve.data_path)]
        remove_drivers(block, [*filter(None, map(driver_of, keys)), *strays], draft)
        for key in keys:
            draft.set(key, value=default_of(board, sliders[key]) + block.get(names[key], 0.0))
    for block in set(rig.character.key_blocks) - shared:
        keys = [key for key in block.key_blocks if key not in staying and not driver_of(key)]
        named = {key: names.get(key) or takes.take_name(key) for key in keys}
        leaving = {key: name for key, name in named.items() if name in block}
        takes.return_takes(block, leaving, draft)
        if not staying:
            draft.afterwards(takes.forget_overruled, block)
    release_limits(rig, draft)
    release_eyes(rig, draft)
    for key, leader in followers:
        _follow(build, key, leader, is_for_good=not new)
    for empty in [each for each in build.kept if not new and not each.pose]:
        draft.afterwards(forget_offset, empty)


def stop_following_controls(copies: Character, draft: Draft) -> None:
    """Take a face rig's drivers off the keys of copies of its meshes."""
    for key in [key for mesh in copies.meshes for key in shape_keys(mesh)]:
        if (curve := driver_of(key)) and variable_of(curve, SLIDER_VARIABLE):
            remove_drivers(key.id_data, [curve], draft)
            clear_if_unused(key.id_data)
            key.value = 0.0


def _followers(
    leaders: dict[Read | None, ShapeKey], own: list[ShapeKey]
) -> list[tuple[ShapeKey, ShapeKey]]:
    """Return the keys of other meshes that a transfer has given the same drivers, each with the
    rig's own key."""
    blocks = {key.id_data for key in own}
    others = (each for each in bpy.data.shape_keys if not each.library and each not in blocks)
    keys = (key for block in others for key in block.key_blocks)
    reads = ((key, variable_of(driver_of(key), SLIDER_VARIABLE)) for key in keys)
    return [(key, leaders[read]) for key, read in reads if read and read[0] and read in leaders]


def _follow(build: Build, key: ShapeKey, leader: ShapeKey, is_for_good: bool) -> None:
    """Have another mesh's key go on playing with the rig's: by its value, or by its keyframes."""
    block, paths = key.id_data, {leader.path_from_id("value"): key.path_from_id("value")}
    remove_drivers(block, drivers_of(block, key.path_from_id("value")), build.draft)
    build.draft.set(key, value=leader.value)
    if is_for_good:
        build.draft.afterwards(
            copy_keyframes, build.context, leader.id_data, block, tuple(paths), paths
        )
    else:
        drive_alike(leader, key, "value")
