"""Sculpting in a pose, and keeping that as a corrective."""

from pathlib import Path

import bpy
import numpy as np
import pytest
from arms import add_arms, assert_plain_drivers, bump, keep, pose, skin, tube, values
from blender_kit import active, add_key, add_mesh, add_object, census, in_world, notes, select
from snapshot import assert_unchanged, snapshot

import opthandles
from opthandles.scene.rig.check import find_faults

ops = bpy.ops.opthandles
ELBOW = {"fore_L": (0, 0, 100)}


def assert_shows(body, points):
    """Within 2% of a bump."""
    np.testing.assert_allclose(in_world(body)[: len(points)], points, atol=1e-3)


@pytest.mark.workflow
@pytest.mark.parametrize("stack", ["plain", "volume", "smooth", "flat bones", "moved"])
def test_a_corrective_is_exact_in_its_pose_and_silent_in_others(stack):
    body = add_arms(is_flat=stack == "flat bones")
    body.modifiers[0].use_deform_preserve_volume = stack == "volume"
    if stack == "smooth":
        body.modifiers.new("Smooth", "CORRECTIVE_SMOOTH")
    if stack == "moved":
        body.parent.location, body.parent.rotation_euler, body.scale.y = (3, 1, 2), (1, 2, 0), 1.3
    shoulder = {} if stack == "flat bones" else {"upper_L": (0, 40, 0)}
    pose(body, **ELBOW, **shoulder)
    sculpt = keep(body, bump(body, 1.5))
    assert_shows(body, sculpt)
    assert_plain_drivers(body.data.shape_keys)
    for turns, left, right in [
        ({}, 0, 0),
        (ELBOW, 1, 0),
        ({"fore_L": (0, 0, 50)}, 0.5, 0),
        ({"fore_L": (0, 0, 150)}, 1, 0),
        ({"fore_L": (0, 0, -100)}, 0, 0),
        ({"fore_L": (170, 0, 0)}, 0, 0),
        ({"fore_R": (0, 0, -100), "chest": (0, 0, 70)}, 0, 1),
        ({"upper_L": (0, 0, 90), "fore_L": (0, 0, 90 * (stack == "flat bones"))}, 0, 0),
    ]:
        pose(body, **turns)
        assert values(body) == pytest.approx({"fore fix.L": left, "fore fix.R": right}, abs=0.01)


def test_the_twin_is_the_mirror_image_and_the_list_goes_to_either_pose():
    body = add_arms()
    pose(body, fore_L=(20, 30, 90))
    sculpt = keep(body, bump(body, 1.5))
    for side in "LR":
        body.parent.data.bones[f"fore.{side}"].name = f"J_{side}_Lower"
        body.parent.pose.bones[f"J_{side}_Lower"].rotation_mode = "ZXY"
    body.parent.name = "Other"
    body.data.shape_keys.key_blocks["fore fix.R"].name = 'right "one"'
    pose(body, upper_R=(0, 50, 0))
    ops.pose_corrective(name='right "one"')
    assert_shows(body, (sculpt * [-1, 1, 1]).reshape(61, -1, 3)[::-1].reshape(-1, 3))
    ops.pose_corrective(name="fore fix.L")
    assert_shows(body, sculpt)


@pytest.mark.workflow
def test_sculpts_on_one_joint_each_hold_and_play_without_the_add_on(tmp_path):
    body, poses = add_arms(), [(0, -90, 0), (0, 0, 80), (0, -45, 0), (30, -60, 60)]
    sculpts = []
    for number, turn in enumerate([*poses, poses[0]]):
        pose(body, upper_L=turn)
        lift = np.roll([0.06, 0.02, -0.03], number)
        sculpts.append(keep(body, bump(body, 0.5, lift), mirror=False))
    assert len(values(body)) == 4
    steps = []
    for share in np.linspace(0, 1, 121):
        pose(body, upper_L=360 * share * np.array([0.3, -0.8, 0.52]))
        steps.append(list(values(body).values()))
    assert np.abs(np.diff(steps, axis=0)).max() < 0.25
    ops.remove_corrective(name="upper fix_2.L")
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "arms.blend"))
    opthandles.unregister()
    try:
        bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "arms.blend"), use_scripts=False)
        body = bpy.data.objects["Body"]
        for turn, sculpt in zip([*poses[2:], poses[0]], sculpts[2:], strict=True):
            pose(body, upper_L=turn)
            assert_shows(body, sculpt)
    finally:
        opthandles.register()


