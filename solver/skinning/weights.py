"""The weights that fit best, for fixed transforms: a tiny quadratic programme at every site."""

import numpy as np

from ..backend import NUMPY, Backend
from ..mesh.graph import components
from ..typedefs import DeviceArray, Floats, Mask
from .levels import Level

# Set by hand, between fit error and creases. The benchmark `constants` varies them.
_SPARE_CANDIDATES = 2
_SMALLEST = 2e-4  # glTF drops weights of 1e-4 and less.
_ISLAND = 0.15  # A piece of a bone's area with less of its weight than this is a stray.
_UPPER = np.triu_indices(4)


class WeightStep:
    """A site's weights w minimise the squared miss of its goals, plus `alone` times the weighted
    misses of each bone alone, plus `stiffness * w.w - 2 pull.w`.

    moves (R, 4K) are on the host, and shares (R,) say how much each of the R goals counts. All
    other arrays are on the backend's device.
    """

    def __init__(
        self, moves: Floats, shares: Floats, alone: float, influences: int, backend: Backend
    ) -> None:
        self._alone, self._influences, self._backend = alone, influences, backend
        self._count = count = moves.shape[1] // 4
        self.weighted_moves = shares[:, None] * moves
        products = (moves.T @ self.weighted_moves).reshape(count, 4, count, 4).swapaxes(1, 2)
        products = products + products.swapaxes(2, 3) * (1 - np.eye(4))
        # For each two bones, the product of their displacements as a polynomial, (K K, 10).
        self._products = backend.put(products[..., _UPPER[0], _UPPER[1]].reshape(-1, 10))
        self._monomials = [backend.put(index) for index in _UPPER]

    def goal_pull(self, projected: DeviceArray, points: DeviceArray) -> DeviceArray:
        """What goals add to the pull (n, K), from `goals @ weighted_moves` and points (n, 4)."""
        by_bone = projected.reshape(len(points), self._count, 4)
        return (by_bone @ ((1 + self._alone) * points[:, :, None]))[:, :, 0]

    def solve(
        self,
        points: DeviceArray,
        pull: DeviceArray,
        stiffness: DeviceArray,
        weights: DeviceArray,
        nearness: DeviceArray,
    ) -> DeviceArray:
        """Weights (n, K) no worse than these, from the bones of most `nearness` (n, K), which is
        overwritten. points (n, 4); pull (n, K), with the goals'; stiffness (n,)."""
        xp, sites = self._backend.xp, self._backend.arange(len(points))
        bones, usable = self._largest(nearness, self._influences + _SPARE_CANDIDATES)
        quadratic, own = self._quadratic(points, bones), self._backend.arange(len(bones))
        linear = pull[sites, bones] - self._alone / 2 * quadratic[own, own]
        quadratic[own, own] += stiffness
        new = sparse_simplex(quadratic, linear, usable, self._influences, self._backend)
        # The search is greedy, and now and then loses to the weights that it started from.
        old = weights[sites, bones]
        rise = (xp.sum(quadratic * (new + old), axis=1) - 2 * linear) * (new - old)
        sound = xp.abs(xp.sum(old * usable, axis=0) - 1) < 1e-9
        solved = xp.zeros_like(pull)
        solved[sites, bones] = xp.where(sound & (xp.sum(rise, axis=0) > 0), old, new)
        return solved

    def _quadratic(self, points: DeviceArray, bones: DeviceArray) -> DeviceArray:
        """The products (C, C, n) of the displacements that candidates (C, n) give each point."""
        xp, (left, right) = self._backend.xp, self._monomials
        monomials = xp.take(points, left, axis=1) * xp.take(points, right, axis=1)
        quadratic = self._backend.empty((len(bones), *bones.shape))
        for first in range(len(bones)):
            pairs = (self._count * bones[first] + bones[first:]).reshape(-1)
            terms = xp.take(self._products, pairs, axis=0).reshape(-1, *monomials.shape)
            quadratic[first, first:] = row = xp.einsum("cnj,nj->cn", terms, monomials)
            quadratic[first:, first] = row
        return quadratic

    def _largest(self, scores: DeviceArray, most: int) -> tuple[DeviceArray, DeviceArray]:
        """Each row's best columns (C, n), and which score above 0."""
        xp, rows = self._backend.xp, self._backend.arange(len(scores))
        columns, positive = [], []
        for _ in range(min(most, self._count)):
            columns.append(xp.argmax(scores, axis=1))
            positive.append(scores[rows, columns[-1]] > 0)
            scores[rows, columns[-1]] = -1
        return xp.stack(columns), xp.stack(positive)


