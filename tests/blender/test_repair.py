"""Edits that need more than chance to meet them, and what Repair Rig keeps through each."""

import bmesh
import bpy
import numpy as np
import pytest
from blender_kit import (
    active,
    add_face,
    add_key,
    add_sheet,
    add_skeleton,
    add_waving_sheet,
    animate,
    census,
    choose,
    gap,
    handles,
    in_world,
    optimize,
    played,
    select,
    sheet_points,
    sheet_shapes,
    shown,
    weights_of,
    world_place,
)
from edits import add_figure, editing, ops

import opthandles
from opthandles.operators.job import Job
from opthandles.operators.posing import live
from opthandles.operators.repair import repair_steps
from opthandles.scene.character import Character
from opthandles.scene.face.clicks import store_clicks, stored_clicks
from opthandles.scene.repair import watch
from opthandles.scene.repair.faults import find_faults
from opthandles.scene.rigs.kinds import rig_of
from opthandles.solver.face.result import CLICKS

pytestmark = pytest.mark.workflow
every_rig = pytest.mark.parametrize("rig", ["HOOKS", "NODES", "ARMATURE"])
both_rigs = pytest.mark.parametrize("rig", ["HOOKS", "NODES"])


def faults(mesh):
    bpy.context.view_layer.update()
    return " ".join(fault.text for fault in find_faults(mesh))


def repair(mesh):
    select(mesh)
    assert ops.repair_rig() == {"FINISHED"}
    assert faults(mesh) == ""


def key_example(mesh, name):
    """At rest at frame 1, and like the example at frame 2."""
    select(mesh)
    for frame in (2, 1):
        ops.match_example(name=name) if frame == 2 else ops.reset_pose()
        for control in rig_of(mesh).posed_controls:
            control.keyframe_insert("location", frame=frame)
            control.keyframe_insert("rotation_quaternion", frame=frame)


def assert_same(shapes, expected, most=1e-4):
    assert gap(expected[1], expected[0]) > 0.01
    assert max(map(gap, shapes, expected)) < most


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


@both_rigs
@pytest.mark.parametrize("is_baked", [False, True])
def test_a_rigged_copy_is_repaired_in_place_with_its_root_motion(rig, is_baked):
    _, skeleton = add_waving_sheet()
    animate(skeleton.pose.bones["root"], "location", [(0, 0, 0), (0, 1, 0), (0, 2, 1), (0, 3, 0)])
    copy = optimize(rig=rig)
    ops.bake_animation() if is_baked else key_example(copy, copy.opthandles.rig.examples[2].name)
    copy.scale, copy.rotation_euler.z = (2, 2, 2), 1
    before = played([copy], [1, 2, 3, 1])
    select(copy)
    bpy.ops.object.transform_apply()
    copy.modifiers.remove(copy.modifiers[0])
    repair(copy)
    assert_same(played([copy], [1, 2, 3]), before)
    assert copy.opthandles.rig.source == "ACTIONS"
    with pytest.raises(RuntimeError, match="has changed since it was rigged"):
        ops.bake_animation()


@pytest.mark.parametrize("drive_keys", [False, True])
def test_joining_two_rigged_meshes_keeps_the_handles_of_both(drive_keys):
    first = add_sheet("First")
    second = add_sheet("Second", keys={"lift": sheet_shapes()["bend"]})
    second.location.y, second.rotation_euler.z, second.scale = 4, 1, (2, 2, 2)
    for mesh, example in ((first, "bump"), (second, "lift")):
        select(mesh)
        optimize(count=8, refine=True, drive_keys=drive_keys)
        key_example(mesh, example)
    before, names = (
        played([first, second], [1, 2, 1]),
        {h.name for m in (first, second) for h in handles(m)},
    )
    select(first, second)
    bpy.ops.object.join()
    assert "Another rigged mesh was joined" in faults(first)
    repair(first)
    assert {handle.name for handle in handles(first)} == names
    assert_same(played([first], [1, 2]), before, 0.01)
    ops.remove_rig()
    assert bpy.data.objects.keys() == ["First"]
    assert not first.vertex_groups
    assert not [name for name in first.data.attributes.keys() if "opthandles" in name]  # noqa: SIM118


