"""A prepared mesh with what matching needs: normals, and loose parts sorted into layers."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..checks import diagonal_of
from ..errors import InputError
from ..examples import Examples
from ..mesh.graph import components, face_edges, group_rows, rank_in_group, tie_breakers
from ..mesh.prepared import PreparedMesh, prepare_mesh
from ..mesh.symmetry import choose_mirror
from ..mesh.vectors import area_normals, lengths, unit
from ..mesh.visibility import visible_sites
from ..typedefs import Floats, Indices, Mask, Sparse

# Set by hand, on the benchmarks' heads and bodies.
_SKIN_SHARE = 0.05  # A part with less of the largest part's area is an accessory.
_HIDDEN = 0.4  # A part of which less is in sight lies inside: teeth, a tongue, an eyeball.
_SIGHT_SAMPLES = 6000
# How far from the skin a part counts when matching, so that lips match lips and not teeth.
_ACCESSORY_LAYER, _INSIDE_LAYER = 0.02, 0.06


@dataclass(frozen=True)
class LayeredMesh(PreparedMesh):
    """A prepared mesh that is the source or the target of a transfer."""

    piece_of: Indices  # (N,) as `parts`, but lashes that only touch a lid are pieces of their own

    @cached_property
    def centre(self) -> Floats:
        """Return the middle (3,) of the user's vertices."""
        return (self.rest.min(axis=0) + self.rest.max(axis=0)) / 2

    @cached_property
    def size(self) -> float:
        """Return the diagonal of the box around the user's vertices."""
        return diagonal_of(self.rest)

    @cached_property
    def area(self) -> float:
        """Return the whole surface's area."""
        return float(lengths(area_normals(self.points, self.faces)).sum())

    @cached_property
    def spacing(self) -> Floats:
        """Return the mean length (n,) of each site's edges."""
        graph = self.graph
        return graph.sum(axis=1) / np.diff(graph.indptr).clip(1)

    @cached_property
    def average(self) -> Sparse:
        """Return the matrix (n, n) that averages each site with its neighbours in the same part."""
        ring = self.incidence @ self.incidence.T + sparse.eye_array(len(self.points))
        ring = ring.astype(bool).astype(np.float64)
        return sparse.csr_array(sparse.diags_array(1 / ring.sum(axis=1)) @ ring)

    @cached_property
    def incidence(self) -> Sparse:
        """Return the matrix (n, F) with ones where a site is a face's corner."""
        corners = self.faces.ravel()
        return sparse.csr_array(
            (np.ones(len(corners)), (corners, np.arange(len(corners)) // 3)),
            shape=(len(self.points), len(self.faces)),
        )

    @cached_property
    def normals(self) -> Floats:
        """Return the sites' outward unit normals (n, 3)."""
        return self.normals_at(self.points)

    def normals_at(self, points: Floats) -> Floats:
        """Return outward unit normals (n, 3) of the mesh's faces over other points (n, 3)."""
        return self._outward * unit(self.incidence @ area_normals(points, self.faces))

    @cached_property
    def layers(self) -> Floats:
        """Return each site's layer (n,): 0 on the skin, more on accessories, most inside."""
        pieces = self.piece_of[self.vertices]
        areas = np.bincount(pieces, self.mass)
        layers = np.where(areas < _SKIN_SHARE * areas.max(), _ACCESSORY_LAYER, 0.0)
        others = np.flatnonzero(pieces != areas.argmax())
        if len(others):
            others = others[np.argsort(tie_breakers(len(others)))[:_SIGHT_SAMPLES]]
            seen = visible_sites(self, self.points[others]) * self.mass[others]
            tried = np.bincount(pieces[others], self.mass[others], len(areas))
            hidden = np.bincount(pieces[others], seen, len(areas)) < _HIDDEN * tried
            layers[hidden] = _INSIDE_LAYER
        return layers[pieces]

    @property
    def inside(self) -> Mask:
        """Return whether each site (n,) is of a loose part that is mostly hidden."""
        return self.layers == _INSIDE_LAYER

    @cached_property
    def reflection(self) -> Floats:
        """Return the mirroring (4, 4) that about maps the sites onto themselves, or zeros."""
        mirror = choose_mirror(self, np.zeros(len(self.points)), "on")
        return mirror.reflection if mirror else np.zeros((4, 4))

    def samples(self, count: int) -> Indices:
        """Choose up to `count` sites; denser, though not in proportion, where the mesh is."""
        chance = np.sqrt(self.mass) * np.where(self.layers > 0, 0.3, 1.0)
        return np.sort(np.argsort(tie_breakers(len(chance)) / chance)[:count])

    def features(self, points: Floats, normals: Floats, reach: float) -> Floats:
        """Return coordinates (n, 7) in which normals at a right angle are about `reach` apart."""
        return np.column_stack([points, reach / np.sqrt(2) * normals, self.layers])

    @cached_property
    def _outward(self) -> float:
        """Return -1 for a mesh that is inside out, as after a mirroring scale, and otherwise 1."""
        arms = self.points[self.faces[:, 0]] - self.mass @ self.points
        return -1.0 if np.vdot(arms, area_normals(self.points, self.faces)) < -5e-7 else 1.0


def prepare_layered(
    rest: ArrayLike, faces: ArrayLike, role: str, examples: Examples | None = None
) -> LayeredMesh:
    """Check and clean rest (N, 3) and faces (F, 3). `role` names the mesh in messages."""
    sketch = None if examples is None else examples.sketch()
    try:
        mesh = prepare_mesh(rest, faces, None, sketch)
    except InputError as error:
        raise InputError(f"The {role} cannot be used. {error}") from error
    members = [getattr(mesh, field.name) for field in fields(mesh)]
    layered = LayeredMesh(*members, piece_of=_pieces(mesh)[mesh.site_of])  # type: ignore[misc]
    if len(mesh.faces) == 0 or layered.area < 1e-9:
        raise InputError(f"The {role} has no faces, and a transfer needs a surface")
    return layered


def _pieces(mesh: PreparedMesh) -> Indices:
    """Return each site's piece (n,): the user's faces, joined only across two-sided seams."""
    sides = face_edges(mesh.triangles)
    first, group = group_rows(np.sort(mesh.site_of[sides], axis=1))
    seams = np.bincount(group)[group] == 2
    stitches = np.column_stack([sides[seams, 0], sides[first[group[seams]], 0]])
    pieces = components(len(mesh.site_of), np.vstack([sides, stitches]))
    # A site where pieces touch goes to the largest.
    leads = rank_in_group(mesh.site_of, -np.bincount(pieces)[pieces].astype(np.float64)) == 0
    of_site = np.empty(len(mesh.points), dtype=np.int64)
    of_site[mesh.site_of[leads]] = pieces[leads]
    return of_site