@pytest.mark.workflow
def test_the_copy_is_kept_through_ik_and_cancel_leaves_no_trace():
    body, target = add_arms(), add_object("Hand")
    body.modifiers.new("Subdivision", "SUBSURF")
    chain = body.parent.pose.bones["fore.L"].constraints.new("IK")
    chain.target, chain.chain_count, target.location = target, 2, (1.6, 0.7, 0.3)
    select(body.parent)
    bpy.ops.object.mode_set(mode="POSE")
    before = census()
    ops.sculpt_pose()
    with pytest.raises(RuntimeError, match="Nothing is sculpted"):
        ops.keep_sculpt()
    ops.cancel_sculpt()
    assert census() == before

    ops.sculpt_pose()
    copy = active()
    for vertex, offset in zip(copy.data.vertices, bump(body, 1.5), strict=True):
        vertex.co = np.array(vertex.co) + offset
    sculpt, target.location = in_world(copy), (2, 0, 1)
    ops.keep_sculpt(mirror=False)
    assert_shows(body, sculpt)
    assert (active(), active().mode, body.visible_get()) == (body.parent, "POSE", True)
    assert census()["objects"] == before["objects"]
    target.location = 2.5, 0, 0
    assert values(body)["fore fix.L"] < 0.01


def test_a_duplicate_of_the_copy_can_be_kept_and_the_other_is_the_users():
    body = add_arms()
    body.parent.pose.bones["fore.L"].rotation_quaternion = 0.8, 0.6, 0, 0
    select(body)
    ops.sculpt_pose()
    first = active()
    bpy.ops.object.duplicate()
    for vertex, offset in zip(active().data.vertices, bump(body, 1.5), strict=True):
        vertex.co = np.array(vertex.co) + offset
    sculpt = in_world(active())
    ops.keep_sculpt(mirror=False)
    assert_shows(body, sculpt)
    assert not ops.cancel_sculpt.poll()
    assert first.name in bpy.context.scene.objects


def test_keep_goes_back_to_each_meshs_own_values():
    body = add_arms()
    sleeve = skin(add_mesh("Sleeve", *tube(0.16)), body.parent)
    keys = [add_key(mesh, "open", tube()[0] + bump(body, 0)) for mesh in (body, sleeve)]
    keys[0].value = 0.8
    select(body)
    ops.sculpt_pose()
    active().data.vertices[244].co.z += 0.1
    keys[0].value, keys[1].value = 0.1, 0.5
    ops.keep_sculpt()
    assert (values(body), values(sleeve)) == ({"open": 0.8, "open fix": 1}, {"open": 0})


def test_mixed_keys_drive_each_side_and_a_body_shape_does_not():
    body, (rest, _) = add_arms(), tube()
    mixed = {
        "open": bump(body, 0, width=1),
        "smile.L": bump(body, 0.3),
        "smile.R": bump(body, -0.3),
    }
    mixed |= {"far": bump(body, 2.2), "heavy": rest * [0, 0.2, 0.2]}
    keys = {name: add_key(body, name, rest + offsets) for name, offsets in mixed.items()}
    for key in keys.values():
        key.value = 0.8
    assert_shows(body, keep(body, bump(body, 0, width=0.6)))
    keys["smile.R"].value = keys["far"].value = keys["heavy"].value = 0
    keys["open"].value = 0.4
    assert [*values(body).values()][5:] == [0.5, 0]


