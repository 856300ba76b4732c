"""Fitted bones in a character's own skeleton, and keys that play on them."""

import subprocess
import sys
from collections import Counter

import bpy
import numpy as np
import pytest
from blender_kit import (
    add_head,
    add_sheet,
    animate,
    census,
    choose,
    gap,
    in_world,
    notes,
    optimize,
    played,
    select,
    shown,
    weights_of,
)

from opthandles.scene.rig.find import rig_of

ops = bpy.ops.opthandles


def turn(skeleton):
    skeleton.pose.bones["neck"].rotation_euler = 0.5, 0.2, 0
    skeleton.pose.bones["head"].rotation_euler = -0.3, 0.9, 0.2


def state(meshes, skeleton):
    bones = [
        (b.name, b.parent and b.parent.name, b.collections.keys()) for b in skeleton.data.bones
    ]
    return census(), list(map(weights_of, meshes)), bones, list(skeleton.data.keys())


def whole(meshes):
    return np.vstack(list(map(in_world, meshes)))


def with_keys(meshes, **values):
    keys = [k for mesh in meshes for k in mesh.data.shape_keys.key_blocks if k.name in values]
    for key in keys:
        key.value = values[key.name]
    shape = whole(meshes)
    for key in keys:
        key.value = 0
    return shape


def missed(shape, wanted, rest):
    return np.linalg.norm(shape - wanted) / np.linalg.norm(wanted - rest)


@pytest.mark.parametrize(("influences", "hierarchy"), [(4, False), (2, True)])
@pytest.mark.workflow
def test_bones_join_the_skeleton_and_leave_it_exactly_as_it_was(influences, hierarchy):
    meshes, skeleton = add_head()
    turn(skeleton)
    before, posed, smiling = (
        state(meshes, skeleton),
        whole(meshes),
        with_keys(meshes, **{"smile.L": 1}),
    )
    rig = rig_of(optimize(rig="ARMATURE", count=10, max_influences=influences, hierarchy=hierarchy))
    assert {bone.id_data for bone in rig.controls} == {skeleton}
    assert all(len(mesh.modifiers) == 1 for mesh in meshes)
    assert max(len(v.groups) for mesh in meshes for v in mesh.data.vertices) <= influences
    assert gap(whole(meshes), posed) < 1e-6
    ops.match_example(name="smile.L")
    stated = rig.stored.examples["smile.L"].missed
    assert missed(whole(meshes), smiling, posed) == pytest.approx(stated, abs=0.02)
    assert stated < 0.5
    assert 0 < rig.stored.distance < rig.stored.largest_distance
    optimize(rig="ARMATURE", count=4)
    assert len(skeleton.data.bones) == 3 + 4
    assert gap(whole(meshes), posed) < 1e-6
    ops.remove_rig()
    assert state(meshes, skeleton) == before


def test_an_edit_keeps_the_other_bones_with_their_animation():
    (face, _), skeleton = add_head()
    rig = rig_of(optimize(rig="ARMATURE", count=8, symmetry="OFF"))
    name, frame = rig.controls[0].name, rig.controls[0].bone.matrix_local.copy()
    animate(rig.controls[0], "location", [(0, 0, 0), (0, 0.2, 0)])
    ops.delete_handles(handle=7)
    assert len(skeleton.data.bones) == 3 + 7
    assert np.allclose(skeleton.data.bones[name].matrix_local, frame, atol=1e-5)
    assert gap(*played([face], [1, 2])) > 0.01


def test_weights_come_back_from_renamed_and_deleted_bones_and_from_copies():
    meshes, skeleton = add_head()
    before = weights_of(meshes[0])
    renamed, deleted = (bone.name for bone in rig_of(optimize(rig="ARMATURE")).controls[:2])
    skeleton.data.bones[renamed].name = "lid"
    skeleton.data.bones["head"].name = "skull"
    select(skeleton)
    bpy.ops.object.mode_set(mode="EDIT")
    skeleton.data.edit_bones.remove(skeleton.data.edit_bones[deleted])
    bpy.ops.object.mode_set(mode="OBJECT")
    select(meshes[0])
    bpy.ops.object.duplicate()
    twin = bpy.context.object
    select(meshes[0])
    ops.remove_rig()
    before["skull"] = before.pop("head")
    assert weights_of(meshes[0]) == weights_of(twin) == before


