"""Reading a registration: each target site's point on the source, and how far to trust it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..mesh.graph import nearest_source
from ..mesh.vectors import lengths, unit
from ..typedefs import Floats, Indices, Sparse
from .alignment import Similarity, fit_upright
from .closest import Feet
from .layers import LayeredMesh

# Set by hand, on the benchmarks' heads and bodies. The benchmark `constants` varies them.
NORMAL_REACH = 0.015
_FACES_TRIED = 8
_TRUSTED_GAP = 0.03
_LEAST_TRUST = 0.3


@dataclass(frozen=True)
class Matches:
    """A point on the source for each of the target's t sites."""

    corners: Indices  # (t, 3) source sites
    shares: Floats  # (t, 3)
    trust: Floats  # (t,) from 0, where the source has nothing like it, to 1
    frame: Similarity  # from the source's units to the target's
    laid: Floats  # (n, 3) the source's sites on the target

    @property
    def carry(self) -> Sparse:
        """Return the matrix (t, n) that takes values at the source's sites to the target's."""
        return Feet(self.corners, self.shares).matrix(len(self.laid))

    @property
    def nearest(self) -> Indices:
        """Return the source site (t,) with the largest share in each match."""
        return self.corners[np.arange(len(self.corners)), self.shares.argmax(axis=1)]


def find_matches(source: LayeredMesh, target: LayeredMesh, laid: Floats) -> Matches:
    """Match each target site on the source, whose sites lie at `laid` (n, 3)."""
    normals = source.normals_at(laid)
    on_faces = np.flatnonzero(np.diff(source.incidence.indptr))
    tree = KDTree(source.features(laid, normals, NORMAL_REACH)[on_faces])
    sites = on_faces[tree.query(target.features(target.points, target.normals, NORMAL_REACH))[1]]
    corners, shares, gaps = _closest_on_ring(source, laid, sites, target.points)

    facing = unit(np.einsum("tc,tcj->tj", shares, normals[corners]))
    alike = np.einsum("ij,ij->i", facing, target.normals)
    alike[~target.normals.any(axis=1)] = 1
    trust = (2 * alike).clip(0, 1) / (1 + (gaps / _TRUSTED_GAP) ** 4)
    trusted = np.flatnonzero(trust >= min(_LEAST_TRUST, trust.max()))
    # An unmatched place follows what it is joined to, not what happens to lie near.
    donors = trusted[nearest_source(target.graph, trusted)[1]]
    donors = np.where(target.parts[donors] == target.parts, donors, np.arange(len(donors)))
    corners, shares = corners[donors], shares[donors]
    origins = np.einsum("tc,tcj->tj", shares, source.points[corners])
    frame = fit_upright(origins, target.points, target.mass * (trust + 1e-6))
    return Matches(corners, shares, trust, frame, laid)


def _closest_on_ring(
    source: LayeredMesh, laid: Floats, sites: Indices, points: Floats
) -> tuple[Indices, Floats, Floats]:
    """Return corners (t, 3), shares (t, 3) and gap (t,) of the closest point on sites' faces."""
    starts, counts = source.incidence.indptr[sites], np.diff(source.incidence.indptr)[sites]
    corners = np.repeat(sites[:, None], 3, axis=1)
    shares, gaps = np.full(corners.shape, 1 / 3), lengths(laid[sites] - points)
    for turn in range(_FACES_TRIED):
        face = source.faces[source.incidence.indices[starts + turn % counts]]
        triangles = laid[face]
        sides = triangles[:, 1:] - triangles[:, :1]
        gram = sides @ sides.transpose(0, 2, 1)
        gram += (1e-9 * np.trace(gram, axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(2)
        along = np.linalg.solve(gram, sides @ (points - triangles[:, 0])[:, :, None])[:, :, 0]
        inside = np.column_stack([1 - along.sum(axis=1), along]).clip(0)
        inside /= inside.sum(axis=1, keepdims=True)
        gap = lengths(np.einsum("tc,tcj->tj", inside, triangles) - points)
        closer = gap < gaps
        corners[closer], shares[closer], gaps[closer] = face[closer], inside[closer], gap[closer]
    return corners, shares, gaps
