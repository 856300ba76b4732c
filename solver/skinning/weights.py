"""The weights that fit best, for fixed transforms: a tiny quadratic programme at every node."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..mesh.graph import components
from ..typedefs import Floats, Indices, Mask
from .levels import Level

_SPARE_CANDIDATES = 2
_CHUNK = 2048
_SMALLEST = 2e-4  # glTF drops weights of 1e-4 and less.
_ISLAND = 0.15  # A piece of a bone's area with less of its weight than this is a stray.
_UPPER = np.triu_indices(4)


@dataclass(frozen=True)
class WeightStep:
    """A node's weights w minimise the squared miss of its goals, plus `loyalty` times the weighted
    misses of each bone alone, plus `stiffness * w.w - 2 pull.w`."""

    points: Floats  # (n, 4)
    goals: Floats  # (n, R) displacements
    moves: Floats  # (R, 4K)
    shares: Floats  # (R,) how much each goal counts
    stiffness: Floats  # (n,)
    pull: Floats  # (n, K)
    loyalty: float
    influences: int

    def solve(self, nodes: Indices, weights: Floats, nearness: Floats) -> Floats:
        """New rows (nodes, K) of weights (n, K), from the bones of most `nearness` (n, K)."""
        solved = np.zeros((len(nodes), weights.shape[1]))
        for start in range(0, len(nodes), _CHUNK):
            chunk = nodes[start : start + _CHUNK]
            bones, usable = _largest(nearness[chunk], self.influences + _SPARE_CANDIDATES)
            quadratic, linear = self._energy(chunk, bones)
            new = sparse_simplex(quadratic, linear, usable, self.influences)
            # The search is greedy, and now and then loses to the weights that it started from.
            old = weights[chunk, bones]
            rise = (np.einsum("cdn,dn->cn", quadratic, new + old) - 2 * linear) * (new - old)
            sound = np.abs((old * usable).sum(axis=0) - 1) < 1e-9
            best = np.where(sound & (rise.sum(axis=0) > 0), old, new)
            solved[start + np.arange(len(chunk)), bones] = best
        return solved

    @cached_property
    def _products(self) -> Floats:
        """For each two bones, the product of their displacements as a polynomial, (K K, 10)."""
        count = self.pull.shape[1]
        products = self.moves.T @ (self.shares[:, None] * self.moves)
        products = products.reshape(count, 4, count, 4).swapaxes(1, 2)
        products = products + products.swapaxes(2, 3) * (1 - np.eye(4))
        return np.ascontiguousarray(products[..., _UPPER[0], _UPPER[1]].reshape(-1, 10))

    def _energy(self, nodes: Indices, bones: Indices) -> tuple[Floats, Floats]:
        """Q (C, C, nodes) and b (C, nodes), as in `sparse_simplex`, for candidates (C, nodes)."""
        count, points = self.pull.shape[1], self.points[nodes]
        monomials = points[:, _UPPER[0]] * points[:, _UPPER[1]]
        quadratic = np.empty((len(bones), *bones.shape))
        for first in range(len(bones)):
            pairs = self._products.take(count * bones[first] + bones[first:], axis=0)
            quadratic[first, first:] = np.einsum("cnj,nj->cn", pairs, monomials)
            quadratic[first:, first] = quadratic[first, first:]
        projected = (self.goals[nodes] @ (self.shares[:, None] * self.moves)).reshape(-1, 4)
        projected = projected.take(count * np.arange(len(nodes)) + bones, axis=0)
        linear = (1 + self.loyalty) * np.einsum("cnj,nj->cn", projected, points)
        diagonal = np.einsum("ccn->cn", quadratic)
        linear += self.pull[nodes, bones] - self.loyalty / 2 * diagonal
        diagonal += self.stiffness[nodes]
        return quadratic, linear


def _largest(scores: Floats, most: int) -> tuple[Indices, Mask]:
    """Each row's best columns (C, n), and which score above 0. The scores (n, K) are spoilt."""
    rows = np.arange(len(scores))
    columns = np.empty((min(most, scores.shape[1]), len(scores)), dtype=np.int64)
    positive = np.empty(columns.shape, dtype=bool)
    for place in range(len(columns)):
        columns[place] = scores.argmax(axis=1)
        positive[place] = scores[rows, columns[place]] > 0
        scores[rows, columns[place]] = -1
    return columns, positive