def test_joining_two_armature_rigs_leaves_the_other_armature_for_its_animation(capfd):
    first, second = add_sheet("First"), add_sheet("Second")
    second.location.y = 4
    for mesh in (second, first):
        select(mesh)
        optimize(rig="ARMATURE", count=4)
    key_example(second, "bend")
    select(first, second)
    bpy.ops.object.join()
    repair(first)
    assert "Left in the scene" in capfd.readouterr().out
    assert bpy.data.objects["Second Rig"].animation_data.action
    ops.match_example(name="bend")
    keys = first.data.shape_keys.key_blocks
    assert gap(shown(first), np.array([point.co for point in keys["bend"].data])) < 0.02


@pytest.mark.parametrize(
    "options", [{}, {"rig": "ARMATURE"}, {"drive_keys": True, "controls": "BONES"}]
)
def test_a_character_appended_twice_has_two_rigs(options, tmp_path):
    meshes, _ = add_face()
    optimize(**options)
    ops.match_example(name="jawOpen")
    posed = shown(meshes[0])
    ops.reset_pose()
    rest, path = shown(meshes[0]), str(tmp_path / "character.blend")
    bpy.ops.wm.save_as_mainfile(filepath=path)
    bpy.ops.wm.read_factory_settings(use_empty=True)
    for _ in range(2):
        bpy.ops.wm.append(directory=f"{path}/Object/", filename="Face")
    first, second = bpy.data.objects["Face"], bpy.data.objects["Face.001"]
    assert faults(first) == faults(second) == ""
    select(second)
    ops.match_example(name="jawOpen")
    assert_same([shown(first), shown(second)], [rest, posed])
    ops.remove_rig()
    select(first)
    ops.match_example(name="jawOpen")
    assert gap(shown(first), posed) < 1e-5


@every_rig
def test_a_moved_duplicate_gets_a_rig_of_its_own_with_the_animation(rig):
    sheet = add_sheet()
    optimize(rig=rig)
    key_example(sheet, "bend")
    before = played([sheet], [1, 2, 1])
    select(sheet, *handles(sheet)[: rig == "ARMATURE"])
    bpy.ops.object.duplicate()
    twin = active()
    (twin.parent or twin).location.x = 5
    repair(twin)
    select(sheet)
    ops.remove_rig()
    assert_same([shape - [5, 0, 0] for shape in played([twin], [1, 2])], before)
    assert faults(twin) == ""


@every_rig
def test_painted_weights_outlast_a_repair_that_solves_again(rig):
    sheet = add_sheet()
    optimize(rig=rig, refine=True)
    column = int(rig_of(sheet).read_weights()[40].argmax())
    name = next(name for name, own, _ in rig_of(sheet).layers(sheet) if own == column)
    if rig == "NODES":
        sheet.data.attributes[name].data[40].value = 0.125
    else:
        sheet.vertex_groups[name].add([40], 0.125, "REPLACE")
    painted = rig_of(sheet).read_weights()
    for height in (0.5, -1):
        add_key(
            sheet,
            "wave",
            sheet_points() + np.outer(np.sin(3 * sheet_points()[:, 1]), [0, 0, height]),
        )
        assert "Shape keys were added" in faults(sheet)
        repair(sheet)
        weights = rig_of(sheet).read_weights()
        assert np.allclose(weights[40], painted[40], atol=1e-5)
        assert np.abs(weights - painted).max() > 0.01


