"""Registration, preferences, the solver's process, and what the panel and the manual say."""

import subprocess
import sys

import bpy
import psutil
import pytest
from blender_kit import add_sheet, notes, optimize

import opthandles
from opthandles.operators.try_device import LastTest
from opthandles.scene.solving.request import advice
from opthandles.solver.process import SolverJob
from opthandles.solver.threads import thread_count
from opthandles.solver.timings import DeviceTimings

pytestmark = pytest.mark.own_solver


@pytest.fixture
def preferences():
    addons = bpy.context.preferences.addons
    addon = addons.new()
    addon.module = "opthandles"
    yield addon.preferences
    addons.remove(addon)


@pytest.mark.workflow
def test_unregistering_leaves_no_class_property_or_handler():
    def traces():
        events = [getattr(bpy.app.handlers, name) for name in dir(bpy.app.handlers)]
        handlers = [handler for event in events if isinstance(event, list) for handler in event]
        return (
            any("opthandles" in name.lower() for name in dir(bpy.types)),
            any("opthandles" in handler.__module__ for handler in handlers),
            hasattr(bpy.types.Object, "opthandles"),
            hasattr(bpy.types.Scene, "opthandles"),
        )

    opthandles.unregister()
    opthandles.unregister()  # as at the exit of a bpy wheel that has enabled it as an add-on
    without = traces()
    opthandles.register()
    assert not any(without)
    assert all(traces())


def test_a_script_that_never_unregisters_ends_and_never_loads_scipy():
    script = "import sys, opthandles; opthandles.register(); assert 'scipy' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_a_broken_python_falls_back_and_the_file_does_not_name_it(preferences, tmp_path, capfd):
    preferences.python, preferences.device = sys.executable, "CPU"
    obj = add_sheet()
    bpy.ops.opthandles.optimize(count=4, domain="SURFACE")
    assert not notes(obj)
    preferences.python = str(tmp_path / "no-such-python")
    bpy.ops.opthandles.optimize(count=4, domain="SURFACE")
    assert "Fell back to the CPU" in notes(obj)
    assert "no-such-python" in capfd.readouterr().out
    assert obj.opthandles.rig.device.startswith("CPU")
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "rig.blend"), compress=False)
    assert b"no-such-python" not in (tmp_path / "rig.blend").read_bytes()


def test_the_preferred_device_applies_unless_one_is_passed(preferences, monkeypatch):
    devices, start = [], SolverJob.start

    def record(job, task):
        devices.append(task.named["device"])
        task.named["device"] = "cpu"
        start(job, task)

    monkeypatch.setattr(SolverJob, "start", record)
    preferences.device = "GPU"
    add_sheet()
    bpy.ops.opthandles.optimize(count=4, domain="SURFACE")
    optimize(device="CPU")
    assert devices == ["gpu", "cpu"]


def test_testing_a_missing_python_says_so(preferences, tmp_path):
    preferences.python = str(tmp_path / "no-such-python")
    assert bpy.ops.opthandles.test_device() == {"FINISHED"}
    assert not LastTest.report.usable
    assert "no-such-python" in LastTest.report.message


@pytest.mark.workflow
@pytest.mark.parametrize("end", ["another file", "disabling"])
def test_one_child_serves_every_click_until_the_end(end, solves):
    add_sheet()
    optimize()
    optimize(count=5, rig="ARMATURE")
    (pid,) = {solve.job.pid for solve in solves}
    assert psutil.pid_exists(pid)
    if end == "disabling":
        opthandles.unregister()
        opthandles.register()
    else:
        bpy.ops.wm.read_homefile(use_empty=True)
    assert not psutil.pid_exists(pid)


def test_auto_follows_the_saved_timings_until_the_python_changes(preferences):
    pytest.importorskip("torch")
    preferences.python = sys.executable
    faster = {"handles": [[1e6, 10.0, 1.0]], "bones": [[1e6, 10.0, 20.0]]}
    preferences.timings = DeviceTimings("torch", thread_count(), 0.0, faster).to_json()
    obj = add_sheet()
    assert optimize(device="AUTO").opthandles.rig.device == "CPU (torch)"
    assert optimize(device="AUTO", rig="ARMATURE").opthandles.rig.device == "CPU (NumPy)"
    preferences.python = ""
    optimize(device="AUTO")
    assert obj.opthandles.rig.device == "CPU (NumPy)"


def test_the_panel_suggests_nodes_where_hooks_are_slow():
    assert "Geometry Nodes" in advice("HOOKS", 22_801, 32)
    assert not advice("HOOKS", 22_801, 8)
    assert not advice("NODES", 22_801, 32)
