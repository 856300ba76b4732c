"""Transfer in Blender: markers, shape keys, frames and the shared rig."""

import bpy
import numpy as np
import pytest
from blender_kit import (
    SIDE,
    SPREAD,
    TO_TARGET,
    add_key,
    add_mesh,
    add_object,
    add_sheet,
    add_waving_sheet,
    animate,
    census,
    choose,
    drive,
    gap,
    optimize,
    select,
    sheet_points,
    shown,
)

from opthandles.scene.transfer.editing import MarkerEditor
from opthandles.scene.transfer.pair import Pair
from opthandles.scene.transfer.table import Marker

ops = bpy.ops.opthandles


def assert_alike(pair):
    assert gap(shown(pair.source), sheet_points()) > 0.01
    assert gap(shown(pair.target), shown(pair.source) @ TO_TARGET.T) < 2e-3


@pytest.mark.workflow
def test_keys_come_across_with_ranges_drivers_and_animation():
    pair = choose(add_sheet())
    keys = pair.source.data.shape_keys
    bend, bump, twist = keys.key_blocks[1:]
    bend.slider_min, bend.slider_max, bump.name = -1, 2, 'a "b"'
    muted = add_key(pair.source, "muted", sheet_points() * 1.2)
    muted.mute = True
    masked = add_key(pair.source, "masked", sheet_points() + np.array([0, 0, 0.2]))
    pair.source.vertex_groups.new(name="mask").add(range(30), 0.5, "REPLACE")
    masked.vertex_group, masked.value = "mask", 1
    animate(masked, "value", [0.0, 1.0, 0.5])
    action = keys.animation_data.action
    track = keys.animation_data.nla_tracks.new()
    track.strips.new("first", 2, action).scale = 2
    track.strips.new("second", 8, action)
    keys.animation_data.action = None
    animate(bend, "value", [0.0, 1.5, -0.5])
    control = add_object("Control")
    control.location.x = 0.7
    drive(bump, control, "location[0]")
    drive(twist, keys, bend.path_from_id("value"))

    assert ops.transfer() == {"FINISHED"}
    made = pair.target.data.shape_keys
    assert [(k.name, k.slider_min, k.slider_max, k.mute) for k in made.key_blocks] == [
        (k.name, k.slider_min, k.slider_max, k.mute) for k in keys.key_blocks
    ]
    followed = [curve.driver.variables[0].targets[0].id for curve in made.animation_data.drivers]
    assert followed == [control, made]
    for frame in (2, 3, 4, 9):
        bpy.context.scene.frame_set(frame)
        assert_alike(pair)


def test_keys_of_the_same_name_are_replaced_only_on_request():
    pair = choose(add_sheet())
    rest = sheet_points() @ TO_TARGET.T
    animate(add_key(pair.target, "bend", rest * 2), "value", [1.0, 0.5])
    animate(add_key(pair.target, "own", rest), "value", [0.0, 0.25])
    before = census()
    with pytest.raises(RuntimeError, match="has the shape keys bend already"):
        ops.transfer()
    assert census() == before
    animate(pair.source.data.shape_keys.key_blocks["bend"], "value", [0.0, 1.0])
    ops.transfer(replace=True)
    bpy.context.scene.frame_set(2)
    made = pair.target.data.shape_keys.key_blocks
    assert made.keys() == ["Basis", "bend", "own", "bump", "twist"]
    assert made["own"].value == 0.25
    assert_alike(pair)


def test_absolute_keys_stay_absolute():
    pair = choose(add_sheet())
    keys = pair.source.data.shape_keys
    keys.use_relative = False
    animate(keys, "eval_time", [0.0, 20.0])
    ops.transfer()
    bpy.context.scene.frame_set(2)
    assert_alike(pair)


def test_frames_play_on_the_target_with_their_travel():
    source, skeleton = add_waving_sheet()
    animate(skeleton.pose.bones["root"], "location", [(0, y, 0) for y in range(4)])
    pair = choose(source)
    ops.transfer()
    assert bpy.context.scene.frame_current == 1
    for frame in (2, 4):
        bpy.context.scene.frame_set(frame)
        assert_alike(pair)


@pytest.mark.parametrize("kind", ["HOOKS", "NODES"])
def test_one_set_of_handles_plays_both_and_is_removed_from_both(kind):
    pair = choose(add_sheet())
    select(pair.source)
    pair.source.vertex_groups.new(name="corner").add([70, 71, 79, 80], 1, "REPLACE")
    before = census()
    ops.add_region(group="corner")
    optimize(rig=kind)
    ops.match_example(name="bump")
    ops.transfer(result="RIG")
    assert_alike(pair)
    with pytest.raises(RuntimeError, match="has a rig"):
        ops.transfer(result="RIG")
    if kind == "NODES":
        ops.transfer(result="RIG", replace=True)
    ops.match_example(name="twist")
    assert_alike(pair)
    ops.remove_rig()
    assert census() == before


