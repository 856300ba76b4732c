"""Choosing the domain, and the handles in it."""

import numpy as np

from ..backend import Backend
from ..errors import SolverError
from ..mesh.graph import nearest_source, rank_in_group, tie_breakers
from ..typedefs import Indices, Progress
from .pool import Pool
from .problem import Problem
from .search import descend, first_handles, search
from .swaps import SwapScorer

# The polish tries these of each handle's nearest nodes: its ring, and a few further out.
_POLISH_RANKS = (1, 2, 3, 4, 5, 6, 12, 19, 28, 40)
_FLAT = 1e-3  # The thickness, relative to the width, below which a shape has no volume.
_TRIAL_HANDLES = 48
# Volume weights reach further (a lip tips the skull), so they must cut the squared error clearly.
_VOLUME_MARGIN = 0.8


def volume_obstacle(problem: Problem, count: int, backend: Backend) -> str | None:
    """Why the volume cannot carry `count` handles, or None if it can."""
    points = problem.proxy.points
    if count < 4:
        return "the volume needs at least 4 handles"
    extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if extents[-1] <= _FLAT * extents[0] or len(problem.shape.faces) == 0:
        return "the mesh has no volume"
    try:
        pool = problem.pool("volume", _pool_size(problem.effort.trial_candidates, count), backend)
    except SolverError:
        return "the mesh has no volume"
    if len(pool.nodes) < count or not pool.spans_precision(first_handles(pool, count)):
        return f"the volume's grid cannot tell {count} handles apart"
    return None


def better_domain(problem: Problem, count: int, backend: Backend) -> str:
    """The domain that fits better after one descent among a few candidates."""
    count = min(count, _TRIAL_HANDLES)
    errors = {}
    for domain in ("surface", "volume"):
        pool = problem.pool(domain, problem.effort.trial_candidates, backend)
        start = first_handles(pool, min(count, len(pool.nodes)))
        errors[domain] = descend(SwapScorer(pool, backend), start[None])[1][0] / pool.total
    return "volume" if errors["volume"] < _VOLUME_MARGIN * errors["surface"] - 1e-9 else "surface"


def place_handles(
    problem: Problem, domain: str, count: int, seed: int, backend: Backend, progress: Progress
) -> Indices:
    """The proxy's nodes (at most count,) that best rebuild the examples."""
    effort = problem.effort
    progress(0.3, "Preparing candidates")
    pool = problem.pool(domain, _pool_size(effort.candidates, count), backend)
    count = min(count, len(pool.nodes))
    # Candidates come in spread order, so the first ones are a coarser pool, cheaper to restart in.
    few = min(_pool_size(effort.restart_candidates, count), len(pool.nodes))
    coarser = pool.subset(np.arange(few))
    places = search(
        SwapScorer(coarser, backend),
        first_handles(coarser, count),
        # A step's cost grows with the square of the count, and what a restart gains does not.
        round(effort.restarts * min(1.0, (32 / count) ** 2)),
        np.random.default_rng(seed),
        lambda done: progress(0.5 + 0.2 * done, "Searching"),
    )
    handles = _settled(pool, places, backend)
    progress(0.7, "Polishing")
    nearby = _nearby_nodes(problem, handles)
    pool = problem.pool_of(domain, np.concatenate([handles, nearby]), backend)
    return np.sort(_settled(pool, np.arange(count), backend))


def _pool_size(usual: int, count: int) -> int:
    """The usual size, doubled until there is a choice; few distinct sizes keep the cache useful."""
    while usual < 3 * count:
        usual *= 2
    return usual


def _settled(pool: Pool, places: Indices, backend: Backend) -> Indices:
    return pool.nodes[descend(SwapScorer(pool, backend), places[None])[0][0]]


def _nearby_nodes(problem: Problem, handles: Indices) -> Indices:
    distances, owners = nearest_source(problem.proxy.graph, handles)
    ranks = rank_in_group(owners, distances * (1 + 1e-3 * tie_breakers(len(distances))))
    return np.flatnonzero(np.isin(ranks, _POLISH_RANKS))
