"""The body rig's controls, as an animator uses them."""

import json

import bpy
import numpy as np
import pytest
from blender_kit import animate, gap, in_world, played
from body_kit import (
    FEET,
    add_dog,
    armature_of,
    drag,
    fit_error,
    in_mode,
    key_shape,
    key_walk,
    open_dog,
    ops,
    set_switches,
    size_of,
    sole_of,
    stretches,
)
from mathutils import Euler, Matrix
from pressing import press

import opthandles
from opthandles.scene.core.animation import assign_action, slotted_curves
from opthandles.scene.core.arrays import basis_positions, read_geometry, transformed
from opthandles.scene.rig.body.view import Body
from opthandles.scene.rig.body.widgets import looks_of
from opthandles.scene.rig.check import find_faults
from opthandles.scene.rig.find import rig_of


def curves(action):
    return [curve for _, own in slotted_curves(action) for curve in own]


def deforming(bones):
    return [bone for bone in bones if bone.bone.use_deform]


def turn_at_random(bones, names, rng, angle):
    for name in names:
        bones[name].rotation_quaternion = Euler(rng.uniform(-angle, angle, 3)).to_quaternion()


@pytest.mark.workflow
def test_one_click_gives_a_tree_of_deforming_bones_and_named_controls():
    dog, bones = open_dog()
    skeleton = deforming(bones)
    assert {"root", "torso", "head", *FEET} <= set(bones.keys())
    assert 15 < len(skeleton) <= 48
    assert {bone.name for bone in skeleton} == {b.name for b in bones if b.name.startswith("DEF-")}
    assert [bone.parent in skeleton for bone in skeleton].count(False) == 1
    assert max(len(vertex.groups) for vertex in dog.data.vertices) == 4
    for bone in bones:
        is_shown = any(group.is_visible for group in bone.bone.collections)
        assert bool(bone.custom_shape) != bone.name.startswith(("DEF-", "MCH-"))
        assert bone.custom_shape or not is_shown
    assert gap(in_world(dog), key_shape(dog, "Basis")) < 1e-4
    assert find_faults(dog) == []


def test_a_ring_fits_the_skin_around_its_bone_whichever_vertices_that_carries():
    dog, _ = open_dog()
    rig = rig_of(dog)
    layout, frame = Body(rig).layout, np.array(rig.root.bone.matrix_local)
    points = transformed(np.linalg.inv(frame), basis_positions(dog.data))
    faces = read_geometry(dog.data, points).triangles
    owners = rig.read_weights()[:, :-1].argmax(axis=1)
    usual, starved = (looks_of(layout, points, faces, each) for each in (owners, 0 * owners - 1))
    rings = [role for role in usual if role.startswith(("tail_fk", "spine_fk", "neck_fk"))]
    assert len(rings) > 5
    for role in rings:
        assert (starved[role].size[[0, 2]] > 0.5 * usual[role].size[[0, 2]]).all(), role
    is_nose = points[:, 1] < np.quantile(points[:, 1], 0.1)
    greedy = looks_of(
        layout, points, faces, np.where(is_nose, layout.bones["tail_fk"].bone, owners)
    )
    np.testing.assert_allclose(greedy["tail_fk"].size, usual["tail_fk"].size)
    holding = looks_of(
        layout, points, faces, np.where(is_nose, layout.bones["foot_ik.L"].bone, owners)
    )
    np.testing.assert_allclose(holding["foot_ik.L"].size, usual["foot_ik.L"].size)


def test_the_poles_of_front_and_hind_legs_do_not_pass_each_other():
    _, bones = open_dog()
    front, hind = (bones[f"{end}thigh_ik_target.L"].head.y for end in ("front_", ""))
    assert bones["DEF-front_shin.L"].head.y < front < hind < bones["DEF-shin.L"].head.y