def sparse_simplex(quadratic: Floats, linear: Floats, usable: Mask, influences: int) -> Floats:
    """Weights (C, n), 0 or more and summing to one, that make w.T Q w - 2 b.T w small.

    Q is (C, C, n) and b (C, n). From the unbounded minimum, bones leave one at a time: negative
    ones first, then the least missed. Each departure is a rank-one update of the inverse.
    """
    size = len(linear)
    # In terms of the other weights, the first takes up the rest of the sum.
    shifted = quadratic[1:] - quadratic[0]
    reduced = (shifted[:, 1:] - shifted[:, :1]) * usable[1:] * usable[1:, None]
    np.einsum("ccn->cn", reduced)[...] += ~usable[1:]
    for pivot in range(size - 1):  # Gauss-Jordan sweeps, which leave minus the inverse.
        scale = 1 / reduced[pivot, pivot]
        column = reduced[pivot] * scale
        reduced -= column[:, None] * reduced[pivot]
        reduced[pivot] = reduced[:, pivot] = column
        reduced[pivot, pivot] = -scale
    inverse = np.empty_like(quadratic)
    inverse[1:, 1:] = -reduced * usable[1:]
    inverse[0, 1:] = inverse[1:, 0] = -inverse[1:, 1:].sum(axis=0)
    inverse[0, 0] = -inverse[0, 1:].sum(axis=0)
    weights = np.empty_like(linear)
    weights[1:] = np.einsum("cdn,dn->cn", inverse[1:, 1:], linear[1:] - linear[0] - shifted[:, 0])
    weights[0] = 1 - weights[1:].sum(axis=0)

    solved, nodes, active = np.empty_like(weights), np.arange(weights.shape[1]), usable.copy()
    while True:
        weights *= active
        solved[:, nodes] = weights
        left = active.sum(axis=0)
        open_ = np.flatnonzero(((weights.min(axis=0) < 0) | (left > influences)) & (left > 1))
        if len(open_) == 0:
            solved[solved <= _SMALLEST] = 0
            return solved / solved.sum(axis=0)
        nodes, weights, active = nodes[open_], weights[:, open_], active[:, open_]
        inverse, rows = inverse.take(open_, axis=2), np.arange(len(open_))
        spread = np.einsum("ccn->cn", inverse).clip(1e-300)
        leaving = np.where(active, weights / np.sqrt(spread), np.inf).argmin(axis=0)
        column = inverse[:, leaving, rows]
        ratios = column / spread[leaving, rows]
        weights -= ratios * weights[leaving, rows]
        inverse -= ratios[:, None] * column
        active[leaving, rows] = False


def strays(level: Level, weights: Floats) -> Mask:
    """The weights (n, K) that lie on small islands, apart from their bone's main area."""
    present = weights > 0
    nodes, bones = np.nonzero(present)
    entries = np.cumsum(present).reshape(present.shape) - 1
    heads, tails = level.shape.edges.T
    edge, bone = np.nonzero(present[heads] & present[tails])
    joined = np.column_stack([entries[heads[edge], bone], entries[tails[edge], bone]])
    pieces = components(len(nodes), joined)
    sizes = np.bincount(pieces, level.mass[nodes] * weights[nodes, bones])[pieces]
    largest = np.zeros(weights.shape[1])
    np.maximum.at(largest, bones, sizes)
    held = np.isin(pieces, pieces[(level.owners[nodes] >= 0) & (weights[nodes, bones] > 0.5)])
    present[nodes, bones] = (sizes < _ISLAND * largest[bones]) & ~held
    return present


def limit_influences(weights: Floats, influences: int, *, fade: bool) -> Floats:
    """Normalised weights (n, K) with only each row's largest, and none too small to export.

    Equal weights stay or go together. With `fade`, the largest weight that goes is taken from
    those that stay, so that a smooth field stays continuous.
    """
    kept = weights.astype(np.float64)
    crowded = np.flatnonzero(np.count_nonzero(kept, axis=1) > influences)
    if len(crowded):
        rows = kept[crowded]
        cut = np.partition(rows, -influences - 1, axis=1)[:, -influences - 1, None]
        kept[crowded] = (rows - cut * fade) * (rows > cut)
    kept[kept <= _SMALLEST * kept.sum(axis=1, keepdims=True)] = 0
    tied = np.flatnonzero(~kept.any(axis=1))
    kept[tied, weights[tied].argmax(axis=1)] = 1
    kept /= kept.sum(axis=1, keepdims=True)
    return kept
