"""The inside of a creature as voxels: how deep each lies, and the ways between them."""

from itertools import product

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from ..mesh.graph import length_graph, nearest_source
from ..mesh.material import subdivide
from ..mesh.prepared import PreparedMesh
from ..mesh.typed import distance_to_outside, label_regions, query_tree
from ..mesh.vectors import area_normals
from ..mesh.winding import winding_numbers
from ..typedefs import Floats, Indices

_CELLS = 350_000  # In the bounding box. A horse's shin is then four cells thick.
_FINEST_CELL = 1 / 360
_STEPS = np.array([step for step in product((-1, 0, 1), repeat=3) if step > (0, 0, 0)])
_STRETCH = 1.5  # Skin that the poses pull further apart than this is not one piece of flesh.
_PARTING = 0.01  # of the diagonal. A step between cells that part by so much counts double.
WELL_INSIDE = 0.75  # A winding number, which the voxels blur over a cell.
_SKIN = 0.9  # In cells: how far beyond the surface the nearest empty cell's centre lies.


class Solid:
    """The C cells that a mesh of unit size encloses or touches, joined across its links.

    Two cells count as far apart where the sites' poses (m, n, 3) show that they only touch.
    """

    def __init__(self, mesh: PreparedMesh, poses: Floats) -> None:
        low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
        self.cell = cell = max(float(np.prod(high - low) / _CELLS) ** (1 / 3), _FINEST_CELL)
        self._origin = (np.floor(low / cell) - 2.5) * cell  # The plane x = 0 halves its cells.
        samples, faces, edges = subdivide(
            self._in_cells(mesh.points), mesh.outward_faces, mesh.edges
        )
        normals = np.zeros_like(samples)
        for axis, parts in enumerate(area_normals(samples, faces).T):
            normals[:, axis] = np.bincount(faces.ravel(), parts.repeat(3) / 3, len(samples))
        touched = samples.astype(np.int64)
        self._winding = winding_numbers(samples, normals, touched.max(axis=0) + 3)
        filled = self._winding > 0.5
        filled[tuple(touched.T)] = True
        filled = np.pad(filled[1:-1, 1:-1, 1:-1], 1)
        pieces = label_regions(filled, np.ones((3, 3, 3), dtype=bool))
        filled = pieces == pieces[tuple(touched[0])]

        cells = np.argwhere(filled)
        number = np.full(filled.shape, -1, dtype=np.int32)
        number[filled] = np.arange(len(cells))
        self.centres: Floats = self._origin + cell * (cells + 0.5)  # (C, 3)
        depths = distance_to_outside(filled)[filled]
        self.depths: Floats = cell * (depths - _SKIN).clip(0.3)  # (C,) under the surface
        self.is_skin = depths < 1.1  # (C,)
        beside = np.stack([number[tuple((cells + step).T)] for step in _STEPS], axis=1)
        starts, steps = np.nonzero(beside >= 0)
        lengths = cell * np.linalg.norm(_STEPS, axis=1)[steps]
        ends = starts.astype(np.int32), beside[starts, steps]
        sample_at = np.full(filled.shape, -1)
        sample_at[tuple(touched.T)] = np.arange(len(samples))
        nearest = ndimage.distance_transform_edt(sample_at < 0, return_indices=True)[1]
        site_of = nearest_source(length_graph(samples, edges), np.arange(len(mesh.points)))[1]
        sites = site_of[sample_at[tuple(np.asarray(nearest)[:, filled])]]
        strains = (
            1 + (_partings(mesh.points, poses, sites[ends[0]], sites[ends[1]]) / _PARTING) ** 2
        )
        plain, parted = (
            sparse.csr_array((values, ends), shape=(len(cells),) * 2)
            for values in (lengths, lengths * strains)
        )
        self._plain, self._parted = plain + plain.T, parted + parted.T
        self._tree = KDTree(self.centres, balanced_tree=False)

    def cells_at(self, points: Floats) -> Indices:
        """Return the nearest cell (P,) to each of the points (P, 3)."""
        return query_tree(self._tree, points)[1]

    def enclosure(self, points: Floats) -> Floats:
        """Return the winding number (P,) at points (P, 3): about 1 inside and 0 outside."""
        places = (self._in_cells(points) - 0.5).T
        return np.asarray(ndimage.map_coordinates(self._winding, places, order=1), dtype=float)

    def nearest(self, sources: Floats) -> Indices:
        """Return which of the sources (S, 3) is nearest to each cell (C,), through the body."""
        cells, first = np.unique(self.cells_at(sources), return_index=True)
        return first[nearest_source(self._parted, cells)[1]]

    def ways_to(self, root: int) -> Indices:
        """Return each cell's next cell (C,) on the way to one of them.

        The ways keep to the middle of the body, where they can.
        """
        costs = self._parted.copy()
        slowness = self.depths**-2.0
        costs.data *= slowness[costs.indices] + slowness.repeat(np.diff(costs.indptr))
        _, towards, _ = csgraph.dijkstra(
            costs, indices=[root], return_predecessors=True, min_only=True
        )
        return towards.astype(np.int64)

    def distances(self, cell: int, limit: float = np.inf) -> Floats:
        """Return each cell's distance (C,) from one, through the body; infinite past a limit."""
        return csgraph.dijkstra(self._plain, indices=[cell], limit=limit, min_only=True)

    def _in_cells(self, points: Floats) -> Floats:
        return (points - self._origin) / self.cell


def _partings(points: Floats, poses: Floats, first: Indices, second: Indices) -> Floats:
    """Return how far the poses (m, n, 3) pull each two sites (E,) apart, beyond any stretching."""
    keys, pair_of = np.unique(first * len(points) + second, return_inverse=True)
    first, second = np.divmod(keys, len(points))
    widest = np.zeros(len(keys))
    for pose in poses:
        np.maximum(widest, np.linalg.norm(pose[first] - pose[second], axis=1), out=widest)
    at_rest = np.linalg.norm(points[first] - points[second], axis=1)
    return (widest - _STRETCH * at_rest).clip(0)[pair_of]
