"""A copy made for Frames or Actions has all that the original had and that was no example."""

import bpy
import numpy as np
import pytest
from blender_kit import (
    add_key,
    add_object,
    add_sheet,
    add_skeleton,
    add_waving_sheet,
    animate,
    drive,
    gap,
    notes,
    optimize,
    select,
    sheet_points,
    sheet_shapes,
    shown,
)

SOURCES = ["FRAMES", "ACTIONS"]


@pytest.mark.parametrize("source", SOURCES)
def test_keys_that_stood_still_stay_with_their_settings_and_drivers(source):
    obj, _ = add_waving_sheet()
    bend, bump, twist = (add_key(obj, *each) for each in sheet_shapes().items())
    obj.vertex_groups.new(name="mask").add(range(40), 0.5, "REPLACE")
    bend.slider_min, bend.vertex_group, bend.value, twist.mute = -2, "mask", 0.3, True
    control = add_object("Control")
    drive(bump, control, "location[0]")
    select(obj)
    copy = optimize(source=source)
    keys = copy.data.shape_keys.key_blocks
    assert keys.keys() == ["Basis", "bend", "bump", "twist"]
    assert (keys["bend"].slider_min, keys["twist"].mute) == (-2, True)
    assert gap(shown(copy), shown(obj)) < 1e-6
    control.location.x, keys["bend"].value, bend.value = 0.8, -1, -1
    assert gap(shown(obj), sheet_points()) > 0.05
    assert gap(shown(copy), shown(obj)) < 1e-6


@pytest.mark.parametrize("source", SOURCES)
def test_the_objects_other_data_and_animation_stay(source):
    obj, _ = add_waving_sheet()
    extra = bpy.data.collections.new("Extra")
    bpy.context.scene.collection.children.link(extra)
    extra.objects.link(obj)
    obj["role"], obj.data["maker"] = "cape", "loom"
    obj.data.materials.append(bpy.data.materials.new("Cloth"))
    obj.data.uv_layers.new(name="Weave")
    obj.data.attributes.new("wear", "FLOAT", "POINT").data[3].value = 0.5
    obj.modifiers.new("Collision", "COLLISION")
    obj.modifiers.new("Spare", "SMOOTH").show_viewport = False
    obj.modifiers.move(0, 2)
    thick = obj.modifiers.new("Thick", "SOLIDIFY")
    animate(thick, "thickness", [0.1, 0.2, 0.3, 0.4])
    obj.driver_add("pass_index").driver.expression = "frame * 2"
    copy = optimize(source=source, rig="NODES")
    bpy.context.scene.frame_set(3)
    assert copy.modifiers.keys() == ["OptHandles", "Collision", "Spare", "Thick"]
    assert (copy.modifiers["Thick"].thickness, copy.pass_index) == (pytest.approx(0.3), 6)
    assert (copy["role"], copy.data["maker"]) == ("cape", "loom")
    assert set(copy.users_collection) == set(obj.users_collection)
    assert list(copy.data.materials) == list(obj.data.materials)
    assert (copy.data.uv_layers.keys(), copy.vertex_groups.keys()) == (["Weave"], ["base", "tip"])
    assert copy.data.attributes["wear"].data[3].value == 0.5
    assert not notes(copy)


def test_a_skeleton_that_did_not_move_still_skins_the_copy():
    obj = add_sheet()
    skeleton = add_skeleton(obj)
    animate(obj.data.shape_keys.key_blocks["bend"], "value", [0, 0.5, 1])
    copy = optimize(source="FRAMES")
    skeleton.pose.bones["tip"].rotation_euler.x = 1.0
    assert gap(shown(obj), sheet_points()) > 0.1
    assert gap(shown(copy), shown(obj)) < 1e-6
    assert copy.data.shape_keys.key_blocks.keys() == ["Basis", "bump", "twist"]


def test_what_a_copy_cannot_keep_is_named():
    obj, _ = add_waving_sheet()
    obj.modifiers.new("Finer", "SUBSURF")
    obj.modifiers.move(1, 0)
    obj.constraints.new("LIMIT_LOCATION").name = "Fence"
    add_key(obj, "bend", sheet_shapes()["bend"])
    copy = optimize(source="FRAMES")
    assert notes(copy).endswith("applied or left out: Finer, Fence")
    for mesh in (obj, copy):
        mesh.data.shape_keys.key_blocks["bend"].value = 1.0
    assert np.abs(shown(copy) - shown(obj)).max() < 1e-5
