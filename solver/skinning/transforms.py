"""The rigid transforms that fit best, for fixed weights.

Bones are held as `moves` (M, 3, K, 4): each transform's top three rows, less the identity's. With
the design X (n, 4K), whose row i is weights[i] times (point i, 1), displacements are `moves @ X.T`.
So the error depends on the mesh only through X.T X and D X, and all bones are solved together.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..backend import NUMPY, Backend
from ..checks import checked_rest, diagonal_of, to_unit_box
from ..errors import InputError
from ..examples import Examples, as_examples
from ..mesh.rotations import nearest_rotations
from ..threads import each, on_all_cores, spans
from ..typedefs import DeviceArray, Floats, Indices
from .waiting import is_known_empty

IDENTITY = np.eye(3, 4)[:, None]  # Added to moves, it gives transforms.
# The six small motions of a bone, as (3, 4) matrices: three turns, then three shifts.
TWISTS = np.zeros((6, 3, 4))
TWISTS[:3, :, :3] = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1)
TWISTS[3:, :, 3] = np.eye(3)
# Set by hand, between fit error and creases. The benchmark `constants` varies them.
_DAMPING = 1e-3
_BLOCK_VALUES = 100_000
_PRODUCTS_A_PIECE = 2_500_000  # Examples times the Gram matrix's size.
_FEWEST_EXAMPLES = 32
_FINAL_ALONE = 1e-5  # Only enough to decide between transforms that fit equally well.
_FINAL_STEPS = 12


@dataclass(frozen=True)
class Moments:
    """The sums that the error needs of the mesh, its weights and the examples, on a device."""

    gram: DeviceArray  # (4K, 4K) X.T X
    cross: DeviceArray  # (M, 3, K, 4) D X
    own: DeviceArray  # (K, 4, 4) the second moments of each bone's cluster
    backend: Backend = NUMPY

    def on(self, backend: Backend) -> "Moments":
        """Return these moments on another backend's device."""
        arrays = (backend.put(self.backend.get(a)) for a in (self.gram, self.cross, self.own))
        return Moments(next(arrays), next(arrays), next(arrays), backend)

    def with_alone_term(self, alone: float) -> "Moments":
        """Return the moments with a term added that asks each bone alone to follow its cluster."""
        bones = self.backend.arange(len(self.own))
        gram = 1.0 * self.gram.reshape(len(bones), 4, len(bones), 4)
        gram[bones, :, bones] += alone * self.own
        return replace(self, gram=gram.reshape(self.gram.shape), cross=(1 + alone) * self.cross)

    def times_gram(self, moves: DeviceArray) -> DeviceArray:
        """Return `moves @ X.T X`, in the shape of moves (M, 3, K, 4)."""
        return (moves.reshape(-1, len(self.gram)) @ self.gram).reshape(moves.shape)

    def energies(self, moves: DeviceArray) -> DeviceArray:
        """Return each example's summed squared error (M,), less its summed squared displacement."""
        return self.backend.xp.sum(
            moves * (self.times_gram(moves) - 2 * self.cross), axis=(1, 2, 3)
        )


def design(points: DeviceArray, weights: DeviceArray, backend: Backend) -> Any:
    """Return the design X (n, 4K), for homogeneous points (n, 4) and weights (n, K).

    It is sparse on the CPU. A GPU multiplies by the zeros faster than it skips them.
    """
    if backend.batched:
        return (weights[:, :, None] * points[:, None]).reshape(len(points), -1)
    rows, bones = np.divmod(np.flatnonzero(weights != 0), weights.shape[1])
    values = weights[rows, bones][:, None] * points[rows]
    starts = 4 * np.searchsorted(rows, np.arange(len(points) + 1))
    columns = 4 * bones[:, None] + np.arange(4)
    shape = (len(points), 4 * weights.shape[1])
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=shape)


def dense(product: Any) -> DeviceArray:
    """Return a product of designs as a dense array."""
    return product.toarray() if sparse.issparse(product) else product


def moments_of(gram: DeviceArray, cross: DeviceArray, backend: Backend = NUMPY) -> Moments:
    """Build moments from X.T X (4K, 4K) and D X (3M, 4K), for weights that sum to one."""
    count = len(gram) // 4
    own = backend.xp.sum(gram.reshape(count, 4, count, 4), axis=2)
    return Moments(gram, cross.reshape(-1, 3, count, 4), own, backend)


