"""What a person does in the window, and what must then be true. `run.py` plays them."""

import sys
from pathlib import Path

import bpy
import driver as user
import numpy as np
from subjects import add_cousin, draw_bear

ARCHIVE, PICTURES, *CHOSEN = sys.argv[sys.argv.index("--") + 1 :]
SCENARIOS = {}


def scenario(open_panels=()):
    def add(steps):
        SCENARIOS[steps.__name__] = steps, open_panels
        return steps

    return add


def picture(name):
    yield from user.screenshot(Path(PICTURES) / f"{name}.png")


def settings():
    return bpy.context.scene.opthandles


def add_sample():
    yield from user.click_button("add_sample")
    yield from user.look_at_selection()
    return user.active()


def optimize(**options):
    for name, value in options.items():
        setattr(settings(), name, value)
    yield from user.click_button("optimize")
    yield from user.until_done()


def undo(**modifiers):
    yield from user.over_the_mesh()
    yield from user.press("Z", ctrl=True, **modifiers)
    yield 0.5


def select(obj):
    for other in bpy.context.scene.objects:
        other.select_set(other == obj)
    user.window().view_layer.objects.active = obj
    yield 0.3


def highest_handle(mesh):
    handles = [record.object for record in mesh.opthandles.rig.handles]
    return max(handles, key=lambda handle: tuple(handle.matrix_world.translation.zx))


@scenario()
def one_click():
    yield from add_sample()
    folders = user.job_folders()
    yield from user.click_button("optimize")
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


@scenario()
def face_rig():
    sample = yield from add_sample()
    yield from optimize(controls="BONES")
    yield from user.click_button("pose_controls")
    rig = user.addon("scene.rigs.kinds").rig_of(sample)
    keys = sample.data.shape_keys.key_blocks
    for name, pixels in (("jawOpen", (0, -40)), ("blink.L", (0, -30))):
        bone = rig.controls[rig.stored.examples[name].control]
        yield from user.drag(bone.id_data.matrix_world @ bone.head, *pixels)
        assert keys[name].value > 0.5
    yield from picture("face-rig")
    yield from undo()
    assert bpy.data.objects["Sample"].data.shape_keys.key_blocks["blink.L"].value == 0


@scenario(["handles", "inspect"])
def direction():
    sample = yield from add_sample()
    yield from optimize(count=16, drive_keys=False, rig="NODES")
    bpy.ops.opthandles.show_error()
    yield from picture("direction")
    handle = highest_handle(sample)
    name, place = handle.name, handle.matrix_world.translation.copy()
    yield from user.drag(place, 0, -60)
    yield from user.click_button("move_handle")
    yield from user.until_done()
    assert (handle.name, handle.location.length) == (name, 0)
    assert handle.matrix_world.translation.z < place.z - 0.05


@scenario(["bones"])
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
    yield from user.click_button("remove_rig")
    assert bpy.data.objects.keys() == ["Sample"]


@scenario(["bones"])
def export():
    sample = yield from add_sample()
    yield from optimize(controls="EMPTIES")
    settings().bone_count = 16
    yield from user.click_button("keys_to_bones")
    yield from user.until_done()
    rest = user.shown(sample)
    bpy.ops.opthandles.match_example(name="jawOpen")
    assert sample.data.shape_keys.key_blocks["jawOpen"].mute
    assert np.abs(user.shown(sample) - rest).max() > 0.05
    sample.modifiers.new("Wave", "WAVE")
    yield from user.click_button("export")
    yield 3.0
    windows = bpy.context.window_manager.windows
    (browser,) = (area for w in windows for area in w.screen.areas if area.type == "FILE_BROWSER")
    assert "is deformed by Wave" in browser.spaces[0].active_operator.warnings[0]
    browser.spaces[0].params.directory = bpy.app.tempdir.encode()
    with bpy.context.temp_override(window=windows[-1], area=browser):
        bpy.ops.file.execute()
    yield 5.0
    assert (Path(bpy.app.tempdir) / "character.glb").stat().st_size > 10_000