@pytest.mark.workflow
@pytest.mark.parametrize("switch", [0.0, 1.0], ids=["IK", "FK"])
def test_the_controls_rebuild_each_example_as_well_as_reported(switch):
    dog, bones = open_dog()
    set_switches(bones, switch)
    rest = key_shape(dog, "Basis")
    for example in dog.opthandles.rig.examples:
        ops.match_example(name=example.name)
        error = fit_error(in_world(dog), key_shape(dog, example.name), rest)
        assert error == pytest.approx(example.error, abs=0.005)
    assert 0 < dog.opthandles.rig.error < 0.45
    ops.reset_pose()
    assert gap(in_world(dog), rest) < 1e-4


@pytest.mark.workflow
def test_feet_stay_planted_when_the_torso_is_lowered():
    dog, bones = open_dog()
    rest = in_world(dog)
    drag(bones["torso"], (0, 0, -0.05 * size_of(rest)))
    moves = (in_world(dog) - rest) / size_of(rest)
    assert moves[rest[:, 2].argmax(), 2] == pytest.approx(-0.05, abs=1e-3)
    for foot in FEET:
        assert np.abs(moves[sole_of(rest, bones[foot])]).max() < 0.002
    assert np.quantile(stretches(dog, rest), 0.9) < 0.2


@pytest.mark.parametrize("foot", FEET)
def test_a_lifted_foot_takes_its_sole_along_and_no_other(foot):
    dog, bones = open_dog()
    rest = in_world(dog)
    drag(bones[foot], (0, 0, 0.08 * size_of(rest)))
    moves = (in_world(dog) - rest) / size_of(rest)
    for other in FEET:
        lift = [0, 0, 0.08 * (other == foot)]
        assert np.abs(moves[sole_of(rest, bones[other])] - lift).max() < 0.002
    assert np.quantile(stretches(dog, rest), 0.9) < 0.2


def test_knees_bend_forwards_and_elbows_backwards_as_in_the_examples():
    _, bones = open_dog()
    drag(bones["torso"], (0, 0, -0.12))
    bpy.context.view_layer.update()
    for name, ahead in (("DEF-shin.L", 1), ("DEF-front_shin.L", -1)):
        assert ahead * (bones[name].bone.head_local.y - bones[name].head.y) > 0.03


def test_the_pole_swings_the_knee_and_leaves_the_foot():
    _, bones = open_dog()
    drag(bones["thigh_ik_target.L"], (0.3, 0, 0))
    bpy.context.view_layer.update()
    knee, foot = bones["DEF-shin.L"], bones["DEF-foot.L"]
    assert knee.head.x > knee.bone.head_local.x + 0.02
    assert (foot.head - foot.bone.head_local).length < 1e-3


@pytest.mark.workflow
@pytest.mark.parametrize("seed", range(4))
def test_a_limb_switches_either_way_without_a_jump_from_any_pose(seed):
    dog, bones = open_dog()
    rng, fk = (
        np.random.default_rng(seed),
        [b.name for b in bones if "_fk" in b.name and b.custom_shape],
    )
    set_switches(bones, 1.0)
    turn_at_random(bones, ["root", "torso", "hips", "spine_curl", *fk], rng, 0.6)
    bones["root"].location, bones["root"].scale = (1, 2, 0), (1.5, 1.5, 1.5)
    posed = in_world(dog)
    ops.switch_limb()
    assert [bones[name]["IK_FK"] for name in FEET] == [0] * 4
    assert gap(in_world(dog), posed) < 1e-3
    for name in FEET:
        drag(bones[name], rng.uniform(-0.1, 0.1, 3))
    assert gap(posed, posed := in_world(dog)) > 0.01
    ops.switch_limb(limb="foot_ik.L", to="FK")
    assert [bones[name]["IK_FK"] for name in FEET] == [1, 0, 0, 0]
    assert gap(in_world(dog), posed) < 1e-3
    assert bones["thigh_fk.L"].bone.collections[0].is_visible


def test_a_switch_is_keyed_with_auto_keying_and_changes_no_earlier_frame():
    dog, bones = open_dog()
    key_walk(bones)
    for name in ("thigh_fk.L", "shin_fk.L"):
        bones[name].keyframe_delete("rotation_quaternion", frame=2)
    before = played([dog], [1, 2, 5])
    bpy.context.scene.tool_settings.use_keyframe_insert_auto = True
    ops.switch_limb(limb="foot_ik.L")
    assert max(map(gap, played([dog], [1, 2, 5]), before)) < 1e-3
    assert bones["foot_ik.L"]["IK_FK"] == 1
    bpy.context.scene.frame_set(4)
    assert bones["foot_ik.L"]["IK_FK"] == 0


