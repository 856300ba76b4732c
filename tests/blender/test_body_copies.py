"""A body rig that was learned from actions stays on the copy that the user has worked on."""

import bpy
import numpy as np
import pytest
from blender_kit import in_world, select
from body_kit import add_dog, armature_of, drag, ops
from snapshot import assert_unchanged, snapshot

from opthandles.scene.rig.find import rig_of
from opthandles.scene.solving.figures import describe


@pytest.fixture
def dogs():
    """An animated dog, and its copy with a body rig."""
    original = add_dog()
    keys = original.data.shape_keys.key_blocks[1:]
    for frame in range(len(keys) + 1):
        for number, key in enumerate(keys, 1):
            key.value = number == frame
            key.keyframe_insert("value", frame=frame + 1)
    bpy.context.scene.frame_end = len(keys) + 1
    ops.optimize(rig="BODY", source="FRAMES", frame_step=1)
    return original, bpy.context.object


def meshes_in_sight():
    return [obj for obj in bpy.context.visible_objects if obj.type == "MESH"]


def lift_paw(copy):
    drag(armature_of(copy).pose.bones["front_foot_ik.L"], (0, 0, 0.1))


@pytest.mark.parametrize(
    "solve",
    [ops.recompute_weights, lambda: ops.optimize(rig="BODY", source="FRAMES", frame_step=1)],
    ids=["Solve Again", "Optimize Handles"],
)
def test_a_firing_corrective_stays_with_the_rig(dogs, solve):
    _, copy = dogs
    lift_paw(copy)
    ops.sculpt_pose()
    for vertex in bpy.context.object.data.vertices:
        vertex.co.x += 0.02 * (vertex.co.x > 0 and vertex.co.z < 0.3)
    ops.keep_sculpt()
    correctives = [key.name for key in copy.data.shape_keys.key_blocks if key.value > 0.5]
    assert correctives
    select(copy)
    solve()
    assert meshes_in_sight() == [copy]
    assert copy.parent == armature_of(copy)
    assert set(correctives) <= set(copy.data.shape_keys.key_blocks.keys())


def test_the_worst_frame_is_the_farthest_off_and_not_one_near_rest(dogs):
    rig = rig_of(dogs[1])
    worst = max(rig.stored.examples, key=lambda example: example.error)
    assert rig.stored.examples[rig.stored.active_example] == worst
    assert f"{worst.name.split()[-1]} {worst.error:.2f}%" in describe(bpy.context.scene, rig)


@pytest.mark.parametrize("has_rider", [False, True])
def test_the_old_skeleton_is_hidden_with_its_mesh_unless_it_carries_more(has_rider):
    ops.add_sample(kind="CHARACTER")
    old = armature_of(bpy.context.object)
    for frame, turn in (1, 0.0), (3, 0.3):
        for bone in old.pose.bones:
            bone.rotation_mode, bone.rotation_euler.x = "XYZ", turn
            bone.keyframe_insert("rotation_euler", frame=frame)
    if has_rider:
        bpy.context.scene.collection.objects.link(rider := bpy.data.objects.new("Lamp", None))
        rider.parent = old
    meshes = meshes_in_sight()
    select(bpy.data.objects["Body"])
    ops.optimize(rig="BODY", frame_step=1)
    assert len(rig_of(bpy.context.object).meshes) == len(meshes) > 1
    assert old.visible_get() == has_rider
    ops.bake_animation()
    ops.recompute_weights()
    assert old.visible_get() == has_rider
    ops.remove_rig()
    assert old.visible_get()


def sculpt(copy):
    copy.data.vertices[0].co.z += 0.02
    copy.data.update()
    return copy.data.vertices[0].co.copy()


def test_solve_again_keeps_a_sculpted_copy_and_its_posed_tweak_handles(dogs):
    _, copy = dogs
    place, bones = sculpt(copy), armature_of(copy).pose.bones
    names = [bone.name for bone in bones if "_tweak" in bone.name and "MCH-" not in bone.name]
    tweaks = {name: bones[name].bone.head_local.copy() for name in names}
    drag(bones[names[0]], (0, 0, 0.02))
    before = in_world(copy)
    ops.recompute_weights()
    assert meshes_in_sight() == [copy]
    assert copy.data.vertices[0].co == place
    for name, head in tweaks.items():
        assert (armature_of(copy).data.bones[name].head_local - head).length < 0.03
    np.testing.assert_allclose(in_world(copy), before, atol=2e-3)


def test_optimizing_a_sculpted_copy_again_keeps_it_and_leaves_the_original_hidden(dogs):
    original, copy = dogs
    place = sculpt(copy)
    ops.optimize(rig="BODY", source="FRAMES", frame_step=1)
    assert original.hide_get()
    assert original.hide_render
    assert copy.data.vertices[0].co == place
    assert bpy.context.object.parent == armature_of(bpy.context.object)


def test_solve_again_refuses_a_copy_whose_scale_was_applied(dogs):
    _, copy = dogs
    armature_of(copy).scale = (2, 2, 2)
    select(armature_of(copy), copy)
    bpy.ops.object.transform_apply()
    select(copy)
    ops.repair_rig()
    before = snapshot()
    with pytest.raises(RuntimeError, match="has changed since it was rigged"):
        ops.recompute_weights()
    assert_unchanged(before)
