"""How a morph target turns the normals of a mesh whose vertices are split at seams and edges."""

from __future__ import annotations

import numpy as np

from ..mesh.vectors import area_normals, unit
from ..typedefs import Floats, Indices


class SplitMesh:
    """A mesh of V vertices as a file has it. Each is a copy of one of Blender's N vertices."""

    def __init__(self, origins: Indices, points: Floats, normals: Floats, triangles: Indices):
        """Take each copy's vertex (V,), point (V, 3) and normal (V, 3), and triangles (T, 3)."""
        self._origins, self._points, self._triangles = origins, points.astype(np.float64), triangles
        # Copies with one normal are split for their UVs or materials alone, and shade as one.
        labels = np.column_stack([origins, np.round(normals * 100).astype(int)])
        self._fans = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
        self._areas = area_normals(self._points, triangles)
        self._sums = self._summed(self._areas, triangles)

    def target(self, offsets: Floats) -> tuple[Floats, Floats]:
        """Return what a target's offsets (N, 3) add to the points (V, 3) and the normals (V, 3)."""
        offsets = offsets[self._origins]
        touched = np.flatnonzero(offsets.any(axis=1)[self._triangles].any(axis=1))
        triangles = self._triangles[touched]
        change = self._summed(
            area_normals(self._points + offsets, triangles) - self._areas[touched], triangles
        )
        turns, rows = np.zeros_like(change), np.flatnonzero(change.any(axis=1))
        turns[rows] = unit(self._sums[rows] + change[rows]) - unit(self._sums[rows])
        return offsets, turns[self._fans]

    def _summed(self, areas: Floats, triangles: Indices) -> Floats:
        """Return the sums (V, 3) of some triangles' vectors (t, 3) around each fan. A fan is the
        copies of a vertex that shade as one."""
        fans, count = self._fans[triangles].ravel(), len(self._fans)
        return np.column_stack([np.bincount(fans, each.repeat(3), count) for each in areas.T])
