"""Controls that drive the artist's keys: on the skin, on the skeleton, and as plain data."""

import subprocess
import sys

import bpy
import numpy as np
import pytest
from blender_kit import (
    add_face,
    add_key,
    add_object,
    animate,
    census,
    drive,
    gap,
    in_world,
    notes,
    select,
    shown,
    world_place,
)

from opthandles.scene.core.animation import active_curves
from opthandles.scene.rig.drivers.sliders import FADE
from opthandles.scene.rig.find import rig_of
from opthandles.scene.solving.figures import describe

ops = bpy.ops.opthandles
both_controls = pytest.mark.parametrize("controls", ["EMPTIES", "BONES"])
both_rigs = pytest.mark.parametrize("rig", ["HOOKS", "NODES"])


def wire(controls, **options):
    ops.optimize(drive_keys=True, controls=controls, domain="SURFACE", **options)
    return rig_of(bpy.context.object)


def values(mesh):
    bpy.context.view_layer.update()
    return {key.name: key.value for key in mesh.data.shape_keys.key_blocks[1:]}


def played(meshes, frames=range(-1, 12)):
    scene = bpy.context.scene
    return np.array(
        [scene.frame_set(at) or np.vstack(list(map(in_world, meshes))) for at in frames]
    )


def player(rig, name):
    record = rig.stored.examples[name].control
    return rig.controls[record] if record >= 0 else rig.sliders[name]


def offset_for(rig, name):
    ops.match_example(name=name)
    offset = player(rig, name).location.copy()
    ops.reset_pose()
    return offset


def off_the_skin(rig):
    skins = list(map(in_world, rig.meshes))
    return max(
        np.linalg.norm(world_place(control) - skins[record.mesh_index][record.vertex])
        for control, record in zip(rig.controls, rig.stored.handles, strict=True)
    )


@both_controls
@both_rigs
def test_each_key_is_played_exactly_and_alone_and_keys_add(controls, rig, capfd):
    meshes, _ = add_face()
    keys = meshes[0].data.shape_keys.key_blocks
    keys["jawOpen"].slider_max = meshes[1].data.shape_keys.key_blocks["jawOpen"].slider_max = 2
    found = wire(controls, rig=rig)
    assert found.stored.kind == rig
    assert list(found.sliders) == ["tongue"]
    assert player(found, "smile.L") == player(found, "frown.L") != player(found, "smile.R")
    rest = shown(meshes[0])
    for key in keys[1:]:
        ops.match_example(name=key.name)
        wanted = {name: key.slider_max * (name == key.name) for name in keys.keys()[1:]}
        assert values(meshes[0]) == pytest.approx(wanted, abs=2e-3)
        motion = key.slider_max * (np.array([point.co for point in key.data]) - rest)
        assert np.abs(shown(meshes[0]) - rest - motion).max() < 1e-3
    ops.match_example(name="jawOpen")
    assert values(meshes[1])["jawOpen"] == pytest.approx(2, abs=2e-3)
    jaw, offset = shown(meshes[0]) - rest, offset_for(found, "jawOpen")
    ops.match_example(name="smile.L")
    smile = shown(meshes[0]) - rest
    player(found, "jawOpen").location = offset
    assert np.abs(shown(meshes[0]) - rest - jaw - smile).max() < 1e-3
    assert "cycle" not in "".join(capfd.readouterr())
    blocks = [*bpy.data.objects, *bpy.data.shape_keys]
    drivers = [c.driver for b in blocks if b.animation_data for c in b.animation_data.drivers]
    assert all(d.is_valid and (d.type == "SUM" or d.is_simple_expression) for d in drivers)


@both_controls
@both_rigs
def test_controls_stay_on_the_skin_wherever_they_and_the_head_go(controls, rig):
    meshes, skeleton = add_face()
    found, random = wire(controls, rig=rig), np.random.default_rng(0)
    for _ in range(4):
        skeleton.pose.bones["head"].rotation_euler = random.uniform(-1, 1, 3)
        for control in found.controls:
            control.location = random.normal(0, 0.15, 3)
        for name in values(meshes[0]):
            found.board[name] = float(random.uniform(0, 0.5))
        found.board.id_data.update_tag()
        assert off_the_skin(found) < 5e-3


