"""An animation as a few local shape keys."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import diagonal_of
from ..examples import overall_error
from ..mesh.surface import surface_operators
from ..typedefs import Progress
from .bases import local_basis
from .model import Components
from .study import Study, stage


def extract_components(
    rest: ArrayLike,
    faces: ArrayLike,
    examples: Any,
    count: int = 12,
    *,
    edges: ArrayLike | None = None,
    progress: Progress | None = None,
) -> Components:
    """Up to `count` local displacements whose sums come closest to the examples (M, N, 3).

    Shape keys add linearly, so these are components of the displacements, not of the rotations.
    """
    study = Study(rest, faces, examples, edges, count)
    rest, proxy = study.rest, study.proxy
    moves = np.array([positions - rest for positions in study.samples()], np.float32)
    features = moves[:, proxy.vertices] / diagonal_of(rest)
    mass = surface_operators(proxy)[1]
    basis = local_basis(features, mass, proxy.graph, count, stage(progress, 0.1, 0.8))
    offsets = basis.modes(moves, study.binding)

    flat = offsets.reshape(len(offsets), -1).astype(np.float64)
    gram = flat @ flat.T
    fit = np.linalg.solve(gram + np.diag(1e-6 * gram.diagonal() + 1e-30), flat)
    values, errors = [], []
    for positions in study.examples.positions(rest):
        move = (positions - rest).ravel()
        values.append(fit @ move)
        errors.append(np.linalg.norm(values[-1] @ flat - move))
    weights = np.array(values)
    peaks = weights[np.abs(weights).argmax(axis=0), np.arange(len(flat))]
    used = peaks != 0
    error = 100 * overall_error(np.array(errors)) / np.sqrt(len(rest)) / diagonal_of(rest)
    return Components((offsets * peaks[:, None, None])[used], weights[:, used] / peaks[used], error)