@scenario(["arkit"])
def arkit():
    head = user.addon("solver.face.template").load_template()
    mesh = bpy.data.meshes.new("Head")
    mesh.from_pydata((0.1 * head.rest[:, [0, 2, 1]] * [1, -1, 1]).tolist(), [], head.faces.tolist())
    obj = bpy.data.objects.new("Head", mesh)
    bpy.context.scene.collection.objects.link(obj)
    yield from select(obj)
    yield from user.look_at_selection()
    yield from user.click_button("add_arkit_keys")
    yield from user.until_done()
    assert len(mesh.shape_keys.key_blocks) == 53
    yield from undo()
    assert user.active().data.shape_keys is None

    yield from user.click_button("click_face")
    for x, z in ((4.4, 0), (1.9, 0), (-1.9, 0), (-4.4, 0), (0, -3.7), (2.3, -6.7), (-2.3, -6.7)):
        yield from user.click(*user.on_screen((0.1 * x, -0.2, 0.1 * z)))
    yield from user.press("Z", ctrl=True)
    assert len(user.active().opthandles_face.clicks) == 6
    yield from user.click(*user.on_screen((-0.23, -0.2, -0.67)))
    yield from picture("arkit-clicks")
    yield from user.press("S")
    yield from user.until(lambda: user.active().data.shape_keys)
    yield from user.until_done()
    assert len(user.active().data.shape_keys.key_blocks) == 53

    user.active().shape_key_remove(user.active().data.shape_keys.key_blocks["jawOpen"])
    yield from user.click_button("add_arkit_keys")
    yield from user.until_done()
    yield from user.press("RET")  # Keep Existing
    yield from user.until_done()
    assert user.active().data.shape_keys.key_blocks[-1].name == "jawOpen"

    bpy.ops.mesh.primitive_cube_add(location=(3, 0, 0))
    yield 0.5
    yield from user.click_button("add_arkit_keys")
    yield from user.until_done()
    yield from user.press("RET")  # Click the Face
    yield 0.5
    assert "OPTHANDLES_OT_click_face" in [each.bl_idname for each in user.window().modal_operators]
    yield from user.press("ESC")


@scenario(["transfer"])
def transfer():
    source = yield from add_sample()
    target = add_cousin(source)
    chosen = bpy.context.scene.opthandles_transfer
    chosen.source, chosen.target, chosen.count = source, target, 16
    target.select_set(True)
    yield from user.look_at_selection()
    yield from user.click_button("find_key_points")
    yield from user.until_done()
    yield from picture("transfer-markers")

    pair = user.addon("operators.transfer.options").chosen_pair(bpy.context)
    vertices = target.data.vertices
    front = sorted(pair.markers(), key=lambda marker: vertices[marker.target_vertex].normal.y)
    picked, elsewhere = pair.markers().index(front[0]), front[1].target_vertex
    yield from user.click_button("place_markers")
    yield from user.click(*user.on_screen(source.data.vertices[front[0].source_vertex].co))
    yield from picture("transfer-placing")
    yield from user.click(*user.on_screen(target.matrix_world @ vertices[elsewhere].co))
    assert pair.markers()[picked].target_vertex == elsewhere
    yield from user.press("Z", ctrl=True)
    assert pair.markers()[picked] == front[0]
    yield from user.press("ESC")
    yield from user.until_done()

    yield from user.click_button("transfer")
    yield from user.until_done()
    keys = [mesh.data.shape_keys.key_blocks for mesh in (source, target)]
    assert keys[0].keys() == keys[1].keys()
    chosen.show_markers = False
    for name in ("jawOpen", "blink.L", "wave.R", "earFlop.L", "smile.L"):
        keys[0][name].value = keys[1][name].value = 1
    yield from picture("transfer-result")


