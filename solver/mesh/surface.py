"""The surface energy L inv(M) L, from the cotangent Laplacian and the Voronoi mass."""

import igl
import numpy as np
from scipy import sparse

from ..typedefs import Floats, Indices, Sparse
from .cholesky import factorize
from .graph import components, face_edges
from .green import Green
from .holds import NO_HOLDS, Holds, factor_energy
from .shape import Shape

_THINNEST = 1e-4  # The least slack in a triangle inequality, of the triangle's longest side.
_LINK_STIFFNESS = 5.0  # Firmer than a mesh's own edges, whose cotangent weights are about one.
_TIE_STIFFNESS = 0.5  # Soft, so that the skin shows no dimple.


def surface_operators(shape: Shape, ties: Indices | None = None) -> tuple[Sparse, Floats]:
    """The positive semi-definite Laplacian (n, n) and each node's mass (n,), summing to one.

    Links, loose edges and `ties` (T, 2) are springs. The null space is the constants alone.
    """
    count = len(shape.points)
    typical = float(np.median(shape.graph.data)) if len(shape.edges) else 1.0
    laplacian, mass = sparse.csr_array((count, count)), np.zeros(count)
    if len(shape.faces):
        lengths = _mollified_lengths(shape.points, shape.faces, typical)
        cotangents = sparse.csr_array(-igl.cotmatrix_intrinsic(lengths, shape.faces))
        cotangents.resize((count, count))
        laplacian = cotangents
        areas = igl.massmatrix_intrinsic(lengths, shape.faces, igl.MASSMATRIX_TYPE_VORONOI)
        mass[: areas.shape[0]] = areas.diagonal()
    mass = np.where(mass > 0, mass, typical**2)

    patches = components(count, face_edges(shape.faces))
    springs = shape.edges[patches[shape.edges[:, 0]] != patches[shape.edges[:, 1]]]
    laplacian = laplacian + _LINK_STIFFNESS * _spring_matrix(springs, count)
    if ties is not None and len(ties):
        laplacian = laplacian + _TIE_STIFFNESS * _spring_matrix(ties, count)
    return laplacian, mass / mass.sum()


def _spring_matrix(springs: Indices, count: int) -> Sparse:
    stretch = sparse.csr_array(
        (np.tile([1.0, -1.0], len(springs)), springs.ravel(), 2 * np.arange(len(springs) + 1)),
        shape=(len(springs), count),
    )
    return stretch.T @ stretch


def surface_green(shape: Shape, holds: Holds = NO_HOLDS, ties: Indices | None = None) -> Green:
    """The surface energy, factored. Its weights reproduce translations."""
    laplacian, mass = surface_operators(shape, ties)
    count = len(mass)
    identity, constants = sparse.eye_array(count, format="csr"), np.ones((count, 1))
    if len(holds.nodes):  # Held nodes keep the energy from splitting into two Laplacians.
        energy = laplacian @ sparse.diags_array(1 / mass) @ laplacian
        return factor_energy(energy, shape.points, identity, constants, holds)
    anchor = int(np.argmin(np.linalg.norm(shape.points - mass @ shape.points, axis=1)))
    grounding = sparse.csr_array(([1.0], ([anchor], [anchor])), shape=(count, count))
    factor = factorize(laplacian + grounding, shape.points)
    return Green(factor, identity[:, factor.order], constants, mass[factor.order])


def _mollified_lengths(points: Floats, faces: Indices, typical: float) -> Floats:
    """Side lengths (F, 3), grown just enough in slivers to keep cotangents finite.

    After Sharp and Crane, "A Laplacian for Nonmanifold Triangle Meshes", but face by face, so that
    sound triangles are left exact.
    """
    lengths = igl.edge_lengths(points, faces)
    longest = lengths.max(axis=1)
    slack = lengths.sum(axis=1) - 2 * longest
    return lengths + np.maximum(_THINNEST * np.maximum(longest, typical * 1e-2) - slack, 0)[:, None]
