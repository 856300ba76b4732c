"""Import Take and Add Visemes, with and without a face rig."""

import bpy
import numpy as np
import pytest
import take_files as files
from blender_kit import (
    add_face,
    add_head,
    add_key,
    add_sheet,
    animate,
    gap,
    played,
    select,
    sheet_points,
)
from edits import ops
from mathutils import Euler, Matrix, Vector
from repair_kit import faults
from snapshot import assert_unchanged, snapshot

from opthandles.scene.character.anatomy import axes_of
from opthandles.scene.character.meshes import Character, stored_offsets
from opthandles.scene.core.animation import active_curves
from opthandles.scene.rig.find import rig_of
from opthandles.scene.takes import playing
from opthandles.solver import ARKIT_KEYS, InputError
from opthandles.solver.face.meanings import MEANINGS

ACTING = files.posed({}, {"jawOpen": 0.8, "eyeBlinkLeft": 1}, {"jawOpen": 0.3})


@pytest.fixture
def take(tmp_path):
    """Imports a text, in a scene of 60 frames a second."""
    bpy.context.scene.render.fps = 60

    def run(text, name="take.csv", encoding="utf-8", **options):
        (tmp_path / name).write_text(text, encoding)
        assert ops.import_take(filepath=str(tmp_path / name), **options) == {"FINISHED"}

    return run


def values_of(mesh, name, frames=(1, 2, 3)):
    shown = []
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        keys = mesh.data.shape_keys.evaluated_get(bpy.context.evaluated_depsgraph_get())
        shown.append(keys.key_blocks[name].value)
    return pytest.approx(shown, abs=1e-4)


def add_arkit_sheet(spell=str):
    sheet, random = add_sheet(keys=None), np.random.default_rng(0)
    for name in ARKIT_KEYS:
        add_key(sheet, spell(name), sheet_points() + random.normal(0, 0.01, sheet_points().shape))
    return sheet


@pytest.mark.workflow
def test_a_take_plays_on_every_mesh_from_the_first_frame(take, capfd):
    (face, teeth), _ = add_face()
    select(teeth)
    scene = bpy.context.scene
    scene.frame_start = scene.frame_end = 11
    take(files.live_link(ACTING), encoding="utf-16")
    for mesh in (face, teeth):
        assert values_of(mesh, "jawOpen", (11, 12, 13)) == [0, 0.8, 0.3]
    assert values_of(face, "blink.L", (12,)) == [1]
    assert values_of(face, "blink.R", (12,)) == [0]
    assert scene.frame_end == 13
    (note,) = (line for line in capfd.readouterr().out.splitlines() if "No key was found" in line)
    assert "No key was found for BrowDownLeft" in note
    assert note.partition(" more, ")[0].count(",") == 7


def test_the_real_take_plays_on_the_right_keys_and_frames(data_dir):
    sheet = add_arkit_sheet(lambda name: f"blendShape1.{name}")
    path = data_dir / "takes" / "livelink.csv"
    ops.import_take(filepath=str(path))
    table = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
    codes = np.array([code.split(":") for code in table["Timecode"]], dtype=float)
    seconds = (codes * [3600, 60, 1, 1 / 60]).sum(axis=1)
    frames = np.arange(1, bpy.context.scene.frame_end, 97)
    assert bpy.context.scene.frame_end == 3226
    for name in ARKIT_KEYS:
        expected = np.interp(
            (frames - 1) / 24, seconds - seconds[0], table[name[0].upper() + name[1:]]
        )
        assert values_of(sheet, f"blendShape1.{name}", frames.tolist()) == expected.tolist()


@pytest.mark.parametrize("name", ["rhubarb_short", "rhubarb_long", "mediapipe_one_frame"])
def test_the_other_real_files_move_the_mouth(name, data_dir):
    sheet = add_arkit_sheet()
    ops.import_take(filepath=str(data_dir / "takes" / f"{name}.json"))
    curves = active_curves(sheet.data.shape_keys.animation_data)
    assert max(point.co.y for curve in curves for point in curve.keyframe_points[:30]) > 0.3


