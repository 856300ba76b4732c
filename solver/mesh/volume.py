"""The linearly precise volume energy of Wang et al., "Linear Subspace Design for Real-Time Shape
Deformation", in its Crouzeix-Raviart form."""

import numpy as np
from scipy import sparse

from ..typedefs import Floats, Indices, Sparse
from .graph import group_rows
from .green import Green
from .holds import NO_HOLDS, Holds, factor_energy
from .voxels import TetMesh

_FACET_CORNERS = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])


def volume_energy(nodes: Floats, tets: Indices) -> Sparse:
    """A (n, n): squared jumps of the normal derivative across inner facets, over their mass.

    nodes (n, 3); tets (T, 4), of either orientation. The null space is [1, x, y, z].
    """
    gradients, volumes = shape_gradients(nodes, tets)
    first, second = _facet_pairs(tets, gradients.reshape(-1, 3))
    jumps = []
    for facets in (first, second):
        tet, corner = np.divmod(facets, 4)
        # The gradient of the opposite corner, times three volumes, is the facet's area vector.
        area = 3 * volumes[tet, None] * gradients[tet, corner]
        jumps.append(np.einsum("fij,fj->fi", gradients[tet], area))
    mass = (volumes[first // 4] + volumes[second // 4]) / 4
    rows = np.hstack(jumps) / np.sqrt(mass)[:, None]
    columns = np.hstack([tets[first // 4], tets[second // 4]])
    jump = sparse.csr_array(
        (rows.ravel(), columns.ravel(), 8 * np.arange(len(rows) + 1)), shape=(len(rows), len(nodes))
    )
    jump.sum_duplicates()
    # Right angles make many entries vanish but for rounding; they would only fill the factor.
    jump.data[np.abs(jump.data) < 1e-12 * np.abs(jump.data).max()] = 0
    jump.eliminate_zeros()
    return sparse.csr_array(jump.T @ jump)


def shape_gradients(nodes: Floats, tets: Indices) -> tuple[Floats, Floats]:
    """The gradients (T, 4, 3) of the barycentric coordinates, and the volumes (T,)."""
    sides = nodes[tets[:, 1:]] - nodes[tets[:, :1]]
    normals = np.cross(sides[:, [1, 2, 0]], sides[:, [2, 0, 1]])
    determinants = np.einsum("ti,ti->t", sides[:, 0], normals[:, 0])
    gradients = normals / determinants[:, None, None]
    first = -gradients.sum(axis=1, keepdims=True)
    return np.concatenate([first, gradients], axis=1), np.abs(determinants) / 6


def volume_green(mesh: TetMesh, holds: Holds = NO_HOLDS) -> Green:
    """The volume energy, factored and seen at the bound points. Its weights keep affine maps."""
    affine = np.column_stack([np.ones(len(mesh.nodes)), mesh.nodes])
    energy = volume_energy(mesh.nodes, mesh.tets)
    return factor_energy(energy, mesh.nodes, mesh.binding, affine, holds)


def _facet_pairs(tets: Indices, inward: Floats) -> tuple[Indices, Indices]:
    """Facets that face each other, numbered 4 x tetrahedron + opposite corner.

    Where a voxel grid branches, more than two tetrahedra share a facet: each meets one across it.
    """
    first, facet = group_rows(np.sort(tets[:, _FACET_CORNERS].reshape(-1, 3), axis=1))
    behind = np.flatnonzero(np.einsum("fi,fi->f", inward, inward[first[facet]]) < 0)
    across = np.full(len(first), -1)
    across[facet[behind]] = behind
    further = across[facet] >= 0
    further[first] = further[behind] = False
    return (
        np.concatenate([first[facet[behind]], np.flatnonzero(further)]),
        np.concatenate([behind, across[facet[further]]]),
    )
