"""The handles that a solve must keep: pinned ones, regions, and all of them after an edit."""

from dataclasses import replace

import numpy as np
from bpy.types import Object

from ...solver.errors import InputError
from ..core.arrays import nearest_vertex
from ..examples.reading import RestShape
from ..rig.controls.animation import is_driven
from ..rig.edits.reading import HandleEdit, read_handles
from ..rig.recipe import Handle
from .request import Request, directed_mesh

_SAME_PLACE = 1e-5  # of the diagonal


def kept_handles(request: Request, rest: RestShape, edit: HandleEdit | None) -> list[Handle]:
    """Return the point handles or bones that the solve must keep, move or add."""
    if not (request.old and (edit or any(record.pinned for record in request.old.stored.handles))):
        return []
    handles, controls = _old_handles(request, rest), request.old.controls
    vertices = {
        each.number: each.vertices[0]
        for each in handles
        if not each.region and _stays(each, edit) and (each.pinned if edit is None else True)
    }
    edit = edit or HandleEdit()
    added = [nearest_vertex(rest.positions, place) for place in edit.added]
    moved = {index: nearest_vertex(rest.positions, place) for index, place in edit.moved.items()}
    for index, vertex in [*moved.items(), *((None, vertex) for vertex in added)]:
        image = _mirror_image(handles, rest, vertex)
        partner = handles[index].partner if index is not None else None
        if index is not None:
            vertices[index] = vertex
        if partner is not None and partner != index and partner in vertices:
            if image is None:
                raise InputError(
                    "A handle of a mirrored pair cannot move onto the centre line: delete the "
                    "pair, and add a handle there"
                )
            vertices[partner] = image
        elif image is not None:
            added.append(image)
    kept = [handles[index] for index in vertices]
    for row, (index, vertex) in enumerate(vertices.items()):
        # Closed lips are in one place, and a handle that has not left it keeps its lip.
        if not np.array_equal(rest.positions[vertex], rest.positions[kept[row].vertices[0]]):
            is_keyed = (control := controls[index]) and is_driven(control)
            basis = None if is_keyed else np.eye(4)  # It rests now where it was dragged to.
            kept[row] = replace(kept[row], vertices=(vertex,), pinned=True, bone=None, basis=basis)
    return kept + [Handle((vertex,), pinned=True) for vertex in added] + edit.adopted


def kept_regions(request: Request, rest: RestShape) -> list[Handle]:
    """Return a control for each region's group: the old rig's, where it has one."""
    names = [] if request.is_passive else region_names(directed_mesh(request.plan))
    handles = _old_handles(request, rest) if names else []
    old = {each.region: each for each in handles if _stays(each, request.edit)}
    return [old.get(name) or Handle(region=name) for name in names]


def region_names(mesh: Object) -> list[str]:
    regions = mesh.opthandles.direction.regions if mesh.is_property_set("opthandles") else ()
    return list(dict.fromkeys(region.name for region in regions if region.name))


def _old_handles(request: Request, rest: RestShape) -> list[Handle]:
    """Return the old rig's handles. Of another kind of control, only place and name stay."""
    handles = read_handles(request.old, rest) if request.old else []
    if request.keeps_controls:
        return handles
    return [replace(each, holder=None, axes=None, bone=None, basis=None) for each in handles]


def _stays(handle: Handle, edit: HandleEdit | None) -> bool:
    if edit is None:
        return not handle.is_deleted
    return handle.number not in edit.deleted and (edit.restores or not handle.is_deleted)


def _mirror_image(handles: list[Handle], rest: RestShape, vertex: int) -> int | None:
    """Return the vertex across a symmetric rig's plane; None on the plane or without one."""
    places, place = rest.positions[[each.vertices[0] for each in handles]], rest.positions[vertex]
    across = places[[each.partner for each in handles]]
    gaps = np.linalg.norm(places - across, axis=1)
    if not gaps.any():
        return None
    one, other = places[gaps.argmax()], across[gaps.argmax()]
    normal = (one - other) / gaps.max()
    mirrored = place - 2 * ((place - (one + other) / 2) @ normal) * normal
    image = nearest_vertex(rest.positions, mirrored)
    is_apart = np.linalg.norm(rest.positions[image] - place) > _SAME_PLACE * rest.diagonal
    return image if is_apart else None
