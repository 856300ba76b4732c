"""Biharmonic weights through the K x K system of Kim et al., "OptCtrlPoints", Eq. 12.

The bilaplacian is singular, so its null space P borders the system; no epsilon is needed.
"""

import numpy as np

from ..backend import NUMPY, Backend
from ..mesh.green import Green
from ..typedefs import Floats, Indices


def bordered(kernel: Floats, precision: Floats) -> Floats:
    """[[G, P], [P.T, 0]], (K + p, K + p), from G (K, K) and P (K, p)."""
    corner = np.zeros((precision.shape[1],) * 2)
    return np.block([[(kernel + kernel.T) / 2, precision], [precision.T, corner]])


def biharmonic_weights(green: Green, handles: Indices, backend: Backend = NUMPY) -> Floats:
    """W (n, K): the smoothest functions that are one at their own handle and zero at the others."""
    columns = green.columns(handles, backend)
    columns /= np.abs(columns[handles]).max(initial=0) or 1.0
    precision = green.precision
    # Least squares, because handles that all lie in a plane leave the affine part open.
    inverse = np.linalg.pinv(bordered(columns[handles], precision[handles]), 1e-14, hermitian=True)
    count = len(handles)
    weights = columns @ inverse[:count, :count]
    weights += precision @ inverse[count:, :count]
    weights[handles] = np.eye(count)
    return weights / weights.sum(axis=1, keepdims=True) if precision.shape[1] else weights
