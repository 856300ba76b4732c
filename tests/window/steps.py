"""The list of scenarios, and the steps that several of them take."""

import sys
from collections import namedtuple
from pathlib import Path

import bpy
import driver as user
import numpy as np
import sidebar
from mathutils import Vector

ARCHIVE, PICTURES, *NAMES = sys.argv[sys.argv.index("--") + 1 :]
Scenario = namedtuple("Scenario", "name group steps open_panels")
SCENARIOS = []


def scenario(group, open_panels=()):
    def add(steps):
        SCENARIOS.append(Scenario(steps.__name__, group, steps, open_panels))
        return steps

    return add


def picture(name, is_whole=False):
    yield from user.screenshot(Path(PICTURES) / f"{name}.png", is_whole)


def settings():
    return bpy.context.scene.opthandles


def add_sample():
    """The single mesh, which scripts get."""
    with user.in_viewport():
        bpy.ops.opthandles.add_sample()
    yield from user.look_at_selection()
    return user.active()


def add_character():
    yield from sidebar.click_button("add_sample")
    yield from user.look_at_selection()
    return user.active()


def start(operator):
    """Click a button, and wait until its job ends or asks a question. Returns where it was."""
    place = yield from sidebar.click_button(operator)
    yield from user.until_done()
    return place


def run(operator):
    """Click a button, and wait for its job. The button may go, but must not move."""
    place, call = (yield from start(operator)), f"opthandles.{operator}("
    if call not in (yield from sidebar.under(*place)):
        across = (place[0] - user.region("UI").x) / user.region("UI").width
        assert not (yield from sidebar.find_in_sight(call, (across,))), f"{operator} has jumped"


def optimize(**options):
    for name, value in options.items():
        setattr(settings(), name, value)
    yield from run("optimize")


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


def keys_of(name):
    return bpy.data.objects[name].data.shape_keys.key_blocks


def rig_of(name):
    return user.addon("scene.rig.find").rig_of(bpy.data.objects[name])


def control_place(mesh, key):
    """Where the control of a mesh's key is, in the world."""
    rig = rig_of(mesh)
    control = rig.controls[rig.stored.examples[key].control]
    world = control.id_data.matrix_world
    return world.translation if control == control.id_data else world @ control.head


def faults_of(name):
    return user.addon("scene.rig.check").find_faults(bpy.data.objects[name])


def click_frame(frame):
    """On the timeline's row of numbers."""
    keys = user.region(of="DOPESHEET_EDITOR")
    x, _ = keys.view2d.view_to_region(frame, 0, clip=False)
    yield from user.click(keys.x + x, keys.y + keys.height - 10)
    assert bpy.context.scene.frame_current == frame
    yield 0.5  # On a busy machine, the frame is evaluated only after this step.


def type_keys(*keys):
    """With the pointer over the viewport."""
    yield from user.over_the_mesh()
    for key in keys:
        yield from user.press(key)


def drag_box(armature, name, *pixels):
    """Drag a body's control by the upper edge of its box."""
    bone, edge = armature.pose.bones[name], Vector((1, 0.6, 1))
    corner = bone.custom_shape_translation + bone.custom_shape_scale_xyz * edge
    yield from user.drag(armature.matrix_world @ bone.matrix @ corner, *pixels)
    assert bone.location.length > 0.01, name


def correct(name, point, shot, radius=0.12, is_symmetric=False):
    """Pull a mesh's posed skin at a point in the world, and keep that. Returns the new keys' names.

    It pulls in Edit Mode, since Debian's Blender comes without brushes. In a symmetric pose the
    mirrored corrective shows too, so only the sculpted side is compared.
    """
    mesh, tools = bpy.data.objects[name], bpy.context.scene.tool_settings
    keys = set(keys_of(name).keys()) if mesh.data.shape_keys else {"Basis"}
    before, mode = user.shown(mesh), bpy.context.mode
    place = yield from sidebar.click_button("sculpt_pose")
    yield from user.until(lambda: bpy.context.mode == "SCULPT", seconds=20)
    copy = user.active().name
    tools.use_proportional_edit, tools.proportional_distance = True, radius
    yield from type_keys("TAB")
    yield from user.drag(point, 4, -8)
    assert "keep_sculpt" in (yield from sidebar.under(*place))
    yield from user.click(*place)
    yield 1.0
    sculpt = np.array([vertex.co for vertex in user.active().data.vertices])
    yield from picture(shot, is_whole=True)
    yield from user.press("RET")
    yield from user.until(lambda: copy not in bpy.data.objects, seconds=60)
    size = np.abs(sculpt - before).max()
    assert size > 1e-3
    pulled = before[np.abs(sculpt - before).max(axis=1).argmax()]
    compared = before[:, 0] * pulled[0] > 0.5 * pulled[0] ** 2 if is_symmetric else slice(None)
    assert np.abs(user.shown(mesh) - sculpt)[compared].max() < 0.02 * size
    assert bpy.context.mode == mode
    return set(keys_of(name).keys()) - keys
