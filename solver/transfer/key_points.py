"""Choosing a few points that stand for all that the examples move.

First every example gets a point that it moves. Further points must both rebuild the examples by
skinning, as in Algorithm 1 of Yang et al., and guide a registration, which needs them spread. The
spread ranks the candidates, and only the best few get the paper's test, which solves for weights.
Points come in mirrored pairs throughout.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph

from ..backend import NUMPY
from ..errors import InputError
from ..examples import Examples, as_examples
from ..handles.problem import CompressedExamples
from ..limits import check_size
from ..threads import on_all_cores
from ..typedefs import Floats, Indices, Mask, Progress
from .candidates import find_candidates
from .layers import LayeredMesh, prepare_layered
from .markers import LEAST_MARKERS
from .result import MOST_KEY_POINTS
from .skinning import key_weights, skinning_basis, solver_of

# Set by hand, on the benchmarks' heads and bodies.
_SCORED_SITES, _TESTED_SITES = 6000, 1200
_MOTION_RANK = 96
_USUAL_COUNTS = (12, 32)
_UNEXPLAINED = 0.05  # of the motion, where no error is asked for
_EXCHANGES, _TURNS = 40, 2
_SKINNING_WEIGHT = 0.25  # beside the spread. By skinning alone, points crowd at the joints.
_ACTIVE = 0.15  # What some example moves by this share of its peak counts in full.
_MARKED = (0.5, 0.25)  # of an example's peak at its key point; the second if the count is short


def select_key_points(
    rest: ArrayLike,
    faces: ArrayLike,
    examples: Any,
    count: int | None = None,
    *,
    target_error: float | None = None,
    progress: Progress = lambda fraction, stage: None,
) -> Indices:
    """Choose vertices (K,) to mark on a target, all in sight and on the skin if there is one.

    rest (N, 3); faces (F, 3); examples (M, N, 3). Points are added up to `count`, or until the fit
    error of their skinning is under `target_error`. With neither, 12 to 32 are chosen.
    As far as the count allows, every example moves one. On a symmetric mesh they are mirrored.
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
    """Choose key points (K,) as `select_key_points` does, among a mesh's `allowed` sites (n,)."""
    with on_all_cores():
        search = _Search(
            mesh, stream, np.ones(len(mesh.points), bool) if allowed is None else allowed
        )

    if target_error is not None:
        least, most = LEAST_MARKERS + 1, count or MOST_KEY_POINTS
        enough = (target_error / 100) ** 2 * len(stream)
    else:
        least, most = _USUAL_COUNTS if count is None else (count, count)
        enough = _UNEXPLAINED**2 * search.total
    most = min(most, len(search.vertices))
    chosen = search.cover(most)
    while len(chosen) < most and (len(chosen) < least or search.error(chosen) > enough):
        progress(0.2 + 0.4 * len(chosen) / most, "Adding key points")
        chosen = search.add(chosen, most - len(chosen))
    progress(0.6, "Exchanging key points")
    return search.vertices[search.exchange(chosen, search.error(chosen))]


