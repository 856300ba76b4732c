"""The sidebar's buttons stay where they are, and fit a small screen."""

import bpy
import driver as user
import sidebar
from steps import add_character, control_place, optimize, picture, scenario, select

# Each task's first and last buttons, and the last of each panel that is open.
_BUTTONS = {
    "RIG": ("opthandles.optimize(", "opthandles.rig"),
    "KEYS": ("opthandles.add_arkit_keys(", "transfer_to_selected(", "add_in_betweens("),
    "EXPORT": ("opthandles.export(", "keys_to_bones(", "weigh_armature("),
    "PICTURE": ("image_to_puppet(", "pop_out_image(", "mesh_to_puppet("),
}
_DESKTOP = 70  # The pixels that a title bar and a task bar take, which the virtual screen lacks.


def measure(task, buttons):
    yield from sidebar.choose_task(task)
    edges = {}
    for text in buttons:
        edges[text] = yield from sidebar.lower_edge(text)
    return edges


def assert_unmoved(edges, when):
    for task, places in edges.items():
        yield from sidebar.choose_task(task)
        for text, place in places.items():
            assert (yield from sidebar.ends_at(text, *place)), f"{text} has moved {when}"


@scenario("main", ["new_keys", "skin"])
def buttons_stay_put():
    edges = {}
    for task in reversed(_BUTTONS):  # Each round ends on Rig.
        edges[task] = yield from measure(task, _BUTTONS[task])
    yield from add_character()
    yield from assert_unmoved(edges, "with a character")
    bpy.data.objects["Eyes"].name = "A mesh whose name fills more than one line of text"
    yield from optimize(controls="EMPTIES")
    yield from assert_unmoved(edges, "with a rig and a longer description")

    edges["RIG"] |= yield from measure("RIG", ["reset_pose(", "Beyond the Keys"])
    yield from user.click(*user.on_screen(control_place("Body", "jawOpen")))
    assert user.active().type == "EMPTY"
    yield from assert_unmoved(edges, "with a handle selected")
    del edges["RIG"]["reset_pose("], edges["RIG"]["Beyond the Keys"]
    yield from select(bpy.data.objects["Shirt"])
    yield from assert_unmoved(edges, "with a mesh that has no keys")


@scenario("main", ["posing"])
def buttons_fit_a_small_screen():
    yield from picture("layout-empty")
    yield from add_character()
    yield from optimize(drive_keys=False, controls="EMPTIES", count=6, domain="SURFACE")
    for text in ("optimize(", "remove_rig(", "start_posing("):
        _, y = yield from sidebar.lower_edge(text)
        assert y - user.region("UI").y > _DESKTOP, f"{text} is too low"
    yield from picture("layout-posing")
