"""From a mesh and its examples to rigid bones and their weights."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backend import Backend
from ..checks import checked_cells, checked_rest, diagonal_of, to_unit_box
from ..counts import solve_to_error
from ..devices import run_on_device
from ..direction import CheckedDirection, Direction
from ..errors import InputError
from ..examples import Examples, as_examples, overall_error
from ..limits import check_size
from ..mesh.cleaning import clean_mesh
from ..mesh.rotations import fit_rigid
from ..mesh.shape import interpolate
from ..mesh.visibility import visible_nodes
from ..timings import Workload
from ..typedefs import Floats, Indices, Progress
from .alternate import Alternation
from .levels import build_levels, choose_examples, motion_at
from .parts import Bones, first_bones
from .result import SkinFit
from .roles import assign_roles
from .skeleton import anchor_nodes, build_skeleton
from .transforms import fit_examples, to_matrices
from .weights import limit_influences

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
    rest = checked_rest(rest)
    cells = checked_cells(faces, 3, len(rest), "Faces"), checked_cells(edges, 2, len(rest), "Edges")
    stream = as_examples(rest, examples, example_weights)
    directed = (direction or Direction()).checked(len(rest))
    check_size(len(rest), len(stream), count)
    if max_influences < 1:
        raise InputError(f"A vertex needs at least 1 influence, not {max_influences}")

    def fit_on(backend: Backend) -> SkinFit:
        progress(0.0, "Cleaning the mesh")
        solver = _BoneSolver(rest, *cells, stream, directed, count, backend.double)
        if target_error is None:
            return solver.solve(count, max_influences, seed, progress)
        fit, curve = solve_to_error(
            lambda trial: solver.solve(trial, max_influences, seed, progress), target_error, count
        )
        return replace(fit, curve=curve)

    fit, notes = run_on_device(device, Workload("bones", len(rest), len(stream), count), fit_on)
    return replace(fit, notes=notes + fit.notes)


class _BoneSolver:
    """One mesh, its examples and its direction, prepared for any count up to `most`."""

    def __init__(
        self,
        rest: Floats,
        faces: Indices,
        edges: Indices,
        examples: Examples,
        direction: CheckedDirection,
        most: int,
        backend: Backend,
    ) -> None:
        self.rest, self.examples, self.direction = rest, examples, direction
        self.backend = backend
        sketch = examples.sketch()
        self.shape = shape = clean_mesh(rest, faces, edges, sketch)
        travel = np.linalg.norm(sketch[shape.vertices], axis=1)
        self.roles = assign_roles(shape, direction, travel, most)
        self.chosen, shares = choose_examples(shape, examples)
        self.levels = build_levels(
            shape, self.roles, direction.importance, examples, (self.chosen, shares), most
        )

    def solve(self, count: int, influences: int, seed: int, progress: Progress) -> SkinFit:
        """As `fit_bones`."""
        shape, roles, notes = self.shape, self.roles, list(self.roles.notes)
        count = max(count, len(roles.pins))
        progress(0.1, "Finding rigid parts")
        bones, prior = first_bones(self.levels[0], roles, count, seed)
        placed = len(bones.partners) - len(roles.partners) + len(roles.pins)
        if placed < count:
            notes.append(f"The mesh has room for only {placed} of the {count} bones")
        guess = None
        if self._deforms():
            fitted = self._alternate(bones, prior, influences, progress)
            weights = self._at_every_node(fitted)
            guess = self.chosen, fitted.moves
        else:
            weights = interpolate(self.levels[0].shape, shape, prior)
            notes.append("No example deforms the mesh: bones are placed from its shape alone")

        progress(0.85, "Posing the bones")
        weights = self._finished(weights, bones, influences)
        by_vertex = weights[shape.node_of]
        moves, errors = fit_examples(
            self.rest, by_vertex, self.examples, bones.still, self.direction.importance, guess
        )
        progress(0.95, "Finding joints")
        finest = self.levels[-1].shape
        skeleton = build_skeleton(
            finest, by_vertex[finest.vertices], moves[self.chosen], bones, roles
        )
        seen = np.ones(len(weights), dtype=bool)
        if self.direction.visible:
            seen = visible_nodes(finest, finest.points)[finest.node_of[shape.vertices]]
        vertices = shape.vertices[anchor_nodes(shape, weights, skeleton, bones, roles, seen)]
        vertices[: bones.pinned] = roles.pins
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
        )

    def _deforms(self) -> bool:
        """Whether any example does more than carry the whole mesh about."""
        level = self.levels[-1]
        if len(level.shares) == 0 or len(level.mass) == 1:
            return False
        posed = level.motion.reshape(len(level.mass), -1, 3).swapaxes(0, 1)[: len(level.shares)]
        points = level.shape.points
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
            merged = fitted.level.shape.node_of[level.shape.vertices]
            prior = level.average @ fitted.prior[merged]
            fitted = Alternation(
                level, bones, influences, prior, fitted.weights[merged], self.backend, fitted.moves
            )
            fitted.run(_FINER_ROUNDS)
        return fitted

    def _at_every_node(self, fitted: Alternation) -> Floats:
        """The finest level's weights on the whole shape, (n, K)."""
        shape, level = self.shape, fitted.level
        if level.shape is shape:
            return fitted.weights
        weights = interpolate(level.shape, shape, fitted.weights)
        weights = limit_influences(weights, fitted.influences, fade=True)
        pieces = 1 + len(weights) * level.motion.shape[1] // _PIECE_VALUES
        for nodes in np.array_split(np.arange(len(weights)), pieces):
            motion = motion_at(shape, self.roles.mirror, self.examples, self.chosen, nodes)
            weights[nodes] = fitted.refit(shape.points[nodes], motion, weights[nodes])
        return weights

    def _finished(self, loose: Floats, bones: Bones, influences: int) -> Floats:
        """Weights (n, K) that are limited, mirrored and held, and leave no bone without a node."""
        weights, mirror = limit_influences(loose, influences, fade=True), self.roles.mirror
        images: Indices = np.arange(len(weights))
        if mirror is not None and mirror.exact:
            images, sides = mirror.images, mirror.sides(self.shape)
            opposite = weights[images][:, bones.partners]
            weights[sides < 0] = opposite[sides < 0]
            both = (weights + opposite)[sides == 0]
            weights[sides == 0] = limit_influences(both, influences, fade=False)
        bones.hold(self.roles.owners, weights)
        spare = self.roles.owners < bones.pinned
        while spare.any() and len(idle := np.flatnonzero(~weights.any(axis=0))):
            node = np.where(spare, loose[:, idle[0]], -1).argmax()
            for place, bone in ((images[node], bones.partners[idle[0]]), (node, idle[0])):
                weights[place], spare[place] = np.arange(weights.shape[1]) == bone, False
        return weights
