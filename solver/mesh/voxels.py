"""A tetrahedral grid around a mesh, split wherever the mesh only nearly touches itself."""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from scipy import sparse

from ..typedefs import Floats, Indices, Sparse
from .graph import components, distinct_edges, group_rows
from .material import material_graph
from .prepared import PreparedMesh
from .vectors import area_normals

_CORNERS = np.array(list(product((0, 1), repeat=3)))
_STRIDES = np.array([4, 2, 1])  # From a corner's coordinates to its number.
# Kuhn's six tetrahedra: each walks from corner 0 to corner 7, one axis at a time.
_CUBE_TETS = np.array([np.cumsum([0, *steps]) for steps in permutations(_STRIDES)])
# Keeps flat sides and mirror planes off the cell walls, where rounding would pick the cell.
_GRID_SHIFT = np.array([1.371, 1.293, 1.417])
_FINEST_CELL = 1 / 160


@dataclass(frozen=True)
class TetMesh:
    """Tetrahedra that hold a mesh's points."""

    nodes: Floats  # (m, 3)
    tets: Indices  # (T, 4)
    binding: Sparse  # (n, m) barycentric coordinates of the mesh's points


def voxelize(mesh: PreparedMesh, node_budget: int) -> TetMesh:
    """Build a grid of about `node_budget` nodes, six tetrahedra a cell, joined at facets.

    A cell is repeated for each separate piece of the mesh in it, and cells share corners only
    where the mesh runs from one into the other. So fingers and thighs stay apart at any cell size.
    """
    faces = mesh.outward_faces
    size = _cell_size(mesh, faces, node_budget)
    origin = mesh.points.min(axis=0) - size * _GRID_SHIFT
    points = (mesh.points - origin) / size
    samples, edges = material_graph(points, faces, mesh.edges)

    cells: Indices = samples.astype(np.int64)
    same_cell = (cells[edges[:, 0]] == cells[edges[:, 1]]).all(axis=1)
    first, piece_of = group_rows(components(len(samples), edges[same_cell])[:, None])
    cells, edges = _through_walls(cells[first], distinct_edges(piece_of[edges]))
    corners = _shared_corners(cells, edges)
    # Drop interior pieces that no skin holds, such as the air inside an open garment.
    islands = components(len(cells), edges)
    cubes = corners[islands == islands[piece_of[0]]]
    cubes = cubes[group_rows(cubes)[0]]
    used = np.unique(cubes)

    nodes = np.empty((corners.max() + 1, 3))
    nodes[corners] = cells[:, None] + _CORNERS
    holders = piece_of[: len(points)]
    binding = _bind(points - cells[holders], np.searchsorted(used, corners[holders]), len(used))
    tets = np.searchsorted(used, cubes)[:, _CUBE_TETS].reshape(-1, 4)
    return TetMesh(origin + size * nodes[used], tets, binding)


def _cell_size(mesh: PreparedMesh, faces: Indices, node_budget: int) -> float:
    """Return the cell size at which volume, surface layer and links use up the budget."""
    normals = area_normals(mesh.points, faces)
    volume = abs(np.einsum("fi,fi->", normals, mesh.points[faces].mean(axis=1))) / 3
    area = np.linalg.norm(normals, axis=1).sum()
    span = np.linalg.norm(np.diff(mesh.points[mesh.links], axis=1), axis=2).sum()
    roots = np.roots([node_budget, -4 * span, -2 * area, -volume])
    return max(float(roots.real.max()), _FINEST_CELL)


def _through_walls(cells: Indices, edges: Indices) -> tuple[Indices, Indices]:
    """Reroute edges so that each crosses one wall: cubes that meet at a corner only would hinge.

    A route goes through a cube that its start is already joined to, or else through a new one.
    """
    for _ in range(2):
        steps = cells[edges[:, 1]] - cells[edges[:, 0]]
        diagonal = np.abs(steps).sum(axis=1) > 1
        straight, wall_steps = edges[~diagonal], steps[~diagonal]
        # beside[cube, axis, step]: the joined cube, with the step -1 as the last index.
        beside = np.full((len(cells), 3, 3), -1)
        axis, sign = np.abs(wall_steps).argmax(axis=1), wall_steps.sum(axis=1)
        beside[straight[:, 0], axis, sign] = straight[:, 1]
        beside[straight[:, 1], axis, -sign] = straight[:, 0]

        (starts, ends), steps = edges[diagonal].T, steps[diagonal]
        via = beside[starts[:, None], np.arange(3), steps].max(axis=1)
        missing = np.flatnonzero(via < 0)
        axis = np.abs(steps[missing]).argmax(axis=1)
        between = cells[starts[missing]]
        between[np.arange(len(missing)), axis] += steps[missing, axis]
        first, added = group_rows(np.column_stack([starts[missing], between]))
        via[missing] = len(cells) + added
        cells = np.concatenate([cells, between[first]])
        edges = distinct_edges(np.concatenate([straight, np.c_[starts, via], np.c_[via, ends]]))
    return cells, edges


def _shared_corners(cells: Indices, edges: Indices) -> Indices:
    """Return each cube's nodes (C, 8); joined cubes share the four on the wall between them."""
    steps = cells[edges[:, 1]] - cells[edges[:, 0]]
    seen_from_end = _CORNERS - steps[:, None]
    edge, corner = np.nonzero(((seen_from_end == 0) | (seen_from_end == 1)).all(axis=2))
    same = 8 * edges[edge] + np.c_[corner, seen_from_end[edge, corner] @ _STRIDES]
    return components(8 * len(cells), same).reshape(-1, 8)


def _bind(local: Floats, corners: Indices, node_count: int) -> Sparse:
    """Return barycentric coordinates (n, m) for `local` (n, 3) in cubes of `corners` (n, 8)."""
    axes = np.argsort(-local, axis=1)
    descending = np.take_along_axis(local, axes, axis=1)
    coordinates = -np.diff(descending, prepend=1.0, append=0.0)
    walk = np.pad(np.cumsum(_STRIDES[axes], axis=1), ((0, 0), (1, 0)))
    nodes = np.take_along_axis(corners, walk, axis=1)
    return sparse.csr_array(
        (coordinates.ravel(), nodes.ravel(), 4 * np.arange(len(local) + 1)),
        shape=(len(local), node_count),
    )