@both_controls
def test_a_drag_from_the_front_plays_the_key_on_its_arc_and_the_weights_add_the_rest(controls):
    (face, _), _ = add_face()
    found, rest = wire(controls), shown(face)
    lid, offset = player(found, "blink.L"), offset_for(found, "blink.L")
    start, key = world_place(lid), face.data.shape_keys.key_blocks["blink.L"]
    assert abs(offset.y) > 0.02
    lid.location = offset.x, 0, offset.z
    assert np.abs(shown(face) - [point.co for point in key.data]).max() < 1e-3
    assert world_place(lid) - start == pytest.approx(offset, abs=1e-3)
    lid.location = 0, 0, 0.1
    assert not any(values(face).values())
    assert np.linalg.norm(shown(face) - rest, axis=1).max() == pytest.approx(0.1, rel=0.3)
    found.board[FADE] = 0.0
    found.board.id_data.update_tag()
    assert gap(shown(face), rest) < 1e-6


@both_controls
@pytest.mark.parametrize("has_tracks", [False, True])
def test_key_animation_plays_as_before_and_comes_back(controls, has_tracks):
    meshes, skeleton = add_face()
    face, teeth = (mesh.data.shape_keys for mesh in meshes)
    animate(skeleton.pose.bones["head"], "rotation_euler", [(0, 0, 0), (0, 0, 0.5)])
    animate(face.key_blocks["jawOpen"], "value", [0, 1, 1, 0.2, 0.6])
    animate(teeth.key_blocks["jawOpen"], "value", [0, 0.5, 0.7])
    animate(face.key_blocks["smile.L"], "value", [0.3, 0, 1])
    active_curves(face.animation_data)[1].modifiers.new("NOISE").strength = 3
    face.key_blocks["blink.R"].value = 0.4
    if has_tracks:
        data = face.animation_data
        data.nla_tracks.new().strips.new("Take", 3, data.action).scale = 1.5
        data.action = None
    bpy.context.scene.frame_start, bpy.context.scene.frame_end = 0, 12
    wanted, before = played(meshes), census()
    found = wire(controls)
    assert np.abs(played(meshes) - wanted).max() < 1e-5
    player(found, "blink.L").location = offset_for(found, "blink.L")
    assert values(meshes[0])["blink.L"] == pytest.approx(1, abs=2e-3)
    ops.reset_pose()
    wire(controls)
    assert np.abs(played(meshes) - wanted).max() < 1e-5
    ops.remove_rig()
    assert np.abs(played(meshes) - wanted).max() == 0
    assert census() == before
    assert skeleton.data.bones.keys() == ["head"]
    assert not skeleton.data.collections_all
    assert len(active_curves(skeleton.animation_data)) == 3


def test_a_key_with_a_driver_is_left_alone():
    (face, _), _ = add_face()
    leader = add_object("Leader")
    drive(face.data.shape_keys.key_blocks["smile.L"], leader, "location[0]")
    select(face)
    found = wire("BONES")
    leader.location.x = 0.7
    assert values(face)["smile.L"] == pytest.approx(0.7)
    assert "since they have drivers: smile.L" in notes(face)
    assert off_the_skin(found) < 5e-3
    ops.remove_rig()
    assert len(face.data.shape_keys.animation_data.drivers) == 1


@both_controls
def test_a_moved_key_and_animated_controls_outlast_a_solve(controls, capfd):
    meshes, _ = add_face()
    found = wire(controls)
    animate(player(found, "jawOpen"), "location", [(0, 0, 0), offset_for(found, "jawOpen")])
    wanted = played(meshes, [2])
    ops.move_key(key="frown.L", to_slider=True)
    animate(rig_of(meshes[0]).sliders["frown.L"], "location", [(0, 0.1, 0), (0, 0, 0)])
    found = wire(controls)
    assert "frown.L" in found.sliders
    assert np.abs(played(meshes, [2]) - wanted).max() < 1e-3
    lid, corner = (found.stored.examples[name].control for name in ("blink.R", "smile.L"))
    before = census()
    with pytest.raises(RuntimeError, match="does not move the skin at its control"):
        ops.move_key(key="frown.L", handle=lid)
    with pytest.raises(RuntimeError, match="animated"):
        ops.move_key(key="frown.L", handle=corner)
    assert census() == before
    ops.move_key(key="frown.L", handle=corner, discard_animation=True)
    found = wire(controls)
    said = capfd.readouterr().out
    assert "A slider now plays 'frown.L'" in said
    assert f"The control '{player(found, 'smile.L').name}' now plays 'frown.L'" in said
    assert player(found, "frown.L") == player(found, "smile.L")


