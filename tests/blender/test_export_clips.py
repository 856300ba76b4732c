"""Which clips a file gets, and that each plays from a clean state."""

import bpy
import numpy as np
import pytest
from blender_kit import (
    add_head,
    add_object,
    add_sheet,
    add_skeleton,
    animate,
    optimize,
    select,
    sheet_points,
)
from export_kit import (
    assert_exports,
    assign,
    both_formats,
    clips_of,
    export,
    gltf_of,
    new_action,
    recorded,
    rest,
    stash,
)
from pressing import press
from snapshot import assert_unchanged, snapshot

from opthandles.scene.rig.find import rig_of
from opthandles.scene.write.node_trees import GEOMETRY, Group

ops = bpy.ops.opthandles
FRAMES = range(1, 5)
TURNS = [(0.1, 0, 0), (0.4, 0, 0), (0.8, 0.2, 0), (0.2, 0, 0.5)]


def add_actor(name="Sheet"):
    mesh = add_sheet(name)
    return mesh, add_skeleton(mesh), mesh.data.shape_keys


def act(mesh, owner, path, values, name):
    """Stash a new action, and return what it shows."""
    block = owner.id_data
    new_action(block, name)
    animate(owner, path, values)
    shapes = recorded([mesh], range(1, len(values) + 1))
    stash(block, name)
    rest(block)
    return shapes


@both_formats
@pytest.mark.workflow
def test_each_action_is_a_clip_whatever_the_frame_and_the_pose(suffix, tmp_path):
    mesh, skeleton, keys = add_actor()
    _, base, tip = skeleton.pose.bones
    clips = {
        "": recorded([mesh], [1]),
        "Bow": act(mesh, base, "rotation_euler", TURNS, "Bow"),
        "Nod": act(mesh, tip, "rotation_euler", TURNS, "Nod"),
        "Talk": act(mesh, keys.key_blocks["bump"], "value", [0, 1, 0.3], "Talk"),
    }
    assign(skeleton, bpy.data.actions["Nod"])
    bpy.context.scene.frame_set(3)
    skeleton.pose.bones["root"].location.z, keys.key_blocks["bump"].value = 0.5, 0.7
    before = snapshot()
    report = assert_exports(tmp_path / f"a.{suffix}", clips)
    assert_unchanged(before)
    assert clips_of(tmp_path / f"a.{suffix}")[0] == "Nod"
    assert "are at rest in the file: root" in report.said


@both_formats
def test_a_body_action_and_the_take_that_plays_with_it_are_one_clip(suffix, tmp_path):
    mesh, skeleton, keys = add_actor()
    clips = {"Old": act(mesh, keys.key_blocks["twist"], "value", [1, 0], "Old")}
    new_action(skeleton, "Walk"), new_action(keys, "Take")
    animate(skeleton.pose.bones["tip"], "rotation_euler", TURNS)
    animate(keys.key_blocks["bump"], "value", [0, 1, 0.3, 0, 0.5, 1])
    assert_exports(tmp_path / f"a.{suffix}", clips | {"Walk": recorded([mesh], range(1, 7))})


def test_actions_on_tracks_of_one_name_are_one_clip(tmp_path):
    mesh, skeleton, keys = add_actor()
    new_action(skeleton, "Body"), new_action(keys, "Face")
    animate(skeleton.pose.bones["tip"], "rotation_euler", TURNS)
    animate(keys.key_blocks["bump"], "value", [0, 1, 0.3, 0])
    shapes = recorded([mesh], FRAMES)
    stash(skeleton, "Body", "Greet"), stash(keys, "Face", "Greet")
    assert_exports(tmp_path / "a.glb", {"Greet": shapes})


def test_strips_that_follow_each_other_give_the_whole_and_each_alone(tmp_path):
    mesh, skeleton, _ = add_actor()
    tip = skeleton.pose.bones["tip"]
    clips = {
        name: act(mesh, tip, "rotation_euler", TURNS[::step], name)
        for name, step in (("A", 1), ("B", -1))
    }
    track = skeleton.animation_data.nla_tracks.new()
    for name, start in (("A", 1), ("B", 6)):
        track.strips.new(name, start, bpy.data.actions[name])
    assert_exports(tmp_path / "a.glb", clips | {"Scene": recorded([mesh], range(1, 10))})
    assert_exports(tmp_path / "a.glb", clips, animation="ACTIONS")


def test_another_characters_actions_stay_out_and_idle_ones_come_in(tmp_path):
    other, its_skeleton, its_keys = add_actor("Other")
    act(other, its_skeleton.pose.bones["tip"], "rotation_euler", TURNS, "Theirs")
    act(other, its_keys.key_blocks["bump"], "value", [0, 1], "Their Face")
    mesh, skeleton, _ = add_actor()
    skeleton.parent = its_skeleton.parent = add_object("Stage")
    idle = new_action(skeleton, "Idle")
    animate(skeleton.pose.bones["base"], "rotation_euler", TURNS)
    shapes = recorded([mesh], FRAMES)
    idle.use_fake_user, skeleton.animation_data.action = True, None
    select(mesh)
    assert_exports(tmp_path / "a.glb", {"Idle": shapes})


