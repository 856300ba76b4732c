"""What the child process does with its request."""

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
from threadpoolctl import threadpool_limits

from ..examples import Examples
from ..handles.optimize import HandleSolver
from ..results import HandleFit
from ..typedefs import Floats, Indices, Progress
from . import store
from .folder import JobFolder, StoredOffsets


def serve(path: Path, parent: int) -> None:
    """Wait for the request on standard input, do it, and write the result into the folder."""
    threading.Thread(target=_end_with_parent, args=(path, parent), daemon=True).start()
    text = sys.stdin.read()
    if not text:  # The caller died before asking.
        _abandon(path)
    request = json.loads(text)
    folder = JobFolder(path)
    task = store.solver_member(request["task"])
    offered = {"folder": folder, "progress": folder.report_progress}
    if folder.mesh.exists():
        offered |= _read_mesh(folder)
    wanted = inspect.signature(task).parameters
    arguments = {name: value for name, value in offered.items() if name in wanted}
    arguments |= store.load(folder.arguments)
    if request["cpu_only"] and "device" in arguments:
        arguments["device"] = "cpu"
    with threadpool_limits(limits=1, user_api="blas"):
        store.save(folder.result, task(**arguments))


def optimize(
    rest: Floats,
    faces: Indices,
    edges: Indices,
    examples: Examples,
    folder: JobFolder,
    progress: Progress,
    keep_cache: bool,
    **options: Any,
) -> HandleFit:
    """`HandleSolver.solve`, starting from what an earlier job prepared."""
    solver = HandleSolver(rest, faces, examples, edges=edges)
    if folder.cache_in.exists():
        solver.problem = store.load(folder.cache_in)
    given = solver.problem and solver.problem.contents()
    fit = solver.solve(**options, progress=progress)
    if keep_cache and solver.problem and solver.problem.contents() != given:
        try:
            store.save(folder.cache_out, solver.problem)
        except OSError:  # The cache only saves time; the result may need its room.
            folder.cache_out.unlink(missing_ok=True)
    return fit


def _read_mesh(folder: JobFolder) -> dict[str, Any]:
    mesh: dict[str, Any] = store.load(folder.mesh)
    weights = mesh.pop("weights")
    offsets = StoredOffsets(folder.offsets, len(weights), len(mesh["rest"]))
    return mesh | {"examples": Examples(mesh["rest"], offsets, weights, relative=True)}


def _end_with_parent(path: Path, parent: int) -> None:
    """Leave no process or file behind when Blender crashes or is killed."""
    if sys.platform == "win32":
        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
    else:  # Without psutil, which needs a /proc that sandboxes may lack.
        launcher = os.getppid()
        with suppress(ProcessLookupError):
            while os.getppid() == launcher:
                os.kill(parent, 0)  # Only asks whether it exists.
                time.sleep(0.2)
    _abandon(path)


def _abandon(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    os._exit(1)
