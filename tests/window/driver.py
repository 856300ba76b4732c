"""Using Blender's window as a person would. Each action is a generator of seconds to wait."""

import importlib
import os
import struct
import tempfile
import time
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


def editor(kind):
    return next(area for area in window().screen.areas if area.type == kind)


def viewport():
    return editor("VIEW_3D")


def region(kind="WINDOW", of="VIEW_3D"):
    return next(each for each in editor(of).regions if each.type == kind)


def in_editor(of, kind="WINDOW"):
    return bpy.context.temp_override(window=window(), area=editor(of), region=region(kind, of))


def in_viewport(kind="WINDOW"):
    return in_editor("VIEW_3D", kind)


def active():
    return window().view_layer.objects.active


def on_screen(point):
    """The pixel of a point in world space."""
    x, y = location_3d_to_region_2d(region(), viewport().spaces[0].region_3d, point)
    return region().x + round(x), region().y + round(y)


def move(x, y):
    _pointer[:] = x, y
    window().event_simulate("MOUSEMOVE", "NOTHING", x=x, y=y)
    yield 0.01


def press(key, **modifiers):
    for value in ("PRESS", "RELEASE"):
        window().event_simulate(key, value, x=_pointer[0], y=_pointer[1], **modifiers)
    yield 0.2


def click(x, y, **modifiers):
    yield from move(x - 1, y)
    yield from move(x, y)
    yield from press("LEFTMOUSE", **modifiers)


def fill_in(own_window, x, y, text):
    """Click a field, type over what it holds, and press Enter."""
    for across in (x - 1, x):
        own_window.event_simulate("MOUSEMOVE", "NOTHING", x=across, y=y)
        yield 0.1
    letters = [("A", {"unicode": letter}) for letter in text]
    for key, options in [("LEFTMOUSE", {}), ("A", {"ctrl": True}), *letters, ("RET", {})]:
        own_window.event_simulate(key, "PRESS", x=x, y=y, **options)
        own_window.event_simulate(key, "RELEASE", x=x, y=y)
        yield 0.02 if "unicode" in options else 0.3


def over_the_mesh():
    yield from move(region().x + region().width // 3, region().y + region().height // 2)


def drag(point, right, up):
    """Click what is at a point in world space, and grab it by some pixels."""
    yield from click(*on_screen(point))
    yield from grab(right, up)


def grab(right, up):
    x, y = _pointer
    yield from press("G")
    for share in (0.3, 0.6, 1.0):
        yield from move(x + round(share * right), y + round(share * up))
    yield from press("LEFTMOUSE")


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


def screenshot(path, is_whole=False):
    """Save the viewport with its sidebar, or the whole window."""
    system = bpy.context.preferences.system
    system.viewport_aa = "8"
    viewport().tag_redraw()
    yield from move(viewport().x + 200, viewport().y + 10)
    yield 1.0
    _save_screen(path, is_whole)
    system.viewport_aa = "OFF"


def _save_screen(path, is_whole):
    area, framebuffer = viewport(), os.environ.get("OPTHANDLES_FRAMEBUFFER")
    if not framebuffer:
        with in_viewport():
            take = bpy.ops.screen.screenshot if is_whole else bpy.ops.screen.screenshot_area
            take(filepath=str(path))
        return
    dump = Path(framebuffer).read_bytes()
    width, height = struct.unpack_from(">2I", dump, 16)
    pixels = np.frombuffer(dump[-4 * width * height :], np.uint8).reshape(height, width, 4)[::-1]
    if not is_whole:
        pixels = pixels[area.y : area.y + area.height, area.x : area.x + area.width]
    pixels = pixels[..., [2, 1, 0, 3]]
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
    yield 0.7
    region("UI").active_panel_category = "OptHandles"
    viewport().tag_redraw()
    yield 0.5


def look_at_selection(distance=1.15, side="FRONT"):
    """Frame what is selected, and start the undo history here."""
    with in_viewport():
        bpy.ops.view3d.view_axis(type=side)
        bpy.ops.view3d.view_selected()
        view = viewport().spaces[0].region_3d  # Out from under the sidebar.
        view.view_distance *= distance
        view.view_location += view.view_rotation @ Vector((0.2 * view.view_distance, 0, 0))
        bpy.ops.ed.undo_push()
    yield 0.5