def test_one_control_curls_a_whole_chain():
    _, bones = open_dog()
    tail = [bone for bone in bones if bone.name.startswith("DEF-tail")]
    bones["tail_curl"].rotation_quaternion = Euler((0.5, 0, 0)).to_quaternion()
    bpy.context.view_layer.update()
    turns = [(b.matrix @ b.bone.matrix_local.inverted()).to_quaternion().angle for b in tail]
    assert np.diff([0, *sorted(turns)]) == pytest.approx(1 / len(tail), abs=0.03)


@pytest.mark.workflow
def test_a_tweak_handle_rides_on_the_skin_and_moves_only_what_is_near():
    dog, bones = open_dog()
    world, rest = armature_of(dog).matrix_world, in_world(dog)
    tweaks = [bone for bone in bones if "_tweak" in bone.name and bone.custom_shape]
    assert tweaks
    for tweak in tweaks:
        vertex = np.linalg.norm(rest - (world @ tweak.bone.head_local), axis=1).argmin()
        ops.match_example(name="sit")
        for each in tweaks:
            each.location = 0, 0, 0
        posed = in_world(dog)
        assert posed[vertex] == pytest.approx(np.array(world @ tweak.head), abs=1e-4)
        drag(tweak, (0.02, 0.01, 0.03))
        moves = in_world(dog) - posed
        assert moves[vertex] == pytest.approx([0.02, 0.01, 0.03], abs=1e-3)
        assert np.mean(np.linalg.norm(moves, axis=1) > 1e-5) < 0.35


@pytest.mark.parametrize("turn", [0, 90], ids=["facing front", "facing sideways"])
def test_paste_flipped_gives_the_mirror_image(turn):
    if turn:
        dog = add_dog()
        dog.rotation_euler.z = np.radians(turn)
        bpy.ops.object.transform_apply()
        ops.optimize(rig="BODY")
    else:
        dog, _ = open_dog()
    flip = [1, -1, 1] if turn else [-1, 1, 1]
    rest = in_world(dog)
    images = [np.linalg.norm(rest - point * flip, axis=1).argmin() for point in rest]
    ops.match_example(name="turn")
    posed = in_world(dog)
    with in_mode(armature_of(dog), "POSE"):
        bpy.ops.pose.select_all(action="SELECT")
        bpy.ops.pose.copy()
        bpy.ops.pose.paste(flipped=True)
    assert gap(posed[images] * flip, posed) > 0.1
    assert gap(in_world(dog), posed[images] * flip) < 2e-3


def test_each_example_is_a_pose_asset_that_plays_without_the_add_on():
    dog, _ = open_dog()
    examples = {example.name: example.error for example in dog.opthandles.rig.examples}
    assert {action.name for action in bpy.data.actions if action.asset_data} == examples.keys()
    data, rest = armature_of(dog).animation_data, key_shape(dog, "Basis")
    assert all(curve.driver.is_simple_expression for curve in data.drivers)
    opthandles.unregister()
    try:
        for name, error in examples.items():
            action = bpy.data.actions[name]
            assign_action(data, action, next(iter(getattr(action, "slots", ())), None))
            (posed,) = played([dog], [1])
            assert fit_error(posed, key_shape(dog, name), rest) == pytest.approx(error, abs=0.005)
    finally:
        opthandles.register()


def test_bake_poses_stashes_the_assets_and_makes_no_others():
    dog, _ = open_dog()
    ops.bake_poses()
    tracks = armature_of(dog).animation_data.nla_tracks
    assert len(bpy.data.actions) == len({track.strips[0].action for track in tracks}) == 10


