"""A graph of sample points that fills a shape, and is joined only where the shape is."""

import numpy as np

from ..typedefs import Floats, Indices
from .graph import distinct_edges, face_edges, group_rows
from .vectors import area_normals
from .winding import winding_numbers

_AXES = np.eye(3, dtype=np.int64)


def material_graph(points: Floats, outward: Indices, edges: Indices) -> tuple[Floats, Indices]:
    """Return samples (S, 3) filling a shape, and edges (E, 2) under a cell long on each axis.

    `points` (n, 3) are in grid units, and become the first n samples; `outward` (F, 3) are faces.
    """
    samples, faces, edges = subdivide(points, outward, edges)
    normals = np.zeros_like(samples)
    for axis, weights in enumerate(area_normals(samples, faces).T):
        normals[:, axis] = np.bincount(faces.ravel(), weights.repeat(3) / 3, len(samples))

    # Only cells that the surface does not touch count as interior: they cannot span a gap.
    cells = samples.astype(np.int64)
    untouched = np.ones(cells.max(axis=0) + 2, dtype=bool)
    untouched[tuple(cells.T)] = False
    enclosed = winding_numbers(samples, normals, np.array(untouched.shape)) > 0.5
    # The last cells lie beyond the mesh, though two layers of an open surface may wind about them.
    core = np.argwhere((untouched & enclosed)[:-1, :-1, :-1])
    number = np.full(untouched.shape, -1)
    number[tuple(core.T)] = len(samples) + np.arange(len(core))

    joins = [edges]
    joins += [np.c_[number[tuple(core.T)], number[tuple((core + step).T)]] for step in _AXES]
    for step in (*_AXES, *-_AXES):
        neighbours = number[tuple((cells + step).T)]
        skin = np.flatnonzero(neighbours >= 0)
        outwards = samples[skin] - (cells[skin] + step + 0.5)
        # A core cell joins the nearest skin in each cell beside it, if it lies behind that skin.
        order = np.argsort(np.linalg.norm(outwards, axis=1))
        nearest = order[group_rows(neighbours[skin[order], None])[0]]
        behind = np.einsum("si,si->s", outwards[nearest], normals[skin[nearest]]) > 0
        joins.append(np.column_stack([skin, neighbours[skin]])[nearest[behind]])
    edges = np.concatenate(joins)
    return np.concatenate([samples, core + 0.5]), edges[edges.min(axis=1) >= 0]


def subdivide(points: Floats, faces: Indices, edges: Indices) -> tuple[Floats, Indices, Indices]:
    """Halve edges, and the faces on them, until none is longer than most of a cell."""
    short_edges = []
    while True:
        long = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1) > 0.95
        short_edges.append(edges[~long])
        if not long.any():
            return points, faces, np.concatenate(short_edges)
        halved = distinct_edges(edges[long])
        middles = len(points) + np.arange(len(halved))
        points = np.concatenate([points, points[halved].mean(axis=1)])
        faces, cuts = _split_faces(points, faces, halved, middles)
        edges = np.concatenate([np.column_stack([halved.ravel(), middles.repeat(2)]), cuts])


def _split_faces(
    points: Floats, faces: Indices, halved: Indices, middles: Indices
) -> tuple[Indices, Indices]:
    """Cut faces from each sorted edge in `halved` to the far corner. Return faces and cuts."""
    keys = halved[:, 0] * len(points) + halved[:, 1]
    whole, cuts = [], [halved[:0]]
    while len(faces):
        heads, tails = face_edges(faces).T
        sides = np.minimum(heads, tails) * len(points) + np.maximum(heads, tails)
        found = np.searchsorted(keys, sides) % len(keys)
        marked = (keys[found] == sides).reshape(-1, 3)
        split = marked.any(axis=1)
        whole.append(faces[~split])
        faces, found, marked = faces[split], found.reshape(-1, 3)[split], marked[split]
        # The longest side goes first, or the faces would get ever thinner; ties go by order.
        lengths = np.linalg.norm(points[faces[:, [1, 2, 0]]] - points[faces[:, [2, 0, 1]]], axis=2)
        side = (marked * lengths * [1, 1.001, 1.002]).argmax(axis=1)
        rows = np.arange(len(faces))
        apex, left, right = (faces[rows, (side + turn) % 3] for turn in range(3))
        middle = middles[found[rows, side]]
        cuts.append(np.column_stack([apex, middle]))
        faces = np.concatenate([np.c_[apex, left, middle], np.c_[apex, middle, right]])
    return np.concatenate([faces, *whole]), np.concatenate(cuts)
