"""A mask's outline, filled with well-shaped triangles. Holes and islands are kept.

The outline is a level of the mask's distance field. Filling it is Delaunay refinement (Ruppert,
"A Delaunay Refinement Algorithm for Quality 2-Dimensional Mesh Generation"), a round at a time.
"""

from dataclasses import dataclass

import numpy as np
from contourpy import contour_generator
from scipy import ndimage
from scipy.spatial import Delaunay, KDTree

from ..errors import InputError, SolverError
from ..typedefs import Floats, Indices, Mask
from .graph import components, face_edges
from .sampling import independent_set
from .typed import distance_to_outside, label_regions

# Set by eye, on drawings of figures.
_GRID = 900  # Cells along the subject's longer side. Lengths below are in cells.
_PADDING = 16
_SPECK = 1e-4  # Of the subject's area: smaller islands are dust.
_MOST_ISLANDS = 256
_SMALLEST_ANGLE = np.radians(26)
_SHORTEST_EDGE = 1.0
_QUALITY_ROUNDS = 30


@dataclass(frozen=True)
class OutlineMesh:
    """Triangles in pixel units: the pixel `mask[row, column]` spans column..+1 by row..+1."""

    points: Floats  # (N, 2) x and y; divide by (W, H) for UVs
    faces: Indices  # (F, 3) counter-clockwise
    on_outline: Mask  # (N,)


def mesh_outline(mask: Mask, vertex_count: int = 1500, cover: bool = True) -> OutlineMesh:
    """Triangulate `mask` (H, W) with about `vertex_count` vertices, or more if it needs them.

    With `cover`, the outline runs just outside the mask, so that no pixel is cut off. Without,
    it runs along the mask's edge.
    """
    if vertex_count < 3:
        raise InputError(f"A mesh needs at least 3 vertices, not {vertex_count}")
    grid, origin, cell = _working_grid(mask)
    distance = distance_to_outside(~grid) - distance_to_outside(grid)
    distance = ndimage.gaussian_filter(distance - 0.5 * np.sign(distance), 1.0)
    spacing = float(np.sqrt(grid.sum() / vertex_count / np.sin(np.pi / 3)))
    tolerance = float(np.clip(0.1 * spacing, 0.5, 3.0))
    field = distance - (tolerance + 0.5 if cover else 0.01)
    loops = _level_loops(field)
    if not loops:
        raise InputError(
            "The image's subject is too thin to fill with triangles: thicken its strokes"
        )
    spacing *= 1.2  # The outline takes its share of the vertices.
    for _ in range(3):
        points, faces, on_outline = _fill(loops, field, spacing, tolerance)
        excess = len(points) / vertex_count
        if abs(excess - 1) < 0.05:
            break
        spacing *= min(excess**0.6, 1.3)
    return OutlineMesh(origin + (points + 0.5) * cell, faces, on_outline)


def signed_areas(points: Floats, faces: Indices) -> Floats:
    """Return the areas (..., F) of triangles on points (..., N, 2), negative if clockwise."""
    first = points[..., faces[:, 1], :] - points[..., faces[:, 0], :]
    second = points[..., faces[:, 2], :] - points[..., faces[:, 0], :]
    return (first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]) / 2


def _working_grid(mask: Mask) -> tuple[Mask, Floats, float]:
    """Resample the subject to a grid of fixed size, without dust.

    Return the grid, with its corner (2,) and its cell size in pixels.
    """
    if mask.ndim != 2 or not mask.any():
        raise InputError("The image is empty")
    labels = label_regions(mask, np.ones((3, 3), dtype=bool))
    areas = np.bincount(labels.ravel())
    areas[0] = 0
    least = max(_SPECK * areas.sum(), np.sort(areas)[-_MOST_ISLANDS:][0] + 1)
    mask = (areas >= min(least, areas.max()))[labels]
    rows, columns = ndimage.find_objects(mask.astype(np.int8))[0]
    subject = mask[rows, columns].astype(np.float32)
    cell = (max(subject.shape) + 2) / _GRID
    rim = int(cell) + 1  # Room for the edge, which is soft between pixels.
    subject = np.pad(subject, rim)
    if cell > 1:  # Lines thinner than a cell must not fall between the samples.
        subject = ndimage.maximum_filter(subject, size=int(cell) | 1)
    shape = np.ceil(np.array(subject.shape) / cell).astype(int) + 2 * _PADDING
    centres = (np.indices(tuple(shape)) + 0.5 - _PADDING) * cell - 0.5
    grid = ndimage.map_coordinates(subject, centres, order=1, mode="grid-constant")
    return grid > 0.3, np.array([columns.start, rows.start]) - rim - _PADDING * cell, cell


