"""The rigger's art direction, read from the scene: pins, edits and painted vertex groups."""

from dataclasses import dataclass, field

import numpy as np
from bpy.types import Object, PoseBone

from ..solver.direction import Direction
from ..solver.errors import InputError
from ..solver.typedefs import Floats, Indices
from .layers import read_vertex_groups
from .lookup import borrowed_parts, meshes_of, original_of, owner_of
from .plan import Plan
from .rigs.controls import Control, controls_of, is_driven
from .rigs.remove import has_animation
from .rigs.solution import Kept
from .sources.reading import RestShape

_MEMBER = 0.5  # The weight from which a vertex counts as in a group.
_SAME_PLACE = 1e-5  # of the diagonal


@dataclass(frozen=True)
class HandleEdit:
    """A change to a rig's handles; all others stay. Places (3,) are in the rig's space."""

    deleted: set[int] = field(default_factory=set)  # records
    moved: dict[int, Floats] = field(default_factory=dict)
    added: list[Floats] = field(default_factory=list)


def directed_mesh(plan: Plan) -> Object:
    """The mesh whose direction counts: the one that the user sees and paints."""
    return plan.copies.get(plan.meshes[0], plan.meshes[0])


def losing_animation(plan: Plan, kind: str, edit: HandleEdit | None) -> Object | None:
    """The owner of an old rig whose animation a new one would lose."""
    for owner in plan.old_owners():
        staying = _staying(plan, edit) if owner == owner_of(directed_mesh(plan)) else {}
        if not staying or (kind == "ARMATURE") != (owner.opthandles.rig.kind == "ARMATURE"):
            if has_animation(owner):
                return owner
        elif any(c and is_driven(c) for i, c in enumerate(controls_of(owner)) if i not in staying):
            return owner
    return None


def kept_handles(plan: Plan, rest: RestShape, edit: HandleEdit | None) -> list[Kept]:
    """The point handles or bones that the next solve must keep, move or add."""
    owner = owner_of(directed_mesh(plan))
    staying = _staying(plan, edit)
    if owner is None or not (staying or edit):
        return []
    records, edit = owner.opthandles.rig.handles, edit or HandleEdit()
    places = {i: np.array(records[i].position) for i in staying if not records[i].region}
    added = list(edit.added)
    for index, wanted in [*edit.moved.items(), *((None, place) for place in edit.added)]:
        place = rest.positions[rest.nearest(wanted)]
        image = _mirror_image(owner, rest, place)
        partner = records[index].partner if index is not None else None
        if index is not None:
            places[index] = place
        if partner != index and partner in places:
            if image is None:
                raise InputError("A handle of a mirrored pair cannot move onto the centre line")
            places[partner] = image
        elif image is not None:
            added.append(image)

    rows = {
        original_of(mesh) or mesh: piece.rows
        for mesh, piece in zip(plan.meshes, rest.pieces, strict=True)
    }
    old_meshes = [original_of(mesh) or mesh for mesh in meshes_of(owner)]
    kept = []
    for index, place in places.items():
        record = records[index]
        moved = not np.array_equal(place, record.position)
        # The recorded vertex tells closed lips apart; its place outlasts an edit of the mesh.
        own = (
            rows.get(old_meshes[record.mesh_index]) if record.mesh_index < len(old_meshes) else None
        )
        vertex = own.start + record.vertex if own and record.vertex < own.stop - own.start else -1
        if (
            vertex < 0
            or np.linalg.norm(rest.positions[vertex] - place) > _SAME_PLACE * rest.diagonal
        ):
            vertex = rest.nearest(place)
        kept.append(_kept(staying[index], vertex, record.pinned or moved, moved=moved))
    return kept + [Kept(rest.nearest(place), pinned=True) for place in added]


def kept_regions(plan: Plan) -> list[Kept]:
    """A control for each region group; the old rig's, where it has one."""
    mesh = directed_mesh(plan)
    owner = owner_of(mesh)
    records = owner.opthandles.rig.handles if owner else []
    old = {records[index].region: control for index, control in _staying(plan, None).items()}
    return [
        _kept(old[name], -1, False, region=name) if name in old else Kept(-1, False, name)
        for name in _region_names(mesh)
    ]


