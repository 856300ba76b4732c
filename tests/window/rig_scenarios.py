"""Making, posing, editing and repairing each kind of rig."""

import bpy
import driver as user
import numpy as np
import sidebar
from steps import (
    add_character,
    add_sample,
    control_place,
    faults_of,
    highest_handle,
    keys_of,
    optimize,
    picture,
    rig_of,
    run,
    scenario,
    select,
    undo,
)
from subjects import scan


@scenario("main")
def one_click():
    yield from add_sample()
    folders = user.job_folders()
    yield from sidebar.click_button("optimize")
    assert user.is_busy()
    yield from user.press("ESC")
    yield from user.until_done()
    assert bpy.data.objects.keys() == ["Sample"]
    assert user.job_folders() <= folders

    yield from optimize(count=24, drive_keys=False)
    assert len(user.active().opthandles.rig.handles) == 24
    yield from undo()
    assert bpy.data.objects.keys() == ["Sample"]
    assert not user.active().modifiers
    yield from undo(shift=True)

    sample = bpy.data.objects["Sample"]
    rest, handle = user.shown(sample), highest_handle(sample)
    yield from user.drag(handle.matrix_world.translation, 110, -70)
    moves = np.linalg.norm(user.shown(sample) - rest, axis=1)
    assert handle.location.length > 0.1
    (record,) = (each for each in sample.opthandles.rig.handles if each.object == handle)
    assert np.isclose(moves[record.vertex], handle.location.length, rtol=1e-3)
    assert np.median(moves) < 0.02 * moves.max()
    yield from picture("panel")
    yield from undo()
    assert np.allclose(user.shown(bpy.data.objects["Sample"]), rest, atol=1e-5)


@scenario("main")
def edits_and_undo():
    def enter(mode):
        with user.in_viewport():
            bpy.ops.object.mode_set("EXEC_DEFAULT", True, mode=mode)
        yield 0.3

    yield from add_character()
    bpy.data.objects["Skeleton"].scale = 0.9, 0.9, 0.9
    yield from select(bpy.data.objects["Body"])
    for mode in ("EDIT", "TEXTURE_PAINT", "SCULPT"):  # Their undo steps hold the mesh alone.
        yield from enter(mode)
        count = len(bpy.data.objects)
        yield from optimize(controls="EMPTIES")
        yield from undo()
        assert (len(bpy.data.objects), user.active().mode) == (count, mode)
        assert not user.active().modifiers[1:]
    yield from undo(shift=True)
    yield from enter("OBJECT")
    with user.in_viewport():
        bpy.ops.object.select_all(action="SELECT")
        bpy.ops.object.transform_apply("EXEC_DEFAULT", True)
    assert not faults_of("Body")
    yield from select(bpy.data.objects["Body"])
    yield from user.drag(control_place("Body", "jawOpen"), 0, -25)
    assert keys_of("Teeth")["jawOpen"].value > 0.5

    yield from select(bpy.data.objects["Body"])
    with user.in_viewport():
        user.active().active_shape_key_index = keys_of("Body").find("smile.L")
        bpy.ops.object.shape_key_remove("EXEC_DEFAULT", True)
    yield 1.0
    yield from picture("repair")
    yield from run("repair_rig")
    assert not faults_of("Body")
    assert keys_of("Teeth")["jawOpen"].value > 0.5
    yield from undo()
    assert faults_of("Body")


@scenario("more")
def face_rig():
    yield from add_character()
    yield from optimize()
    yield from sidebar.click_button("pose_controls")
    yield from user.click(*(yield from sidebar.find("is_solo")))
    for mesh, name, pixels in (("Teeth", "jawOpen", (0, -30)), ("Eyes", "blink.L", (0, -16))):
        yield from user.drag(control_place("Body", name), *pixels)
        assert keys_of(mesh)[name].value > 0.5
    yield from picture("face-rig")
    yield from undo()
    assert keys_of("Eyes")["blink.L"].value == 0

    bpy.data.objects["Skeleton"].pose.bones["head"].rotation_quaternion = (0.97, 0, -0.25, 0)
    yield 0.5
    yield from user.drag(control_place("Body", "browUp.L"), 0, 14)
    assert keys_of("Body")["browUp.L"].value > 0.5


