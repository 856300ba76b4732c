"""From bare points to a connected shape with a Laplacian, on a subsample if there are many."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from ..checks import to_unit_box
from ..errors import InputError
from ..mesh.cleaning import clean_mesh
from ..mesh.graph import components, group_rows
from ..mesh.shape import Shape
from ..typedefs import Floats, Indices, Sparse
from .laplacian import Springs, geometric_springs, learned_springs, plain_springs
from .thinning import thin, without_twins

SpringMaker: TypeAlias = Callable[[Floats], Springs]
MOST_NODES = 16_000

_LAPLACIANS: dict[str, SpringMaker] = {"learned": learned_springs, "geometric": geometric_springs}
_FEWEST_FOR_SURFACE = 40
_SMALLEST_PIECE = 10  # Smaller pieces are stray points, which follow their nearest node.
_LEAST_ON_SURFACE = 0.6
_LINK_STIFFNESS = 1.0
_BLEND = 6  # How many nodes a point between the nodes takes its weights from.
_NO_POINTS = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class Cloud:
    """N points, as a shape of n nodes without faces."""

    shape: Shape
    laplacian: Sparse  # (n, n) positive semi-definite; its null space is the constants alone
    mass: Floats  # (n,) summing to one
    blend: Sparse  # (N, n) each point from the nodes around it
    is_surface: bool  # False if the points were only joined to their nearest.

    def notes(self) -> list[str]:
        """What the user should know."""
        note = "The points are too few or too scattered for a surface: each follows its nearest"
        return [] if self.is_surface else [note]


def spring_maker(laplacian: str) -> SpringMaker:
    """The function that makes the Laplacian of this name."""
    if laplacian.lower() not in _LAPLACIANS:
        raise InputError(f"Unknown Laplacian '{laplacian}': use {' or '.join(_LAPLACIANS)}")
    return _LAPLACIANS[laplacian.lower()]


def connect_cloud(
    rest: Floats,
    springs_of: SpringMaker,
    needed: Indices = _NO_POINTS,
    sketch: Floats | None = None,
) -> Cloud:
    """The cloud of the points rest (N, 3), with a node at each `needed` one.

    sketch (N, r), from `Examples.sketch`, decides what a loose piece or a point in a gap follows.
    """
    sketch = np.zeros((len(rest), 8)) if sketch is None else sketch
    points = to_unit_box(rest, rest)
    vertices = _subsample(points, needed)
    springs = springs_of(points[vertices]) if len(vertices) >= _FEWEST_FOR_SURFACE else None
    kept = np.zeros(len(vertices), dtype=bool)
    if springs:
        pieces = components(len(vertices), springs.edges)
        kept = np.bincount(pieces)[pieces] >= _SMALLEST_PIECE
    is_surface = bool(kept.mean() >= _LEAST_ON_SURFACE)
    if springs is None or not is_surface:
        springs, kept = plain_springs(points[vertices]), np.ones(len(vertices), dtype=bool)
    # A stray point's own mass says nothing, and a tiny one would make the energy singular.
    typical = np.median(springs.mass[kept])
    mass = np.where(kept, springs.mass, typical).clip(1e-3 * typical)
    kept |= np.isin(vertices, needed)
    inner = kept[springs.edges].all(axis=1)
    edges, vertices = (np.cumsum(kept) - 1)[springs.edges[inner]], vertices[kept]

    shape = clean_mesh(rest[vertices], np.zeros((0, 3), dtype=np.int64), edges, sketch[vertices])
    ends = np.concatenate([shape.node_of[edges], shape.links]).T.astype(np.int32)
    stiffness = np.append(springs.stiffness[inner], np.full(len(shape.links), _LINK_STIFFNESS))
    upper = sparse.csr_array((stiffness, tuple(ends)), shape=(len(shape.points),) * 2)
    mass = np.bincount(shape.node_of, mass[kept]).astype(np.float64)

    features = np.column_stack([points, sketch[:, :3]])
    nearest = KDTree(features[vertices], balanced_tree=False).query(features)[1]
    shape = replace(shape, vertices=vertices[shape.vertices], node_of=shape.node_of[nearest])
    laplacian = sparse.csr_array(csgraph.laplacian(upper + upper.T))
    return Cloud(shape, laplacian, mass / mass.sum(), _blend(points, shape), is_surface)


def _subsample(points: Floats, needed: Indices) -> Indices:
    """Distinct points, not too many, in which the needed ones replace their nearest."""
    first, group = group_rows(np.round(points * 1e9).astype(np.int64))
    vertices = first[thin(points[first], MOST_NODES)]
    vertices = vertices[without_twins(points[vertices])]
    needed = needed[np.unique(group[needed], return_index=True)[1]]
    replaced = KDTree(points[vertices]).query(points[needed])[1]
    return np.union1d(np.delete(vertices, replaced), needed)


def _blend(points: Floats, shape: Shape) -> Sparse:
    """Shares (N, n) of each point's node and of that node's neighbours: never across a gap."""
    nodes, node_of = points[shape.vertices], shape.node_of
    joined = shape.graph.astype(bool) + sparse.eye_array(len(nodes), dtype=bool)
    around = KDTree(nodes).query(nodes, k=[*range(1, min(2 * _BLEND, len(nodes)) + 1)])[1]
    allowed = joined[around[:, :1], around].toarray()[node_of]
    around = around[node_of]
    squares = sum((nodes[around, axis] - points[:, axis, None]) ** 2 for axis in range(3))
    closeness = allowed / np.sqrt(squares + 1e-24)
    # Shepard's weights, which fade to zero at the first node left out.
    rim = np.sort(closeness, axis=1)[:, -_BLEND - 1, None] if around.shape[1] > _BLEND else 0
    shares = (closeness - 0.999 * rim).clip(0) ** 2
    shares /= shares.sum(axis=1, keepdims=True)
    rows, places = np.nonzero(shares > 1e-12)
    return sparse.csr_array(
        (shares[rows, places], (rows, around[rows, places])), shape=(len(points), len(nodes))
    )