@scenario(["posing"])
def posing():
    sample = yield from add_sample()
    yield from optimize(count=16, drive_keys=False, rig="NODES", domain="SURFACE")
    yield from user.click_button("start_posing")
    yield from user.until_done()
    yield from user.drag(highest_handle(sample).matrix_world.translation, 90, -90)
    keys = sample.data.shape_keys.key_blocks[1:]
    assert max(keys, key=lambda key: key.value).name == "earFlop.L"
    yield from picture("posing-keys")
    yield from user.click_button("stop_posing")


@scenario(["puppet_rig"])
def puppet():
    with user.in_viewport():
        bpy.ops.opthandles.image_to_puppet(filepath=draw_bear(), count=6)
    yield from user.look_at_selection()
    bear = user.active()
    user.viewport().spaces[0].shading.light, bear.hide_select = "FLAT", True
    user.viewport().spaces[0].shading.color_type = "TEXTURE"
    rest, handles = user.shown(bear), [record.object for record in bear.opthandles.rig.handles]
    handles.sort(key=lambda handle: handle.matrix_world.translation.x)
    for handle, pixels in ((handles[-1], (-10, 130)), (handles[0], (60, -90))):
        yield from user.drag(handle.matrix_world.translation, *pixels)
        assert handle.location.length > 0.05
    assert np.linalg.norm(user.shown(bear) - rest, axis=1).max() > 0.05
    yield from picture("puppet")


@scenario()
def pop_out():
    with user.in_viewport():
        bpy.ops.opthandles.pop_out_image(filepath=draw_bear())
    yield from user.look_at_selection()
    armature = user.active().parent
    yield from user.click_button("pose_controls")
    leg = [bone for bone in armature.pose.bones if bone.name.endswith(("leg.L", "foot.L"))]
    foot = min(leg, key=lambda bone: bone.tail.z)
    armature.data.bones.active, start = foot.bone, foot.tail.copy()
    for bone in armature.data.bones:
        bone.select = bone == foot.bone
    yield from user.over_the_mesh()
    x, y = user.on_screen(armature.matrix_world @ start)
    yield from user.move(x, y)
    yield from user.press("G")
    for step in (1, 2, 3):
        yield from user.move(x + 25 * step, y + 25 * step)
    yield from user.press("LEFTMOUSE")
    assert (foot.tail - start).length > 0.05 * max(armature.dimensions)
    assert all(bone.location.length < 1e-6 for bone in leg)


@scenario()
def device_test():
    """Blender's own Python has no torch, and the preferences say what to do about it."""
    with user.in_viewport():
        bpy.ops.opthandles.test_device("INVOKE_DEFAULT")
    yield from user.until_done()
    assert "Python with Torch" in user.addon("operators.try_device").LastTest.report.message
    area = user.viewport()
    area.type = "PREFERENCES"
    bpy.context.preferences.active_section = "ADDONS"
    bpy.context.window_manager.addon_search = "OptHandles"
    bpy.ops.preferences.addon_expand(module=user.ADDON)
    yield 1.0  # An error in drawing fails the run.
    area.type = "VIEW_3D"


@scenario("all")
def every_panel_draws():
    yield 0.5
    with user.in_viewport():
        bpy.ops.opthandles.add_sample()
    for rig in ("NODES", "HOOKS", "ARMATURE"):
        settings().rig, settings().use_target_error = rig, True
        with user.in_viewport():
            bpy.ops.opthandles.optimize(
                rig=rig, count=6, target_error=1.0, drive_keys=rig == "NODES"
            )
        user.viewport().tag_redraw()
        yield 1.0
        assert user.active().opthandles.rig.kind == rig
    for menu in (name for name in dir(bpy.types) if name.startswith("OPTHANDLES_MT")):
        yield from user.over_the_mesh()
        with user.in_viewport():
            bpy.ops.wm.call_menu(name=menu)
        yield 0.3
        yield from user.press("ESC")
