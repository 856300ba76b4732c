"""From a prepared mesh to a body with handles, in the puppet's own space."""

from dataclasses import dataclass, replace

import numpy as np

from ..checks import diagonal_of
from ..errors import InputError
from ..mesh.prepared import PreparedMesh
from ..mesh.sampling import farthest_points
from ..typedefs import Floats, Indices
from .body import Body, make_body
from .placement import handles_from_shape
from .plane import plane_axes


@dataclass(frozen=True)
class FramedBody:
    """A body, and the frame that places it on the user's mesh."""

    mesh: PreparedMesh  # in the puppet's space
    body: Body
    handles: Indices  # (K,) sites of the mesh
    origin: Floats  # (3,) of the puppet's space, in the mesh's
    axes: Floats  # (3, 3)
    size: float

    def inside(self, points: Floats) -> Floats:
        """Convert points (..., 3) in the mesh's space to (..., d) in the puppet's."""
        return (points - self.origin) @ self.axes[: self.body.pivots.shape[1]].T / self.size


def framed_body(
    mesh: PreparedMesh, handles: Indices | int, symmetric: bool, firmness: float
) -> FramedBody:
    """Build a mesh's elastic body and frame. `handles` are vertices (K,), or a count to place."""
    rest = mesh.rest
    if len(mesh.faces) == 0:
        raise InputError("The mesh has no faces, so there is nothing to bend")
    plane = plane_axes(rest)
    if not isinstance(handles, int):
        sites = mesh.site_of[handles]
    elif plane is None:
        sites = farthest_points(mesh.graph, mesh.points, handles)
    else:
        sites = handles_from_shape(replace(mesh, points=mesh.points @ plane.T), handles)
    if len(np.unique(sites)) < len(sites):
        raise InputError("Two handles are on the same point of the mesh: choose another vertex")
    if len(sites) < 2:
        raise InputError(f"A puppet needs at least 2 handles, not {len(sites)}")
    pivots = rest[mesh.vertices[sites]]
    origin, size, axes = pivots.mean(axis=0), diagonal_of(rest), plane
    if axes is None:
        axes = np.linalg.svd(pivots - origin)[2]
        axes[2] = np.cross(axes[0], axes[1])
    mesh = replace(mesh, points=(rest[mesh.vertices] - origin) @ axes.T / size)
    body = make_body(mesh, sites, 3 if plane is None else 2, symmetric, firmness)
    return FramedBody(mesh, body, sites, origin, axes, size)