def test_removing_a_duplicates_rig_spares_the_bones():
    (face, _), skeleton = add_head()
    before = weights_of(face)
    optimize(rig="ARMATURE")
    rigged = weights_of(face)
    select(face)
    bpy.ops.object.duplicate()
    ops.remove_rig()
    assert (weights_of(bpy.context.object), weights_of(face)) == (before, rigged)
    assert len(skeleton.data.bones) == 3 + 6


@pytest.mark.parametrize("cause", ["is off", "Rigify", "mirrored before", "scaled unevenly"])
def test_a_separate_armature_comes_with_a_warning(cause):
    (face, _), skeleton = add_head()
    if cause == "Rigify":
        skeleton.data["rig_id"] = "abc"
    elif cause == "mirrored before":
        face.modifiers.new("Mirror", "MIRROR")
        face.modifiers.move(1, 0)
    elif cause == "scaled unevenly":
        face.scale.x = 2
    select(face)
    skeleton.data.bones["root"].use_deform = True  # It must not take the new root's group.
    turn(skeleton)
    posed = shown(face)
    rig = rig_of(optimize(rig="ARMATURE", join_skeleton=cause != "is off"))
    assert gap(shown(face), posed) < 1e-5
    assert rig.controls[0].id_data != skeleton
    assert len(skeleton.data.bones) == 3
    assert cause in notes(face)
    assert "Export writes their motion as morph targets" in notes(face)


@pytest.mark.parametrize("start", ["bare", "unskinned", "armature rig", "face rig"])
@pytest.mark.workflow
def test_keys_play_on_bones_and_come_back(start):
    meshes, skeleton = add_head()
    skeleton.pose.bones["neck"].rotation_euler = 0.5, 0.2, 0
    for mesh in meshes:
        animate(mesh.data.shape_keys.key_blocks["jawOpen"], "value", [0, 1])
        mesh.modifiers["Armature"].show_viewport = start != "unskinned"
    before, smiling = state(meshes, skeleton), with_keys(meshes, **{"smile.L": 1})
    rest, talking = played(meshes, [1, 2])
    if start == "armature rig":
        optimize(rig="ARMATURE", count=10)
    elif start == "face rig":
        optimize(drive_keys=True, controls="BONES")
    ops.keys_to_bones(bone_count=10, correctives=False)
    assert all(key.mute for key in meshes[0].data.shape_keys.key_blocks[1:] if key.name != "Basis")
    still, moved = played(meshes, [1, 2])
    assert gap(still, rest) < 1e-6
    assert 1e-3 < missed(moved, talking, rest) < 0.4
    ops.bones_to_keys()
    ops.keys_to_bones(bone_count=10, correct_above=0.001)
    assert missed(played(meshes, [2])[0], talking, rest) < 0.03
    bpy.context.scene.frame_set(1)
    if start == "face rig":
        ops.match_example(name="smile.L")
        assert missed(whole(meshes), smiling, rest) < 0.03
        ops.reset_pose()
    (ops.remove_rig if "rig" in start else ops.bones_to_keys)()
    bpy.context.scene.frame_set(1)
    assert state(meshes, skeleton) == before


def test_only_the_keys_that_need_one_get_a_corrective():
    (face, _), _ = add_head()
    rig = rig_of(optimize(rig="ARMATURE", count=6))
    misses = {example.name: example.missed for example in rig.stored.examples}
    limit = (min(misses.values()) + max(misses.values())) / 2
    ops.keys_to_bones(correct_above=limit)
    live = [key.name for key in face.data.shape_keys.key_blocks[1:] if not key.mute]
    assert live == [f"{name} Corrective" for name, miss in misses.items() if miss > limit]


def test_a_frame_looks_no_key_up_more_than_twice_for_the_bones():
    (face, _), skeleton = add_head()
    ops.keys_to_bones(bone_count=10, correctives=False)
    targets = [v.targets[0] for c in skeleton.animation_data.drivers for v in c.driver.variables]
    reads = Counter(each.data_path for each in targets if each.id == face.data.shape_keys)
    assert len(targets) > 5 * reads.total() > 0
    assert max(reads.values()) <= 2


