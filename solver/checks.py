"""Checks on a caller's arrays, shared by the solver and by the job that feeds it."""

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .typedefs import Floats, Indices


def checked_rest(rest: ArrayLike) -> Floats:
    """Return the rest positions as finite float64 (N, 3)."""
    points = np.asarray(rest, dtype=np.float64)
    if points.size == 0:
        raise InputError("The mesh has no vertices")
    if points.ndim != 2 or points.shape[1] != 3:
        raise InputError(f"Rest positions must have the shape (N, 3), not {points.shape}")
    _check_finite(points, "The rest shape")
    return points


def checked_cells(cells: ArrayLike | None, corners: int, vertex_count: int, name: str) -> Indices:
    """Return faces or edges as int64 (F, corners), refusing indices of no vertex."""
    indices = np.asarray([] if cells is None else cells)
    if indices.size == 0:
        return np.zeros((0, corners), dtype=np.int64)
    if indices.ndim != 2 or indices.shape[1] != corners or indices.dtype.kind not in "iu":
        raise InputError(f"{name} must be integers of the shape (F, {corners})")
    if indices.min() < 0 or indices.max() >= vertex_count:
        raise InputError(f"{name} refer to vertices that the mesh does not have")
    return indices.astype(np.int64)


def checked_vertices(vertices: ArrayLike, vertex_count: int, name: str) -> Indices:
    """Return vertex indices as int64 (V,), refusing any that the mesh does not have."""
    return checked_cells(np.reshape(vertices, (-1, 1)), 1, vertex_count, name)[:, 0]


def checked_weights(weights: ArrayLike, vertex_count: int, name: str) -> Floats:
    """Return skinning weights as float64 (N, J), refusing negative or non-finite ones."""
    values = np.asarray(weights, dtype=np.float64)
    if values.ndim != 2 or len(values) != vertex_count or values.size == 0:
        raise InputError(f"{name} must have the shape ({vertex_count}, J), not {values.shape}")
    if not (sound := (np.isfinite(values) & (values >= 0)).all(axis=1)).all():
        raise InputError(f"{name} must be finite and 0 or more, unlike at vertex {sound.argmin()}")
    return values


def checked_domain(domain: str) -> str:
    """Return the domain's name in lower case, refusing an unknown one."""
    if domain.lower() not in ("auto", "surface", "volume"):
        raise InputError(f"Unknown domain '{domain}': use auto, surface or volume")
    return domain.lower()


def check_example_shape(name: str, shape: tuple[int, ...], vertex_count: int) -> None:
    """Refuse an example that is not (vertex_count, 3)."""
    if len(shape) != 2 or shape[1] != 3:
        raise InputError(f"Example '{name}' must have the shape (N, 3), not {shape}")
    if shape[0] != vertex_count:
        raise InputError(
            f"Example '{name}' has {shape[0]:,} vertices, but the rest shape has {vertex_count:,}"
        )


def check_example(name: str, positions: Floats, vertex_count: int) -> None:
    """Refuse an example that is not finite (vertex_count, 3)."""
    check_example_shape(name, positions.shape, vertex_count)
    _check_finite(positions, f"Example '{name}'")


def _check_finite(positions: Floats, subject: str) -> None:
    if not np.isfinite(positions).all():
        vertex = np.flatnonzero(~np.isfinite(positions).all(axis=1))[0]
        raise InputError(
            f"{subject} has a non-finite coordinate at vertex {vertex}: mend that vertex"
        )


def diagonal_of(points: Floats) -> float:
    """Return the bounding box's diagonal of points (N, 3), or 1 if they all coincide."""
    return float(np.linalg.norm(np.ptp(points, axis=0))) or 1.0


def to_unit_box(points: Floats, rest: Floats) -> Floats:
    """Convert points (..., 3) to units in which rest (N, 3) is centred and of unit size."""
    return (points - (rest.min(axis=0) + rest.max(axis=0)) / 2) / diagonal_of(rest)
