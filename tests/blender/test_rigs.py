"""Both rigs deform the mesh as the solver predicts, and are plain Blender data."""

import re
import subprocess
import sys

import bpy
import numpy as np
import pytest
from blender_kit import (
    add_key,
    add_mesh,
    add_object,
    add_sheet,
    assert_follows,
    census,
    gap,
    handles,
    notes,
    optimize,
    predicted,
    select,
    sheet_points,
    sheet_shapes,
    shown,
)

from opthandles.scene.write.layers import write_vertex_groups

both_rigs = pytest.mark.parametrize("rig", ["HOOKS", "NODES"])

REOPEN = """
import sys, bpy, numpy
bpy.ops.wm.open_mainfile(filepath=sys.argv[1], use_scripts=False)
bpy.context.scene.frame_set(10)
assert not hasattr(bpy.types.Object, "opthandles") and not bpy.app.autoexec_fail
mesh = bpy.data.objects["Sheet"].evaluated_get(bpy.context.evaluated_depsgraph_get()).data
numpy.save(sys.argv[2], [vertex.co for vertex in mesh.vertices])
"""


def place(obj):
    obj.location, obj.rotation_euler, obj.scale = (3, -2, 5), (0.4, 1.1, -0.7), (2, 0.5, 3)


@both_rigs
@pytest.mark.workflow
def test_mesh_equals_the_prediction_and_survives_reopening(rig, solves, tmp_path):
    obj = add_sheet()
    place(obj)
    assert optimize(rig=rig, refine=True) == obj
    solve = solves[0]
    assert solve.fit.weights.min() < -0.01
    assert gap(shown(obj), solve.rest) < 1e-5
    for name in solve.examples:
        assert_follows(obj, solve, name)
    obj.location, obj.rotation_euler, obj.scale = (-7, 1, 0), (2, 0.1, 0.3), (0.3, -1, 4)
    assert_follows(obj, solve, "bump")

    for frame in (10, 1):
        for handle in handles(obj):
            handle.keyframe_insert("location", frame=frame)
        bpy.ops.opthandles.reset_pose()
    assert gap(shown(obj), solve.rest) < 1e-5
    blend, result = tmp_path / "rig.blend", tmp_path / "shown.npy"
    bpy.ops.wm.save_as_mainfile(filepath=str(blend))
    subprocess.run([sys.executable, "-c", REOPEN, blend, result], check=True)
    assert gap(np.load(result), predicted(solve, "bump")) < 1e-3

    bpy.ops.wm.open_mainfile(filepath=str(blend))
    assert_follows(bpy.data.objects["Sheet"], solve, "twist")


def test_defaults_give_named_handles_on_the_mesh_and_hidden_helpers(solves):
    obj = add_sheet()
    place(obj)
    bpy.context.scene.opthandles.count = 5  # the panel's setting is not a script's default
    bpy.ops.opthandles.optimize()
    rig, fit = obj.opthandles.rig, solves[0].fit
    assert len(rig.collection.objects) == 16
    assert {"bend", "bump", "twist"} <= {h.name.split(".")[0] for h in rig.collection.objects}
    assert {modifier.type for modifier in obj.modifiers} == {"HOOK"}
    assert all(h.hide_viewport and h.hide_select for h in rig.helper_collection.objects)
    assert (rig.error, rig.even_error) == pytest.approx((fit.error, fit.even_error))
    assert [example.error for example in rig.examples] == pytest.approx(fit.example_errors)
    assert rig.device == fit.device
    for handle, vertex in zip(handles(obj), fit.vertices, strict=True):
        expected = obj.matrix_world @ obj.data.vertices[vertex].co
        assert (handle.matrix_world.translation - expected).length < 1e-5


@both_rigs
def test_a_constraint_on_a_handle_moves_the_mesh(rig, solves):
    obj = add_sheet()
    optimize(rig=rig)
    target = add_object("Target")
    target.location = (1, 0, 2)
    handles(obj)[0].constraints.new("COPY_LOCATION").target = target
    assert shown(obj)[solves[0].fit.vertices[0]] == pytest.approx([1, 0, 2], abs=1e-4)


@both_rigs
@pytest.mark.workflow
def test_a_second_click_replaces_the_rig_and_removing_leaves_nothing(rig):
    obj = add_sheet()
    obj.vertex_groups.new(name="Mine").add([3], 0.5, "REPLACE")
    before = census()
    optimize(rig="HOOKS" if rig == "NODES" else "NODES")
    select(handles(obj)[0])
    assert optimize(rig=rig, count=4) == obj
    assert len(handles(obj)) == 4
    assert not any(re.search(r"\d", handle.name) for handle in handles(obj))
    assert obj.vertex_groups.active.name == "Mine"
    select(handles(obj)[0])
    bpy.ops.opthandles.remove_rig()
    assert census() == before
    assert obj.vertex_groups["Mine"].weight(3) == 0.5
    assert not obj.is_property_set("opthandles")


