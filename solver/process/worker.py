"""What the child process does with its requests."""

import ctypes
import inspect
import json
import os
import shutil
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from ..devices import Measured
from ..examples import Examples
from ..handles.optimize import HandleSolver
from ..handles.problem import Problem
from ..results import HandleFit
from ..threads import on_all_cores
from ..timings import DeviceTimings
from ..typedefs import Floats, Indices, Progress
from . import store
from .folder import JobFolder, StoredOffsets
from .warm import IDLE_SECONDS

_WATCH_SECONDS = 0.2
_MOST_VERTICES_KEPT = 150_000  # The factors of more would hold about a gigabyte while idle.
# The last mesh's factors and candidates, under the fingerprint of the input.
_prepared: dict[str, Problem] = {}


class _State:
    """What the watching thread needs to know."""

    folder: Path | None = None  # of the last job
    idle_since: float | None = time.monotonic()  # None during a job


def serve(parent: int) -> None:
    """Take requests from standard input, a line each: a job's folder, and then its task."""
    threading.Thread(target=_watch, args=(parent,), daemon=True).start()
    for line in sys.stdin:
        request = json.loads(line)
        _State.folder, _State.idle_since = Path(request["folder"]), None
        if "task" in request:
            folder = JobFolder(_State.folder)
            _do(request, folder)
            _release_free_memory()
            _State.idle_since = time.monotonic()
            folder.done.touch()
    _abandon()


def _do(request: dict[str, Any], folder: JobFolder) -> None:
    task = store.solver_member(request["task"])
    offered: dict[str, Any] = {"progress": folder.report_progress}
    if folder.mesh.exists():
        offered |= _read_mesh(folder)
    wanted = inspect.signature(task).parameters
    arguments = {name: value for name, value in offered.items() if name in wanted}
    arguments |= store.load(folder.arguments)
    if request["cpu_only"] and "device" in arguments:
        arguments["device"] = "cpu"
    Measured.timings = DeviceTimings.from_json(request["timings"])
    with on_all_cores():
        store.save(folder.result, task(**arguments))


def optimize(
    rest: Floats,
    faces: Indices,
    edges: Indices,
    examples: Examples,
    progress: Progress,
    fingerprint: str,
    **options: Any,
) -> HandleFit:
    """`HandleSolver.solve`, starting from what an earlier job prepared for the same input."""
    solver = HandleSolver(rest, faces, examples, edges=edges)
    solver.problem = _prepared.get(fingerprint)
    _prepared.clear()
    fit = solver.solve(**options, progress=progress)
    if solver.problem and len(rest) <= _MOST_VERTICES_KEPT:
        _prepared[fingerprint] = solver.problem
    return fit


def _read_mesh(folder: JobFolder) -> dict[str, Any]:
    mesh: dict[str, Any] = store.load(folder.mesh)
    weights = mesh.pop("weights")
    offsets = StoredOffsets(folder.offsets, len(weights), len(mesh["rest"]))
    return mesh | {"examples": Examples(mesh["rest"], offsets, weights, relative=True)}


def _release_free_memory() -> None:
    """glibc keeps what a job has freed, unless it is asked."""
    if sys.platform == "linux":
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)


def _watch(parent: int) -> None:
    """End when Blender crashes or is killed, and when no job has come for long."""
    launcher = os.getppid()
    while True:
        time.sleep(_WATCH_SECONDS)
        if os.getppid() != launcher or not _exists(parent):
            _abandon()
        if time.monotonic() - (_State.idle_since or float("inf")) > IDLE_SECONDS:
            os._exit(0)


def _exists(pid: int) -> bool:
    if sys.platform == "win32":
        return bool(psutil.pid_exists(pid))
    try:  # Without psutil, which needs a /proc that sandboxes may lack.
        os.kill(pid, 0)  # Only asks.
    except ProcessLookupError:
        return False
    return True


def _abandon() -> None:
    """Blender is gone: leave no file behind."""
    if _State.folder:
        shutil.rmtree(_State.folder, ignore_errors=True)
    os._exit(1)
