"""From a creature's mesh and a few poses to an animator's skeleton, weights and tweak handles."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backend import Backend
from ..checks import checked_cells
from ..devices import run_on_device
from ..direction import Direction
from ..errors import InputError
from ..examples import Examples, as_examples, overall_error
from ..limits import check_size
from ..mesh.prepared import PreparedMesh, prepare_mesh
from ..progress import stage
from ..timings import Workload
from ..typedefs import Floats, Indices, Mask, Progress
from .advice import leaning, missing_limbs, poses_to_add, stiffened_props
from .articulate import Articulation
from .figure import MIRROR, Figure, find_plane, stand_up
from .finishing import finished, with_tips
from .kinematics import skin_bends
from .limbs import find_limbs, with_bent_knees
from .naming import bend_axes, name_bones
from .passengers import cells_among, posed_vertices, with_passengers
from .props import find_props, with_props
from .result import BodyFit, Limb, Skeleton
from .stages import learn_tree, refined
from .track import check_skeleton, checked_bumps, pose_bones, pose_tweaks, tree_of
from .tree import Tree
from .tweaks import find_tweaks, name_tweaks

_BLENDER_AXES = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])  # left, up and front
_LEAST_SITES = 50
_GIVEN_ROUNDS = 14
_MIRRORED = 2e-3  # of the diagonal: how far a joint may be from its partner's mirror image


@dataclass(frozen=True)
class _Wishes:
    """The checked arguments of `fit_body` that hold for whichever vertices are its skin."""

    most_bones: int
    influences: int
    axes: Floats
    symmetric: bool
    skeleton: Skeleton | None


def fit_body(
    rest: ArrayLike,
    faces: ArrayLike,
    examples: Any,
    most_bones: int = 48,
    max_influences: int = 4,
    *,
    edges: ArrayLike | None = None,
    example_weights: ArrayLike | None = None,
    axes: ArrayLike | None = None,
    symmetry: str = "auto",
    skeleton: Skeleton | None = None,
    tweak_weights: ArrayLike | None = None,
    passengers: ArrayLike | None = None,
    device: str = "auto",
    progress: Progress = lambda fraction, stage: None,
) -> BodyFit:
    """Find a skeleton with real joints, its weights and its tweak handles, from a body's poses.

    rest (N, 3); faces (F, 3); examples (M, N, 3) absolute positions; edges (E, 2) that belong to no
    face; example_weights (M,). The rows of `axes` (3, 3) are left, up and front. Up is trusted, and
    the other two only break ties. Unless `symmetry` is "off", the rig is symmetric if the mesh is.
    A given `skeleton` is kept, and so are given `tweak_weights` (N, T). `passengers` (P,) are
    vertices that go with the nearest skin, wherever the examples leave them. Props, such as a
    sword, are found, and each rides on one bone. `device` is as for `optimize_handles`.
    """
    every = as_examples(rest, examples, example_weights)
    count = len(every.rest)
    triangles, posed = checked_cells(faces, 3, count, "Faces"), posed_vertices(passengers, count)
    loose_edges, own = checked_cells(edges, 2, count, "Edges"), np.flatnonzero(posed)
    bumps = None if tweak_weights is None else checked_bumps(tweak_weights, count)
    symmetric = Direction(symmetry=symmetry).checked(len(own)).symmetry != "off"
    check_size(len(own), len(every), max(most_bones, 1))
    wishes = _Wishes(most_bones, max_influences, _checked_axes(axes), symmetric, skeleton)
    if max_influences < 1:
        raise InputError(f"A vertex needs at least 1 influence, not {max_influences}")
    if not every.weights.any():
        raise InputError("A body rig needs at least one pose")
    if skeleton is not None:
        check_skeleton(skeleton)

    def prepared(skin: Mask) -> tuple[PreparedMesh, Examples]:
        stream = every.among(np.flatnonzero(skin))
        cells = cells_among(skin, triangles), cells_among(skin, loose_edges)
        return prepare_mesh(stream.rest, *cells, stream.sketch()), stream

    def fit_on(backend: Backend) -> BodyFit:
        progress(0.0, "Cleaning the mesh")
        whole = mesh, stream = prepared(posed)
        _check_mesh(mesh)

        def without(props: list[Indices], told: Progress) -> BodyFit:
            skin = posed & ~np.isin(np.arange(count), np.concatenate([own[:0], *props]))
            kept = None if bumps is None else bumps[skin]
            fit = _fit_skin(*(prepared(skin) if props else whole), wishes, kept, backend, told)
            return fit if skin.all() else with_passengers(fit, every, triangles, skin)

        props: list[Indices] = [own[prop] for prop in find_props(mesh, stream, *wishes.axes[:2])]
        fit = _fit_with_props(without, every, props, progress)
        fit = fit if bumps is None else replace(fit, tweak_weights=bumps)
        if not props:
            return fit
        figures = _posed(stream, fit.skeleton, fit.weights[own], fit.tweak_weights[own], backend)
        return replace(fit, **figures)

    fit, notes = run_on_device(device, Workload("body", count, len(every), most_bones), fit_on)
    return replace(fit, notes=notes + fit.notes)


def _check_mesh(mesh: PreparedMesh) -> None:
    if len(mesh.faces) == 0:
        raise InputError("A body rig needs a mesh with faces")
    if len(mesh.points) < _LEAST_SITES:
        raise InputError(
            f"A body rig needs at least {_LEAST_SITES} vertices, not {len(mesh.points)}: "
            "subdivide the mesh, or choose the Armature rig"
        )


def _fit_with_props(
    without: Callable[[list[Indices], Progress], BodyFit],
    examples: Examples,
    props: list[Indices],
    progress: Progress,
) -> BodyFit:
    """Fit a body `without` its props, and hang them on its bones.

    What no bone carries may be a stiff limb. So it is tried as skin, and stays that unless pairs of
    limbs are lost.
    """
    if not props:
        return without([], progress)
    fits: list[BodyFit] = []
    carried: list[Indices] = []
    with suppress(InputError):  # What is left may be no body.
        bare, carried = with_props(without(props, stage(progress, 0, 0.7)), examples, props)
        fits.append(replace(bare, notes=bare.notes + stiffened_props(len(props) - len(carried))))
    if len(carried) < len(props):
        fuller = without(carried, stage(progress, 0.7, 1))
        fits.insert(0, with_props(fuller, examples, carried)[0])
    return max(fits, key=lambda fit: _limb_pairs(fit.skeleton))


def _limb_pairs(skeleton: Skeleton) -> int:
    return len(skeleton.limbs) - len({limb.name.split(".")[0] for limb in skeleton.limbs})


def _fit_skin(
    mesh: PreparedMesh,
    examples: Examples,
    wishes: _Wishes,
    bumps: Floats | None,
    backend: Backend,
    progress: Progress,
) -> BodyFit:
    """Fit a mesh all of which is the body's own skin. Given tweak `bumps` (N, T) are kept."""
    _check_mesh(mesh)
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


def _checked_axes(axes: ArrayLike | None) -> Floats:
    """Return left, up and front as orthonormal rows (3, 3), refusing any that span no space."""
    rows = _BLENDER_AXES if axes is None else np.asarray(axes, dtype=np.float64)
    if rows.shape != (3, 3) or not np.isfinite(rows).all() or np.linalg.matrix_rank(rows) < 3:
        raise InputError("Axes must be three different directions: left, up and front")
    up = rows[1] / np.linalg.norm(rows[1])
    front = rows[2] - up * (up @ rows[2])
    front /= np.linalg.norm(front)
    return np.array([np.cross(up, front), up, front])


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
        **_posed(examples, skeleton, weights, bumps, backend),
    )


def _posed(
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
