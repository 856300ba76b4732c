"""Every capability takes a character of several meshes, and the rigs answer alike."""

import bpy
import numpy as np
import pytest
from blender_kit import (
    SPREAD,
    add_character,
    add_sheet,
    census,
    choose,
    gap,
    handles,
    in_world,
    optimize,
    select,
    sheet_points,
)

from opthandles.scene.transfer.pair import Pair
from opthandles.scene.transfer.table import Marker

ops = bpy.ops.opthandles


def joined(meshes):
    bpy.context.view_layer.update()
    return np.vstack([in_world(mesh) for mesh in meshes])


def set_key(meshes, name, value):
    for mesh in meshes:
        mesh.data.shape_keys.key_blocks[name].value = value


@pytest.mark.parametrize("rig", ["HOOKS", "NODES", "ARMATURE"])
def test_more_pins_than_the_count_are_all_kept(rig):
    obj = add_sheet()
    optimize(rig=rig, count=5, symmetry="OFF")
    for index in range(5):
        ops.pin_handles(handle=index)
    vertices = [record.vertex for record in obj.opthandles.rig.handles]
    optimize(rig=rig, count=3, symmetry="OFF")
    assert [record.vertex for record in obj.opthandles.rig.handles] == vertices


def test_a_puppet_is_refused_as_a_puppet():
    source = add_sheet()
    ops.mesh_to_puppet(count=3, samples=100, modes=4)
    choose(source)
    before = census()
    with pytest.raises(RuntimeError, match="A puppet cannot be shared"):
        ops.transfer(result="RIG")
    assert census() == before


def test_in_betweens_go_on_every_mesh_that_the_key_moves():
    meshes, _ = add_character()
    ops.add_in_betweens(key="bend", count=1)
    set_key(meshes, "bend", 0.5)
    bpy.context.view_layer.update()
    assert [mesh.data.shape_keys.key_blocks["bend 50%"].value for mesh in meshes] == [1, 1]


def test_a_puppet_moves_all_meshes_as_one():
    meshes, _ = add_character()
    rest = joined(meshes)
    ops.mesh_to_puppet(count=4, samples=100, modes=4)
    assert gap(joined(meshes), rest) < 1e-4
    for handle in handles(meshes[0]):
        handle.location = (0.1, 0.2, 0.3)
    assert gap(joined(meshes), rest + np.array([0.1, 0.2, 0.3])) < 1e-4


def test_keys_go_from_one_whole_character_to_another():
    sources, _ = add_character()
    targets, skeleton = add_character()
    skeleton.location.y = 4
    for mesh in targets:
        mesh.shape_key_clear()
    settings = bpy.context.scene.opthandles_transfer
    settings.source, settings.target, settings.whole_characters = sources[0], targets[0], True
    marked = [*SPREAD, *(vertex + len(sheet_points()) for vertex in SPREAD[:4])]
    Pair(sources[0], targets[0], is_whole=True).store([Marker(at, at) for at in marked])
    select(targets[0])
    ops.transfer()
    rest = joined(sources)
    set_key(sources + targets, "bend", 1)
    assert gap(joined(sources), rest) > 0.1
    assert gap(joined(targets) - [0, 4, 0], joined(sources)) < 5e-3
