"""Writing transferred shapes as shape keys: under the source's names, or one for each frame."""

from collections.abc import Sequence

import numpy as np
from bpy.types import Context, Key

from ...solver.errors import ConsentError, InputError
from ...solver.notes import Note
from ...solver.typedefs import Floats
from ..animation import is_animated
from ..character import Character, shape_keys
from ..examples.reading import RestShape
from ..examples.suspended import is_suspended, resumed
from ..naming import listed
from ..write.animation import copy_drivers, copy_keyframes, forget_animation
from ..write.shape_keys import add_example, copy_key_settings, play_in_turn
from .pair import Pair
from .reading import key_extent


def check_keys(pair: Pair, frames: range | None, replace: bool) -> list[str]:
    """The names of the keys to write: the source's, or with `frames` theirs. Refuses keys that the
    target cannot take, or that would replace its own unasked."""
    source, target = pair.characters
    names = list(source.keys) if frames is None else _frame_names(frames)
    relative = frames is not None or all(keys.use_relative for keys in source.key_blocks)
    is_played = frames is not None or any(map(is_animated, source.key_blocks))
    for mesh in target.meshes:
        keys = mesh.data.shape_keys
        if (basis := keys.reference_key.name if keys else "Basis") in names:
            raise InputError(
                f"The key '{basis}' is named like the basis of '{mesh.name}': rename it"
            )
        if shape_keys(mesh) and keys.use_relative != relative:
            raise InputError(f"'{mesh.name}' would have both relative and absolute shape keys")
        if is_suspended(mesh) and (is_played or any(map(is_suspended, source.meshes))):
            raise InputError(f"Remove the rig of '{mesh.name}' first: it holds animation")
    if not replace and (taken := [name for name in names if name in target.keys]):
        question = f"'{target.name}' has the shape keys {listed(taken)} already"
        raise ConsentError(question, "Replace Existing", "replace")
    return names


def write_keys(
    context: Context, source: Character, target: RestShape, offsets: Sequence[Floats]
) -> list[Note]:
    """Give the target the source's keys, from their offsets (T, 3) at each key's extent."""
    paths: dict[tuple[Key, Key], tuple[str, ...]] = {}  # for each source's and target's keys
    notes = []
    with resumed(source.meshes):
        for keys, change in zip(source.keys.values(), offsets, strict=True):
            original = next(iter(keys.values()))
            change_at_one = change / key_extent(original)
            for key in add_example(
                target.meshes, target, original.name, change_at_one, replace=True
            ):
                copy_key_settings(original, key)
                blocks = original.id_data, key.id_data
                timed = () if original.id_data.use_relative else ("eval_time",)
                paths[blocks] = (*paths.get(blocks, timed), key.path_from_id())
        for (old, new), own in paths.items():
            new.use_relative, new.eval_time = old.use_relative, old.eval_time
            forget_animation(new, own)
        for (old, new), own in paths.items():
            # The first mesh has every key, so correctives can read it.
            copy_drivers(old, new, own, dict.fromkeys(source.meshes, target.meshes[0]))
            notes += copy_keyframes(context, old, new, own)
    return notes


def write_frames(target: RestShape, frames: range, offsets: Sequence[Floats]) -> None:
    """Play offsets (T, 3), one for each frame, as keys that fade into each other."""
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
