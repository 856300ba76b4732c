"""From a mesh and its examples to rigid bones and their weights."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backend import Backend
from ..checks import diagonal_of, to_unit_box
from ..counts import solve_to_error
from ..devices import run_on_device
from ..direction import CheckedDirection, Direction
from ..errors import InputError
from ..examples import Examples, as_examples, overall_error
from ..limits import check_size
from ..mesh.constraints import constrain
from ..mesh.prepared import prepare_mesh
from ..mesh.rotations import fit_rigid
from ..mesh.visibility import visible_sites
from ..notes import Note
from ..timings import Workload
from ..typedefs import Floats, Indices, Progress
from .alternate import Alternation
from .clusters import Bones, first_bones
from .levels import build_levels, choose_examples, motion_at
from .pairing import pair_bones
from .result import SkinFit
from .skeleton import anchor_sites, build_skeleton
from .transforms import fit_examples, to_matrices
from .weights import limit_influences

# Set by hand, between the benchmarks' errors and times.
_FIRST_ROUNDS = (15, 20)  # One a bone, within these bounds.
_FINER_ROUNDS = 8
_PIECE_VALUES = 20_000_000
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
    target_error: float | None = None,
    seed: int = 0,
    device: str = "auto",
    progress: Progress = lambda fraction, stage: None,
) -> SkinFit:
    """Find `count` rigid bones, and weights with which they best rebuild the examples.

    rest (N, 3); faces (F, 3); examples (M, N, 3) absolute positions, or None; edges (E, 2) that
    belong to no face; example_weights (M,). With a `target_error`, in % of the diagonal, the fit
    takes as few bones as reach it, and `count` is the most. `device` is as for `optimize_handles`.
    """
    stream = as_examples(rest, examples, example_weights)
    directed = (direction or Direction()).checked(len(stream.rest))
    check_size(len(stream.rest), len(stream), count)
    if max_influences < 1:
        raise InputError(f"A vertex needs at least 1 influence, not {max_influences}")

    def fit_on(backend: Backend) -> SkinFit:
        progress(0.0, "Cleaning the mesh")
        most = max(count, len(directed.pinned))
        solver = _BoneSolver(faces, edges, stream, directed, most, backend.double)
        return solve_to_error(
            lambda trial: solver.solve(trial, max_influences, seed, progress), target_error, count
        )

    fit, notes = run_on_device(
        device, Workload("bones", len(stream.rest), len(stream), count), fit_on
    )
    return replace(fit, notes=notes + fit.notes)


class _BoneSolver:
    """One mesh, its examples and its direction, prepared for any count up to `most`."""

    def __init__(
        self,
        faces: ArrayLike,
        edges: ArrayLike | None,
        examples: Examples,
        direction: CheckedDirection,
        most: int,
        backend: Backend,
    ) -> None:
        self.rest, self.examples, self.direction = examples.rest, examples, direction
        self.backend = backend
        sketch = examples.sketch()
        self.mesh = mesh = prepare_mesh(self.rest, faces, edges, sketch)
        given = constrain(mesh, direction, np.linalg.norm(sketch[mesh.vertices], axis=1))
        self.constraints, self.paired = pair_bones(mesh, given, most)
        self.chosen, shares = choose_examples(mesh, examples)
        self.levels = build_levels(mesh, self.constraints, examples, (self.chosen, shares), most)

    def solve(self, count: int, influences: int, seed: int, progress: Progress) -> SkinFit:
        """As `fit_bones`."""
        mesh, constraints, notes = self.mesh, self.constraints, list(self.constraints.notes)
        count = max(count, len(constraints.pinned))
        progress(0.1, "Finding rigid clusters")
        bones, prior = first_bones(self.levels[0], self.paired, count, seed)
        placed = len(bones.partners) - len(self.paired) + len(constraints.pinned)
        if placed < count:
            notes.append(
                Note("fewer_handles", f"The mesh has room for only {placed} of the {count} bones")
            )
        guess = None
        if self._deforms():
            fitted = self._alternate(bones, prior, influences, progress)
            weights = self._at_every_site(fitted)
            guess = self.chosen, fitted.moves
        else:
            weights = mesh.interpolated(self.levels[0].mesh, prior)
            note = "No example deforms the mesh: bones are placed from its shape alone"
            notes.append(Note("no_examples", note))

        progress(0.85, "Posing the bones")
        weights = self._finished(weights, bones, influences)
        by_vertex = weights[mesh.site_of]
        moves, errors = fit_examples(
            self.rest, by_vertex, self.examples, bones.still, self.direction.importance, guess
        )
        progress(0.95, "Finding joints")
        finest = self.levels[-1].mesh
        skeleton = build_skeleton(
            finest, by_vertex[finest.vertices], moves[self.chosen], bones, constraints
        )
        seen = np.ones(len(weights), dtype=bool)
        if self.direction.visible:
            seen = visible_sites(finest, finest.points)[finest.site_of[mesh.vertices]]
        vertices = mesh.vertices[anchor_sites(mesh, weights, skeleton, bones, constraints, seen)]
        vertices[: len(self.direction.pinned)] = self.direction.pinned  # Not their seam twins.
        origin, diagonal = to_unit_box(np.zeros(3), self.rest), diagonal_of(self.rest)
        return SkinFit(
            weights=by_vertex,
            transforms=to_matrices(self.rest, moves),
            heads=diagonal * (skeleton.heads - origin),
            tails=diagonal * (skeleton.tails - origin),
            parents=skeleton.parents,
            joints=diagonal * (skeleton.joints - origin),
            vertices=vertices,
            sides=skeleton.sides,
            partners=bones.partners,
            still_bone=bones.still,
            error=overall_error(errors),
            example_errors=errors,
            domain="surface",
            device=self.backend.name,
            notes=notes,
            missed=self.examples.missed(errors),
        )

    def _deforms(self) -> bool:
        """Whether any example does more than carry the whole mesh about."""
        level = self.levels[-1]
        if len(level.shares) == 0 or len(level.mass) == 1:
            return False
        posed = level.motion.reshape(len(level.mass), -1, 3).swapaxes(0, 1)[: len(level.shares)]
        points = level.mesh.points
        for pose in posed:
            turn, shift = fit_rigid(points, points + pose)
            if np.abs(points @ turn.T + shift - points - pose).max() > _RIGID:
                return True
        return False

    def _alternate(
        self, bones: Bones, prior: Floats, influences: int, progress: Progress
    ) -> Alternation:
        progress(0.2, "Fitting bones")
        start = limit_influences(prior, influences, fade=True)
        fitted = Alternation(self.levels[0], bones, influences, prior, start, self.backend)
        fitted.run(int(np.clip(len(bones.partners), *_FIRST_ROUNDS)))
        for done, level in enumerate(self.levels[1:]):
            progress(0.5 + 0.35 * done / (len(self.levels) - 1), "Refining weights")
            merged = fitted.level.mesh.site_of[level.mesh.vertices]
            prior = level.average @ fitted.prior[merged]
            fitted = Alternation(
                level, bones, influences, prior, fitted.weights[merged], self.backend, fitted.moves
            )
            fitted.run(_FINER_ROUNDS)
        return fitted

    def _at_every_site(self, fitted: Alternation) -> Floats:
        """The finest level's weights on the whole mesh, (n, K)."""
        mesh, level = self.mesh, fitted.level
        if level.mesh is mesh:
            return fitted.weights
        weights = mesh.interpolated(level.mesh, fitted.weights)
        weights = limit_influences(weights, fitted.influences, fade=True)
        pieces = 1 + len(weights) * level.motion.shape[1] // _PIECE_VALUES
        for sites in np.array_split(np.arange(len(weights)), pieces):
            motion = motion_at(mesh, self.constraints.mirror, self.examples, self.chosen, sites)
            weights[sites] = fitted.refit(mesh.points[sites], motion, weights[sites])
        return weights

    def _finished(self, loose: Floats, bones: Bones, influences: int) -> Floats:
        """Weights (n, K) that are limited, mirrored and held, and leave no bone without a site."""
        weights, mirror = limit_influences(loose, influences, fade=True), self.constraints.mirror
        images: Indices = np.arange(len(weights))
        if mirror is not None and mirror.exact:
            images, sides = mirror.images, self.constraints.sides
            opposite = weights[images][:, bones.partners]
            weights[sides < 0] = opposite[sides < 0]
            both = (weights + opposite)[sides == 0]
            weights[sides == 0] = limit_influences(both, influences, fade=False)
        bones.hold(self.constraints.owners, weights)
        spare = self.constraints.owners < bones.pinned
        while spare.any() and len(idle := np.flatnonzero(~weights.any(axis=0))):
            site = np.where(spare, loose[:, idle[0]], -1).argmax()
            for place, bone in ((images[site], bones.partners[idle[0]]), (site, idle[0])):
                weights[place], spare[place] = np.arange(weights.shape[1]) == bone, False
        return weights
