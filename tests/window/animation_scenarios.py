"""Posing by examples, correcting a pose, importing a take, and exporting."""

import tempfile
from pathlib import Path

import bpy
import driver as user
import numpy as np
import sidebar
from files import choose_file, file_browser, read_glb
from mathutils import Matrix, Vector
from steps import (
    add_character,
    add_sample,
    correct,
    highest_handle,
    keys_of,
    optimize,
    picture,
    run,
    scenario,
    settings,
    undo,
)


@scenario("main", ["posing"])
def posing():
    sample = yield from add_sample()
    yield from optimize(count=16, drive_keys=False, rig="NODES", domain="SURFACE")
    yield from run("start_posing")
    yield from user.drag(highest_handle(sample).matrix_world.translation, 90, -90)
    keys = sample.data.shape_keys.key_blocks[1:]
    assert max(keys, key=lambda key: key.value).name == "earFlop.L"
    yield from sidebar.scroll("down")
    yield from picture("posing-keys")
    yield from sidebar.click_button("stop_posing")


@scenario("more", ["posing"])
def blend_examples():
    sample = yield from add_sample()
    yield from optimize(count=24, drive_keys=False, rig="NODES", domain="SURFACE")
    bpy.context.window_manager.opthandles_posing.mode = "BLEND"
    yield from run("start_posing")
    handles = [record.object for record in sample.opthandles.rig.handles]
    paw, rest = max(handles, key=lambda each: each.matrix_world.translation.x), user.shown(sample)
    yield from user.drag(paw.matrix_world.translation, 0, 95)
    assert (user.shown(sample) - rest)[:, 2].max() > 0.3
    yield from sidebar.scroll("down")
    yield from picture("posing-blend")
    yield from sidebar.click_button("stop_posing")


@scenario("more", ["correctives"])
def correctives():
    skeleton = (yield from add_character()).parent
    skeleton.animation_data_clear()
    yield from sidebar.choose_task("ANIMATE")
    user.window().view_layer.objects.active = skeleton
    with user.in_viewport():
        bpy.ops.object.mode_set(mode="POSE")
    for name, angle in (("forearm", 1.4), ("upper_arm", 1.0)):
        bone = skeleton.pose.bones[f"{name}.L"]
        axis = bone.bone.matrix_local.to_3x3().inverted() @ Vector((0, -1, 0))
        bone.matrix_basis = Matrix.Rotation(angle, 4, axis)
        yield 0.3
        assert (yield from correct("Body", bone.head.copy(), f"corrective-{name}")) == {
            f"{name} fix.L",
            f"{name} fix.R",
        }
    keys_of("Body")["jawOpen"].value = keys_of("Body")["smile.L"].value = 1
    smile = keys_of("Body")["smile.L"]
    corner = max(
        range(len(smile.data)),
        key=lambda i: (smile.data[i].co - smile.relative_key.data[i].co).length,
    )
    made = yield from correct(
        "Body", Vector(user.shown(bpy.data.objects["Body"])[corner]), "corrective-smile"
    )
    assert {name.count("jawOpen") + name.count("smile") for name in made} == {2}
    yield from picture("correctives")
    yield from undo()
    assert not made & set(keys_of("Body").keys())
    assert "Body Sculpt" in bpy.data.objects
    yield from sidebar.click_button("cancel_sculpt")
    yield 0.5
    assert "Body Sculpt" not in bpy.data.objects


@scenario("more", ["face"])
def take():
    body = (yield from add_character()).name
    yield from run("optimize")
    yield from sidebar.choose_task("ANIMATE")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "yawn.csv"
        path.write_text("time;jawOpen;eyeBlinkLeft\n0;0;0\n1;0,8;1\n2;0;0\n")
        yield from sidebar.click_button("import_take")
        yield from file_browser()
        yield from picture("take-options", is_whole=True)
        yield from choose_file(path)
    bpy.context.scene.frame_set(25)
    yield from user.over_the_mesh()
    assert abs(keys_of(body)["jawOpen"].value - 0.8) < 1e-4
    yield from picture("take")
    yield from run("toggle_sliders")
    yield from sidebar.click_button("take_to_controls")
    assert abs(keys_of(body)["jawOpen"].value - 0.8) < 0.03
    assert not keys_of(body).id_data.animation_data.action
    yield from picture("take-on-controls", is_whole=True)
    for _ in range(3):
        yield from undo()
    assert not [action for action in bpy.data.actions if action.name.startswith("yawn")]


@scenario("more", ["keys_to_bones"])
def export():
    body = yield from add_character()
    yield from optimize()
    settings().bone_count, bpy.context.scene.frame_end = 16, 10
    yield from sidebar.choose_task("EXPORT")
    yield from run("keys_to_bones")
    rest = user.shown(body)
    bpy.ops.opthandles.match_example(name="jawOpen")
    assert keys_of("Body")["jawOpen"].mute
    assert np.abs(user.shown(body) - rest).max() > 0.05
    next(m for m in body.modifiers if m.type == "ARMATURE").use_deform_preserve_volume = True
    yield from sidebar.click_button("export")
    _, browser = yield from file_browser()
    operator = browser.spaces[0].active_operator
    assert operator.learnable == ["Preserve Volume"]
    operator.clips["jawOpen"].use = False
    yield from picture("export", is_whole=True)
    path = Path(bpy.app.tempdir) / "character.glb"
    yield from choose_file(path)
    written = read_glb(path)
    clips = {clip["name"] for clip in written["animations"]}
    assert "smile.L" in clips
    assert "jawOpen" not in clips
    assert len(written["meshes"]) == 4
    (skin,) = written["skins"]
    deforming = [bone for bone in body.parent.data.bones if bone.use_deform]
    assert len(skin["joints"]) == len(deforming) + 1 > 16  # and the root
    yield from sidebar.click_button("bones_to_keys")
    assert not keys_of("Body")["jawOpen"].mute
