"""Choosing the domain, and the handles that minimise Eq. 3 in it.

Counts here leave out pins and regions.
"""

import numpy as np

from ..backend import Backend
from ..errors import SolverError
from ..mesh.graph import nearest_source, rank_in_group, tie_breakers
from ..threads import together
from ..typedefs import Indices, Progress
from .candidates import Candidates
from .problem import TRIAL_VOLUME, Problem
from .search import Search, first_sets

# The polish tries these of each handle's nearest sites: its ring, and a few further out.
_POLISH_RANKS = (1, 2, 3, 4, 5, 6, 12, 19, 28, 40)
_FLAT = 1e-3  # The thickness, relative to the width, below which a mesh has no volume.
_TRIAL_HANDLES = 48  # Under a third of the trial's candidates, so that it still has a choice.
# Volume weights reach further (a lip tips the skull), so they must cut the squared error clearly.
_VOLUME_MARGIN = 0.8
_ROUNDING = 1e-6  # of the squared motion, in Gram matrices made in float32


def choose_domain(
    problem: Problem, asked: str, count: int, backend: Backend
) -> tuple[str, str | None]:
    """The domain for `count` more handles, and why not the volume, if it cannot carry them."""
    if asked == "surface" or (asked == "auto" and not problem.examples.deforms):
        return "surface", None
    points = problem.proxy.points
    if count + len(problem.locked) < 4 and len(problem.constraints.still) == 0:
        return "surface", "the volume needs at least 4 handles"
    extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if extents[-1] <= _FLAT * extents[0] or len(problem.mesh.faces) == 0:
        return "surface", "the mesh has no volume"
    if asked == "auto" and not _volume_wins(problem, count, backend):
        return "surface", None
    try:
        candidates = problem.candidates(
            "volume", _enough_for(problem.effort.candidates, count), backend
        )
    except SolverError:
        return "surface", "the mesh has no volume"
    pins_apart = (
        len(candidates.grams[0].locked) == len(problem.locked) or problem.constraints.mirror
    )
    if _room(candidates) < count or not first_sets(candidates, count) or not pins_apart:
        return "surface", "the volume's grid cannot tell the handles apart"
    return "volume", None


def _volume_wins(problem: Problem, count: int, backend: Backend) -> bool:
    """Whether a coarse volume fits clearly better, after one descent among a few candidates."""

    def error_in(domain: str) -> tuple[float, float]:
        candidates = problem.candidates(domain, problem.effort.trial_candidates, backend)
        starts = first_sets(candidates, min(count, _TRIAL_HANDLES))[:1]
        return Search(candidates, backend).best_of(starts)[
            1
        ] if starts else np.inf, candidates.total

    def has_volume() -> bool:
        problem.spread_sites(1)  # Here, while the other thread still factors the surface.
        try:
            problem.proxy_green(TRIAL_VOLUME)
        except SolverError:
            return False
        return True

    if not together(has_volume, lambda: problem.proxy_green("surface"))[0]:
        return False
    (volume, _), (surface, total) = backend.each(error_in, (TRIAL_VOLUME, "surface"))
    return volume < _VOLUME_MARGIN * surface - _ROUNDING * total


def place_handles(
    problem: Problem, domain: str, count: int, seed: int, backend: Backend, progress: Progress
) -> Indices:
    """The mesh's sites (at most count,) that best rebuild the examples, pairs side by side."""
    effort = problem.effort
    progress(0.3, "Preparing candidates")
    candidates = problem.candidates(domain, _enough_for(effort.candidates, count), backend)
    if candidates.paired.all() and len(problem.locked) == 0:
        count = max(count, 2)  # Without a centre line, one handle cannot be mirrored.
    # Candidates come in spread order, so restarts can make do with the first few hundred.
    few = _enough_for(effort.restart_candidates, count)
    coarser = candidates.subset(np.flatnonzero(np.cumsum(1 + candidates.paired) <= few))
    starts = first_sets(coarser, count)
    if not starts or len(starts[0]) == 0:
        return np.zeros(0, dtype=np.int64)
    # A step's cost grows with the square of the count, and what a restart gains does not.
    restarts = round(effort.restarts * min(1.0, (32 / count) ** 2))
    places = Search(coarser, backend).run(
        starts, restarts, seed, lambda done: progress(0.5 + 0.2 * done, "Searching")
    )
    handles = _settled(candidates, places, backend)

    progress(0.7, "Polishing")
    nearby = np.concatenate([handles, _nearby_sites(problem, handles)])
    handles = _settled(
        problem.candidates_at(domain, nearby, backend), np.arange(len(handles)), backend
    )
    sites, mirror = problem.mesh_sites(np.sort(handles)), problem.constraints.mirror
    if mirror is None:
        return sites
    both = np.column_stack([sites, mirror.images[sites]])
    return both[np.column_stack([sites >= 0, both[:, 0] != both[:, 1]])]


def _room(candidates: Candidates) -> int:
    return int(np.sum(1 + candidates.paired))


def _enough_for(usual: int, count: int) -> int:
    """The usual size, doubled until there is a choice; few distinct sizes keep the cache useful."""
    while usual < 3 * count:
        usual *= 2
    return usual


def _settled(candidates: Candidates, places: Indices, backend: Backend) -> Indices:
    return candidates.sites[Search(candidates, backend).best_of([places])[0]]


def _nearby_sites(problem: Problem, handles: Indices) -> Indices:
    constraints = problem.on_proxy
    distances, owners = nearest_source(problem.proxy.graph, handles)
    sites = np.flatnonzero(
        constraints.allowed & (constraints.sides == constraints.sides[handles[owners]])
    )
    ranks = rank_in_group(owners[sites], distances[sites] * (1 + 1e-3 * tie_breakers(len(sites))))
    return sites[np.isin(ranks, _POLISH_RANKS)]