def test_keys_on_bones_are_still_keys_to_the_other_tools():
    sheet = add_sheet()
    ops.keys_to_bones(bone_count=2, correct_above=0)
    sheet.data.shape_keys.key_blocks["bend"].name = "bow"
    assert rig_of(optimize(drive_keys=True)).stored.examples.keys() == ["bow", "bump", "twist"]
    with pytest.raises(RuntimeError, match="Bones play the keys of 'Sheet' already"):
        optimize(rig="ARMATURE")
    target = choose(sheet).target
    ops.transfer()
    assert [key.mute for key in target.data.shape_keys.key_blocks] == [False] * 4
    select(sheet)
    ops.bones_to_keys()
    assert [key.mute for key in sheet.data.shape_keys.key_blocks] == [False] * 4


def test_they_play_without_the_add_on_or_scripts(tmp_path):
    meshes, skeleton = add_head()
    turn(skeleton)
    rig = rig_of(optimize(drive_keys=True, controls="BONES"))
    ops.keys_to_bones(bone_count=6)
    chin = rig.controls[rig.stored.examples["jawOpen"].control]
    animate(chin, "location", [(0, 0, 0), (0, 0, -0.2)])
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "head.blend"))
    script = (
        "import bpy, os, sys, numpy as np\n"
        "bpy.ops.wm.open_mainfile(filepath=os.path.abspath('head.blend'), use_scripts=False)\n"
        "bpy.context.scene.frame_set(2)\n"
        "face = bpy.data.objects['Face'].evaluated_get(bpy.context.evaluated_depsgraph_get())\n"
        "np.save('face.npy', [v.co[:] for v in face.data.vertices])\n"
        "sys.stdout.flush(); os._exit(0)"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert "cycle" not in run.stdout + run.stderr
    rest = shown(meshes[0])
    bpy.context.scene.frame_set(2)
    assert (
        gap(np.load(tmp_path / "face.npy"), shown(meshes[0]))
        < 1e-6
        < 0.01
        < gap(rest, shown(meshes[0]))
    )


def test_a_pose_becomes_a_shape_key_without_the_bodys():
    meshes, skeleton = add_head()
    optimize(rig="ARMATURE")
    skeleton.pose.bones["neck"].rotation_euler = 0.5, 0.2, 0
    ops.match_example(name="jawOpen")
    posed = whole(meshes)
    ops.pose_to_shape_key(name="Gape")
    ops.reset_pose()
    assert gap(with_keys(meshes, Gape=1), posed) < 1e-5 < 0.01 < gap(whole(meshes), posed)


@pytest.mark.parametrize("name", ["Godette.glb", "cool_banana.glb"])
def test_a_real_skeleton_plays_as_before_and_comes_back_exactly(name, data_dir):
    bpy.ops.import_scene.gltf(filepath=str(data_dir / "scenes" / name))
    (skeleton,) = (obj for obj in bpy.context.scene.objects if obj.pose)
    meshes = [obj for obj in skeleton.children_recursive if obj.type == "MESH"]
    turns = np.random.default_rng(0).normal(0, 0.1, (len(skeleton.pose.bones), 3))
    for bone, (x, y, z) in zip(skeleton.pose.bones, turns, strict=True):
        bone.rotation_quaternion = 1, x, y, z
    select(skeleton)
    before, posed = state(meshes, skeleton)[1:], whole(meshes)
    rig = rig_of(optimize(rig="ARMATURE", count=20))
    assert rig.controls[0].id_data == skeleton
    assert rig.stored.missed < 0.3
    assert max(sum(g.weight > 0 for g in v.groups) for m in meshes for v in m.data.vertices) == 4
    assert gap(whole(meshes), posed) < 1e-5
    ops.remove_rig()
    assert state(meshes, skeleton)[1:] == before


def test_bones_whose_keys_are_all_gone_are_refused():
    sheet = add_sheet()
    optimize(rig="ARMATURE")
    for key in sheet.data.shape_keys.key_blocks[1:]:
        key.name += " renamed"
    before = census()
    with pytest.raises(RuntimeError, match="has changed since it was rigged"):
        ops.keys_to_bones()
    assert census() == before
