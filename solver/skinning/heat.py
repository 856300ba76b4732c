"""Bone heat (Baran and Popovic, "Automatic Rigging and Animation of 3D Characters").

Each site is heated by the nearest bone that it sees through the body, and the heat spreads over
the surface: (L + H) w = H p, where H falls with the square of the distance to that bone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .. import threads
from ..mesh.graph import incidence
from ..mesh.vectors import dots, unit
from ..typedefs import Floats, Indices, Mask, Sparse
from .spans import Body, Spans

_SKIN = 1e-4  # of the diagonal. Rays start and end this far from the surface and the bone.
_TIED = 0.05  # A second bone that is at most this much further shares a site, as at a joint.
_END = 4e-3  # of the diagonal. Without its ends, a bone does not tie with the next behind a fork.
_SITES_A_PIECE = 1024


@dataclass(frozen=True)
class Nearest:
    """The bone that heats each of n sites, or the two that share it."""

    sources: Sparse  # (n, B), in rows that sum to one
    distances: Floats  # (n,), counted longer for a bone that is not straight behind the surface
    is_seen: Mask  # (n,) whether the way to it is free


def nearest_bones(body: Body, normals: Floats, spans: Spans, count: int) -> Nearest:
    """Find which of `count` bones heats each of the body's sites, which have normals (n, 3).

    That is the nearest inside the body if the site sees it, and otherwise the nearest of all.
    """
    starts, along = spans.ends[:, 0], spans.ends[:, 1] - spans.ends[:, 0]
    # One product gives each site's squared distance from a span's start, and one the way along it.
    to_start = np.c_[-2 * starts, dots(starts, starts), np.ones(len(starts))].astype(np.float32)
    to_along = np.c_[along, -dots(starts, along), np.zeros(len(starts))].astype(np.float32)
    squares = dots(along, along).clip(1e-12).astype(np.float32)
    margins = (_END / np.sqrt(squares)).clip(max=0.25)
    barred = np.where(spans.is_inside, 0, np.inf).astype(np.float32)

    def search(sites: slice) -> tuple[Indices, Floats, Mask]:
        at, facing = body.points[sites], normals[sites]
        places = np.c_[at, np.ones(len(at)), dots(at, at)].astype(np.float32)
        ahead = places @ to_along.T
        shares = (ahead / squares).clip(margins, 1 - margins)
        far = np.sqrt((places @ to_start.T + shares * (shares * squares - 2 * ahead)).clip(1e-7))
        planes = np.c_[facing / 2, np.zeros(len(at)), dots(at, facing)].astype(np.float32)
        behind = planes @ to_start.T - shares * (2 * planes @ to_along.T)
        # A bone counts twice as far in the plane of the surface, and further in front of it.
        distances = 2 * far / (1 + behind / far).clip(1e-3)
        rows, costs = np.arange(len(at)), distances + barred
        best = costs.argmin(axis=1)
        ways = unit(starts[best] + shares[rows, best, None] * along[best] - at)
        is_seen = spans.is_inside[best]
        is_seen[body.rays.first(at + _SKIN * ways, ways, far[rows, best] - 2 * _SKIN)[0]] = False
        # Cloth has two sides, and a bone beside it may lie on either.
        beside = np.minimum(distances[~is_seen], 2 * far[~is_seen])
        costs[~is_seen] = np.where(spans.is_inside, distances[~is_seen], beside)
        best = costs.argmin(axis=1)
        least = costs[rows, best]
        costs[spans.bones == spans.bones[best, None]] = np.inf
        second = costs.argmin(axis=1)
        pairs = spans.bones[np.c_[best, second]]
        return pairs, np.c_[least, costs[rows, second]].astype(np.float64), is_seen

    found = threads.each(search, threads.spans(len(normals), _SITES_A_PIECE))
    pairs, distances, is_seen = map(np.concatenate, zip(*found, strict=True))
    shared = (1 - (distances[:, 1] / distances[:, 0] - 1) / _TIED).clip(0) / 2
    return Nearest(incidence(pairs, count, 1 - shared, shared), distances[:, 0], is_seen)


def diffuse(laplacian: Sparse, heat: Floats, sources: Sparse) -> Floats:
    """Return the weights (n, B) that sources (n, B) of a positive heat (n,) spread to."""
    # For one solve on a surface, SuperLU is done before our own factor has its ordering.
    system = sparse.csc_array(laplacian + sparse.diags_array(heat))
    factor = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    weights, used = np.zeros(sources.shape), np.flatnonzero(sources.sum(axis=0))
    weights[:, used] = factor.solve((sparse.diags_array(heat) @ sources[:, used]).toarray("F"))
    return weights.clip(0)
