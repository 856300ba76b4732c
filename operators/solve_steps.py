"""One click of Optimize Handles, step by step: read the scene, solve, write the rig."""

from collections.abc import Generator
from typing import Any

from bpy.types import Context, Object

from ..scene.arrays import fingerprint
from ..scene.direction import kept_handles, kept_regions, losing_animation, read_direction
from ..scene.plan import Plan, make_plan
from ..scene.rigs.build import build_rig
from ..scene.rigs.solution import Solution
from ..scene.sources.reading import Reading
from ..scene.sources.stream import open_source
from ..scene.state import object_mode
from ..solver.direction import Direction
from ..solver.errors import InputError
from ..solver.process import SolverJob, tasks
from ..solver.pruning import prune_weights
from .lifetime import Outcome, Progress, Steps
from .options import SOURCE_LABELS, SolveOptions
from .try_device import device_timings
from .undo import undoable_object_mode

_READING_SHARE = 0.15  # of the progress bar
_FELL_BACK = "Solved on the CPU"


def solve_steps(context: Context, options: SolveOptions, plan: Plan | None = None) -> Steps:
    """The scene is changed in the last step only, so stopping earlier leaves it as it was."""
    with SolverJob(options.python, device_timings(context)) as job:
        with object_mode(context):
            plan = plan or make_plan(context, options.source)
            _check_animation(plan, options)
            with open_source(context, plan, options.frames) as reading:
                rest, kept = reading.rest, kept_handles(plan, reading.rest, options.edit)
                direction = read_direction(plan, rest, kept, options.symmetry, options.visible)
                count = len(kept) if options.edit else options.count
                names = yield from send_examples(job, reading, count, options.ignore_topology)
            if not names and options.source not in {"AUTO", "NONE"}:
                raise InputError(
                    f"The source {SOURCE_LABELS[plan.source]} gives no example that deforms "
                    f"'{plan.meshes[0].name}'"
                )
            watch = Watch([*plan.meshes, *plan.copies.values(), *plan.poses])
        is_cloud = options.ignore_topology or not (len(rest.triangles) or len(rest.loose_edges))
        _start(job, options, count, direction, is_cloud)
        fit = yield from waiting_for(job, _READING_SHARE)
        offsets = job.offsets_at(fit.vertices)

    has_bones = options.rig == "ARMATURE"
    # A region's frame must keep every weight, or the region would not turn as one.
    exact = [] if has_bones else [column for frame in fit.regions for column in frame]
    weights = (
        fit.weights if has_bones else prune_weights(fit.weights, offsets, rest.diagonal, exact)
    )
    # Why the user's Python failed may hold its path, so that is reported but not saved.
    causes = [note for note in fit.notes if options.python and note.startswith(_FELL_BACK)]
    notes = reading.notes + [note for note in fit.notes if note not in causes]
    if causes:
        notes.append("Fell back to the CPU: Test Device in the preferences says why")
    with undoable_object_mode(context, "Optimize Handles"):
        watch.check(context)
        _check_animation(plan, options)
        regions = kept_regions(plan)
        if kept != kept_handles(plan, rest, options.edit) or len(regions) != len(direction.regions):
            raise InputError("The pinned handles or the regions were changed during the solve")
        solution = Solution(
            rest,
            fit,
            weights,
            names,
            offsets,
            notes,
            kept,
            regions,
            options.hierarchy,
            options.remembered(),
        )
        rig = build_rig(context, plan, solution, options.rig).opthandles.rig
    errors = f", fit error {fit.error:.2f}%" if names else ""
    errors += f" (evenly spread: {rig.even_error:.2f}%)" if rig.even_error else ""
    summary = (
        f"Placed {len(rig.handles)} {'bones' if has_bones else 'handles'}{errors}, on {fit.device}"
    )
    return Outcome(summary, causes + rig.notes.keys())


def waiting_for(job: SolverJob, done_before: float) -> Generator[Progress, None, Any]:
    """Report a started job's progress, from the fraction `done_before` on. Returns its result."""
    while not job.poll():
        fraction, stage = job.progress
        yield Progress(done_before + (1 - done_before) * fraction, stage, is_waiting=True)
    return job.result()


class Watch:
    """Notices meshes that are deleted or edited while a solve runs. Use it in Object Mode."""

    def __init__(self, meshes: list[Object]) -> None:
        self._before = [(mesh, mesh.name, fingerprint(mesh.data)) for mesh in meshes]

    def check(self, context: Context) -> None:
        for mesh, name, checksum in self._before:
            try:
                is_here = context.scene in mesh.users_scene
            except ReferenceError:
                is_here = False
            if not is_here:
                raise InputError(f"'{name}' was deleted or left the current scene during the solve")
            if fingerprint(mesh.data) != checksum:
                raise InputError(f"'{name}' was edited during the solve")


def _start(
    job: SolverJob, options: SolveOptions, count: int, direction: Direction, is_cloud: bool
) -> None:
    shared: dict[str, Any] = {
        "count": count,
        "seed": options.seed,
        "device": options.device.lower(),
        "direction": direction,
        "target_error": options.target_error,
    }
    shared["laplacian"] = options.laplacian.lower()
    if options.rig == "ARMATURE" and options.follows_limbs:
        job.start(tasks.fit_limbs(count))
    elif options.rig == "ARMATURE":
        job.start(tasks.fit_bones(options.max_influences, **shared))
    else:
        job.start(tasks.optimize(options.domain.lower(), options.refine, **shared))


def send_examples(
    job: SolverJob, reading: Reading, count: int, ignore_topology: bool = False
) -> Generator[Progress, None, list[str]]:
    """Stream the rest shape and the examples to the solver. Returns the examples' names."""
    rest = reading.rest
    job.begin(
        rest.positions,
        () if ignore_topology else rest.triangles,
        edges=() if ignore_topology else rest.loose_edges,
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
    owner = losing_animation(plan, options.rig, options.edit)
    if owner and not options.discard_animation:
        raise InputError(
            f"The handles of '{owner.name}' are animated, and a new rig would lose that: "
            "confirm it, or pass discard_animation=True"
        )
