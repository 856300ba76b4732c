"""Whether a part resembles the place where it has been put.

A head lies about as close on a knee as on another head. Only there does its relief agree as well.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..mesh.graph import group_rows
from ..mesh.vectors import area_normals, lengths, unit
from ..mesh.visibility import visible_sites
from ..typedefs import Floats, Indices, Mask
from .alignment import Similarity
from .layers import LayeredMesh

# Set by hand, on the pairs of the benchmark `transfer-parts`. Lengths are shares of the part's
# diagonal.
_PART_SAMPLES, _WHOLE_SAMPLES, _JUDGED = 6000, 30_000, 1000
_AROUND = 0.65
_BUMPS, _BUMP_WIDTH, _STEPS = 60, 0.2, 8
_FAR = 0.05
_RELIEF_WIDTH = 0.06
_BENDING_COST = 2.0


class Samples:
    """Points on a mesh in random order; denser, though not in proportion, where the mesh is.

    Vertices would not do, as a coarse mesh has too few. A part keeps only what is in sight, and a
    whole also what is not: its scalp may lie under hair.
    """

    def __init__(self, mesh: LayeredMesh, is_part: bool) -> None:
        rng, count = np.random.default_rng(0), _PART_SAMPLES if is_part else _WHOLE_SAMPLES
        chance = np.sqrt(lengths(area_normals(mesh.points, mesh.faces)))
        corners = mesh.faces[rng.choice(len(chance), count, p=chance / chance.sum())]
        shares = rng.dirichlet(np.ones(3), count)
        points, normals = (
            np.einsum("pc,pcj->pj", shares, values[corners])
            for values in (mesh.points, mesh.normals)
        )
        kept = np.ones(count, dtype=bool)
        if is_part:
            kept = visible_sites(mesh, points) & ~mesh.inside[corners[:, 0]]
        kept |= kept.sum() < _BUMPS
        self.points, self.normals = points[kept], unit(normals[kept])
        self.on_border: Mask = mesh.border[corners[kept]].any(axis=1)

    def patches(self, width: float) -> tuple[Floats, Floats]:
        """Return the centres (S, 3) and mean normals (S, 3) of patches that each face one way."""
        cells = np.floor(self.points / width).astype(np.int64)
        patch = group_rows(np.column_stack([cells, self.normals.sum(axis=1) > 0]))[1]
        counts = np.bincount(patch)
        centres, normals = (
            np.column_stack([np.bincount(patch, column) / counts for column in values.T])
            for values in (self.points, self.normals)
        )
        return centres, unit(normals)

    def around(self, fit: Similarity, most: int) -> Indices:
        """Return the indices of at `most` so many samples in reach of a part placed by `fit`."""
        return np.flatnonzero(lengths(self.points - fit.shift) < _AROUND * fit.scale)[:most]


def resemblance(part: Samples, whole: Samples, fit: Similarity) -> float:
    """Return how much a placed part resembles the whole: 1 for a copy, about 0 or less if not.

    The part is bent smoothly onto the whole. The figure is the correlation of the two reliefs,
    less the gaps that remain and the bending that it took.
    """
    around = whole.around(fit, 8 * _JUDGED)
    if len(around) == 0:
        return -1.0
    theirs, facing = fit.inverse(whole.points[around]), whole.normals[around] @ fit.rotation
    points, normals = part.points[:_JUDGED], part.normals[:_JUDGED]
    basis = np.column_stack([bumps(points, points[:_BUMPS], _BUMP_WIDTH), points])
    tree, bent = KDTree(np.hstack([theirs, _FAR * facing])), points
    for _ in range(_STEPS):
        gaps, found = tree.query(np.hstack([bent, _FAR * normals]), eps=0.5)
        weighted = basis.T / (1 + (gaps / _FAR) ** 2) ** 2
        matrix = weighted @ basis + np.eye(len(weighted))
        bent = points + basis @ np.linalg.solve(matrix, weighted @ (theirs[found] - points))
    # Hardly by their normals now, or some sample would always agree.
    tree = KDTree(np.hstack([theirs, _FAR / 5 * facing]))
    found = tree.query(np.hstack([bent, _FAR / 5 * normals]))[1]
    blur = bumps(points, points, _RELIEF_WIDTH)
    ours, others = (each - unit(blur @ each) for each in (normals, facing[found]))
    correlation = np.vdot(ours, others) / (np.linalg.norm(ours) * np.linalg.norm(others) + 1e-9)
    bending = np.sqrt(np.mean(lengths(bent - points) ** 2))
    return float(correlation - np.minimum(1, (gaps / _FAR) ** 2).mean() - _BENDING_COST * bending)


def bumps(points: Floats, centres: Floats, width: float) -> Floats:
    """Return Gaussians (P, C) about centres (C, 3), at points (P, 3)."""
    return np.exp(-cdist(points, centres, "sqeuclidean") / width**2)
