"""The solver's own view of a mesh: welded, in one piece, and of unit size."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..typedefs import Floats, Indices, Sparse
from .graph import distinct_edges, group_rows, length_graph, nearest_source
from .sampling import independent_set
from .winding import outward_faces


@dataclass(frozen=True)
class Shape:
    """A connected mesh of n nodes, each standing for one or more of the user's N vertices."""

    points: Floats  # (n, 3), centred, with a diagonal of one
    motion: Floats  # (n, r) the examples' leading components, about as spread out as the points
    faces: Indices  # (F, 3)
    edges: Indices  # (E, 2) distinct: the faces' sides, loose edges and links
    links: Indices  # (L, 2) ties between loose parts
    vertices: Indices  # (n,) the vertex at each node
    node_of: Indices  # (N,) the node of each vertex

    @cached_property
    def graph(self) -> Sparse:
        """Edge lengths (n, n)."""
        return length_graph(self.points, self.edges)

    @cached_property
    def outward_faces(self) -> Indices:
        """The faces (F, 3), wound to face outwards."""
        return outward_faces(self.points, self.faces)

    @cached_property
    def sizes(self) -> Floats:
        """How many vertices each node stands for, (n,)."""
        return np.bincount(self.node_of).astype(np.float64)


def distinct_faces(faces: Indices) -> Indices:
    """Faces (F, 3) without those that repeat a corner or another face."""
    corners = np.sort(faces, axis=1)
    proper = (corners[:, 0] != corners[:, 1]) & (corners[:, 1] != corners[:, 2])
    return faces[proper][group_rows(corners[proper])[0]]


def coarsen(shape: Shape, most_nodes: int) -> Shape:
    """A proxy of at most `most_nodes` of the shape's nodes; the shape itself if it has no more.

    Each pass merges nodes into their nearest along the mesh, so the proxy is as dense as the mesh
    is, in proportion, and never joins what only lies close.
    """
    while len(shape.points) > most_nodes:
        kept = independent_set(len(shape.points), shape.edges)
        merged = nearest_source(shape.graph, kept)[1]
        shape = Shape(
            points=shape.points[kept],
            motion=shape.motion[kept],
            faces=distinct_faces(merged[shape.faces]),
            edges=distinct_edges(merged[shape.edges]),
            links=distinct_edges(merged[shape.links]),
            vertices=shape.vertices[kept],
            node_of=merged[shape.node_of],
        )
    return shape


def motion_graph(shape: Shape) -> Sparse:
    """Edge lengths (n, n) that also grow where the examples pull an edge's ends apart."""
    return length_graph(np.column_stack([shape.points, shape.motion]), shape.edges)


def interpolate(proxy: Shape, shape: Shape, weights: Floats) -> Floats:
    """Weights on a proxy, spread smoothly over the shape (n, K)."""
    if proxy is shape:
        return weights
    weights = weights.astype(np.float32)[proxy.node_of[shape.vertices]]
    average = neighbour_mean(motion_graph(shape)).astype(np.float32)
    for _ in range(min(len(shape.points) // len(proxy.points), 40)):
        weights = average @ weights
    return weights


def neighbour_mean(graph: Sparse) -> Sparse:
    """Averages (n, n) over neighbours, the near ones counting most."""
    closeness = graph.copy()
    closeness.data = 1 / (graph.data + 0.1 * graph.data.sum() / max(graph.nnz, 1))
    return sparse.diags_array(1 / closeness.sum(axis=1).clip(1e-300)) @ closeness
