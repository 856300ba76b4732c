"""Each shape key has one role, and a key that stands at a value is part of the rest shape."""

import bpy
import numpy as np
import pytest
from blender_kit import (
    SIDE,
    TO_TARGET,
    add_character,
    add_face,
    add_key,
    add_object,
    add_sheet,
    add_skeleton,
    add_talking_sheet,
    add_waving_sheet,
    animate,
    census,
    choose,
    drive,
    gap,
    notes,
    optimize,
    read,
    select,
    sheet_points,
    sheet_shapes,
    shown,
    weights_of,
)
from mathutils import Vector

from opthandles.scene.character.meshes import Character, has_examples
from opthandles.scene.character.rest import rest_positions
from opthandles.scene.examples.frames import open_key_animation
from opthandles.scene.transfer.view import shown_points, vertex_under

ops = bpy.ops.opthandles
REST = sheet_points()
HEAVY = REST * [1.2, 1.1, 1.5] + [0, 0, 0.3]
ABOVE = np.array([0, 0, 0.01])


def keys(obj):
    return obj.data.shape_keys.key_blocks


def roles(*meshes):
    bpy.context.view_layer.update()
    return Character(list(meshes)).roles


def make_heavy(obj, value=1.0):
    key = add_key(obj, "heavy", HEAVY)
    key.value = value
    return key


def follow(key, leader):
    drive(key, leader.id_data, leader.path_from_id("value"))


def test_each_kind_of_key_has_its_role():
    obj = add_sheet(keys=dict.fromkeys(["free", "muted", "keyed", "driven", "led", "off"], HEAVY))
    own, control = keys(obj), add_object("Control")
    follow(own["led"], make_heavy(obj))
    add_key(obj, "empty", REST).value = 1
    own["muted"].value, own["muted"].mute, control.location.x = 1, True, 1
    animate(own["keyed"], "value", [1, 1])
    drive(own["driven"], control, "location[0]")
    ops.list_keys()
    obj.opthandles.key_options["off"].use = obj.opthandles.key_options["heavy"].use = False
    assert roles(obj) == {
        **dict.fromkeys(["free", "keyed"], "EXAMPLE"),
        **dict.fromkeys(["heavy", "led"], "SETTING"),
        **dict.fromkeys(["muted", "empty", "off"], "IGNORED"),
        "driven": "CORRECTIVE",
    }
    weights = Character([obj]).key_weights
    assert [name for name in weights if weights[name]] == ["free", "keyed", "driven"]
    assert list(read().examples) == ["free", "keyed", "driven"]


def test_the_rest_shape_is_what_blender_shows():
    obj = add_sheet()
    heavy, bump = make_heavy(obj, 0.7), keys(obj)["bump"]
    obj.vertex_groups.new(name="mask").add(range(40), 0.5, "REPLACE")
    heavy.vertex_group, keys(obj)["bend"].vertex_group = "mask", "mask"
    bump.relative_key, bump.slider_min, bump.value, bump.vertex_group = heavy, -1, -0.4, "gone"
    before, reading = census(), read()
    assert gap(rest_positions(obj), shown(obj)) < 1e-6
    assert gap(reading.rest, shown(obj)) < 1e-6
    assert census() == before
    assert not obj.is_property_set("opthandles")
    remedy = "If one is an expression, set it to zero and solve again"
    assert reading.notes == [f"Taken as part of the rest shape: bump, heavy. {remedy}"]
    keys(obj)["bend"].value = 1
    assert gap(reading.examples["bend"], shown(obj)) < 1e-6


def test_keys_that_all_start_at_one_are_examples_on_every_mesh():
    meshes, _ = add_face()
    for key in (key for mesh in meshes for key in keys(mesh)[1:]):
        key.value = 1
    keys(meshes[0])["blink.L"].value = 0
    for chosen in ([meshes[0]], [meshes[1]], meshes):
        assert not Character(chosen).settings
    assert len(read().examples) == 8


