"""What a join leaves of the rigs on the mesh that it deletes."""

from dataclasses import replace

import bpy
from bpy.types import Object

from ....solver.notes import Note
from ...character.rigged import (
    control_objects,
    linked_objects,
    listed_objects,
    modifiers_of,
    rig_layers,
    tracking_layers,
)
from ...core.naming import listed
from ...examples.reading import rest_in_place
from ...properties.rigs import SLIDER
from ...write.copies import delete_objects
from ...write.layers import remove_layers
from ..controls.animation import is_driven
from ..handle_vertices import find_handle_vertices
from ..recipe import Handle
from ..retire import remove_if_empty, remove_unused_tree
from ..rig import Rig
from ..store import clear_entry, tidy_entries
from .groups import RiggedMeshes
from .reading import HandleEdit, read_extras, read_handles


def keeping_edit(group: RiggedMeshes, rig: Rig) -> HandleEdit:
    """Return the edit by which a solve keeps all of the rig's controls, and takes in those of the
    rigs that were joined to it, with their keys. Of a control that is no empty, it takes only the
    place."""
    edit = HandleEdit(restores=True)
    if not group.absorbed:
        return edit
    rest = rest_in_place(rig.meshes)
    taken = {tuple(place) for place in rest.positions[rig.placed(rest)[0]].tolist()}
    weights = rig.character.key_weights if rig.can("assign") else {}
    free = {name for name, weight in weights.items() if weight and name not in rig.stored.examples}
    for other in [Rig(holder, holder.opthandles.binding.tag) for holder in group.absorbed]:
        other.handle_vertices = find_handle_vertices(other.stored, group.meshes, other.tag)
        are_empties = other.design.controls == rig.design.controls == "EMPTIES"
        handles = read_handles(other, rest, as_stored=True)
        for handle in handles if other.design.deformer != "SKIN" else ():
            place = tuple(rest.positions[handle.vertices[0]].tolist())
            if handle.region or other.handle_vertices[handle.number].is_lost or place in taken:
                continue
            taken.add(place)
            number = len(rig.stored.handles) + len(edit.adopted)
            kept = handle if are_empties else Handle(handle.vertices, pinned=handle.pinned)
            edit.adopted.append(replace(kept, number=number))
            own = {each.name for each in other.stored.examples if each.control == handle.number}
            edit.keys.update(dict.fromkeys(own & free, number))
        for name, slider in read_extras(other).items() if are_empties else ():
            if name in free and slider.holder:
                edit.keys[name], edit.sliders[name] = SLIDER, slider
    return edit


class Leftovers:
    """What the deleted meshes of a group had, which goes once its rig is whole again."""

    def __init__(self, group: RiggedMeshes) -> None:
        self._group, self._holders = group, [*group.absorbed, *filter(None, [group.backup])]
        bindings = [group.rig.entry_on(member).binding for member in group.heirs]
        bindings += [holder.opthandles.binding for holder in self._holders]
        # A bone's group may be of the mesh's own skeleton.
        self._layers = {n for each in bindings for n in each.layers.keys() if n.startswith("OH")}  # noqa: SIM118
        self._tracking = [each.marks for each in bindings]

    def clear_away(self, rig: Rig) -> list[Note]:
        """Remove it all, but for controls that are animated."""
        for mesh in rig.meshes:
            tracking = {layer for name in self._tracking for layer in tracking_layers(mesh, name)}
            remove_layers(mesh, (self._layers | tracking) - {*rig_layers(mesh)})
        for entry in list(map(self._group.rig.entry_on, self._group.heirs)):
            member, binding, tree = entry.id_data, entry.binding, entry.binding.tree
            helpers = [*linked_objects(binding.helpers), *filter(None, [binding.space])]
            for modifier in modifiers_of(entry):
                member.modifiers.remove(modifier)
            clear_entry(entry)
            tidy_entries(member)
            delete_objects(helpers)
            if tree:
                remove_unused_tree(tree)
        holders = [o for o in bpy.data.objects if o in self._holders and o != rig.backup_holder]
        left = listed([name for holder in holders for name in _remove_objects(holder, rig)])
        note = (
            f"Left in the scene for their animation, though they move nothing now: {left}. Delete "
            "them if you do not need it"
        )
        return [Note("controls_left", note)] * bool(left)


def _remove_objects(holder: Object, rig: Rig) -> list[str]:
    """Remove a backup's objects that this rig has not taken. Returns the controls that stay."""
    stored, binding = holder.opthandles.rig, holder.opthandles.binding
    taken = control_objects(rig.stored)
    controls = {
        *control_objects(stored),
        *filter(None, [stored.root, holder if holder.pose else None]),
    }
    controls -= {*taken, rig.root}
    staying = {each for each in controls if each.pose or is_driven(each)}
    doomed = (
        {*controls, *linked_objects(binding.helpers), holder} - staying - listed_objects(rig.entry)
    )
    own = (rig.stored.collection, rig.stored.helper_collection)
    collections = [c for c in (stored.helper_collection, stored.collection) if c and c not in own]
    holder.property_unset("opthandles")
    delete_objects(list(doomed))
    for collection in collections:
        for obj in [obj for obj in collection.objects if obj in taken]:
            collection.objects.unlink(obj)
            own[0].objects.link(obj)
        remove_if_empty(collection)
    return sorted(each.name for each in staying if each not in rig.character.armatures)
