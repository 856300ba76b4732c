"""What needs no repair after an applied transform or renumbered vertices."""

import bmesh
import bpy
import numpy as np
import pytest
from blender_kit import (
    add_sheet,
    animate,
    choose,
    handles,
    in_world,
    optimize,
    played,
    select,
    world_place,
)
from edits import add_figure, editing, ops
from repair_kit import assert_same, both_rigs, every_rig, faults, key_example

import opthandles
from opthandles.operators.posing import live
from opthandles.scene.character.meshes import Character
from opthandles.scene.face.clicks import store_clicks, stored_clicks
from opthandles.scene.rig.find import rig_of
from opthandles.solver.face.result import CLICKS

pytestmark = pytest.mark.workflow


@pytest.mark.parametrize("rig", ["HOOKS", "NODES", "FACE", "PUPPET"])
def test_applying_transforms_needs_neither_a_repair_nor_the_add_on(rig):
    face = add_figure(is_skinned=False).face
    face.scale = 2, -0.5, 1
    if rig == "PUPPET":
        ops.mesh_to_puppet(count=4, samples=60, modes=6)
        animate(handles(face)[0], "location", [(0, 0, 0), (0, -0.3, 0.2)])
    else:
        optimize(drive_keys=rig == "FACE", rig=rig.replace("FACE", "HOOKS"))
        key_example(face, "jawOpen")
    before, controls = played([face], [1, 2, 1]), rig_of(face).posed_controls
    places = list(map(world_place, controls))
    opthandles.unregister()
    select(*(obj for obj in bpy.context.view_layer.objects if obj.visible_get()))
    bpy.ops.object.transform_apply()
    select(face)
    bpy.ops.object.origin_set(type="ORIGIN_GEOMETRY")
    assert_same(played([face], [1, 2, 1]), before)
    assert np.allclose(list(map(world_place, controls)), places, atol=1e-4)
    opthandles.register()
    assert faults(face) == ""


@every_rig
def test_pinned_handles_play_the_same_after_an_applied_transform_and_a_new_solve(rig):
    sheet = add_sheet()
    sheet.rotation_euler, sheet.scale = (0.3, 0, 1), (2, 2, 2)
    optimize(rig=rig)
    key_example(sheet, "bend")
    ops.recompute_weights()  # Bones that are all pinned get other weights than free ones.
    before = played([sheet], [1, 2, 1])
    bpy.ops.object.transform_apply()
    with editing(sheet):
        bpy.ops.mesh.sort_elements(type="REVERSE", elements={"VERT"})
    ops.recompute_weights()
    assert_same([shape[::-1] for shape in played([sheet], [1, 2])], before, 0.01)


@both_rigs
def test_baking_finds_the_handles_on_renumbered_vertices(rig):
    sheet = add_sheet()
    animate(sheet.data.shape_keys.key_blocks["bend"], "value", [0, 1])
    sheet.scale = 3, 1, 2
    optimize(rig=rig, count=12, refine=True)
    bpy.ops.object.transform_apply()
    with editing(sheet):
        bpy.ops.mesh.sort_elements(type="RANDOMIZE", elements={"VERT"})
    before = played([sheet], [1, 2])
    ops.bake_animation()
    assert_same(played([sheet], [1, 2]), before, 0.005)


def test_posing_stops_when_a_transform_is_applied_under_it():
    sheet = add_sheet()
    sheet.scale = 2, 2, 2
    optimize()
    ops.start_posing()
    bpy.ops.object.transform_apply()
    bpy.context.view_layer.update()
    assert live.state.mode is None
    assert live.state.stopped_by == "'Sheet' is being edited: start posing again in Object Mode"


@pytest.mark.parametrize("is_applied", [False, True])
def test_markers_and_clicks_are_found_again_on_edited_meshes(is_applied):
    pair = choose(add_sheet())

    def places():
        source, target = map(in_world, (pair.source, pair.target))
        live_ones = [each for each in pair.markers() if each.state != "SKIPPED"]
        marked = [[*source[each.source_vertex], *target[each.target_vertex]] for each in live_ones]
        return marked, target[list(stored_clicks(Character([pair.target])).values())]

    bpy.context.view_layer.update()
    pair.store(pair.markers())
    store_clicks(Character([pair.target]), {CLICKS[0]: 40, CLICKS[1]: 0})
    markers, clicks = places()
    for mesh in (pair.source, pair.target):
        with editing(mesh) as shape:
            if mesh == pair.target:
                bmesh.ops.delete(shape, geom=list(shape.verts)[:1])
            bpy.ops.mesh.subdivide()
            bpy.ops.mesh.sort_elements(type="RANDOMIZE", elements={"VERT"})
        if is_applied:
            bpy.ops.object.transform_apply()
    assert np.allclose(places()[0], markers[1:], atol=1e-5)
    assert np.allclose(places()[1], clicks[:1], atol=1e-5)
