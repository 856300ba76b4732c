"""Writing a recipe onto its meshes, with what is needed to notice later edits."""

import base64
import io
import json
import zlib
from typing import Any

import numpy as np
from bpy.types import Modifier, NodesModifier, Object, ShapeKey

from ...solver.mesh.vectors import longest
from ...solver.typedefs import Floats
from ..character.meshes import Character, own_keys, stored_offsets
from ..character.mirror import mirror_seams
from ..character.rigged import Entry, entries_on, linked_objects, modifiers_of, tracking_layers
from ..character.stack import user_modifiers
from ..core.arrays import basis_positions, topology
from ..properties.records import read_record, write_record
from ..properties.rigs import FORMAT_VERSION, TAG
from ..write.drivers import drivers_of
from ..write.layers import remove_layers
from .build import Binding, Build
from .parts import parts_of
from .poses import can_turn, normalised, rests_as_text, with_root
from .recipe import BOARD
from .rig import Rig
from .tracking import new_name, read_tracking, write_copy, write_tracking

_ENTRY = ("format_version", "rig", "binding")
CHOICES = ("direction", "key_options", "key_ties")  # of the user's, for all rigs of a mesh
_DIRECTION = ("still", "forbidden", "importance", "regions")


def store(build: Build) -> None:
    """Give each mesh its entry and its tracking attributes, and the owner the recipe."""
    recipe, owner = build.recipe, build.owner
    build.anchor = build.anchor or build.space
    build.bindings[0].helpers += build.helpers
    for binding in build.bindings:
        build.draft.keep_record(binding.mesh)
        _store_binding(build, binding, new_entry(binding.mesh, recipe.is_passive))
    rig = Rig(owner, recipe.tag)
    stored, notes = rig.stored, [each["name"] for each in recipe.findings.get("notes", ())]
    notes = [{"name": note} for note in dict.fromkeys([*notes, *build.notes])]
    write_record(stored, recipe.findings | {"notes": notes})
    write_record(stored, {"members": [{"object": mesh} for mesh in build.meshes[1:]]})
    stored.design, stored.kind = " ".join(recipe.design), parts_of(recipe.design)[2].kind
    settings = dict(sorted((key.name, key.value) for key in build.settings))
    tracking = [entry.binding.marks for entry in rig.entries]
    details = recipe.details | {"tracking": tracking, "settings": settings}
    stored.details, stored.tables = json.dumps(details), _as_text(recipe.tables)
    stored.collection, stored.helper_collection = build.shown, build.hidden
    stored.root = recipe.root_motion
    stored.bones = rests_as_text(with_root(recipe.bones, recipe.root_bone))
    _store_controls(build, stored)
    _store_examples(build, stored)
    if stored.source == "SHAPE_KEYS":
        Character(build.meshes).list_keys()
        Character(build.meshes).tie_keys()
    if holder := rig.backup_holder:
        build.draft.keep_record(holder)
    keep_backup(rig)


def keep_backup(rig: Rig) -> None:
    """Copy the owner's entry onto another object of the rig, since a join deletes the mesh that it
    joins to another. The copy points neither to meshes nor to its holder, or none could be deleted.
    """
    holder = rig.backup_holder
    if holder and not (holder.library or holder.override_library or rig.is_duplicate):
        record = read_record(rig.owner.opthandles, without=holder, only=CHOICES)
        record |= read_record(rig.entry, without=holder, only=("rig", "binding"))
        record["rig"] |= {"members": [], "poses": []}
        holder.property_unset("opthandles")
        write_record(holder.opthandles, record)


def new_entry(mesh: Object, is_passive: bool) -> Entry:
    """Return an empty entry on the mesh. Scripts expect the first to have controls."""
    stored = mesh.opthandles
    slots = [*([] if is_passive else [stored]), *stored.more]
    entry = next((each for each in slots if not each.format_version), None) or stored.more.add()
    entry.format_version = FORMAT_VERSION
    entry.binding.is_passive, entry.binding.is_added = is_passive, entry != stored
    return entry


