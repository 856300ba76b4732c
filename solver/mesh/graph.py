"""Small pieces of graph work that the mesh code shares."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..typedefs import Floats, Indices, Sparse


def components(count: int, edges: Indices) -> Indices:
    """Return the connected component (count,) of each node of a graph with edges (E, 2)."""
    ones = np.ones(len(edges), dtype=bool)
    graph: Sparse = sparse.csr_array((ones, (edges[:, 0], edges[:, 1])), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)


def group_rows(rows: Indices) -> tuple[Indices, Indices]:
    """Group equal rows (R, C). Return each group's first row, in order, and each row's group.

    Several times as fast as `np.unique(axis=0)`, which compares rows as raw bytes.
    """
    keys = np.zeros(len(rows), dtype=np.int64)
    if len(rows) == 0:
        return keys, keys
    span = 1
    for column in rows.T:
        width = int(column.max()) - int(column.min()) + 1
        if span * width >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
            span = len(rows)
        keys = keys * width + (column - column.min())
        span *= width
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    renumber = np.empty_like(order)
    renumber[order] = np.arange(len(order))
    return first[order], renumber[group]


def distinct_edges(edges: Indices) -> Indices:
    """Return edges (E, 2) without loops and repeats, each with its lower end first."""
    low, high = np.minimum(edges[:, 0], edges[:, 1]), np.maximum(edges[:, 0], edges[:, 1])
    span = int(high.max(initial=0)) + 1
    keys = np.unique((low.astype(np.int64) * span + high)[low != high])
    return np.column_stack(np.divmod(keys, span))


def face_edges(faces: Indices) -> Indices:
    """Return the sides (3F, 2) of triangles (F, 3); a face's side i lies opposite its corner i."""
    return faces[:, [1, 2, 2, 0, 0, 1]].reshape(-1, 2)


def open_edges(faces: Indices) -> Indices:
    """Return the edges (E, 2) that only one of the triangles (F, 3) has."""
    sides = np.sort(face_edges(faces), axis=1)
    first, group = group_rows(sides)
    return sides[first[np.bincount(group) == 1]]


def incidence(
    edges: Indices, count: int, head: Floats | float = 1.0, tail: Floats | float = -1.0
) -> Sparse:
    """Return the matrix (E, count) with these values at edges' ends; by default, differences."""
    values = np.empty(edges.shape)
    values[:, 0], values[:, 1] = head, tail
    starts = 2 * np.arange(len(edges) + 1)
    return sparse.csr_array((values.ravel(), edges.ravel(), starts), shape=(len(edges), count))


def length_graph(points: Floats, edges: Indices) -> Sparse:
    """Return the symmetric matrix (N, N) of distinct edges' (E, 2) lengths on points (N, any)."""
    # SciPy reads a zero as no edge.
    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1) + 1e-9
    ends = np.concatenate([edges, edges[:, ::-1]]).T.astype(np.int32)
    return sparse.csr_array((np.tile(lengths, 2), tuple(ends)), shape=(len(points), len(points)))


def nearest_source(graph: Sparse, sources: Indices) -> tuple[Floats, Indices]:
    """Return each node's distance (N,) to its nearest source, and that source's place (N,)."""
    distances, _, owners = csgraph.dijkstra(
        graph, indices=sources, min_only=True, return_predecessors=True
    )
    places = np.zeros(graph.shape[0], dtype=np.int64)
    places[sources] = np.arange(len(sources))
    return distances, places[owners]


def rank_in_group(groups: Indices, keys: Floats) -> Indices:
    """Return each item's rank (R,) by ascending key among the items of its group."""
    order = np.lexsort((keys, groups))
    ranks = np.empty(len(groups), dtype=np.int64)
    ranks[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return ranks


def tie_breakers(count: int) -> Floats:
    """Return a fixed random number in [0, 1) for each of `count` items.

    Symmetric meshes are full of ties. Left to rounding, they would fall differently at each scale.
    """
    return np.random.default_rng(0).random(count)
