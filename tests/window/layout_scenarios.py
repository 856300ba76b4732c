"""The sidebar draws in every state, and is no longer at first sight than in release 1.1."""

import bpy
import driver as user
import sidebar
from steps import add_character, optimize, picture, rig_of, scenario, settings

# The pixels that the tasks Rig, Keys, Export and Picture took in release 1.1, with nothing opened.
_UNRIGGED, _RIGGED = (261, 369, 353, 284), (645, 369, 353, 668)
_DESKTOP = 70  # The pixels that a title bar and a task bar take, which the virtual screen lacks.


def assert_no_longer(state, in_release_1_1):
    limits = dict(zip(("RIG", "KEYS", "EXPORT", "PICTURE"), in_release_1_1, strict=True))
    limits["ANIMATE"] = max(limits["RIG"], limits["KEYS"])
    for task in reversed(sidebar.TASKS):
        yield from sidebar.choose_task(task)
        height = yield from sidebar.height()
        print(f"With {state}, {task} takes {height} pixels of {limits[task]}")
        assert 100 < height <= limits[task]


@scenario("main")
def first_sight():
    yield from assert_no_longer("nothing", _UNRIGGED)
    yield from add_character()
    yield from assert_no_longer("a character", _UNRIGGED)
    yield from optimize()
    yield from assert_no_longer("a face rig", _RIGGED)
    for text in ("optimize(", "remove_rig(", "Beyond the Keys"):
        _, y = yield from sidebar.find_in_sight(text, columns=(0.7,))
        assert y - user.region("UI").y > _DESKTOP, f"{text} is too low"


@scenario("main", "all")
def every_panel_draws():
    yield from sidebar.show_every_task()
    with user.in_viewport():
        bpy.ops.opthandles.add_sample()
    for rig in ("NODES", "HOOKS", "ARMATURE"):
        settings().rig, settings().use_target_error = rig, True
        with user.in_viewport():
            bpy.ops.opthandles.optimize(
                rig=rig, count=6, target_error=1.0, drive_keys=rig == "NODES"
            )
        yield from sidebar.show_every_task()
        assert user.active().opthandles.rig.kind == rig
    with user.in_viewport():
        bpy.ops.object.duplicate()
    assert rig_of(user.active().name).is_duplicate
    yield from sidebar.show_every_task()
    yield from picture("layout-duplicate")
    for menu in (name for name in dir(bpy.types) if name.startswith("OPTHANDLES_MT")):
        yield from user.over_the_mesh()
        with user.in_viewport():
            bpy.ops.wm.call_menu(name=menu)
        yield 0.3
        yield from user.press("ESC")


@scenario("more")
def device_test():
    """Blender's own Python has no torch, and the preferences say what to do about it."""
    with user.in_viewport():
        bpy.ops.opthandles.test_device("INVOKE_DEFAULT")
    yield from user.until_done()
    assert "Python with Torch" in user.addon("operators.try_device").LastTest.report.message
    area = user.viewport()
    area.type = "PREFERENCES"
    bpy.context.preferences.active_section = "ADDONS"
    bpy.context.window_manager.addon_search = "OptHandles"
    bpy.ops.preferences.addon_expand(module=user.ADDON)
    yield 1.0  # An error in drawing fails the run.
    area.type = "VIEW_3D"
