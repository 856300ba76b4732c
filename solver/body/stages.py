"""The stages of a body fit: the skeleton on the coarsest level, and then its weights on all."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..backend import Backend
from ..errors import InputError
from ..skinning.levels import motion_at
from ..threads import Later, each
from ..typedefs import Floats, Progress
from .anatomy import Anatomy, find_anatomy
from .articulate import Articulation
from .binding import shape_weights
from .curves import trace_curves
from .figure import Figure
from .jaw import with_jaw
from .joints import first_tree
from .topology import better_parents, needless_bones, total_cost, with_wrists
from .tree import Tree
from .trunk import Body

# A fit can settle with a joint missing or one too many, so it starts from two first trees.
_ZEALS = (3.0, 15.0)
_MOST_WORK = 40  # Starts times examples.
_FIRST_ROUNDS = 8
_ROUNDS_BETWEEN_DROPS = 6
_LAST_ROUNDS = 12
_FINER_ROUNDS = 6
_SITES_A_PIECE = 20_000


def learn_tree(
    figure: Figure, most: int, influences: int, guess: float, backend: Backend, progress: Progress
) -> tuple[Anatomy, Articulation]:
    """Find a figure's body parts, and fit at most `most` bones to them on the coarsest level."""
    mesh, level, mirror = figure.mesh, figure.levels[0], figure.constraints.mirror
    solid = figure.solid
    body = Body(trace_curves(solid, bool(mirror and mirror.exact)), mesh, solid)
    anatomy = with_jaw(find_anatomy(body, guess), figure)
    if sum(part.fewest for part in anatomy.parts) > most:  # Then only the limbs are sure of theirs.
        parts = [replace(part, fewest=part.fewest * (part.fewest > 1)) for part in anatomy.parts]
        anatomy = replace(anatomy, parts=parts)
    needed = sum(part.fewest for part in anatomy.parts)
    if needed > most:
        raise InputError(
            f"This body needs at least {needed} bones, and only {most} are allowed: rig fewer "
            "parts at once, or choose the Armature rig"
        )
    kept = np.concatenate([part.nodes for part in anatomy.parts])
    owners = kept[solid.nearest(anatomy.curves.points[kept])[solid.cells_at(level.mesh.points)]]
    zeals = _ZEALS[: max(_MOST_WORK // len(level.shares), 1)]

    def started_with(zeal: float, told: Progress = lambda fraction, stage: None) -> Articulation:
        tree = first_tree(anatomy, level, owners, mirror is not None, zeal)
        fitted = Articulation(level, tree, solid, influences, backend, anatomy)
        return _settled(fitted, anatomy, most, told)

    others = [Later(partial(started_with, zeal)) for zeal in zeals[1:]]
    others = others if backend.batched else [other.start() for other in others]
    fits = [started_with(zeals[0], progress), *(other.result() for other in others)]
    return anatomy, min(fits, key=lambda fitted: total_cost(fitted, anatomy))


def _settled(fitted: Articulation, anatomy: Anatomy, most: int, progress: Progress) -> Articulation:
    """Fit a first tree, and drop its needless bones until at most `most` are left."""
    progress(0.0, "Fitting joints")
    for _ in range(2):
        fitted.run(_FIRST_ROUNDS)
        fitted.rejoin(better_parents(fitted, anatomy))
    while (gone := needless_bones(fitted, anatomy, most)).any():
        progress(0.5, "Fitting joints")
        fewer, into = fitted.tree.without(gone)
        start = fitted.weights @ np.eye(len(fewer))[into], fitted.moves[:, :, ~gone]
        influences = fitted.allowance.influences
        fitted = Articulation(
            fitted.level, fewer, fitted.solid, influences, fitted.backend, anatomy, start
        )
        fitted.run(_ROUNDS_BETWEEN_DROPS)
    if moved := with_wrists(fitted.tree, anatomy):
        influences = fitted.allowance.influences
        fitted = Articulation(
            fitted.level, moved, fitted.solid, influences, fitted.backend, anatomy
        )
    fitted.run(_LAST_ROUNDS)
    return fitted


def refined(
    figure: Figure, tree: Tree, coarse: Articulation, progress: Progress
) -> tuple[Floats, Floats]:
    """Fit the weights of a finished tree on every level. Return them (n, K), and the moves."""
    fitted, influences, mesh = coarse, coarse.allowance.influences, figure.mesh
    priors = each(lambda level: shape_weights(tree, level, figure.solid), figure.levels[::-1])
    for done, level in enumerate(figure.levels):
        progress(done / len(figure.levels), "Refining weights")
        start = fitted.weights[fitted.level.mesh.sites_at(level.mesh)], fitted.moves
        fitted = Articulation(
            level, tree, figure.solid, influences, coarse.backend, None, start, priors.pop()
        )
        fitted.run(_FINER_ROUNDS)
    if fitted.level.mesh is mesh:
        return fitted.weights, fitted.moves
    weights = fitted.allowance.limit(
        mesh.interpolated(fitted.level.mesh, fitted.weights), fade=True
    )
    every = np.arange(len(figure.examples))
    for sites in np.array_split(np.arange(len(weights)), 1 + len(weights) // _SITES_A_PIECE):
        motion = motion_at(mesh, figure.constraints.mirror, figure.examples, every, sites)
        weights[sites] = fitted.refit(mesh.points[sites], motion, weights[sites], fitted.allowance)
    return weights, fitted.moves