def test_a_renamed_key_keeps_its_control_its_weight_and_its_keyframes():
    (face, _), _ = add_face()
    keys = face.data.shape_keys.key_blocks
    animate(keys["smile.L"], "value", [0, 1])
    optimize(drive_keys=True)
    ops.move_key(key="smile.L", to_slider=True)
    face.opthandles.key_options["smile.L"].weight = 3
    before, slider = played([face], [1, 2, 1]), rig_of(face).sliders["smile.L"]
    keys["smile.L"].name = "grin.L"
    repair(face)
    assert rig_of(face).sliders["grin.L"] == slider
    assert face.opthandles.key_options["grin.L"].weight == 3
    assert face.opthandles.rig.examples["grin.L"].is_chosen
    assert_same(played([face], [1, 2]), before)


@pytest.mark.parametrize("controls", ["EMPTIES", "BONES"])
def test_a_face_rig_whose_controls_are_all_gone_gets_them_again(controls):
    face = add_figure(is_skinned=False).face
    optimize(drive_keys=True, controls=controls)
    names = [control.name for control in rig_of(face).controls]
    bpy.data.batch_remove([obj for obj in bpy.data.objects if obj != face])
    repair(face)
    assert [control.name for control in rig_of(face).controls] == names
    ops.match_example(name="jawOpen")
    assert face.data.shape_keys.key_blocks["jawOpen"].value == pytest.approx(1, abs=1e-3)


@every_rig
def test_a_subdivided_mirror_seam_is_noticed_and_shut_again(rig):
    sheet = add_sheet()
    sheet.modifiers.new("Mirror", "MIRROR")
    optimize(rig=rig)
    with editing(sheet):
        bpy.ops.mesh.subdivide()
    assert "The Mirror seam" in faults(sheet)
    repair(sheet)
    basis = np.array([vertex.co for vertex in sheet.data.vertices])
    assert gap(shown(sheet)[: len(basis)], basis) < 1e-5
    ops.match_example(name="bump")
    assert len(shown(sheet)) == 2 * 17 * 17 - 17


@both_rigs
def test_handles_follow_a_skeleton_that_came_later(rig):
    sheet = add_sheet()
    optimize(rig=rig)
    add_skeleton(sheet).pose.bones["tip"].rotation_euler.x = 0.7
    assert "do not follow the bones" in faults(sheet)
    repair(sheet)
    vertices = [record.vertex for record in sheet.opthandles.rig.handles]
    assert np.allclose(list(map(world_place, handles(sheet))), in_world(sheet)[vertices], atol=1e-4)


@pytest.mark.parametrize("is_skinned", [False, True])
def test_a_deleted_bone_comes_back_and_a_bone_of_the_users_stays(is_skinned):
    face = add_figure(is_skinned).face
    optimize(rig="ARMATURE", count=8, hierarchy=True)
    key_example(face, "jawOpen")
    before, weights = played([face], [1, 2, 1]), weights_of(face)
    moving = max(rig_of(face).controls, key=lambda bone: len(bone.children))
    select(armature := moving.id_data)
    name = moving.name
    bpy.ops.object.mode_set(mode="EDIT")
    armature.data.edit_bones.remove(armature.data.edit_bones[name])
    armature.data.edit_bones.new("prop").tail = 0, 0, 1
    bpy.ops.object.mode_set(mode="OBJECT")
    assert "A bone of the rig was deleted" in faults(face)
    repair(face)
    assert_same(played([face], [1, 2]), before)
    assert weights_of(face) == weights
    assert "prop" in armature.data.bones


def test_a_backup_of_a_mesh_is_no_fault_of_its_rig():
    sheet = add_sheet()
    optimize(rig="ARMATURE", count=3)
    sheet.modifiers[0].use_deform_preserve_volume = True
    bpy.ops.object.duplicate()
    backup = active()
    assert faults(sheet) == ""
    repair(backup)
    assert rig_of(sheet).meshes == [sheet, backup]
    assert sheet.modifiers[0].use_deform_preserve_volume


def test_bones_follow_a_mesh_that_was_moved_off_them():
    sheet = add_sheet()
    optimize(rig="ARMATURE")
    key_example(sheet, "bend")
    sheet.location.y, sheet.rotation_euler.z = 3, 1
    assert "The bones are no longer on" in faults(sheet)
    repair(sheet)
    bpy.context.scene.frame_set(2)
    assert gap(shown(sheet), sheet_shapes()["bend"]) < 0.01


