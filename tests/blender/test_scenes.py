"""The scenes that riggers have: modifiers, modes, hidden, shared, linked and duplicated data."""

import bpy
import numpy as np
import pytest
from blender_kit import (
    active,
    add_key,
    add_object,
    add_sheet,
    add_skeleton,
    add_waving_sheet,
    animate,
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

both_rigs = pytest.mark.parametrize("rig", ["HOOKS", "NODES"])


def assert_acts_like_a_shape_key(obj, solve, name):
    bpy.ops.opthandles.match_example(name=name)
    rigged = shown(obj)
    bpy.ops.opthandles.reset_pose()
    assert gap(shown(obj), rigged) > 0.01
    add_key(obj, "prediction", predicted(solve, name)).value = 1.0
    assert gap(rigged, shown(obj)) < 1e-3


@both_rigs
def test_the_rig_acts_before_armature_subdivision_and_solidify(rig, solves):
    obj = add_sheet()
    add_skeleton(obj).pose.bones["tip"].rotation_euler = (1.0, 0.5, 0)
    obj.modifiers.new("Subdivision", "SUBSURF")
    obj.modifiers.new("Solidify", "SOLIDIFY")
    optimize(rig=rig)
    assert obj.modifiers.keys()[-3:] == ["Armature", "Subdivision", "Solidify"]
    assert_acts_like_a_shape_key(obj, solves[0], "bump")


def test_multires_takes_hooks_in_place_of_nodes(solves):
    obj = add_sheet()
    obj.modifiers.new("Multires", "MULTIRES")
    bpy.ops.object.multires_subdivide(modifier="Multires")
    optimize(rig="NODES")
    assert "Built hooks" in notes(obj)
    assert obj.modifiers[-1].type == "MULTIRES"
    assert_acts_like_a_shape_key(obj, solves[0], "bump")


@both_rigs
@pytest.mark.parametrize("own_plane", [True, False])
def test_a_mirror_seam_stays_merged_under_any_drag(rig, own_plane):
    obj = add_sheet()
    mirror = obj.modifiers.new("Mirror", "MIRROR")
    if not own_plane:
        obj.location.x = -3
        mirror.mirror_object = add_object("Plane")
        mirror.mirror_object.location.x = -1  # along the sheet's far edge
        obj.data.shape_keys.key_blocks["twist"].mute = True
        obj.data.shape_keys.key_blocks["bump"].mute = True
    rest = shown(obj)
    optimize(rig=rig)
    for handle, drag in zip(handles(obj), np.random.default_rng(0).random((6, 3)), strict=True):
        handle.location = drag
    assert len(shown(obj)) == len(rest) == 2 * 81 - 9
    assert gap(shown(obj), rest) > 0.05


def test_a_mirror_seam_that_a_key_parts_stays_free():
    obj = add_sheet(keys={"part": sheet_points() + np.array([0.3, 0, 0])})
    obj.modifiers.new("Mirror", "MIRROR")
    optimize()
    bpy.ops.opthandles.match_example(name="part")
    assert shown(obj)[:81, 0].min() == pytest.approx(0.3, abs=1e-4)


def test_keys_drivers_actions_and_the_frame_are_untouched():
    obj = add_sheet()
    keys = obj.data.shape_keys.key_blocks
    animate(keys["bend"], "value", [0.0, 0.4, 1.0])
    keys["bump"].driver_add("value").driver.expression = "frame / 10"
    keys["twist"].value = 0.3
    bpy.context.scene.frame_set(2)
    before, look = census(), shown(obj)
    optimize()
    assert gap(shown(obj), look) < 1e-5
    bpy.ops.opthandles.remove_rig()
    assert census() == before


@pytest.mark.parametrize("mode", ["EDIT", "SCULPT", "WEIGHT_PAINT"])
def test_the_mode_is_restored(mode, solves):
    obj = add_sheet()
    bpy.ops.object.mode_set(mode=mode)
    optimize()
    assert obj.mode == mode
    bpy.ops.object.mode_set(mode="OBJECT")
    assert_follows(obj, solves[0], "bend")
    bpy.ops.object.mode_set(mode=mode)
    bpy.ops.opthandles.remove_rig()
    assert (obj.mode, len(obj.vertex_groups)) == (mode, 0)


def test_edits_not_yet_left_count_and_a_copy_takes_over_the_mode(solves):
    obj, _ = add_waving_sheet()
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.mesh.select_all(action="SELECT")
    bpy.ops.mesh.subdivide()
    copy = optimize()
    assert len(solves[0].rest) == 17 * 17
    assert (copy.mode, obj.mode) == ("EDIT", "OBJECT")


@pytest.mark.parametrize("how", ["eye", "monitor"])
def test_a_hidden_mesh_is_rigged_and_stays_hidden(how, solves):
    obj = add_sheet()
    obj.hide_set(how == "eye")
    obj.hide_viewport = how == "monitor"
    optimize()
    assert not obj.visible_get()
    obj.hide_viewport = False
    assert_follows(obj, solves[0], "bend")


@both_rigs
def test_objects_that_share_a_mesh_are_rigged_apart(rig, solves):
    obj = add_sheet()
    twin = add_object("Twin", obj.data)
    optimize(rig=rig)
    assert_follows(obj, solves[0], "bend")
    assert gap(shown(twin), sheet_points()) < 1e-6
    select(twin)
    optimize(rig=rig, count=8)
    select(obj)
    bpy.ops.opthandles.remove_rig()
    select(twin)
    assert twin.data == obj.data
    assert_follows(twin, solves[1], "twist")


@pytest.mark.parametrize("kind", ["objects", "meshes"])
def test_linked_data_is_refused(kind, tmp_path):
    library = str(tmp_path / "library.blend")
    bpy.data.libraries.write(library, {add_sheet()})
    bpy.ops.wm.read_homefile(use_empty=True)
    with bpy.data.libraries.load(library, link=True) as (_, wanted):
        setattr(wanted, kind, ["Sheet"])
    if kind == "objects":
        bpy.context.scene.collection.objects.link(bpy.data.objects["Sheet"])
    else:
        add_object("Sheet", bpy.data.meshes["Sheet"])
    select(bpy.data.objects["Sheet"])
    with pytest.raises(RuntimeError, match="'Sheet' is linked from another file"):
        optimize()


@both_rigs
def test_a_library_override_of_a_rig_can_be_posed_but_not_removed(rig, solves, tmp_path):
    library, character = str(tmp_path / "library.blend"), bpy.data.collections.new("Character")
    bpy.context.scene.collection.children.link(character)
    character.objects.link(add_sheet())
    optimize(rig=rig)
    bpy.data.libraries.write(library, {character})
    bpy.ops.wm.read_homefile(use_empty=True)
    with bpy.data.libraries.load(library, link=True) as (_, wanted):
        wanted.collections = ["Character"]
    scene, layer = bpy.context.scene, bpy.context.view_layer
    scene.collection.children.link(wanted.collections[0])
    local = wanted.collections[0].override_hierarchy_create(scene, layer, do_fully_editable=True)
    select(local.objects["Sheet"])
    assert_follows(active(), solves[0], "bend")
    with pytest.raises(RuntimeError, match="linked from another file"):
        bpy.ops.opthandles.remove_rig()


@both_rigs
def test_a_rig_is_found_after_everything_is_renamed(rig, solves):
    obj = add_sheet()
    before = census()
    optimize(rig=rig)
    renamed = [*bpy.data.objects, *bpy.data.collections, *bpy.data.node_groups, *obj.modifiers]
    for number, item in enumerate(renamed):
        item.name = f"Thing {number}"
    assert_follows(obj, solves[0], "bend")
    bpy.ops.opthandles.remove_rig()
    obj.name = "Sheet"
    assert census() == before


@both_rigs
@pytest.mark.parametrize("linked", [False, True])
def test_a_duplicate_of_the_mesh_never_harms_the_first_rig(rig, linked, solves):
    obj = add_sheet()
    optimize(rig=rig)
    for replace in (False, True):
        select(obj)
        bpy.ops.object.duplicate(linked=linked)
        duplicate = active()
        with pytest.raises(RuntimeError, match="is a duplicate"):
            bpy.ops.opthandles.match_example(name="bend")
        if replace:
            optimize(rig=rig)
            assert_follows(duplicate, solves[1], "bump")
        bpy.ops.opthandles.remove_rig()
        assert not duplicate.modifiers
    select(obj)
    assert_follows(obj, solves[0], "bend")


@both_rigs
def test_a_full_copy_of_the_scene_has_a_rig_of_its_own(rig, solves):
    first = add_sheet()
    optimize(rig=rig)
    scene = bpy.context.scene
    bpy.ops.scene.new(type="FULL_COPY")
    assert active() != first
    assert_follows(active(), solves[0], "bend")
    bpy.ops.opthandles.remove_rig()
    assert len(bpy.context.scene.objects) == 1
    bpy.context.window.scene = scene
    assert gap(shown(first), sheet_points()) < 1e-5
    assert_follows(first, solves[0], "bump")


def test_a_nodes_rig_duplicated_with_its_handles_works(solves):
    first = add_sheet()
    optimize(rig="NODES")
    select(first, *handles(first))
    bpy.ops.object.duplicate()
    active().location.x = 5
    assert_follows(active(), solves[0], "bend")
    assert gap(shown(first), sheet_points()) < 1e-5


@both_rigs
def test_awkward_names_stay_text(rig, solves):
    key = "a\"]; b['\\ é"
    obj = add_sheet('"x\\' + "é" * 30, keys={key: sheet_shapes()["bump"]})
    animate(obj.data.shape_keys.key_blocks[key], "value", [0.0, 1.0])
    optimize(rig=rig)
    assert_follows(obj, solves[0], key)
    assert any(handle.name.startswith(key) for handle in handles(obj))
    bpy.ops.opthandles.remove_rig()
    assert "Handle 01" in handles(optimize(rig=rig, source="ACTIONS"))[0].name
    assert gap(list(solves[1].examples.values())[1], sheet_shapes()["bump"]) < 1e-6


def test_a_rig_with_a_deleted_handle_can_be_posed_and_removed():
    obj = add_sheet()
    before = census()
    optimize()
    select(handles(obj)[0])
    bpy.ops.object.delete()
    select(obj)
    bpy.ops.opthandles.match_example(name="bend")
    assert gap(shown(obj), sheet_points()) > 0.01
    bpy.ops.opthandles.remove_rig()
    assert census() == before


def test_a_newer_format_is_refused():
    obj = add_sheet()
    optimize()
    obj.opthandles.format_version += 1
    for action in (optimize, bpy.ops.opthandles.reset_pose, bpy.ops.opthandles.remove_rig):
        with pytest.raises(RuntimeError, match="made by a newer OptHandles"):
            action()


def test_a_selection_that_cannot_be_rigged_is_explained():
    select(add_object("Empty"))
    with pytest.raises(RuntimeError, match="Select a mesh"):
        optimize()
    select(add_object("Void", bpy.data.meshes.new("Void")))
    with pytest.raises(RuntimeError, match="'Void' has no vertices"):
        optimize()
    add_sheet().scale.y = 0
    with pytest.raises(RuntimeError, match="scale of zero"):
        optimize()