def covariances(own: Floats, cross: Floats) -> Floats:
    """Return each cluster's covariance (M, K, 3, 3) of posed against rest positions.

    `own` and `cross` are as in `Moments`.
    """
    posed = cross.transpose(0, 2, 1, 3) + own[:, :3]
    centres = own[:, 3, :3] / own[:, 3, 3:].clip(1e-300)
    return posed[..., :3] - posed[..., 3:] * centres[:, None]


def separate_moves(moments: Moments, still: int | None = None) -> Floats:
    """Return moves (M, 3, K, 4) that fit each bone to its cluster, as if it were alone."""
    mass = moments.own[:, 3, 3:].clip(1e-300)
    spread = covariances(moments.own, moments.cross)
    # A cluster that is a point or a line leaves the turn open: take the least.
    spread += (1e-9 * np.abs(spread).max(axis=(2, 3)) + 1e-13 * mass.T)[..., None, None] * np.eye(3)
    turns = (nearest_rotations(spread) - np.eye(3)).transpose(0, 2, 1, 3)
    shifts = moments.cross[..., 3] - np.einsum("mikj,kj->mik", turns, moments.own[:, 3, :3])
    moves = np.concatenate([turns, shifts[..., None] / mass], axis=3)
    if still is not None:
        moves[:, :, still] = 0
    return moves


def improve_moves(
    moments: Moments, moves: DeviceArray, fixed: list[int], steps: int = 1, inner_steps: int = 4
) -> DeviceArray:
    """Improve all moves but the `fixed` bones' by Gauss-Newton. No example's error rises."""
    if len(fixed) == len(moments.own):
        return moves
    stepper = MoveStep(moments, fixed)
    for _ in range(steps):
        moves = stepper.improved(moments, moves, inner_steps)
    return moves


