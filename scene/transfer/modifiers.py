"""Applying a modifier to a mesh that has shape keys, which Blender itself refuses.

The mesh and its keys stay the same data-blocks, so drivers, actions and tracks need no copying.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import product

import bmesh
import bpy
import numpy as np
from bpy.types import Context, Mesh, MirrorModifier, Modifier, Object, ShapeKey

from ...solver.errors import InputError
from ...solver.typedefs import Floats
from ..character.meshes import shape_keys
from ..character.rigged import check_editable, rig_modifiers
from ..character.stack import static_modifiers
from ..core.arrays import (
    basis_positions,
    corner_vertices,
    key_positions,
    read_array,
    relative_matrices,
    transformed,
    vertex_positions,
)
from ..core.state import overridden, probe
from ..examples.reading import RestShape
from ..write.copies import evaluated_mesh
from ..write.draft import Draft
from ..write.layers import write_attribute

# These make each vertex from old ones, and blend its attributes as they blend its place.
_BLENDING = {"BEVEL", "DECIMATE", "EDGE_SPLIT", "MIRROR", "TRIANGULATE", "WELD"}
# These refine whatever shape comes in, so they are as well left live.
_HARMLESS = {"MULTIRES", "SUBSURF", "WEIGHTED_NORMAL"}
_CARRIED = "OptHandles carried"


def unseen_modifiers(mesh: Object) -> list[Modifier]:
    """Return the modifiers that make the mesh look unlike what a transfer reads."""
    return [modifier for modifier in static_modifiers(mesh) if modifier.type not in _HARMLESS]


def live_mirror(mesh: Object) -> MirrorModifier | None:
    mirrors = (each for each in unseen_modifiers(mesh) if isinstance(each, MirrorModifier))
    return next((mirror for mirror in mirrors if any(mirror.use_axis)), None)


def keep_seams_shut(target: RestShape, offsets: Floats) -> None:
    """Change offsets (M, T, 3) so that what a live Mirror merges stays on its plane."""
    for piece in target.pieces:
        for seam in piece.seams:
            flat = (piece.to_rig @ seam.projection() @ np.linalg.inv(piece.to_rig))[:3, :3]
            rows = piece.rows.start + seam.vertices
            offsets[:, rows] = np.einsum("ij,msj->msi", flat, offsets[:, rows])


def apply_modifier(
    context: Context, mesh: Object, modifier: Modifier, on_own_copy: bool = False
) -> None:
    """Apply a modifier to the basis and each key, as if it were first. This needs Object Mode.

    `on_own_copy` says that the mesh is not the user's, and so has nothing to lose.
    """
    if not on_own_copy:
        _check(mesh, modifier)
    basis, keys = basis_positions(mesh.data), shape_keys(mesh)
    with probe(context, mesh, [modifier]) as stand_in:
        own_keys = stand_in.data.shape_keys
        stand_in.shape_key_clear()
        with suppress(ReferenceError):  # Some versions of Blender leave the block behind.
            bpy.data.batch_remove([own_keys] if own_keys and own_keys.name else [])
        with _evaluated(context, stand_in, basis) as applied:
            shapes = [_shape(context, stand_in, basis, applied, key) for key in keys]
            with overridden(stand_in, data=applied):
                groups = stand_in.vertex_groups.keys()
            if not applied.vertices or groups != mesh.vertex_groups.keys():
                raise InputError(
                    f"'{modifier.name}' leaves no vertices of '{mesh.name}', or other vertex "
                    "groups: leave that modifier live"
                )
            _take_over(mesh.data, applied, shapes)
    mesh.modifiers.remove(modifier)


def _check(mesh: Object, modifier: Modifier) -> None:
    check_editable(mesh)
    if modifier in rig_modifiers(mesh):
        raise InputError(f"'{modifier.name}' is part of the rig: use Pose to Shape Key")
    if mesh.data.users - mesh.data.use_fake_user > 1:
        raise InputError(f"'{mesh.name}' shares its mesh with another object: make it single user")
    if not modifier.show_viewport:
        raise InputError(f"'{modifier.name}' is switched off in the viewport: switch it on first")
    if any(other.type == "MULTIRES" for other in mesh.modifiers):
        raise InputError(
            f"'{mesh.name}' has Multiresolution detail, which would be lost: apply or remove "
            "Multiresolution first"
        )


@contextmanager
def _evaluated(context: Context, stand_in: Object, positions: Floats) -> Iterator[Mesh]:
    """Yield a temporary mesh of what the stand-in's modifier makes of `positions` (N, 3)."""
    stand_in.data.vertices.foreach_set("co", positions.ravel())
    stand_in.data.update()
    shown = evaluated_mesh(context, stand_in, Draft())
    try:
        yield shown
    finally:
        bpy.data.meshes.remove(shown)


