"""The squared error after every swap of a handle for a candidate, in closed form.

For handles S with the bordered system B, weights W, residual R and remaining covariance C, let
b = inv(B)[k, k], a = (inv(B) D[S])[k], w = W[j, k] and c = C[j, j]. Swapping handle k for
candidate j turns the residual into

    R + outer(W[:, k], u) + outer(C[:, j], v),
    u = (c a - w R[j]) / (b c + w^2),    v = -(b R[j] + w a) / (b c + w^2).

Its squared norm expands into inner products that the pool's tables give, whatever the number of
vertices and examples. Adding before removing keeps it valid at the fewest handles possible.
"""

import numpy as np

from ..backend import Backend
from ..typedefs import DeviceArray, Indices
from .pool import LEAST_VARIANCE, Pool


class SwapScorer:
    """A pool's tables on the device. Scores a batch of B sets of K handles at a time."""

    def __init__(self, pool: Pool, backend: Backend) -> None:
        self.pool = pool
        self.backend = backend
        xp = backend.xp
        motion = backend.put(pool.motion)
        cross = backend.put(pool.loads) @ motion.T
        tables = [backend.put(pool.kernel), backend.put(pool.gram), motion @ motion.T, cross]
        self._tables = xp.stack([*tables, cross.T])
        self._diagonals = [xp.asarray(xp.linalg.diagonal(table), copy=True) for table in tables]

    def score(self, sets: Indices) -> tuple[DeviceArray, DeviceArray]:
        """The squared error (B,) of each set (B, K), and its change (B, K, C) with each swap.

        The change is infinite for a swap that would leave the system singular.
        """
        xp = self.backend.xp
        count = sets.shape[1]
        border = np.broadcast_to(self.pool.border, (len(sets), len(self.pool.border)))
        rows = self.backend.put(np.hstack([sets, border]))
        kernel, gram, motion, cross, cross_t = self._tables[:, rows]
        square = self._tables[:4, rows[:, :, None], rows[:, None, :]]
        system, gram_s, motion_s, cross_s = square
        kernel_jj, gram_jj, motion_jj, cross_jj = self._diagonals

        def dot(left: DeviceArray, right: DeviceArray) -> DeviceArray:
            return xp.einsum("bkj,bkj->bj", left, right)[:, None]

        def diagonal(matrices: DeviceArray) -> DeviceArray:
            return xp.linalg.diagonal(matrices)[:, :count, None]

        # Names say which two vectors an inner product is of: a and r = R[j] as above,
        # w = W[:, k], c = C[:, j], wr = W[:, k].T R and cr = C[:, j].T R.
        inverse = xp.linalg.inv(system)
        weights = inverse @ kernel
        a_motion = inverse @ motion_s
        fit_motion = cross_s - gram_s @ a_motion
        error = self.pool.total - xp.linalg.trace(inverse @ (cross_s + fit_motion))

        motion_r = motion - motion_s @ weights
        a_r = inverse @ motion_r
        fit_r = cross - cross_s @ weights - gram_s @ a_r
        gram_c = gram - gram_s @ weights
        r_r = motion_jj - dot(weights, motion + motion_r)
        c_c = gram_jj - dot(weights, gram + gram_c)
        cr_r = cross_jj - dot(weights, cross_t + fit_r) - dot(gram, a_r)
        handle_rows = inverse[:, :count]
        cr_a = handle_rows @ (
            cross_t
            - xp.matrix_transpose(a_motion) @ gram
            - xp.matrix_transpose(fit_motion) @ weights
        )
        wr_r, w_c, a_r = handle_rows @ fit_r, handle_rows @ gram_c, a_r[:, :count]
        a_a = diagonal(a_motion @ inverse)
        w_w = diagonal(inverse @ gram_s @ inverse)
        wr_a = diagonal(inverse @ fit_motion @ inverse)

        b, w = diagonal(inverse), weights[:, :count]
        c = xp.abs(kernel_jj - dot(weights, kernel))
        bc, ww = b * c, w * w
        pivot = bc + ww
        sound = pivot > LEAST_VARIANCE * (xp.abs(b) + 1)
        pivot = xp.where(sound, pivot, 1.0)
        linear = c * wr_a - b * cr_r - w * (wr_r + cr_a)
        u_u = c * c * a_a + ww * r_r - 2 * c * w * a_r
        v_v = b * b * r_r + ww * a_a + 2 * b * w * a_r
        u_v = (ww - bc) * a_r + w * (b * r_r - c * a_a)
        change = (2 * linear + (w_w * u_u + c_c * v_v + 2 * w_c * u_v) / pivot) / pivot
        return error, xp.where(sound, change, xp.inf)[:, :, : len(self.pool.nodes)]
