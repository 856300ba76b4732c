"""Meshes that have no poses of their own, such as eyes or a hat, and go with the nearest skin."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..checks import checked_vertices, diagonal_of
from ..errors import InputError
from ..examples import Examples
from ..mesh.graph import components, face_edges
from ..mesh.typed import query_tree
from ..skinning.influences import limit_influences
from ..typedefs import Floats, Indices, Mask
from .result import BodyFit

SMALL_PART = 0.15  # of the diagonal. A smaller loose part moves as one, and a larger one bends.


def posed_vertices(passengers: ArrayLike | None, count: int) -> Mask:
    """Return which of the vertices (N,) are no passengers, given the numbers of those that are."""
    posed = np.ones(count, dtype=bool)
    posed[checked_vertices([] if passengers is None else passengers, count, "Passengers")] = False
    if not posed.any():
        raise InputError("A body rig needs some vertices that are no passengers")
    return posed


def cells_among(posed: Mask, cells: Indices) -> Indices:
    """Return the faces or edges (F, C) that join posed vertices, numbered among those alone."""
    return (np.cumsum(posed) - 1)[cells[posed[cells].all(axis=1)]]


def with_passengers(fit: BodyFit, every: Examples, faces: Indices, posed: Mask) -> BodyFit:
    """Extend a fit of the posed vertices (N,) to all, whose faces are (F, 3)."""
    rest, own = every.rest, np.flatnonzero(posed)
    nearest = np.cumsum(posed) - 1
    nearest[~posed] = query_tree(KDTree(rest[own]), rest[~posed])[1]
    weights: Floats = fit.weights[nearest]
    bumps = fit.tweak_weights[nearest].clip(max=np.where(posed, 1, 0.999)[:, None])
    parts, influences = components(len(rest), face_edges(faces)), (fit.weights > 0).sum(1).max()
    riding = np.flatnonzero(~posed)[np.argsort(parts[~posed], kind="stable")]
    for part in np.split(riding, np.flatnonzero(np.diff(parts[riding])) + 1):
        if np.linalg.norm(np.ptp(rest[part], axis=0)) < SMALL_PART * diagonal_of(rest):
            weights[part], bumps[part] = weights[part].mean(axis=0), bumps[part].mean(axis=0)
    weights[~posed] = limit_influences(weights[~posed], int(influences), fade=False)
    return replace(fit, weights=weights, tweak_weights=bumps, vertices=own[fit.vertices])
