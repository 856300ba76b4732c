"""Other selected objects as examples, and telling them from meshes that share a rig."""

import bpy
import pytest
from blender_kit import (
    add_mesh,
    add_sheet,
    assert_follows,
    gap,
    optimize,
    read,
    select,
    sheet_points,
    sheet_shapes,
)


def add_poses():
    poses = [add_sheet(name, shape, keys=None) for name, shape in sheet_shapes().items()]
    for place, pose in enumerate(poses):
        pose.location.x = 3 * (place + 1)
    return poses


def test_poses_side_by_side_are_examples_and_are_remembered(solves):
    poses, obj = add_poses(), add_sheet(keys=None)
    select(obj, *poses)
    optimize()
    assert obj.opthandles.rig.source == "SELECTED"
    assert not any(pose.modifiers for pose in poses)
    for name, shape in sheet_shapes().items():
        assert gap(solves[0].examples[name], shape) < 1e-6
    select(obj)
    optimize(count=5)
    assert_follows(obj, solves[1], "twist")


def test_a_pose_is_read_with_its_keys_but_not_its_subdivision():
    pose, obj = add_sheet("Pose"), add_sheet(keys=None)
    pose.data.shape_keys.key_blocks["bump"].value = 1.0
    pose.modifiers.new("Subdivision", "SUBSURF")
    select(obj, pose)
    assert gap(read("SELECTED").examples["Pose"], sheet_shapes()["bump"]) < 1e-6


def test_two_eyes_of_one_topology_share_a_rig():
    left, right = add_sheet("Left"), add_sheet("Right", sheet_points() + 3)
    select(left, right)
    reading = read()
    assert (reading.source, len(reading.rest)) == ("SHAPE_KEYS", 162)


def test_another_topology_is_refused_by_name():
    obj = add_sheet(keys=None)
    shuffled = [[(7 * index) % 81 for index in face.vertices] for face in obj.data.polygons]
    select(obj, add_mesh("Shuffled", sheet_points(), shuffled))
    with pytest.raises(RuntimeError, match=r"'Shuffled' is not a pose.*another order"):
        optimize(source="SELECTED")
    bpy.ops.mesh.primitive_cube_add()
    select(obj, bpy.data.objects["Cube"])
    with pytest.raises(RuntimeError, match=r"'Cube' is not a pose.*8 vertices, not 81"):
        optimize(source="SELECTED")