def clear_entry(entry: Entry) -> None:
    for name in _ENTRY:
        entry.property_unset(name)


def tidy_entries(mesh: Object) -> None:
    """Close the gaps that removed rigs have left. Without rigs, only the user's choices stay."""
    stored = mesh.opthandles
    heirs = [each for each in stored.more if each.format_version and not each.binding.is_passive]
    if heirs and not stored.format_version:
        write_record(stored, read_record(heirs[0], only=_ENTRY))
        stored.binding.is_added = False
        clear_entry(heirs[0])
    for index in reversed(range(len(stored.more))):
        if not stored.more[index].format_version:
            stored.more.remove(index)
    if not stored.format_version:
        stored.property_unset("copied")
    if not entries_on(mesh):
        stored.property_unset("key_ties")
        if all(option.is_default for option in stored.key_options):
            stored.property_unset("key_options")
            if not (stored.shelf.in_use or any(getattr(stored.direction, n) for n in _DIRECTION)):
                mesh.property_unset("opthandles")


def note_key(entry: Entry, key: ShapeKey) -> None:
    """Record a shape key with its peak, by which it is known after a renaming."""
    noted = entry.binding.shape_keys.add()
    noted.name, noted.peak = key.name, longest(stored_offsets(key))


def tables_of(stored: Any) -> dict[str, Floats]:
    """Return the arrays that a rig's parts have stored."""
    return dict(np.load(io.BytesIO(base64.b64decode(stored.tables)))) if stored.tables else {}


def mirror_state(mesh: Object) -> str:
    """Return a text that changes with the Mirror seams, whose groups would drag new vertices."""
    seams = mirror_seams(mesh, user_modifiers(mesh), basis_positions(mesh.data))
    return f"{[len(seam.vertices) for seam in seams]} {topology(mesh.data)}" if seams else ""


def working_parts(helper: Object) -> tuple[int, int]:
    """Count a helper's drivers that work, and its constraints that have their one target."""
    valid = (curve.driver for curve in drivers_of(helper) if curve.driver.is_valid)
    drivers = sum(all(each.targets[0].id for each in driver.variables) for driver in valid)
    return drivers, sum(bool(getattr(each, "target", None)) for each in helper.constraints)


def digest_of(entry: Entry) -> str:
    """Return a checksum of how the entry's helpers and modifiers are set. Names do not count."""
    state: list[Any] = [_modifier_state(modifier) for modifier in modifiers_of(entry)]
    for helper in linked_objects(entry.binding.helpers):
        curves = drivers_of(helper)
        driven = {curve.array_index for curve in curves if curve.data_path == "location"}
        state += [(curve.driver.expression, curve.mute) for curve in curves]
        state += [(each.type, each.enabled, each.influence) for each in helper.constraints]
        if helper.parent == entry.binding.space:  # Ctrl+A on any other parent rewrites these.
            state += [[at for axis, at in enumerate(helper.location) if axis not in driven]]
            is_gate = any(curve.data_path == "scale" for curve in curves)
            state += [helper.rotation_euler[:], helper.scale[is_gate:]]
    return f"{zlib.crc32(repr(state).encode()):08x}"


def _modifier_state(modifier: Modifier) -> Any:
    if isinstance(modifier, NodesModifier):
        tree = modifier.node_group
        return len(tree.nodes), len(tree.links), sum(node.mute for node in tree.nodes)
    names = ("strength", "falloff_type", "invert_vertex_group") if modifier.type == "HOOK" else ()
    return [getattr(modifier, name) for name in names]


