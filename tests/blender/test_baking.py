"""Baked rigs and extracted components go where the original goes, and correctives stay live."""

import bpy
import numpy as np
import pytest
from blender_kit import (
    active,
    add_key,
    add_object,
    add_sheet,
    add_skeleton,
    add_waving_sheet,
    animate,
    census,
    drive,
    gap,
    in_world,
    optimize,
    select,
    sheet_points,
    shown,
)

RIGS = ["HOOKS", "NODES", "ARMATURE"]
ops = bpy.ops.opthandles


def played(obj):
    frames = range(1, bpy.context.scene.frame_end + 1)
    return [bpy.context.scene.frame_set(frame) or in_world(obj) for frame in frames]


def worst(obj, wanted):
    return max(map(gap, played(obj), wanted))


def keyed_object(obj, _skeleton):
    animate(obj, "location", [(0, 0, 0), (1, 0, 0), (2, 1, 0), (3, 1, 1)])
    animate(obj, "rotation_euler", [(0, 0, turn) for turn in (0, 0.3, 0.9, 1.4)])


def root_bone(_obj, skeleton):
    animate(skeleton.pose.bones["root"], "location", [(0, step, 0) for step in range(4)])
    animate(skeleton.pose.bones["root"], "rotation_euler", [(0, 0, step / 3) for step in range(4)])


def keyed_parent(_obj, skeleton):
    animate(skeleton, "location", [(step, 0, 0) for step in range(4)])


def constrained(_obj, skeleton):
    leader = add_object("Leader")
    animate(leader, "location", [(0, step, step) for step in range(4)])
    skeleton.constraints.new("COPY_LOCATION").target = leader


def travelling_sheet():
    """It bends, while all its vertices go 3 units along y."""
    obj = add_sheet()
    keys = obj.data.shape_keys.key_blocks
    animate(keys["bend"], "value", [0, 0.4, 1, 0.5])
    animate(add_key(obj, "go", np.add(sheet_points(), [0, 3, 0])), "value", [0, 0.3, 0.7, 1])
    return obj


@pytest.mark.parametrize("rig", RIGS)
@pytest.mark.parametrize("move", [root_bone, keyed_parent, constrained])
def test_a_bake_follows_a_skinned_original_through_the_world(rig, move):
    obj, skeleton = add_waving_sheet()
    move(obj, skeleton)
    skeleton.scale = (2, 2, 2)
    wanted = played(obj)
    select(obj)
    copy = optimize(rig=rig, source="FRAMES", count=12, refine=True)
    ops.bake_animation()
    assert gap(wanted[-1], wanted[0]) > 0.4
    assert worst(copy, wanted) < 0.02


@pytest.mark.parametrize("rig", RIGS)
def test_the_objects_own_motion_outlasts_another_bake_and_new_weights(rig):
    obj = travelling_sheet()
    keyed_object(obj, None)
    wanted, before = played(obj), census()
    copy = optimize(rig=rig, source="FRAMES", count=12, refine=True)
    for step in (ops.bake_animation, ops.bake_animation, ops.recompute_weights):
        step()
        assert worst(copy, wanted) < 0.02
    ops.remove_rig()
    assert bpy.data.objects.keys() == before["objects"]
    assert worst(obj, wanted) == 0


@pytest.mark.parametrize("is_keyed", [False, True])
def test_components_keep_root_motion(is_keyed):
    obj = travelling_sheet()
    obj.parent = add_object("Carrier")
    obj.parent.rotation_euler.x, obj.location.z = 0.7, 1.0
    if is_keyed:
        keyed_object(obj, None)
    wanted = played(obj)
    select(obj)
    ops.extract_components(count=3)
    assert active() != obj
    assert worst(active(), wanted) < 0.02


@pytest.mark.parametrize("rig", RIGS)
def test_correctives_stay_live_and_out_of_the_bake(rig):
    obj = add_sheet()
    skeleton, keys = add_skeleton(obj), obj.data.shape_keys
    tip = skeleton.pose.bones["tip"]
    drive(keys.key_blocks["bump"], skeleton, tip.path_from_id("rotation_euler") + "[0]")
    drive(keys.key_blocks["twist"], keys, keys.key_blocks["bump"].path_from_id("value"))
    animate(tip, "rotation_euler", [(0.9, 0, 0), (0.5, 0, 0), (0.1, 0, 0)])
    animate(keys.key_blocks["bend"], "value", [0, 0.5, 1])

    def played_without_correctives():
        keys.key_blocks["bump"].mute = keys.key_blocks["twist"].mute = True
        shapes = played(obj)
        keys.key_blocks["bump"].mute = keys.key_blocks["twist"].mute = False
        return shapes

    wanted, bent = played(obj), played_without_correctives()
    optimize(rig=rig, count=14, refine=True)
    ops.bake_animation()
    assert max(map(gap, played_without_correctives(), bent)) < 0.02
    if rig != "ARMATURE":  # Bones turn the correctives' offsets, which a key does not.
        assert worst(obj, wanted) < 0.02
    bpy.context.scene.frame_set(1)
    assert [key.value for key in keys.key_blocks[1:]] == pytest.approx([0, 0.9, 0.9])
    tip.rotation_euler.x = 0
    assert gap(shown(obj), sheet_points()) < 1e-4


def test_a_long_chain_of_driven_keys_is_baked():
    obj = add_sheet()
    keys = obj.data.shape_keys
    animate(keys.key_blocks["bend"], "value", [0, 1])
    leader = keys.key_blocks["bend"]
    for number in range(30):
        key = add_key(obj, f"link{number}", sheet_points() + np.array([0, 0, 0.001]))
        drive(key, keys, leader.path_from_id("value"))
        leader = key
    optimize()
    ops.bake_animation()
    assert all(curve.mute for curve in keys.animation_data.drivers)