def test_a_changed_pose_asset_outlasts_the_rig_and_the_others_go_with_it():
    dog, _ = open_dog()
    bpy.data.actions["sit"].asset_data.description = "Good dog"
    ops.recompute_weights()
    assert len(bpy.data.actions) == 10
    ops.remove_rig()
    assert bpy.data.actions.keys() == ["sit"]
    assert bpy.data.objects.keys() == ["Animal"]
    assert [*dog.modifiers, *dog.vertex_groups, *bpy.data.node_groups] == []


@pytest.mark.workflow
def test_bake_animation_puts_the_keys_animation_onto_the_controls():
    dog, _ = open_dog()
    keys, frames = dog.data.shape_keys.key_blocks, [1, 2, 3]
    bpy.context.scene.frame_end = 3
    animate(keys["walk"], "value", [1, 0, 0])
    animate(keys["sit"], "value", [0, 1, 0])
    wanted, rest = played([dog], frames), key_shape(dog, "Basis")
    ops.bake_animation()
    paths = {curve.data_path for curve in curves(armature_of(dog).animation_data.action)}
    assert 'pose.bones["foot_ik.L"].location' in paths
    assert not any("DEF-" in path or "MCH-" in path for path in paths)
    for _ in range(2):
        assert max(map(fit_error, played([dog], frames), wanted, [rest] * 3)) < 0.45
        assert not any(key.value for key in keys[1:])
        ops.repair_rig()


@pytest.mark.parametrize("suffix", [".glb", ".fbx"])
def test_an_export_has_the_deforming_bones_alone_and_plays_the_controls(suffix, tmp_path):
    dog, bones = open_dog()
    key_walk(bones)
    for curve in curves(armature_of(dog).animation_data.action):
        curve.mute = "_tweak" in curve.data_path
    bpy.context.scene.frame_end, path = 2, tmp_path / f"dog{suffix}"
    names, wanted = {bone.name for bone in deforming(bones)}, played([dog], [1, 2])
    ops.export(filepath=str(path))
    bpy.ops.wm.read_homefile(use_empty=True)
    if suffix == ".fbx":
        bpy.ops.import_scene.fbx(filepath=str(path), anim_offset=0)
    else:
        bpy.ops.import_scene.gltf(filepath=str(path))
        content = path.read_bytes()
        described = json.loads(content[20 : 20 + int.from_bytes(content[12:16], "little")])
        assert len(described["skins"]) == 1
    (armature,) = bpy.data.armatures
    assert set(armature.bones.keys()) == names
    meshes = [child for child in bpy.data.objects["Animal Rig"].children if child.type == "MESH"]
    for points, expected in zip(played(meshes, [0, 1]), wanted, strict=True):
        apart = [np.linalg.norm(expected - point, axis=1).min() for point in points[::20]]
        assert max(apart) < 1e-3


def test_a_turned_and_scaled_object_gets_an_upright_rig():
    dog = add_dog()
    dog.data.transform(Matrix.Rotation(-np.pi / 2, 4, "X") @ Matrix.Scale(100, 4), shape_keys=True)
    dog.rotation_euler.x, dog.scale, dog.location = np.pi / 2, (0.01,) * 3, (3, 1, 0.5)
    ops.optimize(rig="AUTO")
    bones, rest = armature_of(dog).pose.bones, in_world(dog)
    assert armature_of(dog).matrix_world.to_quaternion().angle < 1e-3
    drag(bones["foot_ik.L"], (0, 0, 0.1))
    assert (in_world(dog) - rest)[sole_of(rest, bones["foot_ik.L"])] == pytest.approx(
        np.tile([0, 0, 0.1], (sole_of(rest, bones["foot_ik.L"]).sum(), 1)), abs=2e-3
    )


def test_what_a_body_rig_cannot_do_is_refused_in_words():
    open_dog()
    press("add_handle", "has joints in place of handles")
    press("keys_to_bones", "has a body rig")
    press("switch_limb", "has no limb named 'wing'", limb="wing")
    press("optimize", "has a skeleton already", rig="BODY", keep_rigs=True, source="NONE")
    press("optimize", "needs poses", rig="BODY", source="NONE")
    press("show_error")
