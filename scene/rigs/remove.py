"""Removing a rig: all that it added, and nothing that is the user's or another rig's."""

from collections.abc import Collection as Among

import bpy
from bpy.types import Collection, Context, Object

from ..animation import is_animated, used_actions
from ..baking.shelf import unshelve
from ..copies import delete_copy, is_untouched, release_original
from ..lookup import (
    borrowed_parts,
    linked_objects,
    meshes_of,
    original_of,
    rig_layers,
    rig_modifiers,
    rigged_objects,
)
from ..overlay import hide_map
from ..state import activate
from .bones import widgets_of
from .parts import Parts
from .skeleton import unseat


def own_handles(owner: Object) -> list[Object]:
    borrowed = borrowed_parts(owner)
    holders = dict.fromkeys(linked_objects(owner.opthandles.rig.handles))
    return [obj for obj in holders if obj not in borrowed]


def has_animation(owner: Object) -> bool:
    """Whether removing the rig would take keyframes, drivers or constraints with it."""
    holders = own_handles(owner)
    bones = [bone for holder in holders if holder.pose for bone in holder.pose.bones]
    return any(map(is_animated, holders)) or any(each.constraints for each in [*holders, *bones])


def remove_rig(
    context: Context, owner: Object, rigged_again: Among[Object] = (), kept: Among[Object] = ()
) -> list[str]:
    """Remove the rig but the handles `kept`, and its copies but those in `rigged_again`.

    Returns notes for the user.
    """
    meshes, handles, rig = meshes_of(owner), own_handles(owner), owner.opthandles.rig
    collections = [rig.helper_collection, rig.collection]
    is_duplicate = bool(borrowed_parts(owner))
    retired = []
    hide_map(context, meshes)
    for handle in handles:
        unseat(handle, meshes)
    for mesh in meshes:
        if mesh not in rigged_again:
            if (original := original_of(mesh)) and not is_duplicate:
                retired.append((mesh, original, mesh.opthandles.copied.signature))
            release_original(context, mesh)
            unshelve(mesh)
            mesh.opthandles.property_unset("copied")
        unbind(mesh)
    _remove_handles([handle for handle in handles if handle not in kept])
    for handle in set(handles) & set(kept):
        if collections[1] in handle.users_collection:
            collections[1].objects.unlink(handle)
    for collection in collections:
        _remove_if_empty(collection)

    notes = []
    # The owner last, since the other copies are its children.
    for copy, original, signature in reversed(retired):
        if is_untouched(copy, signature):
            delete_copy(copy)
        else:
            notes.append(f"Kept the copy '{copy.name}', because it has been worked on")
        activate(context, original)
    return notes


def unbind(mesh: Object) -> None:
    stored, borrowed = mesh.opthandles, borrowed_parts(mesh)
    # A linked duplicate has the same layers on record, and still needs them.
    sharers = [other for other in rigged_objects() if other != mesh and other.data == mesh.data]
    needed = {name for other in sharers for name in rig_layers(other)}
    parts = Parts(
        mesh,
        modifiers=rig_modifiers(mesh),
        layers=[name for name in rig_layers(mesh) if name not in needed],
        helpers=[obj for obj in linked_objects(stored.binding.helpers) if obj not in borrowed],
        tree=stored.binding.tree,
    )
    for name in ("format_version", "rig", "binding"):
        stored.property_unset(name)
    if all(option.use and option.weight == 1.0 for option in stored.key_options):
        stored.property_unset("key_options")
        roles = stored.direction
        is_directed = roles.still or roles.forbidden or roles.importance or roles.regions
        if not (stored.copied.signature or is_directed or stored.shelf.in_use):
            mesh.property_unset("opthandles")
    parts.remove()


def _remove_handles(handles: list[Object]) -> None:
    actions = {action for handle in handles for action in used_actions(handle)}
    doomed = set(handles)
    for child in bpy.data.objects:
        if child.parent in doomed and child not in doomed:
            world = child.matrix_world.copy()
            child.parent = None
            child.matrix_world = world
    armatures = [handle for handle in handles if handle.type == "ARMATURE"]
    widgets = {widget for armature in armatures for widget in widgets_of(armature)}
    data = [obj.data for obj in [*armatures, *widgets]]
    for blocks in (handles, widgets, [*data, *actions]):
        bpy.data.batch_remove([block for block in blocks if blocks is handles or not block.users])


def _remove_if_empty(collection: Collection | None) -> None:
    if collection and not collection.objects and not collection.children:
        bpy.data.collections.remove(collection)
