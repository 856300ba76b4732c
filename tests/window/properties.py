"""Using the Properties editor's list of shape keys."""

import driver as user
from sidebar import under

_ROW = 18


def open_data_tab():
    tabs, space = user.region("NAVIGATION_BAR", "PROPERTIES"), user.editor("PROPERTIES").spaces[0]
    for y in range(tabs.y + _ROW, tabs.y + tabs.height, _ROW):
        if space.context != "DATA":
            yield from user.click(tabs.x + tabs.width // 2, y)
    assert space.context == "DATA"
    yield 0.3


def key_rows(across):
    """What a column of the editor has of shape keys, from the top: pairs of a path and a pixel."""
    panel, rows = user.region("WINDOW", "PROPERTIES"), []
    x = panel.x + round(across * panel.width)
    for y in range(panel.y + panel.height - _ROW, panel.y, -_ROW // 2):
        yield from user.move(x - 1, y)  # A list needs a redraw between the two events.
        path = yield from under(x, y, "PROPERTIES", "WINDOW")
        rows += [(path, (x, y))] * ("key_blocks" in path)
    return rows


def click_key(name):
    """Scrolls down the list until it shows the key."""
    for _page in range(6):
        rows = yield from key_rows(0.57)  # Blender names a row's checkbox, but not its label.
        if places := [place for path, place in rows if f'["{name}"]' in path]:
            yield from user.click(places[0][0] - 50, places[0][1])
            assert user.active().active_shape_key.name == name
            return
        yield from user.move(*rows[0][1])
        for _row in range(4):
            yield from user.press("WHEELDOWNMOUSE")
    raise AssertionError(f"The list has no key {name}")


def set_key(name, value):
    """Click the key in the list, and type into the Value field below."""
    yield from open_data_tab()
    yield from click_key(name)
    *_, field = (place for path, place in (yield from key_rows(0.65)) if path.endswith(".value"))
    yield from user.fill_in(user.window(), *field, str(value))
    assert user.active().active_shape_key.value == value