def test_a_key_that_is_barely_on_does_not_drive_the_corrective():
    body, (rest, _) = add_arms(), tube()
    strong, faint = (add_key(body, name, rest + bump(body, 0, width=1)) for name in "ab")
    strong.value, faint.value = 0.9, 0.03
    keep(body, bump(body, 0, width=0.6))
    faint.value = 0
    assert [*values(body).values()][2:] == [1]


@pytest.mark.parametrize(("at", "name"), [(1.5, "fore+flex fix.L"), (2.2, "flex fix")])
def test_beside_a_key_only_a_joint_that_strains_the_sculpt_is_a_cause(at, name):
    body = add_arms()
    add_key(body, "flex", tube()[0] + bump(body, 1.9, width=0.5)).value = 1
    pose(body, **ELBOW, upper_R=(0, 0, 40))
    keep(body, bump(body, at), mirror=False)
    assert [*values(body)] == ["flex", name]


def test_a_corrective_of_many_keys_has_a_short_name():
    body = add_arms()
    names = ["stretch.L", "stretch.R", "jawOpen", "mouthLowerDown", "mouthUpperUp"]
    for name in names:
        add_key(body, name, tube()[0] + bump(body, 1.9, width=0.5)).value = 1
    keep(body, bump(body, 1.9), mirror=False)
    *_, name = values(body)
    stems = name.removesuffix(" fix").split("+")
    assert len(stems) == len(set(stems)) == 3
    assert set(stems) < {each.partition(".")[0] for each in names}


@pytest.mark.parametrize("at_once", [True, False])
def test_mirror_adds_nothing_to_a_side_that_has_its_own_sculpt(at_once):
    body = add_arms()
    pose(body, **ELBOW, fore_R=(0, 0, -100))
    left, right = bump(body, 1.5), 0.3 * bump(body, -1.5)
    if not at_once:
        keep(body, right, mirror=False)
    assert_shows(body, keep(body, left + right * at_once))
    pose(body, **ELBOW)
    assert values(body) == {"fore fix.L": 1, "fore fix.R": 0}


def test_a_body_rig_takes_correctives_and_keeps_them_in_a_repair():
    bpy.ops.wm.open_mainfile(filepath=str(Path(__file__).parents[1] / "stored/format-4/body.blend"))
    select(body := bpy.data.objects["Sample"])
    bones = body.parent.pose.bones
    knee = np.array(body.parent.matrix_world @ bones["DEF-shin.L"].head)
    near = (1 - np.linalg.norm(in_world(body) - knee, axis=1) / 0.1).clip(0)
    sculpt = keep(body, np.outer(near, [0.02, 0, 0]), mirror=False)
    body.modifiers.new("Smooth", "CORRECTIVE_SMOOTH")
    ops.learn_correctives(max_keys=4)
    assert not find_faults(body)
    ops.forget_correctives()
    body.modifiers.remove(body.modifiers["Smooth"])
    ops.repair_rig()
    assert_shows(body, sculpt)
    ops.reset_pose()
    assert values(body)["shin fix.L"] < 0.01


def test_the_user_chooses_the_causes():
    body = add_arms()
    pose(body, **ELBOW, upper_R=(0, 0, 40))
    keep(
        body,
        bump(body, 1.5),
        causes=[{"name": name, "use": True} for name in ("fore.L", "upper.R")],
        mirror=False,
    )
    pose(body, **ELBOW, upper_R=(0, 0, 10))
    assert [*values(body).values()] == pytest.approx([0.25], abs=0.01)


def test_a_live_mirror_stays_and_is_named(capfd):
    body = add_arms()
    body.modifiers.new("Mirror", "MIRROR").use_axis = False, False, True
    body.modifiers["Mirror"].use_mirror_merge = False
    body.modifiers.move(1, 0)
    pose(body, **ELBOW)
    assert_shows(body, keep(body, bump(body, 1.5)))
    assert "has a live Mirror modifier" in capfd.readouterr().out


