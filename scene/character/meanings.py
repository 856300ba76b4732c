"""What each shape key does to the face: the one place that settles it.

The user's choice counts first, then the key's name, then what Identify Keys found by its shape.
Choices and findings are stored on each mesh that has the key, so they hold for any selection.
"""

from collections.abc import Iterable, Mapping
from enum import Enum, auto
from typing import Any

import numpy as np

from ...solver.errors import InputError
from ...solver.face.meanings import MEANINGS, Meaning, meanings_of
from ...solver.face.result import ARKIT_KEYS
from ..core.arrays import key_positions
from .meshes import Character, keys_of_mesh, own_keys
from .rigged import check_editable
from .roles import is_usable

AUTO, NOTHING = "AUTO", "NONE"  # what the user can choose, beside the names in MEANINGS


class Reason(Enum):
    """How a key's meaning is known."""

    CHOICE = auto()
    NAME = auto()
    SHAPE = auto()
    NONE = auto()


def key_meanings(character: Character) -> dict[str, Meaning]:
    """Return the meaning of each name in `character.keys` that has one."""
    found = explained_meanings(character)
    return {name: meaning for name in character.keys if (meaning := found[name][0])}


def explained_meanings(character: Character) -> dict[str, tuple[Meaning | None, Reason]]:
    """Return each shape key's meaning, if it has one, and how that is known, by the key's name.

    Keys that play as one share a meaning. Nothing is changed, so a panel may call this.
    """
    named: dict[str, Meaning] = {}
    chosen: dict[str, str] = {}
    alike: dict[str, str] = {}
    for mesh in reversed(character.meshes):
        named |= meanings_of([key.name for key in own_keys(mesh)])
        options = mesh.opthandles.key_options if mesh.is_property_set("opthandles") else ()
        chosen |= {each.name: each.meaning for each in options if each.meaning}
        alike |= {each.name: each.likeness for each in options if each.likeness in MEANINGS}
    found: dict[str, tuple[Meaning | None, Reason]] = {}
    for keys in character.keys.values():
        names = [key.name for key in keys]
        answers: list[tuple[Meaning | None, Reason]] = [
            *((MEANINGS.get(chosen[name]), Reason.CHOICE) for name in names if name in chosen),
            *((named[name], Reason.NAME) for name in names if name in named),
            *((MEANINGS[alike[name]], Reason.SHAPE) for name in names if name in alike),
            (None, Reason.NONE),
        ]
        found |= dict.fromkeys(names, answers[0])
    return found


def own_face_keys(character: Character, by_shape: bool = True) -> dict[str, Meaning | None]:
    """Return the names in `character.keys` that may be expressions, with the meanings known so far.

    Without `by_shape`, what Identify Keys has found does not count as known.
    """
    found, settings, own = explained_meanings(character), character.settings, {}
    for name, keys in character.keys.items():
        meaning, reason = found[name]
        is_sound = all(k.id_data.use_relative and np.isfinite(key_positions(k)).all() for k in keys)
        is_expression = name not in settings or name in ARKIT_KEYS
        is_denied = reason == Reason.CHOICE and not meaning
        if is_sound and is_expression and not is_denied and any(map(is_usable, keys)):
            own[name] = meaning if by_shape or reason != Reason.SHAPE else None
    return own


def choose_meaning(character: Character, key_name: str, choice: str) -> None:
    """Store the user's choice for a key and those that play with it: AUTO, NOTHING or a meaning."""
    for name, keys in character.keys.items():
        if any(key.name == key_name for key in keys):
            return _store(character, "meaning", {name: "" if choice == AUTO else choice})
    raise InputError(
        f"No shape key of '{character.name}' matches '{key_name}': check the spelling, in which "
        "case counts"
    )


def store_likenesses(character: Character, found: Mapping[str, str]) -> None:
    """Store the meanings that were found by shape, in place of all earlier ones."""
    added = added_keys(character)
    _store(character, "likeness", {n: found.get(n, "") for n in character.keys if n not in added})


def store_added(character: Character, added: Iterable[str], found: Mapping[str, str]) -> None:
    """Store the meanings that Add ARKit Keys found by shape, and which keys it added beside those.

    An added key is told by having its own name as its likeness.
    """
    known, likenesses = character.keys, {name: name for name in added if name in ARKIT_KEYS}
    _store(character, "likeness", {n: m for n, m in {**found, **likenesses}.items() if n in known})


def added_keys(character: Character) -> set[str]:
    """Return the ARKit keys that were added beside keys which only their shapes can identify."""
    stored = [mesh.opthandles for mesh in character.meshes if mesh.is_property_set("opthandles")]
    return {each.name for own in stored for each in own.key_options if each.likeness == each.name}


def _store(character: Character, member: str, values: Mapping[str, str]) -> None:
    """Set a member of the key options, for names in `character.keys`, on all meshes or on none."""
    groups, changes = character.keys, list[tuple[Any, str, str]]()
    for mesh in character.meshes:
        options = mesh.opthandles.key_options if mesh.is_property_set("opthandles") else {}
        for name, value in values.items():
            for key in keys_of_mesh(groups[name], mesh):
                if value != getattr(options.get(key.name), member, ""):
                    check_editable(mesh)
                    changes.append((mesh, key.name, value))
    for mesh, name, value in changes:
        if name not in mesh.opthandles.key_options:
            mesh.opthandles.key_options.add().name = name
        setattr(mesh.opthandles.key_options[name], member, value)
