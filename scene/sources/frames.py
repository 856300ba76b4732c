"""A range of frames as examples, whatever deforms the meshes."""

from collections.abc import Iterator
from contextlib import contextmanager

from bpy.types import Context, Object

from ...solver.errors import InputError
from ..stack import simulation_start
from .playback import open_playback
from .reading import Example, Reading


@contextmanager
def open_frames(context: Context, meshes: list[Object], frames: range) -> Iterator[Reading]:
    if not frames:
        raise InputError(f"The frame range is empty: {frames.start} to {frames.stop - 1}")
    starts = [start for mesh in meshes if (start := simulation_start(mesh)) is not None]
    # A simulation only advances one frame at a time.
    played = range(min(*starts, frames.start), frames[-1] + 1) if starts else frames

    with open_playback(context, meshes) as playback:

        def examples() -> Iterator[Example]:
            for frame in played:
                context.scene.frame_set(frame)
                if frame in frames:
                    yield playback.sample(frame)

        yield Reading(playback.rest, len(frames), examples())
