"""The controls that every face gets where its keys' meanings are known."""

from pathlib import Path

import bpy
import numpy as np
import pytest
from blender_kit import add_face, add_key, animate, gap, played, select, shown, world_place
from pressing import ANIMATED, press
from repair_kit import faults, repair
from snapshot import assert_unchanged, snapshot
from test_generate import assert_fails_cleanly

from opthandles.scene.core.animation import slotted_curves
from opthandles.scene.core.arrays import basis_positions, key_positions
from opthandles.scene.rig.controls.groups import board_labels, shown_groups
from opthandles.scene.rig.drivers.sliders import FADE
from opthandles.scene.rig.find import rig_of

ops = bpy.ops.opthandles
PAIRED = "lip_corner lip_upper lip_lower lid_upper lid_lower nose cheek brow_inner brow_outer brow"
NAMES = {"jaw", "chin", "lip_upper", "lip_lower", "mouth", "gaze", "gaze.L", "gaze.R"} | {
    f"{stem}.{side}" for stem in PAIRED.split() for side in "LR"
}
UP, LEFT = np.array([0, 0, 1.0]), np.array([1.0, 0, 0])


@pytest.fixture(scope="module")
def head_file(tmp_path_factory):
    return tmp_path_factory.mktemp("layout") / "head.blend"


@pytest.fixture
def head(head_file, template):
    """The rig of a head with ARKit's keys, the vowels, and a second blink."""
    if not head_file.exists():
        ops.add_sample(kind="HEAD")
        ops.add_arkit_keys()
        ops.add_visemes(kind="VOWELS")
        mesh = bpy.data.objects["Head"]
        add_key(mesh, "Blink_L", key_positions(mesh.data.shape_keys.key_blocks["eyeBlinkLeft"]))
        ops.optimize(rig="AUTO")
        bpy.ops.wm.save_as_mainfile(filepath=str(head_file))
    bpy.ops.wm.open_mainfile(filepath=str(head_file))
    return rig_of(bpy.data.objects["Head"])


def named(rig):
    return {control.name: control for control in rig.controls}


def values(rig):
    """Those that are not zero."""
    bpy.context.view_layer.update()
    every = {name: keys[0].value for name, keys in rig.character.keys.items()}
    return {name: round(value, 3) for name, value in every.items() if abs(value) > 1e-3}


def drag_of(rig, name):
    example = rig.stored.examples[name]
    return rig.example_pose(example).locations[example.control]


def rigged_mask(controls="BONES"):
    meshes, skeleton = add_face()
    ops.optimize(rig="AUTO", controls=controls, domain="SURFACE")
    return meshes[0], skeleton


def test_arkits_keys_get_the_named_controls_and_twins_mirror_each_other(head):
    controls = named(head)
    assert controls.keys() == NAMES
    assert head.sliders["tongueOut"].name == "tongue"
    for name in (name for name in NAMES if name.endswith(".L")):
        one, other = controls[name], controls[name[:-1] + "R"]
        assert world_place(one)[0] > 0
        assert world_place(one) * [-1, 1, 1] == pytest.approx(world_place(other), abs=1e-4)
        assert one.color.custom.normal != other.color.custom.normal
        assert not one.custom_shape.data.polygons
    for name in (name for name in head.stored.examples.keys() if name.endswith("Left")):  # noqa: SIM118
        assert drag_of(head, name) * [-1, 1, 1] == pytest.approx(
            drag_of(head, name[:-4] + "Right"), rel=0.01, abs=1e-7
        )
    downwards = "brow.L lid_upper.L lid_lower.L nose.L lip_upper lip_lower chin jaw"
    assert (np.diff([world_place(controls[name])[2] for name in downwards.split()]) < 0).all()


def test_the_jaw_is_easier_to_grab_than_the_chin(head):
    jaw, chin = (named(head)[name].custom_shape.data.vertices[:25] for name in ("jaw", "chin"))
    widths = [np.ptp([vertex.co for vertex in ring], axis=0).max() for ring in (jaw, chin)]
    assert widths[0] > 1.2 * widths[1]


