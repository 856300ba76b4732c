"""Writing transferred shapes as shape keys: under the source's names, or one for each frame."""


import numpy as np
from bpy.types import Context, Key, Object, ShapeKey

from ...solver.errors import ConsentError, InputError
from ...solver.notes import Note
from ...solver.typedefs import Floats
from ..animation import is_animated
from ..character import Character, shape_keys
from ..examples.reading import RestShape
from ..examples.suspended import is_suspended, resumed
from ..naming import listed
from ..write.animation import copy_drivers, copy_keyframes, forget_animation
from ..write.drivers import add_driver, read_property
from ..write.shape_keys import add_example, add_key, copy_key_settings, play_in_turn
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
    context: Context,
    source: Character,
    target: RestShape,
    offsets: dict[str, Floats],
    worn: list[Object] | None = None,
    follow: bool = False,
) -> tuple[list[ShapeKey], list[Note]]:
    """Give the target the source's keys, from their offsets (T, 3) at each key's extent.

    Of a target that is `worn`, only those meshes get keys, and only the ones that move them.
    """
    made, originals = list[tuple[ShapeKey, ShapeKey]](), source.keys
    with resumed(source.meshes):
        for name, change in offsets.items():
            original = next(iter(originals[name].values()))
            change_at_one = change / key_extent(original)
            for piece in target.pieces:
                mesh, own = piece.mesh, piece.local(change_at_one)
                # A character's first mesh has every key, so that correctives can read it. Absolute
                # keys are a sequence, in which a still one counts too.
                is_due = (
                    worn is None and mesh == target.meshes[0]
                ) or not original.id_data.use_relative
                if (worn is None or mesh in worn) and (
                    is_due or own.any() or name in Character([mesh]).keys
                ):
                    made.append((original, add_key(mesh, name, own, replace=True)))
                    copy_key_settings(*made[-1])
        notes = _animate(context, source, target, made, worn is not None, follow)
    return [key for _, key in made], notes


def _animate(
    context: Context,
    source: Character,
    target: RestShape,
    made: list[tuple[ShapeKey, ShapeKey]],
    is_worn: bool,
    follow: bool,
) -> list[Note]:
    """Have each new key take its original's values: by reading them, or by the same animation."""
    paths: dict[tuple[Key, Key], tuple[str, ...]] = {}  # for each source's and target's keys
    for original, key in made:
        blocks = original.id_data, key.id_data
        timed = () if original.id_data.use_relative else ("eval_time",)
        paths[blocks] = (*paths.get(blocks, timed), key.path_from_id())
    for (old, new), own in paths.items():
        new.use_relative, new.eval_time = old.use_relative, old.eval_time
        forget_animation(new, own)
    notes = []
    for (old, new), own in paths.items():
        if follow and not old.use_relative:
            _follow(old, new, "eval_time")
        elif not follow:
            twin = next(m for m in target.meshes if not is_worn or m.data.shape_keys == new)
            copy_drivers(old, new, own, dict.fromkeys(source.meshes, twin))
            notes += copy_keyframes(context, old, new, own)
    for original, key in made:
        if follow and original.id_data.use_relative:
            _follow(original, key, "value")
    return notes


def _follow(leader: Key | ShapeKey, follower: Key | ShapeKey, name: str) -> None:
    read_property(
        add_driver(follower, name).driver, name, leader.id_data, leader.path_from_id(name)
    )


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
