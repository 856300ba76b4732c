"""Fitting the weights to the examples, with the biharmonic weights as the prior.

This step is not in the paper, whose weights depend on the examples only through the handles.

Each vertex gets a ridge regression of its residual on the displacements of its nearest handles.
The correction keeps what the weights reproduce exactly, and its penalty grows with geodesic
distance, so that a hand never starts to move a foot.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from ..backend import Backend
from ..examples import Examples
from ..mesh.graph import tie_breakers
from ..mesh.prepared import PreparedMesh
from ..typedefs import DeviceArray, Floats, Indices

_NEAREST = 14
_STRENGTHS = 10.0 ** np.arange(-3.0, 1.1, 0.5)
_UNVALIDATED_STRENGTH = 0.1
# The handles were placed with the left-out examples in view, which flatters the unrefined weights.
# On examples that the search never saw, the best penalty is lower than validation finds.
_SELECTION_BIAS = 3
_FOLDS = 6
_RUNS = 36
_VALIDATION_SITES = 600
_SITES_A_SOLVE = 2048


def refine_weights(
    mesh: PreparedMesh,
    handles: Indices,
    weights: Floats,
    null_space: Floats,
    fixed: Indices,
    images: Indices,
    examples: Examples,
    backend: Backend,
) -> Floats:
    """Weights (n, K), refined; or unchanged, if no strength predicts left-out examples better.

    handles (K,) are sites; null_space (n, p) is what must stay reproduced, constants first; the
    `fixed` sites keep their weights; images (n,) are the sites' mirror images, or themselves.
    """
    moves = examples.at(mesh.vertices[handles])
    centre = moves.mean(axis=0)
    spread = float(np.sum((moves - centre) ** 2)) / len(handles)
    if len(handles) <= max(null_space.shape[1], 1) or spread < 1e-16:
        return weights
    backend = backend.double  # The weakest ridge is below float32's rounding of the products.
    ridge = _LocalRidge(mesh, handles, null_space, images, backend)
    strength = _validated_strength(ridge, mesh, weights, moves, examples)
    if strength is None:
        return weights

    # Corrections sum to zero, so the handles' common translation drops out of both products.
    regressors = backend.put((moves - centre).T)
    correlation = examples.times((moves - centre).T, backend, mesh.vertices)
    correlation -= backend.put(weights) @ (backend.put(moves) @ regressors)
    covariance = regressors.T @ regressors
    refined = weights.copy()

    def correct(sites: slice) -> None:
        regression = ridge.at(sites).regression(covariance, correlation[sites])
        refined[sites] += backend.get(regression(strength * spread))

    backend.each(correct, backend.spans(len(weights), _SITES_A_SOLVE))
    refined[handles] = weights[handles]
    if len(fixed):  # Fade towards them, or the examples' motion there would leave a crease.
        from_fixed = csgraph.dijkstra(mesh.graph, indices=fixed, min_only=True)
        from_handle = csgraph.dijkstra(mesh.graph, indices=handles, min_only=True)
        fade = from_fixed**2 / (from_fixed**2 + from_handle**2).clip(1e-30)
        refined = weights + fade[:, None] * (refined - weights)
    return refined


class _LocalRidge:
    """Each site's nearest handles, and how freely its weight on each may change."""

    def __init__(
        self,
        mesh: PreparedMesh,
        handles: Indices,
        null_space: Floats,
        images: Indices,
        backend: Backend,
    ) -> None:
        self.backend = backend
        self._affine = backend.put(null_space[handles, 1:])
        distances: dict[int, Floats] = {}
        for handle, image in zip(handles, images[handles], strict=True):
            # Dijkstra keeps the GIL and every other core waiting, so a pair shares one search.
            distances[handle] = (
                distances[image][images]
                if image in distances
                else csgraph.dijkstra(mesh.graph, indices=handle).astype(np.float32)
            )
        self._distances = np.column_stack([distances[handle] for handle in handles])

    def at(self, sites: Indices | slice) -> "_RidgeBatch":
        distances = self._distances[sites].astype(np.float64)
        nearest = np.argsort(distances, axis=1)[:, : _NEAREST + 1]
        distances = np.take_along_axis(distances, nearest, axis=1)
        reach = distances[:, :6].mean(axis=1, keepdims=True)
        freedom = 1 / (1 + (distances / reach) ** 4)
        if nearest.shape[1] > _NEAREST:
            # Fading to zero at the first handle left out avoids creases where the set changes.
            freedom, nearest = freedom[:, :-1] - freedom[:, -1:] + 1e-12, nearest[:, :-1]
        put = self.backend.put
        return _RidgeBatch(put(nearest), put(freedom), self._affine, self.backend)


