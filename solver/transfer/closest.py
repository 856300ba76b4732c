"""Points on a surface: the closest one to a point, and the first one along a ray."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..mesh.rays import RayTarget
from ..mesh.typed import query_tree
from ..mesh.vectors import area_normals, lengths, unit
from ..typedefs import Floats, Indices, Mask, Sparse

_TRIED = 8  # samples near a point, whose faces are measured exactly; set by hand
_MOST_CUTS = 12
_POINTS_A_PIECE = 8192


@dataclass(frozen=True)
class Feet:
    """P points on a surface."""

    corners: Indices  # (P, 3)
    shares: Floats  # (P, 3) barycentric coordinates

    def __getitem__(self, rows: Indices | Mask) -> "Feet":
        return Feet(self.corners[rows], self.shares[rows])

    def of(self, values: Floats) -> Floats:
        """Interpolate values (n, C) of the surface's sites at these points, (P, C)."""
        return np.einsum("pc,pcj->pj", self.shares, values[self.corners])

    def matrix(self, count: int) -> Sparse:
        """Return the matrix (P, count) that interpolates the sites' values at these points."""
        starts = 3 * np.arange(len(self.corners) + 1)
        return sparse.csr_array(
            (self.shares.ravel(), self.corners.ravel(), starts), shape=(len(self.corners), count)
        )


class Surface:
    """Faces (F, 3) on points (n, 3), to be searched at rest or in a pose."""

    def __init__(self, points: Floats, faces: Indices) -> None:
        self.points, self.faces = points, faces
        # A face much larger than most gets several samples, or small neighbours would hide it.
        longest = lengths(points[faces] - points[faces[:, [1, 2, 0]]]).max(axis=1)
        cuts = np.round(longest / np.median(longest).clip(1e-12)).clip(1, _MOST_CUTS).astype(int)
        owners, shares = [], []
        for cut in np.unique(cuts):
            grid = [(a, b, cut - 1 - a - b) for a in range(cut) for b in range(cut - a)]
            own = np.flatnonzero(cuts == cut)
            owners.append(own.repeat(len(grid)))
            shares.append(np.tile((np.array(grid) + 1 / 3) / cut, (len(own), 1)))
        self.samples = Feet(faces[np.concatenate(owners)], np.vstack(shares))
        self._corners = Feet(faces, np.ones(faces.shape)).matrix(len(points)).T

    def normals(self, pose: Floats) -> Floats:
        """Return the sites' unit normals (n, 3) in a pose (n, 3)."""
        return unit(self._corners @ unit(area_normals(pose, self.faces)))

    def closest(self, points: Floats) -> Feet:
        """Return the closest point on the surface at rest to each of the points (P, 3)."""
        return Search(self, self.points).closest(points)


class Search:
    """A search for closest points on a surface in one pose (n, 3)."""

    def __init__(self, surface: Surface, pose: Floats) -> None:
        self._faces, self._pose = surface.samples.corners, pose
        self._tree = KDTree(
            surface.samples.matrix(len(pose)) @ pose, balanced_tree=False, compact_nodes=False
        )

    def closest(self, points: Floats) -> Feet:
        """Return the surface's closest point to each of the points (P, 3)."""
        feet = Feet(np.empty(points.shape, np.int64), np.empty(points.shape))
        for start in range(0, len(points), _POINTS_A_PIECE):
            rows = slice(start, start + _POINTS_A_PIECE)
            near = query_tree(self._tree, points[rows], range(1, min(_TRIED, self._tree.n) + 1))[1]
            corners = self._faces[near]
            shares, squares = _on_triangles(self._pose[corners] - points[rows, None, None])
            best = np.arange(len(near)), squares.argmin(axis=1)
            feet.corners[rows], feet.shares[rows] = corners[best], shares[best]
        return feet


class Rays(RayTarget):
    """A caster of rays that each have a direction of their own."""

    def __init__(self, points: Floats, faces: Indices) -> None:
        super().__init__(points, faces)
        self._faces = faces

    def first(
        self, origins: Floats, directions: Floats, reach: Floats | float
    ) -> tuple[Indices, Feet]:
        """Return which rays (H,) meet a face within their reach (P,), and where.

        The rays have origins (P, 3) and unit directions (P, 3).
        """
        hits = self._scene.run(origins.astype("f4"), directions.astype("f4"), output=True)
        rays = np.flatnonzero((hits["primID"] >= 0) & (hits["tfar"] < reach))
        u, v = (hits[name][rays].astype(np.float64) for name in "uv")
        return rays, Feet(self._faces[hits["primID"][rays]], np.column_stack([1 - u - v, u, v]))


def _on_triangles(corners: Floats) -> tuple[Floats, Floats]:
    """Find the point of each triangle (..., 3, 3) that is closest to the origin.

    Return its shares (..., 3) and squared distance (...). It is inside, or else the closest on one
    of the sides.
    """
    start = corners[..., 0, :]
    one, two = corners[..., 1, :] - start, corners[..., 2, :] - start
    a, b, c, d, e, f = (
        np.einsum("...i,...i->...", *pair)
        for pair in ((one, one), (one, two), (two, two), (one, start), (two, start), (start, start))
    )
    area, zero = (a * c - b * b).clip(1e-60), np.zeros_like(a)
    across = ((c + e - b - d) / (a - 2 * b + c).clip(1e-30)).clip(0, 1)
    u = np.stack([(b * e - c * d) / area, (-d / a.clip(1e-30)).clip(0, 1), zero, across])
    v = np.stack([(b * d - a * e) / area, zero, (-e / c.clip(1e-30)).clip(0, 1), 1 - across])
    is_inside = (u[0] >= 0) & (v[0] >= 0) & (u[0] + v[0] <= 1)
    u[0], v[0] = u[0] * is_inside, v[0] * is_inside
    squares = f + u * (a * u + 2 * (b * v + d)) + v * (c * v + 2 * e)
    best = squares.argmin(axis=0)[None]
    u, v, squares = (np.take_along_axis(each, best, axis=0)[0] for each in (u, v, squares))
    return np.stack([1 - u - v, u, v], axis=-1), squares
