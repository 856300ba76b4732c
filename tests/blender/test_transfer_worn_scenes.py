"""A body's keys on the meshes that it wears."""

import bpy
import numpy as np
import pytest
from blender_kit import (
    add_key,
    add_mesh,
    add_sheet,
    add_skeleton,
    animate,
    census,
    in_world,
    select,
    sheet_points,
)
from mathutils import Matrix

ops = bpy.ops.opthandles
LIFT = np.array([0, 0, 0.02])
ODD = 'tip "a"\\'


def add_body():
    """A sheet in a space of its own, with a key for each end and one for all of it."""
    points = sheet_points()
    x = points[:, :1]
    shapes = {
        "root": points + (0.6 - x).clip(0) * [0, 0, 0.3],
        ODD: points + (x - 1.4).clip(0) * [0, 0, 0.3],
        "all": points + 5 * LIFT,
    }
    body = add_sheet("Body", keys=shapes)
    body.location, body.rotation_euler.z, body.scale = (3, 1, 2), 0.7, (2, 2, 2)
    select(body)
    return body


def add_worn(name, body, start, stop):
    """A copy of a stretch of the body, just above it and in another space. With the vertices."""
    points = sheet_points()
    under = np.flatnonzero((points[:, 0] >= start) & (points[:, 0] <= stop))
    faces = [list(p.vertices) for p in body.data.polygons if np.isin(p.vertices, under).all()]
    worn = add_mesh(name, in_world(body)[under] + LIFT, np.searchsorted(under, faces).tolist())
    place = Matrix.LocRotScale((0, 4, 0), Matrix.Rotation(1, 3, "X"), (-0.5, 0.5, 0.5))
    worn.data.transform(place.inverted())
    worn.matrix_world = place
    return worn, under


def assert_lies_on(body, worn, under):
    np.testing.assert_allclose(in_world(worn), in_world(body)[under] + LIFT, atol=0.02)


def names(mesh):
    return mesh.data.shape_keys.key_blocks.keys()[1:] if mesh.data.shape_keys else []


@pytest.mark.workflow
def test_each_mesh_gets_the_keys_that_reach_it_and_follows_them(capfd):
    body = add_body()
    sock, hat = add_worn("Sock", body, 0, 0.5), add_worn("Hat", body, 1.5, 2)
    stray = add_sheet("Stray", sheet_points() - 9, keys=None)
    keys = body.data.shape_keys.key_blocks
    keys["root"].slider_max = 2
    select(body, sock[0], hat[0], stray)
    assert ops.transfer_to_selected() == {"FINISHED"}
    assert "does not lie on the body: 'Stray'" in capfd.readouterr().out
    assert [names(mesh) for mesh in (sock[0], hat[0], stray)] == [["root", "all"], [ODD, "all"], []]
    keys["root"].value, keys[ODD].value, keys["all"].value = 1.5, 1, 0.5
    for worn in (sock, hat):
        assert_lies_on(body, *worn)


def test_without_following_the_keys_get_their_own_animation():
    body = add_body()
    sock = add_worn("Sock", body, 0, 0.5)
    animate(body.data.shape_keys.key_blocks["all"], "value", [0.0, 1.0])
    select(body, sock[0])
    ops.transfer_to_selected(follow=False)
    assert not sock[0].data.shape_keys.animation_data.drivers
    bpy.context.scene.frame_set(2)
    assert_lies_on(body, *sock)


def test_absolute_keys_all_go_and_follow_the_time():
    body = add_body()
    hat = add_worn("Hat", body, 1.5, 2)
    body.data.shape_keys.use_relative = False
    select(body, hat[0])
    ops.transfer_to_selected()
    body.data.shape_keys.eval_time = 20
    assert names(hat[0]) == names(body)
    assert_lies_on(body, *hat)


def test_a_hat_on_a_posed_bone_is_read_at_rest():
    body = add_sheet("Body", keys={"all": sheet_points() + 5 * LIFT})
    skeleton, (hat, under) = add_skeleton(body), add_worn("Hat", body, 1.5, 2)
    bpy.context.view_layer.update()
    place = hat.matrix_world.copy()
    hat.parent, hat.parent_type, hat.parent_bone = skeleton, "BONE", "tip"
    bpy.context.view_layer.update()
    hat.matrix_world, skeleton.pose.bones["tip"].rotation_euler.x = place, 1.5
    select(body, hat)
    ops.transfer_to_selected()
    assert skeleton.data.pose_position == "POSE"
    skeleton.pose.bones["tip"].rotation_euler.x, body.data.shape_keys.key_blocks[1].value = 0, 1
    assert_lies_on(body, hat, under)


@pytest.mark.parametrize("with_markers", [False, True])
def test_the_ordinary_transfer_notices_a_worn_target(with_markers, capfd):
    body = add_body()
    sock = add_worn("Sock", body, 0, 0.75)
    settings = bpy.context.scene.opthandles_transfer
    settings.source, settings.target = body, sock[0]
    bpy.context.view_layer.update()
    if with_markers:
        ops.find_key_points(count=6)
    else:
        with pytest.raises(RuntimeError, match="not matched as worn"):
            ops.transfer(method="MARKERS")
    ops.transfer()
    assert "2 shape keys to 'Sock', worn by 'Body'" in capfd.readouterr().out
    body.data.shape_keys.key_blocks["root"].value = 1
    assert_lies_on(body, *sock)


def test_refusals_name_the_cause_and_change_nothing():
    body = add_body()
    hat = add_worn("Hat", body, 1.5, 2)[0]

    def assert_refused(message, *selection):
        select(*selection)
        before = census()
        with pytest.raises(RuntimeError, match=message):
            ops.transfer_to_selected()
        assert census() == before

    assert_refused("Select the worn meshes", body)
    assert_refused("'Hat' has no shape keys", hat, body)
    for name in (ODD, "all"):
        body.shape_key_remove(body.data.shape_keys.key_blocks[name])
    assert_refused("No example of 'Body' reaches 'Hat'", body, hat)
    hat.location.z += 9
    assert_refused("does not lie on the source", body, hat)
    add_key(hat, "root", np.zeros((len(hat.data.vertices), 3)))
    assert_refused("has the shape keys root already", body, hat)


def test_a_key_that_would_tear_the_cloth_is_named(capfd):
    meshes = []
    for radius in (1, 1.02):
        bpy.ops.mesh.primitive_ico_sphere_add(subdivisions=3, radius=radius)
        meshes.append(bpy.context.object)
    rest = in_world(meshes[0])
    for name, size in (("plump", 1.5), ("huge", 8)):
        add_key(meshes[0], name, size * rest)
    select(*meshes)
    ops.transfer_to_selected()
    assert "Check the keys that sink: huge. Correct" in capfd.readouterr().out
    plump, huge = (
        min(point.co.length for point in key.data)
        for key in meshes[1].data.shape_keys.key_blocks[1:]
    )
    assert plump > 1.5
    assert huge < 8
