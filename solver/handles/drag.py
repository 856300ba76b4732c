"""Keeping weights within the limits on a drag, at the least cost to the fit."""

import numpy as np

from ..limits import WEIGHT_RANGE
from ..typedefs import Floats, Mask
from .ridge import LocalRidge

_MARGIN = 0.02  # Not tuned: room for rounding, and for the few small weights that pruning moves.
_STEPS = 60  # About three for each of a site's handles, of which few are at a limit.
_SITES_A_SOLVE = 2048


def limit_weights(weights: Floats, ridge: LocalRidge, covariance: Floats, limited: Mask) -> None:
    """Bring the `limited` columns (K,) of weights (n, K) within range, in place.

    What a handle may not carry goes to those nearby that move most like it, by their covariance
    (K, K) over the ridge's penalty. Each row is a small quadratic program, so its answer varies
    continuously over the mesh. Hildreth's method solves it, taking the worst limit first.
    """
    low = np.where(limited, WEIGHT_RANGE[0] + _MARGIN, -np.inf)
    high = np.where(limited, WEIGHT_RANGE[1] - _MARGIN, np.inf)
    beyond = np.flatnonzero(((weights < low) | (weights > high)).any(axis=1))
    for start in range(0, len(beyond), _SITES_A_SOLVE):
        sites = beyond[start : start + _SITES_A_SOLVE]
        nearest, give = ridge.at(sites, affine=False).posterior(covariance)
        rows, own = np.arange(len(sites)), np.einsum("bjj->bj", give).clip(1e-30)
        values, multipliers = weights[sites[:, None], nearest], np.zeros(nearest.shape)
        for _ in range(_STEPS):
            wanted = np.clip(values - own * multipliers, low[nearest], high[nearest]) - values
            worst = np.abs(wanted).argmax(axis=1)
            step = wanted[rows, worst] / own[rows, worst]
            multipliers[rows, worst] += step
            values += give[rows, :, worst] * step[:, None]
        weights[sites[:, None], nearest] = values
        # What is left is tiny, or belongs to a handle that is not among the nearest.
        clipped = weights[sites].clip(low, high)
        if ridge.keeps_sum:
            lost = (weights[sites] - clipped).sum(axis=1, keepdims=True)
            room = np.where(lost > 0, high - clipped, clipped - low).clip(max=1)
            shares = room * (np.abs(clipped) + 1e-6)
            clipped += lost * shares / shares.sum(axis=1, keepdims=True).clip(1e-30)
        weights[sites] = clipped.clip(low - _MARGIN / 2, high + _MARGIN / 2)
