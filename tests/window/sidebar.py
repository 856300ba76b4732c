"""Finding the sidebar's buttons. Python cannot ask where one is, only what is under the pointer."""

from contextlib import suppress

import bpy
import driver as user

TASKS = ("RIG", "KEYS", "EXPORT", "PICTURE")
_ROW = 18  # Less than the height of any button, in pixels.
_last_seen = {}


def under(x, y, editor="VIEW_3D", region="UI"):
    """Point at a pixel. Returns the call of the operator or the path of the property there."""
    yield from user.move(x - 1, y)  # One event leaves a button, and the next enters another.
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
    yield from user.click(*(yield from find_button(operator)))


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
    yield from user.click(sidebar.x + round((0.14 + 0.21 * TASKS.index(task)) * sidebar.width), y)
    assert bpy.context.window_manager.opthandles_panel.task == task


def show_every_task():
    for task in reversed(TASKS):
        yield from choose_task(task)


def lower_edge(text):
    """The lowest pixel of a button in sight."""
    place = yield from find_in_sight(text)
    assert place, f"{text} is out of sight"
    (x, inside), outside = place, place[1] - 2 * _ROW
    while inside - outside > 1:
        middle = (inside + outside) // 2
        if text in (yield from under(x, middle)):
            inside = middle
        else:
            outside = middle
    return x, inside


def ends_at(text, x, y):
    """Whether that is still the button's lowest pixel."""
    return text in (yield from under(x, y)) and text not in (yield from under(x, y - 1))
