"""Using the file browser, and reading what was written."""

import json
import os

import bpy
import driver as user


def file_browser():
    """Wait for it to open. Returns its window and its area."""

    def found():
        windows = bpy.context.window_manager.windows
        return [(w, a) for w in windows for a in w.screen.areas if a.type == "FILE_BROWSER"]

    yield from user.until(found, seconds=30)
    yield 1.0
    return found()[0]


def name_file(path):
    """Type the folder and the name into the file browser."""
    window, area = yield from file_browser()
    regions = {region.type: region for region in area.regions}
    for bar, across, text in (("UI", 0.35, f"{path.parent}{os.sep}"), ("EXECUTE", 0.3, path.name)):
        own = regions[bar]
        place = own.x + round(across * own.width), own.y + own.height // 2
        yield from user.fill_in(window, *place, text)
    yield 1.0


def choose_file(path):
    yield from name_file(path)
    yield from confirm_file()


def confirm_file():
    yield from close_browser()
    yield from user.until_done()


def close_browser():
    """Press Enter over the list of files. The job is still running afterwards."""
    window, area = yield from file_browser()
    place = {"x": area.x + area.width // 2, "y": area.y + area.height // 3}
    window.event_simulate("MOUSEMOVE", "NOTHING", **place)
    yield 0.2
    window.event_simulate("RET", "PRESS", **place)
    yield from user.until(lambda: len(bpy.context.window_manager.windows) == 1, seconds=120)


def read_glb(path):
    """The description that a binary glTF file starts with."""
    content = path.read_bytes()
    return json.loads(content[20 : 20 + int.from_bytes(content[12:16], "little")])
