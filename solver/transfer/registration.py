"""Bending the source until it lies on the target, from stiff to supple.

Non-rigid closest points (Amberg, Romdhani and Vetter, "Optimal Step Nonrigid ICP Algorithms for
Surface Registration"), with a bending energy so that a marker moves its surroundings smoothly.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..mesh.graph import nearest_source
from ..mesh.typed import factor_symmetric, query_tree
from ..mesh.vectors import lengths, shortened
from ..typedefs import Floats, Indices, Sparse
from .alignment import Similarity, fit_upright, search_alignment
from .layers import LayeredMesh
from .markers import fit_markers, spans_plane

# Set by hand, on the benchmarks' heads and bodies. The benchmark `constants` varies them.
#
# The length over which the surface resists bending, the samples on each side, and the steps.
_LEVELS = (
    (0.1, 1500, 6),
    (0.05, 2000, 6),
    (0.025, 3000, 6),
    (0.012, 6000, 5),
    (0.006, 12000, 4),
    (0.003, 20000, 3),
)
_MARKER_WEIGHT = 10.0  # The whole surface's closest points weigh one.
_MANY_MARKERS = 8
_COVERING = 0.4  # of the diagonal
_PROXY_SITES = 40_000
_NORMAL_REACH = 1.5  # of the bending length
_MOST_REACH = 0.05


def register(
    source: LayeredMesh,
    target: LayeredMesh,
    pairs: Indices,
    progress: Callable[[float], None] = lambda done: None,
    *,
    placed: Similarity | None = None,
    levels: int = len(_LEVELS),
) -> Floats:
    """Return the source's sites (n, 3) laid on the target, with site pairs (K, 2) held together.

    Bending starts from the source as `placed`, or else from the best alignment of the two wholes.
    With fewer `levels` it stops early, and stays stiff.
    """
    fit = placed or first_fit(source, target, pairs)
    proxy = source.coarsened(_PROXY_SITES)
    merged = proxy.site_of[source.vertices]
    start = fit(proxy.points)
    # A proxy's site stands a little way from the marked one, and so does its goal.
    goals = target.points[pairs[:, 1]] + (start[merged] - fit(source.points))[pairs[:, 0]]
    bent = _bend(proxy, target, start, merged[pairs[:, 0]], goals, levels, progress)
    offsets = (bent - start)[merged]
    for _ in range(min(len(merged) // len(start) - 1, 40)):
        offsets = source.average @ offsets
    return fit(source.points) + offsets


def likeness(source: LayeredMesh, laid: Floats) -> float:
    """Return the mean cosine by which the source's skin normals turn when it is `laid` (n, 3).

    Any mesh can be made to lie on any other, so gaps say little. A head on a body is crumpled.
    """
    weights = source.mass * (source.layers == 0) + 1e-12
    upright = source.normals @ fit_upright(source.points, laid, weights).rotation.T
    cosines = np.einsum("ij,ij->i", upright, source.normals_at(laid))
    return float(np.average(np.where(upright.any(axis=1), cosines, 1), weights=weights))


def stretch(source: LayeredMesh, laid: Floats) -> Floats:
    """Return how unevenly (n,) each site's edges were scaled: the mean size of their log ratios."""
    heads, tails = source.edges.T
    before, after = (lengths(p[heads] - p[tails]) + 1e-9 for p in (source.points, laid))
    ratios = np.log(after / before)
    ratios = np.tile(np.abs(ratios - np.median(ratios)), 2)
    ends = np.append(heads, tails)
    return np.bincount(ends, ratios) / np.bincount(ends)


def first_fit(source: LayeredMesh, target: LayeredMesh, pairs: Indices) -> Similarity:
    """Return the first alignment: the markers' own fit if they cover the source, or a search's.

    A few markers around a mouth would mislead.
    """
    marked = source.points[pairs[:, 0]]
    if not (spans_plane(marked) and spans_plane(target.points[pairs[:, 1]])):
        return search_alignment(source, target, pairs, [])
    fit = fit_markers(source, target, pairs)[0]
    if len(pairs) >= _MANY_MARKERS and lengths(np.ptp(marked, axis=0)) > _COVERING:
        return fit
    return search_alignment(source, target, pairs, [fit])