def test_a_second_take_keeps_the_first_and_what_is_not_the_face(take):
    (face, teeth), _ = add_face()
    animate(teeth.data.shape_keys.key_blocks["tongue"], "value", (0, 0.5, 1))
    own = teeth.data.shape_keys.animation_data.action
    take(files.live_link(ACTING))
    first = face.data.shape_keys.animation_data.action
    bpy.context.scene.frame_set(2)
    take(files.rhubarb_tsv([(0, "D"), (1, "X")]))
    assert values_of(face, "jawOpen") == [0.6] * 3
    assert values_of(face, "blink.L") == [0] * 3
    assert values_of(teeth, "tongue") == [0, 0.5, 1]
    assert (own.use_fake_user, first.use_fake_user) == (True, True)
    face.data.shape_keys.animation_data.action = first
    assert values_of(face, "jawOpen") == [0, 0.8, 0.3]


@pytest.mark.parametrize("controls", ["EMPTIES", pytest.param("BONES", marks=pytest.mark.workflow)])
def test_takes_play_at_once_under_a_face_rig(take, controls):
    meshes, _ = add_face()
    ops.optimize(drive_keys=True, controls=controls, domain="SURFACE")
    for scale in (1, 0.5):
        take(files.live_link(scale * ACTING, head=np.ones((3, 3)) / 9), turn_head=True)
        for mesh in meshes:
            assert values_of(mesh, "jawOpen") == [0, 0.8 * scale, 0.3 * scale]
        assert faults(meshes[0]) == ""
    ops.remove_rig()
    assert values_of(meshes[0], "jawOpen") == [0, 0.4, 0.15]


def test_a_take_leaves_the_animator_in_pose_mode(take):
    add_face()
    ops.optimize(drive_keys=True, controls="BONES", domain="SURFACE")
    ops.pose_controls()
    armature = bpy.context.object
    take(files.live_link(ACTING))
    assert (bpy.context.object, armature.mode) == (armature, "POSE")


def test_a_control_that_is_named_after_the_head_is_not_turned_in_its_place(take):
    meshes, skeleton = add_face()
    skeleton.data.bones["head"].name = "head_joint"
    ops.optimize(drive_keys=True, controls="BONES", domain="SURFACE")
    rig_of(meshes[0]).controls[0].name = "head"
    take(files.live_link(ACTING, head=np.ones((3, 3)) / 9), turn_head=True)
    assert turn_of(skeleton, "head_joint", 1).trace() < 2.99


def add_eyes(skeleton):
    select(skeleton)
    bpy.ops.object.mode_set(mode="EDIT")
    bones = skeleton.data.edit_bones
    bones["head"].roll = 1.0
    for name, x in (("LeftEye", 0.4), ("RightEye", -0.4), ("LeftEye_end", 0.4)):
        eye = bones.new(name)
        eye.head, eye.tail, eye.parent = (x, 0, 0.5), (x, -0.2, 0.5), bones["head"]
    bpy.ops.object.mode_set(mode="OBJECT")


def turn_of(skeleton, name, frame):
    """The bone's rotation from its rest, in the armature's space."""
    bpy.context.scene.frame_set(frame)
    bone = skeleton.pose.bones[name]
    return np.array((bone.matrix @ bone.bone.matrix_local.inverted()).to_3x3())


