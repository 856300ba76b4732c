"""Using Blender's window as a person would. Each action is a generator of seconds to wait."""

import importlib
import os
import struct
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import bpy
import numpy as np
from bpy_extras.view3d_utils import location_3d_to_region_2d
from mathutils import Vector

ADDON = "bl_ext.user_default.opthandles"
_pointer = [0, 0]
_folded = {}


def addon(module):
    return importlib.import_module(f"{ADDON}.{module}")


def window():
    return bpy.context.window_manager.windows[0]


def viewport():
    return next(area for area in window().screen.areas if area.type == "VIEW_3D")


def region(kind="WINDOW"):
    return next(each for each in viewport().regions if each.type == kind)


def in_viewport(kind="WINDOW"):
    return bpy.context.temp_override(window=window(), area=viewport(), region=region(kind))


def active():
    return window().view_layer.objects.active


def on_screen(point):
    """The pixel of a point in world space."""
    x, y = location_3d_to_region_2d(region(), viewport().spaces[0].region_3d, point)
    return region().x + round(x), region().y + round(y)


def move(x, y):
    _pointer[:] = x, y
    window().event_simulate("MOUSEMOVE", "NOTHING", x=x, y=y)
    yield 0.05


def press(key, **modifiers):
    for value in ("PRESS", "RELEASE"):
        window().event_simulate(key, value, x=_pointer[0], y=_pointer[1], **modifiers)
    yield 0.2


def click(x, y):
    yield from move(x - 1, y)
    yield from move(x, y)
    yield from press("LEFTMOUSE")


def over_the_mesh():
    yield from move(region().x + region().width // 3, region().y + region().height // 2)


def drag(point, right, up):
    """Click what is at a point in world space, and grab it by some pixels."""
    x, y = on_screen(point)
    yield from click(x, y)
    yield from press("G")
    for share in (0.3, 0.6, 1.0):
        yield from move(x + round(share * right), y + round(share * up))
    yield from press("LEFTMOUSE")


def click_button(operator):
    """Find the sidebar's button for an operator by pointing at each place in turn, and click it."""
    sidebar, manager = region("UI"), bpy.context.window_manager
    for _page in range(2):
        for across in (0.2, 0.45, 0.7):
            for y in range(sidebar.y + sidebar.height - 30, sidebar.y, -14):
                yield from move(sidebar.x + round(across * sidebar.width), y)
                manager.clipboard = ""
                with in_viewport("UI"), suppress(RuntimeError):
                    bpy.ops.ui.copy_python_command_button()
                if f"opthandles.{operator}(" in manager.clipboard:
                    yield from press("LEFTMOUSE")
                    return
        with in_viewport("UI"):
            bpy.ops.view2d.scroll_down(page=True)
        yield 0.3
    raise AssertionError(f"The sidebar has no button for {operator}")


def is_busy():
    return bool(addon("operators.job").running)


def until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        yield 0.1
    yield 0.3


def until_done():
    yield 0.5
    yield from until(lambda: not is_busy())


def job_folders():
    return set(Path(tempfile.gettempdir()).glob("opthandles-*"))


def shown(mesh):
    evaluated = mesh.evaluated_get(bpy.context.evaluated_depsgraph_get()).data
    return np.array([vertex.co for vertex in evaluated.vertices])


def screenshot(path):
    """Save the viewport with its sidebar."""
    viewport().tag_redraw()
    yield from move(viewport().x + 200, viewport().y + 10)
    yield 1.0
    area, framebuffer = viewport(), os.environ.get("OPTHANDLES_FRAMEBUFFER")
    if not framebuffer:
        with in_viewport():
            bpy.ops.screen.screenshot_area(filepath=str(path))
        return
    dump = Path(framebuffer).read_bytes()
    width, height = struct.unpack_from(">2I", dump, 16)
    pixels = np.frombuffer(dump[-4 * width * height :], np.uint8).reshape(height, width, 4)[::-1]
    pixels = pixels[area.y : area.y + area.height, area.x : area.x + area.width, [2, 1, 0, 3]]
    pixels[..., 3] = 255
    image = bpy.data.images.new("Screenshot", pixels.shape[1], pixels.shape[0], alpha=False)
    image.pixels.foreach_set((pixels / np.float32(255)).ravel())
    image.filepath_raw, image.file_format = str(path), "PNG"
    image.save()
    bpy.data.images.remove(image)


def new_file(open_panels):
    """An empty scene with the add-on's tab showing. Python cannot open a sub-panel, so those named
    in `open_panels`, or "all", are registered again as open ones before they are first drawn."""
    ui = addon("panels")
    classes = {
        name: getattr(bpy.types, name)
        for name in dir(bpy.types)
        if name.startswith("OPTHANDLES_PT_")
    }
    ui.unregister()
    for name, panel in classes.items():
        if _folded.setdefault(name, "DEFAULT_CLOSED" in getattr(panel, "bl_options", ())):
            is_open = open_panels == "all" or name.removeprefix("OPTHANDLES_PT_") in open_panels
            panel.bl_options = set() if is_open else {"DEFAULT_CLOSED"}
    ui.register()
    bpy.ops.wm.read_homefile(use_empty=True)
    yield 0.5
    space = viewport().spaces[0]
    space.show_region_ui, space.show_region_toolbar, space.show_gizmo = True, False, False
    space.overlay.show_cursor = space.overlay.show_text = False
    space.shading.color_type = "VERTEX"
    yield 0.7
    region("UI").active_panel_category = "OptHandles"
    viewport().tag_redraw()
    yield 0.5


def look_at_selection(side="FRONT"):
    """Frame what is selected, and start the undo history here."""
    with in_viewport():
        bpy.ops.view3d.view_axis(type=side)
        bpy.ops.view3d.view_selected()
        view = viewport().spaces[0].region_3d  # Out from under the sidebar.
        view.view_distance *= 1.15
        view.view_location += view.view_rotation @ Vector((0.13 * view.view_distance, 0, 0))
        bpy.ops.ed.undo_push()
    yield 0.5
