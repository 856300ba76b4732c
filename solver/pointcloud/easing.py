"""Easing a cloud's weights where they would tear it.

No spring spans a gap in the sampling, or a pair that the gate cut wrongly, so weights jump there.
New springs would mend that, but the energy squares the Laplacian, and they would shift the weights
of a whole limb. So the finished weights are pulled together, and only where they are steepest.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from ..mesh.cholesky import factorize
from ..mesh.graph import distinct_edges, length_graph
from ..mesh.laplacians import spring_laplacian
from ..mesh.typed import query_tree
from ..mesh.vectors import unit
from ..threads import spans
from ..typedefs import Floats, Indices, Mask, Sparse
from .neighbourhoods import NEIGHBOURS
from .seams import likeness

# All were chosen on the benchmarks `clouds` and `cloud-animals`.
_ROUNDS = 2
_STEEP = 0.99  # the quantile of the springs' jumps from which a pair is pulled together
_RAMP = 0.3  # The pull is full where a jump is this much larger.
_GAP_STIFFNESS = 0.06
_SCREENING = 0.1  # It confines a change to a few point spacings.
_FIRM = 0.03  # A weaker spring does not count as surface.
_CANDIDATES, _MOST_SPRINGS = 96, 16
_WIDEST_GAP, _WIDEST_SHARE = 2.5, 0.15  # in neighbourhoods' radii, and in the cloud's
_IN_LINE = 0.8  # a cosine
_MOST_DETOUR = 2.6
_ALIKE = (0.7, 0.9)  # the likeness over which a pair's pull fades in
_HELD = 1e9
_SITES_A_PIECE = 256


def eased(weights: Floats, laplacian: Sparse, points: Floats, handles: Indices) -> Floats:
    """Return bounded weights (n, K) with smaller jumps, and the same at the handles' sites (K,).

    laplacian (n, n) holds the springs between the points (n, 3).
    """
    upper = sparse.triu(-laplacian, k=1, format="coo")
    is_firm = upper.data > _FIRM
    springs = np.column_stack([upper.row, upper.col]).astype(np.int64)[is_firm]
    steep = np.quantile(_jumps(weights, springs), _STEEP) if len(springs) else 0.0
    if steep == 0:
        return weights
    gaps = _gaps(points, springs, upper.data[is_firm])
    gaps = gaps[_jumps(weights, gaps) > steep]
    pairs = np.vstack([springs, gaps[_are_near_on_surface(points, springs, gaps)]])
    stiffness = np.full(len(pairs), _GAP_STIFFNESS)
    stiffness[: len(springs)] = upper.data[is_firm]
    # Weights should jump where a few springs leak between limbs that touch.
    alike = likeness(points, springs, upper.data[is_firm], pairs)
    stiffness *= np.interp(alike, _ALIKE, (0, 1))

    screening = np.full(len(points), _SCREENING)
    screening[handles] = _HELD
    result = weights
    for _ in range(_ROUNDS):
        pulls = stiffness * ((_jumps(result, pairs) / steep - 1) / _RAMP).clip(0, 1)
        ties = spring_laplacian(pairs[pulls > 0], pulls[pulls > 0], len(points))
        # The smoothest small change that relaxes the ties. It keeps each row's sum.
        factor = factorize(laplacian + ties + sparse.diags_array(screening), points)
        result = result - factor.solve(ties @ result)
    result = result.clip(0)
    result[handles] = weights[handles]
    return result / result.sum(axis=1, keepdims=True)


def _jumps(weights: Floats, pairs: Indices) -> Floats:
    """Return the largest difference (P,) of any weight between the ends of pairs (P, 2)."""
    jumps = np.zeros(len(pairs))
    for column in np.ascontiguousarray(weights.T):
        np.maximum(jumps, np.abs(column[pairs[:, 0]] - column[pairs[:, 1]]), out=jumps)
    return jumps


def _gaps(points: Floats, springs: Indices, stiffness: Floats) -> Indices:
    """Return the pairs (G, 2) that face each other across a gap in the surface.

    At each end a spring arrives from behind, and none goes on towards the other end.
    """
    count = len(points)
    ends = np.vstack([springs, springs[:, ::-1]])
    ends = ends[np.lexsort((-np.tile(stiffness, 2), ends[:, 0]))]
    slots = np.arange(len(ends)) - np.searchsorted(ends[:, 0], ends[:, 0])
    ends, slots = ends[slots < _MOST_SPRINGS], slots[slots < _MOST_SPRINGS]
    fans = np.zeros((count, _MOST_SPRINGS, 3), dtype=np.float32)
    fans[ends[:, 0], slots] = unit(points[ends[:, 1]] - points[ends[:, 0]])

    def is_open(sites: Indices, others: Indices) -> Mask:
        ways = unit(points[others] - points[sites, None]).astype(np.float32)
        cosines = fans[sites] @ ways.swapaxes(1, 2)
        return (cosines.max(axis=1) < _IN_LINE) & (cosines.min(axis=1) < -_IN_LINE)

    ranks = [*range(2, min(_CANDIDATES + 1, count) + 1)]
    lengths, around = query_tree(KDTree(points), points, k=ranks)
    radii = lengths[:, :NEIGHBOURS].mean(axis=1)
    widest = _WIDEST_SHARE * np.sqrt(points.var(axis=0).sum())
    found = lengths < (_WIDEST_GAP * np.sqrt(radii[:, None] * radii[around])).clip(max=widest)
    for span in spans(count, _SITES_A_PIECE):
        found[span] &= is_open(np.arange(span.start, span.stop), around[span])
    sites, others = found.nonzero()[0], around[found]
    mutual = is_open(others, sites[:, None])[:, 0]
    return distinct_edges(np.column_stack([sites, others])[mutual])


def _are_near_on_surface(points: Floats, springs: Indices, pairs: Indices) -> Mask:
    """Return which pairs (P, 2) a short path of springs joins, as none does two touching limbs."""
    graph, near = length_graph(points, springs), np.zeros(len(pairs), dtype=bool)
    limits = _MOST_DETOUR * np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    for start in range(0, len(pairs), _SITES_A_PIECE):
        span = slice(start, start + _SITES_A_PIECE)
        sources, rows = np.unique(pairs[span, 0], return_inverse=True)
        paths = csgraph.dijkstra(graph, indices=sources, limit=limits[span].max())
        near[span] = paths[rows, pairs[span, 1]] < limits[span]
    return near
