"""Shapes as numbers that can be added: a rotation vector a site, and what is left an edge.

An edge e becomes exp(mean rotation of its ends) (e + leftover). The paper keeps a symmetric
matrix a vertex in place of the leftovers, which cannot rebuild an example exactly.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..checks import to_unit_box
from ..mesh.graph import incidence
from ..mesh.poisson import Poisson
from ..mesh.prepared import PreparedMesh
from ..mesh.rotations import rotate
from ..mesh.vectors import area_normals
from ..typedefs import Floats, Indices
from .consistent import rotation_fields

_BORDER_STEPS = (0.0, -1.0, -0.5, 0.3, 0.6)


@dataclass(frozen=True)
class Deformation:
    """One shape's difference from the rest shape, which is all zeros."""

    rotations: Floats  # (n, 3)
    leftovers: Floats  # (E, 3)


class Representation:
    """An encoder and decoder of shapes on a prepared mesh, or on its proxy.

    With `arcs`, an edge whose ends turn differently is the chord of an arc. That keeps a coarse
    mesh's size under extreme twists, and is too slow for live posing.
    """

    def __init__(self, mesh: PreparedMesh, *, arcs: bool = False) -> None:
        self.mesh, self.poisson, self._arcs = mesh, Poisson(mesh, least=0.05, link=0.01), arcs
        points, faces = to_unit_box(mesh.rest, mesh.rest), mesh.triangles
        areas = np.linalg.norm(area_normals(points, faces), axis=1)
        longest = np.sum((points[faces] - points[faces[:, [1, 2, 0]]]) ** 2, axis=2).max(axis=1)
        sound = areas > 1e-4 * longest + 1e-20
        self._faces = faces[sound]
        self._inverse_frames = np.linalg.inv(_frames(points, self._faces))
        corners = mesh.site_of[self._faces].ravel()
        shares = areas[sound].repeat(3)
        totals = np.bincount(corners, shares, len(mesh.points))
        self._face_means = sparse.csr_array(
            (shares / totals[corners], (corners, np.arange(len(corners)) // 3)),
            shape=(len(totals), len(self._faces)),
        )
        self._faceless = totals == 0

    def gradients(self, points: Floats) -> Floats:
        """Return the sites' deformation gradients (n, 3, 3) for a shape (N, 3) in solver units."""
        of_faces = _frames(points, self._faces) @ self._inverse_frames
        gradients = (self._face_means @ of_faces.reshape(-1, 9)).reshape(-1, 3, 3)
        if self._faceless.any():
            gradients[self._faceless] = self._wire_gradients(points)[self._faceless]
        return gradients

    def encode(self, points: Floats) -> Deformation:
        """Return the deformation that rebuilds a shape (N, 3), given in the solver's units."""
        poisson = self.poisson
        vectors = poisson.differences @ points[self.mesh.vertices]

        def under(field: Floats) -> Deformation:
            straight = self._shortened(vectors, field, power=-1)
            unturned = rotate(-(poisson.middles @ field).T, straight.T).T
            return Deformation(field, unturned - poisson.vectors)

        candidates = [under(field) for field in rotation_fields(poisson, self.gradients(points))]
        if len(candidates) == 1:
            return candidates[0]
        # At an open border a site's faces all lie to one side, which leaves its rotation off.
        field = min(candidates, key=self._tearing).rotations
        around = self._face_means @ field[self.mesh.site_of[self._faces]].mean(axis=1)
        pull = (around - field) * ~self._faceless[:, None]
        return min((under(field + step * pull) for step in _BORDER_STEPS), key=self._tearing)

    def decode(self, deformation: Deformation) -> Floats:
        """Return the sites' positions (n, 3), up to a translation."""
        return self.poisson.solve(self._edge_vectors(deformation, 1.0))

    def _edge_vectors(self, deformation: Deformation, amount: float) -> Floats:
        field, poisson = amount * deformation.rotations, self.poisson
        unturned = poisson.vectors + amount * deformation.leftovers
        return self._shortened(rotate((poisson.middles @ field).T, unturned.T).T, field, power=1)

    def _shortened(self, vectors: Floats, field: Floats, power: int) -> Floats:
        """Turn edge vectors (E, 3) from arcs to chords under rotations (n, 3); back at power -1."""
        if not self._arcs:
            return vectors
        bends = self.poisson.differences @ field
        angles = np.linalg.norm(bends, axis=1, keepdims=True) + 1e-30
        along = bends * np.sum(bends * vectors, axis=1, keepdims=True) / angles**2
        return along + (vectors - along) * np.sinc(np.minimum(angles / (2 * np.pi), 0.5)) ** power

    def _tearing(self, deformation: Deformation) -> float:
        """Return how badly the edges fit together halfway: little, for the true rotations."""
        return float(np.sum(self.poisson.misfit(self._edge_vectors(deformation, 0.5)) ** 2))

    def _wire_gradients(self, points: Floats) -> Floats:
        """Return the least change (n, 3, 3) that carries each site's own edges along."""
        poisson = self.poisson
        rest, posed = poisson.vectors, poisson.differences @ points[self.mesh.vertices]
        own = ~poisson.is_link / (np.sum(rest**2, axis=1) + 1e-20)
        ends = incidence(poisson.edges, len(poisson.points), own, own).T
        spread, change = (
            (ends @ (vectors[:, :, None] * rest[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)
            for vectors in (rest, posed - rest)
        )
        return np.eye(3) + change @ np.linalg.inv(spread + 1e-3 * np.eye(3))


def _frames(points: Floats, faces: Indices) -> Floats:
    """Return each face's two sides and normal as columns (F, 3, 3), all scaling alike."""
    normals = area_normals(points, faces)
    normals /= np.sqrt(np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30)
    first, second, third = (points[corner] for corner in faces.T)
    return np.stack([second - first, third - first, normals], axis=2)