def sparse_simplex(
    quadratic: DeviceArray,
    linear: DeviceArray,
    usable: DeviceArray,
    influences: int,
    backend: Backend = NUMPY,
) -> DeviceArray:
    """Weights (C, n), 0 or more and summing to one, that make w.T Q w - 2 b.T w small.

    Q is (C, C, n) and b (C, n). From the unbounded minimum, bones leave one at a time: negative
    ones first, then the least missed. Each departure is a rank-one update of the inverse.
    """
    xp, own = backend.xp, backend.arange(len(linear))
    # In terms of the other weights, the first takes up the rest of the sum.
    shifted = quadratic[1:] - quadratic[0]
    reduced = (shifted[:, 1:] - shifted[:, :1]) * (usable[1:] & usable[1:, None])
    reduced[own[:-1], own[:-1]] += ~usable[1:]
    for pivot in range(len(linear) - 1):  # Gauss-Jordan sweeps, which leave minus the inverse.
        scale = 1 / reduced[pivot, pivot]
        column = reduced[pivot] * scale
        reduced -= column[:, None] * reduced[pivot]
        reduced[pivot] = reduced[:, pivot] = column
        reduced[pivot, pivot] = -scale
    inverse = xp.empty_like(quadratic)
    inverse[1:, 1:] = -reduced * usable[1:]
    inverse[0, 1:] = inverse[1:, 0] = -xp.sum(inverse[1:, 1:], axis=0)
    inverse[0, 0] = -xp.sum(inverse[0, 1:], axis=0)
    weights = xp.empty_like(linear)
    weights[1:] = xp.sum(inverse[1:, 1:] * (linear[1:] - linear[0] - shifted[:, 0]), axis=1)
    weights[0] = 1 - xp.sum(weights[1:], axis=0)

    solved, sites, active = xp.empty_like(weights), backend.arange(weights.shape[1]), usable
    while True:
        weights *= active
        solved[:, sites] = weights
        left = xp.sum(active, axis=0)
        (open_,) = xp.nonzero(((xp.min(weights, axis=0) < 0) | (left > influences)) & (left > 1))
        if len(open_) == 0:
            solved *= solved > _SMALLEST
            return solved / xp.sum(solved, axis=0)
        sites, weights, active = sites[open_], weights[:, open_], active[:, open_]
        inverse, rows = xp.take(inverse, open_, axis=2), backend.arange(len(open_))
        spread = inverse[own, own].clip(1e-300)
        leaving = xp.argmin(xp.where(active, weights / xp.sqrt(spread), xp.inf), axis=0)
        column = inverse[:, leaving, rows]
        ratios = column / spread[leaving, rows]
        weights -= ratios * weights[leaving, rows]
        inverse -= ratios[:, None] * column
        active[leaving, rows] = False


def strays(level: Level, weights: Floats) -> Mask:
    """The weights (n, K) that lie on small islands, apart from their bone's main area."""
    present = weights > 0
    sites, bones = np.nonzero(present)
    entries = np.cumsum(present).reshape(present.shape) - 1
    heads, tails = level.mesh.edges.T
    edge, bone = np.nonzero(present[heads] & present[tails])
    joined = np.column_stack([entries[heads[edge], bone], entries[tails[edge], bone]])
    pieces = components(len(sites), joined)
    sizes = np.bincount(pieces, level.mass[sites] * weights[sites, bones])[pieces]
    largest = np.zeros(weights.shape[1])
    np.maximum.at(largest, bones, sizes)
    held = np.isin(
        pieces, pieces[(level.constraints.owners[sites] >= 0) & (weights[sites, bones] > 0.5)]
    )
    present[sites, bones] = (sizes < _ISLAND * largest[bones]) & ~held
    return present


def limit_influences(
    weights: DeviceArray, influences: int, *, fade: bool, backend: Backend = NUMPY
) -> DeviceArray:
    """Normalised weights (n, K) with only each row's largest, and none too small to export.

    Equal weights stay or go together. With `fade`, the largest weight that goes is taken from
    those that stay, so that a smooth field stays continuous.
    """
    xp = backend.xp
    kept = xp.astype(weights, xp.float64)
    (crowded,) = xp.nonzero(xp.count_nonzero(kept, axis=1) > influences)
    if len(crowded):
        rows = kept[crowded]
        cut = xp.sort(rows, axis=1, stable=False)[:, -influences - 1, None]
        kept[crowded] = (rows - cut * fade) * (rows > cut)
    kept *= kept > _SMALLEST * xp.sum(kept, axis=1, keepdims=True)
    (tied,) = xp.nonzero(~xp.any(kept > 0, axis=1))
    kept[tied, xp.argmax(weights[tied], axis=1)] = 1
    kept /= xp.sum(kept, axis=1, keepdims=True)
    return kept