def test_clothes_follow_now_and_in_later_sculpts():
    body = add_arms()
    sleeve = skin(add_mesh("Sleeve", *tube(0.16)), body.parent)
    pose(body, **ELBOW)
    before = in_world(sleeve)
    keep(body, bump(body, 1.5), mirror=False, clothes=True)
    keep(body, bump(body, 1.5), mirror=False)
    np.testing.assert_allclose(in_world(sleeve) - before, 2 * bump(body, 1.5), atol=0.02)
    pose(body)
    assert values(sleeve) == {"fore fix.L": 0}
    ops.remove_corrective()
    assert values(sleeve) == values(body) == {}


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("rest", "Nothing could drive this sculpt"),
        ("far", "Nothing near the sculpt is bent or mixed: choose among fore.R"),
        ("count", "has 480 vertices and 'Body' has 488"),
        ("order", "numbered otherwise"),
        ("aside", "does not lie on 'Body'"),
        ("keys", "No key of 'Body' is mixed"),
        ("name", "no other mesh object"),
    ],
)
def test_a_sculpt_that_cannot_be_kept_changes_nothing(fault, message):
    body = add_arms()
    pose(body, **{"rest": {}, "far": {"fore_R": (0, 0, 60)}}.get(fault, ELBOW))
    points, faces = in_world(body) + bump(body, 1.5), np.array(tube()[1])
    points += fault == "aside"
    if fault == "count":
        points, faces = points[:-8], faces[:-8]
    if fault == "order":
        order = np.random.default_rng(0).permutation(len(points))
        points, faces = points[order], np.argsort(order)[faces]
    add_mesh("Sculpt", points, faces.tolist())
    select(body)
    before = snapshot()
    with pytest.raises(RuntimeError, match=message):
        ops.keep_sculpt(
            shape="Nobody" if fault == "name" else "Sculpt",
            into="KEYS" if fault == "keys" else "CORRECTIVE",
        )
    assert_unchanged(before)


def test_a_face_rig_stays_sound_and_its_controls_fire_the_corrective():
    ops.add_sample(kind="CHARACTER")
    body = active()
    ops.optimize(drive_keys=True)
    ops.match_example(name="jawOpen")
    jaw = body.data.shape_keys.key_blocks["jawOpen"]
    offsets = np.array([a.co - b.co for a, b in zip(jaw.data, body.data.vertices, strict=True)])
    for into in ("CORRECTIVE", "KEYS"):
        sculpt = keep(body, 0.2 * offsets[:, [0, 2, 1]], into=into)
        assert_shows(body, sculpt)
        assert bool(find_faults(body)) == (into == "KEYS")
    ops.reset_pose()
    assert values(body)["jawOpen fix"] == 0
    ops.repair_rig()
    assert "Left alone" not in notes(body)


@pytest.mark.workflow
def test_mixed_keys_share_sculpts_stay_local_and_are_restored():
    body, (rest, _) = add_arms(), tube()
    places = {"a": -1.0, "b": 1.0, "c": 1.2}
    keys = {name: add_key(body, name, rest + bump(body, at)) for name, at in places.items()}
    truth = {name: bump(body, at, (0, -0.05, 0.1), 0.4) for name, at in places.items()}
    mixes = [{"a": 1, "b": 0.5, "c": 0}, {"a": 0, "b": 0.7, "c": 0.9}, {"a": 0.4, "b": 0, "c": 1}]

    def play(mix):
        for name, value in mix.items():
            keys[name].value = value
        return rest + sum(value * truth[name] for name, value in mix.items())

    for mix in mixes:
        keep(body, play(mix) - in_world(body), into="KEYS")
        keys["b"].name += "b"
    for mix in [*mixes, {"a": 1, "b": 0, "c": 0}, {"a": 0, "b": 1, "c": 0}]:
        assert_shows(body, play(mix))
    body.scale = 2, 2, 2
    bpy.ops.object.transform_apply()
    ops.restore_keys()
    for name, key in keys.items():
        wanted = 2 * rest + 2 * bump(add_mesh("Rest", *tube()), places[name])
        np.testing.assert_allclose([point.co for point in key.data], wanted, atol=1e-5)
    assert not body.data.shape_keys.keys()
    assert not [name for name in body.data.attributes.keys() if "opthandles" in name]  # noqa: SIM118
