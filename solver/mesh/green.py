"""A smoothness energy, factored once so that columns of its inverse come cheaply."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..backend import NUMPY, Backend
from ..typedefs import DeviceArray, Floats, Indices, Sparse
from .cholesky import Cholesky


@dataclass(frozen=True)
class Green:
    """G (n, n), a generalised inverse of a bilaplacian A, seen at a shape's n nodes.

    With `mass`, A = L inv(M) L and `factor` is that of L: two solves with L cost less than one with
    A, and lose half as many digits. Without it, `factor` is that of A.
    """

    factor: Cholesky
    binding: Sparse  # (n, factor.size) nodes from the factor's rows
    precision: Floats  # (n, p) P, the null space of A: what the weights reproduce exactly
    mass: Floats | None = None  # (factor.size,) summing to one

    @classmethod
    def of(
        cls, factor: Cholesky, binding: Sparse, precision: Floats, mass: Floats | None = None
    ) -> "Green":
        """From a binding (n, m) and a mass (m,) on the factor's m unknowns."""
        rows = sparse.eye_array(factor.size, format="csr")[factor.rows]
        padded_mass = None if mass is None else mass @ rows
        return cls(factor, sparse.csr_array(binding @ rows), precision, padded_mass)

    def columns(self, nodes: Indices, backend: Backend = NUMPY) -> Floats:
        """G[:, nodes], (n, len(nodes)), in float64 on the host."""
        loads = sparse.eye_array(len(self.precision), format="csr")[nodes]
        columns: Floats = backend.double.get(self.responses(loads, backend.double, np.float64))
        return columns

    def responses(self, loads: Sparse, backend: Backend, dtype: Any) -> DeviceArray:
        """G @ loads.T, (n, R) on the device, for loads (R, n)."""
        factor, put = self.factor.on(backend, dtype), backend.put
        binding, by_row = backend.put_sparse(self.binding, dtype), loads @ self.binding
        mass = None if self.mass is None else put(self.mass, dtype)
        responses = backend.empty((len(self.precision), loads.shape[0]), dtype)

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

    def seen_at(self, nodes: Indices) -> "Green":
        """The same energy, seen at some of the nodes only."""
        return replace(self, binding=self.binding[nodes], precision=self.precision[nodes])
