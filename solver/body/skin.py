"""Fitting a mesh all of which is the body's own skin, without props or passengers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backend import Backend
from ..errors import InputError
from ..examples import Examples, overall_error
from ..mesh.prepared import PreparedMesh
from ..progress import stage
from ..typedefs import Floats, Indices, Progress
from .advice import leaning, missing_limbs, poses_to_add
from .articulate import Articulation
from .figure import MIRROR, Figure, find_plane, stand_up
from .finishing import finished, with_tips
from .kinematics import skin_bends
from .limbs import find_limbs, with_bent_knees
from .naming import bend_axes, name_bones
from .result import BodyFit, Limb, Skeleton
from .stages import learn_tree, refined
from .track import pose_bones, pose_tweaks, tree_of
from .tree import Tree
from .tweaks import find_tweaks, name_tweaks

_LEAST_SITES = 50
_GIVEN_ROUNDS = 14
_MIRRORED = 2e-3  # of the diagonal: how far a joint may be from its partner's mirror image


@dataclass(frozen=True)
class Wishes:
    """The checked arguments of `fit_body` that hold for whichever vertices are its skin."""

    most_bones: int
    influences: int
    axes: Floats
    symmetric: bool
    skeleton: Skeleton | None


def fit_skin(
    mesh: PreparedMesh,
    examples: Examples,
    wishes: Wishes,
    bumps: Floats | None,
    backend: Backend,
    progress: Progress,
) -> BodyFit:
    """Fit a skeleton, its weights and its tweak handles, unless their `bumps` (N, T) are given."""
    check_mesh(mesh)
    (left, up, front), influences, skeleton = wishes.axes, wishes.influences, wishes.skeleton
    progress(0.05, "Finding the body's parts")
    if skeleton is None:
        figure = stand_up(mesh, examples, find_plane(mesh, left, up), up, wishes.symmetric)
        most, guess = min(wishes.most_bones, len(mesh.points)), float(-front @ figure.turn[:, 1])
        learning = stage(progress, 0.1, 0.6)
        skeleton, tree, coarse = _learn(figure, most, influences, guess, backend, learning)
    else:
        figure, tree = _given(mesh, examples, skeleton, wishes.symmetric)
        coarse = Articulation(figure.levels[0], tree, figure.solid, influences, backend, None)
        coarse.run(_GIVEN_ROUNDS)
    weights, moves = refined(figure, tree, coarse, stage(progress, 0.6, 0.8))
    progress(0.8, "Placing tweak handles")
    return _assemble(
        figure, examples, skeleton, tree, weights, moves, bumps, influences, coarse.backend
    )


def check_mesh(mesh: PreparedMesh) -> None:
    """Refuse a mesh that is too slight for a skeleton."""
    if len(mesh.faces) == 0:
        raise InputError("A body rig needs a mesh with faces")
    if len(mesh.points) < _LEAST_SITES:
        raise InputError(
            f"A body rig needs at least {_LEAST_SITES} vertices, not {len(mesh.points)}: "
            "subdivide the mesh, or choose the Armature rig"
        )


def _learn(
    figure: Figure, most: int, influences: int, guess: float, backend: Backend, progress: Progress
) -> tuple[Skeleton, Tree, Articulation]:
    """Return a figure's skeleton, the same as a tree, and the coarse fit that found it."""
    anatomy, fitted = learn_tree(figure, most, influences, guess, backend, progress)
    tree = with_tips(fitted.tree, fitted.weights, figure)
    bends, facing = skin_bends(tree, fitted.level, fitted.weights), anatomy.facing
    limbs = find_limbs(tree, anatomy, fitted.weights, fitted.level.mesh.points, bends)
    names, chains = name_bones(tree, anatomy, limbs)
    # Knees point forward, and the elbows of arms and of front legs back.
    backward = [names[limb[-1]].startswith(("hand", "front")) for limb in limbs]
    forward = [facing * (2.0 * back - 1) for back in backward]
    room = figure.solid.depths[figure.solid.cells_at(tree.heads)]
    tree = with_bent_knees(tree, limbs, bends, forward, room)

    frame = np.eye(4)
    frame[:3, :3] = figure.turn * (facing, facing, 1)
    torso = [bone for bone, name in enumerate(names) if name.startswith("spine")]
    middle = (tree.heads[torso[0], 1] + tree.tails[torso[-1], 1]) / 2 if limbs else tree.heads[0, 1]
    frame[:3, 3] = figure.placed(np.array([0, middle, figure.mesh.points[:, 2].min()]))
    skeleton = Skeleton(
        names=names,
        parents=tree.parents,
        partners=tree.partners,
        heads=figure.placed(tree.heads),
        tails=figure.placed(tree.tails),
        bend_axes=bend_axes(tree, limbs, bends, facing) @ figure.turn.T,
        chains=chains,
        limbs=[Limb(names[limb[-1]], limb.tolist()) for limb in limbs],
        frame=frame,
    )
    return skeleton, tree, fitted


