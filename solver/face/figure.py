"""A character as the face's solver sees it: seams closed, and cut into its loose pieces."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..checks import checked_cells, checked_rest
from ..errors import InputError
from ..mesh.cleaning import distinct_faces, weld
from ..mesh.graph import components, face_edges, group_rows, open_edges
from ..typedefs import Floats, Indices
from .evidence import Evidence


@dataclass(frozen=True)
class Figure:
    """A character's mesh as n sites, each standing for one or more of the user's N vertices."""

    points: Floats  # (n, 3), centred, along the evidence's axes, with a diagonal of one
    faces: Indices  # (F, 3)
    pieces: Indices  # (n,)
    vertices: Indices  # (n,) a vertex at each site
    site_of: Indices  # (N,); -1 for a vertex on no face
    centre: Floats  # (3,) of the user's vertices
    size: float  # their diagonal
    evidence: Evidence  # at the sites

    def from_user(self, points: Floats) -> Floats:
        """Return the user's points (..., 3) in the figure's space."""
        return (points - self.centre) @ self.evidence.axes.T / self.size

    def to_user(self, points: Floats) -> Floats:
        """Return points (..., 3) of the figure in the user's space."""
        return self.centre + self.size * points @ self.evidence.axes

    def faces_of(self, pieces: ArrayLike) -> Indices:
        return self.faces[np.isin(self.pieces[self.faces[:, 0]], pieces)]


def prepare_figure(rest: ArrayLike, faces: ArrayLike, evidence: Evidence | None = None) -> Figure:
    """Check rest (N, 3) and faces (F, 3), and weld open edges that coincide.

    No keys tell closed lips apart here, so vertices inside a surface are never welded.
    """
    rest = checked_rest(rest)
    triangles = distinct_faces(checked_cells(faces, 3, len(rest), "Faces"))
    if len(triangles) == 0:
        raise InputError("The character has no faces, and ARKit keys need a surface")
    # In its own axes, a character is the same however its object is turned.
    known = (evidence or Evidence.none(len(rest))).checked(len(rest))
    rest = rest @ known.axes.T
    low, high = rest.min(axis=0), rest.max(axis=0)
    centre, size = (low + high) / 2, float(np.linalg.norm(high - low))
    points, sides = (rest - centre) / size, np.sort(face_edges(triangles), axis=1)
    labels, rim = np.arange(len(rest)), np.unique(open_edges(triangles))
    labels[rim] = len(rest) + weld(points, sides, np.zeros_like(points))[1][rim]
    welded = labels[triangles]
    # Pieces that share a corner and no edge, as an eyeball and a lid may, get a site each there.
    first, group = group_rows(np.sort(face_edges(welded), axis=1))
    of_face = components(len(welded), np.column_stack([np.arange(len(group)), first[group]]) // 3)
    first, corners = group_rows(np.column_stack([welded.ravel(), of_face.repeat(3)]))
    vertices, pieces = triangles.ravel()[first], of_face[first // 3]
    site_of, by_size = np.full(len(rest), -1), np.argsort(np.bincount(of_face)[pieces[corners]])
    site_of[triangles.ravel()[by_size]] = corners[by_size]  # The largest piece writes last.
    sites = distinct_faces(corners.reshape(-1, 3))
    centre, known = centre @ known.axes, known.at(vertices)
    return Figure(points[vertices], sites, pieces, vertices, site_of, centre, size, known)
