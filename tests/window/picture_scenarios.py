"""Animating a drawing, flat or popped out."""

import bpy
import driver as user
import numpy as np
import sidebar
from files import choose_file
from steps import (
    picture,
    scenario,
)
from subjects import draw_bear


@scenario("main", ["puppet_rig"])
def puppet():
    bpy.context.scene.opthandles_puppet.count = 6
    yield from sidebar.choose_task("PICTURE")
    yield from sidebar.click_button("image_to_puppet")
    yield from choose_file(draw_bear())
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


@scenario("main")
def pop_out():
    yield from sidebar.choose_task("PICTURE")
    yield from sidebar.click_button("pop_out_image")
    yield from choose_file(draw_bear())
    yield from user.look_at_selection()
    assert user.active().dimensions.y > 0.1 * user.active().dimensions.x
    armature = user.active().parent
    yield from sidebar.click_button("pose_controls")
    leg = [bone for bone in armature.pose.bones if bone.name.endswith(("leg.L", "foot.L"))]
    foot = min(leg, key=lambda bone: bone.tail.z)
    armature.data.bones.active, start = foot.bone, foot.tail.copy()
    for bone in armature.data.bones:
        bone.select = bone == foot.bone
    yield from user.over_the_mesh()
    x, y = user.on_screen(armature.matrix_world @ start)
    yield from user.move(x, y)
    yield from user.grab(75, 75)
    assert (foot.tail - start).length > 0.05 * max(armature.dimensions)
    assert all(bone.location.length < 1e-6 for bone in leg)
    user.viewport().spaces[0].shading.color_type = "TEXTURE"
    for _ in range(3):
        yield from user.press("NUMPAD_4")
    yield from picture("popout-picture")
