"""From a mesh as users have it to a body with handles, in the puppet's own space."""

from dataclasses import dataclass, replace

import numpy as np

from ..checks import diagonal_of
from ..errors import InputError
from ..mesh.cleaning import clean_mesh
from ..mesh.sampling import farthest_points
from ..mesh.shape import Shape
from ..typedefs import Floats, Indices
from .body import Body, make_body
from .placement import handles_from_shape
from .plane import plane_axes


@dataclass(frozen=True)
class Subject:
    """A mesh that is ready to be sampled."""

    shape: Shape  # in the puppet's space
    body: Body
    handles: Indices  # (K,) nodes of the shape
    origin: Floats  # (3,) of the puppet's space, in the mesh's
    axes: Floats  # (3, 3)
    size: float

    def inside(self, points: Floats) -> Floats:
        """Points (..., 3) of the mesh's space as (..., d) in the puppet's."""
        return (points - self.origin) @ self.axes[: self.body.pivots.shape[1]].T / self.size


def prepare(
    rest: Floats,
    faces: Indices,
    edges: Indices,
    handles: Indices | int,
    symmetric: bool,
    firmness: float,
) -> Subject:
    """rest (N, 3); faces (F, 3); loose edges (E, 2); the handles' vertices (K,), or their count."""
    shape = clean_mesh(rest, faces, edges, sketch=np.zeros((len(rest), 8)))
    if len(shape.faces) == 0:
        raise InputError("The mesh has no faces, so there is nothing to bend")
    plane = plane_axes(rest)
    if not isinstance(handles, int):
        nodes = shape.node_of[handles]
    elif plane is None:
        nodes = farthest_points(shape.graph, shape.points, handles)
    else:
        nodes = handles_from_shape(replace(shape, points=shape.points @ plane.T), handles)
    if len(np.unique(nodes)) < len(nodes):
        raise InputError("Two handles are on the same point of the mesh")
    if len(nodes) < 2:
        raise InputError(f"A puppet needs at least 2 handles, not {len(nodes)}")
    pivots = rest[shape.vertices[nodes]]
    origin, size, axes = pivots.mean(axis=0), diagonal_of(rest), plane
    if axes is None:
        axes = np.linalg.svd(pivots - origin)[2]
        axes[2] = np.cross(axes[0], axes[1])
    shape = replace(shape, points=(rest[shape.vertices] - origin) @ axes.T / size)
    body = make_body(shape, nodes, 3 if plane is None else 2, symmetric, firmness)
    return Subject(shape, body, nodes, origin, axes, size)
