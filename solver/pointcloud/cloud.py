"""From bare points to a prepared mesh with the energy of Eq. 2, on a sample if they are many."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..checks import to_unit_box
from ..direction import CheckedDirection
from ..errors import InputError
from ..mesh.graph import components, group_rows
from ..mesh.laplacians import spring_laplacian
from ..mesh.prepared import PreparedMesh, prepare_mesh
from ..mesh.typed import query_tree
from ..notes import Note
from ..typedefs import Floats, Indices, Sparse
from .easing import eased
from .laplacian import Springs, geometric_springs, learned_springs, plain_springs
from .thinning import thin, without_twins

SpringMaker: TypeAlias = Callable[[Floats], Springs]
MOST_SITES = 16_000

_LAPLACIANS: dict[str, SpringMaker] = {"learned": learned_springs, "geometric": geometric_springs}
_FEWEST_FOR_SURFACE = 40
_SMALLEST_PIECE = 10  # Smaller pieces are stray points, which follow their nearest site.
_LEAST_ON_SURFACE = 0.6
_LINK_STIFFNESS = 1.0
_BLEND = 6  # How many sites a point between the sites takes its weights from.
_NO_POINTS = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class Cloud(PreparedMesh):
    """N points, as a mesh without faces whose n sites are a sample of them."""

    laplacian: Sparse  # (n, n) L of Eq. 2; its null space is the constants alone
    areas: Floats  # (n,) M of Eq. 2, summing to one
    blend: Sparse  # (N, n) each point from the sites around it
    springs_of: SpringMaker
    needed: Indices  # The points that had to be sites.
    is_surface: bool  # False if the points were only joined to their nearest.
    is_learned: bool  # whether the network chose the springs
    is_sampled = True

    def operators(self) -> tuple[Sparse, Floats]:
        return self.laplacian, self.areas

    def eased(self, weights: Floats, handles: Indices) -> Floats:
        return eased(weights, self.laplacian, self.points, handles) if self.is_learned else weights

    def to_vertices(self, values: Floats) -> Floats:
        return self.blend @ values

    def notes(self) -> list[Note]:
        note = (
            "The points are too few or too scattered for a surface: each follows its nearest. Use "
            "a denser scan, or thin a noisy one"
        )
        return [] if self.is_surface else [Note("scattered_points", note)]

    def suits(self, laplacian: str, direction: CheckedDirection) -> bool:
        """Return whether preparing the points for this solve would give the same cloud."""
        is_same = self.springs_of is spring_maker(laplacian)
        return is_same and np.array_equal(self.needed, direction.pinned)


def spring_maker(laplacian: str) -> SpringMaker:
    """Return the function that makes the Laplacian of this name."""
    if laplacian.lower() not in _LAPLACIANS:
        raise InputError(f"Unknown Laplacian '{laplacian}': use {' or '.join(_LAPLACIANS)}")
    return _LAPLACIANS[laplacian.lower()]


def prepare_cloud(
    rest: Floats,
    springs_of: SpringMaker,
    needed: Indices = _NO_POINTS,
    sketch: Floats | None = None,
) -> Cloud:
    """Prepare the points rest (N, 3) as a cloud, with a site at each `needed` one.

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

    mesh = prepare_mesh(rest[vertices], (), edges, sketch[vertices])
    ends = np.concatenate([mesh.site_of[edges], mesh.links]).astype(np.int32)
    stiffness = np.append(springs.stiffness[inner], np.full(len(mesh.links), _LINK_STIFFNESS))
    mass = np.bincount(mesh.site_of, mass[kept]).astype(np.float64)
    features = np.column_stack([points, sketch[:, :3]])
    nearest = query_tree(KDTree(features[vertices], balanced_tree=False), features)[1]
    mesh = replace(mesh, rest=rest, vertices=vertices[mesh.vertices], site_of=mesh.site_of[nearest])
    return Cloud(
        **{field.name: getattr(mesh, field.name) for field in fields(mesh)},
        laplacian=spring_laplacian(ends, stiffness, len(mass)),
        areas=mass / mass.sum(),
        blend=_blend(points, mesh),
        springs_of=springs_of,
        needed=needed,
        is_surface=is_surface,
        is_learned=springs.is_learned,
    )


def _subsample(points: Floats, needed: Indices) -> Indices:
    """Choose up to about MOST_SITES distinct points. The needed ones replace their nearest."""
    first, group = group_rows(np.round(points * 1e9).astype(np.int64))
    vertices = first[thin(points[first], MOST_SITES)]
    vertices = vertices[without_twins(points[vertices])]
    needed = needed[np.unique(group[needed], return_index=True)[1]]
    replaced = query_tree(KDTree(points[vertices]), points[needed])[1]
    return np.union1d(np.delete(vertices, replaced), needed)


def _blend(points: Floats, mesh: PreparedMesh) -> Sparse:
    """Return each point's shares (N, n) in its site and that one's neighbours, never over a gap."""
    sites, site_of = points[mesh.vertices], mesh.site_of
    joined = mesh.graph.astype(bool) + sparse.eye_array(len(sites), dtype=bool)
    around = query_tree(KDTree(sites), sites, k=[*range(1, min(2 * _BLEND, len(sites)) + 1)])[1]
    allowed = joined[around[:, :1], around].toarray()[site_of]
    around = around[site_of]
    squares = sum((sites[around, axis] - points[:, axis, None]) ** 2 for axis in range(3))
    closeness = allowed / np.sqrt(squares + 1e-24)
    # Shepard's weights, which fade to zero at the first site left out.
    rim = np.sort(closeness, axis=1)[:, -_BLEND - 1, None] if around.shape[1] > _BLEND else 0
    shares = (closeness - 0.999 * rim).clip(0) ** 2
    shares /= shares.sum(axis=1, keepdims=True)
    rows, places = np.nonzero(shares > 1e-12)
    return sparse.csr_array(
        (shares[rows, places], (rows, around[rows, places])), shape=(len(points), len(sites))
    )
