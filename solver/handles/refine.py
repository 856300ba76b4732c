"""Fitting the weights to the examples, with the biharmonic weights as the prior.

This step is not in the paper, whose weights depend on the examples only through the handles.

Each vertex gets a ridge regression of its residual on the displacements of its nearest handles.
The correction keeps what the weights reproduce exactly, and its penalty grows with geodesic
distance, so that a hand never starts to move a foot.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from ..backend import Backend
from ..examples import Examples
from ..mesh.graph import tie_breakers
from ..mesh.prepared import PreparedMesh
from ..typedefs import DeviceArray, Floats, Indices
from .problem import Problem
from .ridge import SITES_A_SOLVE, LocalRidge
from .weights import biharmonic_weights

# How many handles a site is regressed on. A face's crowd around the mouth: on five, 20 missed 3 to
# 11% less motion than 14, and 26 only 1 to 2% less again.
_NEAREST = 20
_STRENGTHS = 10.0 ** np.arange(-3.0, 1.1, 0.5)
_UNVALIDATED_STRENGTH = 0.1
# The handles were placed with the left-out examples in view, which flatters the unrefined weights.
# On examples that the search never saw, the best penalty is lower than validation finds.
_SELECTION_BIAS = 3
# A left-out key cannot be predicted from the others, so the rigger's strength is not validated.
# This is about the strongest that cost four faces no fit, beside 1e-4 and 2e-5.
_RIGGERS_STRENGTH = 5e-4
_TRIAL_SITES = 2000  # Not tuned: enough that the sample's error is good to a few percent.
# An example that misses more than this counts up to so many times. On two faces one key fewer then
# missed half, for 2% of the median; 0.35 and 3 cost twice that.
_WELL_REBUILT, _MOST_STRESS = 0.4, 2
_FOLDS = 6
_RUNS = 36
_VALIDATION_SITES = 600


class TrialErrors(NamedTuple):
    """The squared errors of some handles, on a sample of sites."""

    plain: float  # with biharmonic weights
    refined: float
    total: float  # with nothing moving


def refine_weights(
    problem: Problem,
    handles: Indices,
    weights: Floats,
    ridge: LocalRidge,
    examples: Examples,
    sites: Indices,
) -> tuple[Floats, Floats]:
    """Refine the weights (n, K) of handles (K,) at some sites, unless no penalty helps.

    The second result is the handles' covariance (K, K) over the penalty, or zeros.
    """
    mesh, backend, even = problem.mesh, ridge.backend, problem.direction.even_examples
    if even:
        examples = _stressing_missed(mesh, handles, weights, ridge, examples)
    moves = examples.at(mesh.vertices[handles])
    # Where corrections sum to zero, the handles' common translation drops out of both products.
    centred = moves - moves.mean(axis=0) * ridge.keeps_sum
    spread = float(np.sum(centred**2)) / len(handles)
    strength = _RIGGERS_STRENGTH if even else None
    if spread >= 1e-16 and not even:
        strength = _validated_strength(ridge, mesh, weights, moves, centred, examples)
    if spread < 1e-16 or strength is None:
        return weights, np.zeros((len(handles),) * 2)

    products = np.stack([centred @ centred.T, moves @ centred.T])
    correlation = examples.times(centred.T, backend, mesh.vertices)
    own = correlation[backend.put(sites)]
    if (partners := problem.partners(handles)) is not None:
        # Mirrored weights must fit both sides. Averaging two separate fits would be worse.
        images, mirror = problem.constraints.images, problem.constraints.mirror
        assert mirror is not None
        products = (products + products[:, partners][:, :, partners]) / 2
        opposite = correlation[backend.put(images[sites])][:, backend.put(partners)]
        opposite -= own
        opposite *= backend.put(mirror.matched[sites, None] / 2)
        own += opposite
    refined, penalty = weights.copy(), strength * spread
    covariance, explained = backend.put(products)

    def correct(span: slice) -> None:
        before = backend.put(weights[sites[span]])
        left = (own[span] - before @ explained) / penalty
        change = ridge.at(sites[span]).correction(covariance / penalty, left)
        refined[sites[span]] = backend.get(before + change)

    backend.each(correct, backend.spans(len(sites), SITES_A_SOLVE))
    refined[handles] = weights[handles]
    if len(problem.directed):  # Fade towards them, or the examples' motion would leave a crease.
        from_fixed = csgraph.dijkstra(mesh.graph, indices=problem.directed, min_only=True)
        from_handle = csgraph.dijkstra(mesh.graph, indices=handles, min_only=True)
        fade = from_fixed**2 / (from_fixed**2 + from_handle**2).clip(1e-30)
        refined = weights + fade[:, None] * (refined - weights)
    return refined, products[0] / penalty


def ridge_for(
    problem: Problem, handles: Indices, null_space: Floats, backend: Backend, on_proxy: bool = False
) -> LocalRidge:
    """Return the ridge regressions for handles (K,) of the mesh or of its proxy.

    `null_space` (n, p) is the energy's.
    """
    mesh, constraints = (
        (problem.proxy, problem.on_proxy) if on_proxy else (problem.mesh, problem.constraints)
    )
    mirror = constraints.mirror
    pairs_up = mirror and mirror.exact and mirror.matched.all()
    images = constraints.images if pairs_up else np.arange(len(mesh.points))
    if null_space.shape[1] == 0 and len(problem.unmoved) == 0:
        # The examples may move what the rigger keeps still, so they must not undo the fading.
        null_space = np.ones((len(null_space), 1))
    # The weakest ridge is below float32's rounding of the products.
    geodesics = partial(problem.geodesics, mesh)
    return LocalRidge(geodesics, handles, null_space, images, _NEAREST, backend.double)


def trial_errors(problem: Problem, domain: str, handles: Indices, backend: Backend) -> TrialErrors:
    """Return the squared errors on a sample, for handles at the proxy's sites (K,)."""
    green, motion = problem.proxy_green(domain), problem.examples.motion
    weights = biharmonic_weights(green, handles, backend)
    sites = np.argsort(tie_breakers(len(weights)))[:_TRIAL_SITES]
    ridge, moves = ridge_for(problem, handles, green.null_space, backend, True), motion[handles]
    plain = refined = motion[sites] - weights[sites] @ moves
    if len(handles) > green.null_space.shape[1]:
        refined = _refined_residual(ridge, sites, plain, moves)
    importance = problem.on_proxy.importance[sites]
    squares = (np.einsum("sr,sr->s", each, each) for each in (plain, refined, motion[sites]))
    return TrialErrors(*(float(importance @ each) for each in squares))