class _RidgeBatch:
    """The regressions of B sites, each on its J nearest handles."""

    def __init__(
        self, nearest: DeviceArray, freedom: DeviceArray, affine: DeviceArray, backend: Backend
    ) -> None:
        """nearest, freedom (B, J); affine (K, p - 1), the non-constant null-space terms."""
        xp = backend.xp
        self._backend, self._nearest = backend, nearest
        self._identity = xp.eye(nearest.shape[1], dtype=xp.float64, device=backend.device)
        share = (freedom / xp.sum(freedom, axis=1, keepdims=True))[:, None, :]
        # The corrections' prior covariance, conditioned on keeping the sum, then the affine terms.
        self._prior = freedom[:, :, None] * (self._identity - share)
        if affine.shape[1]:
            terms = affine[nearest]
            lever = self._prior @ terms
            inertia = xp.matrix_transpose(terms) @ lever + 1e-14 * self._identity[:3, :3]
            self._prior -= lever @ xp.linalg.solve(inertia, xp.matrix_transpose(lever))

    def regression(
        self, covariance: DeviceArray, correlation: DeviceArray
    ) -> Callable[[float], Any]:
        """The correction (B, K) as a function of the penalty, from X X.T and residual X.T."""
        xp, nearest = self._backend.xp, self._nearest
        rows = self._backend.arange(len(nearest))[:, None]
        system = covariance[nearest[:, :, None], nearest[:, None, :]] @ self._prior
        target = correlation[rows, nearest][:, :, None]

        def corrected(penalty: float) -> DeviceArray:
            dual = xp.linalg.solve(system + penalty * self._identity, target)
            correction = xp.zeros_like(correlation)
            correction[rows, nearest] = (self._prior @ dual)[:, :, 0]
            return correction

        return corrected


def _validated_strength(
    ridge: _LocalRidge, mesh: PreparedMesh, weights: Floats, moves: Floats, examples: Examples
) -> float | None:
    """The strength that best predicts left-out examples on a sample of sites; None if none helps.

    Folds take turns with short runs of examples. Single frames of a long animation would be given
    away by their neighbours; long runs of shape keys would leave a whole region out.
    """
    counted = np.flatnonzero(examples.weights)
    if len(counted) < 3:
        return _UNVALIDATED_STRENGTH
    backend, xp = ridge.backend, ridge.backend.xp
    sites = np.argsort(tie_breakers(len(weights)))[:_VALIDATION_SITES]
    batch = ridge.at(sites)
    residual = backend.put(examples.at(mesh.vertices[sites]) - weights[sites] @ moves)
    centred = moves - moves.mean(axis=0)
    spread = float(np.sum(centred**2)) / len(moves)
    regressors = backend.put(centred)
    covariance, correlation = regressors @ regressors.T, residual @ regressors.T
    folds = np.arange(len(counted)) // max(1, len(counted) // _RUNS) % _FOLDS

    def leave_out(fold: int) -> Callable[[float], DeviceArray]:
        """How a penalty changes the fold's squared error, trained on the other folds."""
        left_out = backend.put((3 * counted[folds == fold, None] + np.arange(3)).ravel())
        left_out_covariance = regressors[:, left_out] @ regressors[:, left_out].T
        left_out_correlation = residual[:, left_out] @ regressors[:, left_out].T
        trained = batch.regression(
            covariance - left_out_covariance, correlation - left_out_correlation
        )

        def change(penalty: float) -> DeviceArray:
            fix = trained(penalty)
            return xp.sum(fix * (fix @ left_out_covariance - 2 * left_out_correlation))

        return change

    changes = backend.each(leave_out, np.unique(folds))

    def change_with(strength: float, change: Callable[[float], DeviceArray]) -> DeviceArray:
        return change(strength * spread)

    best, least = None, 0.0
    for strength in _STRENGTHS.tolist():
        total = float(sum(backend.each(partial(change_with, strength), changes)))
        if total < least:
            best, least = strength / _SELECTION_BIAS, total
        elif best is not None:  # Past its minimum, the error only climbs towards the unrefined one.
            break
    return best
