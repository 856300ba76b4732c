"""A sparse Cholesky factor for solving many right-hand sides at once.

Nested dissection with dense fronts (Liu, "The Multifrontal Method for Sparse Matrix Solution").
The sparse solvers that ship as wheels take right-hand sides a few at a time and cannot be saved.
Here a solve is a few hundred matrix products, and the factor is plain arrays that can be cached.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..errors import SolverError
from ..typedefs import Floats, Indices, Sparse

_LEAF_SIZE = 64
_CUT_DIRECTIONS = np.array(
    [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, -1, 0], [1, 0, 1], [1, 0, -1]], dtype=float
)
# Below this size the diagonal cuts save less than trying them costs.
_LARGE_PIECE = 1000


@dataclass(frozen=True)
class Cholesky:
    """The factor of a positive definite matrix, as one dense panel for each block of unknowns.

    A block's front is its own unknowns and the later ones that they touch. With the front's
    factor [L11; L21], its panel is [I; -L21] @ inv(L11).
    """

    order: Indices  # (n,) the unknowns in elimination order
    block_sizes: Indices  # (B,)
    front_sizes: Indices  # (B,)
    fronts: Indices  # every front's positions in `order`, end to end
    panels: Floats  # every panel (front size, block size), end to end

    def solve(self, right: Floats) -> Floats:
        """The solution (n, R) for right-hand sides (n, R)."""
        ordered = np.asarray(right, dtype=np.float64)[self.order]
        self.solve_in_order(ordered)
        solution = np.empty_like(ordered)
        solution[self.order] = ordered
        return solution

    def solve_in_order(self, values: Floats) -> None:
        """Solve in place, for right-hand sides (n, R) whose rows are in elimination order."""
        for own, front, panel in self._steps:
            size = panel.shape[1]
            if values[own].any():  # Point loads leave most blocks zero.
                update = panel @ values[own]
                values[own] = update[:size]
                values[front[size:]] += update[size:]
        for own, front, panel in reversed(self._steps):
            np.matmul(panel.T, values[front], out=values[own])

    @cached_property
    def _steps(self) -> list[tuple[slice, Indices, Floats]]:
        fronts = np.split(self.fronts, np.cumsum(self.front_sizes)[:-1])
        panels = np.split(self.panels, np.cumsum(self.front_sizes * self.block_sizes)[:-1])
        return [
            (slice(front[0], front[0] + size), front, panel.reshape(-1, size))
            for size, front, panel in zip(self.block_sizes, fronts, panels, strict=True)
        ]


def factorize(matrix: Sparse, points: Floats) -> Cholesky:
    """Factor a positive definite matrix (n, n) whose unknowns sit at `points` (n, 3)."""
    upper = sparse.triu(matrix, k=1, format="coo")
    blocks: list[Indices] = []
    _dissect(np.arange(len(points)), points @ _CUT_DIRECTIONS.T, upper.row, upper.col, blocks)
    order = np.concatenate(blocks)
    upper = sparse.triu(sparse.csr_array(matrix)[order][:, order], format="csr")
    block_sizes = np.array([len(block) for block in blocks])
    fronts, parents = _find_fronts(upper, block_sizes)
    front_sizes = np.array([len(front) for front in fronts])
    panels = _eliminate(upper, block_sizes, fronts, parents)
    return Cholesky(order, block_sizes, front_sizes, np.concatenate(fronts), panels)


def _dissect(
    unknowns: Indices, heights: Floats, heads: Indices, tails: Indices, blocks: list[Indices]
) -> None:
    """Append blocks in elimination order: each half of a cut, then the separator between them."""
    count = len(unknowns)
    if count <= _LEAF_SIZE:
        if count:
            blocks.append(unknowns)
        return
    cuts = []
    for height in heights.T[: None if count > _LARGE_PIECE else 3]:
        above = height > np.partition(height, count // 2)[count // 2]
        if above.sum() < count // 4:  # Mostly ties, as on a flat piece.
            above = np.arange(count) >= count // 2
        crossing = np.flatnonzero(above[heads] != above[tails])
        on_cut = np.zeros(count, dtype=bool)
        on_cut[heads[crossing]] = on_cut[tails[crossing]] = True
        cuts += [(on_cut & above, above), (on_cut & ~above, above)]
    separator, above = min(cuts, key=lambda cut: np.count_nonzero(cut[0]))
    for half in (above & ~separator, ~above & ~separator):
        inner = np.flatnonzero(half[heads] & half[tails])
        renumber = np.cumsum(half) - 1
        _dissect(
            unknowns[half], heights[half], renumber[heads[inner]], renumber[tails[inner]], blocks
        )
    if separator.any():
        blocks.append(unknowns[separator])


def _find_fronts(upper: Sparse, block_sizes: Indices) -> tuple[list[Indices], list[int]]:
    """Each block's front, and the block that inherits its Schur complement (-1 for none)."""
    stops = np.cumsum(block_sizes)
    inherited: list[list[Indices]] = [[] for _ in stops]
    fronts, parents = [], []
    for block, (size, stop) in enumerate(zip(block_sizes, stops, strict=True)):
        touched = upper.indices[upper.indptr[stop - size] : upper.indptr[stop]]
        front = np.unique(
            np.concatenate([np.arange(stop - size, stop), touched, *inherited[block]])
        )
        parent = int(np.searchsorted(stops, front[size], "right")) if len(front) > size else -1
        if parent >= 0:
            inherited[parent].append(front[size:])
        fronts.append(front)
        parents.append(parent)
    return fronts, parents


def _eliminate(
    upper: Sparse, block_sizes: Indices, fronts: list[Indices], parents: list[int]
) -> Floats:
    """All panels, end to end. Only the upper triangle of each dense front is meaningful."""
    panels = np.empty(sum(len(f) * size for f, size in zip(fronts, block_sizes, strict=True)))
    rows = np.repeat(np.arange(upper.shape[0]), np.diff(upper.indptr))
    complements: dict[int, list[tuple[Indices, Floats]]] = {}
    filled = 0
    for block, (size, front) in enumerate(zip(block_sizes, fronts, strict=True)):
        entries = slice(upper.indptr[front[0]], upper.indptr[front[0] + size])
        dense = np.zeros((len(front), len(front)))
        columns = front.searchsorted(upper.indices[entries])
        dense[rows[entries] - front[0], columns] = upper.data[entries]
        for unknowns, complement in complements.pop(block, []):
            places = front.searchsorted(unknowns)
            dense.ravel()[(places[:, None] * len(front) + places).ravel()] += complement.ravel()

        lower, failed = lapack.dpotrf(dense[:size, :size].T, lower=True)
        if failed:
            raise SolverError("The mesh's energy is singular")
        inverse = lapack.dtrtri(lower, lower=True)[0]
        coupling = inverse @ dense[:size, size:]
        panel = panels[filled : filled + len(front) * size].reshape(-1, size)
        panel[:size] = inverse
        panel[size:] = -coupling.T @ inverse
        filled += panel.size
        complement = dense[size:, size:] - coupling.T @ coupling
        complements.setdefault(parents[block], []).append((front[size:], complement))
    return panels
