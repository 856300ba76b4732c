"""Meshes and matrices as NumPy arrays."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from bpy.types import Depsgraph, Mesh, Object, ShapeKey

from ...solver.errors import InputError
from ...solver.typedefs import Floats, Indices


@dataclass(frozen=True)
class Geometry:
    """A mesh as the solver takes it."""

    positions: Floats  # (N, 3)
    triangles: Indices  # (F, 3)
    loose_edges: Indices  # (E, 2)


def read_array(items: Any, field: str, width: int, dtype: type) -> Any:
    """Return one field of a Blender collection as an array (len(items), width).

    This is fast if `dtype` is Blender's own.
    """
    values: Any = np.empty(len(items) * width, dtype=dtype)
    items.foreach_get(field, values)
    return values.reshape(-1, width)


def vertex_positions(mesh: Mesh) -> Floats:
    """Return the positions of the mesh's vertices, (N, 3) float32."""
    if not mesh.vertices:
        return np.empty((0, 3), dtype=np.float32)
    positions: Floats = read_array(mesh.attributes["position"].data, "vector", 3, np.float32)
    return positions


def key_positions(key: ShapeKey) -> Floats:
    """Return the positions that a shape key stores, (N, 3) float32."""
    positions: Floats = read_array(key.points, "co", 3, np.float32)
    return positions


def basis_positions(mesh: Mesh) -> Floats:
    """Return the positions (N, 3) of the basis key, or of the vertices if there are no keys."""
    if not mesh.shape_keys:
        return vertex_positions(mesh)
    positions = key_positions(mesh.shape_keys.reference_key)
    if len(positions) != len(mesh.vertices):  # A script's `vertices.add` leaves them so.
        raise InputError(
            f"The shape keys of '{mesh.name}' lack vertices: enter and leave Edit Mode"
        )
    return positions


def evaluated_positions(obj: Object, depsgraph: Depsgraph) -> Floats:
    """Return the vertices (N, 3) after the object's shape keys and modifiers, in its own space."""
    return vertex_positions(obj.evaluated_get(depsgraph).data)


def edge_vertices(mesh: Mesh) -> Indices:
    """Return the two vertices of each edge, (E, 2)."""
    edges: Indices = read_array(mesh.edges, "vertices", 2, np.int32)
    return edges


def corner_vertices(mesh: Mesh) -> Indices:
    """Return the vertex at each face corner, (C, 1)."""
    corners: Indices = read_array(mesh.loops, "vertex_index", 1, np.int32)
    return corners


def read_geometry(mesh: Mesh, positions: Floats) -> Geometry:
    """Return the mesh's triangles and loose edges, at `positions` (N, 3)."""
    is_loose = np.ones(len(mesh.edges), dtype=bool)
    is_loose[read_array(mesh.loops, "edge_index", 1, np.int32)] = False
    triangles = read_array(mesh.loop_triangles, "vertices", 3, np.int32)
    return Geometry(positions, triangles, edge_vertices(mesh)[is_loose])


def read_vertex_groups(obj: Object, names: Iterable[str]) -> dict[str, Floats]:
    """Return the weights (N,) of each named vertex group that the mesh has."""
    groups = [obj.vertex_groups[name] for name in names if name in obj.vertex_groups]
    weights = {group.index: np.zeros(len(obj.data.vertices)) for group in groups}
    for index, vertex in enumerate(obj.data.vertices if weights else ()):
        for member in vertex.groups:
            if member.group in weights:
                weights[member.group][index] = member.weight
    return {group.name: weights[group.index] for group in groups}


def relative_matrices(objects: list[Object]) -> list[Floats]:
    """Return for each object the (4, 4) float64 map from its own space into the first one's."""
    worlds = [np.array(obj.matrix_world, dtype=np.float64) for obj in objects]
    into_first = np.linalg.pinv(worlds[0], rcond=0.0)
    return [np.eye(4)] + [into_first @ world for world in worlds[1:]]


def armature_to_mesh(mesh: Object, armature: Object) -> Floats:
    """Return the map (4, 4) from the armature's space to the mesh's.

    For the armature's child, it holds even if Blender does not evaluate that child.
    """
    if mesh.parent == armature and mesh.parent_type == "OBJECT" and not mesh.constraints:
        own = np.array(mesh.matrix_parent_inverse) @ np.array(mesh.matrix_basis)
        return np.linalg.pinv(own, rcond=0.0)
    return relative_matrices([mesh, armature])[1]


def check_invertible(obj: Object) -> None:
    """Refuse an object that its transform has squashed flat, since nothing maps back into it."""
    linear = np.array(obj.matrix_world, dtype=np.float64)[:3, :3]
    if not np.isfinite(linear).all() or np.linalg.matrix_rank(linear) < 3:
        raise InputError(
            f"'{obj.name}' or a parent of it has a scale of zero: give every axis a scale"
        )


def is_similarity(matrix: Floats) -> bool:
    """Tell whether a map (4, 4) only moves, turns, mirrors and scales evenly."""
    scales = np.linalg.svd(matrix[:3, :3], compute_uv=False)
    return bool(np.ptp(scales) <= 1e-4 * scales[0])


def is_sheared(matrix: Floats) -> bool:
    """Tell whether a map (4, 4) is more than a location, a rotation and a scale can hold."""
    axes = matrix[:3, :3] / np.linalg.norm(matrix[:3, :3], axis=0).clip(1e-30)
    return bool(np.abs(np.triu(axes.T @ axes, 1)).max() > 1e-3)


def transformed(matrix: Floats, points: Floats) -> Floats:
    """Return `points` (N, 3) under the affine `matrix` (4, 4), in float64."""
    points = points.astype(np.float64)
    if np.array_equal(matrix, np.eye(4)):
        return points
    # Non-finite input is refused later, by name. einsum keeps this off a threaded BLAS.
    with np.errstate(invalid="ignore"):
        moved: Floats = np.einsum("ij,nj->ni", matrix[:3, :3], points) + matrix[:3, 3]
    return moved


def nearest_vertex(points: Floats, position: Floats) -> int:
    """Return the index of the one among `points` (N, 3) that is closest to `position` (3,)."""
    return int(np.linalg.norm(points - position, axis=1).argmin())


def topology(mesh: Mesh) -> str:
    """Return a checksum that changes when vertices or edges are added, removed or renumbered."""
    return f"{len(mesh.vertices)} {zlib.crc32(edge_vertices(mesh).tobytes())}"


def fingerprint(mesh: Mesh) -> int:
    """Return a checksum that changes when the vertices, edges, faces or shape keys are edited."""
    checksum = 0
    for values in (basis_positions(mesh), edge_vertices(mesh), corner_vertices(mesh)):
        checksum = zlib.crc32(values.tobytes(), checksum)
    for key in mesh.shape_keys.key_blocks if mesh.shape_keys else ():
        checksum = zlib.crc32(key_positions(key).tobytes(), checksum)
    return checksum
