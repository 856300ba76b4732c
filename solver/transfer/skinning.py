"""Skinning with one affine transform a key point, over bounded biharmonic weights.

Yang, Gao, Lai, Rosin and Xia, "Biharmonic Deformation Transfer with Automatic Key Point Selection".
"""

import warnings
from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.cluster.vq import kmeans2
from scipy.spatial.transform import Rotation

from ..mesh.binding import site_weights
from ..mesh.poisson import Poisson
from ..mesh.prepared import PreparedMesh
from ..mesh.rotations import nearest_rotations
from ..typedefs import Floats, Indices
from .gradients import GradientMeter, integrator_of
from .layers import LayeredMesh

# Set by hand, on the benchmarks' heads and bodies. The benchmark `constants` varies them.
_RIGID_LENGTH = 0.02  # Below this length the rigidity term outweighs the data term of Eq. 5.
_ROUNDS = 3


def key_weights(mesh: PreparedMesh, sites: Indices) -> Floats:
    """Return bounded biharmonic weights (n, K) of key points at sites (K,)."""
    return site_weights(mesh, list(sites[:, None]))


def skinning_basis(points: Floats, weights: Floats, sites: Indices) -> Floats:
    """Return Eq. 2 as a matrix (n, 4K). Each transform (4, 3) acts about its own key point."""
    arms = np.ones((*weights.shape, 4))
    arms[:, :, :3] = points[:, None] - points[sites]
    return (weights[:, :, None] * arms).reshape(len(points), -1)


def solver_of(matrix: Floats) -> Floats:
    """Return the inverse of a positive semi-definite matrix, damped where key points coincide."""
    return np.linalg.inv(matrix + 1e-9 * np.trace(matrix) / len(matrix) * np.eye(len(matrix)))


def cluster(
    meter: GradientMeter, weights: Floats, sites: Indices, poses: Iterable[Floats]
) -> Indices:
    """Return each site's group (n,): k-means over weights and rotations (Eq. 15, less stretch)."""
    turns = (nearest_rotations(meter.change(pose) + np.eye(3)) for pose in poses)
    features = [Rotation.from_matrix(each).as_rotvec() for each in turns]
    table = np.hstack([weights, *(columns / np.sqrt(len(features)) for columns in features)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An empty group is harmless.
        return kmeans2(table, table[sites], minit="matrix")[1]


class TransformFitter:
    """A fitter of the key points' transforms to a pose, by Eq. 5's rigidity and data terms."""

    def __init__(
        self, mesh: LayeredMesh, rest: Floats, sites: Indices, poses: Iterable[Floats]
    ) -> None:
        """Prepare for the mesh's sites at `rest` (n, 3), in any frame. A few `poses` group them."""
        weights = key_weights(mesh, sites)
        groups = cluster(GradientMeter(mesh, rest), weights, sites, poses)
        integrator, basis = integrator_of(mesh), skinning_basis(rest, weights, sites)
        edges, edge_basis = integrator.differences @ rest, integrator.differences @ basis
        stiffness = _RIGID_LENGTH**2 / mesh.area * integrator.stiffness
        member = sparse.csr_array(
            (stiffness, (groups[integrator.edges[:, 0]], np.arange(len(edges)))),
            shape=(len(sites), len(edges)),
        )
        # Per group, sums over its edges: rest x rest (G, 3, 3) and rest x basis (G, 3, 4K).
        self._rest_moments = np.stack([member @ (edges * edges[:, [i]]) for i in range(3)], axis=1)
        self._moments = np.stack([member @ (edge_basis * edges[:, [i]]) for i in range(3)], axis=1)
        self._data = basis.T * mesh.mass
        self._plain = solver_of(self._data @ basis)
        self._inverse = solver_of(self._data @ basis + (edge_basis.T * stiffness) @ edge_basis)

    def fit(self, offsets: Floats) -> Floats:
        """Return the transforms (K, 4, 3), less the identity, for a pose's offsets (n, 3)."""
        data = self._data @ offsets
        transforms = self._plain @ data
        for _ in range(_ROUNDS):
            # Transposed rotations, as points are rows.
            turns = nearest_rotations(self._rest_moments + self._moments @ transforms) - np.eye(3)
            transforms = self._inverse @ (data + np.einsum("gik,gij->kj", self._moments, turns))
        return transforms.reshape(-1, 4, 3)


class TargetSkin:
    """The key points' transforms on the target, whose own proportions decide the translations."""

    def __init__(self, mesh: LayeredMesh, sites: Indices, integrator: Poisson) -> None:
        self._weights = key_weights(mesh, sites)
        self._points, self._keys = mesh.points, mesh.points[sites]
        self._across = integrator.differences
        self._divergence = integrator.divergence
        self._inverse = solver_of(self._weights.T @ (integrator.laplacian @ self._weights))

    def offsets(self, linear: Floats, wanted: Floats) -> Floats:
        """Return offsets (t, 3) for linear parts (K, 3, 3), placed to match edge changes (E, 3)."""
        blended = (self._weights @ linear.reshape(-1, 9)).reshape(-1, 3, 3)
        turned = np.einsum("ti,tij->tj", self._points, blended)
        turned -= self._weights @ np.einsum("ki,kij->kj", self._keys, linear)
        load = self._weights.T @ (self._divergence @ (wanted - self._across @ turned))
        return turned + self._weights @ (self._inverse @ load)
