"""Getting shape keys: ARKit's, another mesh's, and in-betweens."""

import bpy
import driver as user
import numpy as np
import sidebar
from steps import (
    add_character,
    add_sample,
    keys_of,
    picture,
    run,
    scenario,
    select,
    start,
    undo,
)
from subjects import add_cousin, add_curl, add_template_head, add_template_key


@scenario("main")
def transfer_to_selected():
    body = yield from add_character()
    shirt = bpy.data.objects["Shirt"]
    yield from user.click(*user.on_screen((0.1, -0.25, 0.6)))
    yield from user.click(*user.on_screen((0.25, -0.3, 1.1)), shift=True)
    assert (user.active(), set(bpy.context.view_layer.objects.selected)) == (body, {body, shirt})
    yield from sidebar.choose_task("KEYS")
    yield from run("transfer_to_selected")
    rest = user.shown(shirt)
    keys_of("Body")["belly"].value = 1
    assert np.abs(user.shown(shirt) - rest).max() > 0.1
    yield from picture("transfer-worn")
    yield from undo()
    assert bpy.data.objects["Shirt"].data.shape_keys is None


@scenario("more", ["transfer"])
def transfer():
    source = yield from add_sample()
    target = add_cousin(source)
    chosen = bpy.context.scene.opthandles_transfer
    chosen.source, chosen.target, chosen.count = source, target, 16
    target.select_set(True)
    yield from sidebar.choose_task("KEYS")
    yield from user.look_at_selection(distance=0.85)
    yield from run("find_key_points")
    yield from sidebar.scroll("down")
    yield from picture("transfer-markers")

    pair = user.addon("operators.transfer.options").chosen_pair(bpy.context)
    vertices = target.data.vertices
    front = sorted(pair.markers(), key=lambda marker: vertices[marker.target_vertex].normal.y)
    picked, elsewhere = pair.markers().index(front[0]), front[1].target_vertex
    yield from sidebar.click_button("place_markers")
    yield from user.click(*user.on_screen(source.data.vertices[front[0].source_vertex].co))
    yield from picture("transfer-placing")
    yield from user.click(*user.on_screen(target.matrix_world @ vertices[elsewhere].co))
    assert pair.markers()[picked].target_vertex == elsewhere
    yield from user.press("Z", ctrl=True)
    assert pair.markers()[picked] == front[0]
    yield from user.press("ESC")
    yield from user.until_done()

    yield from run("transfer")
    keys = [mesh.data.shape_keys.key_blocks for mesh in (source, target)]
    assert keys[0].keys() == keys[1].keys()
    chosen.show_markers = False
    for name in ("jawOpen", "blink.L", "wave.R", "earFlop.L", "smile.L"):
        keys[0][name].value = keys[1][name].value = 1
    yield from picture("transfer-result")


@scenario("more")
def arkit():
    obj = add_template_head()
    yield from select(obj)
    yield from sidebar.choose_task("KEYS")
    yield from user.look_at_selection()
    yield from run("add_arkit_keys")
    assert len(obj.data.shape_keys.key_blocks) == 53
    yield from undo()
    assert user.active().data.shape_keys is None

    yield from sidebar.click_button("click_face")
    for x, z in ((4.4, 0), (1.9, 0), (-1.9, 0), (-4.4, 0), (0, -3.7), (2.3, -6.7), (-2.3, -6.7)):
        yield from user.click(*user.on_screen((0.1 * x, -0.2, 0.1 * z)))
    yield from user.press("Z", ctrl=True)
    assert len(user.active().opthandles_face.clicks) == 6
    yield from user.click(*user.on_screen((-0.23, -0.2, -0.67)))
    yield from picture("arkit-clicks")
    yield from user.press("S")
    yield from user.until(lambda: user.active().data.shape_keys)
    yield from user.until_done()
    assert len(user.active().data.shape_keys.key_blocks) == 53

    user.active().shape_key_remove(user.active().data.shape_keys.key_blocks["jawOpen"])
    yield from start("add_arkit_keys")
    yield from user.press("RET")  # Keep Existing
    yield from user.until_done()
    assert user.active().data.shape_keys.key_blocks[-1].name == "jawOpen"

    bpy.ops.mesh.primitive_cube_add(location=(3, 0, 0))
    yield 0.5
    yield from start("add_arkit_keys")
    yield from user.press("RET")  # Click the Face
    yield 0.5
    assert "OPTHANDLES_OT_click_face" in [each.bl_idname for each in user.window().modal_operators]
    yield from user.press("ESC")


@scenario("more", ["key_tools", "meanings"])
def key_meanings():
    obj = add_template_head()
    keys = {"Basis": "", "Blink": "eyeBlink", "AU12_L": "mouthSmileLeft"}
    keys |= {"Key 3": "cheekPuff", "Key 4": "browDownLeft", "Key 5": "", "Key 6": ""}
    for name, prefix in keys.items():
        add_template_key(obj, name, prefix)
    yield from select(obj)
    yield from sidebar.choose_task("KEYS")
    yield from user.look_at_selection()
    yield from run("identify_keys")
    assert obj.opthandles.key_options["Key 3"].likeness == "cheekPuff"
    yield from user.click(*(yield from sidebar.find('key="Key 5"', columns=(0.7,))))
    for letter in "viseme_PP":
        user.window().event_simulate("A", "PRESS", unicode=letter)
        yield 0.05
    yield from user.press("RET")
    assert obj.opthandles.key_options["Key 5"].meaning == "viseme_PP"
    yield from user.over_the_mesh()
    yield from picture("key-meanings")


@scenario("more", ["key_tools", "new_keys"])
def in_betweens():
    samples = []
    for x, value in ((0.0, 1.0), (2.0, 0.5), (4.0, 0.5)):
        bpy.context.scene.cursor.location.x = x
        samples.append((yield from add_sample()))
        add_curl(samples[-1]).value = value
    bpy.context.window_manager.opthandles_posing.key = "curl"
    yield from sidebar.choose_task("KEYS")
    yield from run("add_in_betweens")
    straight, swung = map(user.shown, samples[1:])
    assert np.abs(swung - straight).max() > 0.1
    for sample in samples:
        sample.select_set(True)
    yield from user.look_at_selection(distance=0.75)
    yield from picture("posing-in-betweens")
