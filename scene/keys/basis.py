"""Making a shape key, or a mix of keys, a character's new basis."""

from collections.abc import Container

import numpy as np
from bpy.types import ShapeKey

from ...solver.errors import InputError
from ..character.meshes import Character, keys_of_mesh, shape_keys
from ..character.rest import mixed_offsets
from ..character.rigged import check_editable
from ..character.roles import driver_of, is_muted, key_read_by, leaders_of
from ..core.animation import all_curves, keyframed_paths
from ..core.arrays import read_array
from ..examples.shape_keys import check_relative
from ..write.draft import Draft
from ..write.shape_keys import move_basis


def standing_mix(character: Character) -> dict[ShapeKey, float]:
    """Return the values of the keys that are set by hand, and of those that follow them."""
    keys = [k for mesh in character.meshes for k in shape_keys(mesh) if k.value and not is_muted(k)]
    free = [k for k in keys if not (driver_of(k) or _is_keyframed(k))]
    return {k: k.value for k in keys if k in free or _follows(k, free)}


def _follows(key: ShapeKey, others: Container[ShapeKey]) -> bool:
    """Tell whether a key is led by one key alone, which is among the others."""
    leaders = leaders_of(key)
    return len(leaders) == 1 and leaders[0] in others


def _is_keyframed(key: ShapeKey) -> bool:
    return key.path_from_id("value") in keyframed_paths(key.id_data)


def make_basis(character: Character, mix: dict[ShapeKey, float], draft: Draft) -> None:
    """Move the basis to a mix of keys. All keys go on adding what they did.

    Those of the mix now count from their values, and so do their sliders and keyframes: the old
    basis is at minus those values.
    """
    check_relative(character)
    for key in mix:
        if driver_of(key) and not _follows(key, mix):
            raise InputError(
                f"A driver sets '{key.name}', so it cannot become the basis: delete that driver "
                "first"
            )
    for key in (key for mesh in character.meshes for key in shape_keys(mesh) if key not in mix):
        curve = driver_of(key)
        if read := [
            k for k in map(key_read_by, curve.driver.variables if curve else ()) if k in mix
        ]:
            raise InputError(
                f"'{read[0].name}' drives '{key.name}', so it cannot become the basis: delete that "
                "driver first"
            )
    meshes = [m for m in {m.data: m for m in character.meshes}.values() if keys_of_mesh(mix, m)]
    for mesh in meshes:
        check_editable(mesh)
    for mesh in meshes:
        keys = keys_of_mesh(mix, mesh)
        offsets = mixed_offsets(mesh, {key: mix[key] for key in keys})
        move_basis(mesh, offsets)
        draft.callback(move_basis, mesh, -offsets)
        for key in keys:
            draft.keep(key, "value")
            draft.callback(_count_from, key, -mix[key])
            _count_from(key, mix[key])


def _count_from(key: ShapeKey, start: float) -> None:
    is_keyframed, low, high, value = _is_keyframed(key), key.slider_min, key.slider_max, key.value
    key.slider_min, key.slider_max = -10.0, 10.0  # Each end of a slider is clamped by the other.
    key.slider_min, key.slider_max = low - start, high - start
    key.value = value - start if is_keyframed else 0.0
    for curve in all_curves(key.id_data, key.path_from_id("value")):
        for name in ("co", "handle_left", "handle_right"):
            points = read_array(curve.keyframe_points, name, 2, np.float32) - [0, start]
            curve.keyframe_points.foreach_set(name, points.astype(np.float32).ravel())
        curve.update()
