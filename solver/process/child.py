"""Starting, stopping and explaining the solver's process."""

import importlib.util
import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from ..errors import InputError, OptHandlesError, SolverError
from . import bootstrap
from .folder import JobFolder

OUT_OF_DISK = "The solver ran out of disk space in the temporary folder"


class Child:
    """A Python that runs the add-on's own solver files, and waits for one request."""

    def __init__(self, folder: JobFolder, python: str | None) -> None:
        self._folder = folder
        command = [python or sys.executable, bootstrap.__file__, str(folder.path), str(os.getpid())]
        try:
            with folder.log.open("wb") as log:
                self._process = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    env=_environment(bundled=python is None),
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
        except OSError as error:
            raise SolverError(f"Cannot start {command[0]}: {error.strerror}") from error

    @property
    def pid(self) -> int:
        """The process's number."""
        return self._process.pid

    def send(self, request: dict[str, Any]) -> None:
        """Hand over the request. A child that has died already shows in `failure`."""
        if self._process.stdin is not None:
            with suppress(OSError), self._process.stdin as pipe:
                pipe.write(json.dumps(request).encode())

    def wait(self, timeout: float | None) -> bool:
        """Whether the process ended within `timeout` seconds."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout)
        return self._process.returncode is not None

    def failure(self) -> OptHandlesError | None:
        """Why the ended process gave no result, or None if it gave one. Ask once."""
        code = self._process.returncode
        if code == 0 and self._folder.result.exists():
            return None
        with suppress(ValueError, KeyError, TypeError):
            outcome = json.loads(self._process.stdout.read() if self._process.stdout else "")
            return _reported_failure(outcome["kind"], " ".join(outcome["message"].split()))
        if code == -getattr(signal, "SIGKILL", 9):
            return SolverError(
                "The solver was killed, as happens when the system runs out of memory"
            )
        if code == -signal.SIGTERM:
            return SolverError("The solver was stopped by another program")
        cause = f"exit code {code}"
        with suppress(ValueError):
            cause = signal.Signals(-code).name
        with suppress(OSError, IndexError):
            cause += (
                ": " + self._folder.log.read_text(errors="replace").strip().splitlines()[-1][:200]
            )
        return SolverError(f"The solver crashed ({cause})")

    def kill(self) -> None:
        """End the process and any of its own: on Windows a venv's Python is only a launcher."""
        if self._process.poll() is None:
            with suppress(psutil.Error, OSError):
                descendants = psutil.Process(self.pid).children(recursive=True)
                for descendant in descendants:
                    descendant.kill()
                psutil.wait_procs(descendants, timeout=2)
            self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            if pipe is not None:
                with suppress(OSError):
                    pipe.close()


def _reported_failure(kind: str, message: str) -> OptHandlesError:
    if kind == "InputError":
        return InputError(message)
    explained = {
        "SolverError": message,
        "memory": "The solver ran out of memory",
        "disk": OUT_OF_DISK,
        "import": f"The solver cannot load: {message}",
    }
    return SolverError(explained.get(kind, f"The solver failed ({kind}: {message})"))


def _environment(*, bundled: bool) -> dict[str, str]:
    """Blender's Python is told where the extension's wheels are; any other brings its own."""
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONSAFEPATH": "1"}
    if bundled:
        specs = filter(None, map(importlib.util.find_spec, bootstrap.DISTRIBUTIONS))
        folders = (
            Path(spec.origin).parents[1 if spec.submodule_search_locations else 0]
            for spec in specs
            if spec.origin
        )
        inherited = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
        paths = dict.fromkeys([*map(str, folders), *inherited])
        environment["PYTHONPATH"] = os.pathsep.join(paths)
    else:
        environment.pop("PYTHONPATH", None)
        environment.pop("PYTHONHOME", None)
    return environment
