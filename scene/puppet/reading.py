"""What a puppet is made from: a mesh, the handles that it keeps, and their animation."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from bpy.types import Context, Object

from ...solver.errors import InputError
from ...solver.typedefs import Floats
from ..arrays import (
    basis_positions,
    check_invertible,
    evaluated_positions,
    read_array,
    relative_matrices,
    transformed,
)
from ..lookup import check_editable, exists, is_rigged, meshes_of
from ..rigs.remove import own_handles
from ..sources.playback import timeline_kept
from ..stack import blocks_nodes, user_modifiers
from ..state import evaluable, switched_off

KIND = "PUPPET"
# The rig's item of this name is JSON: the fit's "arguments", and its "linear_error".
RECORD = "puppet"
_MOST_FRAMES = 500


@dataclass(frozen=True)
class Seat:
    """A vertex that gets a handle, and the empty that is there already, if any."""

    vertex: int
    handle: Object | None = None
    pinned: bool = False


def is_puppet(mesh: Object | None) -> bool:
    return bool(mesh and is_rigged(mesh) and mesh.opthandles.rig.kind == KIND)


def puppet_record(mesh: Object | None) -> dict[str, Any]:
    """What is stored about a puppet's fit; empty for anything else."""
    return json.loads(mesh.opthandles.rig.get(RECORD, "{}")) if mesh and is_puppet(mesh) else {}


def check_puppet_mesh(mesh: Object) -> None:
    """Refuse a mesh that cannot become a puppet as it is."""
    check_editable(mesh)
    check_invertible(mesh)
    if blocker := blocks_nodes(user_modifiers(mesh)):
        raise InputError(
            f"A puppet needs Geometry Nodes, which cannot come before '{blocker.name}'"
        )
    if not is_rigged(mesh):
        return
    rig = mesh.opthandles.rig
    for is_so, what in (
        (rig.kind == "ARMATURE", "bones"),
        (len(meshes_of(mesh)) > 1, "several meshes"),
        (any(record.region for record in rig.handles), "regions"),
    ):
        if is_so:
            raise InputError(
                f"The rig of '{mesh.name}' has {what}, and a puppet is one mesh with point "
                "handles: remove the rig first"
            )


def kept_seats(mesh: Object) -> list[Seat]:
    """The handles that the mesh has, without deleted ones and those of another mesh."""
    if not is_rigged(mesh) or not mesh.data.vertices:
        return []
    rest, own, seats = basis_positions(mesh.data), own_handles(mesh), []
    for record in mesh.opthandles.rig.handles:
        if exists(record.object) and record.object in own:
            # The recorded vertex tells closed lips apart; its place outlasts an edit of the mesh.
            gaps = np.linalg.norm(rest - record.position, axis=1)
            stays = record.vertex < len(rest) and gaps[record.vertex] <= gaps.min()
            vertex = record.vertex if stays else int(gaps.argmin())
            seats.append(Seat(vertex, record.object, record.pinned))
    return seats


def selected_seats(mesh: Object) -> list[Seat]:
    """The vertices selected in Edit Mode. Seam twins count as one. Needs Object Mode."""
    selected = np.flatnonzero(read_array(mesh.data.vertices, "select", 1, bool))
    if len(selected) < 2:
        raise InputError("Select the handles' vertices in Edit Mode: at least 2")
    first = np.unique(basis_positions(mesh.data)[selected], axis=0, return_index=True)[1]
    kept = {seat.vertex: seat for seat in kept_seats(mesh)}
    return [kept.get(vertex, Seat(vertex)) for vertex in sorted(selected[first].tolist())]


def seat_at_cursor(context: Context, mesh: Object) -> Seat:
    """The vertex nearest to the 3D cursor, as the mesh is posed now."""
    with evaluable(context, [mesh]), switched_off(user_modifiers(mesh)):
        posed = evaluated_positions(mesh, context.evaluated_depsgraph_get())
    gaps = transformed(np.array(mesh.matrix_world), posed) - context.scene.cursor.location
    return Seat(int(np.linalg.norm(gaps, axis=1).argmin()))


def played_places(context: Context, mesh: Object, seats: list[Seat]) -> Floats:
    """Where the handles are (A, K, 3) over the scene's frames, in the mesh's space."""
    scene, handles = context.scene, [seat.handle for seat in seats]
    if not handles or None in handles:
        raise InputError("Samples from the animation need handles that are already animated")
    frames = range(scene.frame_start, scene.frame_end + 1)
    places = []
    with timeline_kept(context), evaluable(context, [mesh, *handles]):
        for frame in frames[:: 1 + len(frames) // _MOST_FRAMES]:
            scene.frame_set(frame)
            places.append([matrix[:3, 3] for matrix in relative_matrices([mesh, *handles])[1:]])
    if np.ptp(places, axis=0).max() <= 1e-5 * np.ptp(places[0], axis=0).max():
        raise InputError(f"The handles of '{mesh.name}' do not move in the scene's frames")
    return np.array(places)