def test_found_markers_are_mirrored_undone_and_saved(tmp_path):
    pair = choose(add_sheet(), marked=False)
    with pytest.raises(RuntimeError, match="press Find Key Points first"):
        ops.transfer()
    ops.find_key_points(count=6)
    found = pair.markers()
    assert [marker.state for marker in found] == ["PROPOSED"] * 6
    assert all(marker.source_vertex == marker.target_vertex for marker in found)

    editor = MarkerEditor(pair)
    pair.stored.active, vertex = next(
        (index, marker.source_vertex)
        for index, marker in enumerate(found)
        if marker.source_vertex // SIDE != SIDE // 2
    )
    image = (SIDE - 1 - vertex // SIDE) * SIDE + vertex % SIDE
    editor.place(vertex, mirror=True)
    placed = pair.markers()
    assert {m for m in placed if m.state == "CONFIRMED"} == {Marker(v, v) for v in (vertex, image)}
    skipped = pair.stored.active
    editor.skip()
    assert pair.markers()[skipped].state == "SKIPPED"
    editor.undo()
    assert (pair.markers(), pair.stored.active) == (placed, skipped)

    ops.export_markers(filepath=str(tmp_path / "markers.csv"))
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "marked.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "marked.blend"))
    pair = Pair(bpy.data.objects["Sheet"], bpy.data.objects["Target"])
    assert pair.markers() == placed
    ops.clear_markers()
    assert pair.markers() == []
    ops.import_markers(filepath=str(tmp_path / "markers.csv"))
    assert [(m.source_vertex, m.target_vertex, m.state) for m in pair.markers()] == [
        (m.source_vertex, m.target_vertex, m.state) for m in placed
    ]


def test_updating_moves_proposals_and_keeps_the_rest():
    pair = choose(add_sheet())
    kept = [*pair.markers()[:4], Marker(22, 3, "SKIPPED")]
    pair.store([*kept, Marker(40, 7, "PROPOSED", 5.0)])
    ops.propose_markers()
    *settled, proposed = pair.markers()
    assert settled == kept
    assert proposed.target_vertex == 40
    assert proposed.doubt < 1


def test_bad_markers_are_named_by_their_numbers_and_change_nothing():
    pair = choose(add_sheet())
    pair.store([Marker(1, 1, "SKIPPED"), *pair.markers()[:3], Marker(80, 0)])
    before = census()
    with pytest.raises(RuntimeError, match="Markers 2 and 5 coincide on the target"):
        ops.transfer()
    assert census() == before


def test_old_markers_of_an_edited_mesh_and_newer_ones_are_refused():
    pair = choose(add_sheet())
    pair.stored.format_version += 1
    with pytest.raises(RuntimeError, match="newer OptHandles"):
        ops.transfer()
    pair.stored.format_version -= 1
    pair.target.data.vertices.add(1)
    assert [marker.target_vertex for marker in pair.markers()] == SPREAD
    pair.stored.source_picks = pair.stored.target_picks = ""  # As format 1 has them.
    with pytest.raises(RuntimeError, match="changed too much"):
        ops.transfer()


def test_a_heads_keys_are_not_put_on_a_horse(load_set, capfd):
    head, horse = load_set("mh_face"), load_set("m2m_horse")
    shapes = dict(zip(head["names"].tolist()[::9], head["poses"][::9], strict=True))
    source = add_mesh("Head", head["rest"], head["faces"].tolist(), shapes)
    choose(source, add_mesh("Horse", horse["rest"], horse["faces"].tolist()), marked=False)
    ops.find_key_points(count=8)
    assert "check every marker" in capfd.readouterr().out
    before = census()
    with pytest.raises(RuntimeError, match="too unlike the target"):
        ops.transfer()
    assert census() == before


def test_a_heads_keys_find_the_head_of_a_body(load_set, capfd):
    head, body = load_set("mh_face"), load_set("mh_body")
    shapes = {"jawOpen": head["poses"][head["names"].tolist().index("jawOpen")]}
    source = add_mesh("Head", head["rest"], head["faces"].tolist(), shapes)
    pair = choose(source, add_mesh("Body", body["rest"], body["faces"].tolist()), marked=False)
    ops.find_key_points(count=8)
    assert "'Head' was matched to a part of 'Body'" in capfd.readouterr().out
    ops.transfer()
    basis, opened = (
        np.array([v.co for v in k.data]) for k in pair.target.data.shape_keys.key_blocks
    )
    travel = np.linalg.norm(opened - basis, axis=1)
    heights = (basis[:, 2] - basis[:, 2].min()) / np.ptp(basis[:, 2])
    assert not travel[heights < 0.83].any()
    assert travel.max() > 0.01 * np.ptp(basis[:, 2])


def test_a_rough_click_is_named_until_it_is_mended(capfd):
    pair = choose(add_sheet())
    good = [marker for marker in pair.markers() if marker.source_vertex not in (40, 41)]
    pair.store([Marker(40, 49), Marker(41, 41, "PROPOSED"), *good])
    ops.propose_markers()
    assert "disagree with the rest: 1. Place" in capfd.readouterr().out
    assert [marker.target_vertex for marker in pair.markers()[:2]] == [49, 41]
    ops.transfer()
    assert "disagree with the rest: 1. Place" in capfd.readouterr().out
    pair.stored.active = 0
    MarkerEditor(pair).place(40, mirror=False)
    ops.propose_markers()
    assert "disagree" not in capfd.readouterr().out
