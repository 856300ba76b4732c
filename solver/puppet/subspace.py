"""A small model of a body, learnt from its first poses, that solves the later ones cheaply.

It moves only as combinations of those poses do, and neighbouring elements share one strain, as
in Jacobson et al., "Fast Automatic Skinning Transformations".
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..mesh.graph import nearest_source
from ..mesh.sampling import farthest_points
from ..typedefs import Floats, Sparse
from .descent import descend
from .reference import PIN_STIFFNESS, Reference

# Set by hand, between the benchmarks' errors and times.
_CLUSTERS = 256
_MOST_STEPS = 60


class Subspace:
    """The `descent.Model` in the span of `poses` (M, n, d). `graph` holds the body's edges."""

    def __init__(self, reference: Reference, graph: Sparse, poses: Floats) -> None:
        self._reference, self.node_count = reference, reference.node_count
        elements = reference.elements
        motions = (poses - reference.rest).reshape(len(poses), -1)
        energies, mixes = np.linalg.eigh(motions @ motions.T)
        kept = energies > 1e-11 * energies[-1]
        self._modes = (mixes[:, kept] / np.sqrt(energies[kept])).T @ motions

        seeds = farthest_points(graph, reference.rest, _CLUSTERS)
        owners = nearest_source(graph, seeds)[1][elements.cells[:, 0]]
        cluster = np.unique(owners, return_inverse=True)[1]
        self._weights = np.bincount(cluster, elements.weights)
        shares = elements.weights / self._weights[cluster]
        average = sparse.csr_array((shares, (np.arange(len(cluster)), cluster)))
        fine = np.array([elements.jacobians(mode) for mode in self._modes])
        coarse = (fine.reshape(-1, len(cluster)) @ average).reshape(*fine.shape[:-1], -1)
        self.rest_jacobians = reference.rest_jacobians[..., : len(self._weights)]
        self._derivative = _real_rows(coarse)
        variation = _real_rows((fine - coarse[..., cluster]) * np.sqrt(elements.weights))
        self._quadratic = self._modes @ (reference.bending @ self._modes.T)
        self._quadratic += 2 * elements.metric * variation @ variation.T
        self._pins = reference.pins @ self._modes.T
        self._rest_inverse = self.inverse_hessian(self.rest_jacobians)

    def solve(self, targets: Floats) -> Floats:
        """Solve poses (M, n, d) for targets (M, P).

        The reference redoes unsettled or flipped ones.
        """
        reference, start = self._reference, np.zeros(len(self._modes))
        mixes, settled = zip(
            *(descend(self, aim, start, _MOST_STEPS) for aim in targets), strict=True
        )
        poses = reference.rest + (np.array(mixes) @ self._modes).reshape(-1, *reference.rest.shape)
        for pose, aim, is_settled in zip(poses, targets, settled, strict=True):
            if not is_settled or reference.flipped(pose):
                pose[:] = reference.solve(aim, pose)
        return poses

    def jacobians(self, motion: Floats) -> Any:
        rest = self.rest_jacobians
        return (motion @ self._derivative).view(rest.dtype).reshape(rest.shape)

    def sizes(self, jacobians: Any) -> Floats:
        return self._reference.sizes(jacobians)

    def energy(self, motion: Floats, jacobians: Any, targets: Floats) -> tuple[float, Floats]:
        costs, stress = self._reference.elements.strain(jacobians)
        miss, bend = self._pins @ motion - targets, self._quadratic @ motion
        energy = self._weights @ costs + (PIN_STIFFNESS * miss @ miss + motion @ bend) / 2
        return float(energy), self._forces(stress) + bend + PIN_STIFFNESS * miss @ self._pins

    def inverse_hessian(self, jacobians: Any | None) -> Callable[[Floats], Floats]:
        if jacobians is None:
            return self._rest_inverse
        # With so few unknowns, differences of the stress do; buckling's negative part is dropped.
        strain, nudge = self._reference.elements.strain, 1e-5
        stress = strain(jacobians)[1]
        changes = self._derivative.view(jacobians.dtype).reshape(-1, *jacobians.shape)
        nudged = np.concatenate(list(jacobians + nudge * changes), axis=-1)
        stresses = np.stack(np.split(strain(nudged)[1], len(changes), axis=-1))
        hessian = self._derivative @ _real_rows((stresses - stress) * (self._weights / nudge)).T
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        hessian = (vectors * np.maximum(values, 1e-7)) @ vectors.T + self._quadratic
        inverse = np.linalg.inv(hessian + PIN_STIFFNESS * self._pins.T @ self._pins)
        return lambda right: inverse @ right

    def _forces(self, stress: Any) -> Floats:
        return self._derivative @ _real_rows((stress * self._weights)[None])[0]


def _real_rows(values: Any) -> Floats:
    """Return a real or complex array (R, ...) as real rows (R, any)."""
    return np.ascontiguousarray(values).reshape(len(values), -1).view(np.float64)
