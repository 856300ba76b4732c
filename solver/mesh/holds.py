"""Parts of a shape that stay still or move as one piece, built into its energy."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ..errors import SolverError
from ..typedefs import Floats, Indices, Sparse
from .cholesky import factorize
from .graph import tie_breakers
from .green import Green

_THIN = 1e-3  # A region has no extent along an axis on which it is this much narrower.


@dataclass(frozen=True)
class Holds:
    """Disjoint sets of a shape's nodes.

    A region moves affinely with its frame: up to four of its nodes, which act as point handles
    (the region handles of Wang et al., "Linear Subspace Design for Real-Time Shape Deformation").
    """

    still: Indices
    regions: list[Indices]

    @property
    def nodes(self) -> Indices:
        """All nodes that are held."""
        return np.concatenate([self.still, *self.regions])

    def same_as(self, other: "Holds") -> bool:
        """Whether both hold the same nodes in the same way."""
        mine, theirs = [self.still, *self.regions], [other.still, *other.regions]
        return len(mine) == len(theirs) and all(map(np.array_equal, mine, theirs))

    def frames(self, points: Floats) -> list[Indices]:
        """Each region's frame: well-spread nodes, as many as its affine motions need."""
        frames = []
        for region in self.regions:
            basis = _affine_basis(points[region]) * (1 + 1e-3 * tie_breakers(len(region)))[:, None]
            frames.append(region[linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]])
        return frames

    def impose(self, weights: Floats, points: Floats, handles: Indices) -> None:
        """Make the held rows of weights (n, K) exact; the handles (K,) include the frames."""
        weights[self.nodes] = 0
        for region, frame in zip(self.regions, self.frames(points), strict=True):
            basis = _affine_basis(points[region])
            columns = [np.flatnonzero(handles == node)[0] for node in frame]
            corners = basis[np.searchsorted(region, frame)]
            weights[np.ix_(region, columns)] = basis @ np.linalg.inv(corners)


def disjoint_holds(still: Indices, regions: list[Indices]) -> Holds:
    """Holds from sets that may overlap: stillness wins, then the earlier region."""
    taken, kept = np.unique(still), []
    for region in regions:
        kept.append(np.setdiff1d(region, taken))
        taken = np.union1d(taken, region)
    return Holds(np.unique(still), kept)


def factor_energy(
    energy: Sparse, positions: Floats, binding: Sparse, null_space: Floats, holds: Holds
) -> Green:
    """Factor a bilaplacian (m, m) on unknowns at `positions` (m, 3), under the holds.

    binding (n, m) gives the shape's nodes from the unknowns; null_space (m, p) is the energy's.
    """
    if len(holds.still):  # Nothing is left free to drift.
        null_space = null_space[:, :0]
    else:
        anchors = linalg.qr(null_space.T, mode="r", pivoting=True)[1][: null_space.shape[1]]
        stiffness = np.full(len(anchors), np.median(energy.diagonal()))
        energy = energy + sparse.csr_array((stiffness, (anchors, anchors)), shape=energy.shape)
    precision = binding @ null_space
    if len(holds.nodes):
        motions, positions = _allowed_motions(positions, binding, holds)
        if len(positions) == 0:
            raise SolverError("The mesh's energy is singular")
        energy, binding = motions.T @ energy @ motions, sparse.csr_array(binding @ motions)
    return Green.of(factorize(energy, positions), binding, precision)


def _allowed_motions(positions: Floats, binding: Sparse, holds: Holds) -> tuple[Sparse, Floats]:
    """A basis (m, q) of the values that the holds allow, and where each term sits (q, 3)."""
    held = disjoint_holds(binding[holds.still].indices, [binding[r].indices for r in holds.regions])
    identity = sparse.eye_array(len(positions), format="csc")
    free = np.setdiff1d(np.arange(len(positions)), held.nodes)
    blocks, places = [identity[:, free]], [positions[free]]
    for region in filter(len, held.regions):
        basis = _affine_basis(positions[region])
        blocks.append(identity[:, region] @ sparse.csr_array(basis))
        places.append(np.tile(positions[region].mean(axis=0), (basis.shape[1], 1)))
    return sparse.hstack(blocks, format="csr"), np.vstack(places)


def _affine_basis(points: Floats) -> Floats:
    """Orthogonal affine functions (R, 1 to 4) on points (R, 3), each of unit size."""
    axes, extents, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    wide = extents > max(_THIN * extents[0], 1e-12)
    return np.column_stack([np.ones(len(points)), axes[:, wide] * np.sqrt(len(points))])


NO_HOLDS = Holds(np.zeros(0, dtype=np.int64), [])