def _shape(
    context: Context, stand_in: Object, basis: Floats, applied: Mesh, key: ShapeKey
) -> Floats:
    """Return a key's positions (A, 3) on the vertices of `applied`."""
    modifier, positions = stand_in.modifiers[0], key_positions(key)
    with _evaluated(context, stand_in, positions) as shown:
        if len(shown.vertices) == len(applied.vertices) and np.array_equal(
            corner_vertices(shown), corner_vertices(applied)
        ):
            return vertex_positions(shown)
    if modifier.type not in _BLENDING:
        raise InputError(
            f"'{modifier.name}' makes other faces in the key '{key.name}' than at rest: switch off "
            "its merging, or transfer the keys to a copy that has it applied"
        )
    # The key merges or cuts elsewhere. Its offsets ride through the basis's modifier instead.
    offsets = _carried(context, stand_in, basis, positions - basis)
    if isinstance(modifier, MirrorModifier):
        origins = _carried(context, stand_in, basis, basis)
        offsets = _mirrored(modifier, origins, vertex_positions(applied), offsets)
    return vertex_positions(applied) + offsets


def _carried(context: Context, stand_in: Object, basis: Floats, values: Floats) -> Floats:
    """Carry `values` (N, 3) through the modifier, to the vertices (A, 3) it makes of the basis."""
    write_attribute(stand_in.data, _CARRIED, values)
    with _evaluated(context, stand_in, basis) as shown:
        carried: Floats = read_array(shown.attributes[_CARRIED].data, "vector", 3, np.float32)
    stand_in.data.attributes.remove(stand_in.data.attributes[_CARRIED])
    return carried


def _mirrored(mirror: MirrorModifier, origins: Floats, places: Floats, offsets: Floats) -> Floats:
    """Return `offsets` (A, 3), reflected as each vertex was from its origin to its place (A, 3).

    A merged vertex is as near to both images. It takes their mean, which lies on the plane.
    """
    mesh = mirror.id_data
    into = relative_matrices([mirror.mirror_object or mesh, mesh])[1]
    flips = product(*((1, -1) if is_used else (1,) for is_used in mirror.use_axis))
    images = [np.linalg.inv(into) @ np.diag([*signs, 1]) @ into for signs in flips]
    misses = np.linalg.norm([transformed(image, origins) - places for image in images], axis=2)
    fits = misses <= misses.min(axis=0) + 1e-6 * np.abs(places).max()
    turned = np.einsum("kij,aj->kai", np.array(images)[:, :3, :3], offsets)
    return np.einsum("ka,kai->ai", fits / fits.sum(axis=0), turned)


def _take_over(mesh: Mesh, applied: Mesh, shapes: list[Floats]) -> None:
    """Give `mesh` the geometry of `applied`, and its keys the `shapes` (each (A, 3)).

    BMesh alone can change the number of vertices under shape keys.
    """
    geometry = bmesh.new()
    try:
        geometry.from_mesh(applied)
        geometry.to_mesh(mesh)
    finally:
        geometry.free()
    for material in applied.materials[len(mesh.materials) :]:
        mesh.materials.append(material)
    keys = mesh.shape_keys.key_blocks if mesh.shape_keys else ()
    for key, shape in zip(keys, [vertex_positions(applied), *shapes], strict=bool(keys)):
        key.points.foreach_set("co", shape.astype(np.float32).ravel())
    mesh.update()