@both_rigs
def test_a_transferred_rig_is_repaired_with_its_source(rig):
    source = add_sheet()
    optimize(rig=rig)
    target = choose(source).target
    ops.transfer(result="RIG")
    key_example(source, "bend")
    assert faults(source) == ""
    before = played([target], [1, 2, 1])
    select(target)
    bpy.ops.object.transform_apply()
    target.modifiers.remove(target.modifiers[0])
    repair(target)
    assert_same(played([target], [1, 2, 1]), before)
    source.data.shape_keys.key_blocks["twist"].data[3].co.z += 0.1
    repair(source)
    assert_same(played([target], [1, 2]), before)


@pytest.mark.parametrize("options", [{"drive_keys": True}, {"rig": "ARMATURE"}])
def test_a_repair_that_is_stopped_leaves_the_scene_as_it_was(options):
    (face, _), _ = add_face()
    optimize(**options)
    face.data.shape_keys.key_blocks["smile.L"].name = "grin.L"
    face.data.shape_keys.key_blocks["jawOpen"].data[0].co.z += 1
    face.vertex_groups.remove(face.vertex_groups[-1])
    for obj in bpy.data.objects:  # Or Blender 5 stops the drivers that read the key, for a while.
        obj.update_tag()
    before, broken = census(), faults(face)
    job = Job(bpy.context, lambda job: repair_steps(job, face))
    while not job.advance().is_waiting:
        pass
    job.stop()
    assert (census(), faults(face)) == (before, broken)


def test_operators_refuse_a_rig_that_plays_wrongly_and_tell_of_a_stale_one(capfd):
    sheet = add_sheet()
    optimize()
    sheet.data.shape_keys.key_blocks["bend"].data[3].co.z += 0.1
    ops.match_example(name="bend")
    assert "The shape keys of 'Sheet' were edited: press Repair Rig" in capfd.readouterr().out
    sheet.modifiers.remove(sheet.modifiers[2])
    for operator in (ops.match_example, ops.bake_poses, ops.show_error, ops.start_posing):
        with pytest.raises(RuntimeError, match="was deleted or changed: press Repair Rig"):
            operator()


def test_the_panels_check_runs_once_for_a_change_and_reads_keys_only_after_an_edit(monkeypatch):
    (face, _), _ = add_face()
    optimize(drive_keys=True)
    calls = []
    for module, name in (
        (watch, "find_faults"),
        (opthandles.scene.repair.changes, "summed_motion"),
    ):
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, f=function: calls.append(f.__name__) or f(*a))

    def draw_twice():
        calls.clear()
        bpy.context.view_layer.update()
        return [len(watch.known_faults(bpy.context, face)) for _ in range(2)], sorted({*calls})

    draw_twice()
    assert draw_twice() == ([0, 0], [])
    handles(face)[0].location.z = -0.1
    assert draw_twice() == ([0, 0], ["find_faults"])
    assert len(calls) == 1
    with editing(face):
        face.active_shape_key_index = 1
        bmesh.from_edit_mesh(face.data).verts.ensure_lookup_table()
        bmesh.from_edit_mesh(face.data).verts[5].co.z += 0.1
        assert draw_twice() == ([0, 0], [])
    assert draw_twice() == ([1, 1], ["find_faults", "summed_motion"])