def test_animated_handles_are_replaced_only_when_asked():
    obj = add_sheet()
    bare = census()
    optimize()
    handles(obj)[0].keyframe_insert("location")
    before = census()
    with pytest.raises(RuntimeError, match="are animated"):
        optimize()
    assert census() == before
    optimize(discard_animation=True)
    bpy.ops.opthandles.remove_rig()
    assert census() == bare


def test_removing_keeps_what_the_user_attached_to_the_rig():
    obj = add_sheet()
    optimize()
    hat = bpy.data.objects.new("Hat", None)
    obj.opthandles.rig.collection.objects.link(hat)
    hat.parent = handles(obj)[0]
    bpy.context.view_layer.update()
    where = hat.matrix_world.translation.copy()
    bpy.ops.opthandles.remove_rig()
    assert hat.visible_get()
    assert (hat.matrix_world.translation - where).length < 1e-6


@both_rigs
def test_several_meshes_share_one_rig_and_keys_by_name(rig, solves):
    lashes = add_sheet("Lashes", sheet_points() * 0.4, keys=None)
    lashes.location, lashes.rotation_euler, lashes.scale = (1, 0, 0.5), (0, 0.3, 1), (1, 2, -1)
    add_key(lashes, "bend", sheet_points() * 0.4 + [0, 0.1, -0.3])
    add_key(lashes, "blink", sheet_shapes()["twist"] * 0.4)
    head = add_sheet("Head")
    head.rotation_euler = (0.2, 0, 0)
    select(head, lashes)
    before = census()
    optimize(rig=rig, count=8)
    assert list(solves[0].examples) == ["bend", "bump", "twist", "blink"]

    select(lashes)
    bpy.ops.opthandles.match_example(name="bend")
    together = np.r_[shown(head), shown(lashes, space=head)]
    assert gap(together, predicted(solves[0], "bend")) < 1e-3
    posed = shown(lashes)
    lashes.rotation_euler.x += 1  # as an eye turns
    assert gap(shown(lashes), posed) < 1e-5

    bpy.ops.opthandles.remove_rig()
    select(head, lashes)
    assert census() == before


def test_without_examples_handles_come_from_the_shape_alone():
    obj = add_sheet(keys=None)
    optimize()
    assert "shape alone" in notes(obj)
    for handle in handles(obj):
        handle.location = (0, 0, 1)
    assert gap(shown(obj), sheet_points() + np.array([0, 0, 1])) < 1e-5


def test_an_ngon_a_wire_and_a_lone_vertex_with_fewer_vertices_than_handles():
    ring = [(np.cos(turn), np.sin(turn), 0) for turn in np.linspace(0, 5, 6)]
    points = np.array([*ring, (2, 0, 0), (3, 0, 0), (0, 0, 3)])
    shape = points + np.random.default_rng(0).normal(0, 0.2, points.shape)
    obj = add_mesh("Odd", points, [range(6)], {"shake": shape}, edges=[(0, 6), (6, 7)])
    optimize(count=16)
    assert len(handles(obj)) == 9
    bpy.ops.opthandles.match_example(name="shake")
    assert gap(shown(obj), shape) < 1e-5


def test_the_result_does_not_depend_on_the_parents_transform(solves):
    obj = add_sheet()
    obj.parent, obj.rotation_euler = add_object("Parent"), (0.3, 0.2, 0.1)
    places = [((0, 0, 0), (0.01,) * 3), ((0, 0, 0), (1, 5, -0.2)), ((900, -500, 0), (1, 1, 1))]
    for (location, scale), rig in zip(places, ("HOOKS", "NODES", "HOOKS"), strict=True):
        obj.parent.location, obj.parent.scale = location, scale
        optimize(rig=rig)
        assert_follows(obj, solves[-1], "twist")
        assert list(solves[-1].fit.vertices) == list(solves[0].fit.vertices)


@pytest.mark.parametrize("size", [0.001, 1000])
def test_hooks_work_on_a_tiny_and_a_huge_mesh(size, solves):
    shapes = {name: shape * size for name, shape in sheet_shapes().items()}
    obj = add_sheet(points=sheet_points() * size, keys=shapes)
    optimize()
    assert_follows(obj, solves[0], "bump")


def test_vertex_groups_are_written_exactly_and_without_zeros():
    obj = add_sheet()
    values = np.linspace(0, 1, len(obj.data.vertices), dtype=np.float32)
    write_vertex_groups(bpy.context, obj, {"ramp": values})
    assert [[g.weight for g in v.groups] for v in obj.data.vertices] == [[]] + [
        [value] for value in values[1:]
    ]


def test_an_unknown_example_is_refused_by_name():
    add_sheet()
    optimize()
    with pytest.raises(RuntimeError, match="no example named 'grin'"):
        bpy.ops.opthandles.match_example(name="grin")
