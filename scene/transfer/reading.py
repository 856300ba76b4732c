"""Reading a transfer's meshes, turned and scaled as the user sees them in the world."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from bpy.types import Context, Object, ShapeKey

from ...solver.errors import InputError
from ...solver.typedefs import Floats, Indices
from ..arrays import (
    Geometry,
    basis_positions,
    check_invertible,
    evaluated_positions,
    key_positions,
    read_geometry,
    transformed,
)
from ..sources.frames import open_frames
from ..sources.reading import Example, Reading
from ..sources.shape_keys import full_value, has_examples, shape_keys
from ..sources.still import rest_in_place
from ..state import evaluable
from .rig import rig_examples


@dataclass(frozen=True)
class Side:
    """A mesh as the solver gets it."""

    geometry: Geometry
    to_solver: Floats  # (4, 4), from the object's space; it holds no translation
    base: Floats  # (n, 3) the vertices that markers count, which a modifier may have added to

    def placed(self, positions: Floats) -> Floats:
        """Positions or offsets (N, 3) of the object's space, in the solver's."""
        return transformed(self.to_solver, positions)

    def to_read(self, vertices: Indices) -> Indices:
        """Markers' vertices (K,) as the geometry's."""
        return _same_vertices(vertices, self.base, self.geometry.positions)

    def to_base(self, vertices: Indices) -> Indices:
        """The geometry's vertices (K,) as the mesh's own."""
        return _same_vertices(vertices, self.geometry.positions, self.base)


def read_side(mesh: Object, geometry: Geometry | None = None) -> Side:
    """The mesh before its modifiers, or with another geometry in its own space."""
    check_invertible(mesh)
    to_solver = np.eye(4)
    to_solver[:3, :3] = np.array(mesh.matrix_world)[:3, :3]
    base = basis_positions(mesh.data)
    geometry = geometry or read_geometry(mesh.data, base)
    placed = replace(geometry, positions=transformed(to_solver, geometry.positions))
    return Side(placed, to_solver, transformed(to_solver, base))


def nearest_vertex(points: Floats, spot: Floats) -> int:
    """The index of the point (N, 3) closest to a spot (3,)."""
    return int(np.linalg.norm(points - spot, axis=1).argmin())


def resolve_result(source: Object, result: str) -> str:
    """What "AUTO" stands for."""
    if result != "AUTO":
        return result
    return "SHAPE_KEYS" if has_examples(source) else "FRAMES"


@contextmanager
def open_examples(
    context: Context, source: Object, result: str, frames: range
) -> Iterator[Reading]:
    """What a result is made from, in the source's own space. Needs Object Mode."""
    opened = (
        _open_frames(context, source, frames) if result == "FRAMES" else _open_still(source, result)
    )
    with evaluable(context, [source]), opened as reading:
        yield reading


@contextmanager
def _open_frames(context: Context, source: Object, frames: range) -> Iterator[Reading]:
    with open_frames(context, [source], frames) as reading:
        # Read again, with the travel that a handle search leaves out: it is part of the animation.
        examples = (
            Example(example.name, evaluated_positions(source, context.evaluated_depsgraph_get()))
            for example in reading.examples
        )
        yield replace(reading, examples=examples)


@contextmanager
def _open_still(source: Object, result: str) -> Iterator[Reading]:
    rest = rest_in_place([source])
    if result == "RIG":
        yield Reading(rest, *rig_examples(source))
        return
    if not (keys := shape_keys(source)):
        raise InputError(f"The source '{source.name}' has no shape keys")
    shapes = (Example(key.name, rest.positions + _key_offsets(source, key)) for key in keys)
    yield Reading(rest, len(keys), shapes)


def key_extent(key: ShapeKey) -> float:
    """The value at which a key is transferred: the far end of its slider."""
    return (full_value(key) or 1.0) if key.id_data.use_relative else 1.0


def _key_offsets(mesh: Object, key: ShapeKey) -> Floats:
    """What a key adds (N, 3) at its extent, muted or not, with its mask."""
    keys = key.id_data
    start = key.relative_key if keys.use_relative else keys.reference_key
    offsets = key_extent(key) * (key_positions(key).astype(np.float64) - key_positions(start))
    if keys.use_relative and (group := mesh.vertex_groups.get(key.vertex_group)):
        offsets *= [
            [sum(member.weight for member in vertex.groups if member.group == group.index)]
            for vertex in mesh.data.vertices
        ]
    return offsets


def _same_vertices(vertices: Indices, among: Floats, others: Floats) -> Indices:
    if len(among) == len(others):
        return vertices
    return np.array([nearest_vertex(others, spot) for spot in among[vertices]], dtype=np.int64)
