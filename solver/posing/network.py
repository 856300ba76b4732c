"""A shape as a network of edges, and the positions that best fit given edge vectors."""

import numpy as np
from scipy import sparse

from ..mesh.cholesky import factorize
from ..mesh.graph import distinct_edges
from ..mesh.shape import Shape
from ..mesh.surface import surface_operators
from ..typedefs import Floats, Sparse

_STIFFNESS_RANGE = (0.05, 20.0)  # Obtuse triangles have negative cotangents, slivers huge ones.
_LINK_STIFFNESS = 0.01  # A link places a loose part, but must not dent it.


class Network:
    """The energy sum(stiffness * |differences @ positions - vectors|^2), factored (Eq. 11)."""

    def __init__(self, shape: Shape) -> None:
        self.points = shape.points
        self.edges = distinct_edges(shape.edges)
        count, (heads, tails) = len(self.points), self.edges.T
        cotangents, self.mass = surface_operators(shape)
        self.stiffness = np.clip(-sparse.csr_array(cotangents)[heads, tails], *_STIFFNESS_RANGE)
        self.is_link = np.isin(self.edges @ [count, 1], shape.links @ [count, 1])
        self.stiffness[self.is_link] = _LINK_STIFFNESS
        self.differences = self.incidence(1.0, -1.0)
        self.middles = self.incidence(0.5, 0.5)
        self.vectors = self.differences @ self.points
        self.gather = sparse.csr_array(self.differences.T @ sparse.diags_array(self.stiffness))
        self.laplacian = self.gather @ self.differences
        grounding = sparse.csr_array(([1.0], ([0], [0])), shape=(count, count))
        self.factor = factorize(self.laplacian + grounding, self.points)

    def incidence(self, head: Floats | float, tail: Floats | float) -> Sparse:
        """The matrix (E, n) that holds these values, one or (E,), at each edge's two ends."""
        values = np.empty(self.edges.shape)
        values[:, 0], values[:, 1] = head, tail
        return sparse.csr_array(
            (values.ravel(), self.edges.ravel(), 2 * np.arange(len(values) + 1)),
            shape=(len(values), len(self.points)),
        )

    def integrate(self, vectors: Floats) -> Floats:
        """The values (n, R), zero at the first node, whose differences best fit vectors (E, R)."""
        return self.factor.solve(self.gather @ vectors)

    def misfit(self, vectors: Floats) -> Floats:
        """The part (E, R) of the vectors that no positions can give, scaled by root stiffness."""
        reached = self.differences @ self.integrate(vectors)
        return np.sqrt(self.stiffness)[:, None] * (vectors - reached)