@scenario("more", ["body"])
def body_rig():
    yield from user.click(*(yield from sidebar.find("kind='ANIMAL'")))
    dog = user.active()
    yield from optimize()
    yield from user.look_at_selection()
    with user.in_viewport():
        bpy.ops.view3d.view_orbit(angle=1.0, type="ORBITRIGHT")
        bpy.ops.view3d.view_orbit(angle=0.3, type="ORBITUP")
        bpy.ops.opthandles.match_example(name="paw_up")
    yield from sidebar.click_button("pose_controls")
    posed = user.shown(dog)
    yield from run("switch_limb")
    assert any(bone.get("IK_FK") for bone in dog.parent.pose.bones)
    assert np.abs(user.shown(dog) - posed).max() < 2e-3
    yield from picture("body-rig")

    yield from run("edit_skeleton")
    knee = dog.parent.data.edit_bones["DEF-shin.L"].head.copy()
    yield from user.drag(dog.parent.matrix_world @ knee, -4, -8)
    yield from picture("body-skeleton")
    yield from user.press("TAB")
    yield from user.until(lambda: user.addon("panels.result").needs_repair(bpy.context), seconds=20)
    yield from run("recompute_weights")
    bones = dog.parent.data.bones
    assert (bones["shin_fk.L"].head_local - knee).length > 0.01
    assert bones["shin_fk.R"].head_local.z == bones["shin_fk.L"].head_local.z
    yield from picture("body-solved")


@scenario("more", ["options", "examples"])
def several_rigs():
    def rigs():
        return user.addon("scene.rig.find").rigs_on([sample])

    sample = yield from add_sample()
    keys_of("Sample")["cheekPuff"].value = 1
    yield from optimize()
    yield from picture("key-roles")
    yield from optimize(source="NONE", keep_rigs=True, auto_count=False, count=5)
    assert len(rigs()) == 2
    yield from run("choose_rig")
    assert rig_of("Sample") == rigs()[0]
    yield from picture("several-rigs")

    for frame, value in ((9, 0), (1, 0.8)):
        keys_of("Sample")["jawOpen"].value = value
        keys_of("Sample")["jawOpen"].keyframe_insert("value", frame=frame)
    yield 1.0
    yield from picture("animated-key")
    yield from run("repair_rig")
    assert keys_of("Sample")["jawOpen"].value > 0.7
    yield from sidebar.click_button("remove_rig")
    assert [rig.stored.source for rig in rigs()] == ["NONE"]


@scenario("more", ["handles"])
def direction():
    sample = yield from add_sample()
    yield from optimize(count=16, drive_keys=False, rig="NODES")
    bpy.ops.opthandles.show_error()
    yield from sidebar.find_button("move_handle")
    yield from picture("direction")
    handle = highest_handle(sample)
    name, place = handle.name, handle.matrix_world.translation.copy()
    yield from user.drag(place, 0, -60)
    yield from run("move_handle")
    assert (handle.name, handle.location.length) == (name, 0)
    assert handle.matrix_world.translation.z < place.z - 0.05


@scenario("more")
def bones():
    sample = yield from add_sample()
    yield from optimize(count=14, rig="ARMATURE", hierarchy=True)
    rest = user.shown(sample)
    bpy.ops.opthandles.match_example(name="earFlop.L")
    assert np.abs(user.shown(sample) - rest).max() > 0.1
    yield from select(sample.parent)
    yield from user.over_the_mesh()
    yield from user.press("TAB", ctrl=True)
    assert user.active().mode == "POSE"
    yield from picture("bones")
    yield from sidebar.click_button("remove_rig")
    assert bpy.data.objects.keys() == ["Sample"]


@scenario("more")
def point_cloud():
    cloud = yield from add_sample()
    scan(cloud)
    yield from optimize(rig="NODES")
    rest = user.shown(cloud)
    ear = highest_handle(cloud).matrix_world.translation
    yield from user.drag(ear, np.sign(ear.x) * 70, -30)
    moves = np.linalg.norm(user.shown(cloud) - rest, axis=1)
    assert moves.max() > 0.2 > 100 * np.median(moves)
    cloud.select_set(True)
    yield from picture("popout-cloud")
