"""Finding the rigs of a mesh, and what each is made of, after any renaming or duplicating.

A mesh has an entry for each rig that moves it, and the entries of one rig have the same tag. The
rig's owner is the mesh whose entry also holds the recipe.
"""

from collections.abc import Iterable
from typing import Any, TypeAlias, TypeGuard

import bpy
from bpy.types import ArmatureModifier, Context, HookModifier, Modifier, NodesModifier, Object

from ...solver.errors import InputError
from ..properties.rigs import BONE_NUMBER, FORMAT_VERSION, TAG

Entry: TypeAlias = Any  # has the members of `OptHandlesEntry`


def exists(obj: Object | None) -> TypeGuard[Object]:
    """Tell whether an object is in a scene. A deleted one lives on in the file if pointed to."""
    return obj is not None and bool(obj.users_collection)


def active_object(context: Context) -> Object | None:
    """Return the active object, even if it is hidden."""
    return getattr(context, "active_object", None) or context.view_layer.objects.active


def is_rigged(obj: Object) -> bool:
    """Tell whether the object is a mesh of a rig that has controls to pose."""
    # Reading the group on an object that has none would create it.
    return bool(obj.is_property_set("opthandles") and obj.opthandles.format_version)


def entries_on(obj: Object) -> list[Entry]:
    """Return the mesh's entry for each of its rigs."""
    slots = [obj.opthandles, *obj.opthandles.more] if obj.is_property_set("opthandles") else []
    return [entry for entry in slots if entry.format_version]


def entry_of(obj: Object, tag: str) -> Entry | None:
    """Return the mesh's entry for the rig that has this tag."""
    return next((entry for entry in entries_on(obj) if entry.binding.tag == tag), None)


def all_entries(tag: str | None = None) -> list[Entry]:
    """Return the entries of all meshes in the file, or those with one tag."""
    entries = (entry for obj in bpy.data.objects if obj.type == "MESH" for entry in entries_on(obj))
    return [entry for entry in entries if tag in (None, entry.binding.tag)]


def linked_objects(links: Iterable[Any]) -> list[Object]:
    """Return the objects that a stored list still points to."""
    return [link.object for link in links if link.object]


def control_objects(stored: Any) -> set[Object]:
    """Return the objects that are, or hold, a stored rig's handles, sliders and board."""
    return {*linked_objects([*stored.handles, *stored.sliders]), stored.board} - {None}


def listed_objects(entry: Entry | None) -> set[Object]:
    """Return the controls and the hidden helpers that an entry points to."""
    if entry is None:
        return set()
    helpers = {*linked_objects(entry.binding.helpers), entry.binding.space} - {None}
    return control_objects(entry.rig) | helpers


def borrowed_objects(entry: Entry) -> set[Object]:
    """Return the entry's objects that belong to the mesh which its own was duplicated from."""
    mesh, listed = entry.id_data, listed_objects(entry)
    tag, anchor = entry.binding.tag, entry.binding.anchor
    if anchor in listed and anchor.pose:
        # An armature is not its mesh's child. Of a mesh and its duplicates, the first has it.
        owners = (each for each in all_entries(tag) if anchor in control_objects(each.rig))
        first = next((each for each in owners if exists(each.id_data)), entry)
        if first.id_data != mesh:
            return listed & listed_objects(first)
    lenders = filter(None, set(map(_mount, listed)) - {mesh})
    lent = {o for each in lenders for o in listed_objects(entry_of(each, tag)) if _mount(o) == each}
    return lent & listed


def is_duplicate(entry: Entry) -> bool:
    """Tell whether the entry's mesh is a duplicate that still uses another mesh's rig."""
    return bool(borrowed_objects(entry) - {entry.binding.space})


def _mount(obj: Object) -> Object | None:
    """Return the object's nearest ancestor that is no empty."""
    return _mount(obj.parent) if obj.parent and obj.parent.type == "EMPTY" else obj.parent


def meshes_in(entry: Entry) -> list[Object]:
    """Return the meshes of an owner's rig, the owner first. A duplicate takes no members along."""
    anchor, members = entry.binding.anchor, linked_objects(entry.rig.members)
    if not members or borrowed_objects(entry) & {anchor, *linked_objects(entry.rig.handles)}:
        return [entry.id_data]
    own = filter(None, (entry_of(member, entry.binding.tag) for member in members))
    return [entry.id_data, *(each.id_data for each in own if each.binding.anchor == anchor)]


def owners_entry(entry: Entry) -> Entry:
    """Return the entry that holds the recipe of this entry's rig; if that is gone, this one."""
    others = () if entry.rig.handles else all_entries(entry.binding.tag)
    owners = (each for each in others if each.rig.members and exists(each.id_data))
    return next((each for each in owners if entry.id_data in meshes_in(each)), entry)