def _bend(
    source: LayeredMesh,
    target: LayeredMesh,
    points: Floats,
    marked: Indices,
    goals: Floats,
    levels: int,
    progress: Callable[[float], None],
) -> Floats:
    laplacian, mass = source.operators()
    # Cotangents of slivers would make a few sites all but rigid, and the system ill-conditioned.
    floor = 1e-2 * np.median(mass)
    bending = laplacian @ sparse.diags_array(1 / (mass.clip(floor) * source.area**2)) @ laplacian
    pins = _MARKER_WEIGHT * np.bincount(marked, minlength=len(points))
    pinned = np.zeros_like(points)
    np.add.at(pinned, marked, _MARKER_WEIGHT * goals)
    if len(marked):
        springs = sparse.diags_array(pins + 0.1 * mass)
        factor = factor_symmetric(_LEVELS[0][0] ** 4 * bending + springs)
        points = points + factor.solve(pinned - pins[:, None] * points)
    for done, (length, count, steps) in enumerate(_LEVELS[:levels]):
        progress(done / len(_LEVELS))
        reach = min(_NORMAL_REACH * length, _MOST_REACH)
        pulls = _Pulls(source, target, count, reach)
        start = points
        pull, weights = pulls.on(points)
        held = weights + 0.05 * pulls.shares + 1e-4 * mass
        factor = factor_symmetric(length**4 * bending + sparse.diags_array(held + pins))
        for step in range(steps):
            if step:
                pull, weights = pulls.on(points)
            wanted = points - start + pull / np.maximum(weights, held)[:, None]
            points = start + factor.solve(held[:, None] * wanted + pinned - pins[:, None] * start)
    return points


class _Pulls:
    """Closest points in both directions, gathered on a sample of the source's sites."""

    def __init__(self, source: LayeredMesh, target: LayeredMesh, count: int, reach: float) -> None:
        self._source, self._target, self._reach = source, target, reach
        self._ours, self._theirs = source.samples(count), target.samples(count)
        self._owners = self._ours[nearest_source(source.graph, self._ours)[1]]
        self._tree = KDTree(target.features(target.points, target.normals, reach))
        self.shares = np.zeros(len(source.points))
        self.shares[self._ours] = 1 / len(self._ours)

    def on(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the weighted sum (n, 3) of pulls on the source at `points`, and weights (n,)."""
        source, target = self._source, self._target
        normals = source.normals_at(points)
        features = source.features(points, normals, self._reach)
        gaps, on_target = query_tree(self._tree, features[self._ours], eps=0.2)
        more_gaps, on_source = query_tree(
            KDTree(features, balanced_tree=False), self._tree.data[self._theirs], eps=0.2
        )
        gaps = np.append(gaps, more_gaps)
        ours, theirs = np.append(self._ours, on_source), np.append(on_target, self._theirs)
        found_spacing = np.append(target.spacing[on_target], source.spacing[on_source])
        # What lies past the other's border, as shoulders past a neck, has no counterpart.
        cut = np.append(target.border[on_target], source.border[on_source])
        alike = np.einsum("ij,ij->i", normals[ours], target.normals[theirs])
        weights = np.repeat(
            [0.5 / len(on_target), 0.5 / len(on_source)], [len(on_target), len(on_source)]
        )
        weights *= ~cut * alike.clip(0) * (source.layers[ours] == target.layers[theirs])
        weights /= 1 + (gaps / (2 * np.median(gaps) + self._reach)) ** 4

        # Within its own spacing, where a vertex happens to lie along the surface says nothing.
        pulls = target.points[theirs] - points[ours]
        facing = np.vstack([target.normals[on_target], normals[on_source]])
        along = pulls - facing * np.einsum("ij,ij->i", pulls, facing)[:, None]
        pulls -= shortened(along, 0.5 * found_spacing)
        gather: Sparse = sparse.csr_array(
            (weights, (self._owners[ours], np.arange(len(ours)))), shape=(len(points), len(ours))
        )
        return gather @ pulls, gather.sum(axis=1)
