"""The surface energy L inv(M) L, from the cotangent Laplacian and the Voronoi mass."""

import numpy as np
from scipy import sparse

from ..typedefs import Floats, Indices, Sparse
from .cholesky import factorize
from .graph import components, face_edges
from .green import Green
from .holds import NO_HOLDS, Holds, factor_energy
from .laplacians import cotangent_laplacian, side_lengths, spring_laplacian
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
    lengths = _mollified_lengths(shape.points, shape.faces, typical)
    laplacian, mass = cotangent_laplacian(lengths, shape.faces, count)
    mass = np.where(mass > 0, mass, typical**2)

    patches = components(count, face_edges(shape.faces))
    springs = shape.edges[patches[shape.edges[:, 0]] != patches[shape.edges[:, 1]]]
    laplacian = laplacian + spring_laplacian(springs, _LINK_STIFFNESS, count)
    if ties is not None and len(ties):
        laplacian = laplacian + spring_laplacian(ties, _TIE_STIFFNESS, count)
    return laplacian, mass / mass.sum()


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
    return Green.of(factorize(laplacian + grounding, shape.points), identity, constants, mass)


def _mollified_lengths(points: Floats, faces: Indices, typical: float) -> Floats:
    """Side lengths (F, 3), grown just enough in slivers to keep cotangents finite.

    After Sharp and Crane, "A Laplacian for Nonmanifold Triangle Meshes", but face by face, so that
    sound triangles are left exact.
    """
    lengths = side_lengths(points, faces)
    longest = lengths.max(axis=1)
    slack = lengths.sum(axis=1) - 2 * longest
    return lengths + np.maximum(_THINNEST * np.maximum(longest, typical * 1e-2) - slack, 0)[:, None]
