"""The last stage of a rigger's fit: weights and transforms that get the shading right too.

A crease is a tiny error of position, so the objective (`shading.py`) counts angles as well. They
tie each site to its neighbours. All sites and bones step at once all the same, each to the minimum
of a quadratic model of its own, with Nesterov's momentum.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..typedefs import DeviceArray, Floats, Indices, Mask, Sparse
from .alternate import Alternation
from .hinges import Hinges
from .influences import Allowance
from .shading import Misfit, Shading, ShadingObjective
from .transforms import Moments, MoveStep, dense, design
from .waiting import side_by_side
from .weights import WeightStep

# What the angles count at the start, over the distances. From 1 to 2, a face's angles got a
# thirtieth better, and two faces' median keys as much worse.
_BENDING = 1.5
# The others were set by how fast the objective fell on those faces.
#
# The models' curvatures are these multiples of safe bounds for a site, and of the Gauss-Newton
# matrices for the bones. A site's is far too low for motion along its normal, and grows where its
# steps swing to and fro.
_SITE_CURVATURE = 0.12
_BONE_CURVATURE = 2.0
_ON_A_SWING, _ON_A_RUN, _MOST_DAMPING = 1.5, 0.9, 8.0
_MOMENTUM = 0.95
_ROUNDS_A_MODEL = 10
_EXAMPLE_GROUPS = 3
_SITES_A_PIECE = 4096
_HINGES_A_PIECE = 16_384

Rig = tuple[DeviceArray, DeviceArray]  # weights (n, K) and moves (m, 3, K, 4)


def polish(fitted: Alternation, shading: Shading, rounds: int, *, mirrored: bool) -> None:
    """Improve the fit's weights and moves in place. With `mirrored`, its sites pair up exactly.

    Only a new model, every few rounds, waits for the device.
    """
    if not shading.tiles:
        return
    backend, level, xp = fitted.backend, fitted.level, fitted.backend.xp
    now = before = backend.put(fitted.weights), backend.put(fitted.moves)
    measured = start = shading.errors(*now, level.shares)
    if not (start.angles > 0 and start.distances > 0):
        return
    bending = _BENDING * start.distances / start.angles
    steps, run = _Steps(fitted, shading.hinges, bending, mirrored), backend.zeros(())
    steps.model_moves(now[0], measured.softness)
    for span in np.array_split(np.arange(rounds), -(-rounds // _ROUNDS_A_MODEL)):
        near = backend.get((now[0] > 0) | (before[0] > 0))
        near = near | (level.average @ near > 0)
        objective = ShadingObjective(shading, measured, near, level.shares, bending)
        steps.model_weights(measured.softness, objective.allowed)
        last = xp.inf
        for _ in span:
            ahead = steps.extrapolated(before, now, (run / (run + 3)).clip(max=_MOMENTUM))
            misfit = objective.at(*ahead)
            run, last, before = (run + 1) * (misfit.total <= last), misfit.total, now
            now = steps.stepped(now[0], ahead, misfit)
        measured = shading.errors(*now, level.shares)
    if measured.distances + bending * measured.angles < (1 + _BENDING) * start.distances:
        fitted.weights, fitted.moves = map(backend.get, now)


@dataclass
class _Piece:
    """Some of the sites whose weights are fitted, with their rows of all arrays on the device."""

    rows: Indices  # on the CPU
    sites: DeviceArray
    images: DeviceArray
    points: DeviceArray
    mass: DeviceArray
    pins: DeviceArray
    average: Any  # zero on the centre line, where a pair of bones could only join one at a time
    allowance: Allowance
    damping: DeviceArray
    stride: DeviceArray  # (p, K) the last step
    scales: DeviceArray = None
    allowed: DeviceArray = None


class _Steps:
    """The minima of quadratic models of the objective, in the weights and in the moves."""

    def __init__(self, fitted: Alternation, hinges: Hinges, bending: float, mirrored: bool) -> None:
        self._fitted, self._mirrored = fitted, mirrored
        self._backend, self._level = backend, level = fitted.backend, fitted.level
        self._identity = backend.put(np.eye(3))
        # Each angle from its sites' motion, as if all of that were along the normal, (H, n).
        self._flat = np.sqrt(bending) * hinges.angles @ hinges.sides
        images, sides = level.constraints.images, level.constraints.sides
        free = level.constraints.owners < fitted.bones.pinned
        centre, right = (np.flatnonzero(free & (sides == s) & mirrored) for s in (0, -1))
        self._centre, self._right, self._left, self._partners = map(
            backend.put, (centre, right, images[right], fitted.bones.partners)
        )
        self._centre_allowance = fitted.allowance.at(centre, backend)
        average = sparse.diags_array(1.0 - (sides == 0) * mirrored) @ level.average

        def piece(rows: Indices) -> _Piece:
            arrays = rows, images[rows], level.points[rows], level.mass[rows], fitted.pins[rows]
            sites, opposite, points, mass, pins = map(backend.put, arrays)
            near, allowance = backend.put_sparse(average[rows]), fitted.allowance.at(rows, backend)
            damping, stride = 1 + 0 * mass, backend.zeros((len(rows), len(self._partners)))
            return _Piece(
                rows, sites, opposite, points, mass, pins, near, allowance, damping, stride
            )

        sites = np.flatnonzero(free & ((sides >= 0) | (not mirrored)))
        self._pieces = [piece(sites[span]) for span in backend.spans(len(sites), _SITES_A_PIECE)]
        # Examples that count about alike share one model of the moves.
        order = np.argsort(level.shares)
        self._groups = np.array_split(order, min(_EXAMPLE_GROUPS, len(order)))
        self._examples = [backend.put(some) for some in self._groups]

    def model_weights(self, softness: Floats, allowed: Mask) -> None:
        """Bring the sites' curvatures up to date with the hinges' softness (H,).

        From now on, sites take only the `allowed` weights (n, K).
        """
        backend, level, sizes = self._backend, self._level, abs(self._flat)
        bent = _SITE_CURVATURE * sizes.T @ (softness * sizes.sum(axis=1))
        # A site's curvature in an example is mass * share + bent. The weight step needs that as a
        # site's factor times an example's, so these cover it, and are tight at a typical site.
        shares = np.median(level.mass) * level.shares + np.median(bent)
        ends = [level.shares.argmin(), level.shares.argmax()]
        needed = np.outer(level.mass, level.shares[ends]) + bent[:, None]
        scales, copies = (needed / shares[ends]).max(axis=1), 1 + self._mirrored
        self._shares = backend.put(np.tile(shares.repeat(3), copies) / copies)
        if self._mirrored:
            allowed = allowed & allowed[level.constraints.images][:, self._fitted.bones.partners]
        for piece in self._pieces:
            piece.scales = backend.put(scales[piece.rows])
            piece.allowed = backend.put(allowed[piece.rows])

    def model_moves(self, weights: DeviceArray, softness: Floats) -> None:
        """Find the bones' curvatures, for the first weights (n, K) and softness (H,)."""
        backend, level = self._backend, self._level
        skinning = design(backend.put(level.points), weights, backend)

        def gram_of(part: tuple[Sparse, Floats]) -> DeviceArray:
            rows = backend.put_sparse(sparse.diags_array(np.sqrt(part[1])) @ part[0]) @ skinning
            return dense(rows.T @ rows)

        parts = [(sparse.eye_array(len(weights), format="csr"), level.mass)]
        parts += [
            (self._flat[s], softness[s]) for s in backend.spans(len(softness), _HINGES_A_PIECE)
        ]
        gram, *bent_grams = backend.each(gram_of, parts)
        count = weights.shape[1]
        own = backend.xp.sum(gram.reshape(count, 4, count, 4), axis=2)

        def of_group(some: Indices) -> tuple[Moments, MoveStep, DeviceArray]:
            typical = float(np.median(level.shares[some]))
            both = _BONE_CURVATURE * (typical * gram + sum(bent_grams))
            moments = Moments(both, None, typical * own, backend)
            scale = backend.put((typical / level.shares[some, None, None, None]).clip(max=1))
            return moments, MoveStep(moments, self._fitted.bones.fixed), scale

        self._models = backend.each(of_group, self._groups)

    def extrapolated(self, before: Rig, now: Rig, momentum: DeviceArray) -> Rig:
        """Extrapolate the weights and rigid moves along their way from `before` to `now`."""
        weights, moves = now[0] - before[0], now[1] + momentum * (now[1] - before[1])
        weights *= momentum
        weights += now[0]
        new, old = (rig[1][..., :3].swapaxes(1, 2) + self._identity for rig in (now, before))
        # Cayley's formula gives an exact rotation, which goes on with a share of the last turn.
        last = old.swapaxes(2, 3) @ new
        skew = (last - last.swapaxes(2, 3)) * (momentum / 4)
        scale = 2 / (1 + self._backend.xp.sum(skew * skew, axis=(2, 3), keepdims=True) / 2)
        turns = new + new @ (scale * (skew + skew @ skew))
        moves[..., :3] = (turns - self._identity).swapaxes(1, 2)
        return weights, moves

    def stepped(self, present: DeviceArray, ahead: Rig, misfit: Misfit) -> Rig:
        """Return new weights, on the bones that sites or their neighbours now have, and moves."""
        backend, xp, partners = self._backend, self._backend.xp, self._partners
        rows = ahead[1].reshape(-1, 4 * len(partners))
        rows = self._fitted.rows_of(ahead[1]) if self._mirrored else rows
        step = WeightStep(rows, self._shares, 0.0, backend)
        least = 1e-10 * self._shares @ xp.mean(rows * rows, axis=1)  # Above the rounding.
        weights, moves = 1.0 * present, xp.empty_like(ahead[1])

        def fit_weights(piece: _Piece) -> None:
            slope, start, old = (a[piece.sites] for a in (misfit.by_weight, ahead[0], present))
            if self._mirrored:
                slope = (slope + xp.take(misfit.by_weight[piece.images], partners, axis=1)) / 2
            scales = (piece.scales * piece.damping)[:, None]
            pins = misfit.total * piece.mass[:, None] / scales * piece.pins
            pull = step.goal_pull(design(piece.points, start, backend) @ step.gram, piece.points)
            pull += least * start - slope / scales
            pull[:, : pins.shape[1]] += pins
            nearness = (piece.average @ present) * piece.allowed + old + (old > 0)
            stiffness = least + xp.sum(pins, axis=1)
            solved = step.solve(piece.points, pull, stiffness, old, nearness, piece.allowance)
            weights[piece.sites], last, piece.stride = solved, piece.stride, solved - start
            # Damp the sites whose step undoes over half of their last.
            swings = xp.sum((piece.stride + last / 2) * last, axis=1) < 0
            damping = xp.where(swings, _ON_A_SWING * piece.damping, _ON_A_RUN * piece.damping)
            piece.damping = damping.clip(1, _MOST_DAMPING)

        def fit_moves() -> None:
            for some, (moments, stepper, scale) in zip(self._examples, self._models, strict=True):
                start, slope = ahead[1][some], misfit.by_move[some] * scale
                goal = replace(moments, cross=moments.times_gram(start) - slope)
                moves[some] = stepper.improved(goal, start, 2)

        side_by_side(backend, fit_moves, *(partial(fit_weights, piece) for piece in self._pieces))
        if len(self._centre):
            both = (weights[self._centre] + weights[self._centre][:, partners]) / 2
            weights[self._centre] = self._centre_allowance.limit(both, fade=False, backend=backend)
        weights[self._right] = xp.take(weights[self._left], partners, axis=1)
        return weights, moves
