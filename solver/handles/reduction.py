"""Reducing candidates to a Pool: a sparse solve for each, and the Gram products of the columns.

This is most of a solve's arithmetic. A column of G is nearly all smooth background, and float32
would lose what tells neighbouring candidates apart. So a few reference handles, with biharmonic
weights W, are solved in float64. Up to terms in P, which no bordered system sees,

    G = C + W G[reference, reference] W.T,

where the column C[:, j] answers a unit load at j less the loads W[j] at the reference handles. It
is small and local, and float32 holds it. C is symmetric, which measures the rounding for free;
where that is too large, the pool is made in float64.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..backend import Backend
from ..mesh.green import Green
from ..typedefs import DeviceArray, Floats, Indices, Sparse
from .pool import Pool, independent
from .weights import bordered

REFERENCE_COUNT = 32
_REFERENCE_VARIANCE = 1e-5  # Reference handles that are more alike would give W large lobes.
# C's asymmetry, as a correlation. Real meshes gave 5e-7 to 3e-4, and float64's rank and handles.
_MOST_ROUNDING = 1e-3
_SMALL_VARIANCE = 1e-4
_ROWS_A_BLOCK = 4096


@dataclass(frozen=True)
class _Reference:
    nodes: Indices  # (a,)
    weights: Floats  # (n, a) W
    kernel: Floats  # (a, a) G[nodes, nodes] / scale
    scale: float


@dataclass(frozen=True)
class Goal:
    """The motion to rebuild, and how much each node's error counts."""

    motion: Floats  # (n, r)
    importance: Floats  # (n,)


