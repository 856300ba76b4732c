"""From a problem to the finished fit: handles, weights, refinement, mirroring and errors."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ..backend import Backend
from ..examples import Examples, overall_error
from ..mesh.bounded import solve_bounded
from ..mesh.constraints import Constraints
from ..mesh.graph import distinct_edges
from ..notes import Note
from ..results import HandleFit
from ..typedefs import Floats, Indices, Progress
from .placement import choose_domain, place_handles
from .problem import Problem
from .refine import refine_weights
from .weights import biharmonic_weights


def fit_handles(
    problem: Problem,
    examples: Examples,
    count: int,
    asked: str,
    refine: bool,
    seed: int,
    backend: Backend,
    progress: Progress,
) -> HandleFit:
    """The fit of `count` handles, or of all pins if those are more, in the domain `asked` for."""
    constraints, pins, notes = problem.constraints, problem.direction.pinned, []
    handles = constraints.pinned[: max(count, len(pins))]
    wanted = int(np.clip(count - len(handles), 0, len(problem.proxy.points)))
    if not problem.examples.deforms:
        notes.append(
            Note(
                "no_examples",
                "No example deforms the mesh: handles are placed from its shape alone",
            )
        )
    notes += constraints.notes
    progress(0.1, "Choosing the domain")
    domain, obstacle = choose_domain(problem, asked, wanted, backend)
    if obstacle and asked == "volume":
        notes.append(Note("no_volume", f"Solved on the surface: {obstacle}"))
    if wanted:
        handles = np.append(
            handles, place_handles(problem, domain, wanted, seed, backend, progress)
        )
    if len(handles) < count:
        is_odd = constraints.mirror and len(handles) == count - 1
        cause = "Symmetry leaves" if is_odd else "The mesh has"
        notes.append(
            Note("fewer_handles", f"{cause} room for only {len(handles)} of the {count} handles")
        )
    fit = _weighted(problem, domain, handles, examples, refine, backend, progress)
    fit.vertices[: len(pins)] = pins  # Not their twins across a seam.
    return replace(fit, notes=notes + fit.notes + problem.mesh.notes())


def _weighted(
    problem: Problem,
    domain: str,
    handles: Indices,
    examples: Examples,
    refine: bool,
    backend: Backend,
    progress: Progress,
) -> HandleFit:
    """The fit of point handles at the mesh's sites (K,), followed by the regions' frames."""
    progress(0.8, "Computing weights")
    mesh, constraints, green = problem.mesh, problem.constraints, problem.green(domain)
    mirror, fixed, sites = constraints.mirror, constraints.fixed, np.arange(len(mesh.points))
    frames = constraints.frames(mesh.points)
    even = np.concatenate([problem.mesh_sites(problem.even_sites(len(handles))), *frames])
    ends = np.cumsum([len(handles), *map(len, frames)])
    handles = np.concatenate([handles, *frames])
    # A large mesh has no room for both rigs at once, and one alone keeps the cores busy.
    solve_all = backend.each if problem.proxy is mesh else map
    solved = iter(solve_all(partial(biharmonic_weights, green, backend=backend), (handles, even)))
    weights = next(solved)
    if refine and problem.examples.deforms:
        progress(0.85, "Refining weights")
        # Ties count as edges here, so that the chin is among the handles nearest to the teeth.
        edges = np.vstack([mesh.edges, problem.mesh_sites(problem.ties)])
        tied = replace(mesh, edges=distinct_edges(edges)) if len(problem.ties) else mesh
        images = mirror.images if mirror and mirror.exact else sites
        weights = refine_weights(
            tied, handles, weights, green.null_space, fixed, images, examples, backend
        )
    constraints.impose(weights, mesh.points, sites, handles)
    notes = []
    if mirror and (obstacle := _mirror_weights(constraints, handles, weights)):
        notes.append(Note("no_symmetry", f"Weights are not mirrored: {obstacle}"))
    if mesh.is_sampled and not (problem.examples.deforms or len(fixed)):
        # With nothing to fit, a cloud gets the bounded weights that its Laplacian was learned for.
        weights = solve_bounded(*mesh.operators(), mesh.points, list(handles[:, None]))

    progress(0.95, "Measuring the fit")
    vertices, weights = mesh.vertices[handles], mesh.to_vertices(weights)
    if mesh.is_sampled:
        constraints.impose(weights, mesh.rest, mesh.site_of, vertices)
    even_rig = mesh.vertices[even], mesh.to_vertices(next(solved).astype(np.float32))
    errors, even_errors = examples.errors([(vertices, weights), even_rig], backend)
    meets = constraints.images[handles, None] == handles
    return HandleFit(
        vertices=vertices,
        weights=weights,
        error=overall_error(errors),
        example_errors=errors,
        even_error=overall_error(even_errors),
        domain=domain,
        device=backend.name,
        notes=notes,
        regions=[np.arange(start, stop) for start, stop in pairwise(ends)],
        sides=constraints.sides[handles],
        partners=np.where(meets.any(axis=1), meets.argmax(axis=1), np.arange(len(handles))),
    )


def _mirror_weights(constraints: Constraints, handles: Indices, weights: Floats) -> str | None:
    """Average weights (n, K) with their mirror image, in place; or say what prevents it.

    Even on a symmetric mesh they differ: its triangles, voxels and examples are not mirrored.
    """
    if constraints.mirror is None or not constraints.mirror.exact:
        return "the two sides have different vertices"
    # How the handles' images follow the handles: a permutation, or for regions a change of frame.
    exchange = weights[constraints.images[handles]]
    mirrored = weights[constraints.images] @ exchange
    fixed = np.concatenate([handles, constraints.fixed])
    if not np.allclose(mirrored[fixed], weights[fixed], atol=5e-3):
        return "the pins, regions or still vertices are not symmetric"
    mirrored[fixed] = weights[fixed]
    weights += mirrored
    weights /= 2
    return None
