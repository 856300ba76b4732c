"""What outlives a click, and the events that end it: an undo, another file, the add-on's exit."""

from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from bpy.app import handlers

from ..solver.errors import InputError, SolverError
from ..solver.process import warm_children


@dataclass(frozen=True)
class Progress:
    """Where a job stands when it hands control back."""

    fraction: float
    stage: str
    is_waiting: bool = False  # for the solver; otherwise it has the scene in a borrowed state


@dataclass(frozen=True)
class Outcome:
    """What to tell the user after a job."""

    summary: str = ""
    warnings: Sequence[str] = ()


# A long job. It yields often, and cleans up when it is closed.
Steps = Generator[Progress, None, Outcome]


class Job:
    """A long job under way. It is stopped before an undo or a load frees the data that it holds."""

    def __init__(self, steps: Steps) -> None:
        self.outcome = Outcome()
        self._steps = steps
        self._stopped_by: InputError | None = None
        running.append(self)

    def advance(self) -> Progress | None:
        """Do the next step. None once finished; then `outcome` is set."""
        if self._stopped_by:
            raise self._stopped_by
        try:
            return next(self._steps)
        except StopIteration as finished:
            self.outcome = finished.value
            return None
        except MemoryError as error:
            raise SolverError("Blender ran out of memory while reading or writing") from error

    def stop(self, reason: InputError | None = None) -> None:
        self._stopped_by = self._stopped_by or reason
        with suppress(ValueError):
            running.remove(self)
        self._steps.close()


running: list[Job] = []


def _stop_all(reason: InputError) -> None:
    for job in running:
        job.stop(reason)


@handlers.persistent
def _before_undo(*_: Any) -> None:
    _stop_all(InputError("The solve was stopped by an undo or a redo"))


@handlers.persistent
def _before_load(*_: Any) -> None:
    _stop_all(InputError("The solve was stopped because another file was opened"))
    warm_children.stop()  # They hold the last file's mesh.


_HANDLERS = (
    (handlers.undo_pre, _before_undo),
    (handlers.redo_pre, _before_undo),
    (handlers.load_pre, _before_load),
)


def register() -> None:
    warm_children.enabled = True
    for event, handler in _HANDLERS:
        event.append(handler)


def unregister() -> None:
    _stop_all(InputError("The solve was stopped because the add-on was disabled"))
    warm_children.enabled = False
    warm_children.stop()
    for event, handler in _HANDLERS:
        event.remove(handler)
