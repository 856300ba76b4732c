"""Reading a stored rig into a recipe, for the meshes as they are now."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
from bpy.types import Object
from mathutils.kdtree import KDTree

from ....solver.typedefs import Floats, Mask
from ...character.armature import OURS
from ...character.key_names import split_side
from ...character.rest import rest_shapes
from ...character.rigged import Entry, exists, modifiers_of
from ...character.stack import user_modifiers
from ...core.arrays import read_geometry, relative_matrices
from ...examples.reading import RestShape
from ...properties.records import read_record
from ...write.layers import read_layers
from ..controls.animation import SLIDER_LIMIT
from ..drivers.key_inputs import slider_of
from ..drivers.key_rules import pushes_of, rule_of
from ..migrate import format_1
from ..poses import Control, Pose, normalised
from ..recipe import BOARD, Example, Handle, Recipe
from ..rig import Rig
from ..store import tables_of
from ..tracking import tracking_of

# What a solve found out, which holds for as long as the weights do.
_FINDINGS = (
    "source", "poses", "active_example", "active_handle", "options", "curve", "error", "distance",
    "largest_distance", "missed", "even_error", "even_missed", "domain", "device", "notes",
)  # fmt: skip


@dataclass(frozen=True)
class HandleEdit:
    """A change to a rig's handles; all others stay. Places (3,) are in the rig's space."""

    deleted: set[int] = field(default_factory=set)  # by number
    moved: dict[int, Floats] = field(default_factory=dict)
    added: list[Floats] = field(default_factory=list)
    keys: dict[str, int] = field(default_factory=dict)  # each example's new handle, or SLIDER
    restores: bool = False  # whether controls that were deleted by hand come back
    adopted: list[Handle] = field(default_factory=list)  # from a rig that was joined to this one,
    sliders: dict[str, Handle] = field(default_factory=dict)  # and that rig's, by their examples


@dataclass(frozen=True)
class Reading:
    """A rig's recipe, and what of it could not be read."""

    recipe: Recipe
    is_new: Mask  # (N,) the vertices that were added since
    lost: set[int]  # the columns of the weights that are gone, or only guessed


def read_recipe(rig: Rig) -> Reading:
    """Return what builds the rig again as it plays now, with all that the user has changed."""
    entries, stored = rig.entries, rig.stored
    rest = _rest_as_bound(rig)
    blocks = [rig.parts[2].read_weights(rig, entry) for entry in entries]
    weights, lost = np.vstack([own for own, _ in blocks]), {c for _, own in blocks for c in own}
    painted, is_new = np.zeros((2, len(weights)), dtype=bool)
    for entry, piece in zip(entries, rest.pieces, strict=True):
        own, rows = tracking_of(entry), piece.rows
        is_new[rows] = ~own.is_known if own else bool(entry.binding.marks)
        if own and not lost:
            shown = normalised(weights[rows]) if rig.has_bones else weights[rows]
            painted[rows] = own.painted(shown)
    if rig.has_bones:  # Bones' groups go by name, so those of a joined member still hold.
        is_new &= ~weights[:, :-1].any(axis=1)
    if is_new.any() and not is_new.all() and stored.source != "SHAPE_KEYS":
        nearest = _nearest(rest.positions[~is_new], rest.positions[is_new])
        weights[is_new] = weights[~is_new][nearest]
    elif not rig.has_bones:  # No key moves them, or else the weights are solved again.
        weights[is_new] = 0
    _free_parted_seams(entries, rest, is_new)
    switches = {modifier.show_viewport for entry in entries for modifier in modifiers_of(entry)}
    findings = read_record(stored, only=_FINDINGS)
    findings["options"] = stored.options or stored.get("puppet", "")  # Format 1 has it there.
    shared = [piece for piece in rest.pieces[1:] if painted[piece.rows].all()]
    recipe = Recipe(
        rig.design,
        rest,
        read_handles(rig, rest),
        weights,
        read_examples(rig),
        Pose.of_examples(list(stored.examples), len(rig.controls) + len(rig.sliders)),
        findings,
        extras=read_extras(rig),
        painted=painted,
        offset_maps={piece.mesh: np.linalg.inv(piece.to_rig[:3, :3]) for piece in shared},
        root_motion=stored.root,
        root_space=rig.applied,
        is_passive=rig.is_passive,
        is_on=switches != {False},
        details=rig.details,
        tables=tables_of(stored),
    )
    recipe = replace(recipe, tag=lasting_tag(rig) or recipe.tag)
    for part in rig.parts:
        recipe = part.read(rig, recipe)
    return Reading(recipe, is_new, lost)


def lasting_tag(rig: Rig) -> str:
    """Return the tag that a rig keeps when it is built again. Older formats may have none."""
    return str(rig.tag or rig.stored.tag)


