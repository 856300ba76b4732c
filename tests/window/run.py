"""What `python tools/dev.py window` runs inside Blender: `-- ZIP SCREENSHOTS [NAME...]`.

A name after a minus is left out.
"""

import faulthandler
import importlib
import os
import sys
import time
import traceback
from pathlib import Path

import bpy

sys.path.insert(0, str(Path(__file__).parent))
import driver as user
from steps import ARCHIVE, NAMES, SCENARIOS, picture

for path in [*sorted(Path(__file__).parent.glob("*_scenarios.py")), Path("tutorials.py")]:
    importlib.import_module(path.stem)


def chosen():
    known = {name for each in SCENARIOS for name in (each.name, each.group)}
    wanted = {name for name in NAMES if not name.startswith("-")} or known
    assert wanted <= known, f"Choose among: {', '.join(sorted(known))}"
    return [s for s in SCENARIOS if {s.name, s.group} & wanted and f"-{s.name}" not in NAMES]


def run_all():
    yield from user.press("ESC")  # the splash screen
    bpy.context.preferences.view.smooth_view = 0
    bpy.context.preferences.view.show_tooltips = False
    bpy.context.preferences.system.viewport_aa = "OFF"  # It is slow without a GPU.
    bpy.ops.extensions.package_install_files(
        filepath=ARCHIVE, repo="user_default", enable_on_install=True
    )
    failed, scenarios = 0, chosen()
    for scenario in scenarios:
        start = time.monotonic()
        try:
            yield from user.new_file(scenario.open_panels)
            yield from scenario.steps()
            print(f"passed: {scenario.name}, in {time.monotonic() - start:.0f} s", flush=True)
        except Exception:
            traceback.print_exc()
            print(f"FAILED: {scenario.name}", flush=True)
            failed += 1
            yield from picture(f"failed-{scenario.name}", is_whole=True)
    print(f"{len(scenarios) - failed} passed, {failed} failed", flush=True)


def tick(steps=run_all()):  # noqa: B008
    try:
        return next(steps)
    except Exception as error:
        if not isinstance(error, StopIteration):
            traceback.print_exc()
        sys.stderr.flush()
        os._exit(0)  # Quitting would ask whether to save. The output says how it went.


faulthandler.enable()  # Blender's own crash log lacks the Python lines.
bpy.app.timers.register(tick, first_interval=1.0, persistent=True)
