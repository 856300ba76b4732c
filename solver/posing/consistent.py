"""Rotation vectors that are as consistent as possible over a mesh, however often they turn."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial.transform import Rotation

from ..mesh.cholesky import factorize
from ..mesh.graph import components, incidence
from ..mesh.poisson import Poisson
from ..mesh.rotations import nearest_rotations
from ..typedefs import Floats, Sparse

# Set by hand, between the error on unseen poses and smooth drags. See the benchmark `constants`.
_TURN = 2 * np.pi
_WINDING = 1.15 * np.pi  # Past this angle, a rotation's own axis starts to be unreliable.
_SMOOTHING = (1e-3, 3e-2, 1.0, 1e3)
_STILL_ANGLE = 0.3
_RELAXATIONS = 4


def rotation_fields(poisson: Poisson, gradients: Floats) -> Iterator[Floats]:
    """Yield candidate rotation vectors (n, 3) for deformation gradients (n, 3, 3).

    The first is exact. Near a whole turn its axes are only noise, so a mesh that winds so far
    gets further fields, whose axes are smoothed ever more widely.
    """
    quaternions = Rotation.from_matrix(nearest_rotations(gradients)).as_quat()
    quaternions *= consistent_signs(poisson, quaternions)[:, None]
    if poisson.mass @ quaternions[:, 3] < 0:
        quaternions *= -1
    vector, scalar = quaternions[:, :3], quaternions[:, 3]
    sines = np.linalg.norm(vector, axis=1)
    angles = 2 * np.arctan2(sines, scalar)
    yield vector * (angles / (sines + 1e-30))[:, None]
    if poisson.mass @ (angles > _WINDING) < 1e-4:
        return
    for smoothing in _SMOOTHING:
        axes = _smooth_axes(poisson, vector, smoothing)
        axes *= consistent_signs(poisson, axes)[:, None]
        about_axes = 2 * np.arctan2(np.sum(vector * axes, axis=1), scalar)
        yield axes * consistent_angles(poisson, about_axes)[:, None]


def consistent_signs(poisson: Poisson, directions: Floats) -> Floats:
    """Return signs (n,) that make unit directions (n, d) agree along the edges (Eq. 4).

    The tree of the surest edges proposes them. If any edge then disagrees, the problem is relaxed
    to the lowest eigenvector of the signed Laplacian, in which all edges vote at once.
    """
    count, (heads, tails) = len(directions), poisson.edges.T
    agreement = np.sum(directions[heads] * directions[tails], axis=1)
    doubt: Sparse = sparse.csr_array(
        (2 - np.abs(agreement), (heads.astype(np.int32), tails.astype(np.int32))), (count, count)
    )
    first, second = csgraph.minimum_spanning_tree(doubt).nonzero()
    flipped = count * (np.sum(directions[first] * directions[second], axis=1) < 0)
    # Each site appears with both signs; the tree then falls into two mirrored halves.
    joins = np.r_[np.c_[first, second + flipped], np.c_[first + count, second + count - flipped]]
    halves = components(2 * count, joins)
    signs = np.where(halves[:count] == halves[0], 1.0, -1.0)
    if (signs[heads] * signs[tails] * agreement >= 0).all():
        return signs

    votes = poisson.stiffness * agreement
    signed = incidence(
        poisson.edges,
        len(poisson.points),
        np.sqrt(np.abs(votes)),
        -np.sign(votes) * np.sqrt(np.abs(votes)),
    )
    factor = factorize(signed.T @ signed + 1e-8 * sparse.eye_array(count), poisson.points)
    relaxed = signs[:, None]
    for _ in range(_RELAXATIONS):
        relaxed = factor.solve(relaxed / np.abs(relaxed).max())
    rounded = np.where(relaxed[:, 0] < 0, -1.0, 1.0)
    return max(signs, rounded, key=lambda choice: votes @ (choice[heads] * choice[tails]))


def consistent_angles(poisson: Poisson, angles: Floats) -> Floats:
    """Return the angles (n,) plus the whole turns that bring neighbours closest (Eq. 6).

    Relaxed to real numbers this is a Poisson problem, whose answer is then rounded. Outliers
    flatten the solution, so it is solved again for what it has missed.
    """
    relaxed = np.zeros_like(angles)
    for _ in range(_RELAXATIONS):
        steps = (poisson.differences @ (angles - relaxed) + np.pi) % _TURN - np.pi
        relaxed += poisson.solve(steps[:, None])[:, 0]
    relaxed += np.angle(poisson.mass @ np.exp(1j * (angles - relaxed)))
    angles = angles + _TURN * np.round((relaxed - angles) / _TURN)
    degrees = poisson.laplacian.diagonal()
    for _ in range(_RELAXATIONS):  # Rounding can leave a lone site a turn off its neighbours.
        angles -= _TURN * np.round(poisson.laplacian @ angles / degrees / _TURN)
    # Turns count from the part that stays still; where none stands out, from the first vertex.
    turns = np.round(angles / _TURN).astype(np.int64)
    still = poisson.mass * np.exp(-(((angles - _TURN * turns) / _STILL_ANGLE) ** 2))
    areas = np.bincount(turns - turns.min(), still)
    areas[turns[0] - turns.min()] *= 5
    return angles - _TURN * (areas.argmax() + turns.min())


def _smooth_axes(poisson: Poisson, vector: Floats, smoothing: float) -> Floats:
    """Return smooth unoriented axes (n, 3) from quaternions' vector parts (n, 3).

    Those have the length sin(angle / 2).
    """
    shares = poisson.mass / poisson.mass.sum()
    weights = shares * (np.sum(vector**2, axis=1) + 1e-6)
    factor = factorize(smoothing * poisson.laplacian + sparse.diags_array(weights), poisson.points)
    tensors = shares[:, None, None] * vector[:, :, None] * vector[:, None]
    return np.linalg.eigh(factor.solve(tensors.reshape(-1, 9)).reshape(-1, 3, 3))[1][:, :, -1]
