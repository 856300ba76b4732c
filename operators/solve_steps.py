"""One click of Optimize Handles, step by step: read the scene, solve, write the rig."""

from collections.abc import Generator

from bpy.types import Context, Object

from ..scene.arrays import fingerprint
from ..scene.plan import Plan, make_plan
from ..scene.rigs.build import Solution, build_rig
from ..scene.rigs.remove import has_animation
from ..scene.sources.reading import Reading
from ..scene.sources.stream import open_source
from ..scene.state import object_mode
from ..solver.errors import InputError
from ..solver.process import SolverJob
from ..solver.pruning import prune_weights
from .lifetime import Outcome, Progress, Steps, solver_cache
from .options import SOURCE_LABELS, SolveOptions
from .undo import undoable_object_mode

_READING_SHARE = 0.15  # of the progress bar
_FELL_BACK = "Solved on the CPU"


def solve_steps(context: Context, options: SolveOptions) -> Steps:
    """The scene is changed in the last step only, so stopping earlier leaves it as it was."""
    with SolverJob(python=options.python) as job:
        with object_mode(context):
            plan = make_plan(context, options.source)
            _check_animation(plan, options)
            with open_source(context, plan, options.frames) as reading:
                names = yield from _send(job, reading, options.count)
            if not names and options.source not in {"AUTO", "NONE"}:
                raise InputError(
                    f"The source {SOURCE_LABELS[plan.source]} gives no example that deforms "
                    f"'{plan.meshes[0].name}'"
                )
            watched = [*plan.meshes, *plan.copies.values(), *plan.poses]
            before = [(obj, obj.name, fingerprint(obj.data)) for obj in watched]

        job.solve(
            count=options.count,
            domain=options.domain.lower(),
            refine=options.refine,
            device=options.device.lower(),
            seed=options.seed,
            cache=solver_cache,
        )
        while not job.poll():
            fraction, stage = job.progress
            yield Progress(_READING_SHARE + (1 - _READING_SHARE) * fraction, stage, is_waiting=True)
        fit = job.result()
        offsets = job.offsets_at(fit.vertices)

    weights = prune_weights(fit.weights, offsets, reading.rest.diagonal)
    # Why the user's Python failed may hold its path, so that is reported but not saved.
    causes = [note for note in fit.notes if options.python and note.startswith(_FELL_BACK)]
    notes = reading.notes + [note for note in fit.notes if note not in causes]
    if causes:
        notes.append("Fell back to the CPU: Test Device in the preferences says why")
    solution = Solution(reading.rest, fit, weights, names, offsets, notes)
    with undoable_object_mode(context, "Optimize Handles"):
        for obj, name, checksum in before:
            _check_unchanged(context, obj, name, checksum)
        _check_animation(plan, options)
        owner = build_rig(context, plan, solution, options.rig)
    errors = f", fit error {fit.error:.2f}% (evenly spread: {fit.even_error:.2f}%)" if names else ""
    summary = f"Placed {len(fit.vertices)} handles{errors}, on {fit.device}"
    return Outcome(summary, causes + owner.opthandles.rig.notes.keys())


def _send(job: SolverJob, reading: Reading, count: int) -> Generator[Progress, None, list[str]]:
    """Stream the rest shape and the examples to the solver. Returns the examples' names."""
    rest = reading.rest
    job.begin(
        rest.positions,
        rest.triangles,
        edges=rest.loose_edges,
        example_count=reading.count,
        handle_count=count,
    )
    names = []
    for example in reading.examples:
        job.add_example(example.name, example.positions, weight=example.weight)
        names.append(example.name)
        yield Progress(_READING_SHARE * len(names) / reading.count, "Reading examples")
    return names


def _check_animation(plan: Plan, options: SolveOptions) -> None:
    for owner in plan.old_owners():
        if has_animation(owner) and not options.discard_animation:
            raise InputError(
                f"The handles of '{owner.name}' are animated, and a new rig would lose that: "
                "confirm it, or pass discard_animation=True"
            )


def _check_unchanged(context: Context, obj: Object, name: str, checksum: int) -> None:
    try:
        is_here = context.scene in obj.users_scene
    except ReferenceError:
        is_here = False
    if not is_here:
        raise InputError(f"'{name}' was deleted or left the current scene during the solve")
    if fingerprint(obj.data) != checksum:
        raise InputError(f"'{name}' was edited during the solve")