def read_handles(rig: Rig, rest: RestShape, as_stored: bool = False) -> list[Handle]:
    """Return the rig's handles on a rest shape. A deleted one keeps its name and its axes."""
    (vertices, axes), starts = rig.placed(rest), np.cumsum([0, *rig.sizes])
    handles = [
        replace(
            _handle(rig, record.object, control, record.name),
            vertices=tuple(vertices[starts[number] : starts[number + 1]].tolist()),
            partner=record.partner,
            pinned=record.pinned,
            region=record.region,
            role=record.role,
            number=number,
            axes=axes[starts[number]],
        )
        for number, (record, control) in enumerate(
            zip(rig.stored.handles, rig.controls, strict=True)
        )
    ]
    return handles if as_stored else rig.parts[0].read_handles(rig, handles)


def read_extras(rig: Rig) -> dict[str, Handle]:
    """Return a face rig's BOARD, and its sliders by their examples."""
    stored = rig.stored
    if rig.design.drivers != "KEYS":
        return {}
    board = _handle(rig, stored.board, rig.board, stored.get("board_name", ""))
    applied = rig.applied[:3, :3] if rig.owner.type == "MESH" else np.eye(3)
    extras = {BOARD: replace(board, axes=applied @ np.array(stored.axes).reshape(3, 3))}
    for link, slider in zip(stored.sliders, rig.sliders.values(), strict=True):
        limit = slider.constraints.get(SLIDER_LIMIT) if slider else None  # Format 3 has only this.
        track = link.get("track", getattr(limit, "max_y", 0.0))
        extras[link.name] = replace(
            _handle(rig, link.object, slider, link.get("control_name", "")),
            track=track,
            group=link.get("group", ""),
        )
    return extras


def read_examples(rig: Rig) -> list[Example]:
    keys = rig.character.keys if rig.board else {}
    return [
        Example(
            each.name,
            each.error,
            each.missed,
            each.control,
            each.is_chosen,
            rule_of(each),
            each.meaning,
            pushes_of(each),
            each.slider or next((slider_of(key, rig.board) for key in keys.get(each.name, ())), ""),
            each.corrective,
        )
        for each in rig.stored.examples
    ]


def _handle(rig: Rig, holder: Object | None, control: Control | None, name: str) -> Handle:
    """Return a control as it is. One that was deleted from the scene lives on in the file."""
    if holder and holder.pose and rig.stored.tag and OURS not in holder and not exists(holder):
        holder = None  # The user's own armature is not ours to bring back.
    if named := control or (holder if holder and not holder.pose else None):
        name = named.name
    elif exists(holder) and name in holder.data.bones:  # Another bone has taken it.
        name = ""
    return Handle(name=name, side=split_side(name)[1], holder=holder, is_deleted=control is None)


def _rest_as_bound(rig: Rig) -> RestShape:
    """Return the rest shape with each mesh turned as it was bound. An eye may have turned."""
    meshes, to_rig = rig.meshes, relative_matrices(rig.meshes)
    maps = [_offset_map(entry) for entry in rig.entries]
    for matrix, own in zip(to_rig[1:], maps[1:], strict=True):
        if own is not None and not rig.has_bones and not rig.can("refit"):
            matrix[:3, :3] = (np.eye(3) if maps[0] is None else maps[0]) @ np.linalg.inv(own)
    shapes = zip(meshes, rest_shapes(rig.character), strict=True)
    geometries = [read_geometry(mesh.data, shape) for mesh, shape in shapes]
    return RestShape(meshes, geometries, to_rig, list(map(user_modifiers, meshes)))


def _offset_map(entry: Entry) -> Floats | None:
    """Return the map (3, 3) of offsets from the rig's space as it was built to the mesh's as it
    is."""
    if own := tracking_of(entry):
        return own.applied[:3, :3] @ np.array(entry.binding.from_rig).reshape(3, 3)
    return format_1.offset_map(entry)


def _free_parted_seams(entries: list[Entry], rest: RestShape, is_new: Mask) -> None:
    """Leave free the vertices of Mirror seams that an example was found to part."""
    for entry, piece in zip(entries, rest.pieces, strict=True):
        names = [e.name for e in entry.binding.layers if re.fullmatch(r"OH\d+ Seam \d+", e.name)]
        if len(masks := read_layers(piece.mesh, names)) == len(piece.seams):
            for seam, mask in zip(piece.seams, masks.values(), strict=True):
                seam.vertices = seam.vertices[((mask > 0.5) | is_new[piece.rows])[seam.vertices]]


def _nearest(points: Floats, places: Floats) -> list[int]:
    """Return the index of the nearest point (N, 3) for each place (S, 3)."""
    tree = KDTree(len(points))
    for index, point in enumerate(points.tolist()):
        tree.insert(point, index)
    tree.balance()
    return [tree.find(place)[1] for place in places.tolist()]
