"""A smoothness energy, factored once so that columns of its inverse come cheaply."""

from dataclasses import dataclass, replace

import numpy as np

from ..typedefs import Floats, Indices, Sparse
from .cholesky import Cholesky

_COLUMNS_A_SOLVE = 128


@dataclass(frozen=True)
class Green:
    """G (n, n), a generalised inverse of a bilaplacian A, seen at a shape's n nodes.

    With `mass`, A = L inv(M) L and `factor` is that of L: two solves with L cost less than one with
    A, and lose half as many digits. Without it, `factor` is that of A.
    """

    factor: Cholesky
    binding: Sparse  # (n, unknowns) nodes from the unknowns, these in elimination order
    precision: Floats  # (n, p) P, the null space of A: what the weights reproduce exactly
    mass: Floats | None = None  # (unknowns,) in elimination order, summing to one

    def columns(self, nodes: Indices) -> Floats:
        """G[:, nodes], (n, len(nodes))."""
        loads = self.binding[nodes]
        columns = np.empty((self.binding.shape[0], len(nodes)))
        for start in range(0, len(nodes), _COLUMNS_A_SOLVE):
            block = slice(start, start + _COLUMNS_A_SOLVE)
            values = loads[block].T.toarray(order="C")
            self.factor.solve_in_order(values)
            if self.mass is not None:
                values -= self.mass @ values
                values *= self.mass[:, None]
                self.factor.solve_in_order(values)
            columns[:, block] = self.binding @ values
        return columns

    def seen_at(self, nodes: Indices) -> "Green":
        """The same energy, seen at some of the nodes only."""
        return replace(self, binding=self.binding[nodes], precision=self.precision[nodes])
