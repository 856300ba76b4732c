"""From a problem to the finished fit: handles, weights, refinement, mirroring and errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..backend import Backend
from ..examples import Examples, overall_error
from ..mesh.bounded import solve_bounded
from ..mesh.constraints import Constraints
from ..notes import Note
from ..results import HandleFit
from ..threads import Later
from ..typedefs import Floats, Indices, Mask, Progress
from .drag import limit_weights
from .misses import miss_reasons
from .placement import Placed, place_handles
from .problem import Problem
from .refine import refine_weights, ridge_for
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
    earlier: Placed | None,
    limbs: Mask,
    on_domain: Callable[[str], None],
) -> tuple[HandleFit, Placed]:
    """Fit `count` handles, or all pins if those are more, in the domain `asked` for.

    The search may start from an `earlier` placement for another count. It tries to give a handle to
    each of the `limbs` (L, n), which are masks of the proxy's sites. `on_domain` is that of
    `place_handles`.
    """
    examples = problem.weighted(examples)
    constraints, pins, notes = problem.constraints, problem.direction.pinned, []
    handles = constraints.pinned[: max(count, len(pins))]
    wanted = int(np.clip(count - len(handles), 0, len(problem.proxy.points)))
    if not problem.examples.deforms:
        notes.append(
            Note(
                "no_examples",
                "No example deforms the mesh: handles are placed from its shape alone. To fit a "
                "motion, add shape keys or animation, or select poses too",
            )
        )
    notes += constraints.notes
    placed = place_handles(
        problem, examples, wanted, asked, refine, seed, backend, progress, earlier, limbs, on_domain
    )
    handles = np.append(handles, placed.sites)
    if placed.obstacle and asked == "volume":
        notes.append(Note("no_volume", f"Solved on the surface: {placed.obstacle}"))
    if len(handles) < count:
        is_odd = constraints.mirror and len(handles) == count - 1
        cause = "Symmetry leaves" if is_odd else "The mesh has"
        notes.append(
            Note("fewer_handles", f"{cause} room for only {len(handles)} of the {count} handles")
        )
    refines = refine and problem.examples.deforms
    progress(0.8, "Refining weights" if refines else "Computing weights")
    fit = _weighted(problem, placed.domain, handles, examples, refine, backend)
    fit.vertices[: len(pins)] = pins  # Not their twins across a seam.
    return replace(fit, notes=notes + fit.notes + problem.mesh.notes()), placed


class EvenFits:
    """The fits of evenly spread handles, beside which a solve's own is reported."""

    def __init__(
        self, problem: Problem, examples: Examples, refine: bool, backend: Backend
    ) -> None:
        self.problem, self.examples, self.refine = problem, problem.weighted(examples), refine
        self._backend = backend
        self._fits: dict[tuple[str, int], Later[HandleFit]] = {}

    def start(self, domain: str, count: int) -> None:
        """Have a spare core make a fit that is likely to be asked for, unless the mesh is large."""
        if self.problem.proxy is self.problem.mesh and not self._backend.batched:
            self._later(domain, count).start()

    def fit(self, domain: str, count: int) -> HandleFit:
        """Return the fit of `count` point handles in a domain."""
        return self._later(domain, count).result()

    def _later(self, domain: str, count: int) -> Later[HandleFit]:
        problem, options = self.problem, (self.examples, self.refine, self._backend)

        def fit() -> HandleFit:
            sites = problem.mesh_sites(problem.even_sites(count))
            return _weighted(problem, domain, sites, *options)

        return self._fits.setdefault((domain, count), Later(fit))


def explained(fit: HandleFit, evens: EvenFits) -> HandleFit:
    """Add to a fit its reasons for missed examples, and the error of evenly spread handles.

    An undirected fit gives way to the evenly spread handles if they fit better.
    """
    problem, examples, constraints = evens.problem, evens.examples, evens.problem.constraints
    if len(examples) == 0:
        return fit
    even = evens.fit(fit.domain, len(fit.vertices) - sum(map(len, fit.regions)))
    # The paper's search does not see the refinement, which may do more for the even handles.
    undirected = constraints.allowed.all() and problem.on_proxy.allowed.all()
    undirected &= evens.refine and problem.examples.deforms and not fit.curve
    undirected &= np.ptp(problem.direction.importance) == 0 and not problem.direction.even_examples
    if undirected and examples.weights @ (even.example_errors**2 - fit.example_errors**2) < 0:
        fit = replace(even, notes=fit.notes)
    return replace(
        fit,
        even_error=even.error,
        even_missed=float(np.median(even.missed)),
        miss_reasons=miss_reasons(problem, examples, fit.vertices, fit.missed),
    )