def test_each_key_plays_alone_from_simple_drivers(head):
    for name in head.stored.examples.keys():  # noqa: SIM118
        ops.match_example(name=name)
        assert values(head) == {name: 1}
    ops.reset_pose()
    assert values(head) == {}
    blocks = [
        b.animation_data for b in [*bpy.data.objects, *bpy.data.shape_keys] if b.animation_data
    ]
    drivers = [curve.driver for data in blocks for curve in data.drivers]
    assert all(
        each.is_valid and (each.type == "SUM" or each.is_simple_expression) for each in drivers
    )


def test_masters_move_their_parts_and_the_lids_follow_the_gaze(head):
    controls = named(head)
    for master, way, keys in (
        ("gaze", -UP, "eyeLookDownLeft eyeLookDownRight eyeBlinkLeft eyeBlinkRight"),
        ("gaze", UP, "eyeLookUpLeft eyeLookUpRight eyeWideLeft eyeWideRight"),
        ("gaze", LEFT, "eyeLookOutLeft eyeLookInRight"),
        ("brow.L", UP, "browOuterUpLeft browInnerUp"),
        ("brow.R", -UP, "browDownRight"),
        ("mouth", LEFT, "mouthLeft"),
        (
            "mouth",
            -UP,
            "mouthFrownLeft mouthFrownRight mouthLowerDownLeft mouthLowerDownRight mouthRollUpper",
        ),
    ):
        ops.reset_pose()
        controls[master].location = way
        assert values(head).keys() == set(keys.split())


def test_a_control_stops_at_its_keys_unless_it_may_go_beyond(head):
    jaw, mesh, drag = named(head)["jaw"], head.owner, drag_of(head, "jawOpen")
    jaw.location = drag
    at_end, place = shown(mesh), world_place(jaw)
    jaw.location = 2 * drag
    assert gap(shown(mesh), at_end) < 1e-5
    assert world_place(jaw) == pytest.approx(place, abs=1e-6)
    head.board[FADE] = 1.0
    head.armature.update_tag()
    assert world_place(jaw) == pytest.approx(place + drag, abs=1e-5)
    assert gap(shown(mesh), at_end) > 0.01


def test_other_sets_are_in_groups_that_can_be_hidden(head):
    def texts():
        return {text for text, *_ in board_labels(head)}

    assert shown_groups(head) == {"Face": True, "Visemes": True, "Doubles": True}
    assert {"VISEMES", "DOUBLES", "Blink_L"} <= texts()
    letters = len(head.board.custom_shape.data.vertices)
    press("toggle_sliders", group="DOUBLES")
    assert len(head.board.custom_shape.data.vertices) < letters
    repair(head.owner)
    assert not shown_groups(head)["Doubles"]
    assert texts().isdisjoint({"DOUBLES", "Blink_L"})
    press("toggle_sliders", group="DOUBLES")
    assert len(head.board.custom_shape.data.vertices) == letters
    press("toggle_sliders", "has no group Emotions", group="EMOTIONS")


def test_a_real_take_moves_onto_the_controls_within_the_tolerance(head, data_dir):
    def sampled():
        frames = range(1, bpy.context.scene.frame_end, 37)
        keys = head.driven_keys
        return np.array([bpy.context.scene.frame_set(f) or [k.value for k in keys] for f in frames])

    ops.import_take(filepath=str(data_dir / "takes" / "livelink.csv"))
    before = sampled()
    press("take_to_controls", tolerance=0.05)
    assert 0.01 < np.abs(sampled() - before).max() <= 0.05
    actions = head.armature.animation_data.action, bpy.data.actions["livelink"]
    after, recorded = (
        sum(len(c.keyframe_points) for _, curves in slotted_curves(each) for c in curves)
        for each in actions
    )
    assert after < recorded / 12
    assert faults(head.owner) == ""