class PoolMaker:
    """Makes pools for one energy and goal.

    `spread` are well-spread nodes to take the reference from; `locked` nodes are in every set.
    """

    def __init__(
        self, green: Green, spread: Indices, locked: Indices, goal: Goal, backend: Backend
    ) -> None:
        self._green, self._locked, self._backend = green, locked, backend
        self._spread = spread[:REFERENCE_COUNT]
        self._goal = goal
        self._reference: _Reference | None = None
        # Every set reproduces P exactly. Without that part, a spinning mesh keeps its fine motion.
        weighted = goal.importance * green.precision.T
        self._trend = np.linalg.lstsq(weighted @ green.precision, weighted @ goal.motion, None)[0]
        motion = self._motion(slice(None))
        self._total = float(goal.importance @ np.einsum("nr,nr->n", motion, motion))

    def pool(self, candidates: Indices) -> Pool:
        """The pool of candidates (C,)."""
        nodes = np.concatenate([candidates, self._locked])
        is_large = len(nodes) > 2 * REFERENCE_COUNT
        tables = (is_large and self._in_float32(nodes)) or self._in_float64(nodes)
        kernel, gram, loads = tables
        precision = self._green.precision[nodes]
        return Pool(
            nodes=candidates,
            terms=precision.shape[1],
            kernel=bordered(kernel, precision),
            gram=gram,
            loads=loads,
            motion=np.pad(self._motion(nodes), ((0, precision.shape[1]), (0, 0))),
            total=self._total,
        ).without_redundant_locks()

    def _motion(self, rows: Indices | slice) -> Floats:
        trend = self._green.precision[rows] @ self._trend
        return np.subtract(self._goal.motion[rows], trend, out=trend)

    def _solve_reference(self) -> _Reference | None:
        """None if the spread nodes leave the weights open, as coplanar ones do in a volume."""
        nodes, precision = self._spread, self._green.precision
        if len(nodes) < REFERENCE_COUNT:
            return None
        columns = self._green.columns(nodes, self._backend)
        scale = float(np.abs(columns[nodes].diagonal()).mean()) or 1.0
        kernel = columns[nodes] / scale
        kept = independent(kernel + precision[nodes] @ precision[nodes].T, _REFERENCE_VARIANCE)
        nodes, kernel, count = nodes[kept], kernel[kept][:, kept], int(kept.sum())
        terms = precision.shape[1]
        if count == 0 or (terms and np.linalg.matrix_rank(precision[nodes], tol=1e-2) < terms):
            return None
        inverse = np.linalg.inv(bordered(kernel, precision[nodes]))[:, :count]
        weights = columns[:, kept] @ (inverse[:count] / scale) + precision @ inverse[count:]
        return _Reference(nodes, weights, kernel, scale)

    def _in_float64(self, nodes: Indices) -> tuple[Floats, Floats, Floats]:
        """The pool's kernel without its border, its Gram matrix and its loads."""
        backend = self._backend.double
        columns = self._green.responses(self._unit_loads(nodes), backend, np.float64)
        kernel = backend.get(columns[backend.put(nodes)])
        scale = float(np.abs(kernel.diagonal()).mean()) or 1.0
        columns /= scale
        return kernel / scale, *self._products(columns, self._green.precision, backend, np.float64)

    def _in_float32(self, nodes: Indices) -> tuple[Floats, Floats, Floats] | None:
        """The same, or None if float32 is not enough."""
        reference = self._reference = self._reference or self._solve_reference()
        backend, count = self._backend, len(nodes)
        if reference is None:
            return None
        shares = reference.weights[nodes]
        balance = sparse.csr_array(shares) @ self._unit_loads(reference.nodes)
        loads = (self._unit_loads(nodes) - balance) / reference.scale
        columns = self._green.responses(loads, backend, np.float32)
        # C vanishes at the reference. What the solves leave there is a term in P, and the smooth
        # part of their rounding.
        left_over = columns[backend.put(reference.nodes)]
        weights = backend.put(reference.weights, np.float32)

        def level(rows: slice) -> None:
            columns[rows] -= weights[rows] @ left_over

        backend.each(level, backend.spans(len(weights), _ROWS_A_BLOCK))
        local = backend.get(columns[backend.put(nodes)]).astype(np.float64)
        sizes = np.sqrt(np.abs(local.diagonal()) + _SMALL_VARIANCE)
        if not np.max(np.abs(local - local.T) / sizes / sizes[:, None]) < _MOST_ROUNDING:
            return None

        # The pool's columns [G, P] are [C, 0] + W @ background.
        background = np.hstack(
            [reference.kernel @ shares.T, self._green.precision[reference.nodes]]
        )

        def in_pool_terms(rows: Floats) -> Floats:
            combined = background.T @ rows[count:]
            combined[:count] += rows[:count]
            return combined

        gram, motion_loads = self._products(columns, reference.weights, backend, np.float32)
        kernel = local + shares @ background[:, :count]
        return kernel, in_pool_terms(in_pool_terms(gram).T), in_pool_terms(motion_loads)

    def _unit_loads(self, nodes: Indices) -> Sparse:
        return sparse.eye_array(len(self._goal.motion), format="csr")[nodes]

    def _products(
        self, columns: DeviceArray, further: Floats, backend: Backend, dtype: Any
    ) -> tuple[Floats, Floats]:
        """U.T S U and U.T S D, for U = [columns, further]. The columns are spoilt."""
        xp, count, extra = backend.xp, columns.shape[1], further.shape[1]
        roots = np.sqrt(self._goal.importance)[:, None]

        def of_rows(rows: slice) -> list[DeviceArray]:
            root, basis = backend.put(roots[rows], dtype), columns[rows]
            others = xp.concat(
                [backend.put(part, dtype) for part in (further[rows], self._motion(rows))], axis=1
            )
            basis *= root
            others *= root
            return [basis.T @ basis, basis.T @ others, others[:, :extra].T @ others]

        blocks = backend.streamed(of_rows, backend.spans(len(roots), _ROWS_A_BLOCK))
        sums = next(blocks)
        for block in blocks:
            for index, term in enumerate(block):
                sums[index] += term
        square, upper, lower = map(backend.get, sums)
        mixed = np.vstack([upper, lower], dtype=np.float64)
        gram = np.empty((count + extra,) * 2)
        gram[:count, :count], gram[:, count:] = square, mixed[:, :extra]
        gram[count:, :count] = upper[:, :extra].T
        return gram, mixed[:, extra:]