def test_unticked_clips_are_left_out_and_leave_no_pose(tmp_path):
    mesh, skeleton, _ = add_actor()
    _, base, tip = skeleton.pose.bones
    bow = act(mesh, base, "rotation_euler", TURNS, "Bow")
    animate(tip, "rotation_euler", TURNS)
    unticked = [{"name": skeleton.animation_data.action.name, "use": False}]
    assert_exports(tmp_path / "a.glb", {"Bow": bow}, clips=unticked)


@both_formats
@pytest.mark.parametrize("animation", ["AUTO", "SCENE"])
def test_a_clip_starts_at_zero_at_any_frame_rate(animation, suffix, tmp_path):
    mesh, _, keys = add_actor()
    scene, key = bpy.context.scene, keys.key_blocks["bump"]
    scene.render.fps, scene.render.fps_base, scene.frame_start, scene.frame_end = (
        30,
        1.001,
        101,
        104,
    )
    new_action(keys, "Scene")
    for frame, key.value in ((101, 0.2), (104, 1)):
        key.keyframe_insert("value", frame=frame)
    assert_exports(
        tmp_path / f"a.{suffix}", {"Scene": recorded([mesh], range(101, 105))}, animation=animation
    )


def test_the_scene_clip_keeps_frame_numbers_from_one_and_the_pose(tmp_path):
    mesh, skeleton, _ = add_actor()
    animate(skeleton.pose.bones["tip"], "rotation_euler", TURNS)
    skeleton.pose.bones["base"].rotation_euler.z = 0.5
    assert_exports(tmp_path / "a.glb", {"Scene": recorded([mesh], range(5))}, animation="SCENE")


def test_a_clip_that_ends_between_frames_keeps_its_length(tmp_path):
    mesh, _, keys = add_actor()
    new_action(keys, "Short")
    for frame, keys.key_blocks["bump"].value in ((0.5, 0), (3.1, 1)):
        keys.key_blocks["bump"].keyframe_insert("value", frame=frame)
    assert_exports(tmp_path / "a.glb", {"Short": recorded([mesh], [0.5, 1.5, 2.5, 3.1])})


def test_what_the_timeline_moves_without_an_action_is_a_clip(tmp_path):
    mesh, _, keys = add_actor()
    keys.key_blocks["bump"].driver_add("value").driver.expression = "frame / 4"
    bpy.context.scene.frame_end = 4
    assert_exports(tmp_path / "a.glb", {"Scene": recorded([mesh], FRAMES)})


def test_a_clip_that_moves_nothing_is_no_success(tmp_path):
    mesh, _, keys = add_actor()
    act(mesh, keys.key_blocks["bump"], "value", [0, 1], "Muted")
    keys.key_blocks["bump"].mute = True
    report = export(tmp_path / "a.glb")
    assert report.warnings == [
        "Warning: These clips move nothing: Muted. Untick them to leave them out"
    ]
    assert "and no animation" in report.said


@both_formats
def test_a_setting_stays_in_every_clip(suffix, tmp_path):
    mesh, skeleton, keys = add_actor()
    keys.key_blocks["bend"].value = 1
    clip = act(mesh, skeleton.pose.bones["tip"], "rotation_euler", TURNS, "Nod")
    assert_exports(tmp_path / f"a.{suffix}", {"Nod": clip})


@both_formats
@pytest.mark.parametrize("controls", ["BONES", "EMPTIES"])
def test_a_stashed_action_on_face_controls_plays_without_any_parenting(controls, suffix, tmp_path):
    meshes, _ = add_head()
    for mesh in meshes:
        mesh.parent = None
    rig = rig_of(optimize(drive_keys=True, controls=controls))
    ops.match_example(name="jawOpen")
    jaw = rig.controls[rig.stored.examples["jawOpen"].control]
    animate(jaw, "location", [(0, 0, 0), jaw.location / 2, jaw.location.copy()])
    shapes = recorded(meshes, range(1, 4))
    stash(jaw.id_data, "Talk")
    select(meshes[0])
    assert_exports(tmp_path / f"a.{suffix}", {"Talk": shapes})