def _stressing_missed(
    mesh: PreparedMesh, handles: Indices, weights: Floats, ridge: LocalRidge, examples: Examples
) -> Examples:
    """Return the examples, with more weight on those that a trial on a sample misses most.

    Where two keys share a handle, least squares would rather give one up than spoil the other.
    """
    sites = np.argsort(tie_breakers(len(weights)))[:_TRIAL_SITES]
    rows = examples.at(mesh.vertices[np.concatenate([handles, sites])])
    moves, motion = np.split(rows, [len(handles)])
    residual = _refined_residual(ridge, sites, motion - weights[sites] @ moves, moves)
    wrong, whole = (
        np.sum(a.reshape(len(sites), -1, 3) ** 2, axis=(0, 2)) for a in (residual, motion)
    )
    stress = (wrong / whole.clip(1e-30) / _WELL_REBUILT**2).clip(1, _MOST_STRESS)
    return examples.reweighted(examples.weights * stress)


def _refined_residual(ridge: LocalRidge, sites: Indices, residual: Floats, moves: Floats) -> Floats:
    """Return what refining at the rigger's strength leaves of a residual (B, r).

    `moves` (K, r) is the handles' motion.
    """
    centred, put = moves - moves.mean(axis=0) * ridge.keeps_sum, ridge.backend.put
    spread = float(np.sum(centred**2)) / len(moves)
    if spread < 1e-16:
        return residual
    regressors, left = put(centred), put(residual)
    scaled = regressors.T / (_RIGGERS_STRENGTH * spread)

    def refined(span: slice) -> Floats:
        change = ridge.at(sites[span]).correction(regressors @ scaled, left[span] @ scaled)
        return ridge.backend.get(left[span] - change @ regressors)

    return np.vstack(ridge.backend.each(refined, ridge.backend.spans(len(sites), SITES_A_SOLVE)))


def _validated_strength(
    ridge: LocalRidge,
    mesh: PreparedMesh,
    weights: Floats,
    moves: Floats,
    centred: Floats,
    examples: Examples,
) -> float | None:
    """Return the strength that best predicts left-out examples, or None if none helps.

    It is judged on a sample of sites. Folds take turns with short runs of examples. Single frames
    of a long animation would be given away by their neighbours; long runs of shape keys would leave
    a whole region out.
    """
    counted = np.flatnonzero(examples.weights)
    if len(counted) < 3:
        return _UNVALIDATED_STRENGTH
    backend, xp = ridge.backend, ridge.backend.xp
    sites = np.argsort(tie_breakers(len(weights)))[:_VALIDATION_SITES]
    batch = ridge.at(sites)
    residual = backend.put(examples.at(mesh.vertices[sites]) - weights[sites] @ moves)
    spread = float(np.sum(centred**2)) / len(moves)
    regressors = backend.put(centred)
    covariance, correlation = regressors @ regressors.T, residual @ regressors.T
    folds = np.arange(len(counted)) // max(1, len(counted) // _RUNS) % _FOLDS

    def leave_out(fold: int) -> Callable[[float], DeviceArray]:
        """Train on the other folds; return this one's change of error as a penalty's function."""
        left_out = backend.put((3 * counted[folds == fold, None] + np.arange(3)).ravel())
        left_out_covariance = regressors[:, left_out] @ regressors[:, left_out].T
        left_out_correlation = residual[:, left_out] @ regressors[:, left_out].T
        trained = covariance - left_out_covariance, correlation - left_out_correlation

        def change(penalty: float) -> DeviceArray:
            fix = batch.correction(trained[0] / penalty, trained[1] / penalty)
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
