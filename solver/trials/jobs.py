"""Each button's solve, with the options that the button gives it, on a character of any size."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from ..backend import Backend
from ..body.fit import fit_body
from ..checks import diagonal_of
from ..controls.weights import fit_controls
from ..correctives.learning import learn_keys
from ..direction import Direction
from ..errors import SolverError
from ..examples import Examples
from ..notes import Note
from ..optimize import HandleSolver
from ..skinning.fit import fit_bones
from ..timings import Workload
from ..typedefs import Progress
from .creature import make_creature
from .face import AXES, make_face

# Given a device, a solve returns its fit error and its notes.
Solve: TypeAlias = Callable[[str, Progress], tuple[float, list[Note]]]

_RIGGERS = Direction(
    symmetry="auto", visible=True, hold_unmoved=True, even_examples=True, left=AXES[0]
)
_HANDLES, _BONES, _MOST_BODY_BONES, _MOST_KEYS = 32, 40, 48, 64
_BODY_POSES, _SAMPLED_POSES = 16, 200
_WAKING_VERTICES, _MEASURED_VERTICES = 300, 3000
# Rounding can tip a search to other handles or bones, which fit about as well. A wrong sum misses
# by more.
AGREEMENT = 0.1


@dataclass(frozen=True)
class Run:
    """The outcome of one solve on one device."""

    error: float
    seconds: float
    stages: dict[str, float]  # seconds, by the progress bar's words

    def difference(self, other: "Run") -> float:
        """Return by what share of this run's fit error the other's differs."""
        return abs(other.error / self.error - 1)


@dataclass(frozen=True)
class Trial:
    """One solve, which starts from nothing each time that it is run."""

    workload: Workload
    solve: Solve

    def run(self, device: str, on_stage: Callable[[str], None] = lambda stage: None) -> Run:
        """Time the solve on a device. Raises SolverError if it falls back to the CPU."""
        marks = [("Checking the input", time.perf_counter())]

        def progress(_: float, stage: str) -> None:
            on_stage(stage)
            marks.append((stage, time.perf_counter()))

        error, notes = self.solve(device, progress)
        times, stages = [at for _, at in marks] + [time.perf_counter()], dict[str, float]()
        for (stage, _), seconds in zip(marks, np.diff(times).tolist(), strict=True):
            stages[stage] = stages.get(stage, 0.0) + seconds
        for note in notes:
            if note.code == "device_failed":
                raise SolverError(note)
        return Run(error, times[-1] - times[0], stages)


@dataclass(frozen=True)
class Job:
    """What one button asks of the solver."""

    name: str
    trial: Callable[[int], Trial]  # on a character of about so many vertices
    needs_float64: bool = True  # Without it, all of the job stays on the CPU.


def _face_rig(vertices: int) -> Trial:
    face = make_face(vertices)

    def solve(device: str, progress: Progress) -> tuple[float, list[Note]]:
        solver, names = HandleSolver(face.rest, face.faces, face.keys), face.names
        fit = fit_controls(
            solver, _RIGGERS, AXES[2], {}, [], names, face.plan, progress, device=device
        )
        # A face rig reports no error, since its keys play themselves. This is its weights' own,
        # on so few vertices that it adds nothing to the time.
        some = slice(0, None, 1 + len(face.rest) // _MEASURED_VERTICES)
        moves, offsets = (face.keys[:, at] - face.rest[at] for at in (fit.vertices, some))
        misses = np.linalg.norm(fit.weights[some] @ moves - offsets, axis=2)
        return float(100 * np.sqrt(np.mean(misses**2)) / diagonal_of(face.rest)), fit.notes

    return Trial(Workload("controls", len(face.rest), len(face.keys), 0), solve)


def _handles(vertices: int) -> Trial:
    face = make_face(vertices)

    def solve(device: str, progress: Progress) -> tuple[float, list[Note]]:
        solver = HandleSolver(face.rest, face.faces, face.keys)
        fit = solver.solve(_HANDLES, device=device, direction=_RIGGERS, progress=progress)
        return fit.error, fit.notes

    return Trial(Workload("handles", len(face.rest), len(face.keys), _HANDLES), solve)


def _bones(vertices: int) -> Trial:
    face = make_face(vertices)
    fit_keys = partial(fit_bones, face.rest, face.faces, face.keys, _BONES)

    def solve(device: str, progress: Progress) -> tuple[float, list[Note]]:
        fit = fit_keys(direction=replace(_RIGGERS, visible=False), device=device, progress=progress)
        return fit.error, fit.notes

    return Trial(Workload("bones", len(face.rest), len(face.keys), _BONES), solve)


def _body(vertices: int) -> Trial:
    body = make_creature(vertices, 1 + _BODY_POSES)
    fit_poses = partial(fit_body, body.rest, body.faces, body.poses[1:], _MOST_BODY_BONES)

    def solve(device: str, progress: Progress) -> tuple[float, list[Note]]:
        fit = fit_poses(axes=AXES, device=device, progress=progress)
        return fit.error, fit.notes

    return Trial(Workload("body", len(body.rest), _BODY_POSES, _MOST_BODY_BONES), solve)


def _correctives(vertices: int) -> Trial:
    body = make_creature(vertices, _SAMPLED_POSES)

    def solve(device: str, progress: Progress) -> tuple[float, list[Note]]:
        arrays = Examples(body.rest, body.poses), body.weights, body.transforms, body.turns
        learned = learn_keys(*arrays, _MOST_KEYS, progress, device=device)
        return learned.left, learned.notes

    joints = body.turns.shape[1]
    return Trial(Workload("correctives", len(body.rest), _SAMPLED_POSES, joints), solve)


JOBS = (
    Job("face rig", _face_rig, needs_float64=False),
    Job("handles", _handles, needs_float64=False),
    Job("Keys to Bones", _bones),
    Job("body rig", _body),
    Job("correctives", _correctives),
)


def jobs_for(backend: Backend) -> list[Job]:
    """Return the jobs of which this device can take a part."""
    return [job for job in JOBS if backend.has_float64 or not job.needs_float64]


def wake(device: str) -> None:
    """Load the device's libraries by a tiny solve, so that no timing has to."""
    _handles(_WAKING_VERTICES).run(device)
