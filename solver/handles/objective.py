"""The rigger's objective: how much each example counts, and what no example moves.

The paper's Eq. 3 counts every vertex of every example alike, so a jaw outweighs a blink a thousand
times. Here an example's error is relative to its own size.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from ..examples import NO_MOTION, Examples
from ..mesh.constraints import Constraints
from ..mesh.graph import length_graph
from ..mesh.prepared import PreparedMesh
from ..typedefs import Floats, Indices, Mask

# The floor under an example's size, of the median one and of the largest. The smallest real keys of
# six faces were above twice the first, and at 0.003 of the largest.
_FLOOR_OF_MEDIAN, _FLOOR_OF_LARGEST = 0.03, 0.001
# A site moves if it travels this much of an example's peak. From 0.005 to 0.05, six faces gave the
# same sites within 3%.
_MOVED = 0.01
_BY_COUNT = 0.3
_BORDER = 0.02  # The width over which weights fade out, of the moving part's diagonal.
_AROUND_PINS = 0.15  # The same, around a pin or a region where nothing moves.
_LEAST_HELD = 0.02  # of the area. Less is a pivot, such as a hip, and holding it would dent it.


@dataclass(frozen=True)
class Survey:
    """What M examples do to a mesh's n sites."""

    weights: Floats  # (M,) how much each example counts
    too_small: Mask  # (M,) under the floor
    motion_size: Floats  # (n,) the weighted root of the summed squared travel
    travel: Floats  # (n,) the furthest in any example
    prominence: Floats  # (n,) the largest travel as a share of its example's peak

    @classmethod
    def of(cls, mesh: PreparedMesh, examples: Examples, even: bool) -> Survey:
        """With `even`, the examples' own weights are divided by their squared sizes."""
        weights, too_small = examples.weights, np.zeros(len(examples), dtype=bool)
        sizes, peaks = np.zeros((2, len(examples)))
        areas = site_shares(mesh).astype(np.float32)

        def measure(span: slice, travel: Floats) -> None:
            sizes[span], peaks[span] = np.sqrt(travel**2 @ areas), travel.max(axis=1)

        list(examples.travels(measure, mesh.vertices))
        counted = (weights > 0) & (peaks > NO_MOTION)
        if not counted.any():
            return cls(weights, too_small, *np.zeros((3, len(mesh.points))))
        typical = np.median(sizes[counted])
        floor = max(_FLOOR_OF_MEDIAN * typical, _FLOOR_OF_LARGEST * sizes[counted].max())
        if even:
            too_small = sizes < floor
            weights = weights * (typical / sizes.clip(floor)) ** 2
        # Noise under the floor has a peak of its own, which must not set the whole mesh free.
        scales = (counted & (sizes >= floor)) / peaks.clip(NO_MOTION)

        def gather(span: slice, travel: Floats) -> Floats:
            shares = travel * scales[span, None].astype(np.float32)
            most = travel[counted[span]].max(axis=0, initial=0)
            return np.stack([weights[span] @ travel**2, most, shares.max(axis=0)])

        found = np.zeros((3, len(mesh.points)))
        for block in examples.travels(gather, mesh.vertices):
            found[0] += block[0]
            np.maximum(found[1:], block[1:], out=found[1:])
        return cls(weights, too_small, np.sqrt(found[0]), found[1], found[2])


def site_shares(mesh: PreparedMesh) -> Floats:
    """How much each site (n,) counts. The shares sum to one."""
    return (1 - _BY_COUNT) * mesh.mass + _BY_COUNT / len(mesh.mass)


def unmoved_sites(mesh: PreparedMesh, survey: Survey, constraints: Constraints) -> Indices:
    """The sites to hold: those beyond a soft border around all that moves, or that is directed."""
    moved = np.setdiff1d(np.flatnonzero(survey.prominence > _MOVED), constraints.still)
    if len(moved) == 0:
        return moved
    extent = np.linalg.norm(np.ptp(mesh.points[moved], axis=0))
    # Not along the links, so that a loose part that never moves is held whole.
    skin = length_graph(mesh.points, mesh.edges[: len(mesh.edges) - len(mesh.links)])
    directed = np.concatenate([constraints.pinned, *constraints.regions])
    free = np.zeros(len(mesh.points), dtype=bool)
    for sites, width in ((moved, _BORDER), (np.setdiff1d(directed, moved), _AROUND_PINS)):
        if len(sites):
            free |= csgraph.dijkstra(skin, indices=sites, min_only=True, limit=width * extent) < 2
    if constraints.mirror:
        free[constraints.images[free]] = True
        free |= free[constraints.images] & constraints.mirror.matched
    return np.flatnonzero(~free) if mesh.mass[~free].sum() > _LEAST_HELD else moved[:0]
