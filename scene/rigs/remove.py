"""Removing a rig: all that it added, and nothing that is the user's or another rig's."""

from collections.abc import Collection as Among

import bpy
from bpy.types import Collection, Context, Object

from ..animation import is_animated, used_actions
from ..copies import delete_copy, is_untouched, release_original
from ..lookup import (
    borrowed_parts,
    linked_objects,
    meshes_of,
    original_of,
    rig_modifiers,
    rigged_objects,
)
from ..state import activate
from .parts import Parts


def own_handles(owner: Object) -> list[Object]:
    borrowed = borrowed_parts(owner)
    return [obj for obj in linked_objects(owner.opthandles.rig.handles) if obj not in borrowed]


def has_animation(owner: Object) -> bool:
    """Whether removing the rig would take keyframes, drivers or constraints with it."""
    return any(is_animated(handle) or handle.constraints for handle in own_handles(owner))


def remove_rig(context: Context, owner: Object, rigged_again: Among[Object] = ()) -> list[str]:
    """Remove the rig, and its copies but those in `rigged_again`. Returns notes for the user."""
    meshes, handles, rig = meshes_of(owner), own_handles(owner), owner.opthandles.rig
    collections = [rig.helper_collection, rig.collection]
    is_duplicate = bool(borrowed_parts(owner))
    retired = []
    for mesh in meshes:
        if mesh not in rigged_again:
            if (original := original_of(mesh)) and not is_duplicate:
                retired.append((mesh, original, mesh.opthandles.copied.signature))
            release_original(context, mesh)
            mesh.opthandles.property_unset("copied")
        _unbind(mesh)
    _remove_handles(handles)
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


def _unbind(mesh: Object) -> None:
    stored, borrowed = mesh.opthandles, borrowed_parts(mesh)
    # A linked duplicate has the same layers on record, and still needs them.
    sharers = [other for other in rigged_objects() if other != mesh and other.data == mesh.data]
    needed = {layer.name for other in sharers for layer in other.opthandles.binding.layers}
    parts = Parts(
        mesh,
        modifiers=rig_modifiers(mesh),
        layers=[layer.name for layer in stored.binding.layers if layer.name not in needed],
        helpers=[obj for obj in linked_objects(stored.binding.helpers) if obj not in borrowed],
        tree=stored.binding.tree,
    )
    for name in ("format_version", "rig", "binding"):
        stored.property_unset(name)
    if all(option.use and option.weight == 1.0 for option in stored.key_options):
        stored.property_unset("key_options")
        if not stored.copied.signature:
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
    bpy.data.batch_remove(handles)
    bpy.data.batch_remove([action for action in actions if not action.users])


def _remove_if_empty(collection: Collection | None) -> None:
    if collection and not collection.objects and not collection.children:
        bpy.data.collections.remove(collection)