def _given(
    mesh: PreparedMesh, examples: Examples, skeleton: Skeleton, symmetric: bool
) -> tuple[Figure, Tree]:
    """Return the figure for a given skeleton, and its tree. Both are mirrored, or neither."""
    frame, own = skeleton.frame, np.arange(len(skeleton.parents))
    ends = (np.stack([skeleton.heads, skeleton.tails]) - frame[:3, 3]) @ frame[:3, :3]
    gap = np.abs(ends - MIRROR * ends[:, skeleton.partners]).max()
    symmetric = symmetric and gap < _MIRRORED * np.linalg.norm(np.ptp(mesh.rest, axis=0))
    figure = stand_up(mesh, examples, (frame[:3, 0], frame[:3, 3]), frame[:3, 2], symmetric)
    tree = tree_of(skeleton, figure.taken(skeleton.heads), figure.taken(skeleton.tails))
    return figure, tree if figure.constraints.mirror else replace(tree, partners=own)


def _assemble(
    figure: Figure,
    examples: Examples,
    skeleton: Skeleton,
    tree: Tree,
    weights: Floats,
    moves: Floats,
    bumps: Floats | None,
    influences: int,
    backend: Backend,
) -> BodyFit:
    """Finish the sites' weights (n, K), add tweak handles unless their bumps (N, T) are given, and
    pose it all for every example."""
    mesh = figure.mesh
    legs: list[Indices] = [np.array(limb.bones) for limb in skeleton.limbs if "foot" in limb.name]
    weights, sites, soles = finished(figure, tree, weights, legs, influences)
    if bumps is None:
        handles, found = find_tweaks(figure, weights, moves, soles)
        bumps = found[mesh.site_of]
    else:
        handles = mesh.site_of[bumps.argmax(axis=0)]
    facing = 1 if skeleton.frame[:3, 0] @ figure.turn[:, 0] > 0 else -1
    names = name_tweaks(figure, handles, weights, skeleton.names, facing)
    bends = skin_bends(tree, figure.levels[0], weights[mesh.sites_at(figure.levels[0].mesh)])
    weights = weights[mesh.site_of]
    doubts = leaning(skeleton) + missing_limbs(skeleton, bool(figure.constraints.mirror))
    return BodyFit(
        skeleton=skeleton,
        weights=weights,
        vertices=mesh.vertices[sites],
        tweak_weights=bumps,
        tweak_names=names,
        device=backend.name,
        notes=doubts + poses_to_add(skeleton, bends),
        **posed_figures(examples, skeleton, weights, bumps, backend),
    )


def posed_figures(
    examples: Examples, skeleton: Skeleton, weights: Floats, bumps: Floats, backend: Backend
) -> dict[str, Any]:
    """Return the fields of a `BodyFit` that follow from posing its rig for every example."""
    moves = pose_bones(examples, skeleton, weights, backend)
    poses, errors, largest = pose_tweaks(examples, moves, weights, bumps)
    return {
        "poses": poses,
        "error": overall_error(errors),
        "example_errors": errors,
        "missed": examples.missed(errors),
        "largest_error": largest,
    }