def _store_binding(build: Build, binding: Binding, entry: Entry) -> None:
    recipe, mesh, stored = build.recipe, binding.mesh, entry.binding
    stored.tag, stored.anchor, stored.space = recipe.tag, build.anchor, binding.own_space
    stored.tree, stored.modifiers = binding.tree, len(binding.modifiers)
    stored.from_rig = binding.offset_map.ravel()
    stored["groups"] = binding.grouped_bones
    for helper in binding.helpers:
        link = stored.helpers.add()
        link.object, (link.drivers, link.constraints) = helper, working_parts(helper)
    for name, (column, scale) in binding.layers.items():
        write_record(stored.layers.add(), {"name": name, "column": column, "scale": scale})
    keys = own_keys(mesh) if recipe.findings["source"] == "SHAPE_KEYS" else []
    for key in keys:
        note_key(entry, key)
    name = stored.marks = build.tracking_names.get(mesh) or new_name()
    build.draft.callback(lambda: remove_layers(mesh, tracking_layers(mesh, name)))
    weights = normalised(binding.weights) if recipe.bones else binding.weights
    painted = (
        np.zeros(len(weights), bool)
        if recipe.painted is None
        else recipe.painted[binding.piece.rows]
    )
    write_tracking(mesh, name, keys, weights, painted, binding.totals)
    write_copy(mesh, name, np.hstack([binding.weights, *binding.copied]))
    stored.mirrors, stored.digest = mirror_state(mesh), digest_of(entry)
    if not recipe.is_passive:
        mesh.opthandles.active_rig = recipe.tag


def _store_controls(build: Build, stored: Any) -> None:
    recipe, rest = build.recipe, build.recipe.rest
    extras = build.controls[len(recipe.handles) :]
    names = [Rig(mesh, recipe.tag).entry.binding.marks for mesh in build.meshes]
    tracked = list(map(read_tracking, build.meshes, names))
    stored.tag = build.bones[0].bone.get(TAG, "") if build.bones else ""
    for index, (handle, pivot) in enumerate(zip(recipe.handles, recipe.pivots, strict=True)):
        record, control = stored.handles.add(), build.controls[index]
        record.name, record.object, record.position = control.name, control.id_data, pivot
        record.mesh_index, record.vertex = rest.locate(handle.vertices[0])
        to_rig = rest.pieces[record.mesh_index].to_rig[:3, :3]
        record.axes = np.linalg.solve(to_rig, handle.own_axes).ravel()
        record.partner, record.pinned, record.region = handle.partner, handle.pinned, handle.region
        record.role = handle.role
        record.seat = build.parents[index] if build.parents else None
        if handle.region and not handle.bone:
            record["frame"] = list(handle.vertices)
        for mesh, vertex in map(rest.locate, handle.vertices):
            noted, own = stored.sites.add(), tracked[mesh]
            assert own is not None
            noted.name, noted.vertex = own.name, vertex
            noted.place, noted.motion = own.places[vertex], own.motion[vertex]
    for control, (example, handle) in zip(extras, recipe.extras.items(), strict=True):
        if example == BOARD:
            stored.board, stored.axes = control.id_data, handle.own_axes.ravel()
            stored["board_name"] = control.name
        else:
            link = stored.sliders.add()
            link.name, link.object = example, control.id_data
            link["track"], link["control_name"] = handle.track, control.name
            link["group"] = handle.group


def _store_examples(build: Build, stored: Any) -> None:
    recipe, turns = build.recipe, any(map(can_turn, build.controls))
    for row, example in enumerate(recipe.examples):
        record = stored.examples.add()
        write_record(
            record, {n: v for n, v in vars(example).items() if n not in ("rule", "pushes")}
        )
        if example.pushes is not None:
            record["pushes"] = example.pushes.ravel()
        record["offsets"] = recipe.poses.locations[row].astype(np.float32).ravel()
        if turns:
            record["turns"] = recipe.poses.turns[row].astype(np.float32).ravel()
        if example.rule:
            record["rule"], record["is_wide"] = example.rule.rows.ravel(), example.rule.is_wide


def _as_text(tables: dict[str, Floats]) -> str:
    file = io.BytesIO()
    np.savez(file, **tables)
    return base64.b64encode(file.getvalue()).decode() if tables else ""
