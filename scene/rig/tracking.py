"""Tracking attributes: hidden ones that remember, on each vertex, how the mesh was rigged.

Blender carries attributes through every edit, blends them where it subdivides, and leaves them as
they are when a transform is applied. So they tell which vertex is which, with no handler. They also
hold a copy of the weights, for when a group or an attribute of the rig is deleted.
"""

import secrets
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from bpy.types import Mesh, Object, ShapeKey

from ...solver.mesh.vectors import longest
from ...solver.typedefs import Floats, Mask
from ..character.meshes import stored_offsets
from ..character.rigged import Entry, tracking_layers
from ..core.affine import applied_map, rounding
from ..core.arrays import basis_positions, read_array
from ..write.layers import active_layers_kept, write_attribute

_START = ".opthandles_"  # Blender lists no attribute whose name starts with a dot.
_ENDINGS = ("_place", "_motion", "_weights")
_COPY = "_copy"  # and the number of the first of three columns
_REPAINTED = 1e-4  # a change in the digest of a vertex's weights
_RESCULPTED = 1e-3  # of the keys' largest motion


@dataclass
class Tracking:
    """One rig's tracking attributes on the N vertices that a mesh has now.

    Their coordinates are in the space that the mesh had when it was rigged.
    """

    mesh: Object
    name: str
    places: Floats  # (N, 3) the basis
    motion: Floats  # (N, 3) the sum of the shape keys' offsets
    is_known: Mask  # (N,) False for a vertex that was added or joined since
    digests: Floats  # (N,) of its weights
    totals: Floats  # (N,) of its skin weights
    guess: Floats | None  # (4, 4) the applied transform, as the rig space's object has it

    @cached_property
    def basis(self) -> Floats:
        return basis_positions(self.mesh.data)

    @cached_property
    def applied(self) -> Floats:
        """Return the transform (4, 4) that has been applied to the mesh since it was rigged."""
        return applied_map(self.places[self.is_known], self.basis[self.is_known], self.guess)

    def turned(self, offsets: Floats) -> Floats:
        """Return offsets (N, 3) from when the mesh was rigged, in its present space."""
        turned: Floats = np.einsum("ij,nj->ni", self.applied[:3, :3], offsets)
        return turned

    def painted(self, weights: Floats) -> Mask:
        """Tell for each vertex (N,) whether its weights (N, C) are not the solver's."""
        return self.is_known & (np.abs(_digests(weights) - self.digests) > _REPAINTED)

    def resculpted(self, keys: list[ShapeKey]) -> Mask:
        """Tell for each vertex (N,) whether these keys move it otherwise than they did."""
        then = self.turned(self.motion)
        gaps = np.linalg.norm(summed_motion(keys, len(then)) - then, axis=1)
        return gaps > max(_RESCULPTED * longest(then), rounding(self.basis))

    def copied(self, columns: range) -> Floats | None:
        """Return columns (N, C) of the copy. Files of format 3 have none."""
        if f"{self.name}{_COPY}0" not in self.mesh.data.attributes:
            return None
        first = columns.start - columns.start % 3
        names = (f"{self.name}{_COPY}{number}" for number in range(first, columns.stop, 3))
        blocks = [_read(self.mesh.data, name) for name in names]
        values = np.hstack([np.zeros((len(self.places), 0)), *blocks])
        return values[:, columns.start - first :][:, : len(columns)]


def new_name() -> str:
    return _START + secrets.token_hex(4)


def names_on(mesh: Mesh) -> list[str]:
    """Return the names of all sets of tracking attributes. A join brings those of other meshes."""
    own = (name for name in mesh.attributes.keys() if name.startswith(_START))  # noqa: SIM118
    return [name.removesuffix(_ENDINGS[0]) for name in own if name.endswith(_ENDINGS[0])]


def write_tracking(
    mesh: Object,
    name: str,
    keys: list[ShapeKey],
    weights: Floats,
    painted: Mask,
    totals: Floats | float,
) -> None:
    """Note the mesh as it is now. Rows of the weights (N, C) that are `painted` (N,) stay so."""
    basis = basis_positions(mesh.data)
    state = np.column_stack(np.broadcast_arrays(1.0, _digests(weights) + painted, totals))
    layers = basis, summed_motion(keys, len(basis)), state
    with active_layers_kept(mesh):
        for ending, values in zip(_ENDINGS, layers, strict=True):
            write_attribute(mesh.data, name + ending, values)


def write_copy(mesh: Object, name: str, columns: Floats) -> None:
    """Keep columns (N, C) among the tracking attributes, three in each. Zeros take no room."""
    with active_layers_kept(mesh):
        for first in range(0, columns.shape[1], 3):
            if (block := columns[:, first : first + 3]).any() or first == 0:
                padded = np.pad(block, ((0, 0), (0, 3 - block.shape[1])))
                write_attribute(mesh.data, f"{name}{_COPY}{first}", padded)


def read_tracking(mesh: Object, name: str, space: Object | None = None) -> Tracking | None:
    """Return the mesh's tracking attributes of this name, if any vertex has them. `space` is the
    mesh's rig space."""
    if not {name + ending for ending in _ENDINGS} <= {*tracking_layers(mesh, name)}:
        return None
    places, motion, state = (_read(mesh.data, name + ending) for ending in _ENDINGS)
    is_known, guess = np.abs(state[:, 0] - 1) < 1e-3, space_matrix(mesh, space)
    found = Tracking(mesh, name, places, motion, is_known, state[:, 1], state[:, 2], guess)
    return found if is_known.any() else None


def tracking_of(entry: Entry) -> Tracking | None:
    """Return the tracking attributes that the entry's rig has put on the entry's mesh."""
    return read_tracking(entry.id_data, entry.binding.marks, entry.binding.space)


def space_matrix(mesh: Object, space: Object | None) -> Floats | None:
    """Return the map (4, 4) from a rig space to its mesh's space, if the mesh is its parent."""
    is_own = space is not None and space.parent == mesh
    return np.array(space.matrix_parent_inverse @ space.matrix_basis) if space and is_own else None


def summed_motion(keys: list[ShapeKey], vertex_count: int) -> Floats:
    """Return the sum (N, 3) of the keys' offsets, which no renaming or reordering changes."""
    total = np.zeros((vertex_count, 3))
    for key in keys:
        total += stored_offsets(key)
    return np.nan_to_num(total, posinf=0.0, neginf=0.0)


def _read(mesh: Mesh, name: str) -> Floats:
    attribute = mesh.attributes.get(name)
    if attribute is None or not mesh.vertices:
        return np.zeros((len(mesh.vertices), 3))
    values: Floats = read_array(attribute.data, "vector", 3, np.float32)
    return values


def _digests(weights: Floats) -> Floats:
    """Return one number (N,) for each row of weights (N, C). It is blended as they are."""
    digests: Floats = np.einsum("nc,c->n", weights, np.sin(1.0 + np.arange(weights.shape[1])))
    return digests
