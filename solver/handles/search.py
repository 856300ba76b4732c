"""Iterated local search over a pool: take the best swap until none helps, shake, and repeat."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from ..typedefs import Floats, Indices
from .pool import Pool
from .swaps import SwapScorer

_RESTARTS_A_ROUND = 4
_LEAST_GAIN = 1e-5  # of the squared error


def first_handles(pool: Pool, count: int) -> Indices:
    """A sound set (count,) to start from: the pool's first candidates, which are well spread."""
    places = np.arange(count)
    if pool.spans_precision(places):
        return places
    precision = pool.kernel[pool.border, : len(pool.nodes)]
    corners = linalg.qr(precision, mode="r", pivoting=True)[1][: len(pool.border)]
    return np.concatenate([corners, np.setdiff1d(places, corners)])[:count]


def descend(scorer: SwapScorer, starts: Indices) -> tuple[Indices, Floats]:
    """The local optimum (B, K) below each start (B, K), and its squared error (B,)."""
    if not scorer.backend.batched and len(starts) > 1:
        results = [descend(scorer, start[None]) for start in starts]
        return np.vstack([sets for sets, _ in results]), np.hstack([e for _, e in results])
    xp = scorer.backend.xp
    best, errors = starts.copy(), np.full(len(starts), np.inf)
    trials, active = starts.copy(), np.arange(len(starts))
    while len(active):
        error, changes = scorer.score(trials)
        changes = xp.reshape(changes, (len(active), -1))
        choice = xp.astype(xp.argmin(changes, axis=1), xp.float64)
        summary = xp.stack([error, xp.min(changes, axis=1), choice])
        error, change, choice = scorer.backend.get(summary)
        # The predicted change cancels heavily; a swap stands only if its own score confirms it.
        confirmed = error < errors[active]
        best[active[confirmed]], errors[active[confirmed]] = trials[confirmed], error[confirmed]
        handle, candidate = np.divmod(choice.astype(np.int64), len(scorer.pool.kernel))
        trials[np.arange(len(active)), handle] = candidate
        going = confirmed & (change < -_LEAST_GAIN * np.abs(error) - 1e-12 * scorer.pool.total)
        trials, active = trials[going], active[going]
    return best, errors


def search(
    scorer: SwapScorer,
    start: Indices,
    restarts: int,
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> Indices:
    """The best set (K,) found from `start` (K,), with a fifth of it moved at each restart."""
    pool = scorer.pool
    (best,), (error,) = descend(scorer, start[None])
    moved = min(int(np.clip(len(best) // 5, 3, 8)), len(best), len(pool.nodes) - len(best))
    for done in range(0, restarts if moved else 0, _RESTARTS_A_ROUND):
        progress(done / restarts)
        best = np.sort(best)
        others = np.setdiff1d(np.arange(len(pool.nodes)), best)
        shaken = np.tile(best, (_RESTARTS_A_ROUND, 1))
        for handles in shaken:
            leaving = rng.choice(len(best), moved, replace=False)
            handles[leaving] = rng.choice(others, moved, replace=False)
            if not pool.spans_precision(handles):
                handles[:] = best
        sets, errors = descend(scorer, shaken)
        if errors.min() < error - _LEAST_GAIN * abs(error):
            best, error = sets[errors.argmin()], errors.min()
    return best
