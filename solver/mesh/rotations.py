"""Rotations fitted to data. Logarithms and exponentials are SciPy's `Rotation`."""

import numpy as np

from ..typedefs import Floats


def nearest_rotations(matrices: Floats) -> Floats:
    """The rotation (..., d, d) closest to each matrix: the R of its polar decomposition R S.

    A reflection is mended by flipping the smallest singular vector, which changes it least.
    """
    left, _, right = np.linalg.svd(matrices)
    left[..., -1] *= np.where(np.linalg.det(left @ right) < 0, -1.0, 1.0)[..., None]
    return left @ right


def fit_rigid(
    source: Floats, targets: Floats, weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """Rotations (..., d, d) and translations (..., d) that best carry source (N, d) to each of
    targets (..., N, d), with optional point weights (N,)."""
    share = np.full(len(source), 1 / len(source)) if weights is None else weights / weights.sum()
    centre = share @ source
    rotations = nearest_rotations(
        np.swapaxes(targets, -1, -2) @ (share[:, None] * (source - centre))
    )
    return rotations, share @ targets - rotations @ centre
