"""Putting a puppet into the scene: all of it or, on any failure, none of it."""

import json
from contextlib import ExitStack
from itertools import count
from typing import Any

import bpy
import numpy as np
from bpy.types import Collection, Context, Object
from mathutils import Matrix

from ...solver.puppet.operator import Puppet
from ...solver.typedefs import Floats
from ..arrays import basis_positions
from ..layers import active_layers_kept, free_prefix
from ..lookup import is_rigged
from ..naming import home_collection, suffixed
from ..rigs.collections import add_collection, name_collections
from ..rigs.empties import add_handle
from ..rigs.parts import Parts
from ..rigs.record import record_binding
from ..rigs.remove import remove_rig
from ..state import activate
from .nodes import DEPTH, bind_puppet
from .reading import KIND, RECORD, Seat
from .tables import table_mesh, write_fields


def build_puppet(
    context: Context, mesh: Object, puppet: Puppet, seats: list[Seat], arguments: dict[str, Any]
) -> None:
    """Rig the mesh in place of any rig that it has. Without `seats`, all handles are new."""
    seats = seats or [Seat(int(vertex)) for vertex in puppet.vertices]
    rests = basis_positions(mesh.data)[puppet.vertices].astype(np.float64)
    with ExitStack() as rollback:
        collection = add_collection(home_collection(context, mesh), rollback)
        helpers = add_collection(collection, rollback)
        handles = [
            _handle(mesh, puppet, seat, rest, collection, rollback)
            for seat, rest in zip(seats, rests, strict=True)
        ]
        parts, prefix = Parts(mesh), free_prefix(mesh)
        numbers = table_mesh(puppet, prefix)
        rollback.callback(parts.remove)
        table = bpy.data.objects.new("MCH-Puppet Table", numbers)
        parts.helpers.append(table)
        helpers.objects.link(table)
        table.parent = mesh
        table.hide_viewport = table.hide_render = table.hide_select = True
        with active_layers_kept(mesh):
            write_fields(parts, puppet, prefix)
        bind_puppet(parts, puppet, handles, rests, table, prefix)
        rollback.pop_all()

    source = _remove_old_rig(context, mesh, handles) if is_rigged(mesh) else "NONE"
    record_binding(parts, handles[0])
    rig = mesh.opthandles.rig
    rig.kind, rig.source, rig.domain, rig.device = KIND, source, "elastic", "CPU (NumPy)"
    rig.error = puppet.error
    rig[RECORD] = json.dumps({"arguments": arguments, "linear_error": puppet.linear_error})
    names = (suffixed(mesh.name, f" Handle {number:02}") for number in count(1))
    for index, (seat, handle, rest) in enumerate(zip(seats, handles, rests, strict=True)):
        if seat.handle is None:
            handle.name = next(name for name in names if name not in bpy.data.objects)
        elif handle.parent == mesh:
            handle.matrix_parent_inverse.translation = rest
        if puppet.is_flat:
            normal = np.array(handle.matrix_parent_inverse.to_3x3()).T @ puppet.axes[2]
            handle.lock_location = (np.abs(normal) > 0.999).tolist()
        record = rig.handles.add()
        record.object, record.position, record.vertex = handle, rest, seat.vertex
        record.partner, record.pinned = index, seat.pinned
    for note in puppet.notes:
        rig.notes.add().name = note
    name_collections(mesh, collection, helpers)
    context.view_layer.update()
    activate(context, mesh)


def _handle(
    mesh: Object,
    puppet: Puppet,
    seat: Seat,
    rest: Floats,
    collection: Collection,
    rollback: ExitStack,
) -> Object:
    """The seat's empty, which keeps its name and animation, or else a new one."""
    if handle := seat.handle:
        collection.objects.link(handle)
    else:
        handle = add_handle(mesh, rest, puppet.size, collection)
        rollback.callback(bpy.data.objects.remove, handle)
        if puppet.is_flat and np.abs(puppet.axes[2]).max() < 1:  # So that one axis can be locked.
            handle.matrix_parent_inverse @= Matrix(puppet.axes.T.tolist()).to_4x4()
    if puppet.is_flat and DEPTH not in handle:
        handle[DEPTH] = 0.0
        handle.id_properties_ui(DEPTH).update(
            description="Where limbs cross, the one with the higher depth passes in front",
            soft_min=-5.0,
            soft_max=5.0,
            step=10,
            precision=1,
        )
        handle.property_overridable_library_set(f'["{DEPTH}"]', True)
    return handle


def _remove_old_rig(context: Context, mesh: Object, kept: list[Object]) -> str:
    """Returns the old rig's source, which says whether the mesh is a copy of an animated one."""
    source: str = mesh.opthandles.rig.source
    remove_rig(context, mesh, rigged_again=[mesh], kept=kept)
    return source
