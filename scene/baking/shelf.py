"""Putting shape-key animation aside once handles play it, so that nothing deforms twice."""

from collections.abc import Iterator
from contextlib import contextmanager

from bpy.types import Object

from ..animation import animated_paths, is_animated


def is_shelved(mesh: Object) -> bool:
    return bool(mesh.opthandles.shelf.in_use)


def shelve(mesh: Object) -> None:
    """Unlink the keys' action, mute their tracks and drivers, and put the animated keys at zero."""
    keys, shelf = mesh.data.shape_keys, mesh.opthandles.shelf
    if not is_animated(keys) or shelf.in_use:
        return
    data, moving = keys.animation_data, animated_paths(keys)
    shelf.in_use, shelf.action, shelf.used_tracks = True, data.action, data.use_nla
    shelf.slot = getattr(data, "action_slot_handle", 0)
    if data.action:  # It must outlast a save by a Blender without the add-on.
        shelf.had_fake_user, data.action.use_fake_user = data.action.use_fake_user, True
    data.action, data.use_nla = None, False
    for driver in data.drivers:
        if not driver.mute:
            driver.mute = True
            shelf.drivers.add().name = driver.data_path
    for key in keys.key_blocks:
        if key.path_from_id("value") in moving:
            key.value = 0.0
    if "eval_time" in moving:
        keys.eval_time = 0.0


def unshelve(mesh: Object) -> None:
    """Bring the animation back, unless the keys have been given another action since."""
    keys, shelf = mesh.data.shape_keys, mesh.opthandles.shelf
    if shelf.in_use and keys:
        data = keys.animation_data or keys.animation_data_create()
        data.use_nla = shelf.used_tracks
        if shelf.action and not data.action:
            data.action, shelf.action.use_fake_user = shelf.action, shelf.had_fake_user
            if shelf.slot:
                data.action_slot_handle = shelf.slot
        for driver in data.drivers:
            driver.mute &= driver.data_path not in shelf.drivers
    # Unsetting the group would not give up its hold on the action.
    shelf.action = None
    mesh.opthandles.property_unset("shelf")


@contextmanager
def unshelved(meshes: list[Object]) -> Iterator[None]:
    """Let the keys' own animation play again for a while."""
    shelved = [mesh for mesh in meshes if mesh.is_property_set("opthandles") and is_shelved(mesh)]
    for mesh in shelved:
        unshelve(mesh)
    try:
        yield
    finally:
        for mesh in shelved:
            shelve(mesh)
