"""The spots of a figure that may be eyes, brows or a mouth: its loose pieces and its openings."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..mesh.graph import components, open_edges
from ..mesh.typed import query_tree
from ..mesh.vectors import area_normals, lengths, unit
from ..typedefs import Floats, Indices, Mask
from .figure import Figure

# Set by hand, on the benchmarks' characters.
_TWINS_TRIED = 6
_UNLIKE = 0.2  # Twins differ by less in the logarithm of their sizes, and in their mirrored shapes.
_SAMPLES = 120_000


@dataclass(frozen=True)
class Spot:
    """A loose piece, the rim of an opening, or a region that the evidence names."""

    sites: Indices
    centre: Floats  # (3,)
    spread: Floats  # (3, 3) the covariance of its area
    filled: float  # the share of its ellipse that it covers; an arc covers little
    is_piece: bool


def find_spots(figure: Figure) -> list[Spot]:
    """Return all loose pieces and openings of a figure."""
    points, faces = figure.points, figure.faces
    rim = open_edges(faces)
    areas = lengths(area_normals(points, faces))
    pieces = _spots(points, faces, areas, figure.pieces)
    loops = _spots(points, rim, lengths(np.subtract(*points[rim.T])), components(len(points), rim))
    extents = np.zeros(figure.pieces.max() + 1)
    for spot in pieces:
        extents[figure.pieces[spot.sites[0]]] = np.trace(spot.spread)
    # The outline of a piece is no opening in it.
    return pieces + [
        loop for loop in loops if 6 * np.trace(loop.spread) < extents[figure.pieces[loop.sites[0]]]
    ]


def _spots(points: Floats, cells: Indices, sizes: Floats, labels: Indices) -> list[Spot]:
    """Return a spot for each label (n,) of some triangles or edges (C, k) of given sizes (C,)."""
    if len(cells) == 0:
        return []
    of_cell, count = np.unique(labels[cells[:, 0]], return_inverse=True)[1], cells.shape[1]
    totals, corners = np.bincount(of_cell, sizes).clip(1e-30), points[cells]
    middles = corners.mean(axis=1)

    def means(values: Floats) -> Floats:
        return np.array([np.bincount(of_cell, sizes * each) / totals for each in values.T]).T

    centres = means(middles)
    arms, own = middles - centres[of_cell], corners - middles[:, None]
    moments = arms[:, :, None] * arms[:, None] + own.transpose(0, 2, 1) @ own / (count**2 + count)
    is_piece = count == 3
    spreads = means(moments.reshape(-1, 9)).reshape(-1, 3, 3) / (1 if is_piece else 2)
    ellipses = 4 * np.pi * np.sqrt(np.linalg.eigvalsh(spreads)[:, 1:].prod(axis=1).clip(1e-60))
    filled = (totals / ellipses).clip(0, 1) if is_piece else np.ones(len(totals))
    sites = np.unique(cells)
    sites = sites[np.argsort(labels[sites], kind="stable")]
    groups = np.split(sites, np.flatnonzero(np.diff(labels[sites])) + 1)
    return [Spot(*each, is_piece) for each in zip(groups, centres, spreads, filled, strict=True)]


def mirrored_pairs(spots: list[Spot]) -> list[tuple[Spot, Spot]]:
    """Return the pairs of spots that are each other's mirror images."""
    centres, spreads = np.array([s.centre for s in spots]), np.array([s.spread for s in spots])
    sizes = np.log(np.linalg.eigvalsh(spreads)[:, 1:].clip(1e-30)) / 2
    gaps, twins = query_tree(KDTree(sizes), sizes, _TWINS_TRIED + 1)
    rows, columns = np.nonzero(gaps < _UNLIKE)
    pairs = np.unique(np.sort(np.column_stack([rows, twins[rows, columns]]), axis=1), axis=0)
    one, other = pairs[pairs[:, 0] != pairs[:, 1]].T
    across = unit(centres[one] - centres[other])
    mirrors = np.eye(3) - 2 * across[:, :, None] * across[:, None]
    misses = np.linalg.norm(mirrors @ spreads[one] @ mirrors - spreads[other], axis=(1, 2))
    alike = misses < _UNLIKE * np.linalg.norm(spreads[one], axis=(1, 2))
    return [(spots[a], spots[b]) for a, b in zip(one[alike], other[alike], strict=True)]


def halves_of(figure: Figure, region: Mask) -> list[tuple[Spot, Spot]]:
    """Return the two ends of a region (n,) as a pair of spots, in a list that may be empty."""
    sites = np.flatnonzero(region)
    if len(sites) < 6:
        return []
    arms = figure.points[sites] - figure.points[sites].mean(axis=0)
    is_first = arms @ np.linalg.eigh(arms.T @ arms)[1][:, -1] > 0
    if min(is_first.sum(), (~is_first).sum()) < 3:
        return []
    one, other = (
        Spot(own, figure.points[own].mean(axis=0), np.cov(figure.points[own].T), 1.0, False)
        for own in (sites[is_first], sites[~is_first])
    )
    return [(one, other)]


class Samples:
    """Points (S, 3) spread evenly over a figure's area, with their normals and their pieces."""

    def __init__(self, figure: Figure) -> None:
        normals = area_normals(figure.points, figure.faces)
        totals, steps = np.cumsum(lengths(normals)), np.arange(_SAMPLES) + 0.5
        taken = np.searchsorted(totals, steps / _SAMPLES * totals[-1])
        shares = np.random.default_rng(0).dirichlet(np.ones(3), _SAMPLES)
        self.points = np.einsum("sk,skj->sj", shares, figure.points[figure.faces[taken]])
        self.normals, self.pieces = unit(normals[taken]), figure.pieces[figure.faces[taken, 0]]
        self._tree = KDTree(self.points, balanced_tree=False, compact_nodes=False)

    def around(self, centre: Floats, reach: float) -> Indices:
        """Return the samples within `reach` of a point (3,)."""
        return np.array(self._tree.query_ball_point(centre, reach), dtype=np.int64)