def active_entry(obj: Object | None, *, passive_too: bool = False) -> Entry | None:
    """Return the owner's entry of the rig that a control belongs to, or that is chosen on a mesh.

    Passive rigs, whose bones only play shape keys, count only if they are asked for.
    """
    if obj is None or obj.type not in {"MESH", "EMPTY", "ARMATURE"}:
        return None
    found = entries_on(obj)
    if obj.type != "MESH":
        mount = _mount(obj)
        found = [
            each for each in (entries_on(mount) if mount else ()) if obj in listed_objects(each)
        ]
        if obj.pose or not found:
            found += [each for each in all_entries() if obj in listed_objects(each)]
    found = [each for each in found if passive_too or not each.binding.is_passive]
    bone = obj.data.bones.active if obj.mode == "POSE" else None

    def rank(entry: Entry) -> tuple[bool, bool, bool]:
        is_posed = bool(bone and bone.get(TAG) == entry.rig.tag)
        is_chosen = entry.id_data.opthandles.active_rig == entry.binding.tag
        return is_posed, is_chosen, not entry.binding.is_passive

    return owners_entry(max(found, key=rank)) if found else None


def owner_of(obj: Object | None) -> Object | None:
    """Return the owner of the rig that `obj` is a mesh or a control of."""
    return entry.id_data if (entry := active_entry(obj)) else None


def meshes_of(owner: Object) -> list[Object]:
    """Return the meshes of the rig that is chosen on `owner`."""
    return meshes_in(entry) if (entry := active_entry(owner)) else [owner]


def original_of(mesh: Object) -> Object | None:
    """Return the animated mesh that `mesh` is the rigged copy of."""
    original = mesh.opthandles.copied.original if is_rigged(mesh) else None
    return original if exists(original) else None


def copies_of(original: Object) -> list[Object]:
    """Return the rigged copies that stand in for an animated mesh."""
    return [obj for obj in bpy.data.objects if original_of(obj) == original and exists(obj)]


def tracking_layers(mesh: Object, name: str) -> list[str]:
    """Return the mesh's tracking attributes whose names start with `name`."""
    names = mesh.data.attributes.keys() if name else ()
    return [each for each in names if each.startswith(f"{name}_")]


def layers_of(entry: Entry) -> list[str]:
    """Return the vertex groups and attributes that one rig added to the entry's mesh."""
    binding, anchor = entry.binding, entry.binding.anchor
    # Renaming a bone renames its group.
    bones = anchor.data.bones if anchor and anchor.type == "ARMATURE" else ()
    renamed = [bone.name for bone in bones if bone.use_deform and BONE_NUMBER in bone]
    tracking = tracking_layers(entry.id_data, binding.marks)
    return list(dict.fromkeys([*binding.layers.keys(), *renamed, *tracking]))


def modifiers_of(entry: Entry) -> list[Modifier]:
    """Return the modifiers that one rig added to the entry's mesh."""
    binding = entry.binding
    helpers, layers = set(linked_objects(binding.helpers)), set(binding.layers.keys())

    def is_ours(modifier: Modifier) -> bool:
        if isinstance(modifier, ArmatureModifier):
            return bool(binding.anchor and modifier.object == binding.anchor)
        if isinstance(modifier, NodesModifier):
            return bool(binding.tree and modifier.node_group == binding.tree)
        # A modifier that has lost its object is still known by its group, and the other way round.
        is_hooked = getattr(modifier, "object", None) in helpers
        return is_hooked or (isinstance(modifier, HookModifier) and modifier.vertex_group in layers)

    return list(filter(is_ours, entry.id_data.modifiers))


def rig_layers(mesh: Object) -> list[str]:
    """Return the vertex groups and attributes that any rig added to `mesh`."""
    return [name for entry in entries_on(mesh) for name in layers_of(entry)]


def rig_modifiers(mesh: Object) -> list[Modifier]:
    """Return the modifiers that any rig added to `mesh`."""
    return [modifier for entry in entries_on(mesh) for modifier in modifiers_of(entry)]


def check_editable(mesh: Object, *, to_pose: bool = False) -> None:
    """Refuse a mesh that this file, or this version of the add-on, may not change.

    A library override can be posed, but Blender would not keep any other change to it.
    """
    is_linked = any(block.library or block.override_library for block in (mesh, mesh.data))
    if mesh.library if to_pose else is_linked:
        raise InputError(f"'{mesh.name}' is linked from another file: make it local first")
    newest = max((entry.format_version for entry in entries_on(mesh)), default=0)
    if newest > FORMAT_VERSION:
        raise InputError(
            f"The rig of '{mesh.name}' was made by a newer OptHandles (format {newest}, and this "
            f"one reads {FORMAT_VERSION}): update the add-on"
        )
