"""What `python tools/dev.py window` runs inside Blender: `-- ZIP SCREENSHOTS [SCENARIO...]`."""

import os
import sys
import traceback
from pathlib import Path

import bpy

sys.path.insert(0, str(Path(__file__).parent))
import driver as user
from scenarios import ARCHIVE, CHOSEN, SCENARIOS, picture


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