@pytest.mark.parametrize("mode", ["OBJECT", "EDIT", "SCULPT", "WEIGHT_PAINT", "TEXTURE_PAINT"])
@pytest.mark.parametrize("job", ["optimize", "repair_rig", "remove_rig", "show_influence"])
def test_a_job_is_one_undo_step(mode, job):
    bpy.ops.ed.undo_push()
    sheet = add_sheet()
    if job != "optimize":
        optimize(rig="ARMATURE", count=3)
    if job == "repair_rig":
        sheet.vertex_groups.remove(sheet.vertex_groups[0])
    bpy.ops.ed.undo_push()
    bpy.ops.object.mode_set(mode=mode)
    bpy.ops.ed.undo_push()

    def state():
        own = active()
        stored = own.opthandles
        return (
            own.mode,
            len(bpy.data.objects),
            own.vertex_groups.keys(),
            stored.binding.marks,
            stored.overlay.caption,
        )

    before = state()
    getattr(ops, job)("EXEC_DEFAULT")
    bpy.ops.ed.undo_push()  # As the window does after an operator.
    after = state()
    bpy.ops.ed.undo()
    assert after != before == state()
    bpy.ops.ed.redo()
    assert state() == after


def test_posing_stops_when_a_transform_is_applied_under_it():
    sheet = add_sheet()
    sheet.scale = 2, 2, 2
    optimize()
    ops.start_posing()
    bpy.ops.object.transform_apply()
    bpy.context.view_layer.update()
    assert live.state.mode is None
    assert live.state.stopped_by == "'Sheet' is being edited"


def test_a_flat_puppet_keeps_its_plane_through_an_applied_turn_and_a_repair():
    sheet = add_sheet(points=sheet_points() * [1, 1, 0], keys=None)
    sheet.rotation_euler, sheet.scale = (1, 0.5, 0), (3, 3, 3)
    ops.mesh_to_puppet(count=3, samples=60, modes=6)
    animate(handles(sheet)[0], "location", [(0, 0, 0), (0.2, 0.3, 0)])
    before = played([sheet], [1, 2, 1])
    bpy.ops.object.transform_apply()
    sheet.modifiers.clear()
    repair(sheet)
    assert_same(played([sheet], [1, 2]), before, 0.01)
    assert tuple(handles(sheet)[0].lock_location) == (False, False, True)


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


@pytest.mark.parametrize("is_skinned", [False, True])
def test_the_add_ons_own_steps_leave_nothing_to_repair(is_skinned):
    face = add_figure(is_skinned).face
    optimize(drive_keys=True, controls="AUTO")
    key_example(face, "jawOpen")
    for step in (ops.bake_animation, ops.use_weights, ops.keys_to_bones, ops.bones_to_keys):
        step()
        assert faults(face) == ""
    for step in (ops.keys_to_bones, ops.recompute_weights, ops.bones_to_keys):
        step()
        assert faults(face) == ""
    face.modifiers[-1].show_viewport = False
    assert faults(face) == ""


@every_rig
def test_all_weights_may_be_deleted_at_once(rig):
    sheet = add_sheet()
    optimize(rig=rig, refine=True)
    sheet.vertex_groups.clear()
    for name in sheet.opthandles.binding.layers.keys() if rig == "NODES" else ():
        sheet.data.attributes.remove(sheet.data.attributes[name])
    repair(sheet)
    ops.match_example(name="bend")
    assert gap(shown(sheet), sheet_shapes()["bend"]) < 0.03


def test_a_mesh_whose_rig_went_with_its_owner_is_set_free():
    (face, teeth), _ = add_face()
    optimize()
    select(face)
    bpy.ops.object.delete()
    assert "followed is gone" in faults(teeth)
    repair(teeth)
    assert teeth.modifiers.keys() == ["Armature"]


def test_a_duplicate_does_not_sway_the_bones_that_play_keys():
    face = add_figure(is_skinned=True).face
    ops.keys_to_bones(bone_count=4)
    select(face)
    bpy.ops.object.duplicate()
    active().location.x = 3
    assert faults(face) == faults(active()) == ""


def test_a_mesh_that_was_emptied_is_named_and_can_be_deleted():
    (face, teeth), _ = add_face()
    optimize()
    with editing(teeth):
        bpy.ops.mesh.delete(type="VERT")
    assert "no vertices left" in faults(face)
    with pytest.raises(RuntimeError, match="'Teeth' has no vertices"):
        ops.repair_rig()
    bpy.ops.object.delete()
    repair(face)
    assert rig_of(face).meshes == [face]
