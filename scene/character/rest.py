"""The rest shape: a mesh's basis, plus its settings at their values."""

from collections.abc import Iterable

import numpy as np
from bpy.types import Object, ShapeKey

from ...solver.notes import Note
from ...solver.typedefs import Floats
from ..core.arrays import basis_positions, read_vertex_groups
from ..core.naming import listed
from .meshes import Character, shape_keys, stored_offsets


def rest_positions(mesh: Object) -> Floats:
    """Return a mesh's vertices at rest, (n, 3) float32, in its own space and before any modifier.

    Nothing is evaluated or changed, so a panel may call this while it draws.
    """
    return rest_shapes(Character([mesh]))[0]


def rest_shapes(character: Character) -> list[Floats]:
    """Return the rest positions (n, 3) of each of a character's meshes, in its own space."""
    settings, shapes = character.setting_keys, []
    for mesh in character.meshes:
        basis = basis_positions(mesh.data)
        own = [key for key in shape_keys(mesh) if key in settings]
        shapes.append((basis + standing_offsets(mesh, own)).astype(np.float32) if own else basis)
    return shapes


def standing_offsets(mesh: Object, keys: Iterable[ShapeKey]) -> Floats:
    """Return what some relative keys add to a mesh at their present values, (n, 3), with masks."""
    return mixed_offsets(mesh, {key: key.value for key in keys if key.value})


def mixed_offsets(mesh: Object, mix: dict[ShapeKey, float]) -> Floats:
    """Return what relative keys add to a mesh at the values of `mix`, (n, 3), with masks."""
    masks = read_vertex_groups(mesh, {key.vertex_group for key in mix})
    total = np.zeros((len(mesh.data.vertices), 3))
    with np.errstate(invalid="ignore"):  # Non-finite keys are refused later.
        for key, value in mix.items():
            shares = value * masks.get(key.vertex_group, np.ones(1))
            total += shares[:, None] * stored_offsets(key)
    return total


def setting_notes(character: Character) -> list[Note]:
    """Return a note that names the character's settings, if it has any."""
    names = listed(sorted(character.settings))
    note = Note(
        "settings_taken",
        f"Taken as part of the rest shape: {names}. If one is an expression, set it to zero and "
        "solve again",
        "INFO",
    )
    return [note] if names else []