class MoveStep:
    """Gauss-Newton steps in the moves of all bones but the `fixed`, on the moments' device.

    Steps are taken in each bone's rest frame. There the Hessian is nearly that of the rest pose
    for every example, so one inverse preconditions conjugate gradients for them all. It also
    serves for other moments with the same Gram matrix.
    """

    def __init__(self, moments: Moments, fixed: list[int]) -> None:
        self._backend = backend = moments.backend
        xp, count = backend.xp, len(moments.own)
        self._identity, self._spins = backend.put(np.eye(3)), backend.put(TWISTS[:3, :, :3])
        self._centres = moments.own[:, 3, :3] / moments.own[:, 3, 3:].clip(1e-300)
        is_free = ~np.isin(np.arange(count), fixed)
        twists = backend.put(TWISTS * is_free[:, None, None, None])
        twists[:, :3, :, 3] = -(twists[:, :3, :, :3] @ self._centres[:, None, :, None])[..., 0]
        half = twists.reshape(count, 18, 4) @ moments.gram.reshape(count, 4, -1)
        half = xp.permute_dims(half.reshape(-1, 3, count, 4), (2, 3, 1, 0))
        self._twists = twists.swapaxes(2, 3).reshape(count, 6, 12)
        hessian = (self._twists @ half.reshape(count, 12, -1)).reshape(6 * count, -1)
        own = backend.arange(6 * count)
        hessian[own, own] += _DAMPING * hessian[own, own] + 1e-12 * xp.sum(moments.own[:, 3, 3])
        self._inverse = backend.definite_inverse(hessian)

    def improved(self, moments: Moments, moves: DeviceArray, inner_steps: int) -> DeviceArray:
        """Return the moves (M, 3, K, 4) after one step, which raises no example's error."""
        backend, gram = self._backend, moments.gram
        parts = backend.each(
            lambda some: self._improved(gram, moments.cross[some], moves[some], inner_steps),
            backend.spans(len(moves), max(_PRODUCTS_A_PIECE // len(gram) ** 2, _FEWEST_EXAMPLES)),
        )
        return backend.xp.concat(parts)

    def _improved(
        self, gram: DeviceArray, cross: DeviceArray, moves: DeviceArray, inner_steps: int
    ) -> DeviceArray:
        xp = self._backend.xp
        # With the examples last, (K, 4, 3, M), all small products run along them.
        start, cross = (
            xp.permute_dims(each, (2, 3, 1, 0)).reshape(len(gram), -1) for each in (moves, cross)
        )
        forces, shape = cross - gram @ start, (len(gram) // 4, 4, 3, len(moves))
        turns = start.reshape(shape)[:, :3] + self._identity[:, :, None]
        step = self._newton_step(gram, forces, turns, inner_steps)
        is_pending, stepped = self._backend.zeros((len(moves),)) == 0, start.reshape(shape)
        for length in (1.0, 0.4, 0.1):
            change = self._turned(turns, self._motions(length * step)).reshape(start.shape)
            rises = xp.sum((change * (gram @ change - 2 * forces)).reshape(-1, len(moves)), axis=0)
            is_taken = is_pending & (rises <= 0)
            stepped = xp.where(is_taken, stepped + change.reshape(shape), stepped)
            is_pending = is_pending & ~is_taken
            if is_known_empty(is_pending, self._backend):
                break
        return xp.permute_dims(stepped, (3, 2, 0, 1)).reshape(-1).reshape(moves.shape)

    def _newton_step(
        self, gram: DeviceArray, forces: DeviceArray, turns: DeviceArray, steps: int
    ) -> DeviceArray:
        """Solve for each bone's twist (K, 6, M) by preconditioned conjugate gradients."""
        xp, count, examples = self._backend.xp, len(turns), turns.shape[3]

        def pulled_back(forces: DeviceArray) -> DeviceArray:
            local = xp.einsum("kaim,kjim->kjam", turns, forces.reshape(count, 4, 3, examples))
            return (self._twists @ local.reshape(count, 12, examples)).reshape(-1, examples)

        residual = pulled_back(forces)
        solution, direction, size = xp.zeros_like(residual), xp.zeros_like(residual), 1.0
        for _ in range(steps):
            eased = self._inverse @ residual
            size, before = xp.sum(residual * eased, axis=0), size
            direction = eased + size / (before + 1e-100) * direction
            local = self._twists.swapaxes(1, 2) @ direction.reshape(count, 6, examples)
            change = self._turned(turns, local.reshape(count, 4, 3, examples))
            response = pulled_back(gram @ change.reshape(len(gram), -1))
            curvature = xp.sum(direction * response, axis=0)
            length = size / (xp.maximum(curvature, 1e-3 * size) + 1e-100)
            solution += length * direction
            residual -= length * response
        return solution.reshape(count, 6, examples)

    def _turned(self, turns: DeviceArray, columns: DeviceArray) -> DeviceArray:
        """Multiply matrices, given by their columns (K, 3, 3, M) and (K, j, 3, M)."""
        return self._backend.xp.einsum("kaim,kjam->kjim", turns, columns)

    def _motions(self, twists: DeviceArray) -> DeviceArray:
        """Return the moves (K, 4, 3, M) of twists (K, 6, M), by Rodrigues' formula."""
        xp, spins = self._backend.xp, twists[:, :3]
        angles = xp.sqrt(xp.sum(spins * spins, axis=1) + 1e-100)[:, None, None]
        once = (self._spins.swapaxes(0, 2).reshape(9, 3) @ spins).reshape(len(spins), 3, 3, -1)
        turned = xp.sin(angles) / angles * once
        turned += 2 * (xp.sin(angles / 2) / angles) ** 2 * self._turned(once, once)
        shifts = twists[:, 3:] - xp.einsum("kjim,kj->kim", turned, self._centres)
        return xp.concat([turned, shifts[:, None]], axis=1)


def fit_transforms(
    rest: ArrayLike, weights: ArrayLike, examples: Any, *, still_bone: int | None = None
) -> Floats:
    """Fit the rigid transforms (M, K, 4, 4) with which fixed weights best rebuild each example.

    rest (N, 3); weights (N, K), whose rows sum to one; examples (M, N, 3) absolute positions.
    `still_bone` is a column that keeps the identity.
    """
    rest = checked_rest(rest)
    weights = np.asarray(weights, dtype=np.float64)
    if weights.ndim != 2 or len(weights) != len(rest):
        raise InputError(f"Weights must have the shape ({len(rest)}, K), not {weights.shape}")
    if not (weights >= 0).all() or not np.allclose(weights.sum(axis=1), 1, atol=1e-3):
        raise InputError("Weights must be 0 or more, and sum to one at every vertex")
    if still_bone is not None and not 0 <= still_bone < weights.shape[1]:
        raise InputError(f"There is no bone {still_bone} to keep still")
    stream = as_examples(rest, examples)
    with on_all_cores():
        stream.sketch()  # Refuses examples that are not finite.
        return to_matrices(rest, fit_examples(rest, weights, stream, still_bone))


def fit_examples(
    rest: Floats,
    weights: Floats,
    examples: Examples,
    still: int | None,
    importance: Floats | None = None,
    guess: tuple[Indices, Floats] | None = None,
    locked: Floats | None = None,
) -> Floats:
    """Fit every example's moves (M, 3, K, 4), in one pass over the stream.

    importance (N,) is how much each vertex counts. A guess is some examples and their moves.
    The first bones keep the `locked` moves (M, 3, J, 4).
    """
    count = weights.shape[1]
    if len(examples) == 0:
        return np.zeros((0, 3, count, 4))
    points = np.column_stack([to_unit_box(rest, rest), np.ones(len(rest))])
    weighted = plain = design(points, weights, NUMPY)
    if importance is not None and np.ptp(importance) > 0:
        weighted = sparse.diags_array(importance) @ plain
    crosses = examples.map(lambda _, block: block @ weighted, NUMPY, weighted=False)
    fitted = moments_of(dense(plain.T @ weighted), np.concatenate(list(crosses)))
    moves = separate_moves(fitted, still)
    if guess is not None:
        moves[guess[0]] = guess[1]
    fixed = [] if still is None else [still]
    if locked is not None:
        moves[:, :, : locked.shape[2]] = locked
        fixed += range(locked.shape[2])

    def improved(some: slice) -> Floats:
        part = Moments(fitted.gram, fitted.cross[some], fitted.own).with_alone_term(_FINAL_ALONE)
        return improve_moves(part, moves[some], fixed, _FINAL_STEPS, inner_steps=6)

    # Every piece inverts the Hessian, which must not cost more than its examples do.
    pieces = spans(len(moves), max(_BLOCK_VALUES // (12 * count), count))
    return np.concatenate(each(improved, pieces))


def measure_errors(
    rest: Floats, weights: Floats, moves: Floats, examples: Examples
) -> tuple[Floats, float]:
    """Return each example's fit error (M,), and the largest distance of all, in rest's units."""
    points = np.column_stack([to_unit_box(rest, rest), np.ones(len(rest))])
    skinning, rows = design(points, weights, NUMPY), moves.reshape(-1, 4 * weights.shape[1])

    def measured(span: slice, block: Floats) -> Floats:
        misses = (skinning @ rows[span].T - block.T).reshape(len(rest), -1, 3)
        squares = np.einsum("nmi,nmi->nm", misses, misses)
        return np.stack([squares.mean(axis=0), squares.max(axis=0)])

    blocks = examples.map(measured, NUMPY, weighted=False)
    means, peaks = np.sqrt(np.hstack([np.zeros((2, 0)), *blocks]))
    return 100 * means, diagonal_of(rest) * float(peaks.max(initial=0))


def to_moves(rest: Floats, matrices: Floats) -> Floats:
    """Convert transforms (M, K, 4, 4) in the coordinates of rest to moves (M, 3, K, 4)."""
    by_bone = matrices[..., :3, :] - np.eye(3, 4)
    origin = to_unit_box(np.zeros(3), rest)
    by_bone[..., 3] = by_bone[..., 3] / diagonal_of(rest) - by_bone[..., :3] @ origin
    return np.ascontiguousarray(by_bone.transpose(0, 2, 1, 3))


def to_matrices(rest: Floats, moves: Floats) -> Floats:
    """Convert moves in the unit box to transforms (M, K, 4, 4) in the coordinates of rest."""
    by_bone = moves.transpose(0, 2, 1, 3)
    origin = np.append(to_unit_box(np.zeros(3), rest), 1.0)
    matrices = np.tile(np.eye(4), (*by_bone.shape[:2], 1, 1))
    matrices[..., :3, :3] += by_bone[..., :3]
    matrices[..., :3, 3] = diagonal_of(rest) * by_bone @ origin
    return matrices
