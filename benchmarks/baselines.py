"""The searches of Kim et al., "OptCtrlPoints": farthest points, random search and Algorithm 1."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from opthandles.solver import HandleSolver
from opthandles.solver.backend import NUMPY
from opthandles.solver.examples import overall_error
from opthandles.solver.handles.problem import Effort
from opthandles.solver.handles.swaps import SwapScorer
from opthandles.solver.handles.weights import biharmonic_weights, bordered
from opthandles.solver.mesh.graph import nearest_source
from opthandles.solver.threads import each, thread_count
from opthandles.solver.typedefs import Floats, Indices

from .data import ExampleSet

# The squared errors (C,) of handles (K,) with the one at a place replaced by each candidate (C,).
Trials: TypeAlias = Callable[[Indices, int, Indices], Floats]
_RANDOM_SITES = 2000
_CHUNK = 200


class Baselines:
    """Other ways to place handles, on the same energy as the solver's."""

    def __init__(self, data: ExampleSet, domain: str) -> None:
        self._solver = HandleSolver(*data.arrays, effort=Effort(proxy_sites=len(data.rest)))
        self._problem = self._solver.prepared(NUMPY)
        self._domain = domain
        self._green = self._problem.green(domain)
        self.site_count = len(self._problem.mesh.points)

    def error(self, handles: Indices) -> float:
        """The fit error of handles (K,) with biharmonic weights."""
        shape = self._problem.mesh
        rig = shape.vertices[handles], biharmonic_weights(self._green, handles)[shape.site_of]
        return overall_error(self._solver.examples.errors([rig], NUMPY)[0])

    def farthest_points(self, count: int) -> Indices:
        """Geodesic farthest points (count,)."""
        return self._problem.even_sites(count)

    def random_search(self, count: int, seed: int) -> Indices:
        """The best of N x K random sets, drawn from up to 2,000 random vertices."""
        rng = np.random.default_rng(seed)
        sites = rng.permutation(self.site_count)[:_RANDOM_SITES]
        grams = self._problem.candidates_at(self._domain, sites, NUMPY).distinct().grams[0]
        tables = (
            grams.kernel,
            grams.gram,
            grams.motion @ grams.motion.T,
            grams.loads @ grams.motion.T,
        )
        best, least = np.arange(count), np.inf
        for _ in range(max(1, self.site_count * count // 500)):
            sets = np.stack(
                [rng.choice(len(grams.sites), count, replace=False) for _ in range(500)]
            )
            rows = np.hstack([sets, np.tile(grams.border, (len(sets), 1))])
            system, gram, motion, cross = (t[rows[:, :, None], rows[:, None]] for t in tables)
            inverse = np.linalg.inv(system)
            errors = np.einsum("bij,bji->b", inverse, gram @ inverse @ motion - 2 * cross)
            # Nearly singular sets can score below zero, by rounding.
            errors[errors + grams.total <= 0] = np.inf
            if errors.min() < least:
                best, least = sets[errors.argmin()], errors.min()
        return grams.sites[best]

    def algorithm_1(self, count: int, seed: int, trials: Trials) -> Indices:
        """One sweep: each handle picks a region by one random sample, then its best vertex."""
        rng = np.random.default_rng(seed)
        handles = self.farthest_points(count).copy()
        region_of = nearest_source(self._problem.mesh.graph, handles)[1]
        least = np.inf
        for place in range(count):
            regions = [np.setdiff1d(np.flatnonzero(region_of == r), handles) for r in range(count)]
            own = regions[place]
            regions = [region for region in regions if len(region)]
            errors = trials(handles, place, np.array([rng.choice(region) for region in regions]))
            chosen = regions[errors.argmin()] if errors.min() < least else own
            if len(chosen):
                errors = trials(handles, place, chosen)
                if errors.min() < least:
                    handles[place], least = chosen[errors.argmin()], errors.min()
        return handles

    def closed_form_trials(self, handles: Indices, place: int, candidates: Indices) -> Floats:
        """The errors that full refits give, from the closed form: the same candidates, sooner."""
        if len(candidates) > _CHUNK:  # Gram matrices grow with the square of this.
            chunks = np.array_split(candidates, 1 + len(candidates) // _CHUNK)
            return np.concatenate([self.closed_form_trials(handles, place, c) for c in chunks])
        sites = np.concatenate([handles, candidates])
        (grams,) = self._problem.candidates_at(self._domain, sites, NUMPY).grams
        error, changes = SwapScorer(grams, NUMPY).score(np.arange(len(handles))[None])
        return error[0] + changes[0, place, len(handles) : len(grams.sites)]

    def refit_trials(self) -> Trials:
        """Trials as the paper makes them: a precomputed inverse, and a full refit a candidate."""
        inverse = self._green.columns(np.arange(self.site_count))
        null_space = self._green.null_space
        motion = np.ascontiguousarray(self._solver.examples.at(self._problem.mesh.vertices))

        def refit(handles: Indices, residual: Floats) -> float:
            system = bordered(inverse[np.ix_(handles, handles)], null_space[handles])
            basis = np.hstack([inverse[handles].T, null_space])
            weights = basis @ np.linalg.inv(system)[:, : len(handles)]
            np.matmul(weights, motion[handles], out=residual)
            np.subtract(residual, motion, out=residual)
            return float(np.vdot(residual, residual))

        def trials(handles: Indices, place: int, candidates: Indices) -> Floats:
            replaced = np.arange(len(handles)) == place

            def errors_of(sites: Indices) -> list[float]:
                residual = np.empty_like(motion)
                return [refit(np.where(replaced, site, handles), residual) for site in sites]

            return np.concatenate(each(errors_of, np.array_split(candidates, thread_count())))

        return trials
