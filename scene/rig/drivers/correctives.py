"""The shape keys that hold what bones miss of other keys, and what the user sculpts into them.

The tracking attributes have a copy of each corrective as it was generated. Whatever the key holds
beyond that is the user's, and is added to every later one.
"""

import numpy as np
from bpy.types import Key, Object, ShapeKey

from ....solver.mesh.vectors import longest
from ....solver.notes import Note
from ....solver.typedefs import Floats
from ...character.meshes import shape_keys, stored_offsets
from ...character.roles import CORRECTED, driver_of, is_corrective, leaders_of
from ...core.affine import rounding
from ...core.arrays import basis_positions, key_positions
from ...core.naming import shortened
from ...examples.shape_keys import full_value
from ...write.draft import Draft
from ...write.drivers import add_driver, drive_alike, read_property, remove_drivers
from ...write.shape_keys import draft_key, remove_key, reshape_key
from ..build import Build
from ..poses import Pose, bone_moves, skinned
from ..recipe import Example, Recipe
from ..rig import Rig
from ..tracking import names_on, read_tracking

_LEFT_OUT = 0.01  # Of a key's largest motion, by eye. Smaller misses stay, and the key sparse.
Old = dict[tuple[Object, str], tuple[ShapeKey, Floats]]  # with its sculpt, by mesh and example


def corrective_for(recipe: Recipe, pose: Pose, offsets: Floats) -> tuple[Floats | None, float]:
    """Return the offsets (N, 3) of a key's corrective, if the bones' pose (K,) misses enough
    of the key's `offsets` (N, 3) for one; and the share of its motion that is missed in the end."""
    rest, size = recipe.rest.positions, np.linalg.norm(offsets)
    posed, linear = skinned(bone_moves(recipe.bones, pose), rest, recipe.weights)
    lack = rest + offsets - posed
    if np.linalg.norm(lack) <= recipe.details["correct above"] * size:
        return None, float(np.linalg.norm(lack) / size)
    fades = np.linalg.norm(lack, axis=1, keepdims=True) / (_LEFT_OUT * longest(offsets)) - 1
    kept = lack * fades.clip(0, 1)
    # Keys come before bones, which turn them.
    unposed = np.linalg.solve(linear, kept[..., None])[..., 0]
    return unposed, float(np.linalg.norm(lack - kept) / size)


def write(build: Build, example: Example, leader: ShapeKey, lack: Floats | None) -> str:
    """Give the meshes an example's corrective: `lack` (N, 3) and any sculpt. Returns its name."""
    old: Old = build.bequests.get(__name__, {})
    sculpted = any(old[m, example.name][1].any() for m in build.meshes if (m, example.name) in old)
    if lack is None and not sculpted:
        return ""
    lack = np.zeros_like(build.recipe.rest.positions) if lack is None else lack / full_value(leader)
    taken = {key.name for mesh in build.meshes for key in shape_keys(mesh)}
    name = shortened(f"{example.name} Corrective")
    while name in taken - {key.name for (_, own), (key, _) in old.items() if own == example.name}:
        name = shortened(f"{name}_")
    for binding in build.bindings:
        mesh, offsets = binding.mesh, binding.piece.local(lack)
        binding.copied.append(offsets)
        key, sculpt = old.pop((mesh, example.name), (None, 0.0))
        if key:
            build.draft.callback(reshape_key, key, key_positions(key))
            build.draft.set(key, mute=False)
            reshape_key(key, basis_positions(mesh.data) + offsets + sculpt)
            name = key.name if mesh == build.owner else name
        elif mesh == build.owner or offsets.any():
            key = draft_key(mesh, name, offsets, build.draft)
        else:
            continue
        remove_drivers(key.id_data, list(filter(None, [driver_of(key)])), build.draft)
        key.slider_min = -10.0  # Each end of a slider is clamped by the other.
        key.slider_max, key.slider_min = leader.slider_max, leader.slider_min
        _drive(key, leader)
    return name


def bequeath(rig: Rig, build: Build) -> None:
    """Leave a rig's correctives to the build. Of those that it does not take over, only what the
    user has sculpted stays."""
    old: Old = build.bequests.setdefault(__name__, {})
    corrected = [each for each in rig.stored.examples if each.corrective]
    for mesh in rig.meshes:
        tracked = list(filter(None, (read_tracking(mesh, name) for name in names_on(mesh.data))))
        own = [each for each in tracked if each.name in rig.details.get("tracking", ())]
        for index, example in enumerate(corrected):
            if key := _find(mesh, example):
                first = len(rig.stored.handles) + 1 + 3 * index  # after the weights
                sculpt = np.zeros((len(key.points), 3))
                for each in own:  # A join brings the attributes of another of the rig's meshes.
                    if (made := each.copied(range(first, first + 3))) is None:
                        continue
                    sculpt[each.is_known] = (stored_offsets(key) - each.turned(made))[each.is_known]
                    sculpt[np.linalg.norm(sculpt, axis=1) <= rounding(each.basis)] = 0
                old[mesh, example.name] = key, sculpt
    build.draft.afterwards(_dismiss, build, old)


def mark_again(rig: Rig, draft: Draft) -> None:
    """Give correctives that have lost their driver one, so that they do not pass for the user's."""
    for example in [each for each in rig.stored.examples if each.corrective]:
        for key in filter(None, (_find(mesh, example) for mesh in rig.meshes)):
            if not driver_of(key):
                draft.keep_drivers(key.id_data)
                _drive(key, key.id_data.reference_key)


def are_lost(rig: Rig) -> bool:
    """Tell whether a corrective or its driver was deleted, muted or stopped."""
    for example in [each for each in rig.stored.examples if each.corrective]:
        keys = [_find(mesh, example) for mesh in rig.meshes]
        if not keys[0] or any(key.mute or not leaders_of(key) for key in filter(None, keys)):
            return True
    return False


def remove_all(keys: Key) -> None:
    for key in list(filter(is_corrective, keys.key_blocks)):
        remove_key(key)


def _find(mesh: Object, example: Example) -> ShapeKey | None:
    """Return an example's corrective on a mesh: by its name, or else by the key that it reads."""
    keys = shape_keys(mesh)
    named = (key for key in keys if key.name == example.corrective)
    ours = filter(is_corrective, keys)
    reading = (key for key in ours if example.name in [each.name for each in leaders_of(key)])
    return next(named, None) or next(reading, None)


def _drive(corrective: ShapeKey, leader: ShapeKey) -> None:
    driver = add_driver(corrective, "value").driver
    read_property(driver, CORRECTED, leader.id_data, leader.path_from_id("value"))


def _dismiss(build: Build, old: Old) -> None:
    while old:
        (mesh, _), (key, sculpt) = old.popitem()
        if not sculpt.any():
            remove_key(key)
            continue
        leaders = leaders_of(key)
        key.driver_remove("value")
        reshape_key(key, basis_positions(mesh.data) + sculpt)
        key.value = 0.0
        for leader in leaders:
            drive_alike(leader, key, "value")
        note = f"Kept what was sculpted into '{key.name}' as a shape key of its own"
        build.notes.append(Note("sculpt_kept", note, "INFO"))
