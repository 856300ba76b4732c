"""Other objects of the same topology as examples, each in its own space."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from bpy.types import Context, Object

from ...solver.errors import InputError
from ...solver.typedefs import Floats, Indices
from ..character.meshes import Character, shape_keys
from ..character.stack import vertex_keeping_modifiers
from ..core.arrays import basis_positions, edge_vertices, evaluated_positions
from ..core.state import probe
from .reading import Example, Reading, rest_in_place


def looks_like_poses(mesh: Object, others: list[Object]) -> bool:
    """Tell whether `others` are poses of `mesh`, not parts of one character, like two eyes."""
    if not others or any(len(obj.data.vertices) != len(mesh.data.vertices) for obj in others):
        return False
    if set(Character([mesh]).armatures) & set(Character(others).armatures):
        return False
    if shape_keys(mesh) and any(shape_keys(obj) for obj in others):
        return False
    rest = basis_positions(mesh.data)
    return any(not np.array_equal(basis_positions(obj.data), rest) for obj in others)


@contextmanager
def open_selected(context: Context, mesh: Object, poses: list[Object]) -> Iterator[Reading]:
    edges = _edge_set(mesh)
    for pose in poses:
        if len(pose.data.vertices) != len(mesh.data.vertices):
            raise InputError(
                f"'{pose.name}' is not a pose of '{mesh.name}': it has {len(pose.data.vertices):,} "
                f"vertices, not {len(mesh.data.vertices):,}. Deselect it, or choose the source "
                "Auto so that it shares the rig"
            )
        # One may be triangulated, so it is enough that one's edges are among the other's.
        other = _edge_set(pose)
        if len(np.intersect1d(edges, other)) < min(len(edges), len(other)):
            raise InputError(
                f"'{pose.name}' is not a pose of '{mesh.name}': its vertices are in another order. "
                "Import it with its vertex order kept, or deselect it"
            )
    examples = (Example(pose.name, _shown_shape(context, pose)) for pose in poses)
    yield Reading(rest_in_place([mesh]), len(poses), examples)


def _edge_set(mesh: Object) -> Indices:
    """Return the mesh's edges as sorted numbers (E,), whichever way round each is stored."""
    ends = np.sort(edge_vertices(mesh.data).astype(np.int64), axis=1)
    return np.unique(ends[:, 0] * len(mesh.data.vertices) + ends[:, 1])


def _shown_shape(context: Context, pose: Object) -> Floats:
    """Return the object's vertices (N, 3) after its shape keys and deformers."""
    deformers = vertex_keeping_modifiers(pose)
    if not deformers and not pose.data.shape_keys:
        return basis_positions(pose.data).astype(np.float64)
    with probe(context, pose, deformers) as stand_in:
        positions = evaluated_positions(stand_in, context.evaluated_depsgraph_get())
    return positions.astype(np.float64)
