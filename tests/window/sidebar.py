"""Finding the sidebar's buttons. Python cannot ask where one is, only what is under the pointer."""

from contextlib import suppress
from pathlib import Path

import bpy
import driver as user
import numpy as np

TASKS = ("RIG", "KEYS", "ANIMATE", "EXPORT", "PICTURE")
_ROW = 18  # Less than the height of any button, in pixels.
_EDGE = 3  # the editor's outline
_last_seen = {}


def under(x, y, editor="VIEW_3D", region="UI"):
    """Point at a pixel. Returns the call of the operator or the path of the property there."""
    # One event leaves a button, and the next enters another.
    user.window().event_simulate("MOUSEMOVE", "NOTHING", x=x - 1, y=y)
    yield from user.move(x, y)
    manager = bpy.context.window_manager
    manager.clipboard = ""
    with user.in_editor(editor, region):
        for copy in (bpy.ops.ui.copy_python_command_button, bpy.ops.ui.copy_data_path_button):
            with suppress(RuntimeError):
                copy()
    return manager.clipboard


def find_in_sight(text, columns=(0.2, 0.7, 0.45)):
    """A pixel of the first button whose call or path has `text`, or None."""
    sidebar = user.region("UI")
    rows = range(sidebar.y + sidebar.height - _ROW, sidebar.y, -_ROW)
    places = [(sidebar.x + round(across * sidebar.width), y) for across in columns for y in rows]
    for place in _last_seen.get(text, []) + places:
        if text in (yield from under(*place)):
            _last_seen[text] = [place]
            return place
    return None


def find(text, **where):
    """The same, scrolling if need be."""
    for direction in ("down", "down", "top", "down", None):
        if place := (yield from find_in_sight(text, **where)):
            return place
        if direction:
            yield from scroll(direction)
    raise AssertionError(f"The sidebar has no button for {text}")


def find_button(operator):
    # Add Sample is in the header, on the right.
    where = {"columns": (0.7,)} if operator == "add_sample" else {}
    return (yield from find(f"opthandles.{operator}(", **where))


def click_button(operator):
    """Click an operator's button, and return the pixel."""
    place = yield from find_button(operator)
    yield from user.click(*place)
    return place


def scroll(direction):
    """One page down, or to the top."""
    with user.in_viewport("UI"), suppress(RuntimeError):
        if direction == "down":
            bpy.ops.view2d.scroll_down(page=True)
        for _page in range(3 * (direction == "top")):
            bpy.ops.view2d.scroll_up(page=True)
    yield 0.3


def choose_task(task):
    _, y = yield from find("opthandles_panel.task")
    sidebar = user.region("UI")
    yield from user.click(sidebar.x + round((0.11 + 0.18 * TASKS.index(task)) * sidebar.width), y)
    assert bpy.context.window_manager.opthandles_panel.task == task


def show_every_task():
    for task in reversed(TASKS):
        yield from choose_task(task)


def height():
    """Measure the panels in pixels, with what has to be scrolled to. They are grey on green."""
    space, sidebar = user.viewport().spaces[0], user.region("UI")
    space.shading.background_type, space.shading.background_color = "VIEWPORT", (0, 1, 0)
    space.overlay.show_overlays = space.show_object_viewport_mesh = False
    yield from scroll("down")
    path = Path(bpy.app.tempdir) / "sidebar.png"
    yield from user.screenshot(path)
    image, area = bpy.data.images.load(str(path)), user.viewport()
    pixels = np.empty((image.size[1], image.size[0], 4), np.float32)
    image.pixels.foreach_get(pixels.ravel())
    bpy.data.images.remove(image)
    column = pixels[sidebar.y - area.y :, sidebar.x - area.x + sidebar.width // 2][_EDGE:]
    lowest = _EDGE + np.argmax(column[:, 0] > 0.5 * column[:, 1])
    _, depth = sidebar.view2d.region_to_view(0, lowest)
    space.shading.background_type = "THEME"
    space.overlay.show_overlays = space.show_object_viewport_mesh = True
    yield from scroll("top")
    return round(-depth)
