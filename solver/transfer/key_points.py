"""Choosing the few points whose skinning best rebuilds the examples.

Algorithm 1 of Yang et al. solves for new weights at every candidate of every step. Here the handle
search's closed-form scores rank the candidates, and only the best few get that test.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backend import NUMPY
from ..errors import InputError
from ..examples import Examples, as_examples
from ..handles.problem import CompressedExamples
from ..handles.reduction import Goal, GramMaker
from ..handles.swaps import SwapScorer
from ..limits import check_size
from ..mesh.prepared import PreparedMesh
from ..mesh.sampling import farthest_points
from ..mesh.surface import surface_green
from ..mesh.visibility import visible_sites
from ..threads import on_all_cores
from ..typedefs import Floats, Indices, Mask, Progress
from .layers import LayeredMesh, lengths, prepare_layered
from .markers import LEAST_MARKERS
from .result import MOST_KEY_POINTS
from .skinning import key_weights, skinning_basis, solver_of

# Set by hand, on the benchmarks' heads and bodies.
_SCORED_SITES, _TESTED_SITES = 6000, 1200
_CANDIDATES = 300
_MOTION_RANK = 96
_USUAL_COUNTS = (12, 32)
_UNEXPLAINED = 0.05  # of the motion, where no error is asked for
_SHORTLIST = 3
_EXCHANGES = 40
_MANY = 24  # Past this count, a test costs more and decides less.
_LEAST_SPACING = 0.025  # Closer markers cannot be told apart on the screen.


def select_key_points(
    rest: ArrayLike,
    faces: ArrayLike,
    examples: Any,
    count: int | None = None,
    *,
    target_error: float | None = None,
    progress: Progress = lambda fraction, stage: None,
) -> Indices:
    """Vertices (K,) to mark on a target, all in sight and on the skin where there is one.

    rest (N, 3); faces (F, 3); examples (M, N, 3). Points are added up to `count`, or until the fit
    error of their skinning is under `target_error`. With neither, 12 to 32 are chosen.
    """
    stream = as_examples(rest, examples)
    check_count(stream, count)
    progress(0.0, "Cleaning the mesh")
    mesh = prepare_layered(rest, faces, "source", stream)
    return key_points_on(mesh, stream, count, target_error=target_error, progress=progress)


def check_count(examples: Examples, count: int | None) -> None:
    """Refuse a count of key points that is out of range, or too much for the memory."""
    if count is not None and not LEAST_MARKERS <= count <= MOST_KEY_POINTS:
        raise InputError(
            f"The key point count must be from {LEAST_MARKERS} to {MOST_KEY_POINTS}, not {count}"
        )
    check_size(len(examples.rest), len(examples), count or _USUAL_COUNTS[1])


def key_points_on(
    mesh: LayeredMesh,
    stream: Examples,
    count: int | None,
    *,
    target_error: float | None = None,
    allowed: Mask | None = None,
    progress: Progress,
) -> Indices:
    """The same on a prepared mesh, among its `allowed` sites (n,)."""
    with on_all_cores():
        search = _Search(mesh, stream)

    if target_error is not None:
        least, most = LEAST_MARKERS + 1, count or MOST_KEY_POINTS
        enough = (target_error / 100) ** 2 * len(stream)
    else:
        least, most = _USUAL_COUNTS if count is None else (count, count)
        enough = _UNEXPLAINED**2 * search.total
    most = min(most, len(search.vertices))
    chosen: Indices = np.zeros(1, dtype=np.int64)
    error = np.inf
    while len(chosen) < most and (len(chosen) < least or error > enough):
        progress(0.2 + 0.4 * len(chosen) / most, "Adding key points")
        chosen, error = search.add(chosen)
    progress(0.6, "Exchanging key points")
    return search.vertices[search.exchange(chosen, error)]


class _Search:
    """Candidates, their closed-form scores, and the skinning error of any set of them."""

    def __init__(self, mesh: LayeredMesh, examples: Examples) -> None:
        proxy = mesh.coarsened(_SCORED_SITES)
        sites = mesh.site_of[proxy.vertices]
        compressed = CompressedExamples.of(proxy, examples, _MOTION_RANK, NUMPY)
        motion = compressed.motion
        if not compressed.deforms:
            raise InputError("No example deforms the source, so there is nothing to transfer")
        # Teeth and eyeballs move as pieces of their own; key points are for the skin.
        importance = np.where(mesh.inside[sites], 1e-3, 1.0)
        # Between counting vertices, which crowds a body's head, and area, which overlooks eyelids.
        areas = np.bincount(proxy.site_of[mesh.vertices], mesh.mass)
        importance *= np.sqrt(areas / areas.mean())
        candidates = _candidates(mesh, proxy, sites)
        goal = Goal(motion, importance)
        maker = GramMaker(surface_green(proxy), candidates, candidates[:0], goal, NUMPY)
        self._scorer = SwapScorer(maker.grams(candidates), NUMPY)
        self.vertices = proxy.vertices[candidates]
        spots = proxy.points[candidates]
        self._crowding = lengths(spots[:, None] - spots) < _LEAST_SPACING

        self._small = proxy.coarsened(_TESTED_SITES)
        kept = proxy.site_of[self._small.vertices]
        self._small_sites = self._small.site_of[self.vertices]
        self._scales = np.sqrt(importance[kept] / importance[kept].sum())[:, None]
        self._motion = self._scales * motion[kept]
        self.total = float(np.sum(self._motion**2))

    def error(self, chosen: Indices) -> float:
        """The mean squared distance, summed over examples, of the best skinning (Eq. 22)."""
        sites = self._small_sites[chosen]
        weights = key_weights(self._small, sites)
        basis = self._scales * skinning_basis(self._small.points, weights, sites)
        loads = basis.T @ self._motion
        return self.total - float(np.vdot(loads, solver_of(basis.T @ basis) @ loads))

    def add(self, chosen: Indices) -> tuple[Indices, float]:
        """The set with the best of a shortlist added, and its error."""
        # Adding a spare and swapping it for a candidate scores the addition of that candidate.
        spare = np.setdiff1d(np.arange(len(self.vertices)), chosen)[0]
        changes = self._changes(np.append(chosen, spare))[-1]
        changes[spare] = 0
        changes[chosen] = np.inf
        shortlist = [best for best in self._distinct_best(changes) if best not in chosen] or [spare]
        shortlist = shortlist[: 1 if len(chosen) >= _MANY else None]
        trials = [np.append(chosen, candidate) for candidate in shortlist]
        errors = [self.error(trial) for trial in trials]
        return trials[int(np.argmin(errors))], min(errors)

    def exchange(self, chosen: Indices, error: float) -> Indices:
        """The set after trying each member's best replacements in turn (Eq. 23)."""
        tried: list[list[int]] = [[] for _ in chosen]
        for turn in range(len(chosen) if len(chosen) > _MANY else min(_EXCHANGES, 2 * len(chosen))):
            member = turn % len(chosen)
            changes = self._changes(chosen)[member]
            changes[[*chosen, *tried[member]]] = np.inf
            for candidate in self._distinct_best(changes)[:1]:
                tried[member].append(candidate)
                trial = chosen.copy()
                trial[member] = candidate
                if (trial_error := self.error(trial)) < error:
                    chosen, error = trial, trial_error
        return chosen

    def _changes(self, chosen: Indices) -> Floats:
        """The closed-form change (K, C) of each swap; infinite where it crowds another member."""
        crowding = self._crowding[chosen]
        changes = np.array(self._scorer.score(chosen[None])[1][0])
        return np.where(crowding.sum(axis=0) > crowding, np.inf, changes)

    def _distinct_best(self, changes: Floats) -> list[int]:
        """The few best candidates that the test can tell apart."""
        order = np.argsort(changes)[: np.isfinite(changes).sum()]
        first = np.sort(np.unique(self._small_sites[order], return_index=True)[1])
        return order[first[:_SHORTLIST]].tolist()


def _candidates(mesh: LayeredMesh, proxy: PreparedMesh, sites: Indices) -> Indices:
    """Farthest points in position and motion, among a proxy's sites that a user can click."""
    allowed = (mesh.layers[sites] == 0) & ~mesh.border[sites]
    allowed[allowed] = visible_sites(mesh, proxy.points[allowed])
    allowed |= allowed.sum() < min(MOST_KEY_POINTS, len(allowed))
    features = np.column_stack([proxy.points, proxy.motion])
    return farthest_points(proxy.motion_graph(), features, _CANDIDATES, allowed)
