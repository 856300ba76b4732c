"""What the posing operators share: sending examples to the child process, and waiting for it."""

from collections.abc import Generator
from typing import Any

from bpy.types import Context, Object

from ...scene.plan import Plan
from ...scene.sources.reading import RestShape
from ...scene.sources.stream import open_source
from ...solver.errors import InputError
from ...solver.process import SolverJob, tasks
from ..lifetime import Progress
from ..solve_steps import Watch, waiting_for

_READING_SHARE = 0.2  # of the progress bar


def in_object_mode(operator: Any, context: Context) -> bool:
    """For a poll."""
    if context.mode != "OBJECT":
        operator.poll_message_set("Switch to Object Mode")
    return bool(context.mode == "OBJECT")


def solve_examples(
    context: Context, plan: Plan, frames: range, task: tasks.Task[Any]
) -> Generator[Progress, None, tuple[Any, RestShape, list[str]]]:
    """A task's result on the plan's examples, with their rest shape and their names."""
    with SolverJob() as job:
        with open_source(context, plan, frames) as reading:
            rest, names = reading.rest, []
            mesh = rest.positions, rest.triangles, rest.loose_edges
            job.begin(*mesh, example_count=reading.count, handle_count=1)
            for example in reading.examples:
                job.add_example(example.name, example.positions)
                names.append(example.name)
                yield Progress(_READING_SHARE * len(names) / reading.count, "Reading examples")
        if not names:
            raise InputError(f"'{plan.meshes[0].name}' has no example that deforms it")
        result = yield from run_task(context, job, plan.meshes, task)
    return result, rest, names


def run_task(
    context: Context, job: SolverJob, meshes: list[Object], task: tasks.Task[Any]
) -> Generator[Progress, None, Any]:
    """A task's result, refused if the meshes were changed while it ran."""
    watch = Watch(meshes)
    job.start(task)
    result = yield from waiting_for(job, _READING_SHARE)
    if context.mode != "OBJECT":
        raise InputError("Object Mode was left during the solve")
    watch.check(context)
    return result
