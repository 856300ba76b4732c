"""Markers as they appear in a viewport, and the vertex under the pointer."""

import numpy as np
from bpy.types import Context, Mesh, Object
from mathutils import Vector
from mathutils.bvhtree import BVHTree

from ...solver.typedefs import Floats
from ..arrays import read_geometry, transformed, vertex_positions
from .reading import nearest_vertex


def shown_mesh(context: Context, obj: Object) -> Mesh:
    """The mesh as it is posed, unless a modifier changes its vertices; then the mesh at rest."""
    posed = obj.evaluated_get(context.evaluated_depsgraph_get()).data
    return posed if len(posed.vertices) == len(obj.data.vertices) else obj.data


def shown_points(context: Context, obj: Object, vertices: list[int]) -> tuple[Floats, Floats]:
    """The world positions (K, 3) and normals (K, 3) of some vertices."""
    mesh, world = shown_mesh(context, obj), np.array(obj.matrix_world)
    points = np.array([mesh.vertices[vertex].co for vertex in vertices])
    normals = np.array([mesh.vertices[vertex].normal for vertex in vertices])
    return transformed(world, points), normals @ np.linalg.pinv(world[:3, :3])


def vertex_under(context: Context, obj: Object, origin: Vector, direction: Vector) -> int | None:
    """The nearest corner of the first face that a ray in the world hits."""
    mesh = shown_mesh(context, obj)
    geometry = read_geometry(mesh, vertex_positions(mesh))
    points = transformed(np.array(obj.matrix_world), geometry.positions)
    # An orthographic ray starts far away, where single precision is coarse.
    size = float(np.linalg.norm(np.ptp(points, axis=0)))
    origin = origin + max(0.0, (Vector(points[0]) - origin).dot(direction) - 2 * size) * direction
    tree = BVHTree.FromPolygons(points.tolist(), geometry.triangles.tolist(), all_triangles=True)
    spot, _, face, _ = tree.ray_cast(origin, direction)
    if spot is None:
        return None
    corners = geometry.triangles[face]
    return int(corners[nearest_vertex(points[corners], np.array(spot))])
