"""The elastic body that stands in for a mesh: its own triangles if it is flat, or a voxel grid."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..errors import InputError
from ..mesh.graph import (
    components,
    distinct_edges,
    face_edges,
    length_graph,
    nearest_source,
    rank_in_group,
)
from ..mesh.outline import signed_areas
from ..mesh.prepared import PreparedMesh
from ..mesh.typed import query_tree
from ..mesh.voxels import voxelize
from ..typedefs import Floats, Indices, Sparse
from .bending import bending_energy
from .energies import Tetrahedra, Triangles
from .operator import in_line
from .reference import Reference, band_order

# Set by eye, on drawings of figures.
_MOST_FLAT_NODES = 6000
_GRID_NODES = 900
_SLIVER = 1e-3  # A triangle's area over its longest side squared.
_CARRYING_NODES = 48
# A solid has no term against shear, so at a drawing's firmness its limbs would slide, not turn.
_SOLID_FIRMNESS = 0.3


@dataclass(frozen=True)
class Body:
    """A reference solver over n nodes, and how a mesh's S points follow them."""

    reference: Reference
    graph: Sparse  # (n, n) edge lengths
    binding: Sparse  # (S, n)
    pivots: Floats  # (K, d) the handles at rest
    pin_motion: Floats  # (P, K * d) from the handles' offsets to the pins'

    def solve(self, offsets: Floats, guess: Floats | None = None) -> Floats:
        """Return the nodes (n, d) when the handles are moved by `offsets` (K, d)."""
        return self.reference.solve(self.pin_motion @ offsets.ravel(), guess)


def make_body(
    mesh: PreparedMesh, handles: Indices, dimensions: int, symmetric: bool, firmness: float
) -> Body:
    """Return the body of a mesh in the puppet's space, with handles at its sites `handles` (K,)."""
    pivots = mesh.points[handles, :dimensions]
    if dimensions == 2:
        nodes, cells, binding = _flat_cells(mesh, handles)
    else:
        grid = voxelize(mesh, _GRID_NODES)
        nodes, cells, binding = grid.nodes, grid.tets, grid.binding
        firmness *= _SOLID_FIRMNESS
    order = band_order(nodes, cells)
    nodes, cells, binding = nodes[order], np.argsort(order)[cells], binding[:, order]
    sides = np.column_stack([cells.ravel(), np.roll(cells, 1, axis=1).ravel()])
    graph = length_graph(nodes, distinct_edges(sides))
    anchors = binding[handles].argmax(axis=1)
    elements = Triangles(nodes, cells, symmetric) if dimensions == 2 else Tetrahedra(nodes, cells)
    pins = [sparse.kron(binding[handles], np.eye(dimensions))]
    motion = [np.eye(pivots.size)]
    for handle, node, direction in _stays(nodes, components(len(nodes), sides), anchors, pivots):
        pins.append(sparse.csr_array(np.kron(np.arange(len(nodes)) == node, direction)[None]))
        motion.append(np.kron(np.arange(len(pivots)) == handle, direction)[None])
    matrix = sparse.csr_array(sparse.vstack(pins))
    matrix.eliminate_zeros()
    reference = Reference(nodes, elements, matrix, firmness**2 * bending_energy(nodes, cells))
    return Body(reference, graph, binding, pivots, np.concatenate(motion))


def _stays(
    nodes: Floats, parts: Indices, anchors: Indices, pivots: Floats
) -> list[tuple[int, int, Floats]]:
    """Return extra pins for whatever could spin freely.

    That is an island with one handle, or a solid whose handles are in line. Each pin is a handle, a
    node, and the direction (d,) in which the node keeps up.
    """
    if in_line(pivots):
        handle = int(np.abs(pivots[:, 0]).argmin())
        arms = nodes - pivots[handle]
        node = int(np.argmax(np.linalg.norm(arms[:, 1:], axis=1) - 2 * np.abs(arms[:, 0])))
        return [(handle, node, np.cross([1, 0, 0], arms[node]) / np.linalg.norm(arms[node]))]
    stays = []
    for handle in np.flatnonzero(np.bincount(parts[anchors])[parts[anchors]] == 1):
        arms = (nodes - pivots[handle]) * (parts == parts[anchors[handle]])[:, None]
        node = int(np.linalg.norm(arms, axis=1).argmax())
        stays.append((int(handle), node, arms[node, ::-1] * [-1, 1] / np.linalg.norm(arms[node])))
    return stays


