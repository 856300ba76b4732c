"""Deformation gradients: measuring them on the source, and integrating them on the target.

After Sumner and Popovic, "Deformation Transfer for Triangle Meshes".
"""

import numpy as np
from scipy import sparse

from ..mesh.graph import incidence
from ..mesh.poisson import Poisson
from ..mesh.vectors import lengths
from ..typedefs import Floats
from .layers import LayeredMesh


class GradientMeter:
    """A meter of deformation gradients, fitted to the edges and normals around each site.

    So slivers do no harm.
    """

    def __init__(self, mesh: LayeredMesh, rest: Floats) -> None:
        self._mesh = mesh
        edges = mesh.edges
        edges = edges[mesh.parts[edges[:, 0]] == mesh.parts[edges[:, 1]]]
        self._across = incidence(edges, len(rest))
        self._gather = sparse.csr_array(abs(self._across).T)
        self._edges, self._normals = self._across @ rest, mesh.normals_at(rest)
        self._normal_weight = self._gather @ lengths(self._edges) ** 2 / 2
        self._rest_moments = self._moments(rest)
        floor = 1e-6 * np.trace(self._rest_moments, axis1=1, axis2=2) + 1e-30
        self._inverse = np.linalg.inv(self._rest_moments + floor[:, None, None] * np.eye(3))

    def change(self, pose: Floats) -> Floats:
        """Return each site's gradient less the identity, (n, 3, 3), in a pose (n, 3)."""
        return (self._moments(pose) - self._rest_moments) @ self._inverse

    def _moments(self, pose: Floats) -> Floats:
        along = np.einsum("ei,ej->eij", self._across @ pose, self._edges).reshape(-1, 9)
        normals = self._mesh.normals_at(pose) * self._normal_weight[:, None]
        moments = self._gather @ along
        moments += np.einsum("ni,nj->nij", normals, self._normals).reshape(-1, 9)
        return (self._mesh.average @ moments).reshape(-1, 3, 3)


def integrator_of(mesh: LayeredMesh) -> Poisson:
    """Return the solver that integrates a mesh's edge changes.

    A loose part follows the part that it is linked to, and hardly pulls it.
    """
    return Poisson(mesh, least=0.02, link=0.05)