@pytest.mark.workflow
@pytest.mark.parametrize("controls", ["BONES", "EMPTIES"])
def test_the_animation_outlasts_repairs_solves_and_bakes(controls, tmp_path, capfd):
    face, skeleton = rigged_mask(controls)
    jaw = named(rig_of(face))["jaw"]
    animate(jaw, "location", [(0, 0, 0), 0.7 * drag_of(rig_of(face), "jawOpen")])
    names, expected = [*named(rig_of(face))], played([face], [1, 2])
    assert gap(*expected) > 0.01

    def assert_as_before():
        assert [*named(rig_of(face))] == names
        assert max(map(gap, played([face], [1, 2]), expected)) < 1e-4

    face.data.shape_keys.key_blocks["jawOpen"].name = "Key 7"
    face.modifiers.remove(face.modifiers[0])
    repair(face)
    assert_as_before()
    press("recompute_weights")
    assert_as_before()
    press("keys_to_bones", bone_count=6, correct_above=0)
    press("export", filepath=str(tmp_path / "mask.glb"))
    press("bones_to_keys")
    press("bake_animation")
    assert_as_before()
    press("remove_rig")
    assert max(map(gap, played([face], [1, 2]), expected)) < 1e-4
    assert (skeleton.data.bones.keys(), skeleton.show_in_front) == (["head"], False)
    assert "cycle" not in "".join(capfd.readouterr())


def test_solving_again_keeps_the_named_controls_animation():
    face, _ = rigged_mask()
    animate(named(rig_of(face))["jaw"], "location", [(0, 0, 0), drag_of(rig_of(face), "jawOpen")])
    expected = played([face], [1, 2])
    press("optimize", rig="AUTO", domain="SURFACE")
    assert max(map(gap, played([face], [1, 2]), expected)) < 1e-4
    press("optimize", ANIMATED, rig="AUTO", named_controls=False, domain="SURFACE")


def test_the_gaze_turns_eye_bones_and_gives_them_back():
    meshes, skeleton = add_face()
    select(skeleton)
    bpy.ops.object.mode_set(mode="EDIT")
    for name, x in (("LeftEye", 0.4), ("RightEye", -0.4)):
        bone = skeleton.data.edit_bones.new(name)
        bone.head, bone.tail, bone.roll = (x, -0.3, 0.5), (x, -0.3, 0.7), x
        bone.parent = skeleton.data.edit_bones["head"]
    bpy.ops.object.mode_set(mode="OBJECT")
    select(*meshes)
    rig_it = lambda: ops.optimize(rig="AUTO", domain="SURFACE")  # noqa: E731
    assert_fails_cleanly(rig_it, ["store"])
    rig_it()
    repair(meshes[0])
    rig = rig_of(meshes[0])
    named(rig)["gaze"].location = 0.2 * (LEFT - UP)
    assert values(rig).keys() == {"blink.L", "blink.R"}
    for eye in (skeleton.pose.bones[name] for name in ("LeftEye", "RightEye")):
        sight = np.array((eye.matrix @ eye.bone.matrix_local.inverted()).to_3x3()) @ [0, -1, 0]
        assert sight[0] == pytest.approx(-sight[2], abs=1e-4)
        assert sight[0] > 0.1
    ops.remove_rig()
    assert not any(bone.constraints for bone in skeleton.pose.bones)


def test_a_rig_of_1_1_keeps_its_layout_until_it_is_optimized_again():
    path = Path(__file__).resolve().parents[1] / "stored" / "format-3" / "face-bones.blend"
    bpy.ops.wm.open_mainfile(filepath=str(path))
    select(sample := bpy.data.objects["Sample"])
    names, posed = [*named(rig_of(sample))], shown(sample)
    assert gap(posed, basis_positions(sample.data)) > 0.01
    for button in ("repair_rig", "recompute_weights"):
        press(button)
        assert [*named(rig_of(sample))] == names
        assert gap(shown(sample), posed) < 1e-4
    named(rig_of(sample))["jawOpen"].keyframe_insert("location")
    before = snapshot()
    press("optimize", ANIMATED, rig="AUTO", domain="SURFACE")
    assert_unchanged(before)
    press("optimize", rig="AUTO", domain="SURFACE", discard_animation=True)
    assert named(rig_of(sample)).keys() & {"jaw", "jawOpen"} == {"jaw"}
