"""A long job: read the scene, solve in a child process, verify that the scene still fits, commit.

Only the commit changes the scene, so stopping earlier leaves it as it was.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeVar

import bpy
from bpy.app import handlers
from bpy.types import Context, Object

from ..scene.core.arrays import fingerprint
from ..scene.core.state import object_mode
from ..scene.examples.reading import Example, Reading
from ..solver.errors import InputError, SolverError
from ..solver.notes import Note
from ..solver.process import SolverJob, warm_children
from ..solver.process.tasks import Task
from ..solver.typedefs import Floats

_READING_SHARE = 0.15  # of the progress bar


@dataclass(frozen=True)
class Progress:
    """Where a job stands when it hands control back."""

    fraction: float
    stage: str
    is_waiting: bool = False  # for the solver; otherwise it has the scene in a borrowed state


# The generator is one step, since Blender would mark half-made drivers as invalid if it drew them.
# Yielding this before it keeps other work out of that step.
BUILDING = Progress(1, "Building the rig")


@dataclass(frozen=True)
class Outcome:
    """The summary and the notes that an operator reports when it ends."""

    summary: str = ""
    notes: Sequence[Note] = ()


_Result = TypeVar("_Result")
Stage: TypeAlias = Generator[Progress, None, _Result]  # It yields often, and cleans up if closed.
Steps: TypeAlias = Stage[Outcome]


class Job:
    """A long operation, run step by step. It is stopped before an undo or a load frees its data."""

    def __init__(self, context: Context, steps: Callable[["Job"], Steps]) -> None:
        self.context, self.outcome = context, Outcome()
        self.needs_object_mode = False
        self._solver: SolverJob | None = None
        self._watched: dict[Object, tuple[str, int]] = {}
        self._stopped_by: InputError | None = None
        self._steps = steps(self)
        running.append(self)

    def advance(self) -> Progress | None:
        """Do the next step and return the progress. At the end, set `outcome` and return None."""
        if self._stopped_by:
            raise self._stopped_by
        try:
            return next(self._steps)
        except StopIteration as finished:
            self.outcome = finished.value
            return None
        except MemoryError as error:
            raise SolverError(
                "Blender ran out of memory while reading or writing: close other programs, or use "
                "fewer handles or vertices"
            ) from error

    def stop(self, reason: InputError | None = None) -> None:
        self._stopped_by = self._stopped_by or reason
        with suppress(ValueError):
            running.remove(self)
        try:
            self._steps.close()
        finally:
            self._close_solver()

    def solver(self, python: str | None = None, timings: str = "") -> SolverJob:
        """Return the solver's child process for this job.

        The first call says which Python runs it.
        """
        self._solver = self._solver or SolverJob(python, timings)
        return self._solver

    def watch(self, meshes: Sequence[Object]) -> None:
        """Have the commit refused if any of the meshes is edited or deleted.

        This needs Object Mode.
        """
        self._watched |= {mesh: (mesh.name, fingerprint(mesh.data)) for mesh in meshes}

    def read(self, reading: Reading, keep: Callable[[Example], Any]) -> Stage[list[Example]]:
        """Read the examples, and return them with what `keep` gives in place of their positions."""
        examples = []
        for example in reading.examples:
            examples.append(replace(example, positions=keep(example)))
            yield Progress(_READING_SHARE * len(examples) / reading.count, "Reading examples")
        self.watch(reading.rest.meshes)
        return examples

    def send(
        self,
        reading: Reading,
        handle_count: int = 1,
        *,
        as_points: bool = False,
        placed: Callable[[Floats], Floats] = lambda positions: positions,
    ) -> Stage[list[Example]]:
        """Stream the rest shape and the examples to the solver, which may want them elsewhere."""
        rest, solver = reading.rest, self.solver()
        cells = ((), ()) if as_points else (rest.triangles, rest.loose_edges)
        solver.begin(
            placed(rest.positions), *cells, example_count=reading.count, handle_count=handle_count
        )
        return self.read(
            reading, lambda e: solver.add_example(e.name, placed(e.positions), e.weight)
        )

    def wait(self, task: Task[Any]) -> Stage[SolverJob]:
        """Run the task on what was sent, while the user goes on working."""
        solver = self.solver()
        solver.start(task)
        while not solver.poll():
            fraction, stage = solver.progress
            yield Progress(_READING_SHARE + (1 - _READING_SHARE) * fraction, stage, is_waiting=True)
        return solver

    def solve(self, task: Task[_Result]) -> Stage[_Result]:
        result: _Result = (yield from self.wait(task)).result()
        return result

    @contextmanager
    def commit(self) -> Iterator[None]:
        """Verify the watched meshes, and let the caller change the scene."""
        self._close_solver()
        if self.needs_object_mode and self.context.mode != "OBJECT":
            raise InputError("Object Mode was left during the solve: press the button again")
        with undoable_object_mode(self.context):
            watched, self._watched = self._watched, {}
            for mesh, (name, checksum) in watched.items():
                if not _is_in_scene(self.context, mesh):
                    raise InputError(
                        f"'{name}' was deleted or left the current scene during the solve: solve "
                        "again, and stay in its scene"
                    )
                if fingerprint(mesh.data) != checksum:
                    raise InputError(
                        f"'{name}' was edited during the solve: press the button again"
                    )
            yield

    def _close_solver(self) -> None:
        solver, self._solver = self._solver, None
        if solver:
            solver.close()


running: list[Job] = []


@contextmanager
def undoable_object_mode(context: Context) -> Iterator[None]:
    """Work in Object Mode, so that the operator's one undo step holds the whole change.

    The steps of Edit and Texture Paint Mode record the mesh alone. But if a data-block has
    come or gone, Blender records the whole file under them, in a step that Undo passes over.
    """
    with object_mode(context):
        yield
    bpy.data.texts.remove(bpy.data.texts.new("OptHandles"))


def shut_down() -> None:
    _stop_all(InputError("The solve was stopped because the add-on was disabled"))
    warm_children.enabled = False
    warm_children.stop()


def _is_in_scene(context: Context, mesh: Object) -> bool:
    try:
        return context.scene in mesh.users_scene
    except ReferenceError:
        return False


def _stop_all(reason: InputError) -> None:
    for job in running.copy():
        job.stop(reason)


@handlers.persistent
def _before_undo(*_: Any) -> None:
    _stop_all(InputError("The solve was stopped by an undo or a redo"))


@handlers.persistent
def _before_load(*_: Any) -> None:
    _stop_all(InputError("The solve was stopped because another file was opened"))
    warm_children.stop()  # They hold the last file's mesh.


HANDLERS = (
    (handlers.undo_pre, _before_undo),
    (handlers.redo_pre, _before_undo),
    (handlers.load_pre, _before_load),
)
