"""The squared error of Eq. 3 after every swap of a handle for a candidate, in closed form.

Take handles S with the bordered system B, weights W, residual R and remaining covariance C, and
let A = inv(B) D[S]. Adding candidate j, with c = C[j, j] and t = W[j, k] / c, gives

    R' = R - outer(C[:, j], R[j]) / c,    W'[:, k] = W[:, k] - t C[:, j],
    A'[k] = A[k] - t R[j],                b' = inv(B)[k, k] + t W[j, k].

Removing handle k then adds outer(W'[:, k], A'[k]) / b' to the residual. Its squared norm expands
into inner products that the Gram matrices give, whatever the number of vertices and examples.
Adding before removing keeps it valid at the fewest handles possible.
"""

import numpy as np

from ..backend import Backend
from ..typedefs import DeviceArray, Indices
from .grams import LEAST_VARIANCE, Grams

_NO_VARIANCE = 1e-10  # A candidate with less is determined by the set.


class SwapScorer:
    """A scorer of swaps for B sets of K handles at a time, with Gram matrices on the device."""

    def __init__(self, grams: Grams, backend: Backend) -> None:
        self.grams = grams
        self.backend = backend = backend.double  # The inner products cancel heavily.
        xp = backend.xp
        motion = backend.put(grams.motion)
        cross = backend.put(grams.loads) @ motion.T
        self._tables = tables = backend.empty((4, *cross.shape))
        tables[0], tables[1] = backend.put(grams.kernel), backend.put(grams.gram)
        xp.matmul(motion, motion.T, out=tables[2])
        xp.add(cross, cross.T, out=tables[3])
        self._diagonals = xp.asarray(xp.linalg.diagonal(self._tables)[:, None], copy=True)

    def score(self, sets: Indices) -> tuple[DeviceArray, DeviceArray]:
        """Return each set's (B, K) squared error (B,), and its change (B, K, C) with each swap.

        The change is infinite for a candidate that the set determines, as it does its own
        members, and for a swap that would leave the system singular.
        """
        xp, put, count = self.backend.xp, self.backend.put, sets.shape[1]
        border = np.broadcast_to(self.grams.border, (len(sets), len(self.grams.border)))
        rows, size = np.hstack([sets, border]), len(self.grams.kernel)
        cells = size * rows[:, :, None] + rows[:, None, :]
        # `take` keeps rows contiguous. After plain indexing, NumPy's products would pass BLAS by.
        tables = xp.take(self._tables, put(rows.ravel()), axis=1).reshape(4, *rows.shape, size)
        squares = xp.take(self._tables.reshape(4, -1), put(cells.ravel()), axis=1)
        squares = squares.reshape(4, *cells.shape)

        # Names say which two vectors an inner product is of: a = A[k], r = R[j], w = W[:, k],
        # c = C[:, j], wr = W[:, k].T R and cr = C[:, j].T R.
        inverse = self.backend.inverse(squares[0])
        gram, motion, cross = inverse @ squares[1:]
        fitted = gram @ motion
        error = self.grams.total + xp.linalg.trace(fitted - cross)
        own = xp.stack([inverse, gram @ inverse, motion @ inverse, (cross - 2 * fitted) @ inverse])
        b, w_w, a_a, twice_wr_a = xp.linalg.diagonal(own)[:, :, :count, None]

        # Every table loses what the set already explains.
        weights = inverse @ tables[0]
        left = squares[1:] @ weights
        xp.subtract(tables[1:], left, out=left)
        tables[1:] += left
        c, c_c, r_r, twice_cr_r = self._diagonals - xp.einsum("bkj,tbkj->tbj", weights, tables)
        w_c, a_r = products = inverse @ left[:2]
        cr_r = twice_cr_r / 2 - xp.einsum("bkj,bkj->bj", left[0], a_r)
        wr_r_cr_a = inverse[:, :count] @ (left[2] - squares[1] @ a_r - squares[2] @ w_c)
        (w_c, a_r), w = products[:, :, :count], weights[:, :count]

        c = xp.abs(c)
        over_c = 1 / xp.where(c > _NO_VARIANCE, c, _NO_VARIANCE)
        added = (c_c * r_r * over_c - 2 * cr_r) * over_c
        c, over_c, c_c, r_r, cr_r = (row[:, None] for row in (c, over_c, c_c, r_r, cr_r))
        t = w * over_c
        new_b = b + t * w
        new_w_c, new_a_r = w_c - t * c_c, a_r - t * r_r
        new_w_w, new_a_a = w_w - t * (w_c + new_w_c), a_a - t * (a_r + new_a_r)
        new_wr_a = twice_wr_a / 2 - t * (wr_r_cr_a - t * cr_r) - new_w_c * new_a_r * over_c
        sound = (new_b * c > LEAST_VARIANCE * (xp.abs(b) + 1)) & (c > _NO_VARIANCE)
        new_b = xp.where(sound, new_b, xp.inf)
        change = added[:, None] + (2 * new_wr_a + new_w_w * new_a_a / new_b) / new_b
        return error, xp.where(sound, change, xp.inf)[:, :, : len(self.grams.sites)]
