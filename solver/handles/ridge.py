"""Ridge regressions of sites on their nearest handles, with a penalty that grows with distance."""

from collections.abc import Callable

import numpy as np

from ..backend import Backend
from ..typedefs import DeviceArray, Floats, Indices

SITES_A_SOLVE = 1024
_SLACK = 1e-14  # on the affine terms, which handles in one plane cannot all keep


class LocalRidge:
    """Each site's nearest handles, and how freely its weight on each may change.

    handles (K,) are sites, and `geodesics` gives the distances (n, S) from some (S,); images (n,)
    are the sites' mirror images, or themselves. A site is regressed on its `nearest` handles.
    Corrections keep the terms of null_space (n, p), constants first.
    """

    def __init__(
        self,
        geodesics: Callable[[Indices], Floats],
        handles: Indices,
        null_space: Floats,
        images: Indices,
        nearest: int,
        backend: Backend,
    ) -> None:
        self.backend, self._nearest = backend, nearest
        self.keeps_sum = null_space.shape[1] > 0
        self._terms = null_space[handles]
        self._terms[:, :1] = 1
        # The second of a mirrored pair takes the first one's distances.
        follows = np.tril(images[handles, None] == handles, -1)
        follows &= ~follows.any(axis=1)
        is_second = follows.any(axis=1)
        distances = np.empty((len(images), len(handles)), dtype=np.float32)
        distances[:, ~is_second] = geodesics(handles[~is_second])
        firsts = follows[is_second].argmax(axis=1)
        distances[:, is_second] = distances.take(firsts, axis=1).take(images, axis=0)
        self._distances = backend.put(distances)

    def at(self, sites: Indices, affine: bool = True) -> "_RidgeBatch":
        """Return the regressions of sites (B,). Unless `affine`, they keep no more than the sum."""
        backend, xp = self.backend, self.backend.xp
        distances = xp.astype(self._distances[backend.put(sites)], xp.float64)
        nearest = xp.argsort(distances, axis=1)[:, : self._nearest + 1]
        distances = distances[backend.arange(len(sites))[:, None], nearest]
        squares = (distances / xp.mean(distances[:, :6], axis=1, keepdims=True).clip(1e-30)) ** 2
        freedom = 1 / (1 + squares**2)
        if nearest.shape[1] > self._nearest:
            # Fading to zero at the first handle left out avoids creases where the set changes.
            freedom, nearest = freedom[:, :-1] - freedom[:, -1:] + 1e-12, nearest[:, :-1]
        return _RidgeBatch(nearest, freedom, self._terms if affine else self._terms[:, :1], backend)


class _RidgeBatch:
    """The regressions of B sites, each on its J nearest of K handles.

    A site's system is X X.T over the penalty, plus one over its `freedom` (B, J) on the diagonal,
    bordered by the `terms` (K, p) that it keeps. All are parts of one matrix (K + p, K + p).
    """

    def __init__(
        self, nearest: DeviceArray, freedom: DeviceArray, terms: Floats, backend: Backend
    ) -> None:
        xp, (count, border) = backend.xp, terms.shape
        self.nearest, self._backend, self._stiffness = nearest, backend, 1 / freedom
        corner = np.diag(-_SLACK * (np.arange(border) > 0))
        self._border = backend.put(np.block([[np.zeros((count, count)), terms], [terms.T, corner]]))
        last = xp.broadcast_to(count + backend.arange(border), (len(nearest), border))
        rows = xp.concat([nearest, last], axis=1)
        self._cells = ((count + border) * rows)[:, :, None] + rows[:, None, :]

    def correction(self, covariance: DeviceArray, correlation: DeviceArray) -> DeviceArray:
        """Return the change (B, K) of the weights.

        `covariance` (K, K) is X X.T, and `correlation` (B, K) is the residual times X.T, both over
        the penalty.
        """
        backend, nearest, systems = self._backend, self.nearest, self._systems(covariance)
        rows, targets = backend.arange(len(nearest))[:, None], backend.zeros(systems.shape[:2])
        targets[:, : nearest.shape[1]] = correlation[rows, nearest]
        solved = backend.solve(systems, targets[:, :, None])
        correction = backend.zeros(correlation.shape)
        correction[rows, nearest] = solved[:, : nearest.shape[1], 0]
        return correction

    def posterior(self, covariance: DeviceArray) -> DeviceArray:
        """Return how freely the nearest handles' weights co-vary, (B, J, J).

        `covariance` (K, K) is X X.T over the penalty.
        """
        count = self.nearest.shape[1]
        return self._backend.inverse(self._systems(covariance))[:, :count, :count]

    def _systems(self, covariance: DeviceArray) -> DeviceArray:
        whole, size = self._backend.xp.asarray(self._border, copy=True), self._cells.shape[1]
        whole[: len(covariance), : len(covariance)] = covariance
        systems = whole.take(self._cells)
        diagonals = systems.reshape(-1, size * size)[:, :: size + 1]
        diagonals[:, : self.nearest.shape[1]] += self._stiffness
        return systems
