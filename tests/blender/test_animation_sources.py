"""Frames and actions as examples, and the copy that gets their rig."""

import bpy
import numpy as np
import pytest
from blender_kit import (
    active,
    add_object,
    add_sheet,
    add_waving_sheet,
    animate,
    assert_follows,
    census,
    gap,
    optimize,
    predicted,
    read,
    select,
    sheet_points,
    sheet_shapes,
    shown,
)


def at_frame(obj, frame, space=None):
    bpy.context.scene.frame_set(frame)
    return shown(obj, space)


def add_second_action(skeleton):
    """Bends the base and leaves the tip unkeyed. Kept by a fake user only."""
    data = skeleton.animation_data
    data.action.name = "Wave"
    wave, slot = data.action, getattr(data, "action_slot", None)
    data.action = None
    animate(skeleton.pose.bones["base"], "rotation_euler", [(0, 0, 0), (0.5, 0, 0)])
    data.action.name, data.action.use_fake_user = "Bow", True
    skeleton.pose.bones["tip"].rotation_euler = (0, 0, 0)
    bowed = at_frame(bpy.data.objects["Sheet"], 2)
    skeleton.pose.bones["base"].rotation_euler = (0, 0, 0)
    data.action = wave
    if slot:
        data.action_slot = slot
    return bowed


def test_frames_are_what_blender_plays_and_an_unkeyed_pose_survives():
    obj, skeleton = add_waving_sheet()
    expected = {f"Frame {frame}": at_frame(obj, frame) for frame in range(1, 5)}
    bpy.context.scene.frame_set(3)
    skeleton.pose.bones["tip"].rotation_euler = (1, 1, 1)
    before, posed = census(), shown(obj)
    reading = read("FRAMES")
    assert census() == before
    assert gap(shown(obj), posed) < 1e-6
    assert gap(reading.rest, sheet_points()) < 1e-6
    assert list(reading.examples) == list(expected)
    assert all(gap(reading.examples[name], expected[name]) < 1e-5 for name in expected)


@pytest.mark.workflow
def test_all_actions_are_read_each_from_rest():
    obj, skeleton = add_waving_sheet()
    waved = at_frame(obj, 3)
    bowed = add_second_action(skeleton)
    animate(add_object("Bystander"), "location", [(0, 0, 0), (1, 0, 0)])
    track = skeleton.animation_data.nla_tracks.new()
    track.strips.new("Wave", 1, bpy.data.actions["Wave"])
    bpy.context.scene.frame_set(3)
    before = census()
    reading = read()
    assert census() == before
    assert reading.source == "ACTIONS"
    assert list(reading.examples) == ["Bow 1", "Bow 2", "Wave 1", "Wave 2", "Wave 3", "Wave 4"]
    assert gap(reading.examples["Wave 3"], waved) < 1e-5
    assert gap(reading.examples["Bow 2"], bowed) < 1e-5


def test_actions_of_shape_keys_are_read():
    obj = add_sheet()
    animate(obj.data.shape_keys.key_blocks["bend"], "value", [1.0, 0.5])
    reading = read("ACTIONS")
    assert gap(reading.rest, sheet_points()) < 1e-6
    half = (sheet_points() + sheet_shapes()["bend"]) / 2
    assert gap(list(reading.examples.values())[1], half) < 1e-6


@pytest.mark.parametrize("traveller", ["object", "root bone"])
def test_travel_and_turning_are_taken_out(traveller):
    _, skeleton = add_waving_sheet()
    on_the_spot = read("FRAMES").examples
    mover = skeleton if traveller == "object" else skeleton.pose.bones["root"]
    animate(mover, "location", [(0, 5 * step, step) for step in range(4)])
    animate(mover, "rotation_euler", [(0, 0, 0.5 * step) for step in range(4)])
    walking = read("FRAMES").examples
    assert all(gap(walking[name], on_the_spot[name]) < 1e-5 for name in on_the_spot)


def test_travel_in_the_vertices_themselves_is_taken_out():
    obj = add_sheet(keys={"walk": sheet_shapes()["bend"] + [9, 0, 0]})
    animate(obj.data.shape_keys.key_blocks["walk"], "value", [0.0, 1.0])
    assert gap(read("FRAMES").examples["Frame 2"], sheet_shapes()["bend"]) < 1e-5


def test_cloth_is_simulated_through_the_frames_that_are_skipped():
    obj = add_sheet(keys=None)
    obj.vertex_groups.new(name="Pin").add(range(9), 1.0, "REPLACE")
    obj.modifiers.new("Cloth", "CLOTH").settings.vertex_group_mass = "Pin"
    reading = read(frames=range(5, 11, 5))
    played = [at_frame(obj, frame) for frame in range(1, 11)]
    assert reading.source == "FRAMES"
    assert list(reading.examples) == ["Frame 5", "Frame 10"]
    assert gap(played[9], sheet_points()) > 0.05
    assert gap(reading.examples["Frame 10"], played[9]) < 1e-4


def test_a_lattice_that_moves_is_found_and_one_that_stands_is_not():
    obj = add_sheet(keys=None)
    cage = add_object("Cage", bpy.data.lattices.new("Cage"))
    cage.data.points[0].co_deform.z -= 1
    obj.modifiers.new("Lattice", "LATTICE").object = cage
    assert read().source == "NONE"
    animate(cage, "location", [(0, 0, 0), (1, 0, 0)])
    assert read().source == "FRAMES"


