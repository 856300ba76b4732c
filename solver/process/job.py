"""One solve, as its caller sees it: feed it the examples, start it, poll it, take the result."""

import hashlib
import shutil
import tempfile
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..checks import check_example, checked_cells, checked_rest
from ..errors import InputError, OptHandlesError, SolverError
from ..limits import check_disk, check_size
from ..notes import Note
from ..results import DeviceReport
from ..typedefs import Floats, Indices
from . import store
from .bootstrap import DISK_FULL
from .child import OUT_OF_DISK, Child
from .folder import JobFolder
from .tasks import Task, check_device
from .warm import warm_children

_POLL_SECONDS = 0.005


class SolverJob:
    """A child process and a temporary folder. The folder ends with `close`, or with this process;
    so does the child, unless it has finished its work and `warm_children` keeps it.

    `python` is another interpreter to solve with, one that has torch. If it fails, the job starts
    again with this one, on the CPU, and the result's notes say so. `timings` are what Test Device
    found there, as JSON.
    """

    def __init__(self, python: str | None = None, timings: str = "") -> None:
        try:
            self.folder = JobFolder(Path(tempfile.mkdtemp(prefix="opthandles-")))
        except OSError as error:
            raise SolverError(
                f"Cannot make a temporary folder: {error.strerror}. Point TMPDIR, or TEMP on "
                "Windows, at a folder that you may write to"
            ) from error
        self._python, self._timings = python or None, timings
        self._children: list[Child] = []
        self._finalize = weakref.finalize(self, _clean_up, self._children, self.folder)
        self._mesh: dict[str, Any] = {}
        self._weights: list[float] = []
        self._fingerprint = hashlib.sha256()
        self._tests_python = False  # Then its failure is the result, and nothing falls back.
        self._python_failure: OptHandlesError | None = None
        self._finished = False
        self._failure: OptHandlesError | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Kill a child that is still at work, and delete the folder."""
        self._finalize()

    @property
    def pid(self) -> int:
        """Return the child's process number."""
        return self._children[-1].pid

    @property
    def progress(self) -> tuple[float, str]:
        """Return the fraction done, and the name of the stage."""
        return self.folder.read_progress()

    def begin(
        self,
        rest: ArrayLike,
        faces: ArrayLike,
        edges: ArrayLike | None = None,
        *,
        example_count: int,
        handle_count: int,
    ) -> None:
        """Take rest (N, 3), faces (F, 3) and loose edges (E, 2), or refuse a job too large.

        The child starts now, and loads its libraries while the caller reads the examples.
        """
        points = checked_rest(rest)
        check_size(len(points), example_count, handle_count)
        check_disk(self.folder.path, len(points) * (12 * example_count + 8 * handle_count + 100))
        self._mesh = {
            "rest": points,
            "faces": checked_cells(faces, 3, len(points), "Faces"),
            "edges": checked_cells(edges, 2, len(points), "Edges"),
        }
        for array in self._mesh.values():
            self._fingerprint.update(str(array.shape).encode() + array.tobytes())
        self._launch()

    def add_example(self, name: str, positions: ArrayLike, weight: float = 1.0) -> None:
        """Stream one example's absolute positions (N, 3) to disk."""
        shape = np.asarray(positions)
        check_example(name, shape, len(self._mesh["rest"]))
        offsets = (shape - self._mesh["rest"]).astype(np.float32).tobytes()
        with _disk_errors(), self.folder.offsets.open("ab") as file:
            file.write(offsets)
        self._fingerprint.update(offsets)
        self._fingerprint.update(repr(float(weight)).encode())
        self._weights.append(weight)

    def start(self, task: Task[Any]) -> None:
        """Start one of the `tasks`, on what `begin` and `add_example` were given, if anything."""
        if not self._mesh:
            self.begin(np.zeros((1, 3)), (), example_count=0, handle_count=1)
        given = [*self._mesh.values(), np.array(self._weights), self._fingerprint.hexdigest()]
        with _disk_errors():
            store.save(self.folder.mesh, given)
            store.save(self.folder.task, task)
        self._tests_python = task.name == check_device().name
        self._send()

    def poll(self) -> bool:
        """Return whether the job has finished, well or badly."""
        return self.wait(0)

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until the job finishes, or for `timeout` seconds. Return whether it has finished."""
        deadline = time.monotonic() + (np.inf if timeout is None else timeout)
        while not self._finished and self._finalize.alive:
            if self.folder.done.exists():
                self._finished = True
            elif self._children[-1].has_ended:
                self._recover(self._children[-1])
            elif time.monotonic() < deadline:
                time.sleep(_POLL_SECONDS)
            else:
                break
        return self._finished

    def result(self) -> Any:
        """Wait for the task and return its result, or raise the error that stopped it."""
        self.wait()
        if self._failure:
            raise self._failure
        result = store.load(self.folder.result)
        if self._python_failure and hasattr(result, "notes"):
            note = "Solved on the CPU: the Python in the preferences failed."
            result.notes.insert(0, Note("device_failed", f"{note} {self._python_failure}"))
        return result

    def device_report(self) -> DeviceReport:
        """Return the outcome of the task `check_device`."""
        self.wait()
        if failure := self._python_failure or self._failure:
            return DeviceReport(usable=False, message=str(failure))
        report: DeviceReport = self.result()
        return report

    def offsets_at(self, vertices: Indices) -> Floats:
        """Return the examples' displacements (M, K, 3) at vertices (K,)."""
        shape = (len(self._weights), len(self._mesh["rest"]), 3)
        if not self._weights:
            return np.zeros((0, len(vertices), 3))
        return np.array(
            np.memmap(self.folder.offsets, np.float32, "r", shape=shape)[:, vertices], float
        )

    def _launch(self) -> None:
        try:
            self._children.append(warm_children.take(self._python))
        except SolverError as failure:
            if not self._python:
                raise
            self._fall_back(failure)
        else:
            self._children[-1].send({"folder": str(self.folder.path)})

    def _recover(self, child: Child) -> None:
        if child.has_retired:  # It left just as this job came.
            self._launch()
            self._send()
            return
        failure = child.failure()
        if self._python and not (self._tests_python or isinstance(failure, InputError)):
            self._fall_back(failure)
            self._send()
        else:
            self._finished, self._failure = True, failure

    def _fall_back(self, failure: OptHandlesError) -> None:
        self._python, self._python_failure = None, failure
        self._launch()

    def _send(self) -> None:
        options = {"cpu_only": bool(self._python_failure), "timings": self._timings}
        self._children[-1].send({"folder": str(self.folder.path)} | options)


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in DISK_FULL:
            raise SolverError(OUT_OF_DISK) from error
        raise SolverError(
            f"Cannot write to the temporary folder: {error.strerror}. Point TMPDIR, or TEMP on "
            "Windows, at a folder that you may write to"
        ) from error


def _clean_up(children: list[Child], folder: JobFolder) -> None:
    if children and folder.done.exists():
        warm_children.give_back(children[-1])
        children = children[:-1]
    for child in children:
        child.kill()
    shutil.rmtree(folder.path, ignore_errors=True)
