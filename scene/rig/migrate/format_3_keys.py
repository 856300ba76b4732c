"""Format 3 to 4, for what format 3 kept outside of a rig's record. This part writes.

It had a copy of a face's animation in the body's action, and no record at all for Keys to Bones.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import bpy
import numpy as np
from bpy.types import Object, ShapeKey

from ....solver.typedefs import Floats
from ...character.meshes import shape_keys, stored_offsets
from ...character.rigged import exists, tracking_layers
from ...character.roles import bones_of, is_corrective, is_on_bones, leaders_of
from ...character.skin import skinned_to
from ...core.arrays import basis_positions, nearest_vertex, topology
from ...core.parenting import unparent_from
from ...examples.shape_keys import KeyReader, full_value
from ...properties.records import write_record
from ...write.animation import forget_keyframes, is_shared, players_of
from ...write.copies import delete_objects
from ...write.draft import Draft
from ...write.drivers import drivers_of, property_path
from ...write.layers import remove_layers
from ..drivers import takes
from ..drivers.correctives import corrective_for
from ..drivers.key_inputs import slider_of
from ..drivers.sliders import default_of
from ..edits.reading import read_recipe
from ..find import rigs_on
from ..parts import Fault
from ..poses import Pose, rests_from_text
from ..rig import Rig
from ..store import new_entry, note_key
from ..tracking import read_tracking, write_copy

_STATE = "opthandles_state"  # On the keys: how the mesh and the bones were, as JSON.


def has_old_key_bones(mesh: Object) -> bool:
    return bool(mesh.data.shape_keys and mesh.data.shape_keys.get(_STATE))


def take_faults(rig: Rig) -> Iterator[Fault]:
    """Yield whether an old face rig overrules keyframes that its board has no copy of."""
    if rig.design.drivers == "KEYS" and not rig.stored.design and rig.board:
        keyed, board = takes.curves_by_path(rig.board.id_data), rig.board
        keys = [
            k for k in rig.driven_keys if property_path(board, slider_of(k, board)) not in keyed
        ]
        yield from takes.faults([key for key in keys if not _bakes_of(key)])


def migrate_takes(rig: Rig, draft: Draft) -> None:
    """Let an old face rig's keys play their own keyframes, in place of the board's copy of them.
    Where the two differ, the board goes on playing its own."""
    if rig.design.drivers != "KEYS" or rig.stored.design or not (board := rig.board):
        return
    holder, keyed = board.id_data, takes.curves_by_path(board.id_data)
    is_own = not any(map(is_shared, players_of(holder)))
    own = {block: takes.curves_by_path(block) for block in rig.character.key_blocks}
    copied = set()
    for key in rig.driven_keys:
        name, curves = slider_of(key, board), own[key.id_data].get(key.path_from_id("value"), [])
        copies, bakes = keyed.get(property_path(board, name), []), _bakes_of(key)
        is_copy = {*map(takes.checksum, copies)} == {
            takes.checksum(c) for c in curves if c not in bakes
        }
        if copies and is_copy and is_own and not bakes:
            copied.add(name)
        elif overruled := (curves if copies else bakes):
            takes.leave_overruled(key.id_data, overruled, draft)
    for name in copied:
        draft.afterwards(forget_keyframes, holder, (property_path(board, name),))
        draft.afterwards(board.__setitem__, name, default_of(board, name))


def _bakes_of(key: ShapeKey) -> list[bpy.types.FCurve]:
    curves = takes.curves_by_path(key.id_data).get(key.path_from_id("value"), [])
    return [curve for curve in curves if " Keys Baked" in curve.id_data.name]


def migrate_key_bones(mesh: Object, draft: Draft) -> None:
    """Store a recipe for old bones that play a mesh's keys, from their drivers."""
    if not has_old_key_bones(mesh):
        return
    played, meshes = bones_of(mesh.data.shape_keys), dict[tuple[str, str], Object]()
    # Of a mesh and its duplicates, the bones were fitted to the first.
    for obj in [obj for obj in bpy.data.objects if obj.type == "MESH" and exists(obj)]:
        if has_old_key_bones(obj) and bones_of(obj.data.shape_keys) == played:
            meshes.setdefault((_state(obj)["marks"], topology(obj.data)), obj)
    states = {obj: _state(obj) for obj in sorted(meshes.values(), key=lambda o: _state(o)["place"])}
    for obj in states:
        draft.keep_record(obj)
        draft.set_item(obj.data.shape_keys, _STATE, "")
        draft.afterwards(obj.data.shape_keys.pop, _STATE, None)
    armature, tag = played or (None, "")
    rig = _enter(states, armature, tag) if tag else next(r for r in rigs_on([mesh]) if r.has_bones)
    stored, keys = rig.stored, rig.character.keys
    named = {name for state in states.values() for name in state["correctives"]}
    muted = {name for state in states.values() for name in state["muted"]}
    plays = [k for own in keys.values() for k in own if k.mute and k.name not in muted]
    above, tracking = next(iter(states.values()))["above"], [s["marks"] for s in states.values()]
    details = {"correct above": above, "plays": [key.name for key in plays], "tracking": tracking}
    stored.design = " ".join(rig.design._replace(drivers="FROM_KEYS"))
    for name in [name for name, own in keys.items() if tag and own[0] in plays]:
        example, pose = stored.examples.add(), _driven_pose(rig, keys[name][0])
        example.name = name
        example["offsets"], example["turns"] = pose.locations.ravel(), pose.turns.ravel()
    for key in [k for k in shape_keys(rig.owner) if is_corrective(k) or k.name in named]:
        leader = next((each.name for each in leaders_of(key)), key.name.removesuffix(" Corrective"))
        if example := stored.examples.get(leader):
            example.corrective = key.name
    stored.details = json.dumps(details)
    _copy_correctives(rig, states, draft)