def test_a_mesh_disabled_with_its_collection_is_read():
    obj, _ = add_waving_sheet()
    expected = at_frame(obj, 3)
    hidden = bpy.data.collections.new("Hidden")
    bpy.context.scene.collection.children.link(hidden)
    hidden.objects.link(obj)
    bpy.context.scene.collection.objects.unlink(obj)
    select(obj)
    hidden.hide_viewport = obj.hide_viewport = True
    bpy.context.scene.frame_set(1)
    before = census()
    assert gap(read("FRAMES").examples["Frame 3"], expected) < 1e-5
    assert census() == before


@pytest.mark.parametrize("rig", ["HOOKS", "NODES"])
@pytest.mark.workflow
def test_the_rig_goes_on_a_copy_that_removing_takes_away(rig, solves):
    obj, _ = add_waving_sheet()
    obj.data.materials.append(bpy.data.materials.new("Skin"))
    obj.modifiers.new("Subdivision", "SUBSURF")
    bpy.context.scene.frame_set(3)
    before = census()
    copy = optimize(source="FRAMES", rig=rig, frame_start=2)
    assert list(solves[0].examples) == ["Frame 2", "Frame 3", "Frame 4"]
    assert (copy.name, copy.data.materials[0]) == ("Sheet Rigged", bpy.data.materials["Skin"])
    assert [m.type for m in copy.modifiers if m.type not in {"HOOK", "NODES"}] == ["SUBSURF"]
    assert copy.visible_get()
    assert not obj.visible_get()

    assert optimize(rig=rig, count=5) == copy
    copy.modifiers["Subdivision"].show_viewport = False
    assert gap(shown(copy), sheet_points()) < 1e-5
    assert_follows(copy, solves[1], list(solves[1].examples)[2])
    bpy.ops.opthandles.remove_rig()
    assert census() == before


def test_a_mirror_before_the_armature_is_part_of_the_copy(solves):
    obj, _ = add_waving_sheet()
    obj.modifiers.new("Mirror", "MIRROR")
    obj.modifiers.move(1, 0)
    expected = at_frame(obj, 3)
    copy = optimize(source="FRAMES")
    assert len(copy.data.vertices) == 2 * 81 - 9
    assert gap(solves[0].examples["Frame 3"], expected) < 1e-5
    assert_follows(copy, solves[0], "Frame 3")


def test_a_mesh_on_a_bone_joins_the_rig_where_it_rests(solves):
    obj, skeleton = add_waving_sheet()
    hat = add_sheet("Hat", sheet_points() * 0.2, keys=None)
    hat.parent, hat.parent_type, hat.parent_bone = skeleton, "BONE", "tip"
    resting, waving = at_frame(hat, 1, obj), at_frame(hat, 3, obj)
    select(obj, hat)
    copy = optimize(source="FRAMES", count=10)
    hat_copy = bpy.data.objects["Hat Rigged"]
    assert gap(shown(hat_copy, copy), resting) < 1e-5
    assert gap(solves[0].examples["Frame 3"][81:], waving) < 1e-5
    bpy.ops.opthandles.match_example(name="Frame 3")
    together = np.r_[shown(copy), shown(hat_copy, copy)]
    assert gap(together, predicted(solves[0], "Frame 3")) < 1e-3
    bpy.ops.opthandles.remove_rig()
    assert sorted(bpy.data.objects.keys()) == ["Hat", "Sheet", "Skeleton"]


@pytest.mark.parametrize("event", ["copy edited", "original deleted"])
def test_a_copy_that_cannot_be_made_again_is_kept(event):
    obj, _ = add_waving_sheet()
    copy = optimize()
    if event == "copy edited":
        copy.data.vertices[0].co.z = 4
    else:
        bpy.data.objects.remove(obj)
    bpy.ops.opthandles.remove_rig()
    assert len(bpy.data.objects["Sheet Rigged"].modifiers) == 0


def test_frames_replace_a_rig_made_from_shape_keys(solves):
    obj = add_sheet()
    animate(obj.data.shape_keys.key_blocks["bend"], "value", [0.0, 1.0])
    before = census()
    optimize()
    bpy.ops.opthandles.match_example(name="twist")
    optimize(source="FRAMES")
    assert gap(solves[1].examples["Frame 2"], sheet_shapes()["bend"]) < 1e-6
    assert not obj.modifiers
    assert len(active().vertex_groups) == len(active().modifiers)
    assert optimize(source="SHAPE_KEYS") == obj
    bpy.ops.opthandles.remove_rig()
    assert census() == before


def test_a_changing_vertex_count_is_refused_by_example():
    obj, _ = add_waving_sheet()
    build = obj.modifiers.new("Build", "BUILD")
    build.frame_duration = 4
    obj.modifiers.move(1, 0)
    bpy.context.scene.frame_set(9)
    before = census()
    with pytest.raises(RuntimeError, match="vertex count of 'Sheet' changes in example 'Frame 1'"):
        optimize(source="FRAMES")
    assert census() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frame_start": 5, "frame_end": 2}, "frame range is empty: 5 to 2"),
        ({"frame_end": 1}, "Frames gives no example that deforms 'Sheet'"),
        ({"frame_end": 100_000}, "Too many examples: 100,000"),
    ],
)
def test_a_useless_range_is_refused(options, message):
    add_waving_sheet()
    before = census()
    with pytest.raises(RuntimeError, match=message):
        optimize(source="FRAMES", **options)
    assert census() == before
