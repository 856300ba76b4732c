"""Deformation gradients: measuring them on the source, and integrating them on the target.

After Sumner and Popovic, "Deformation Transfer for Triangle Meshes".
"""

import numpy as np
from scipy import sparse

from ..mesh.cholesky import factorize
from ..typedefs import Floats, Indices, Sparse
from .surface import Surface, lengths

_LINK_WEIGHT = 0.05  # A loose part follows its host, and hardly pulls it.


def differences(edges: Indices, count: int) -> Sparse:
    """Takes values at `count` nodes to their differences along edges (E, 2): (E, count)."""
    return sparse.csr_array(
        (np.tile([1.0, -1.0], len(edges)), edges.ravel(), 2 * np.arange(len(edges) + 1)),
        shape=(len(edges), count),
    )


class GradientMeter:
    """Fits one linear map to the edges and normals around each node, so slivers do no harm."""

    def __init__(self, surface: Surface, rest: Floats) -> None:
        self._surface = surface
        edges = surface.shape.edges
        edges = edges[surface.parts[edges[:, 0]] == surface.parts[edges[:, 1]]]
        self._across = differences(edges, len(rest))
        self._gather = sparse.csr_array(abs(self._across).T)
        self._edges, self._normals = self._across @ rest, surface.normals_at(rest)
        self._normal_weight = self._gather @ lengths(self._edges) ** 2 / 2
        self._rest_moments = self._moments(rest)
        floor = 1e-6 * np.trace(self._rest_moments, axis1=1, axis2=2) + 1e-30
        self._inverse = np.linalg.inv(self._rest_moments + floor[:, None, None] * np.eye(3))

    def change(self, pose: Floats) -> Floats:
        """Each node's gradient less the identity, (n, 3, 3), in a pose (n, 3)."""
        return (self._moments(pose) - self._rest_moments) @ self._inverse

    def _moments(self, pose: Floats) -> Floats:
        along = np.einsum("ei,ej->eij", self._across @ pose, self._edges).reshape(-1, 9)
        normals = self._surface.normals_at(pose) * self._normal_weight[:, None]
        moments = self._gather @ along
        moments += np.einsum("ni,nj->nij", normals, self._normals).reshape(-1, 9)
        return (self._surface.average @ moments).reshape(-1, 3, 3)


class Integrator:
    """Finds the offsets whose differences along a surface's edges best match given ones."""

    def __init__(self, surface: Surface) -> None:
        self.edges = surface.shape.edges
        heads, tails = self.edges.T
        self.across = differences(self.edges, len(surface.points))
        # Cotangent weights, kept positive and bounded so that no sliver decides.
        cotangents = -np.asarray(surface.operators[0][heads, tails]).ravel()
        linked = surface.parts[heads] != surface.parts[tails]
        self.weights = np.where(linked, _LINK_WEIGHT, cotangents.clip(0.02, 20))
        self.divergence = sparse.csr_array(self.across.T @ sparse.diags_array(self.weights))
        self.laplacian = sparse.csr_array(self.divergence @ self.across)
        grounding = sparse.csr_array(([1.0], ([0], [0])), shape=self.laplacian.shape)
        self._factor = factorize(self.laplacian + grounding, surface.points)

    def solve(self, wanted: Floats) -> Floats:
        """Offsets (n, 3), up to a translation, for wanted differences (E, 3)."""
        return self._factor.solve(self.divergence @ wanted)