@pytest.mark.workflow
def test_the_head_and_the_eyes_turn_on_top_of_the_bodys_action(take, capfd):
    meshes, skeleton = add_head()
    add_eyes(skeleton)
    animate(skeleton.pose.bones["head"], "rotation_euler", [(0, 0, 0), (0.3, 0, 0), (0, 0, 0)])
    body, nodded = skeleton.animation_data.action, turn_of(skeleton, "head", 2)
    gaze = files.posed({"eyeLookOutLeft": 1, "eyeLookInRight": 1}, {}, {})
    head = [(0, 0, 0), (-0.5, 0, 0), (0, -0.4, 0)]  # to its left, and then down
    for _ in range(2):
        take(files.live_link(gaze, head=head), turn_head=True, turn_eyes=True)
    leftwards, downwards = (np.array(Euler(a).to_matrix()) for a in ((0, 0, 0.5), (0.4, 0, 0)))
    np.testing.assert_allclose(turn_of(skeleton, "head", 2), nodded @ leftwards, atol=1e-5)
    np.testing.assert_allclose(turn_of(skeleton, "head", 3), downwards, atol=1e-5)
    for eye in ("LeftEye", "RightEye"):
        sight = turn_of(skeleton, eye, 1) @ [0, -1, 0]
        assert np.degrees(np.arctan2(sight[0], -sight[1])) == pytest.approx(35, abs=0.01)
    assert (skeleton.animation_data.action, len(active_curves(skeleton.animation_data))) == (
        body,
        3,
    )
    assert len(skeleton.pose.bones["head"].constraints) == 1
    assert "cycle" not in "".join(capfd.readouterr())
    take(files.live_link(gaze, head=head))
    np.testing.assert_allclose(turn_of(skeleton, "head", 2), nodded, atol=1e-5)
    points = np.array([vertex.co for vertex in meshes[0].data.vertices])
    add_key(meshes[0], "eyeLookOutLeft", points + 0.01)
    meshes[0].vertex_groups.new(name="LeftEye").add([0, 1], 1, "REPLACE")
    take(files.live_link(gaze), turn_eyes=True)
    np.testing.assert_allclose(turn_of(skeleton, "LeftEye", 1), np.eye(3), atol=1e-5)


def test_a_refusal_or_a_late_failure_changes_nothing(take, monkeypatch):
    add_head()
    take(files.live_link(ACTING))
    before, text = snapshot(), files.live_link(ACTING / 2, [0, 1, 900], head=np.ones((3, 3)))
    refusals = {
        "Row 4 of": (text[:-300], {}),
        "has a bone 'skull'": (text, {"turn_head": True, "head_bone": "skull"}),
        "No free shape key": ("time,cheekPuff\n0,1\n", {}),
        "Blender's last": (text, {"start_offset": 2 * 10**6}),
        "too late": (text, {"turn_head": True}),
    }

    def fail(*_):
        raise InputError("too late")

    monkeypatch.setattr(playing, "_turned", fail)
    for message, (content, options) in refusals.items():
        with pytest.raises(RuntimeError, match=message):
            take(content, **options)
        assert_unchanged(before)
    assert bpy.context.scene.frame_end == 250


def test_a_missing_or_huge_file_is_refused_unread(tmp_path):
    add_face()
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(601 * 10**6)
    for name, message in (("none.csv", "There is no take"), ("huge.csv", "larger than the 600 MB")):
        with pytest.raises(RuntimeError, match=message):
            ops.import_take(filepath=str(tmp_path / name))


@pytest.mark.parametrize(
    ("kind", "count", "name"), [("OCULUS", 15, "viseme_oh"), ("VOWELS", 5, "O")]
)
def test_visemes_are_mixes_and_speak_as_the_arkit_keys_did(take, kind, count, name):
    sheet = add_arkit_sheet()
    keys, speech = sheet.data.shape_keys.key_blocks, files.rhubarb_tsv(list(enumerate("DEAFCGX")))
    take(speech)
    before = played([sheet], range(1, 360, 20))
    ops.add_visemes(kind=kind)
    assert len(keys) == 53 + count
    expected = sum(v * stored_offsets(keys[n]) for n, v in MEANINGS["viseme_oh"].arkit.items())
    np.testing.assert_allclose(stored_offsets(keys[name]), expected, atol=1e-6)
    take(speech)
    assert values_of(sheet, name, (90,)) == [0.7]
    assert max(map(gap, played([sheet], range(1, 360, 20)), before)) < 1e-4
    with pytest.raises(RuntimeError, match="has all of these keys already"):
        ops.add_visemes(kind=kind)


