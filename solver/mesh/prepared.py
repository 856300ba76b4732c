"""The mesh that every solver works on: welded, in one piece, and of unit size.

A site is a welded vertex: one unknown that stands for the vertices that coincide at rest and in
every example. On a proxy or a point cloud, it also stands for those merged into it. The word means
nothing else in the solver. Throughout, N counts the user's vertices and n the sites.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..checks import checked_cells, checked_rest, to_unit_box
from ..notes import Note
from ..typedefs import Floats, Indices, Mask, Sparse
from .cleaning import distinct_faces, leading_motion, weld
from .graph import (
    components,
    distinct_edges,
    face_edges,
    length_graph,
    nearest_source,
    open_edges,
)
from .laplacians import cotangent_laplacian, mollified_lengths, spring_laplacian
from .parts import link_parts
from .rays import RayTarget
from .sampling import independent_set
from .winding import outward_faces

_LINK_STIFFNESS = 5.0  # Firmer than a mesh's own edges, whose cotangent weights are about one.


@dataclass(frozen=True)
class PreparedMesh:
    """A connected mesh of n sites, each standing for one or more of the user's N vertices."""

    rest: Floats  # (N, 3) as given
    triangles: Indices  # (T, 3) as given
    points: Floats  # (n, 3), centred, with a diagonal of one
    motion: Floats  # (n, r) the examples' leading components, about as spread out as the points
    faces: Indices  # (F, 3)
    edges: Indices  # (E, 2) distinct: the faces' sides, loose edges and links
    links: Indices  # (L, 2) springs between loose parts
    vertices: Indices  # (n,) the vertex at each site
    site_of: Indices  # (N,) the site of each vertex
    is_sampled: ClassVar[bool] = False  # Whether there are vertices between the sites.

    @cached_property
    def graph(self) -> Sparse:
        """Return the sparse matrix (n, n) of edge lengths."""
        return length_graph(self.points, self.edges)

    @cached_property
    def outward_faces(self) -> Indices:
        """Return the faces (F, 3), wound to face outwards."""
        return outward_faces(self.points, self.faces)

    @cached_property
    def ray_target(self) -> RayTarget:
        """Return the faces, ready to block rays. There must be some."""
        return RayTarget(self.points, self.faces)

    @cached_property
    def parts(self) -> Indices:
        """Return each site's loose part (n,). Only faces hold a part together."""
        return components(len(self.points), face_edges(self.faces))

    @cached_property
    def border(self) -> Mask:
        """Return whether each site (n,) lies on an open edge, or on no face."""
        border = np.bincount(self.faces.ravel(), minlength=len(self.points)) == 0
        border[open_edges(self.faces)] = True
        return border

    @cached_property
    def mass(self) -> Floats:
        """Return each site's share (n,) of the area."""
        return self.operators()[1]

    def operators(self) -> tuple[Sparse, Floats]:
        """Return the positive semi-definite Laplacian (n, n), and the mass (n,), of sum one.

        Links and loose edges are springs, so the null space is the constants alone.
        """
        count = len(self.points)
        typical = float(np.median(self.graph.data)) if len(self.edges) else 1.0
        lengths = mollified_lengths(self.points, self.faces, typical)
        laplacian, mass = cotangent_laplacian(lengths, self.faces, count)
        mass = np.where(mass > 0, mass, typical**2)
        springs = self.edges[self.parts[self.edges[:, 0]] != self.parts[self.edges[:, 1]]]
        return laplacian + spring_laplacian(springs, _LINK_STIFFNESS, count), mass / mass.sum()

    def motion_graph(self) -> Sparse:
        """Return edge lengths (n, n) that also grow where the examples pull the ends apart."""
        return length_graph(np.column_stack([self.points, self.motion]), self.edges)

    def eased(self, weights: Floats, handles: Indices) -> Floats:
        """Return bounded weights (n, K) for handles (K,), eased where they would tear a cloud."""
        return weights

    def to_vertices(self, values: Floats) -> Floats:
        """Spread values at the sites (n, C) to the user's vertices, (N, C)."""
        return values[self.site_of]

    def sites_at(self, other: PreparedMesh) -> Indices:
        """Return this mesh's site for each site of a finer or a coarser mesh."""
        return self.site_of[other.vertices]

    def notes(self) -> list[Note]:
        """Return notes for the user on how the mesh was prepared."""
        return []

    def coarsened(self, most_sites: int) -> Self:
        """Return a proxy of at most `most_sites` of the sites; the mesh itself if it has no more.

        Each pass merges sites into their nearest along the edges. So the proxy is dense where the
        mesh is, and never joins what only lies close.
        """
        mesh = self
        while len(mesh.points) > most_sites:
            kept = independent_set(len(mesh.points), mesh.edges)
            mesh = mesh._merged(kept, nearest_source(mesh.graph, kept)[1], mesh.faces)
        return mesh

    def cropped(self, free: Mask) -> Self:
        """Return the mesh without what lies far from the `free` sites (n,).

        It serves when all other sites stay still. Two rings of still sites remain, which is all
        that a bilaplacian sees of them. The sites beyond merge into the outer ring, so the mesh
        stays in one piece.
        """
        near = free
        for _ in range(2):
            near = near | (self.graph @ near > 0)
        kept = np.flatnonzero(near)
        merged = nearest_source(self.graph, kept)[1]
        return self._merged(kept, merged, self.faces[near[self.faces].all(axis=1)])

    def _merged(self, kept: Indices, merged: Indices, faces: Indices) -> Self:
        """Return the mesh of the `kept` sites and what remains of `faces`.

        `merged` (n,) is each site's place among the kept ones.
        """
        return replace(
            self,
            points=self.points[kept],
            motion=self.motion[kept],
            faces=distinct_faces(merged[faces]),
            edges=distinct_edges(merged[self.edges]),
            links=distinct_edges(merged[self.links]),
            vertices=self.vertices[kept],
            site_of=merged[self.site_of],
        )

    def interpolated(self, proxy: PreparedMesh, weights: Floats) -> Floats:
        """Spread a proxy's weights smoothly over this mesh, and return them, (n, K)."""
        if proxy is self:
            return weights
        weights = weights.astype(np.float32)[proxy.sites_at(self)]
        average = neighbour_mean(self.motion_graph()).astype(np.float32)
        for _ in range(min(len(self.points) // len(proxy.points), 40)):
            weights = average @ weights
        return weights


def prepare_mesh(
    rest: ArrayLike, faces: ArrayLike, edges: ArrayLike | None = None, sketch: Floats | None = None
) -> PreparedMesh:
    """Check the user's arrays, weld seams, drop degenerate faces and link loose parts.

    rest (N, 3); faces (F, 3); loose edges (E, 2); sketch (N, r), from `Examples.sketch`.
    """
    rest = checked_rest(rest)
    triangles = checked_cells(faces, 3, len(rest), "Faces")
    edges = np.concatenate([face_edges(triangles), checked_cells(edges, 2, len(rest), "Edges")])
    sketch = np.zeros((len(rest), 8)) if sketch is None else sketch
    points = to_unit_box(rest, rest)
    vertices, site_of = weld(points, edges, sketch)
    points = points[vertices]
    motion = leading_motion(points, sketch[vertices])
    edges = distinct_edges(site_of[edges])
    links = link_parts(points, motion, edges)
    edges, faces = np.concatenate([edges, links]), distinct_faces(site_of[triangles])
    return PreparedMesh(rest, triangles, points, motion, faces, edges, links, vertices, site_of)


def neighbour_mean(graph: Sparse) -> Sparse:
    """Return the matrix (n, n) that averages over neighbours, the near ones counting most."""
    closeness = graph.copy()
    closeness.data = 1 / (graph.data + 0.1 * graph.data.sum() / max(graph.nnz, 1))
    return sparse.diags_array(1 / closeness.sum(axis=1).clip(1e-300)) @ closeness
