"""Whatever stops a solve leaves the scene as it was, with no process or file behind."""

import errno
import signal
import sys
from pathlib import Path

import bpy
import psutil
import pytest
from blender_kit import add_sheet, add_waving_sheet, census, optimize

import opthandles
from opthandles.operators.job import Job, running
from opthandles.operators.solve_steps import solve_steps
from opthandles.scene.rig.build import Binding
from opthandles.scene.solving.options import SolveOptions
from opthandles.solver.errors import OptHandlesError
from opthandles.solver.process import SolverJob, warm_children

pytestmark = pytest.mark.own_solver


def start(until_waiting=True):
    """A click, advanced as the modal operator advances it."""
    options = SolveOptions(count=4, domain="SURFACE", device="CPU")
    job = Job(bpy.context, lambda job: solve_steps(job, options))
    while job.advance().stage != "Reading examples":
        pass
    while until_waiting and not job.advance().is_waiting:
        pass
    return job


def finish(job, solve):
    try:
        solve.job.wait(60)
        while job.advance():
            pass
    finally:
        job.stop()


def assert_nothing_outlives(solve):
    assert not psutil.pid_exists(solve.job.pid)
    assert not solve.job.folder.path.exists()
    assert not running


@pytest.mark.parametrize("while_solving", [False, True])
@pytest.mark.workflow
def test_cancelling_leaves_the_scene_as_it_was(while_solving, solves):
    add_waving_sheet()
    bpy.context.scene.frame_set(3)
    before = census()
    job = start(while_solving)
    assert bpy.context.scene.frame_current == (3 if while_solving else 2)
    assert not bpy.ops.opthandles.optimize.poll()
    job.stop()
    assert census() == before
    assert_nothing_outlives(solves[0])


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("name", "message"), [("SIGKILL", "killed"), ("SIGSEGV", "crashed")])
def test_a_dead_solver_leaves_the_old_rig(name, message, solves):
    add_sheet()
    optimize()
    before = census()
    job = start()
    psutil.Process(solves[1].job.pid).send_signal(getattr(signal, name))
    with pytest.raises(OptHandlesError, match=message):
        finish(job, solves[1])
    assert census() == before
    assert_nothing_outlives(solves[1])


def test_a_full_disk_while_reading_restores_the_frame(solves, monkeypatch):
    add_waving_sheet()
    bpy.context.scene.frame_set(3)
    before, real_open = census(), Path.open

    def open_on_full_disk(path, mode="r", *args, **kwargs):
        if mode == "ab":
            raise OSError(errno.ENOSPC, "No space left on device")
        return real_open(path, mode, *args, **kwargs)

    monkeypatch.setattr(Path, "open", open_on_full_disk)
    with pytest.raises(RuntimeError, match="disk space"):
        optimize()
    assert census() == before
    assert_nothing_outlives(solves[0])


def delete(obj):
    bpy.data.objects.remove(obj)


def edit_a_key(obj):
    obj.data.shape_keys.key_blocks["bump"].data[4].co.z += 1


def edit_in_edit_mode(_obj):
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.mesh.select_all(action="SELECT")
    bpy.ops.mesh.subdivide()


def undo(_obj):
    bpy.ops.ed.undo_push()
    bpy.ops.ed.undo()


def open_another_file(_obj):
    bpy.ops.wm.read_homefile(use_empty=True)


def disable(_obj):
    opthandles.unregister()
    opthandles.register()


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (delete, "'Sheet' was deleted"),
        (edit_a_key, "'Sheet' was edited"),
        (edit_in_edit_mode, "'Sheet' was edited"),
        (undo, "stopped by an undo"),
        (open_another_file, "another file was opened"),
        (disable, "add-on was disabled"),
    ],
)
def test_a_scene_that_changes_during_the_solve_gets_no_rig(event, message, solves):
    obj = add_sheet()
    bpy.ops.ed.undo_push()
    job = start()
    event(obj)
    with pytest.raises(OptHandlesError, match=message):
        finish(job, solves[0])
    assert not bpy.data.collections
    warm_children.stop()  # A child that had finished waits for the next click.
    assert_nothing_outlives(solves[0])


def test_a_visit_to_edit_mode_or_a_move_is_no_edit(solves):
    obj = add_sheet()
    job = start()
    obj.location.x, obj.name = 4, "Renamed"
    bpy.ops.object.mode_set(mode="EDIT")
    finish(job, solves[0])
    assert (len(obj.opthandles.rig.handles), obj.mode) == (4, "EDIT")


def test_keyframes_set_during_the_solve_are_not_lost(solves):
    obj = add_sheet()
    optimize()
    job = start()
    obj.opthandles.rig.handles[0].object.keyframe_insert("location")
    before = census()
    with pytest.raises(OptHandlesError, match="are animated"):
        finish(job, solves[1])
    assert census() == before


@pytest.mark.parametrize("rig", ["HOOKS", "NODES"])
@pytest.mark.parametrize("rigged", [False, True])
def test_a_failure_while_writing_is_rolled_back(rig, rigged, monkeypatch):
    add_waving_sheet()
    if rigged:
        optimize()
    before, add_modifier = census(), Binding.add_modifier

    def add_and_fail(*arguments):
        add_modifier(*arguments)
        raise MemoryError

    monkeypatch.setattr(Binding, "add_modifier", add_and_fail)
    with pytest.raises(RuntimeError, match="Blender ran out of memory"):
        optimize(rig=rig)
    assert census() == before


@pytest.mark.parametrize(("count", "message"), [(0, "at least 1"), (9999, "Too many handles")])
def test_a_count_past_the_limits_is_refused_before_any_solve(count, message, monkeypatch):
    add_sheet()
    monkeypatch.delattr(SolverJob, "start")
    with pytest.raises(RuntimeError, match=message):
        optimize(count=count)
