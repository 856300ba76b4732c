"""A sparse Cholesky factor for solving many right-hand sides at once.

Nested dissection with dense fronts (Liu, "The Multifrontal Method for Sparse Matrix Solution").
The sparse solvers that ship as wheels take right-hand sides a few at a time, and only on the CPU.
Here a solve is a few dozen batched matrix products, which any backend can do.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dtrtri  # type: ignore[attr-defined]  # Not in the stubs.

from ..backend import NUMPY, Backend
from ..errors import SolverError
from ..threads import each
from ..typedefs import DeviceArray, Floats, Indices, Sparse
from .dissection import EliminationTree, dissect

# Set by timing, on two cores.
_BATCH_ROWS = 3000  # A batch's fronts then fit the cache, yet threads seldom wait for the GIL.
_MOST_PADDING = 1.25
_FRONT_WORTH_A_CORE = 150
_MOST_COLUMNS = 128
_MOST_VALUES = 6_000_000  # in one thread's right-hand sides


@dataclass(frozen=True)
class _Batch:
    """B independent blocks, padded to s unknowns of their own and fronts of f."""

    own: slice  # their B s rows of the right-hand sides
    fronts: DeviceArray  # (B, f) rows; the padding points at the last, which stays zero
    panels: DeviceArray  # (B, f, s) [I; -L21] @ inv(L11), for a front's factor [L11; L21]
    touched: DeviceArray  # (t,) the later rows in any of the fronts
    gather: Any  # (t, B f) sums what the fronts hand on to each of them


@dataclass(frozen=True)
class Cholesky:
    """The factor of a positive definite matrix (n, n), on one backend and in one precision."""

    rows: Indices  # (n,) each unknown's row in `solve_in_place`
    size: int  # the number of those rows, with padding
    batches: list[_Batch]
    backend: Backend = NUMPY
    dtype: Any = np.float64
    _copies: dict[tuple[Backend, Any], "Cholesky"] = field(default_factory=dict)

    def on(self, backend: Backend, dtype: Any) -> "Cholesky":
        """Return this CPU factor on another backend or in another precision, copied once."""
        if (backend, dtype) == (self.backend, self.dtype):
            return self
        if (backend, dtype) not in self._copies:
            put = backend.put
            batches = [
                _Batch(
                    batch.own,
                    put(batch.fronts),
                    put(batch.panels, dtype),
                    put(batch.touched),
                    backend.put_sparse(batch.gather, dtype),
                )
                for batch in self.batches
            ]
            self._copies[backend, dtype] = Cholesky(self.rows, self.size, batches, backend, dtype)
        return self._copies[backend, dtype]

    def column_spans(self, count: int) -> list[slice]:
        """Cut `count` right-hand sides into slices that are best solved together."""
        return self.backend.spans(count, int(np.clip(_MOST_VALUES // self.size, 8, _MOST_COLUMNS)))

    def solve(self, right: Floats) -> Floats:
        """Return the solution (n, R) for right-hand sides (n, R), both as NumPy arrays."""
        solution = np.empty(right.shape, self.dtype)

        def solve_span(columns: slice) -> None:
            padded = np.zeros((self.size, columns.stop - columns.start), self.dtype)
            padded[self.rows] = right[:, columns]
            values = self.backend.put(padded)
            self.solve_in_place(values)
            solution[:, columns] = self.backend.get(values)[self.rows]

        self.backend.each(solve_span, self.column_spans(right.shape[1]))
        return solution

    def solve_in_place(self, values: DeviceArray) -> None:
        """Solve for contiguous right-hand sides (size, R), which are zero outside `rows`."""
        xp, width = self.backend.xp, values.shape[1]
        owns = [values[b.own].reshape(len(b.panels), -1, width) for b in self.batches]
        for batch, own in zip(self.batches, owns, strict=True):
            update = batch.panels @ own
            own[...] = update[:, : own.shape[1]]
            if len(batch.touched):
                values[batch.touched] += batch.gather @ update.reshape(-1, width)
        for batch, own in zip(self.batches[::-1], owns[::-1], strict=True):
            fronts = xp.take(values, batch.fronts.reshape(-1), axis=0).reshape(len(own), -1, width)
            xp.matmul(batch.panels.swapaxes(1, 2), fronts, out=own)


def factorize(matrix: Sparse, points: Floats) -> Cholesky:
    """Factor a positive definite matrix (n, n) whose unknowns sit at `points` (n, 3)."""
    tree = dissect(matrix, points)
    groups = _similar_blocks(tree)
    widths = [int(tree.sizes[group].max()) for group in groups]
    starts = np.cumsum([0, *(len(g) * width for g, width in zip(groups, widths, strict=True))])
    first_rows = np.empty(len(tree.sizes), dtype=np.int64)
    for group, start, width in zip(groups, starts, widths, strict=False):
        first_rows[group] = start + width * np.arange(len(group))
    shifts = first_rows - (np.cumsum(tree.sizes) - tree.sizes)
    row_at = np.arange(len(points)) + shifts.repeat(tree.sizes)
    size = int(starts[-1]) + 1

    batches: list[_Batch] = []
    panels: dict[int, Floats] = {}
    for group, start, width in zip(groups, starts, widths, strict=False):
        later = [row_at[tree.fronts[block][tree.sizes[block] :]] for block in group]
        batches.append(_empty_batch(int(start), width, later, size))
        panels |= dict(zip(group, batches[-1].panels, strict=True))
    _eliminate(tree, panels)
    rows = np.empty_like(row_at)
    rows[tree.order] = row_at
    return Cholesky(rows, size, batches)


def _similar_blocks(tree: EliminationTree) -> list[list[int]]:
    """Group independent blocks of about one shape, each group after those that it needs."""
    sizes = tree.sizes.tolist()
    later = [len(front) - size for front, size in zip(tree.fronts, sizes, strict=True)]
    levels: list[int] = []
    for children in tree.children:
        levels.append(1 + max((levels[child] for child in children), default=0))
    groups: list[list[int]] = []
    level = width = depth = entries = 0
    for block in np.lexsort(np.array([later, tree.sizes // 8, levels])).tolist():
        width, depth = max(width, sizes[block]), max(depth, later[block])
        entries += sizes[block] * len(tree.fronts[block])
        rows = (len(groups[-1]) + 1) * (width + depth) if groups else 0
        if levels[block] != level or rows > _BATCH_ROWS or rows * width > _MOST_PADDING * entries:
            groups.append([])
            level, width, depth = levels[block], sizes[block], later[block]
            entries = width * (width + depth)
        groups[-1].append(block)
    return groups


def _empty_batch(start: int, width: int, later: list[Indices], size: int) -> _Batch:
    """Return a batch with zero panels from row `start` on, for blocks touching `later` rows."""
    count = len(later)
    fronts = np.full((count, width + max(map(len, later))), size - 1)
    for front, rows in zip(fronts, later, strict=True):
        front[width : width + len(rows)] = rows
    places = np.flatnonzero(fronts < size - 1)
    places = places[np.argsort(fronts.ravel()[places], kind="stable")]
    touched, firsts = np.unique(fronts.ravel()[places], return_index=True)
    gather = sparse.csr_array(
        (np.ones(len(places)), places, np.append(firsts, len(places))), (len(touched), fronts.size)
    )
    fronts[:, :width] = start + np.arange(count * width).reshape(count, width)
    own = slice(start, start + count * width)
    return _Batch(own, fronts, np.zeros((*fronts.shape, width)), touched, gather)


def _eliminate(tree: EliminationTree, panels: dict[int, Floats]) -> None:
    """Fill each block's padded panel. Only the upper triangle of a dense front is meaningful."""
    upper = tree.upper
    rows = np.repeat(np.arange(upper.shape[0]), np.diff(upper.indptr))

    def eliminated(block: int) -> Floats:
        """Eliminate a block and all below it. Return its Schur complement."""
        size, front, children = int(tree.sizes[block]), tree.fronts[block], tree.children[block]
        is_large = len(front) > _FRONT_WORTH_A_CORE
        complements = each(eliminated, children) if is_large else map(eliminated, children)
        entries = slice(upper.indptr[front[0]], upper.indptr[front[0] + size])
        dense = np.zeros((len(front), len(front)))
        columns = front.searchsorted(upper.indices[entries])
        dense[rows[entries] - front[0], columns] = upper.data[entries]
        for child, complement in zip(children, complements, strict=True):
            places = front.searchsorted(tree.fronts[child][tree.sizes[child] :])
            cells = (places[:, None] * len(front) + places).ravel()
            np.add.at(dense.ravel(), cells, complement.ravel())

        lower, failed = dpotrf(dense[:size, :size].T, lower=True)
        if failed:
            raise SolverError(
                "The mesh's energy is singular: try Mesh > Clean Up > Degenerate Dissolve, or "
                "else please report this with the mesh"
            )
        inverse = dtrtri(lower, lower=True, overwrite_c=True)[0]
        coupling = inverse @ dense[:size, size:]
        panel = panels[block]
        panel[:size, :size] = inverse
        np.matmul(coupling.T, -inverse, out=panel[panel.shape[1] :][: len(front) - size, :size])
        product = coupling.T @ coupling
        return np.subtract(dense[size:, size:], product, out=product)

    roots = [block for block, front in enumerate(tree.fronts) if len(front) == tree.sizes[block]]
    each(eliminated, roots)
