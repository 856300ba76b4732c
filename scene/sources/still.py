"""The rest shape of meshes that are rigged in place, and the source with no examples."""

from collections.abc import Iterator
from contextlib import contextmanager

from bpy.types import Object

from ...solver.typedefs import Floats
from ..arrays import basis_positions, read_geometry, relative_matrices
from ..stack import user_modifiers
from .reading import Reading, RestShape


def rest_in_place(meshes: list[Object], positions: list[Floats] | None = None) -> RestShape:
    """The meshes before any modifier, at `positions` (each (n, 3)) or else at their basis."""
    positions = positions or [basis_positions(mesh.data) for mesh in meshes]
    geometries = [read_geometry(m.data, local) for m, local in zip(meshes, positions, strict=True)]
    modifiers = [user_modifiers(mesh) for mesh in meshes]
    return RestShape(meshes, geometries, relative_matrices(meshes), modifiers)


@contextmanager
def open_shape_alone(meshes: list[Object]) -> Iterator[Reading]:
    yield Reading(rest_in_place(meshes), 0, iter(()))