def _state(mesh: Object) -> dict[str, Any]:
    return dict(json.loads(mesh.data.shape_keys[_STATE]))


def _enter(states: dict[Object, dict[str, Any]], armature: Object | None, tag: str) -> Rig:
    """Give the meshes entries for a passive rig."""
    owner, first = next(iter(states.items()))
    for mesh, state in states.items():
        entry = new_entry(mesh, is_passive=True)
        entry.binding.tag, entry.binding.marks = tag, state["marks"]
        entry.binding["groups"] = state["groups"]
        for key in filter(is_on_bones, shape_keys(mesh)):
            note_key(entry, key)
    rig, own = Rig(owner, tag), read_tracking(owner, first["marks"])
    places = own.places if own else basis_positions(owner.data)
    rests = rests_from_text(first["rests"], np.eye(4))
    stored, options = rig.stored, {"frames": [0, 0, 1], "join_skeleton": True}
    stored.kind, stored.wiring, stored.source = "ARMATURE", "JOINED", "SHAPE_KEYS"
    stored.tag, stored.bones, stored.options = tag, first["rests"], json.dumps(options)
    write_record(stored, {"members": [{"object": mesh} for mesh in list(states)[1:]]})
    for number, rest in sorted(rests.items()):
        vertex = nearest_vertex(places, rest.frame[:3, 3])
        handle, noted = stored.handles.add(), stored.sites.add()
        handle.name, handle.object, handle.partner = rest.name, armature, number
        handle.position, handle.axes = places[vertex], np.eye(3).ravel()
        noted.name, noted.vertex, noted.place = first["marks"], vertex, places[vertex]
    return rig


def _driven_pose(rig: Rig, key: ShapeKey) -> Pose:
    """Return the pose (K,) that the bones' drivers give for one key at its full value."""
    curves = {(c.data_path, c.array_index): c.driver for c in drivers_of(rig.armature)}

    def factor(path: str, index: int) -> float:
        if not (driver := curves.get((path, index))):
            return 0.0
        total = 0.0
        for weight, name in re.findall(r"([-+][\d.]+(?:e[-+]\d+)?)\*(\w)", driver.expression):
            target = driver.variables[name].targets[0]
            is_key = (target.id, target.data_path) == (key.id_data, key.path_from_id("value"))
            total += float(weight) * (
                is_key or (target.id == rig.armature and factor(target.data_path, 0))
            )
        return total

    def channel(name: str, size: int) -> Floats:
        paths = [bone.path_from_id(name) if bone else "" for bone in rig.controls]
        return full_value(key) * np.array([[factor(p, i) for i in range(size)] for p in paths])

    locations, turns = channel("location", 3), channel("rotation_quaternion", 4)
    turns[:, 0] = 1
    return Pose(locations, turns / np.linalg.norm(turns, axis=1, keepdims=True))


def _copy_correctives(rig: Rig, states: dict[Object, dict[str, Any]], draft: Draft) -> None:
    """Work out each corrective as it was generated, so that what was sculpted into it shows. Where
    the keys have been edited since, nobody can tell, and it counts as generated."""
    recipe = replace(read_recipe(rig).recipe, details={"correct above": 0.0})
    pieces = [piece for piece in recipe.rest.pieces if piece.mesh in states]
    columns: dict[Object, list[tuple[Floats, Floats]]] = {mesh: [] for mesh in states}
    with KeyReader(bpy.context, rig.character) as reader:
        for example in [each for each in rig.stored.examples if each.corrective]:
            leader = reader.keys[example.name][0]
            offsets = reader.offsets(example.name)
            lack, _ = corrective_for(recipe, _driven_pose(rig, leader), offsets)
            for piece in pieces:
                key = piece.mesh.data.shape_keys.key_blocks.get(example.corrective)
                now = stored_offsets(key) if key else np.zeros_like(piece.local_rest)
                then = now if lack is None else piece.local(lack) / full_value(leader)
                columns[piece.mesh].append((then, now))
    for piece in pieces:
        mesh, name = piece.mesh, states[piece.mesh]["marks"]
        if own := read_tracking(mesh, name):
            edited = own.resculpted(list(filter(is_on_bones, shape_keys(mesh))))[:, None]
            back = np.linalg.inv(own.applied[:3, :3])
            chosen = (np.where(edited, now, then) for then, now in columns[mesh])
            made = [np.einsum("ij,nj->ni", back, offsets) for offsets in chosen]
            before = tracking_layers(mesh, name)
            write_copy(mesh, name, np.hstack([recipe.weights[piece.rows], *made]))
            draft.callback(remove_layers, mesh, {*tracking_layers(mesh, name)} - {*before})
            if not rig.is_passive:
                draft.afterwards(remove_layers, mesh, tracking_layers(mesh, name))


def remove_root_armature(armature: Object) -> None:
    """Remove the skeleton of one bone that Keys to Bones gave a mesh without any, unless it has
    been given other bones or children."""
    meshes = skinned_to(armature)
    is_bare = len(armature.data.bones) == 1 and {*armature.children} <= {*meshes}
    if "opthandles_root" in armature and is_bare:
        unparent_from(armature, meshes)
        for mesh in meshes:
            remove_layers(mesh, armature.data.bones.keys())
            for modifier in [m for m in mesh.modifiers if getattr(m, "object", None) == armature]:
                mesh.modifiers.remove(modifier)
        delete_objects([armature])
