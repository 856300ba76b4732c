"""Writing transferred shapes as shape keys: under the source's names, or one for each frame."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from bpy.types import Context, Key, Object, ShapeKey

from ...solver.errors import ConsentError, InputError
from ...solver.notes import Note
from ...solver.typedefs import Floats
from ..character.meshes import Character, keys_of_mesh, shape_keys
from ..character.rest import standing_offsets
from ..character.roles import driver_of, is_on_bones
from ..core.animation import animated_paths, is_animated
from ..core.naming import listed
from ..core.state import evaluable
from ..examples.reading import RestShape
from ..examples.suspended import is_suspended, resumed
from ..write.animation import copy_drivers, copy_keyframes, forget_animation
from ..write.drivers import drive_alike
from ..write.shape_keys import add_example, add_key, copy_key_settings, move_basis, play_in_turn
from .choice import KeyChoice
from .pair import Pair

Made = list[tuple[ShapeKey, ShapeKey]]  # each new key after its original


class ClashError(ConsentError):
    """The target has keys of these names, which may be kept or replaced."""


def check_keys(
    pair: Pair, frames: range | None, choice: KeyChoice, follow: bool = False
) -> list[str]:
    """Return the names of the keys to write: the source's, or one for each of `frames`.

    Refuse keys that the target cannot take, or that would replace its own unasked.
    """
    source, target = pair.characters
    names = choice.chosen(source) if frames is None else _frame_names(frames)
    relative = frames is not None or all(keys.use_relative for keys in source.key_blocks)
    is_played = follow or frames is not None or any(map(is_animated, source.key_blocks))
    for mesh in target.meshes:
        keys = mesh.data.shape_keys
        if (basis := keys.reference_key.name if keys else "Basis") in names:
            raise InputError(
                f"The key '{basis}' is named like the basis of '{mesh.name}': rename it"
            )
        if shape_keys(mesh) and keys.use_relative != relative:
            raise InputError(
                f"'{mesh.name}' would have both relative and absolute shape keys: use a copy of it "
                "that has no keys"
            )
        if is_suspended(mesh) and (is_played or any(map(is_suspended, source.meshes))):
            raise InputError(f"Remove the rig of '{mesh.name}' first: it holds animation")
    own = target.keys
    check_replaceable(target, names, choice)
    if choice.clash != "REPLACE" and (taken := [name for name in names if name in own]):
        holder = next(mesh for mesh in target.meshes if keys_of_mesh(own[taken[0]], mesh))
        question = f"'{holder.name}' has the shape keys {listed(taken)} already"
        if frames is not None:  # Two sets of frames would both play.
            raise ConsentError(question, "Replace Existing", "replace")
        if choice.clash == "ASK":
            raise ClashError(question, "Replace Existing", "replace")
    return names


def check_replaceable(target: Character, names: list[str], choice: KeyChoice) -> None:
    """Refuse to replace a key that bones play, since the new one would play on top of them."""
    own = (key for mesh in target.meshes for key in shape_keys(mesh) if key.name in names)
    if choice.clash == "REPLACE" and any(map(is_on_bones, own)):
        raise InputError(
            f"Bones play the keys of '{target.name}' already: press Bones to Keys first"
        )


def write_keys(
    source: Character,
    target: RestShape,
    offsets: dict[str, Floats],
    steps: dict[str, float],
    choice: KeyChoice,
    worn: list[Object] | None,
) -> Made:
    """Give the target the source's keys, from their offsets (T, 3) over their `key_steps`.

    Of a worn target only the meshes `worn` get keys, each by itself.
    """
    made, originals = Made(), source.keys
    pieces = [piece for piece in target.pieces if worn is None or piece.mesh in worn]
    for group in [pieces] if worn is None else [[piece] for piece in pieces]:
        whole = Character([piece.mesh for piece in group])
        own = whole.keys
        for name, new_name in choice.names_on(whole, list(offsets)).items():
            original = originals[name][0]
            for piece in group:
                change = piece.local(offsets[name]) / steps[name]
                # A character's first mesh has every key, so that correctives can read it. Absolute
                # keys are a sequence, in which a still one counts too.
                is_first = worn is None and piece is group[0]
                is_due = is_first or not original.id_data.use_relative
                if is_due or change.any() or keys_of_mesh(own.get(new_name, ()), piece.mesh):
                    made.append((original, add_key(piece.mesh, new_name, change, replace=True)))
    return made


def animate_keys(
    context: Context, source: Character, made: Made, twins: dict[Key, Object], follow: bool
) -> list[Note]:
    """Have each new key take its original's values: by reading them, or by the same animation.

    Correctives among a block of new keys read the keys of its mesh in `twins`.
    """
    paths: dict[tuple[Key, Key], tuple[str, ...]] = {}  # for each source's and target's keys
    notes = []
    with resumed(source.meshes):
        for original, key in made:
            copy_key_settings(original, key)
            blocks = original.id_data, key.id_data
            timed = () if original.id_data.use_relative else ("eval_time",)
            same = (key.path_from_id(),) if key.name == original.name else ()
            paths[blocks] = paths.get(blocks, timed) + same
        for (old, new), own in paths.items():
            new.use_relative, new.eval_time = old.use_relative, old.eval_time
            forget_animation(new, own)
        for (old, new), own in paths.items():
            if not follow:
                copy_drivers(old, new, own, dict.fromkeys(source.meshes, twins[new]))
                notes += copy_keyframes(context, old, new, own)
            elif not old.use_relative:
                drive_alike(old, new, "eval_time")
        played = {old: animated_paths(old) for old, _ in paths}
    for original, key in made:
        # Curves go by the name, so a renamed key cannot share them.
        is_played = original.path_from_id("value") in played[original.id_data]
        if original.id_data.use_relative and (follow or (is_played and key.name != original.name)):
            drive_alike(original, key, "value")
    return notes


@contextmanager
def kept_in_place(
    context: Context, source: Character, target: Character, is_worn: bool
) -> Iterator[Made]:
    """Keep the source's settings from moving the target, among the keys added to the list.

    A worn mesh fits the body as it stands. So it takes a setting at the body's value, and its basis
    becomes the shape without it. Any other target keeps its basis, and its own value or zero.
    """
    made, settings, old = Made(), source.setting_keys, target.setting_keys
    names = {key.name for key in settings}
    before = {
        key: (key.value, standing_offsets(mesh, [key]))
        for mesh in target.meshes
        for key in shape_keys(mesh)
        if key in old and key.name in names
    }
    yield made
    if not (keys := [key for original, key in made if original in settings]):
        return
    own = [key for key in keys if not (is_worn or driver_of(key))]
    for key in own:
        key.value = before[key][0] if key in before else 0.0
    with evaluable(context, target.meshes):  # Brings the driven values up to date.
        for mesh in {mesh.data: mesh for mesh in target.meshes}.values():
            taken = keys_of_mesh((key for key in keys if key not in own), mesh)
            replaced = sum(before[key][1] for key in taken if key in before)
            if (shift := replaced - standing_offsets(mesh, taken)).any():
                move_basis(mesh, shift)


def write_frames(target: RestShape, frames: range, offsets: Floats) -> None:
    """Play offsets (M, T, 3), one for each frame, as keys that fade into each other."""
    examples = [
        add_example(target.meshes, target, name, change, replace=True)
        for name, change in zip(_frame_names(frames), offsets, strict=True)
    ]
    paths = tuple(keys[0].path_from_id() for keys in examples)
    for block in {key.id_data for keys in examples for key in keys}:
        block.use_relative = True
        forget_animation(block, paths)
    play_in_turn(examples, np.array(frames))


def _frame_names(frames: range) -> list[str]:
    return [f"Frame {frame:04}" for frame in frames]