def test_bones_join_the_armature_and_paste_flipped():
    (face, _), skeleton = add_face()
    found = wire("AUTO")
    assert {control.id_data for control in found.controls} == {skeleton}
    assert [bone.name for bone in skeleton.data.bones if bone.use_deform] == ["head"]
    assert all(control.custom_shape for control in found.controls)
    assert len({control.bone.color.palette for control in found.controls}) == 3
    ops.match_example(name="smile.L")
    ops.pose_controls()
    bpy.ops.pose.select_all(action="SELECT")
    bpy.ops.pose.copy()
    bpy.ops.pose.paste(flipped=True)
    assert (values(face)["smile.L"], values(face)["smile.R"]) == pytest.approx((0, 1), abs=0.01)


def test_an_importers_bone_shapes_do_not_hide_the_controls():
    _, skeleton = add_face()
    skeleton.pose.bones["head"].custom_shape = bpy.data.objects.new("Icosphere", None)
    (group,) = wire("AUTO").controls[0].bone.collections
    assert group.is_solo
    assert skeleton.data.bones["head"].collections
    ops.remove_rig()
    assert not skeleton.data.collections.is_solo_active


def test_a_generated_armature_gets_a_second_one_that_follows_it():
    _, skeleton = add_face()
    skeleton.data["rig_id"], before = "abc", census()
    found = wire("AUTO")
    assert skeleton.data.bones.keys() == ["head"]
    skeleton.pose.bones["head"].rotation_euler.z = 1
    assert off_the_skin(found) < 1e-4
    skeleton.pose.bones["head"].rotation_euler.z = 0
    ops.remove_rig()
    assert census() == before


def test_plain_handles_can_be_bones_too():
    meshes, skeleton = add_face()
    ops.optimize(controls="BONES", count=8, domain="SURFACE")
    found, rest = rig_of(meshes[0]), shown(meshes[0])
    ops.match_example(name="jawOpen")
    skeleton.pose.bones["head"].rotation_euler.x = 0.8
    assert off_the_skin(found) < 1e-4
    assert not any(values(meshes[0]).values())
    skeleton.pose.bones["head"].rotation_euler.x = 0
    assert gap(shown(meshes[0]), rest) > 0.03
    ops.pin_handles(handle=0)
    ops.optimize(rig="ARMATURE", count=4)
    fitted = [bone.name for bone in rig_of(meshes[0]).controls]
    assert len(fitted) == 4
    assert sorted(skeleton.data.bones.keys()) == sorted(["head", *fitted])
    ops.remove_rig()
    assert skeleton.data.bones.keys() == ["head"]


@both_controls
def test_a_duplicate_gives_up_the_rig_and_leaves_the_first_whole(controls):
    (face, _), _ = add_face()
    wire(controls)
    select(face)
    bpy.ops.object.duplicate()
    ops.remove_rig()
    assert not bpy.context.object.data.shape_keys.animation_data
    select(face)
    ops.match_example(name="smile.L")
    assert values(face)["smile.L"] == pytest.approx(1, abs=2e-3)


@both_controls
@pytest.mark.parametrize("suffix", ["glb", "fbx"])
def test_baked_keys_are_exported(controls, suffix, tmp_path):
    add_face()
    found = wire(controls)
    offset = offset_for(found, "smile.L")
    animate(player(found, "smile.L"), "location", [0 * offset, 0.5 * offset, offset])
    ops.bake_animation()
    path = str(tmp_path / f"face.{suffix}")
    kind = "gltf" if suffix == "glb" else "fbx"
    getattr(bpy.ops.export_scene, kind)(filepath=path)
    bpy.ops.wm.read_factory_settings(use_empty=True)
    getattr(bpy.ops.import_scene, kind)(filepath=path)
    meshes = (obj for obj in bpy.data.objects if obj.type == "MESH" and obj.data.shape_keys)
    face = max(meshes, key=lambda mesh: len(mesh.data.vertices))
    start = round(face.data.shape_keys.animation_data.action.frame_range[0])
    smiles = [bpy.context.scene.frame_set(start + step) or values(face) for step in range(3)]
    assert [each["smile.L"] for each in smiles] == pytest.approx([0, 0.5, 1], abs=0.01)