def _flat_cells(mesh: PreparedMesh, handles: Indices) -> tuple[Floats, Indices, Sparse]:
    """Return nodes (n, 2), triangles (T, 3) and binding (S, n). Only parts with a handle bend."""
    proxy = mesh.coarsened(_MOST_FLAT_NODES)
    merged, points = proxy.site_of[mesh.vertices], mesh.points[:, :2]
    nodes, cells = proxy.points[:, :2], proxy.faces
    longest = (
        (np.diff(nodes[face_edges(cells)], axis=1) ** 2).sum(axis=2).reshape(-1, 3).max(axis=1)
    )
    cells = cells[np.abs(signed_areas(nodes, cells)) > _SLIVER * longest]
    if len(cells) == 0:
        raise InputError("The mesh has no faces with any area, so there is nothing to bend")
    # A point that the proxy or a sliver took from its triangles goes to the nearest that has some.
    parts = mesh.parts
    solid = np.unique(cells)
    home = solid[nearest_source(proxy.graph, solid)[1]][merged]
    pieces = components(len(nodes), face_edges(cells))
    bends = np.isin(pieces, pieces[home[handles]])
    cells = cells[bends[cells[:, 0]]]
    is_held = bends[home] & (parts[mesh.site_of[proxy.vertices]][home] == parts)
    is_held[handles] = True
    entries = [_bind_to_cells(points, np.flatnonzero(is_held), home, nodes, cells)]
    used = np.unique(cells)
    tree = KDTree(nodes[used])
    loose = np.flatnonzero(~is_held)
    islands = (loose[parts[loose] == part] for part in np.unique(parts[loose]))
    entries += [_bind_to_nodes(points, island, tree, used) for island in islands]
    rows, columns, weights = (np.concatenate(arrays) for arrays in zip(*entries, strict=True))
    binding = sparse.csr_array(
        (weights, (rows, np.searchsorted(used, columns))), shape=(len(points), len(used))
    )
    return nodes[used], np.searchsorted(used, cells), binding


def _bind_to_cells(
    points: Floats, rows: Indices, home: Indices, nodes: Floats, cells: Indices
) -> tuple[Indices, Indices, Floats]:
    """Bind the points `rows` barycentrically, each in the best triangle at its home node.

    Return the binding's rows, columns and weights.
    """
    around: Sparse = sparse.csr_array(
        (np.ones(cells.size), (cells.ravel(), np.arange(cells.size) // 3))
    )
    place, cell = around[home[rows]].nonzero()
    corners = np.concatenate([nodes[cells[cell]], points[rows[place], None]], axis=1)
    weights = signed_areas(corners, np.array([[3, 1, 2], [0, 3, 2], [0, 1, 3]]))
    weights /= weights.sum(axis=1, keepdims=True)
    best = rank_in_group(place, -weights.min(axis=1)) == 0
    return rows[place[best]].repeat(3), cells[cell[best]].ravel(), weights[best].ravel()


def _bind_to_nodes(
    points: Floats, rows: Indices, tree: KDTree, used: Indices
) -> tuple[Indices, Indices, Floats]:
    """Bind an island's points `rows` to the affine map that fits the nodes near it.

    The farther it lies, the more nodes count. Return the binding's rows, columns and weights.
    """
    centre = points[rows].mean(axis=0)
    radius = 2 * tree.query(centre)[0] + np.linalg.norm(points[rows] - centre, axis=1).max()
    count = min(
        max(tree.query_ball_point(centre, radius, return_length=True), _CARRYING_NODES), len(used)
    )
    carriers = query_tree(tree, centre, k=count)[1][:: count // _CARRYING_NODES or 1]
    fit = np.linalg.pinv(np.column_stack([tree.data[carriers] - centre, np.ones(len(carriers))]))
    weights = np.column_stack([points[rows] - centre, np.ones(len(rows))]) @ fit
    return rows.repeat(len(carriers)), np.tile(used[carriers], len(rows)), weights.ravel()
