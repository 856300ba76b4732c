"""Writing transferred shapes as shape keys: under the source's names, or one for each frame."""

from collections.abc import Sequence

import numpy as np
from bpy.types import Object, ShapeKey

from ...solver.errors import InputError
from ...solver.typedefs import Floats
from ..arrays import basis_positions
from ..new_key import add_key
from ..sources.reading import listed
from ..sources.shape_keys import shape_keys
from .curves import copy_animation, forget_animation, new_curve
from .pair import Pair
from .reading import key_extent


def frame_names(frames: range) -> list[str]:
    return [f"Frame {frame:04}" for frame in frames]


def check_keys(target: Object, names: Sequence[str], relative: bool, replace: bool) -> None:
    """Refuse keys that the target cannot take, or that would replace its own unasked."""
    keys = target.data.shape_keys
    if (basis := keys.reference_key.name if keys else "Basis") in names:
        raise InputError(f"The key '{basis}' is named like the basis of '{target.name}': rename it")
    if keys is None:
        return
    if shape_keys(target) and keys.use_relative != relative:
        raise InputError(f"'{target.name}' would have both relative and absolute shape keys")
    if not replace and (taken := [name for name in names if name in keys.key_blocks]):
        raise InputError(
            f"'{target.name}' has the shape keys {listed(taken)} already: tick Replace Existing, "
            "or pass --replace, to replace them"
        )


def write_keys(pair: Pair, offsets: Sequence[Floats]) -> None:
    """Give the target the source's keys, from their offsets (T, 3) at each key's extent."""
    originals, source_keys = shape_keys(pair.source), pair.source.data.shape_keys
    for original, change in zip(originals, offsets, strict=True):
        key = _fresh_key(pair.target, original.name, change / key_extent(original))
        # Each end of a slider is clamped by the other.
        key.slider_min = -10.0
        for name in ("slider_max", "slider_min", "value", "mute", "interpolation"):
            setattr(key, name, getattr(original, name))
    keys = pair.target.data.shape_keys
    keys.use_relative, keys.eval_time = source_keys.use_relative, source_keys.eval_time
    owners = tuple(key.path_from_id() for key in originals)
    owners += () if keys.use_relative else ("eval_time",)
    forget_animation(keys, owners)
    copy_animation(pair, owners)


def write_frames(target: Object, frames: range, offsets: Sequence[Floats]) -> None:
    """Play offsets (T, 3), one for each frame, as keys that fade into each other."""
    keys = [
        _fresh_key(target, name, change)
        for name, change in zip(frame_names(frames), offsets, strict=True)
    ]
    block = target.data.shape_keys
    block.use_relative = True
    forget_animation(block, tuple(key.path_from_id() for key in keys))
    for frame, key in zip(frames, keys, strict=True):
        key.slider_min, key.slider_max, key.value, key.mute = 0.0, 1.0, 0.0, False
        curve = new_curve(block, key.path_from_id("value"))
        for other in (frame - frames.step, frame, frame + frames.step):
            if other in frames:
                curve.keyframe_points.insert(other, other == frame).interpolation = "LINEAR"


def _fresh_key(target: Object, name: str, offsets: Floats) -> ShapeKey:
    """The key of that name, new or overwritten in place, so that what refers to it still does."""
    keys = target.data.shape_keys
    if keys is None or name not in keys.key_blocks:
        return add_key(target, name, offsets)
    key = keys.key_blocks[name]
    key.relative_key, key.vertex_group = keys.reference_key, ""
    positions = basis_positions(target.data) + offsets
    key.points.foreach_set("co", positions.astype(np.float32).ravel())
    target.data.update_tag()
    return key
