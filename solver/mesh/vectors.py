"""Lengths, directions and products of many vectors at once. Blender's process may use these."""

import numpy as np

from ..typedefs import Floats, Indices


def lengths(vectors: Floats) -> Floats:
    """Return the length (...,) of each vector (..., d)."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def longest(vectors: Floats) -> float:
    """Return the length of the longest vector (N, 3). One that holds a NaN does not count."""
    return float(np.sqrt(np.nan_to_num(dots(vectors, vectors)).max(initial=0)))


def unit(vectors: Floats) -> Floats:
    """Scale vectors (..., 3) to length one; zero stays zero."""
    return vectors / lengths(vectors).clip(1e-30)[..., None]


def shortened(vectors: Floats, limits: Floats) -> Floats:
    """Cut each of the vectors (..., 3) to its limit (...,) if it is longer."""
    return vectors * np.minimum(1, limits / lengths(vectors).clip(1e-30))[..., None]


def dots(left: Floats, right: Floats) -> Floats:
    """Return the dot products (R,) of vectors (R, d)."""
    return np.einsum("ij,ij->i", left, right)


def area_normals(points: Floats, faces: Indices) -> Floats:
    """Return each face's normal (F, 3), as long as the face is large."""
    first, second, third = (points[corner] for corner in faces.T)
    return np.cross(second - first, third - first) / 2


def spread_directions(count: int) -> Floats:
    """Return unit directions (count, 3), spread evenly along a Fibonacci spiral."""
    heights = 1 - (2 * np.arange(count) + 1) / count
    turns, radii = np.pi * (3 - np.sqrt(5)) * np.arange(count), np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(turns), heights, radii * np.sin(turns)])
