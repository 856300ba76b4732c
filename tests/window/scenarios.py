"""What `python tools/dev.py window` runs inside Blender: `-- ZIP SCREENSHOTS [SCENARIO...]`."""

import os
import sys
import traceback
from pathlib import Path

import bpy
import numpy as np

sys.path.insert(0, str(Path(__file__).parent))
import driver as user

ARCHIVE, PICTURES, *CHOSEN = sys.argv[sys.argv.index("--") + 1 :]
SCENARIOS = {}


def scenario(open_panels=()):
    def add(steps):
        SCENARIOS[steps.__name__] = steps, open_panels
        return steps

    return add


def picture(name):
    yield from user.screenshot(Path(PICTURES) / f"{name}.png")


def settings():
    return bpy.context.scene.opthandles


def add_sample():
    yield from user.click_button("add_sample")
    yield from user.look_at_selection()
    return user.active()


def optimize(**options):
    for name, value in options.items():
        setattr(settings(), name, value)
    yield from user.click_button("optimize")
    yield from user.until_done()


def undo(**modifiers):
    yield from user.over_the_mesh()
    yield from user.press("Z", ctrl=True, **modifiers)
    yield 0.5


def select(obj):
    for other in bpy.context.scene.objects:
        other.select_set(other == obj)
    user.window().view_layer.objects.active = obj
    yield 0.3


def highest_handle(mesh):
    handles = [record.object for record in mesh.opthandles.rig.handles]
    return max(handles, key=lambda handle: tuple(handle.matrix_world.translation.zx))


@scenario()
def one_click():
    yield from add_sample()
    folders = user.job_folders()
    yield from user.click_button("optimize")
    assert user.is_busy()
    yield from user.press("ESC")
    yield from user.until_done()
    assert bpy.data.objects.keys() == ["Sample"]
    assert user.job_folders() <= folders

    yield from optimize(count=24)
    assert len(user.active().opthandles.rig.handles) == 24
    yield from undo()
    assert bpy.data.objects.keys() == ["Sample"]
    assert not user.active().modifiers
    yield from undo(shift=True)

    sample = bpy.data.objects["Sample"]
    rest, handle = user.shown(sample), highest_handle(sample)
    yield from user.drag(handle.matrix_world.translation, 110, -70)
    moves = np.linalg.norm(user.shown(sample) - rest, axis=1)
    assert handle.location.length > 0.1
    (record,) = (each for each in sample.opthandles.rig.handles if each.object == handle)
    assert np.isclose(moves[record.vertex], handle.location.length, rtol=1e-3)
    assert np.median(moves) < 0.02 * moves.max()
    yield from picture("panel")
    yield from undo()
    assert np.allclose(user.shown(bpy.data.objects["Sample"]), rest, atol=1e-5)


@scenario(["handles", "inspect"])
def direction():
    sample = yield from add_sample()
    yield from optimize(count=16, rig="NODES")
    bpy.ops.opthandles.show_error()
    yield from picture("direction")
    handle = highest_handle(sample)
    name, place = handle.name, handle.matrix_world.translation.copy()
    yield from user.drag(place, 0, -60)
    yield from user.click_button("move_handle")
    yield from user.until_done()
    assert (handle.name, handle.location.length) == (name, 0)
    assert handle.matrix_world.translation.z < place.z - 0.05


@scenario(["bones"])
def bones():
    sample = yield from add_sample()
    yield from optimize(count=14, rig="ARMATURE", hierarchy=True)
    rest = user.shown(sample)
    bpy.ops.opthandles.match_example(name="earFlop.L")
    assert np.abs(user.shown(sample) - rest).max() > 0.1
    yield from select(sample.parent)
    yield from user.over_the_mesh()
    yield from user.press("TAB", ctrl=True)
    assert user.active().mode == "POSE"
    yield from picture("bones")
    yield from user.click_button("remove_rig")
    assert bpy.data.objects.keys() == ["Sample"]


@scenario("all")
def every_panel_draws():
    yield 0.5
    with user.in_viewport():
        bpy.ops.opthandles.add_sample()
    for rig in ("HOOKS", "ARMATURE"):
        settings().rig, settings().use_target_error = rig, True
        with user.in_viewport():
            bpy.ops.opthandles.optimize(rig=rig, count=6, target_error=1.0)
        user.viewport().tag_redraw()
        yield 1.0
        assert user.active().opthandles.rig.kind == rig
    with user.in_viewport():
        bpy.ops.wm.call_menu(name="OPTHANDLES_MT_object")
    yield 0.5
    yield from user.press("ESC")


def run_all():
    yield from user.press("ESC")  # the splash screen
    bpy.context.preferences.view.smooth_view = 0
    bpy.context.preferences.view.show_tooltips = False
    bpy.ops.extensions.package_install_files(
        filepath=ARCHIVE, repo="user_default", enable_on_install=True
    )
    failed = 0
    for name in CHOSEN or SCENARIOS:
        try:
            steps, open_panels = SCENARIOS[name]
            yield from user.new_file(open_panels)
            yield from steps()
            print(f"passed: {name}", flush=True)
        except Exception:
            traceback.print_exc()
            failed += 1
            yield from picture(f"failed-{name}")
    print(f"{len(CHOSEN or SCENARIOS) - failed} passed, {failed} failed", flush=True)


def tick(steps=run_all()):  # noqa: B008
    try:
        return next(steps)
    except Exception as error:
        if not isinstance(error, StopIteration):
            traceback.print_exc()
        sys.stderr.flush()
        os._exit(0)  # Quitting would ask whether to save. The output says how it went.


bpy.app.timers.register(tick, first_interval=1.0, persistent=True)