def test_lone_settings_are_examples_only_on_request():
    obj = add_sheet(keys=None)
    make_heavy(obj)
    assert not has_examples(obj)
    assert (read().source, read().examples) == ("NONE", {})
    asked = read("SHAPE_KEYS")
    assert gap(asked.rest, REST) < 1e-6
    assert gap(asked.examples["heavy"], HEAVY) < 1e-6
    optimize(source="SHAPE_KEYS")
    assert roles(obj) == {"heavy": "EXAMPLE"}


def test_the_users_choice_holds_for_the_whole_character():
    (body, cape), _ = add_character()
    for mesh in (body, cape):
        keys(mesh)["bend"].value = 1
    assert roles(cape)["bend"] == "SETTING"
    ops.list_keys()
    options = body.opthandles.key_options
    options["bend"].role, options["twist"].role = "EXAMPLE", "SETTING"
    ops.list_keys()
    assert roles(cape) == roles(body) == {"bend": "EXAMPLE", "bump": "EXAMPLE", "twist": "SETTING"}


def test_a_rigs_examples_stay_examples_at_any_value():
    first, second = add_sheet(), add_sheet("Other", REST + np.array([0, 2.1, 0]))
    select(first, second)
    optimize()
    for mesh in (first, second):
        keys(mesh)["bend"].value = 0.5
        make_heavy(mesh)
    assert Character([first]).settings == Character([second]).settings == {"heavy"}


def test_keys_that_bones_play_stay_examples():
    meshes, _ = add_face()
    ops.keys_to_bones()
    keys(meshes[0])["jawOpen"].value = 1
    assert roles(*meshes)["jawOpen"] == "EXAMPLE"


@pytest.mark.parametrize("source", ["FRAMES", "ACTIONS"])
def test_a_rigged_copy_rests_with_a_setting_that_it_follows(source, solves):
    body = add_sheet("Body", keys=None)
    obj, _ = add_waving_sheet()
    follow(make_heavy(obj, 0), make_heavy(body))
    copy = optimize(source=source)
    for shape in (solves[0].rest, shown(copy), rest_positions(copy)):
        assert gap(shape, HEAVY) < 1e-6
    assert "rest shape: heavy" in notes(copy)
    keys(body)["heavy"].value = 0
    assert gap(shown(copy), REST) < 1e-6


def test_a_copy_rests_with_all_keys_that_stood_still(solves):
    obj, _ = add_waving_sheet()
    for name, shape in sheet_shapes().items():
        add_key(obj, name, shape).value = 1
    assert gap(rest_positions(optimize(source="FRAMES")), solves[0].rest) < 1e-6


def test_key_animation_is_read_on_the_rest_shape():
    obj = add_talking_sheet()
    make_heavy(obj)
    with open_key_animation(bpy.context, Character([obj]), range(1, 2)) as reading:
        (example,) = reading.examples
    assert gap(reading.rest.positions, HEAVY) < 1e-6
    assert gap(example.positions, shown(obj)) < 1e-6


@pytest.mark.parametrize("value", [1.0, 0.3])
@pytest.mark.parametrize("follows", [True, False])
def test_clothes_that_fit_a_setting_stay_and_follow_it(value, follows):
    body = add_sheet("Body")
    make_heavy(body, value)
    fitted = shown(body) + ABOVE
    shirt = add_sheet("Shirt", fitted, keys={"own": fitted + ABOVE})
    select(body, shirt)
    for _ in range(2):
        ops.transfer_to_selected(follow=follows, replace=True)
        assert gap(shown(shirt), fitted) < 1e-6
        assert roles(shirt)["heavy"] == "SETTING"
    keys(shirt)["own"].value = 1
    assert gap(shown(shirt), fitted + ABOVE) < 1e-6
    keys(shirt)["own"].value = 0
    for name, other in (("heavy", 0), ("heavy", 1), ("bend", 1)):
        for mesh in [body] if follows else [body, shirt]:
            keys(mesh)[name].value = other
        assert gap(shown(shirt), shown(body) + ABOVE) < 0.01


def test_another_character_keeps_its_shape_and_gets_the_setting_at_zero():
    source, turned = add_sheet(), HEAVY @ TO_TARGET.T
    make_heavy(source)
    target = choose(source, add_sheet("Target", turned, keys=None)).target
    ops.transfer()
    assert gap(shown(target), turned) < 1e-6
    keys(target)["heavy"].slider_min = -1
    keys(target)["heavy"].value = -1
    assert gap(shown(target), REST @ TO_TARGET.T) < 2e-3


