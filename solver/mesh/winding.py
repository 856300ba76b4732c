"""Which way faces point, and which cells of a grid they enclose."""

from itertools import product
from typing import Any

import numpy as np
from scipy import fft, sparse
from scipy.sparse import csgraph

from ..threads import each, together
from ..typedefs import Floats, Indices, Sparse
from .graph import components, face_edges

_GREEN_AT_ZERO = 0.2527  # Of the Laplacian on a cubic lattice; elsewhere 1 / (4 pi r) is close.


def outward_faces(points: Floats, faces: Indices) -> Indices:
    """Return the faces (F, 3), wound alike within each patch, and each patch facing outwards."""
    if len(faces) == 0:
        return faces
    faces, patches = _wound_alike(faces)
    corners = points[faces]
    centres = np.stack([np.bincount(patches, axis) for axis in corners.mean(axis=1).T], axis=1)
    corners = corners - (centres / np.bincount(patches)[:, None])[patches, None]
    volumes = np.einsum("fi,fi->f", corners[:, 0], np.cross(corners[:, 1], corners[:, 2]))
    return np.where((np.bincount(patches, volumes) < 0)[patches, None], faces[:, ::-1], faces)


def _wound_alike(faces: Indices) -> tuple[Indices, Indices]:
    """Wind the faces of each patch alike. Return them, and each one's patch (F,).

    Only an edge of exactly two faces joins them into a patch.
    """
    count = len(faces)
    heads, tails = face_edges(faces).T.astype(np.int64)
    keys = np.minimum(heads, tails) * (faces.max() + 1) + np.maximum(heads, tails)
    order = np.argsort(keys)
    same = np.pad(np.diff(keys[order]) == 0, 1)
    first = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:])
    sides = np.column_stack([order[first], order[first + 1]])
    patches = components(count, sides // 3)
    opposed = heads[sides[:, 0]] == heads[sides[:, 1]]
    if not opposed.any():
        return faces, patches
    # A tree has no loop that could contradict itself, as one around a Moebius strip does.
    ends = tuple((sides.T // 3).astype(np.int32))
    neighbours: Sparse = sparse.csr_array((1.0 + opposed, ends), shape=(count, count))
    tree = csgraph.minimum_spanning_tree(neighbours).tocoo()
    # Face f stands as 2f, and turned over as 2f + 1. Each patch makes two components of these.
    joins = np.column_stack([2 * tree.row, 2 * tree.col + (tree.data == 2)])
    kept, turned = components(2 * count, np.vstack([joins, joins ^ 1])).reshape(-1, 2).T
    return np.where((turned < kept)[:, None], faces[:, ::-1], faces), patches


def winding_numbers(points: Floats, normals: Floats, cells: Indices) -> Floats:
    """Return the generalised winding number at each cube's centre, in a grid of `cells` (3,).

    The cubes are of unit size. The surface is points (S, 3), under a cell apart and a cell or more
    within the grid, with the area normals (S, 3) around them. The number is near one inside and
    near zero outside, holes and overlaps allowed (Jacobson et al., "Robust Inside-Outside
    Segmentation using Generalized Winding Numbers"). It solves -Laplace(w) = div(normals), here by
    one convolution.
    """
    size, strides = int(np.prod(cells)), np.array([cells[1] * cells[2], cells[2], 1])
    padded = [fft.next_fast_len(2 * int(length), real=True) for length in cells]

    def outflow(axis: int) -> Floats:
        """Return each cell's net outflow of the normals along one axis, flattened.

        Each normal's component is shared among the eight nearest cell walls across the axis.
        """
        places = np.ascontiguousarray((points - 0.5 + np.eye(3)[axis] / 2).T)
        whole = places.astype(np.int64)
        walls, shares = strides @ whole, (whole + 1 - places, places - whole)
        flux = np.zeros(size)
        for x, y, z in product((0, 1), repeat=3):
            share = shares[x][0] * shares[y][1] * shares[z][2]
            flux += np.bincount(walls + strides @ (x, y, z), normals[:, axis] * share, size)
        return np.roll(flux, -strides[axis]) - flux

    def sources() -> Any:
        divergence = np.sum(each(outflow, range(3)), axis=0, dtype=np.float32)
        return fft.rfftn(divergence.reshape(cells), padded)

    def kernel() -> Any:
        x2, y2, z2 = np.ix_(*(fft.fftfreq(n, 1 / n).astype(np.float32) ** 2 for n in padded))
        green = 1 / (4 * np.pi * np.sqrt((x2 + y2 + z2).clip(1)))
        green[0, 0, 0] = _GREEN_AT_ZERO
        return fft.rfftn(green)

    winding: Floats = fft.irfftn(np.multiply(*together(sources, kernel)), padded)
    return winding[: cells[0], : cells[1], : cells[2]]
