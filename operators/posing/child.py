"""What the posing operators share: sending examples to the child process, and waiting for it."""

from collections.abc import Generator
from typing import Any

from bpy.types import Context

from ...scene.arrays import fingerprint
from ...scene.plan import Plan
from ...scene.sources.reading import RestShape
from ...scene.sources.stream import open_source
from ...solver.errors import InputError
from ...solver.process import SolverJob
from ..lifetime import Progress
from ..solve_steps import _check_unchanged, _send


def in_object_mode(operator: Any, context: Context) -> bool:
    """For a poll."""
    if context.mode != "OBJECT":
        operator.poll_message_set("Switch to Object Mode")
    return bool(context.mode == "OBJECT")


def panel_frames(context: Context) -> range:
    """The frames that the Examples panel names."""
    settings = context.scene.opthandles
    limits = settings if settings.use_frame_range else context.scene
    return range(limits.frame_start, limits.frame_end + 1, settings.frame_step)


def solve_examples(
    context: Context, plan: Plan, task: str, **arguments: Any
) -> Generator[Progress, None, tuple[Any, RestShape, list[str]]]:
    """A task's result on the plan's examples, with their rest shape and their names."""
    with SolverJob() as job:
        with open_source(context, plan, panel_frames(context)) as reading:
            names = yield from _send(job, reading, 1)
        if not names:
            raise InputError(f"'{plan.meshes[0].name}' has no example that deforms it")
        result = yield from run_task(context, job, plan.meshes, task, **arguments)
    return result, reading.rest, names


def run_task(
    context: Context, job: SolverJob, meshes: list[Any], task: str, **arguments: Any
) -> Generator[Progress, None, Any]:
    """A task's result, refused if the meshes were changed while it ran."""
    before = [(mesh, mesh.name, fingerprint(mesh.data)) for mesh in meshes]
    job.start(task, **arguments)
    while not job.poll():
        yield Progress(*job.progress, is_waiting=True)
    if context.mode != "OBJECT":
        raise InputError("Object Mode was left during the solve")
    for mesh, name, checksum in before:
        _check_unchanged(context, mesh, name, checksum)
    return job.result()
