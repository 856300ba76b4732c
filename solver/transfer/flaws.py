"""Finding the transferred shapes that are empty or too large, or that stretch or fold."""

from collections.abc import Iterable

import numpy as np

from ..checks import diagonal_of
from ..examples import NO_MOTION, Examples
from ..mesh.graph import face_edges, group_rows
from ..mesh.vectors import area_normals, lengths, unit
from ..typedefs import Floats, Indices

# Set by hand, above what most of the artists' own keys reach on the benchmarks' sets.
_STRETCH = 4.0  # times an edge's length
_FOLDS = 0.1  # the length of all new folds, over the diagonal
_WORSE = 3.0  # times the source's own figure
_EMPTY, _TOO_LARGE = 0.05, 10.0  # times the motion that a shape should have
_UNSEEN = 1e-3  # of the diagonal


class Strain:
    """A measure of a mesh's poses by what no rigid motion changes."""

    def __init__(self, rest: Floats, faces: Indices) -> None:
        sides = np.sort(face_edges(faces), axis=1)
        first, group = group_rows(sides)
        self._faces, self._edges = faces, sides[first]
        spans = self._spans(rest)
        # A very short edge may grow many times over without showing.
        self._lengths = spans.clip(np.median(spans) / 4 + 1e-30)
        later = np.flatnonzero(first[group] != np.arange(len(sides)))
        self._hinges = np.stack([first[group[later]], later]) // 3
        self._shares = spans[group[later]] / diagonal_of(rest) * (self._bends(rest) > 0.5)

    def of(self, pose: Floats) -> Floats:
        """Return a pose's (N, 3) largest stretch, and the length of flat edges that fold back."""
        stretch = (self._spans(pose) / self._lengths).max()
        return np.array([stretch, self._shares[self._bends(pose) < -0.5].sum()])

    def _spans(self, pose: Floats) -> Floats:
        return lengths(pose[self._edges[:, 0]] - pose[self._edges[:, 1]])

    def _bends(self, pose: Floats) -> Floats:
        return np.einsum("ij,ij->i", *unit(area_normals(pose, self._faces))[self._hinges])


def find_flaws(
    faces: Indices, examples: Examples, target_rest: Floats, target_faces: Indices, shapes: Floats
) -> dict[str, list[int]]:
    """Return the indices of the shapes (M, T, 3) that "stretch", and of those that "fold"."""
    target = Strain(target_rest, target_faces)
    figures = np.array([target.of(shape) for shape in shapes]).reshape(-1, 2)
    flawed = figures > [_STRETCH, _FOLDS]
    if flawed.any():
        source = Strain(examples.rest, faces)
        for index in np.flatnonzero(flawed.any(axis=1)):
            flawed[index] &= figures[index] > _WORSE * source.of(examples.position(index))
    stretched, folded = (np.flatnonzero(column).tolist() for column in flawed.T)
    return {"stretch": stretched, "fold": folded}


def find_misses(rest: Floats, shapes: Iterable[Floats], peaks: Floats) -> dict[str, list[int]]:
    """Return the indices of the shapes (M, T, 3) that are "empty", and of those "too large".

    `peaks` (M,) are how far they should move at most. Those that should not move are "still".
    """
    arrived, size = np.array([lengths(shape - rest).max() for shape in shapes]), diagonal_of(rest)
    is_still = peaks <= 100 * NO_MOTION * size
    found = {
        "still": is_still,
        "empty": ~is_still & (arrived < _EMPTY * peaks),
        "too large": ~(arrived <= _TOO_LARGE * peaks + _UNSEEN * size),  # or not finite
    }
    return {name: np.flatnonzero(mask).tolist() for name, mask in found.items()}
