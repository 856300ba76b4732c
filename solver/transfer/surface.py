"""A cleaned mesh with what matching needs: normals, areas, open borders and loose parts."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..checks import checked_cells, checked_rest, diagonal_of
from ..errors import InputError
from ..examples import Examples
from ..mesh.cleaning import clean_mesh
from ..mesh.graph import components, face_edges, group_rows, rank_in_group, tie_breakers
from ..mesh.shape import Shape, coarsen
from ..mesh.surface import surface_operators
from ..mesh.symmetry import choose_mirror
from ..mesh.visibility import visible_nodes
from ..typedefs import Floats, Indices, Mask, Sparse

_SKIN_SHARE = 0.05  # A part with less of the largest part's area is an accessory.
_HIDDEN = 0.4  # A part of which less is in sight lies inside: teeth, a tongue, an eyeball.
_SIGHT_SAMPLES = 6000
# How far from the skin a part counts when matching, so that lips match lips and not teeth.
_ACCESSORY_LAYER, _INSIDE_LAYER = 0.02, 0.06


@dataclass(frozen=True)
class Surface:
    """A shape of n nodes, and the way back to the caller's units."""

    shape: Shape
    centre: Floats  # (3,)
    size: float
    pieces: Indices  # (n,) as `parts`, but lashes that only touch a lid are pieces of their own

    def coarsened(self, most_nodes: int) -> "Surface":
        """A proxy of at most `most_nodes` nodes; the surface itself if it has no more."""
        shape = coarsen(self.shape, most_nodes)
        if shape is self.shape:
            return self
        return replace(self, shape=shape, pieces=self.pieces[self.shape.node_of[shape.vertices]])

    @property
    def points(self) -> Floats:
        """The nodes (n, 3), centred, with a diagonal of one."""
        return self.shape.points

    @cached_property
    def operators(self) -> tuple[Sparse, Floats]:
        """The Laplacian (n, n), and each node's share (n,) of the area."""
        return surface_operators(self.shape)

    @property
    def mass(self) -> Floats:
        """Each node's share (n,) of the area."""
        return self.operators[1]

    @cached_property
    def area(self) -> float:
        """The whole surface's area."""
        return float(np.linalg.norm(self._face_vectors(self.points), axis=1).sum() / 2)

    @cached_property
    def spacing(self) -> Floats:
        """The mean length (n,) of each node's edges."""
        graph = self.shape.graph
        return graph.sum(axis=1) / np.diff(graph.indptr).clip(1)

    @cached_property
    def average(self) -> Sparse:
        """Takes the mean (n, n) over each node and its neighbours in the same part."""
        ring = self.incidence @ self.incidence.T + sparse.eye_array(len(self.points))
        ring = ring.astype(bool).astype(np.float64)
        return sparse.csr_array(sparse.diags_array(1 / ring.sum(axis=1)) @ ring)

    @cached_property
    def incidence(self) -> Sparse:
        """Ones (n, F) where a node is a face's corner."""
        corners = self.shape.faces.ravel()
        return sparse.csr_array(
            (np.ones(len(corners)), (corners, np.arange(len(corners)) // 3)),
            shape=(len(self.points), len(self.shape.faces)),
        )

    @cached_property
    def normals(self) -> Floats:
        """Outward unit normals (n, 3)."""
        return self.normals_at(self.points)

    def normals_at(self, points: Floats) -> Floats:
        """Outward unit normals (n, 3) of the same faces over other points (n, 3)."""
        return self._outward * unit(self.incidence @ self._face_vectors(points))

    @cached_property
    def parts(self) -> Indices:
        """Each node's loose part (n,)."""
        return components(len(self.points), face_edges(self.shape.faces))

    @cached_property
    def border(self) -> Mask:
        """Whether each node (n,) lies on an open edge, or on no face."""
        sides = np.sort(face_edges(self.shape.faces), axis=1)
        first, group = group_rows(sides)
        border = np.diff(self.incidence.indptr) == 0
        border[sides[first[np.bincount(group) == 1]]] = True
        return border

    @cached_property
    def layers(self) -> Floats:
        """For each node (n,): 0 on the skin, more on accessories, most on what lies inside."""
        areas = np.bincount(self.pieces, self.mass)
        layers = np.where(areas < _SKIN_SHARE * areas.max(), _ACCESSORY_LAYER, 0.0)
        others = np.flatnonzero(self.pieces != areas.argmax())
        if len(others):
            others = others[np.argsort(tie_breakers(len(others)))[:_SIGHT_SAMPLES]]
            seen = visible_nodes(self.shape, self.points[others]) * self.mass[others]
            tried = np.bincount(self.pieces[others], self.mass[others], len(areas))
            hidden = np.bincount(self.pieces[others], seen, len(areas)) < _HIDDEN * tried
            layers[hidden] = _INSIDE_LAYER
        return layers[self.pieces]

    @property
    def inside(self) -> Mask:
        """Whether each node (n,) is of a loose part that is mostly hidden."""
        return self.layers == _INSIDE_LAYER

    @cached_property
    def reflection(self) -> Floats:
        """The mirroring (4, 4) that maps the nodes about onto themselves; zeros without one."""
        mirror = choose_mirror(self.shape, np.zeros(len(self.points)), "on")
        if mirror is None:
            return np.zeros((4, 4))
        return np.eye(4) - 2 * np.outer([*mirror.normal, 0], [*mirror.normal, -mirror.offset])

    def samples(self, count: int) -> Indices:
        """Up to `count` nodes; denser, though not in proportion, where the mesh is."""
        chance = np.sqrt(self.mass) * np.where(self.layers > 0, 0.3, 1.0)
        return np.sort(np.argsort(tie_breakers(len(chance)) / chance)[:count])

    def features(self, points: Floats, normals: Floats, reach: float) -> Floats:
        """Coordinates (n, 7) in which a right angle between normals is about `reach` away."""
        return np.column_stack([points, reach / np.sqrt(2) * normals, self.layers])

    @cached_property
    def _outward(self) -> float:
        """Minus one for a mesh that is inside out, as after a mirroring scale."""
        arms = self.points[self.shape.faces[:, 0]] - self.mass @ self.points
        return -1.0 if np.vdot(arms, self._face_vectors(self.points)) < -1e-6 else 1.0

    def _face_vectors(self, points: Floats) -> Floats:
        first, second, third = (points[corner] for corner in self.shape.faces.T)
        return np.cross(second - first, third - first)


def read_surface(
    rest: ArrayLike, faces: ArrayLike, role: str, examples: Examples | None = None
) -> Surface:
    """Check and clean rest (N, 3) and faces (F, 3). `role` names the mesh in messages."""
    try:
        points = checked_rest(rest)
        cells = checked_cells(faces, 3, len(points), "Faces")
    except InputError as error:
        raise InputError(f"The {role} cannot be used. {error}") from error
    sketch = np.zeros((len(points), 8)) if examples is None else examples.sketch()
    shape = clean_mesh(points, cells, np.zeros((0, 2), dtype=np.int64), sketch)
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    surface = Surface(shape, centre, diagonal_of(points), _pieces(shape, cells))
    if len(shape.faces) == 0 or surface.area < 1e-9:
        raise InputError(f"The {role} has no faces, and a transfer needs a surface")
    return surface


def _pieces(shape: Shape, faces: Indices) -> Indices:
    """Each node's piece (n,): the user's faces (F, 3), joined only across two-sided seams."""
    sides = face_edges(faces)
    first, group = group_rows(np.sort(shape.node_of[sides], axis=1))
    seams = np.bincount(group)[group] == 2
    stitches = np.column_stack([sides[seams, 0], sides[first[group[seams]], 0]])
    pieces = components(len(shape.node_of), np.vstack([sides, stitches]))
    # A node where pieces touch goes to the largest.
    leads = rank_in_group(shape.node_of, -np.bincount(pieces)[pieces].astype(np.float64)) == 0
    of_node = np.empty(len(shape.points), dtype=np.int64)
    of_node[shape.node_of[leads]] = pieces[leads]
    return of_node


def unit(vectors: Floats) -> Floats:
    """Vectors (..., 3) scaled to length one; zero stays zero."""
    return vectors / lengths(vectors).clip(1e-30)[..., None]


def lengths(vectors: Floats) -> Floats:
    """The length (...,) of each vector (..., d)."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def shortened(vectors: Floats, limits: Floats) -> Floats:
    """Vectors (..., 3), each cut to its limit (...,) if it is longer."""
    return vectors * np.minimum(1, limits / lengths(vectors).clip(1e-30))[..., None]
