"""A smoothness energy, factored once so that columns of its inverse come cheaply."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..backend import NUMPY, Backend
from ..errors import SolverError
from ..typedefs import DeviceArray, Floats, Indices, Sparse
from .cholesky import Cholesky, factorize
from .constraints import Constraints, affine_basis, disjoint
from .typed import sparse_identity


@dataclass(frozen=True)
class Green:
    """G (n, n), a generalised inverse of a bilaplacian A, seen at a mesh's n sites.

    With `mass`, A = L inv(M) L and `factor` is that of L: two solves with L cost less than one with
    A, and lose half as many digits. Without it, `factor` is that of A.
    """

    factor: Cholesky
    binding: Sparse  # (n, factor.size) sites from the factor's rows
    null_space: Floats  # (n, p) P, a basis of that of A: what the weights reproduce exactly
    mass: Floats | None = None  # (factor.size,) summing to one

    @classmethod
    def of(
        cls, factor: Cholesky, binding: Sparse, null_space: Floats, mass: Floats | None = None
    ) -> "Green":
        """Build G from a factor, with a binding (n, m) and a mass (m,) on its m unknowns."""
        rows = sparse_identity(factor.size)[factor.rows]
        padded_mass = None if mass is None else mass @ rows
        return cls(factor, sparse.csr_array(binding @ rows), null_space, padded_mass)

    def columns(self, sites: Indices, backend: Backend = NUMPY) -> Floats:
        """Return the columns G[:, sites], (n, len(sites)), as a float64 NumPy array."""
        loads = sparse_identity(len(self.null_space))[sites]
        columns: Floats = backend.double.get(self.responses(loads, backend.double, np.float64))
        return columns

    def responses(self, loads: Sparse, backend: Backend, dtype: Any) -> DeviceArray:
        """Return G @ loads.T, (n, R) on the device, for loads (R, n)."""
        factor, put = self.factor.on(backend, dtype), backend.put
        binding, by_row = backend.put_sparse(self.binding, dtype), loads @ self.binding
        mass = None if self.mass is None else put(self.mass, dtype)
        responses = backend.empty((len(self.null_space), loads.shape[0]), dtype)

        def solve(span: slice) -> None:
            some = by_row[span].tocoo()
            values = backend.zeros((factor.size, some.shape[0]), dtype)
            values[put(some.col, np.int64), put(some.row, np.int64)] = put(some.data, dtype)
            factor.solve_in_place(values)
            if mass is not None:
                values -= mass @ values
                values *= mass[:, None]
                factor.solve_in_place(values)
            responses[:, span] = binding @ values

        backend.each(solve, factor.column_spans(loads.shape[0]))
        return responses

    def seen_at(self, sites: Indices) -> "Green":
        """Return this energy as seen at some of the sites only."""
        return replace(self, binding=self.binding[sites], null_space=self.null_space[sites])


def factor_energy(
    energy: Sparse,
    positions: Floats,
    binding: Sparse,
    null_space: Floats,
    constraints: Constraints | None,
) -> Green:
    """Factor a bilaplacian (m, m) on unknowns at `positions` (m, 3), under the constraints.

    binding (n, m) gives the mesh's sites from the unknowns; null_space (m, p) is the energy's.
    """
    if constraints and len(constraints.still):  # Nothing is left free to drift.
        null_space = null_space[:, :0]
    else:  # Springs at p unknowns make it regular; the bordered system cancels their pull.
        anchors = linalg.qr(null_space.T, mode="r", pivoting=True)[1][: null_space.shape[1]]
        stiffness = np.full(len(anchors), np.median(energy.diagonal()))
        energy = energy + sparse.csr_array((stiffness, (anchors, anchors)), shape=energy.shape)
    at_sites = binding @ null_space
    if constraints and len(constraints.fixed):
        motions, positions = _allowed_motions(positions, binding, constraints)
        if len(positions) == 0:
            raise SolverError(
                "The mesh's energy is singular: please report this with the mesh, and try the "
                "other domain"
            )
        energy, binding = motions.T @ energy @ motions, sparse.csr_array(binding @ motions)
    return Green.of(factorize(energy, positions), binding, at_sites)


def _allowed_motions(
    positions: Floats, binding: Sparse, constraints: Constraints
) -> tuple[Sparse, Floats]:
    """Return a basis (m, q) of the values that constraints allow, and its terms' places (q, 3)."""
    regions = [binding[region].indices for region in constraints.regions]
    still, regions = disjoint(binding[constraints.still].indices, regions)
    identity = sparse_identity(len(positions), "csc")
    free = np.setdiff1d(np.arange(len(positions)), np.concatenate([still, *regions]))
    blocks, places = [identity[:, free]], [positions[free]]
    for region in filter(len, regions):
        basis = affine_basis(positions[region])
        blocks.append(identity[:, region] @ sparse.csr_array(basis))
        places.append(np.tile(positions[region].mean(axis=0), (basis.shape[1], 1)))
    return sparse.hstack(blocks, format="csr"), np.vstack(places)
