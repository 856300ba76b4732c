"""How keys relate to each other: which are mirror twins, and which repeat others."""

import heapq

import numpy as np
from scipy.optimize import lsq_linear

from ..typedefs import Floats, Indices, Mask

NO_TWIN = -1
_TWIN_COSINE = 0.85
_REPEATS = 0.3
_MOST_INGREDIENTS = 32  # Only so many of the most similar keys are tried, for speed.


def mirror_twins(shapes: Floats, mirrored: Floats) -> Indices:
    """Each key's mirror image (M,): another key, itself, or NO_TWIN.

    shapes (M, D) are the keys' motions, and mirrored (M, D) those of their mirror images.
    """
    cosines = _unit(shapes) @ _unit(mirrored).T
    cosines = np.triu(cosines + cosines.T) / 2
    twins = np.full(len(shapes), NO_TWIN)
    pairs = np.argwhere(cosines >= _TWIN_COSINE)
    for first, second in pairs[np.argsort(-cosines[tuple(pairs.T)].round(9), kind="stable")]:
        if twins[first] == twins[second] == NO_TWIN:
            twins[first], twins[second] = second, first
    return twins


def novelties(shapes: Floats, twins: Indices, usable: Mask, kept: Mask) -> tuple[Floats, Mask]:
    """How much of each key (M,) the others cannot make, and whether it repeats them (M,).

    The novelty is the missed motion of the best blend, with values from 0 to 1, of the `usable`
    keys that repeat none. Repeats are dropped one at a time with their twins, so one of two equal
    keys stays. Those that are `kept` are never dropped.
    """
    gram = shapes @ shapes.T
    sizes = np.sqrt(gram.diagonal())
    remaining, novelty = usable.copy(), np.ones(len(shapes))

    def with_twin(key: int) -> list[int]:
        return [key] if twins[key] == NO_TWIN else [key, twins[key]]

    def rank(key: int) -> tuple[float, int]:
        others = remaining.copy()
        others[with_twin(key)] = False
        novelty[with_twin(key)] = max(_missed(gram, each, others) for each in with_twin(key))
        # Small keys go first: a viseme is part of an open jaw, and not the other way round.
        return round(novelty[key] * sizes[key] / sizes.max(), 6), -key

    queue = sorted(rank(key) for key in np.flatnonzero(usable & ~kept) if twins[key] <= key)
    staying = []
    while queue:
        key = -heapq.heappop(queue)[1]
        fresh = rank(key)  # It can only have grown, as other keys were dropped.
        if novelty[key] >= _REPEATS:
            staying.append(key)
        elif queue and fresh > queue[0]:
            heapq.heappush(queue, fresh)
        else:
            remaining[with_twin(key)] = False
    for key in staying:
        rank(key)
    return novelty, usable & ~remaining


def _missed(gram: Floats, key: int, others: Mask) -> float:
    """The missed motion of a key's best blend from the others, by their Gram matrix (M, M)."""
    near = np.flatnonzero(others)
    if len(near) == 0:
        return 1.0
    likeness = gram[key, near] / np.sqrt(gram[near, near])
    chosen = np.append(near[np.argsort(-likeness, kind="stable")[:_MOST_INGREDIENTS]], key)
    variances, axes = np.linalg.eigh(gram[np.ix_(chosen, chosen)] / gram[key, key])
    columns = np.sqrt(variances.clip(0))[:, None] * axes.T
    fit = lsq_linear(columns[:, :-1], columns[:, -1], (0, 1), method="bvls")
    return float(np.linalg.norm(fit.fun))


def _unit(rows: Floats) -> Floats:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300)
