"""The reference solver: the elastic pose of every node, with the pins at their targets."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs  # type: ignore[attr-defined]  # Not in the stubs.
from scipy.sparse import csgraph

from ..errors import SolverError
from ..typedefs import Floats, Indices, Sparse
from .descent import descend
from .energies import Tetrahedra, Triangles

PIN_STIFFNESS = 1e7
_MOST_STEPS = 300
_DAMPING = 1e-6  # Keeps a hinge, which turns at no cost, from making the Hessian singular.


def band_order(points: Floats, cells: Indices) -> Indices:
    """Return an order (n,) of points (n, d) that keeps those of each cell (T, c) close."""
    starts = cells.shape[1] * np.arange(len(cells) + 1)
    incidence = sparse.csr_array((np.ones(cells.size), cells.ravel(), starts))
    graph = sparse.csr_matrix(incidence.T @ incidence)
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    orders = [csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)]
    orders += [np.lexsort(np.roll(points.T, shift, axis=0)) for shift in range(points.shape[1])]
    return min(orders, key=lambda order: np.ptp(np.argsort(order)[cells], axis=1).max())


class Reference:
    """The `descent.Model` of a body whose `rest` (n, d) is of unit size and in `band_order`.

    Each row of `pins` (P, n * d) is a combination of coordinates whose motion a pose prescribes.
    `bending` (n * d, n * d) is a quadratic energy of the motion.
    """

    def __init__(
        self, rest: Floats, elements: Triangles | Tetrahedra, pins: Sparse, bending: Sparse
    ) -> None:
        self.rest, self.elements, self.pins = rest, elements, pins
        self.node_count, dimensions = rest.shape
        self.rest_jacobians = elements.jacobians(rest.ravel())
        self.bending = sparse.csr_array(2 * bending)
        self.bending.eliminate_zeros()
        self._pins_adjoint = sparse.csr_array(pins.T)
        constant = PIN_STIFFNESS * pins.T @ pins + _DAMPING * sparse.eye_array(rest.size)
        constant = sparse.tril(constant + self.bending, format="coo")
        unknowns = elements.cells.T[:, None] * dimensions + np.arange(dimensions)[:, None]
        unknowns = unknowns.reshape(-1, len(elements.cells))
        first, second = (unknowns[side].ravel() for side in np.tril_indices(len(unknowns)))
        columns = np.concatenate([np.minimum(first, second), constant.col])
        below = np.concatenate([np.abs(first - second), constant.row - constant.col])
        self._width = int(below.max()) + 1
        self._places, self._constant = columns * self._width + below, constant.data
        self._rest_inverse = self.inverse_hessian(self.rest_jacobians)

    def solve(self, targets: Floats, guess: Floats | None = None) -> Floats:
        """Solve for the pose (n, d) with pins moved by `targets` (P,), from rest or a guess."""
        start = np.zeros(self.rest.size) if guess is None else (guess - self.rest).ravel()
        return self.rest + descend(self, targets, start, _MOST_STEPS)[0].reshape(self.rest.shape)

    def flipped(self, pose: Floats) -> int:
        """Return how many elements of a pose (n, d) are inside out."""
        return int((self.sizes(self.jacobians(pose.ravel())) <= 0).sum())

    def jacobians(self, motion: Floats) -> Any:
        return self.elements.jacobians(motion)

    def sizes(self, jacobians: Any) -> Floats:
        return self.elements.sizes(jacobians)

    def energy(self, motion: Floats, jacobians: Any, targets: Floats) -> tuple[float, Floats]:
        costs, stress = self.elements.strain(jacobians)
        miss, bend = self.pins @ motion - targets, self.bending @ motion
        energy = self.elements.weights @ costs + (PIN_STIFFNESS * miss @ miss + motion @ bend) / 2
        pull = self._pins_adjoint @ (PIN_STIFFNESS * miss)
        return float(energy), self.elements.forces(stress) + bend + pull

    def inverse_hessian(self, jacobians: Any | None) -> Callable[[Floats], Floats]:
        if jacobians is None:
            return self._rest_inverse
        # Refactoring is frequent and the systems are small, which suits LAPACK's banded Cholesky.
        entries = np.concatenate([self.elements.hessians(jacobians).ravel(), self._constant])
        band = np.bincount(self._places, entries, self.rest.size * self._width)
        factor, failed = dpbtrf(band.reshape(-1, self._width).T, lower=1, overwrite_ab=1)
        if failed:
            raise SolverError("The puppet's energy is singular: merge vertices that coincide")
        return lambda right: dpbtrs(factor, right, lower=1)[0]
