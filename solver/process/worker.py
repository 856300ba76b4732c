"""What the child process does with its request."""

import json
import os
import shutil
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from ..device_check import check_device
from ..examples import Examples
from ..handles.optimize import HandleSolver
from ..handles.pool import Pool
from ..handles.problem import Effort, Problem
from ..mesh.cholesky import Cholesky
from ..mesh.green import Green
from ..mesh.shape import Shape
from . import store
from .folder import JobFolder, StoredOffsets

_CACHED_CLASSES = (Problem, Effort, Shape, Green, Cholesky, Pool)


def serve(path: Path, parent: int) -> None:
    """Wait for the request on standard input, do it, and write the result into the folder."""
    threading.Thread(target=_end_with_parent, args=(path, parent), daemon=True).start()
    text = sys.stdin.read()
    if not text:  # The caller died before asking.
        _abandon(path)
    request = json.loads(text)
    folder = JobFolder(path)
    result = check_device() if request["task"] == "test_device" else _optimize(folder, request)
    store.save(folder.result, result)


def _optimize(folder: JobFolder, request: dict[str, Any]) -> Any:
    with np.load(folder.mesh) as mesh:
        rest, weights = mesh["rest"], mesh["weights"]
        offsets = StoredOffsets(folder.offsets, len(weights), len(rest))
        examples = Examples(rest, offsets, weights, relative=True)
        solver = HandleSolver(rest, mesh["faces"], examples, edges=mesh["edges"])
    if folder.cache_in.exists():
        solver.problem = store.load(folder.cache_in, _CACHED_CLASSES)
    given = _contents(solver.problem)
    fit = solver.solve(**request["options"], progress=folder.report_progress)
    if request["keep_cache"] and _contents(solver.problem) != given:
        try:
            store.save(folder.cache_out, solver.problem)
        except OSError:  # The cache only saves time; the result may need its room.
            folder.cache_out.unlink(missing_ok=True)
    return fit


def _contents(problem: Problem | None) -> list[str] | None:
    return problem and [*problem.greens, *problem.pools]


def _end_with_parent(path: Path, parent: int) -> None:
    """Leave no process or file behind when Blender crashes or is killed."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            threading.Event().wait(0.2)
    _abandon(path)


def _abandon(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    os._exit(1)