@pytest.mark.parametrize("controls", ["BONES", "EMPTIES"])
def test_a_prop_on_a_face_control_rides_on_the_skin(controls, tmp_path):
    meshes, _ = add_head()
    new_action(meshes[0].data.shape_keys, "Talk")
    animate(meshes[0].data.shape_keys.key_blocks["jawOpen"], "value", [0, 1, 0.5])
    rig = rig_of(optimize(drive_keys=True, controls=controls))
    jaw, ring = rig.controls[rig.stored.examples["jawOpen"].control], add_sheet("Ring", keys=None)
    follow = ring.constraints.new("COPY_LOCATION")
    follow.target, follow.subtarget = jaw.id_data, jaw.name * (controls == "BONES")
    select(ring, *meshes)
    assert_exports(tmp_path / "a.glb", {"Talk": recorded([ring, *meshes], range(1, 4))})


def test_an_idle_take_plays_under_a_face_rigs_drivers(tmp_path):
    meshes, _ = add_head()
    keys = meshes[0].data.shape_keys
    take = new_action(keys, "Take")
    animate(keys.key_blocks["blink.L"], "value", [0, 1, 0.5])
    shapes = recorded(meshes, range(1, 4))
    take.use_fake_user, keys.animation_data.action = True, None
    rest(keys)
    optimize(drive_keys=True)
    assert_exports(tmp_path / "a.glb", {"Take": shapes})


@both_formats
@pytest.mark.parametrize("has_face_rig", [False, True])
def test_keys_on_bones_become_a_pose_each(has_face_rig, suffix, tmp_path):
    meshes, _ = add_head()
    path, poses = tmp_path / f"a.{suffix}", {}
    if has_face_rig:
        optimize(drive_keys=True)
    ops.keys_to_bones(bone_count=10)
    for name in meshes[0].data.shape_keys.key_blocks.keys()[1:9]:
        ops.match_example(name=name)
        poses[name] = recorded(meshes, [1, 2])
    assert_exports(path, poses)
    if suffix == "glb":  # A pose leaves the body's bones to other clips.
        tree = gltf_of(path)
        keyed = {c["target"]["node"] for clip in tree["animations"] for c in clip["channels"]}
        assert {tree["nodes"][at]["name"] for at in keyed}.isdisjoint({"root", "neck", "head"})


def test_an_imported_default_pose_is_kept(tmp_path):
    mesh, skeleton, _ = add_actor()
    root, base, tip = skeleton.pose.bones
    root.location.z, clips = 2, {}
    for name, bone in (("Bow", base), ("Nod", tip)):
        new_action(skeleton, name)
        base.rotation_euler = tip.rotation_euler = TURNS[0]
        animate(bone, "rotation_euler", TURNS)
        clips[name] = recorded([mesh], FRAMES)
        for curve in curves_of(stash(skeleton, name)):
            curve.keyframe_points.foreach_set("interpolation", [1] * 4)
    assert "keep their pose: root" in assert_exports(tmp_path / "a.glb", clips).said


def curves_of(action):
    if getattr(action, "layers", None):
        return action.layers[0].strips[0].channelbags[0].fcurves
    return action.fcurves


@pytest.mark.parametrize("animation", ["AUTO", "SCENE"])
def test_an_absurd_range_is_refused_at_once(animation, tmp_path):
    mesh = add_sheet(points=sheet_points() + np.array([0, 0, 1]))
    bpy.context.scene.frame_end = 1_000_000
    for frame in (1, 1_000_000):
        mesh.keyframe_insert("location", frame=frame)
    refusal = "1,000,000 frames, and the limit is 100,000"
    press("export", refusal, filepath=str(tmp_path / "a.glb"), animation=animation)
    assert not list(tmp_path.iterdir())


def test_a_keyed_mute_plays_and_a_pinned_key_does_not(tmp_path):
    mesh, _, keys = add_actor()
    new_action(keys, "Flash")
    keys.key_blocks["bump"].value = 1
    animate(keys.key_blocks["bump"], "mute", [True, False, True, False])
    clips, mesh.show_only_shape_key = {"Flash": recorded([mesh], FRAMES)}, True
    assert_exports(tmp_path / "a.glb", clips)


def test_unticking_a_clip_that_is_not_there_is_told(tmp_path):
    add_actor()
    report = export(tmp_path / "a.glb", clips=[{"name": "Wlak", "use": False}])
    assert report.warnings == [
        "Warning: There is no clip called Wlak: Export's file browser lists their names"
    ]


@pytest.mark.workflow
def test_the_action_of_an_object_that_nodes_read_is_a_clip(tmp_path):
    mesh, lever = add_sheet(keys=None), add_object("Lever")
    group = Group("Lift", GEOMETRY | {"Lever": "Object"}, GEOMETRY)
    lift = group.relative(group.given["Lever"])["Location"]
    group.finish(group.moved(group.given[0], "Lift", Offset=lift))
    group.apply(mesh.modifiers.new("Lift", "NODES"), {"Lever": lever})
    new_action(lever, "Pull")
    animate(lever, "location", TURNS)
    select(mesh)
    assert_exports(tmp_path / "a.glb", {"Pull": recorded([mesh], FRAMES)})
