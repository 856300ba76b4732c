"""From a mesh and its examples to rigid bones and their weights."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backend import Backend
from ..counts import solve_to_error
from ..devices import run_on_device
from ..direction import Direction
from ..errors import InputError
from ..examples import as_examples
from ..limits import check_size
from ..mesh.rotations import fit_rigid
from ..notes import Note
from ..timings import Workload
from ..typedefs import Floats, Indices, Progress
from .clusters import Bones
from .levels import Level
from .problem import BoneProblem
from .result import SkinFit
from .skin import Skin
from .stages import Stages
from .transforms import fit_examples

_RIGID = 1e-6  # Examples that one bone fits this closely say nothing about more.


def fit_bones(
    rest: ArrayLike,
    faces: ArrayLike,
    examples: Any,
    count: int = 16,
    max_influences: int = 4,
    *,
    edges: ArrayLike | None = None,
    example_weights: ArrayLike | None = None,
    direction: Direction | None = None,
    skin: ArrayLike | None = None,
    other_influences: ArrayLike | None = None,
    target_error: float | None = None,
    seed: int = 0,
    device: str = "auto",
    progress: Progress = lambda fraction, stage: None,
) -> SkinFit:
    """Find `count` rigid bones, and weights with which they best rebuild the examples.

    rest (N, 3); faces (F, 3); examples (M, N, 3) absolute positions, or None; edges (E, 2) that
    belong to no face; example_weights (M,). With a `target_error`, in % of the diagonal, the fit
    takes as few bones as reach it, and `count` is the most. `device` is as for `optimize_handles`.

    With `skin` (N, J), the weights of existing bones, each new bone takes its weight from one of
    those, its parent bone. Rows sum to at most 1. The rest belongs to bones that cannot be parent
    bones, which `other_influences` (N,) counts; without it they count as one. All count as
    influences.
    """
    stream = as_examples(rest, examples, example_weights)
    directed = (direction or Direction()).checked(len(stream.rest))
    check_size(len(stream.rest), len(stream), count)
    if max_influences < 1:
        raise InputError(f"A vertex needs at least 1 influence, not {max_influences}")
    if skin is None and other_influences is not None:
        raise InputError("Other influences need a skin")
    existing = None if skin is None else Skin.checked(skin, other_influences, len(stream.rest))

    def fit_on(backend: Backend) -> SkinFit:
        progress(0.0, "Cleaning the mesh")
        most = max(count, len(directed.pinned))
        problem = BoneProblem(faces, edges, stream, directed, most, existing)
        return solve_to_error(
            lambda trial: _solve(problem, trial, max_influences, seed, backend.double, progress),
            target_error,
            count,
        )

    fit, notes = run_on_device(
        device, Workload("bones", len(stream.rest), len(stream), count), fit_on
    )
    return replace(fit, notes=notes + fit.notes)


def _solve(
    problem: BoneProblem,
    count: int,
    influences: int,
    seed: int,
    backend: Backend,
    progress: Progress,
) -> SkinFit:
    """Fit `count` bones and their weights to a prepared problem."""
    mesh, constraints = problem.mesh, problem.constraints
    count, notes = max(count, len(constraints.pinned)), list(constraints.notes)
    progress(0.1, "Finding rigid clusters")
    if _deforms(problem.levels[-1]):
        fitted = Stages(problem, influences, seed, backend, progress).fit(count)
        bones, guess = fitted.bones, (problem.chosen, fitted.moves)
        weights = problem.at_every_site(fitted, problem.allowance(bones, influences, mesh.vertices))
    else:
        (bones, prior), guess = problem.first_bones(count, seed, problem.levels[0]), None
        weights = mesh.interpolated(problem.levels[0].mesh, prior)
        note = (
            "No example deforms the mesh: bones are placed from its shape alone. To fit a motion, "
            "add shape keys or animation, or select poses too"
        )
        notes.append(Note("no_examples", note))
    if bones.counted < count:
        note = f"The mesh has room for only {bones.counted} of the {count} bones"
        notes.insert(len(constraints.notes), Note("fewer_handles", note))

    progress(0.85, "Posing the bones")
    weights = _finished(problem, weights, bones, influences)[mesh.site_of]
    if problem.skin:  # The vertices of one site can differ in their skin.
        everywhere = problem.allowance(bones, influences, np.arange(len(weights)))
        weights = everywhere.limit(weights, fade=False)
    importance = problem.direction.importance
    moves = fit_examples(problem.rest, weights, problem.examples, bones.still, importance, guess)
    if guess and problem.polishes_every_example:  # Distances alone would bring creases back.
        moves[problem.chosen] = guess[1]
    progress(0.95, "Finding joints")
    return problem.result(bones, weights, moves, backend.name, notes)


def _deforms(level: Level) -> bool:
    """Return whether any example does more than carry the whole mesh about."""
    if len(level.shares) == 0 or len(level.mass) == 1:
        return False
    posed = level.motion.reshape(len(level.mass), -1, 3).swapaxes(0, 1)[: len(level.shares)]
    points = level.mesh.points
    for pose in posed:
        turn, shift = fit_rigid(points, points + pose)
        if np.abs(points @ turn.T + shift - points - pose).max() > _RIGID:
            return True
    return False


def _finished(problem: BoneProblem, loose: Floats, bones: Bones, influences: int) -> Floats:
    """Return the weights (n, K) limited, mirrored and held, with no bone left without a site."""
    allowance = problem.allowance(bones, influences, problem.mesh.vertices)
    constraints, weights = problem.constraints, allowance.limit(loose, fade=True)
    images: Indices = np.arange(len(weights))
    if constraints.mirror is not None and constraints.mirror.exact:
        images, sides = constraints.images, constraints.sides
        opposite = weights[images][:, bones.partners]
        weights[sides < 0] = opposite[sides < 0]
        both = (weights + opposite)[sides == 0] / 2
        weights[sides == 0] = allowance.at(sides == 0).limit(both, fade=False)
    bones.hold(constraints.owners, weights)
    spare = constraints.owners < bones.pinned
    needed = ~np.isin(np.arange(weights.shape[1]), bones.fixed)
    while spare.any() and len(idle := np.flatnonzero(needed & ~weights.any(axis=0))):
        scores = loose[:, idle[0]]
        if problem.skin:
            scores = (
                scores + problem.skin.weights[problem.mesh.vertices, bones.parent_bones[idle[0]]]
            )
        site = np.where(spare, scores, -1).argmax()
        for place, bone in ((images[site], bones.partners[idle[0]]), (site, idle[0])):
            weights[place], spare[place] = np.arange(weights.shape[1]) == bone, False
    return weights
