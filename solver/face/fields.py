"""Smooth values over a head's faces."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..mesh.graph import distinct_edges, face_edges, incidence, length_graph
from ..mesh.laplacians import cotangent_laplacian, mollified_lengths
from ..mesh.typed import factor_symmetric
from ..typedefs import Floats, Indices, Mask

_LEAST_STIFFNESS = 0.05  # Obtuse triangles have negative cotangent weights.


class Membrane:
    """A membrane over faces (F, 3) on points (n, 3), which smooths values and measures paths."""

    def __init__(self, points: Floats, faces: Indices) -> None:
        count, self.edges = len(points), distinct_edges(face_edges(faces))
        self.graph = length_graph(points, self.edges)
        sides = mollified_lengths(points, faces, float(np.median(self.graph.data)))
        cotangents = sparse.csr_array(cotangent_laplacian(sides, faces, count)[0])
        stiffness = np.maximum(-cotangents[tuple(self.edges.T)], _LEAST_STIFFNESS)
        differences = incidence(self.edges, count)
        self._laplacian = sparse.csr_array(
            differences.T @ sparse.diags_array(stiffness) @ differences
        )

    def filled(self, values: Floats, free: Mask, springs: Floats | float = 0.0) -> Floats:
        """Smooth values (n, ...) at the `free` sites (n,), where `springs` (n,) hold them back."""
        if not free.any():
            return values
        flat, rows = values.reshape(len(values), -1).copy(), self._laplacian[free]
        held = (springs + np.full(len(free), 1e-7))[free]
        factor = factor_symmetric(rows[:, free] + sparse.diags_array(held))
        flat[free] = factor.solve(held[:, None] * flat[free] - rows[:, ~free] @ flat[~free])
        return flat.reshape(values.shape)

    def distances(self, sources: Mask) -> Floats:
        """Return how far each site (n,) is from the nearest source, along the edges."""
        if not sources.any():
            return np.full(len(sources), np.inf)
        return csgraph.dijkstra(self.graph, indices=np.flatnonzero(sources), min_only=True)
