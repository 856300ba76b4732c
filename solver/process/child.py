"""Starting, stopping and explaining the solver's process."""

import json
import signal
import subprocess
import tempfile
import weakref
from contextlib import suppress
from typing import IO, Any

from ..errors import InputError, OptHandlesError, SolverError
from . import launch
from .advice import how_to_run
from .refusal import explain_refusal

OUT_OF_DISK = (
    "The solver ran out of disk space in the temporary folder: free some, or use fewer examples"
)
_OUT_OF_MEMORY = (
    "The solver ran out of memory: close other programs, or use fewer handles or vertices"
)
# Windows' loader ends a process with these: a DLL is missing, too old, or for another processor.
_LOADER_FAILURES = (0xC0000135, 0xC0000139, 0xC000007B)


class Child:
    """A Python that runs the add-on's own solver files, one request after another."""

    def __init__(self, python: str | None) -> None:
        self.python, command = python, launch.command(python)
        try:
            self._log = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the process)
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                env=launch.environment(python),
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError as error:
            refusal = explain_refusal(getattr(error, "winerror", None) or 0, command[0])
            remedy = ". Enter the Python program's own file as Python with Torch" * bool(python)
            failure = SolverError(f"Cannot start {command[0]}: {error.strerror}{remedy}")
            raise refusal or failure from error
        self.has_waited = False  # between two jobs
        # Also when Blender quits.
        self.kill = weakref.finalize(self, _kill, self._process, self._log)

    @property
    def pid(self) -> int:
        """Return the process's number."""
        return self._process.pid

    @property
    def has_ended(self) -> bool:
        """Return whether the process has ended. Unless it has retired, `failure` says why."""
        return self._process.poll() is not None

    @property
    def has_retired(self) -> bool:
        """Return whether the process has ended of its own accord, while it waited for a job."""
        return self.has_waited and self._process.poll() == 0

    def send(self, request: dict[str, Any]) -> None:
        """Hand over a request. A child that has died already shows in `has_ended`."""
        if self._process.stdin is not None:
            with suppress(OSError):
                self._process.stdin.write(json.dumps(request).encode() + b"\n")
                self._process.stdin.flush()

    def failure(self) -> OptHandlesError:
        """Return an error that says why the process ended. Call it only once."""
        with suppress(ValueError, KeyError, TypeError, AttributeError):
            outcome = json.loads(self._process.stdout.read() if self._process.stdout else "")
            file, code = outcome.get("library") or ("", 0)
            if refusal := explain_refusal(code, file):
                return refusal
            return self._reported(outcome["kind"], " ".join(outcome["message"].split()))
        self._log.seek(0)
        return explain_exit(self._process.returncode, self._log.read().decode(errors="replace"))

    def _reported(self, kind: str, message: str) -> OptHandlesError:
        if kind == "InputError":
            return InputError(message)
        if kind == "MissingLibrariesError":
            names = message.split()
            remedy = how_to_run(self.python, names) if self.python else "Install the add-on again"
            return SolverError(f"The solver cannot load: {', '.join(names)} missing. {remedy}")
        explained = {
            "SolverError": message,
            "memory": _OUT_OF_MEMORY,
            "disk": OUT_OF_DISK,
            "import": f"The solver cannot load: {message}",
        }
        return SolverError(
            explained.get(
                kind, f"The solver failed ({kind}: {message}): please report this with the mesh"
            )
        )


def explain_exit(code: int, log: str) -> SolverError:
    """Return an error for a process that ended without a word, from its exit code and log."""
    if code == -getattr(signal, "SIGKILL", 9):
        return SolverError(
            "The solver was killed, as happens when the system runs out of memory: close other "
            "programs, or use fewer handles or vertices"
        )
    if "memory allocation" in log[-300:].lower():  # OpenBLAS says so, and ends the process itself.
        return SolverError(_OUT_OF_MEMORY)
    if code == -signal.SIGTERM:
        return SolverError("The solver was stopped by another program")
    status = code % 2**32
    # A small exit code is a program's own, and not one of Windows' errors.
    if status >= 2**16 and (refusal := explain_refusal(status, "a file of the solver")):
        return refusal
    if status in _LOADER_FAILURES:
        return SolverError(
            f"Windows cannot start the solver, because a DLL that it needs is missing or unfit "
            f"(0x{status:X}): install Microsoft's current Visual C++ Redistributable for x64"
        )
    cause = f"exit code {code}" if abs(code) < 256 else f"exit code 0x{status:X}"
    with suppress(ValueError):
        cause = signal.Signals(-code).name
    with suppress(IndexError):
        cause += ": " + log.strip().splitlines()[-1][:200]
    return SolverError(f"The solver crashed ({cause}): please report this with the mesh")


def _kill(process: subprocess.Popen[bytes], log: IO[bytes]) -> None:
    if process.poll() is None:
        with suppress(ImportError):  # Blender 4.3 does not install psutil's wheel.
            _kill_descendants(process.pid)
        process.kill()
    process.wait()
    for file in (process.stdin, process.stdout, log):
        if file is not None:
            with suppress(OSError):
                file.close()


def _kill_descendants(pid: int) -> None:
    """Kill every process that descends from `pid`.

    A venv's Python on Windows is only a launcher. Its solver would end with it, but later.
    """
    import psutil

    with suppress(psutil.Error, OSError):
        descendants = psutil.Process(pid).children(recursive=True)
        for descendant in descendants:
            descendant.kill()
        psutil.wait_procs(descendants, timeout=2)