def read_direction(
    plan: Plan, rest: RestShape, kept: list[Kept], symmetry: str, visible: bool
) -> Direction:
    """The direction over the rig's joined vertices."""
    mesh = directed_mesh(plan)
    roles = mesh.opthandles.direction if mesh.is_property_set("opthandles") else None
    still, forbidden, importance = (
        (roles.still, roles.forbidden, roles.importance) if roles else ("",) * 3
    )
    regions = _region_names(mesh)
    painted = _painted(
        plan, rest, [name for name in (still, forbidden, importance, *regions) if name]
    )

    def members(name: str) -> Indices:
        return np.flatnonzero(painted[name] >= _MEMBER) if name else np.zeros(0, dtype=np.int64)

    for name in regions:
        if len(members(name)) == 0:
            raise InputError(f"The region '{name}' has no vertex with a weight of 0.5 or more")
    return Direction(
        pinned=np.array([handle.vertex for handle in kept], dtype=np.int64),
        still=members(still),
        forbidden=members(forbidden),
        regions=[members(name) for name in regions],
        # Unpainted vertices still count: full paint makes one ten times as important.
        importance=1 + 9 * painted[importance] if importance else None,
        symmetry=symmetry.lower(),
        visible=visible,
    )


def _staying(plan: Plan, edit: HandleEdit | None) -> dict[int, Control]:
    """The old rig's controls that stay, by record."""
    mesh = directed_mesh(plan)
    owner = owner_of(mesh)
    if owner is None or borrowed_parts(owner):
        return {}
    records, regions = owner.opthandles.rig.handles, _region_names(mesh)

    def stays(index: int) -> bool:
        if records[index].region:
            return records[index].region in regions
        return index not in edit.deleted if edit else bool(records[index].pinned)

    return {i: control for i, control in enumerate(controls_of(owner)) if control and stays(i)}


def _kept(
    control: Control, vertex: int, pinned: bool, region: str = "", moved: bool = False
) -> Kept:
    holder = control.id_data if isinstance(control, PoseBone) else control
    return Kept(vertex, pinned, region, holder, control.name, moved)


def _region_names(mesh: Object) -> list[str]:
    regions = mesh.opthandles.direction.regions if mesh.is_property_set("opthandles") else ()
    return list(dict.fromkeys(region.name for region in regions if region.name))


def _mirror_image(owner: Object, rest: RestShape, place: Floats) -> Floats | None:
    """The vertex's place across a symmetric rig's plane; None on the plane or without one."""
    records = owner.opthandles.rig.handles
    pairs = np.array(
        [(r.position, records[r.partner].position) for r in records if r != records[r.partner]]
    )
    if len(pairs) == 0:
        return None
    one, other = max(pairs, key=lambda pair: float(np.linalg.norm(pair[0] - pair[1])))
    normal = (one - other) / np.linalg.norm(one - other)
    image = rest.positions[
        rest.nearest(place - 2 * ((place - (one + other) / 2) @ normal) * normal)
    ]
    return image if np.linalg.norm(image - place) > _SAME_PLACE * rest.diagonal else None


def _painted(plan: Plan, rest: RestShape, names: list[str]) -> dict[str, Floats]:
    """Each named group's weights (N,). A group may be on any of the rig's meshes."""
    painted = {name: np.zeros(len(rest.positions)) for name in names}
    found: set[str] = set()
    for source, piece in zip(plan.meshes, rest.pieces, strict=True):
        mesh = plan.copies.get(source, source)
        for name, weights in read_vertex_groups(mesh, names).items():
            if len(weights) != len(piece.local_rest):
                raise InputError(
                    f"The vertex group '{name}' does not fit '{mesh.name}' after its modifiers: "
                    "optimize without it first, then paint it on the rigged copy"
                )
            painted[name][piece.rows] = weights
            found.add(name)
    if missing := [name for name in names if name not in found]:
        raise InputError(f"'{directed_mesh(plan).name}' has no vertex group named '{missing[0]}'")
    return painted
