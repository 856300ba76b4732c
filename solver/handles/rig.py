"""From chosen handles to the finished fit: weights, refinement, mirroring and errors."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ..backend import Backend
from ..examples import Examples, overall_error
from ..mesh.graph import distinct_edges
from ..results import HandleFit
from ..typedefs import Floats, Indices, Progress
from .problem import Problem
from .refine import refine_weights
from .weights import biharmonic_weights


def finish_rig(
    problem: Problem,
    domain: str,
    handles: Indices,
    examples: Examples,
    refine: bool,
    backend: Backend,
    progress: Progress,
) -> HandleFit:
    """The fit of point handles at the shape's nodes (K,), followed by the regions' frames."""
    progress(0.8, "Computing weights")
    shape, guide, green = problem.shape, problem.guide, problem.green(domain)
    frames = guide.holds.frames(shape.points)
    even = np.concatenate([problem.shape_nodes(problem.even_nodes(len(handles))), *frames])
    ends = np.cumsum([len(handles), *map(len, frames)])
    handles = np.concatenate([handles, *frames])

    # A large mesh has no room for both rigs at once, and one alone keeps the cores busy.
    solve_all = backend.each if problem.proxy is shape else map
    solved = iter(solve_all(partial(biharmonic_weights, green, backend=backend), (handles, even)))
    weights = next(solved)
    if refine and problem.subject.moving:
        progress(0.85, "Refining weights")
        ties = problem.shape_nodes(problem.scope.ties)
        # Ties count as edges here, so that the chin is among the handles nearest to the teeth.
        tied = (
            replace(shape, edges=distinct_edges(np.vstack([shape.edges, ties])))
            if len(ties)
            else shape
        )
        mirror, held = guide.mirror, guide.holds.nodes
        images = mirror.images if mirror and mirror.exact else np.arange(len(shape.points))
        weights = refine_weights(
            tied, handles, weights, green.precision, held, images, examples, backend
        )
    guide.holds.impose(weights, shape.points, handles)
    notes = []
    if guide.mirror and (obstacle := _mirror_weights(problem, handles, weights)):
        notes.append(f"Weights are not mirrored: {obstacle}")

    progress(0.95, "Measuring the fit")
    weights = weights[shape.node_of]
    rigs = [(shape.vertices[handles], weights)]
    rigs.append((shape.vertices[even], next(solved).astype(np.float32)[shape.node_of]))
    errors, even_errors = examples.errors(rigs, backend)
    images = guide.mirror.images[handles] if guide.mirror else handles
    meets = images[:, None] == handles
    return HandleFit(
        vertices=shape.vertices[handles],
        weights=weights,
        error=overall_error(errors),
        example_errors=errors,
        even_error=overall_error(even_errors),
        domain=domain,
        device=backend.name,
        notes=notes,
        regions=[np.arange(start, stop) for start, stop in pairwise(ends)],
        sides=guide.sides[handles],
        partners=np.where(meets.any(axis=1), meets.argmax(axis=1), np.arange(len(handles))),
    )


def _mirror_weights(problem: Problem, handles: Indices, weights: Floats) -> str | None:
    """Average weights (n, K) with their mirror image, in place; or say what prevents it.

    Even on a symmetric mesh they differ: its triangles, voxels and examples are not mirrored.
    """
    mirror, holds = problem.guide.mirror, problem.guide.holds
    if mirror is None or not mirror.exact:
        return "the two sides have different vertices"
    # How the handles' images follow the handles: a permutation, or for regions a change of frame.
    exchange = weights[mirror.images[handles]]
    mirrored = weights[mirror.images] @ exchange
    fixed = np.concatenate([handles, holds.nodes])
    if not np.allclose(mirrored[fixed], weights[fixed], atol=5e-3):
        return "the pins, regions or still vertices are not symmetric"
    mirrored[fixed] = weights[fixed]
    weights += mirrored
    weights /= 2
    return None