PLAY = """
import os, sys, bpy
path, how, name = sys.argv[1:]
bpy.ops.wm.read_factory_settings(use_empty=True)
for _ in range(2):
    with bpy.data.libraries.load(path, link=how == "override") as (_, taken):
        taken.collections = ["Character"]
    scene, layer = bpy.context.scene, bpy.context.view_layer
    scene.collection.children.link(taken.collections[0])
    if how == "override":
        taken.collections[0].override_hierarchy_create(scene, layer, do_fully_editable=True)
        scene.collection.children.unlink(taken.collections[0])
objects = sorted(bpy.context.scene.objects, key=lambda obj: obj.name)
bones = [obj.pose.bones.get(name) for obj in objects if obj.pose]
control = bones[1] or [obj for obj in objects if obj.name.startswith(name)][1]
control.location.z = 0.5
bpy.ops.wm.save_as_mainfile(filepath=path + "1.blend")
bpy.ops.wm.open_mainfile(filepath=path + "1.blend", use_scripts=False)
graph = bpy.context.evaluated_depsgraph_get()
faces = [obj for obj in bpy.context.scene.objects if obj.name in ("Face", "Face.001")]
keys = [face.data.shape_keys.evaluated_get(graph).key_blocks["smile.L"] for face in faces]
print("smiles", sorted(round(key.value) for key in keys), flush=True)
os._exit(0)
"""


@both_controls
@pytest.mark.parametrize("how", ["append", "override"])
def test_two_linked_characters_play_without_the_add_on(controls, how, tmp_path):
    meshes, skeleton = add_face()
    character = bpy.data.collections.new("Character")
    bpy.context.scene.collection.children.link(character)
    for obj in [*meshes, skeleton]:
        character.objects.link(obj)
        bpy.context.scene.collection.objects.unlink(obj)
    select(*meshes)
    name, path = player(wire(controls), "smile.L").name, str(tmp_path / "face.blend")
    bpy.ops.wm.save_as_mainfile(filepath=path)
    run = subprocess.run(
        [sys.executable, "-c", PLAY, path, how, name],
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    )
    assert "smiles [0, 1]" in run.stdout
    assert "cycle" not in run.stdout + run.stderr


@both_controls
def test_poses_are_baked_and_kept_as_keys(controls):
    (face, _), skeleton = add_face()
    animate(skeleton.pose.bones["head"], "rotation_euler", [(0, 0, 0)])
    found, playing = wire(controls), skeleton.animation_data.action
    ops.match_example(name="smile.L")
    player(found, "blink.R").location.z = 0.1
    posed = shown(face)
    ops.pose_to_shape_key(name="Smirk")
    kept = np.array([point.co for point in face.data.shape_keys.key_blocks["Smirk"].data])
    assert np.abs(kept - posed).max() < 1e-5
    ops.reset_pose()
    ops.bake_poses()
    assert skeleton.animation_data.action == playing
    if controls == "BONES":
        assert bpy.data.actions["tongue"].asset_data
        skeleton.pose.apply_pose_from_action(bpy.data.actions["tongue"])
    else:
        bpy.context.scene.frame_set(1 + found.stored.examples.find("tongue"))
    assert values(bpy.data.objects["Teeth"])["tongue"] == pytest.approx(1, abs=1e-3)


@both_controls
def test_a_deleted_controls_keys_get_sliders_and_the_others_stay(controls):
    (face, _), _ = add_face()
    found = wire(controls)
    names, lid = {control.name for control in found.controls}, player(found, "blink.L").name
    ops.delete_handles(handle=found.stored.examples["blink.L"].control)
    found = rig_of(face)
    assert names - {control.name for control in found.controls} == {lid, lid[:-1] + "R"}
    assert set(found.sliders) == {"blink.L", "blink.R", "tongue"}
    found.sliders["blink.L"].location.y = 100
    assert values(face)["blink.L"] == 1


def test_any_name_stays_text():
    (face, _), _ = add_face()
    name = 'a"] + \\ [' + "é" * 26
    add_key(face, FADE, shown(face) * [1.1, 1, 1])
    face.data.shape_keys.key_blocks["smile.L"].name = name
    animate(face.data.shape_keys.key_blocks[name], "value", [0.0, 0.4])
    wire("BONES")
    bpy.context.scene.frame_set(2)
    assert (values(face)[name], values(face)[FADE]) == pytest.approx((0.4, 0))


def test_the_board_stands_clear_of_a_wide_head_with_a_small_mouth():
    bpy.ops.mesh.primitive_uv_sphere_add(segments=64, ring_count=32)
    head = bpy.context.object
    rest = shown(head)
    mouth = np.exp(-np.sum((rest - [0, -1, 0]) ** 2, axis=1, keepdims=True) / 0.15**2)
    head.shape_key_add(name="Basis")
    add_key(head, "open", rest + mouth * [0, 0, -0.05])
    rig = wire("EMPTIES")
    assert 1 < world_place(rig.board)[0] < 1.3
    assert describe(bpy.context.scene, rig) == "1 control that plays 1 shape key"