def test_a_target_is_matched_with_its_own_setting():
    turned = REST @ TO_TARGET.T
    target = add_sheet("Target", turned * [0.5, 1, 2], keys={"build": turned})
    keys(target)["build"].value = 1
    choose(add_sheet(), target)
    ops.transfer()
    assert gap(shown(target), turned) < 1e-6
    moves = np.array([point.co for point in keys(target)["bend"].data]) - turned * [0.5, 1, 2]
    assert gap(turned + moves, sheet_shapes()["bend"] @ TO_TARGET.T) < 2e-3


def test_markers_show_and_are_placed_on_the_rest_shape_under_a_subdivision():
    obj = add_sheet()
    make_heavy(obj)
    obj.modifiers.new("Finer", "SUBSURF")
    vertex, character = 3 * SIDE + 7, Character([obj])
    assert np.allclose(shown_points(bpy.context, character, [vertex])[0], HEAVY[vertex], atol=1e-6)
    above = Vector(HEAVY[vertex] + [0.01, 0.01, 5])
    assert vertex_under(bpy.context, character, above, Vector((0, 0, -1))) == vertex


@pytest.mark.parametrize("mirrored", [False, True])
def test_weights_for_an_armature_are_those_of_the_baked_shape(mirrored):
    found = []
    for is_baked in (True, False):
        obj = add_sheet(points=HEAVY if is_baked else REST, keys=None)
        if not is_baked:
            make_heavy(obj)
        skeleton = add_skeleton(obj)
        obj.vertex_groups.clear()
        if mirrored:
            obj.modifiers.new("Mirror", "MIRROR")
        select(obj, skeleton)
        ops.weigh_armature()
        found.append([weights_of(obj)["tip"].get(vertex, 0) for vertex in range(SIDE**2)])
    assert np.allclose(*found, atol=1e-3)


def test_in_betweens_are_made_on_the_rest_shape_and_follow_their_keys_role():
    obj = add_sheet()
    make_heavy(obj)
    baked = add_sheet("Baked", HEAVY, keys={"bend": HEAVY + sheet_shapes()["bend"] - REST})
    for mesh in (baked, obj):
        select(mesh)
        keys(mesh)["bend"].value = 0.5
        ops.add_in_betweens(key="bend", count=1)
    assert gap(shown(obj), shown(baked)) < 1e-5
    assert gap(rest_positions(obj), shown(obj)) < 1e-6


def test_live_posing_leaves_a_setting_alone_and_makes_none():
    obj = add_sheet()
    optimize(source="NONE")
    add_key(obj, "small", REST + 1e-3 * (HEAVY - REST)).value = 1
    ops.start_posing(mode="KEYS")
    for record in obj.opthandles.rig.handles:
        record.object.location = (sheet_shapes()["bend"] - REST)[record.vertex]
    assert roles(obj)["bend"] == "EXAMPLE"
    ops.stop_posing()
    assert keys(obj)["bend"].value > 0.5
    assert keys(obj)["small"].value == 1
    assert Character([obj]).settings == {"small"}


def test_an_export_holds_masked_keys_beside_a_setting(tmp_path):
    obj = add_sheet()
    skeleton = add_skeleton(obj)
    make_heavy(obj).vertex_group = keys(obj)["bend"].vertex_group = "tip"
    at_rest, path = shown(obj), str(tmp_path / "heavy.glb")
    ops.export(filepath=path)
    keys(obj)["bend"].value = 1
    bent = shown(obj)
    bpy.data.batch_remove([obj, skeleton])
    bpy.ops.import_scene.gltf(filepath=path, merge_vertices=True)
    (back,) = (each for each in bpy.data.objects if each.type == "MESH" and each.data.shape_keys)
    for value, expected in enumerate((at_rest, bent)):
        keys(back)["bend"].value = value
        assert np.linalg.norm(shown(back)[:, None] - expected, axis=2).min(axis=1).max() < 1e-4