def _site_weights(
    problem: Problem,
    domain: str,
    handles: Indices,
    examples: Examples,
    refine: bool,
    backend: Backend,
) -> Floats:
    """Return the weights (n, K) of handles at mesh sites (K,); the regions' frames come last."""
    mesh, constraints, green = problem.mesh, problem.constraints, problem.green(domain)
    weights = biharmonic_weights(green, handles, backend)
    has_freedom = len(handles) > max(green.null_space.shape[1], len(problem.unmoved) == 0)
    refine = refine and problem.examples.deforms and has_freedom
    if refine or problem.direction.even_examples:
        ridge = ridge_for(problem, handles, green.null_space, backend)
        covariance = np.zeros((len(handles),) * 2)
        copies, partners = _mirror_copies(problem, handles)
        originals, sites = constraints.images[copies], np.delete(np.arange(len(weights)), copies)
        weights[originals] = (weights[originals] + weights[copies][:, partners]) / 2
        if refine:
            weights, covariance = refine_weights(problem, handles, weights, ridge, examples, sites)
        if problem.direction.even_examples:
            # A region's frame must reach further, to move the region as one piece.
            limit_weights(weights, ridge, covariance, ~np.isin(handles, constraints.fixed), sites)
        weights[copies] = weights[originals][:, partners]
    constraints.impose(weights, mesh.points, np.arange(len(weights)), handles)
    return weights


def _mirror_copies(problem: Problem, handles: Indices) -> tuple[Indices, Indices]:
    """Return the sites on the right that can take their images' weights, which halves the work.

    Also return the column (K,) from which each of the `handles` (K,) takes them.
    """
    constraints, partners = problem.constraints, problem.partners(handles)
    mirror, images, own = constraints.mirror, constraints.images, np.arange(len(handles))
    if not mirror or partners is None or len(problem.directed) or (partners[partners] != own).any():
        return own[:0], own
    mutual = (images[images] == np.arange(len(images))) & mirror.matched & mirror.matched[images]
    return np.flatnonzero(mutual & (constraints.sides < 0)), partners


def _weighted(
    problem: Problem,
    domain: str,
    handles: Indices,
    examples: Examples,
    refine: bool,
    backend: Backend,
) -> HandleFit:
    """Return the fit of point handles at the mesh's sites (K,), followed by the regions' frames."""
    mesh, constraints = problem.mesh, problem.constraints
    frames = constraints.frames(mesh.points)
    ends = np.cumsum([len(handles), *map(len, frames)])
    handles = np.concatenate([handles, *frames])
    weights = _site_weights(problem, domain, handles, examples, refine, backend)
    notes, mirror = [], constraints.mirror
    # Auto pairs the handles of a nearly symmetric mesh, and has promised no more than that.
    promised = mirror and (mirror.exact or problem.direction.symmetry == "on")
    if promised and (obstacle := _mirror_weights(constraints, handles, weights)):
        notes.append(Note("no_symmetry", f"Weights are not mirrored: {obstacle}"))
    if mesh.is_sampled and not (problem.examples.deforms or len(constraints.fixed)):
        # With nothing to fit, a cloud gets the bounded weights that its Laplacian was learned for.
        weights = solve_bounded(*mesh.operators(), mesh.points, list(handles[:, None]))
        weights = mesh.eased(weights, handles)

    vertices, weights = mesh.vertices[handles], mesh.to_vertices(weights)
    if mesh.is_sampled:
        constraints.impose(weights, mesh.rest, mesh.site_of, vertices)
    errors = examples.errors([(vertices, weights)], backend)[0]
    meets = constraints.images[handles, None] == handles
    return HandleFit(
        vertices=vertices,
        weights=weights,
        error=overall_error(errors),
        example_errors=errors,
        even_error=0.0,
        domain=domain,
        device=backend.name,
        notes=notes,
        regions=[np.arange(start, stop) for start, stop in pairwise(ends)],
        sides=constraints.sides[handles],
        partners=np.where(meets.any(axis=1), meets.argmax(axis=1), np.arange(len(handles))),
        missed=examples.missed(errors),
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
    mirrored[~constraints.mirror.matched] = weights[~constraints.mirror.matched]
    fixed = np.concatenate([handles, constraints.fixed])
    if not np.allclose(mirrored[fixed], weights[fixed], atol=5e-3):
        return "the pins, regions or still vertices are not symmetric"
    mirrored[fixed] = weights[fixed]
    weights += mirrored
    weights /= 2
    return None
