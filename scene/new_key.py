"""Adding a shape key, at a value of zero, and the basis with it if the mesh has none."""

import numpy as np
from bpy.types import Object, ShapeKey

from ..solver.typedefs import Floats
from .arrays import basis_positions


def add_shape(mesh: Object, name: str, positions: Floats) -> ShapeKey:
    """A key with these positions (n, 3)."""
    if not mesh.data.shape_keys:
        mesh.shape_key_add(name="Basis", from_mix=False)
    key = mesh.shape_key_add(name=name, from_mix=False)
    key.value = 0.0  # Blender 5 starts new keys at 1.
    key.points.foreach_set("co", positions.astype(np.float32).ravel())
    return key


def add_key(mesh: Object, name: str, offsets: Floats) -> ShapeKey:
    """A key that moves the basis by offsets (n, 3)."""
    return add_shape(mesh, name, basis_positions(mesh.data) + offsets)