def _level_loops(field: Floats) -> list[Floats]:
    """Return the closed curves where `field` is zero, as rows (P, 3) of x, y and length so far."""
    # The grid's padding is outside the subject, so every curve closes.
    off_zero = np.where(field < 0, field - 1e-3, field + 1e-3)  # No curve meets a node.
    loops = []
    for loop in contour_generator(z=off_zero, line_type="Separate").lines(0.0):
        lengths = np.cumsum(np.linalg.norm(np.diff(loop, axis=0, prepend=loop[:1]), axis=1))
        if lengths[-1] > 12:  # Pinholes are filled.
            loops.append(np.column_stack([loop, lengths]))
    return loops


class _Outline:
    """Polygons with corners on the loops. A corner is a length along all loops, end to end."""

    def __init__(self, loops: list[Floats], spacing: float, tolerance: float) -> None:
        lengths = np.array([loop[-1, 2] for loop in loops])
        self._starts = np.cumsum(lengths + 1) - lengths - 1
        self._stops = self._starts + lengths
        self._curve = np.concatenate(loops)
        self._curve[:, 2] += np.repeat(self._starts, [len(loop) for loop in loops])
        self._corners = np.concatenate(
            [
                np.linspace(start, stop, max(4, round((stop - start) / spacing)), endpoint=False)
                for start, stop in zip(self._starts, self._stops, strict=True)
            ]
        )
        self.split(np.zeros(0, dtype=int))
        while len(coarse := self._straying(tolerance)):
            self.split(coarse)

    def split(self, sides: Indices) -> None:
        """Halve the given sides along the curve. Side i runs from corner i to the next."""
        if len(sides):
            middles = (self._corners[sides] + self._ends[sides]) / 2
            self._corners = np.unique(np.concatenate([self._corners, middles]))
        loop = np.searchsorted(self._starts, self._corners, "right") - 1
        last = np.append(loop[1:] != loop[:-1], True)
        following = np.where(last, np.searchsorted(loop, loop), np.arange(len(loop)) + 1)
        self._ends: Floats = np.where(last, self._stops[loop], self._corners[following])
        self.sides = np.column_stack([np.arange(len(loop)), following])
        x, y, along = self._curve.T
        self.points = np.column_stack([np.interp(self._corners, along, axis) for axis in (x, y)])

    def _straying(self, tolerance: float) -> Indices:
        side = np.searchsorted(self._corners, self._curve[:, 2], "right") - 1
        start, stop = self.points[self.sides[side].T]
        offset, chord = self._curve[:, :2] - start, stop - start
        share = np.clip((offset * chord).sum(axis=1) / ((chord**2).sum(axis=1) + 1e-12), 0, 1)
        return np.unique(side[np.linalg.norm(offset - share[:, None] * chord, axis=1) > tolerance])


