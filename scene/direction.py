"""The rigger's art direction, read from the scene: pins, edits and painted vertex groups."""

from dataclasses import dataclass, field, replace

import numpy as np
from bpy.types import Object

from ..solver.direction import Direction
from ..solver.errors import ConsentError, InputError
from ..solver.typedefs import Floats, Indices
from .arrays import nearest_vertex, read_array, read_vertex_groups
from .examples.plan import Plan
from .examples.reading import RestShape
from .lookup import original_of
from .rigs.controls import Control, is_driven
from .rigs.kinds import rig_of
from .rigs.rig import Rig
from .rigs.solution import Kept, SolveOptions

_MEMBER = 0.5  # The weight from which a vertex counts as in a group.
_SAME_PLACE = 1e-5  # of the diagonal


@dataclass(frozen=True)
class HandleEdit:
    """A change to a rig's handles; all others stay. Places (3,) are in the rig's space."""

    deleted: set[int] = field(default_factory=set)  # records
    moved: dict[int, Floats] = field(default_factory=dict)
    added: list[Floats] = field(default_factory=list)
    keys: dict[str, int] = field(default_factory=dict)  # each example's new record, or SLIDER


def directed_mesh(plan: Plan) -> Object:
    """The mesh whose direction counts: the one that the user sees and paints."""
    return plan.copies.get(plan.meshes[0], plan.meshes[0])


def check_animation_stays(plan: Plan, kind: type[Rig], kept: list[Kept]) -> None:
    """Refuse a new rig, with these of the old controls, that would lose their animation."""
    staying = {(k.holder, k.name) for k in kept if k.holder and k.family == kind.holder_type}
    for old in filter(None, map(rig_of, plan.old_owners())):
        controls = [*old.controls, *old.extras.values()]
        leaving = [c for c in controls if c and (c.id_data, c.name) not in staying]
        is_partly_kept = len(leaving) < len(list(filter(None, controls)))
        if any(map(is_driven, leaving)) if is_partly_kept else old.has_animation:
            raise ConsentError(
                f"The handles of '{old.owner.name}' are animated, and that would be lost",
                "Go On and Lose Their Animation",
                "discard_animation",
            )


def selected_vertices(rest: RestShape) -> Indices:
    """The joined vertices that were selected in Edit Mode, on the selected meshes if any are.
    Seam twins count as one."""
    masks = [read_array(mesh.data.vertices, "select", 1, bool)[:, 0] for mesh in rest.meshes]
    edited = [mask & mesh.select_get() for mask, mesh in zip(masks, rest.meshes, strict=True)]
    selected = np.flatnonzero(np.concatenate(edited if any(map(np.any, edited)) else masks))
    return np.sort(selected[np.unique(rest.positions[selected], axis=0, return_index=True)[1]])


def kept_handles(plan: Plan, rest: RestShape, edit: HandleEdit | None) -> list[Kept]:
    """The point handles or bones that the next solve must keep, move or add."""
    rig = rig_of(directed_mesh(plan))
    staying = _staying(plan, edit)
    if rig is None or not (staying or edit):
        return []
    records, edit = rig.stored.handles, edit or HandleEdit()
    places = {i: np.array(records[i].position) for i in staying if not records[i].region}
    added = list(edit.added)
    for index, wanted in [*edit.moved.items(), *((None, place) for place in edit.added)]:
        place = rest.positions[nearest_vertex(rest.positions, wanted)]
        image = _mirror_image(rig, rest, place)
        partner = records[index].partner if index is not None else None
        if index is not None:
            places[index] = place
        if partner != index and partner in places:
            if image is None:
                raise InputError("A handle of a mirrored pair cannot move onto the centre line")
            places[partner] = image
        elif image is not None:
            added.append(image)

    rows = {original_of(piece.mesh) or piece.mesh: piece.rows for piece in rest.pieces}
    old_meshes = [original_of(mesh) or mesh for mesh in rig.meshes]
    kept = []
    for index, place in places.items():
        record = records[index]
        moved = not np.array_equal(place, record.position)
        # The recorded vertex tells closed lips apart; its place outlasts an edit of the mesh.
        own = rows.get(old_meshes[record.mesh_index % len(old_meshes)], slice(0, 0))
        vertex = own.start + record.vertex
        gap = np.linalg.norm(rest.positions[vertex] - place) if vertex < own.stop else np.inf
        if gap > _SAME_PLACE * rest.diagonal:
            vertex = nearest_vertex(rest.positions, place)
        control = _kept(rig, staying[index], vertex, record.pinned or moved)
        kept.append(replace(control, moved=moved, record=index))
    return kept + [Kept(nearest_vertex(rest.positions, place), pinned=True) for place in added]


def kept_regions(plan: Plan) -> list[Kept]:
    """A control for each region group; the old rig's, where it has one."""
    mesh = directed_mesh(plan)
    records = rig.stored.handles if (rig := rig_of(mesh)) else []
    old = {records[index].region: control for index, control in _staying(plan, None).items()}
    return [
        _kept(rig, old[name], -1, False, name) if rig and name in old else Kept(-1, False, name)
        for name in _region_names(mesh)
    ]


def read_direction(
    plan: Plan, rest: RestShape, kept: list[Kept], options: SolveOptions, left: Floats
) -> Direction:
    """The direction over the rig's joined vertices."""
    mesh = directed_mesh(plan)
    groups = mesh.opthandles.direction if mesh.is_property_set("opthandles") else None
    still, forbidden, importance = (
        (groups.still, groups.forbidden, groups.importance) if groups else ("",) * 3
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
        symmetry=options.symmetry.lower(),
        visible=options.visible,
        hold_unmoved=options.hold_unmoved,
        even_examples=True,
        left=left,
    )


def _staying(plan: Plan, edit: HandleEdit | None) -> dict[int, Control]:
    """The old rig's controls that stay, by record."""
    mesh = directed_mesh(plan)
    rig = rig_of(mesh)
    if rig is None or rig.is_duplicate:
        return {}
    records, regions = rig.stored.handles, _region_names(mesh)

    def stays(index: int) -> bool:
        if records[index].region:
            return records[index].region in regions
        return index not in edit.deleted if edit else bool(records[index].pinned)

    return {i: control for i, control in enumerate(rig.controls) if control and stays(i)}


def _kept(rig: Rig, control: Control, vertex: int, pinned: bool, region: str = "") -> Kept:
    return Kept(vertex, pinned, region, control.id_data, control.name, family=rig.holder_type)


def _region_names(mesh: Object) -> list[str]:
    regions = mesh.opthandles.direction.regions if mesh.is_property_set("opthandles") else ()
    return list(dict.fromkeys(region.name for region in regions if region.name))


def _mirror_image(rig: Rig, rest: RestShape, place: Floats) -> Floats | None:
    """The vertex's place across a symmetric rig's plane; None on the plane or without one."""
    records = rig.stored.handles
    pairs = np.array(
        [(r.position, records[r.partner].position) for r in records if r != records[r.partner]]
    )
    if len(pairs) == 0:
        return None
    one, other = max(pairs, key=lambda pair: float(np.linalg.norm(pair[0] - pair[1])))
    normal = (one - other) / np.linalg.norm(one - other)
    across = place - 2 * ((place - (one + other) / 2) @ normal) * normal
    image = rest.positions[nearest_vertex(rest.positions, across)]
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
