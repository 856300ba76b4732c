"""Choosing the domain, and the handles in it. Counts here leave out pins and regions."""

import numpy as np

from ..backend import Backend
from ..errors import SolverError
from ..mesh.graph import nearest_source, rank_in_group, tie_breakers
from ..threads import together
from ..typedefs import Indices, Progress
from .choices import Choices
from .problem import TRIAL_VOLUME, Problem
from .search import Search, first_sets

# The polish tries these of each handle's nearest nodes: its ring, and a few further out.
_POLISH_RANKS = (1, 2, 3, 4, 5, 6, 12, 19, 28, 40)
_FLAT = 1e-3  # The thickness, relative to the width, below which a shape has no volume.
_TRIAL_HANDLES = 48
# Volume weights reach further (a lip tips the skull), so they must cut the squared error clearly.
_VOLUME_MARGIN = 0.8
_ROUNDING = 1e-6  # of the squared motion, in a pool made in float32


def choose_domain(
    problem: Problem, asked: str, count: int, backend: Backend
) -> tuple[str, str | None]:
    """The domain for `count` more handles, and why not the volume, if it cannot carry them."""
    if asked == "surface" or (asked == "auto" and not problem.subject.moving):
        return "surface", None
    points, scope = problem.proxy.points, problem.scope
    if count + len(scope.locked) < 4 and len(scope.holds.still) == 0:
        return "surface", "the volume needs at least 4 handles"
    extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if extents[-1] <= _FLAT * extents[0] or len(problem.shape.faces) == 0:
        return "surface", "the mesh has no volume"
    if asked == "auto" and not _volume_wins(problem, count, backend):
        return "surface", None
    try:
        choices = problem.choices("volume", _pool_size(problem.effort.candidates, count), backend)
    except SolverError:
        return "surface", "the mesh has no volume"
    pins_apart = len(choices.pools[0].locked) == len(scope.locked) or problem.guide.mirror
    if _room(choices) < count or not first_sets(choices, count) or not pins_apart:
        return "surface", "the volume's grid cannot tell the handles apart"
    return "volume", None


def _volume_wins(problem: Problem, count: int, backend: Backend) -> bool:
    """Whether a coarse volume fits clearly better, after one descent among a few candidates."""

    def error_in(domain: str) -> tuple[float, float]:
        choices = problem.choices(domain, problem.effort.trial_candidates, backend)
        starts = first_sets(choices, min(count, _TRIAL_HANDLES))[:1]
        return Search(choices, backend).best_of(starts)[1] if starts else np.inf, choices.total

    def has_volume() -> bool:
        problem.candidates(1)  # The surface's factor takes longer than these and the grid's.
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
    """The shape's nodes (at most count,) that best rebuild the examples, pairs side by side."""
    effort = problem.effort
    progress(0.3, "Preparing candidates")
    choices = problem.choices(domain, _pool_size(effort.candidates, count), backend)
    if choices.paired.all() and len(problem.scope.locked) == 0:
        count = max(count, 2)  # Without a centre line, one handle cannot be mirrored.
    # Candidates come in spread order, so the first ones are a coarser pool, cheaper to restart in.
    few = _pool_size(effort.restart_candidates, count)
    coarser = choices.subset(np.flatnonzero(np.cumsum(1 + choices.paired) <= few))
    starts = first_sets(coarser, count)
    if not starts or len(starts[0]) == 0:
        return np.zeros(0, dtype=np.int64)
    # A step's cost grows with the square of the count, and what a restart gains does not.
    restarts = round(effort.restarts * min(1.0, (32 / count) ** 2))
    places = Search(coarser, backend).run(
        starts, restarts, seed, lambda done: progress(0.5 + 0.2 * done, "Searching")
    )
    handles = _settled(choices, places, backend)

    progress(0.7, "Polishing")
    nearby = np.concatenate([handles, _nearby_nodes(problem, handles)])
    handles = _settled(
        problem.choices_of(domain, nearby, backend), np.arange(len(handles)), backend
    )
    nodes, mirror = problem.shape_nodes(np.sort(handles)), problem.guide.mirror
    if mirror is None:
        return nodes
    both = np.column_stack([nodes, mirror.images[nodes]])
    return both[np.column_stack([nodes >= 0, both[:, 0] != both[:, 1]])]


def _room(choices: Choices) -> int:
    return int(np.sum(1 + choices.paired))


def _pool_size(usual: int, count: int) -> int:
    """The usual size, doubled until there is a choice; few distinct sizes keep the cache useful."""
    while usual < 3 * count:
        usual *= 2
    return usual


def _settled(choices: Choices, places: Indices, backend: Backend) -> Indices:
    return choices.nodes[Search(choices, backend).best_of([places])[0]]


def _nearby_nodes(problem: Problem, handles: Indices) -> Indices:
    scope = problem.scope
    distances, owners = nearest_source(problem.proxy.graph, handles)
    nodes = np.flatnonzero(scope.allowed & (scope.sides == scope.sides[handles[owners]]))
    ranks = rank_in_group(owners[nodes], distances[nodes] * (1 + 1e-3 * tie_breakers(len(nodes))))
    return nodes[np.isin(ranks, _POLISH_RANKS)]