def test_visemes_reach_the_teeth_keep_the_artists_and_play_under_a_rig(take):
    (face, teeth), _ = add_face()
    own = add_key(face, "vrc.v_oh", np.array([vertex.co for vertex in face.data.vertices]) * 1.01)
    ops.optimize(drive_keys=True, domain="SURFACE")
    ops.add_visemes()
    assert "viseme_oh" not in face.data.shape_keys.key_blocks
    keys = teeth.data.shape_keys.key_blocks
    np.testing.assert_allclose(stored_offsets(keys["viseme_aa"]), [[0, 0, -0.06]] * 8, atol=1e-6)
    take(files.rhubarb_tsv([(0, "D"), (1, "E"), (2, "X")]))
    assert values_of(teeth, "viseme_aa", (30, 90)) == [1, 0]
    assert values_of(face, own.name, (30, 90)) == [0, 0.7]
    assert faults(face) == ""


def test_visemes_need_a_jaw():
    add_sheet()
    with pytest.raises(RuntimeError, match="no key that opens the jaw"):
        ops.add_visemes()


def test_keys_that_move_nothing_play_nothing(take, capfd):
    sheet = add_sheet(keys=None)
    add_key(sheet, "jawOpen", sheet_points())
    with pytest.raises(RuntimeError, match="moves it: press Add ARKit Keys"):
        take(files.live_link(ACTING))
    add_key(sheet, "eyeBlinkLeft", sheet_points() + 0.1)
    take(files.live_link(ACTING))
    assert "plays 1 of 52" in capfd.readouterr().out


@pytest.mark.parametrize("is_rigged", [False, True])
def test_an_earlier_take_shows_nothing_of_a_later_one(take, is_rigged):
    (face, _), skeleton = add_head()
    if is_rigged:
        ops.optimize(drive_keys=True, domain="SURFACE")
    take(files.live_link(ACTING))
    data, first = face.data.shape_keys.animation_data, face.data.shape_keys.animation_data.action
    ops.add_visemes()
    take(files.live_link(ACTING, head=np.ones((3, 3)) / 9), turn_head=True)
    turned = data.action
    take(files.rhubarb_tsv([(0, "D"), (1, "X")]))
    speech = data.action
    for earlier in (turned, first):
        data.action = speech
        assert values_of(face, "viseme_aa") == [1] * 3
        data.action = earlier
        assert values_of(face, "viseme_aa") == [0] * 3
        assert values_of(face, "jawOpen") == [0, 0.8, 0.3]
    data.action = turned
    assert turn_of(skeleton, "head", 1).trace() < 2.99
    data.action = first
    np.testing.assert_allclose(turn_of(skeleton, "head", 1), np.eye(3), atol=1e-5)


def test_eyeballs_that_are_objects_turn_about_their_centres(take, capfd):
    sheet, balls = add_arkit_sheet(), []
    gaze = files.live_link(files.posed({"eyeLookOutLeft": 1, "eyeLookDownRight": 1}, {}))
    take(gaze, turn_eyes=True)
    assert "no eyeball is an object of its own" in capfd.readouterr().out
    axes = axes_of(Character([sheet]))
    for side in (1, -1):
        bpy.ops.object.empty_add(rotation=(1, 2, side))
        holder = bpy.context.object
        holder.name, holder.parent = "grp_eye", sheet
        bpy.ops.mesh.primitive_uv_sphere_add(radius=0.1, location=(0, 0, 0))
        balls.append(bpy.context.object)
        balls[-1].parent = holder
        bpy.context.view_layer.update()
        centre = balls[-1].matrix_world.inverted() @ Vector(side * axes[0])
        balls[-1].data.transform(Matrix.Translation(centre))
    select(sheet)
    for _ in range(2):
        take(gaze, turn_eyes=True)
    for ball, side, axis in zip(balls, (1, -1), (axes[1], axes[0]), strict=True):
        bpy.context.scene.frame_set(2)
        still = ball.matrix_world.inverted()
        bpy.context.scene.frame_set(1)
        turn, centre = ball.matrix_world @ still, Vector(side * axes[0])
        expected = Matrix.Rotation(np.radians(35), 3, Vector(axis))
        np.testing.assert_allclose(turn.to_3x3(), expected, atol=1e-4)
        assert (turn @ centre - centre).length < 1e-4
        assert len(ball.constraints) == 1
    take(files.rhubarb_tsv([(0, "D"), (1, "X")]), turn_eyes=True)
    assert "The take has no gaze, so" in capfd.readouterr().out
