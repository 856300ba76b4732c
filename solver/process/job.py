"""One solve, as its caller sees it: feed it the examples, start it, poll it, take the result."""

import hashlib
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..checks import check_example, checked_cells, checked_rest
from ..errors import InputError, OptHandlesError, SolverError
from ..limits import check_disk, check_size
from ..results import DeviceReport, HandleFit
from ..typedefs import Floats, Indices
from . import store
from .bootstrap import DISK_FULL
from .child import OUT_OF_DISK, Child
from .folder import JobFolder

_LARGEST_CACHE = 1_000_000_000


@dataclass
class SolverCache:
    """The factors and candidates of the last solve, held in memory so that no file outlives it."""

    fingerprint: str = ""
    prepared: bytes = b""

    def clear(self) -> None:
        """Free the memory."""
        self.fingerprint, self.prepared = "", b""


class SolverJob:
    """A child process and its temporary folder. Both end with `close`, or with this process.

    `python` is another interpreter to solve with, one that has torch. If it fails, the job starts
    again with this one, on the CPU, and the result's notes say so.
    """

    def __init__(self, python: str | None = None) -> None:
        try:
            self.folder = JobFolder(Path(tempfile.mkdtemp(prefix="opthandles-")))
        except OSError as error:
            raise SolverError(f"Cannot make a temporary folder: {error.strerror}") from error
        self._python = python or None
        self._children: list[Child] = []
        self._finalize = weakref.finalize(self, _clean_up, self._children, self.folder.path)
        self._mesh: dict[str, Any] = {}
        self._weights: list[float] = []
        self._fingerprint = hashlib.sha256()
        self._request: dict[str, Any] = {}
        self._cache: SolverCache | None = None
        self._python_failure: OptHandlesError | None = None
        self._finished = False
        self._failure: OptHandlesError | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Kill the child and delete the folder."""
        self._finalize()

    @property
    def pid(self) -> int:
        """The child's process number."""
        return self._children[-1].pid

    @property
    def progress(self) -> tuple[float, str]:
        """The fraction done, and the name of the stage."""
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

    def solve(self, *, cache: SolverCache | None = None, **options: Any) -> None:
        """Start `HandleSolver.solve` with these options, and return at once."""
        self._cache = cache
        with _disk_errors():
            np.savez(self.folder.mesh, weights=np.array(self._weights, float), **self._mesh)
            if cache is not None and cache.fingerprint == self._fingerprint.hexdigest():
                self.folder.cache_in.write_bytes(cache.prepared)
        self._send({"task": "optimize", "options": options, "keep_cache": cache is not None})

    def test_device(self) -> None:
        """Instead of a solve, start a small problem on the GPU and on the CPU."""
        self._launch()
        self._send({"task": "test_device", "options": {}})

    def poll(self) -> bool:
        """Whether the job has finished, well or badly."""
        return self.wait(0)

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until the job finishes, or for `timeout` seconds; whether it has finished."""
        while not self._finished and self._children[-1].wait(timeout):
            failure = self._children[-1].failure()
            retry = failure and self._python and not isinstance(failure, InputError)
            if retry and self._request["task"] != "test_device":
                self._fall_back(failure)
                self._send(self._request)
            else:
                self._finished, self._failure = True, failure
        return self._finished

    def result(self) -> HandleFit:
        """The fit, once the job has finished. Raises what stopped it."""
        self.wait()
        if self._failure:
            raise self._failure
        made = self.folder.cache_out
        if self._cache is not None and made.exists() and made.stat().st_size <= _LARGEST_CACHE:
            self._cache.prepared = made.read_bytes()
            self._cache.fingerprint = self._fingerprint.hexdigest()
        fit: HandleFit = store.load(self.folder.result, [HandleFit])
        if self._python_failure:
            note = (
                f"Solved on the CPU: the Python in the preferences failed. {self._python_failure}"
            )
            return replace(fit, notes=[note, *fit.notes])
        return fit

    def device_report(self) -> DeviceReport:
        """The outcome of `test_device`."""
        self.wait()
        if failure := self._python_failure or self._failure:
            return DeviceReport(usable=False, message=str(failure))
        report: DeviceReport = store.load(self.folder.result, [DeviceReport])
        return report

    def offsets_at(self, vertices: Indices) -> Floats:
        """The examples' displacements (M, K, 3) at vertices (K,)."""
        shape = (len(self._weights), len(self._mesh["rest"]), 3)
        if not self._weights:
            return np.zeros((0, len(vertices), 3))
        return np.array(
            np.memmap(self.folder.offsets, np.float32, "r", shape=shape)[:, vertices], float
        )

    def _launch(self) -> None:
        try:
            self._children.append(Child(self.folder, self._python))
        except SolverError as failure:
            if not self._python:
                raise
            self._fall_back(failure)

    def _fall_back(self, failure: OptHandlesError | None) -> None:
        self._python, self._python_failure = None, failure
        self._launch()

    def _send(self, request: dict[str, Any]) -> None:
        if self._python_failure and "device" in request["options"]:
            request["options"]["device"] = "cpu"
        self._request = request
        self._children[-1].send(request)


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in DISK_FULL:
            raise SolverError(OUT_OF_DISK) from error
        raise SolverError(f"Cannot write to the temporary folder: {error.strerror}") from error


def _clean_up(children: list[Child], folder: Path) -> None:
    for child in children:
        child.kill()
    shutil.rmtree(folder, ignore_errors=True)
