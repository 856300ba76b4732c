"""The pages of docs/tutorials, step by step. Each step ends in its picture."""

from pathlib import Path

import bpy
import driver as user
import numpy as np
import sidebar
from files import confirm_file, name_file, read_glb
from properties import open_data_tab, set_key
from steps import click_frame, control_place, drag_box, keys_of, picture, run, scenario, type_keys


def start():
    """Blender's default scene, emptied, with the sidebar opened on the add-on's tab."""
    bpy.ops.wm.read_homefile()
    yield 0.5
    yield from type_keys("A", "DEL", "N")
    yield 0.7
    tabs = user.region("UI")
    for y in range(tabs.y + tabs.height - 10, tabs.y, -40):
        if tabs.active_panel_category != "OptHandles":
            yield from user.click(tabs.x + tabs.width - 10, y)
    assert not bpy.data.objects


@scenario("tutorials")
def animated_face():
    yield from start()
    yield from sidebar.click_button("add_sample")
    yield from type_keys("NUMPAD_1", "NUMPAD_PERIOD")
    yield from picture("tutorial-face-1")

    yield from run("optimize")
    yield from type_keys("HOME")
    yield from picture("tutorial-face-2")

    yield from sidebar.click_button("pose_controls")
    yield from user.click(*(yield from sidebar.find("is_solo")))
    yield from type_keys("A", "I")
    yield from picture("tutorial-face-3", is_whole=True)

    yield from click_frame(20)
    for key, pixels in (("jawOpen", (0, -20)), ("smile.L", (0, 10)), ("blink.R", (0, -16))):
        yield from user.drag(control_place("Body", key), *pixels)
    yield from type_keys("A", "I")
    yield from picture("tutorial-face-4", is_whole=True)
    posed = keys_of("Body")["jawOpen"].value, keys_of("Body")["smile.L"].value
    assert min(*posed, keys_of("Eyes")["blink.R"].value) > 0.5

    yield from click_frame(10)
    assert 0.1 < keys_of("Teeth")["jawOpen"].value < posed[0] - 0.1
    yield from picture("tutorial-face-5", is_whole=True)
    yield from type_keys("SPACE")
    yield from user.until(lambda: bpy.context.scene.frame_current > 10, seconds=20)
    yield from type_keys("SPACE")


@scenario("tutorials")
def poses_to_a_step():
    yield from start()
    yield from user.click(*(yield from sidebar.find("kind='ANIMAL'")))
    yield from type_keys("NUMPAD_3", "NUMPAD_PERIOD")
    yield from picture("tutorial-body-1")

    dog = user.active()
    rest = user.shown(dog)
    yield from run("optimize")
    yield from sidebar.click_button("pose_controls")
    yield from picture("tutorial-body-2")
    yield from type_keys("A", "I")

    yield from click_frame(10)
    yield from drag_box(dog.parent, "torso", 0, -12)
    yield from drag_box(dog.parent, "front_foot_ik.L", -25, 40)
    yield from type_keys("A", "I")
    yield from picture("tutorial-body-3", is_whole=True)

    yield from click_frame(20)
    yield from drag_box(dog.parent, "front_foot_ik.L", -25, -40)
    yield from drag_box(dog.parent, "torso", -20, 0)
    yield from type_keys("A", "I")
    yield from picture("tutorial-body-4", is_whole=True)
    soles = rest[:, 2] < 1e-3
    moves, has_stepped = (
        (user.shown(dog) - rest)[soles],
        (rest[soles, :2] * [1, -1] > 0).all(axis=1),
    )
    assert np.abs(moves[~has_stepped]).max() < 0.005
    assert moves[has_stepped, 1].max() < -0.1


@scenario("tutorials", ["keys_to_bones"])
def arkit_to_game():
    yield from start()
    yield from sidebar.choose_task("KEYS")
    yield from user.click(*(yield from sidebar.find("kind='HEAD'")))
    yield from type_keys("NUMPAD_1", "NUMPAD_PERIOD")
    yield from picture("tutorial-arkit-1")

    yield from run("add_arkit_keys")
    assert len(keys_of("Head")) == 53
    yield from open_data_tab()
    yield from picture("tutorial-arkit-2", is_whole=True)

    yield from sidebar.choose_task("RIG")
    yield from run("optimize")
    yield from sidebar.click_button("pose_controls")
    yield from user.drag(control_place("Head", "jawOpen"), 0, -45)
    assert keys_of("Head")["jawOpen"].value > 0.5
    yield from picture("tutorial-arkit-3")

    yield from sidebar.click_button("reset_pose")
    yield from sidebar.choose_task("EXPORT")
    yield from run("keys_to_bones")
    yield from picture("tutorial-arkit-4")

    yield from sidebar.click_button("export")
    path = Path(bpy.app.tempdir) / "Game" / "head.glb"
    path.parent.mkdir()
    yield from name_file(path)
    yield from picture("tutorial-arkit-5", is_whole=True)
    yield from confirm_file()
    written = read_glb(path)
    assert (len(written["meshes"]), len(written["skins"][0]["joints"])) == (3, 41)


@scenario("tutorials")
def keys_onto_clothes():
    yield from start()
    yield from sidebar.click_button("add_sample")
    yield from type_keys("NUMPAD_1", "NUMPAD_PERIOD")
    yield from set_key("belly", 1)
    yield from picture("tutorial-clothes-1", is_whole=True)

    shirt = bpy.data.objects["Shirt"]
    yield from set_key("belly", 0)
    yield from sidebar.choose_task("KEYS")
    yield from user.click(*user.on_screen((0.15, -0.22, 0.55)))
    yield from user.click(*user.on_screen((0.25, -0.3, 1.1)), shift=True)
    yield from picture("tutorial-clothes-2")

    rest = user.shown(shirt)
    yield from run("transfer_to_selected")
    yield from set_key("belly", 1)
    assert np.abs(user.shown(shirt) - rest).max() > 0.1
    yield from picture("tutorial-clothes-3", is_whole=True)

    yield from set_key("belly", 0)
    yield from set_key("hips", 1)
    assert (keys_of("Shirt")["belly"].value, keys_of("Shirt")["hips"].value) == (0, 1)
    yield from picture("tutorial-clothes-4", is_whole=True)
