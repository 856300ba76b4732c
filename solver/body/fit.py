"""From a creature's mesh and a few poses to an animator's skeleton, weights and tweak handles."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backend import Backend
from ..checks import checked_cells
from ..devices import run_on_device
from ..direction import Direction
from ..errors import InputError
from ..examples import Examples, as_examples
from ..limits import check_size
from ..mesh.prepared import PreparedMesh, prepare_mesh
from ..progress import stage
from ..timings import Workload
from ..typedefs import Floats, Indices, Mask, Progress
from .advice import stiffened_props
from .passengers import cells_among, posed_vertices, with_passengers
from .props import find_props, with_props, with_rigid_head
from .result import BodyFit, Skeleton
from .skin import Wishes, check_mesh, fit_skin, posed_figures
from .track import check_skeleton, checked_bumps

_BLENDER_AXES = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])  # left, up and front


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
    wishes = Wishes(most_bones, max_influences, _checked_axes(axes), symmetric, skeleton)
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
        check_mesh(mesh)

        def without(props: list[Indices], told: Progress) -> BodyFit:
            skin = posed & ~np.isin(np.arange(count), np.concatenate([own[:0], *props]))
            kept = None if bumps is None else bumps[skin]
            fit = fit_skin(*(prepared(skin) if props else whole), wishes, kept, backend, told)
            return fit if skin.all() else with_passengers(fit, every, triangles, skin)

        props, rigid = find_props(mesh, stream, *wishes.axes[:2])
        found = _fit_with_props(without, every, [own[prop] for prop in props], progress)
        fit = with_rigid_head(found, [own[part] for part in rigid])
        fit = fit if bumps is None else replace(fit, tweak_weights=bumps)
        if not props and fit.weights is found.weights:  # Then its poses still hold.
            return fit
        figures = posed_figures(
            stream, fit.skeleton, fit.weights[own], fit.tweak_weights[own], backend
        )
        return replace(fit, **figures)

    fit, notes = run_on_device(device, Workload("body", count, len(every), most_bones), fit_on)
    return replace(fit, notes=notes + fit.notes)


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
    """Return how many kinds of limb a skeleton has on both sides."""
    sided = {(limb.name.split(".")[0], limb.name[-1]) for limb in skeleton.limbs}
    return len(sided) - len({kind for kind, _ in sided})


def _checked_axes(axes: ArrayLike | None) -> Floats:
    """Return left, up and front as orthonormal rows (3, 3), refusing any that span no space."""
    rows = _BLENDER_AXES if axes is None else np.asarray(axes, dtype=np.float64)
    if rows.shape != (3, 3) or not np.isfinite(rows).all() or np.linalg.matrix_rank(rows) < 3:
        raise InputError("Axes must be three different directions: left, up and front")
    up = rows[1] / np.linalg.norm(rows[1])
    front = rows[2] - up * (up @ rows[2])
    front /= np.linalg.norm(front)
    return np.array([np.cross(up, front), up, front])
