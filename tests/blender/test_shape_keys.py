"""Shape keys are read as Blender evaluates each alone, and are left as they were."""

import bpy
import numpy as np
import pytest
from blender_kit import (
    add_key,
    add_sheet,
    animate,
    census,
    gap,
    optimize,
    read,
    sheet_points,
    sheet_shapes,
    shown,
)


def blocks(obj):
    return obj.data.shape_keys.key_blocks


def alone(obj, name, value=1.0, settings=()):
    """The oracle: Blender's own evaluation. It changes the keys, so it comes last."""
    obj.data.shape_keys.animation_data_clear()
    obj.show_only_shape_key = False
    for key in blocks(obj)[1:]:
        key.mute = key.name not in (name, *settings)
    blocks(obj)[name].value = value
    return shown(obj)


def mask_half(obj, key):
    group = obj.vertex_groups.new(name="Half")
    for vertex in obj.data.vertices:
        if vertex.co.y > 0:
            group.add([vertex.index], vertex.co.y, "REPLACE")
    key.vertex_group = group.name


def relative_to_another(obj, key):
    key.relative_key = blocks(obj)["bend"]


def basis_off_the_mesh(obj, _key):
    blocks(obj)[0].data.foreach_set("co", (sheet_points() * 1.2).ravel())


def driven(_obj, key):
    key.driver_add("value").driver.expression = "0.25"


def animated(obj, key):
    animate(key, "value", [0.3, 0.9])
    animate(blocks(obj)["bend"], "value", [0.7, 0.1])


def others_not_zero(obj, _key):
    blocks(obj)["bend"].value = 0.6
    blocks(obj)["twist"].slider_min = 0.5


def pinned(obj, _key):
    obj.active_shape_key_index, obj.show_only_shape_key = 1, True


def subdivided_in_render(obj, _key):
    obj.modifiers.new("Subdivision", "SUBSURF").show_viewport = False


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize(
    "twist",
    [
        relative_to_another,
        basis_off_the_mesh,
        driven,
        animated,
        others_not_zero,
        pinned,
        subdivided_in_render,
    ],
)
def test_a_key_is_what_blender_shows(twist, masked):
    obj = add_sheet()
    twist(obj, blocks(obj)["bump"])
    if masked:
        mask_half(obj, blocks(obj)["bump"])
    before = census()
    reading = read()
    assert census() == before
    settings = ("bend", "twist") if twist is others_not_zero else ()
    assert gap(reading.examples["bump"], alone(obj, "bump", 1.0, settings)) < 1e-6
    assert gap(reading.rest, alone(obj, "bump", 0.0, settings)) < 1e-6
    assert gap(reading.examples["bump"], reading.rest) > 0.01


@pytest.mark.parametrize(("low", "high", "full"), [(0, 2, 2), (-1, 0.5, 0.5), (-3, 0, -3)])
def test_full_value_is_the_end_of_the_slider(low, high, full):
    obj = add_sheet()
    key = blocks(obj)["bend"]
    key.slider_min, key.slider_max = low, high
    example = read().examples["bend"]
    assert gap(example, sheet_points() + full * (sheet_shapes()["bend"] - sheet_points())) < 1e-6
    assert gap(example, alone(obj, "bend", full)) < 1e-6


def test_absolute_keys_are_read_at_their_own_time():
    obj = add_sheet()
    keys = obj.data.shape_keys
    keys.use_relative, keys.eval_time = False, 15
    bpy.ops.object.shape_key_retime()
    blocks(obj)["bump"].interpolation = "KEY_BSPLINE"
    examples = read().examples
    assert keys.eval_time == 15
    assert list(examples) == ["bend", "bump", "twist"]
    for name, example in examples.items():
        keys.eval_time = blocks(obj)[name].frame
        assert gap(example, shown(obj)) < 1e-6
    assert gap(examples["twist"], sheet_shapes()["twist"]) < 1e-6


def test_muted_and_empty_keys_are_skipped_with_a_note():
    obj = add_sheet()
    blocks(obj)["bend"].mute = True
    add_key(obj, "nothing", sheet_points())
    reading = read()
    assert list(reading.examples) == ["bump", "twist"]
    assert reading.notes == [
        "Skipped muted shape keys: bend. Unmute those that should count",
        "Skipped shape keys that move nothing: nothing",
    ]


def test_a_key_can_be_left_out_or_weighted_and_the_choice_is_kept(solves):
    obj = add_sheet()
    bpy.ops.opthandles.list_keys()
    obj.opthandles.key_options["bend"].use = False
    obj.opthandles.key_options["twist"].weight = 3.0
    optimize()
    bpy.ops.opthandles.remove_rig()
    optimize()
    assert solves[0].weights == solves[1].weights == {"bump": 1.0, "twist": 3.0}
    assert obj.opthandles.rig.examples.keys() == ["bump", "twist"]


def test_asking_for_keys_that_are_not_there_is_refused():
    add_sheet(keys={"nothing": sheet_points()})
    assert read().source == "NONE"
    with pytest.raises(RuntimeError, match="Shape Keys gives no example that deforms 'Sheet'"):
        optimize(source="SHAPE_KEYS")


def test_a_non_finite_key_is_refused_by_name():
    obj = add_sheet()
    add_key(obj, "broken", np.where(np.eye(81, 3), np.nan, sheet_points()))
    before = census()
    with pytest.raises(RuntimeError, match="'broken' has a non-finite"):
        optimize()
    assert census() == before
