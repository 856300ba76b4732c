"""Finding a body's limbs, so that each can be given a handle.

The geodesic distance from the body's middle peaks at the end of each leg, wing, tail and neck. As
a level of that distance falls, the areas above it grow and meet. An area that was long when it met
another is a limb: this is the peak's topological persistence.
"""

import numpy as np
from scipy.sparse import csgraph

from ..mesh.graph import components
from ..mesh.prepared import PreparedMesh
from ..mesh.vectors import area_normals
from ..typedefs import Floats, Indices, Mask
from .problem import Problem

# Of the root of the area, which wings and a tail inflate less than they do the diagonal. Fingers
# and ears had up to 0.09, and a dragon's short legs 0.12.
_SHORTEST = 0.1
_MOST_LIMBS = 12  # Strands of hair must leave handles for the body.
_LANDMARKS = 16  # Their summed distance is least in the middle.


def limb_ends(problem: Problem) -> Mask:
    """Return masks (L, n) of the proxy's sites on the outer half of each limb, the longest first.

    A limb is left out if no handle may go there, or if a pin or a region is there already.
    """
    proxy, allowed = problem.proxy, problem.on_proxy.allowed
    landmarks = csgraph.dijkstra(proxy.graph, indices=problem.even_sites(_LANDMARKS))
    heights = csgraph.dijkstra(proxy.graph, indices=np.square(landmarks).sum(axis=0).argmin())
    allowed = allowed | allowed[problem.on_proxy.images]
    area = np.linalg.norm(area_normals(problem.whole.points, problem.whole.faces), axis=1).sum()
    shortest, ends = _SHORTEST * np.sqrt(area or 1.0), []  # A point cloud has only its diagonal.
    for length, tip in sorted(_limbs(proxy, heights, shortest), reverse=True):
        above = heights >= heights[tip] - length / 2
        pieces = components(len(heights), proxy.edges[above[proxy.edges].all(axis=1)])
        end = pieces == pieces[tip]
        if allowed[end].any() and not end[problem.locked].any():
            ends.append(end)
    return np.array(ends[:_MOST_LIMBS], dtype=bool).reshape(-1, len(heights))


def bare_limbs(ends: Mask, handles: Indices) -> Mask:
    """Return which limbs (L,) have none of the `handles` (K,) on their `ends` (L, n)."""
    return ~ends[:, handles].any(axis=1)


def _limbs(mesh: PreparedMesh, heights: Floats, shortest: float) -> list[tuple[float, int]]:
    """Return the length and the tip's site of each limb, for `heights` (n,) above the middle."""
    levels = heights[mesh.edges].min(axis=1)
    order = np.argsort(-levels, kind="stable")
    height, higher = heights.tolist(), list(range(len(heights)))
    limbs: dict[int, float] = {}

    def peak_of(site: int) -> int:
        while higher[site] != site:
            higher[site] = higher[higher[site]]
            site = higher[site]
        return site

    for edge, level in zip(mesh.edges[order].tolist(), levels[order].tolist(), strict=True):
        low, high = sorted(map(peak_of, edge), key=height.__getitem__)
        if low != high and height[low] - level >= shortest:
            for tip in (low, high):  # A limb ends where it first meets another.
                limbs.setdefault(tip, height[tip] - level)
        higher[low] = high
    return [(length, tip) for tip, length in limbs.items()]