def _fill(
    loops: list[Floats], field: Floats, spacing: float, tolerance: float
) -> tuple[Floats, Indices, Mask]:
    outline = _Outline(loops, spacing, tolerance)
    inner = _lattice(field, spacing)
    for round_number in range(_QUALITY_ROUNDS + 20):
        points = np.concatenate([outline.points, inner])
        triangulation = Delaunay(points)
        edge_keys = _keys(face_edges(triangulation.simplices), len(points))
        side_keys = _keys(outline.sides, len(points))
        missing = np.flatnonzero(~np.isin(side_keys, edge_keys))
        if len(missing):
            outline.split(missing)
            continue
        faces = _inner_faces(triangulation, np.isin(edge_keys, side_keys), field)
        centres = _centres_of_poor_faces(points, faces)
        if len(centres) == 0 or round_number >= _QUALITY_ROUNDS:
            break
        # A centre that crowds a side splits the side instead.
        start, stop = outline.points[outline.sides.T]
        radii = np.linalg.norm(stop - start, axis=1) / 2
        crowding = KDTree(centres).query_ball_point((start + stop) / 2, radii * 1.001)
        crowded = np.flatnonzero([len(near) > 0 for near in crowding] & (radii > _SHORTEST_EDGE))
        free = _sample(field, centres) < 0
        free[[centre for near in crowding for centre in near]] = False
        if not (len(crowded) or free.any()):
            break
        outline.split(crowded)
        inner = np.concatenate([inner, centres[free]])
    else:
        raise SolverError(
            "The image's outline is too ragged to fill with triangles: erase its specks"
        )
    used, faces = np.unique(faces.ravel(), return_inverse=True)
    return points[used], faces.reshape(-1, 3), used < len(outline.points)


def _lattice(field: Floats, spacing: float) -> Floats:
    """Return the corners (P, 2) of equilateral triangles, where they lie well inside."""
    x, y = np.meshgrid(
        np.arange(0, field.shape[1], spacing),
        np.arange(0, field.shape[0], spacing * np.sin(np.pi / 3)),
    )
    x[1::2] += spacing / 2
    points = np.column_stack([x.ravel(), y.ravel()])
    return points[_sample(field, points) < -0.6 * spacing]


def _sample(field: Floats, points: Floats) -> Floats:
    return ndimage.map_coordinates(field, points.T[::-1], order=1, mode="nearest")


def _keys(edges: Indices, count: int) -> Indices:
    return edges.min(axis=1).astype(np.int64) * count + edges.max(axis=1)


def _inner_faces(triangulation: Delaunay, is_side: Mask, field: Floats) -> Indices:
    """Return the triangles (T, 3) inside the outline.

    The outline's sides, `is_side` (3F,), part the triangles into regions, each wholly in or out.
    """
    faces, points = triangulation.simplices, triangulation.points
    across = triangulation.neighbors.ravel()
    pairs = np.column_stack([np.arange(len(across)) // 3, across])
    beyond = len(faces)  # Stands for everything outside the convex hull.
    regions = components(beyond + 1, pairs[~is_side] % (beyond + 1))
    depth = signed_areas(points, faces) * _sample(field, points[faces].mean(axis=1))
    inside = np.bincount(regions, np.append(depth, np.inf)) < 0
    return faces[inside[regions[:-1]]]


def _centres_of_poor_faces(points: Floats, faces: Indices) -> Floats:
    """Return the circumcentres (P, 2) of thin triangles, no two of them close together."""
    corner = points[faces[:, 0]] @ [1, 1j]
    first, second = (points[faces[:, index]] @ [1, 1j] - corner for index in (1, 2))
    offset = abs(first) ** 2 * second - abs(second) ** 2 * first
    offset /= 4j * np.maximum(signed_areas(points, faces), 1e-12)
    shortest = np.min(np.abs([first, second, second - first]), axis=0)
    poor = (shortest < 2 * abs(offset) * np.sin(_SMALLEST_ANGLE)) & (abs(offset) > _SHORTEST_EDGE)
    centres = np.column_stack([(corner + offset).real, (corner + offset).imag])[poor]
    if len(centres) == 0:
        return centres
    nearby = KDTree(centres).query_ball_point(centres, abs(offset[poor]))
    pairs = [(one, other) for one, near in enumerate(nearby) for other in near if one != other]
    return centres[independent_set(len(centres), np.array(pairs, dtype=int).reshape(-1, 2))]
