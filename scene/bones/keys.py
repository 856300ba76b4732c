"""Marks on shape keys that bones play. Such a key is muted, and its value drives the bones.

A key has no properties of its own, so both marks are drivers, whose paths outlast a renaming.
"""

from bpy.types import Key, Object, ShapeKey

from ..animation import clear_if_unused
from ..write.drivers import add_driver, read_property

_ARMATURE, _TAG, _MUTED = "opthandles_armature", "opthandles_tag", "opthandles_muted"
_CORRECTED = "corrected"  # the variable of a corrective's driver


def bones_of(keys: Key | None) -> tuple[Object | None, str] | None:
    """The armature that plays the keys, and its bones' tag; that is empty if they are a rig's."""
    return (keys.get(_ARMATURE), keys[_TAG]) if keys and _TAG in keys else None


def hand_to_bones(keys: Key, muted: list[ShapeKey], armature: Object, tag: str) -> None:
    keys[_ARMATURE], keys[_TAG], keys[_MUTED] = armature, tag, 0.0
    driver = add_driver(keys, f'["{_MUTED}"]').driver
    for number, key in enumerate(muted):
        key.mute = True
        read_property(driver, f"key{number}", keys, key.path_from_id("mute"))


def has_lost_marks(keys: Key) -> bool:
    data = keys.animation_data
    return _TAG in keys and not (data and data.drivers.find(f'["{_MUTED}"]'))


def take_from_bones(keys: Key) -> None:
    for key in filter(is_on_bones, keys.key_blocks):
        key.mute = False
    keys.driver_remove(f'["{_MUTED}"]')
    for name in (_ARMATURE, _TAG, _MUTED):
        keys.pop(name, None)
    clear_if_unused(keys)


def is_on_bones(key: ShapeKey) -> bool:
    data = key.id_data.animation_data
    curve = data.drivers.find(f'["{_MUTED}"]') if data and _MUTED in key.id_data else None
    paths = (variable.targets[0].data_path for variable in curve.driver.variables) if curve else ()
    return key.path_from_id("mute") in paths


def is_muted(key: ShapeKey) -> bool:
    """By the user."""
    return bool(key.mute and not is_on_bones(key))


def drive_corrective(corrective: ShapeKey, key: ShapeKey) -> None:
    driver = add_driver(corrective, "value").driver
    read_property(driver, _CORRECTED, key.id_data, key.path_from_id("value"))


def is_corrective(key: ShapeKey) -> bool:
    """Whether it holds what the bones miss of another key."""
    data = key.id_data.animation_data
    curve = data.drivers.find(key.path_from_id("value")) if data and _TAG in key.id_data else None
    return bool(curve and _CORRECTED in curve.driver.variables)