class _Search:
    """Candidates, and the spread and skinning error of any set of them."""

    def __init__(self, mesh: LayeredMesh, examples: Examples, allowed: Mask) -> None:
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
        found = find_candidates(mesh, proxy, examples, allowed)
        self.vertices = mesh.vertices[found.sites]
        self._twins, self._crowding = found.twins, found.crowding
        self._sizes = 1 + (found.twins != np.arange(len(found.twins)))
        self._shares = np.maximum(found.shares, found.shares[:, found.twins])
        distances = csgraph.dijkstra(proxy.graph, indices=proxy.site_of[self.vertices])
        active = np.minimum(found.activity / _ACTIVE, 1) ** 2 + 1e-9
        # Weighted squared distances (C, sites), from the nearer of a candidate and its twin.
        self._squares = np.minimum(distances, distances[found.twins]) ** 2 * (importance * active)

        self._small = proxy.coarsened(_TESTED_SITES)
        kept = proxy.site_of[self._small.vertices]
        self._small_sites = self._small.site_of[self.vertices]
        self._scales = np.sqrt(importance[kept] / importance[kept].sum())[:, None]
        self._motion = self._scales * motion[kept]
        self.total = float(np.sum(self._motion**2))

    def error(self, chosen: Indices) -> float:
        """Return the mean squared distance, summed over examples, of the best skinning (Eq. 22)."""
        sites = self._small_sites[chosen]
        weights = key_weights(self._small, sites)
        basis = self._scales * skinning_basis(self._small.points, weights, sites)
        loads = basis.T @ self._motion
        return self.total - float(np.vdot(loads, solver_of(basis.T @ basis) @ loads))

    def cover(self, most: int) -> Indices:
        """Choose 1 to `most` points, such that as many examples as possible move one of them."""
        chosen = np.zeros(0, dtype=np.int64)
        for level in _MARKED:
            chosen, bare = chosen[:0], np.ones(len(self._shares), dtype=bool)
            while bare.any() and len(chosen) < most:
                shares = self._shares[bare]
                # Among points that serve as many, the one nearest to their peaks.
                gains = ((1 + 0.2 * shares) * (shares >= level)).sum(axis=0) / self._sizes
                gains *= self._open(chosen, most - len(chosen))
                if not gains.any():
                    break
                chosen = np.append(chosen, self._with_twin(int(gains.argmax())))
                bare &= self._shares[:, chosen[-1]] < level
            if not bare.any():
                break
        return chosen if len(chosen) else self._with_twin(0)

    def add(self, chosen: Indices, room: int) -> Indices:
        """Return the set with the point or pair that spreads it best, at most `room` points."""
        gains = np.log(self._spreads(chosen) / self._spread(chosen)) / self._sizes
        if (usable := self._open(chosen, room)).any():
            best = np.where(usable, gains, np.inf).argmin()
        else:  # A small mesh has run out of room, or out of points on its centre line.
            left = np.setdiff1d(np.arange(len(self.vertices)), chosen)
            best = left[np.argmin(self._sizes[left] > room)]
        return np.append(chosen, self._with_twin(int(best))[:room])

    def exchange(self, chosen: Indices, error: float) -> Indices:
        """Try each pair's or single point's best replacements in turn (Eq. 23); return the set.

        No example loses its key point.
        """
        twins = self._twins[chosen]
        leads = np.flatnonzero((twins >= chosen) & np.isin(twins, chosen))
        tried = np.zeros((len(chosen), len(self.vertices)), dtype=bool)
        for lead in np.tile(leads, _TURNS)[:_EXCHANGES] if len(leads) > 1 else ():
            slots = np.flatnonzero(np.isin(chosen, self._with_twin(chosen[lead])))
            others = np.delete(chosen, slots)
            usable = self._open(others, 2) & (self._sizes == len(slots)) & ~tried[lead]
            usable[chosen] = False
            for level in _MARKED:
                is_moved = self._shares >= level
                needy = is_moved[:, chosen[lead]] & ~is_moved[:, others].any(axis=1)
                usable &= is_moved[needy].all(axis=0)
            if usable.any():
                best = int(np.where(usable, self._spreads(others), np.inf).argmin())
                trial = chosen.copy()
                trial[slots] = self._with_twin(best)
                tried[lead, trial[slots]] = True
                trial_error = self.error(trial)
                if self._cost(trial, trial_error) < self._cost(chosen, error):
                    chosen, error = trial, trial_error
        return chosen

    def _cost(self, chosen: Indices, error: float) -> float:
        """Return the cost that the search lowers, for a set and its skinning error."""
        error = max(error, 1e-9 * self.total)
        return float(np.log(self._spread(chosen)) + _SKINNING_WEIGHT * np.log(error))

    def _spread(self, chosen: Indices) -> float:
        """Return the squared distance from what moves to its nearest member, along the surface."""
        return float(self._squares[chosen].min(axis=0).sum()) + 1e-30

    def _spreads(self, chosen: Indices) -> Floats:
        """Return the set's spread (C,) with each candidate and its twin added."""
        return np.minimum(self._squares, self._squares[chosen].min(axis=0)).sum(axis=1) + 1e-30

    def _with_twin(self, candidate: int) -> Indices:
        """Return the candidate, and its mirror image if that is another."""
        return np.array([candidate, self._twins[candidate]])[: self._sizes[candidate]]

    def _open(self, chosen: Indices, room: int) -> Mask:
        """Return which candidates (C,) crowd no member, and fit into `room` with their twins."""
        crowded = self._crowding[chosen].any(axis=0)
        crowded[chosen] = True
        return ~(crowded | crowded[self._twins]) & (self._sizes <= room)
