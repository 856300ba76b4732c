"""A range of frames as examples: of whatever deforms the meshes, or of their shape keys alone."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from bpy.types import Context

from ...solver.errors import InputError
from ..character.meshes import Character, shape_keys
from ..character.stack import simulation_start
from ..core.arrays import evaluated_positions
from ..core.state import evaluable, overridden, switched_off
from .playback import open_playback, timeline_kept
from .reading import Example, Reading
from .shape_keys import KeyReader
from .suspended import played_paths, resumed


def check_frames(frames: range) -> None:
    if not frames:
        raise InputError(
            f"The frame range is empty: {frames.start} to {frames.stop - 1}. Put the end after the "
            "start"
        )


@contextmanager
def open_frames(context: Context, character: Character, frames: range) -> Iterator[Reading]:
    check_frames(frames)
    starts = [start for mesh in character.meshes if (start := simulation_start(mesh)) is not None]
    # A simulation only advances one frame at a time.
    played = range(min(*starts, frames.start), frames[-1] + 1) if starts else frames
    with open_playback(context, character) as playback:

        def examples() -> Iterator[Example]:
            for frame in played:
                context.scene.frame_set(frame)
                if frame in frames:
                    yield playback.sample(frame)

        yield Reading(playback.rest, len(frames), examples())


@contextmanager
def open_key_animation(context: Context, character: Character, frames: range) -> Iterator[Reading]:
    """Open the frames of the shape keys' animation as examples on the rest shape.

    Keys that answer only to bones are left out.
    """
    check_frames(frames)
    meshes = character.meshes
    with evaluable(context, meshes), resumed(meshes), timeline_kept(context), ExitStack() as undo:
        if not any(map(played_paths, character.key_blocks)):
            raise InputError(
                f"'{character.name}' has no shape-key animation to bake: key its shape keys first"
            )
        with KeyReader(context, character) as reader:
            rest, settings = reader.rest, character.setting_keys
        for mesh in meshes:
            undo.enter_context(switched_off(mesh.modifiers))
            undo.enter_context(overridden(mesh, show_only_shape_key=False))
            played = played_paths(mesh.data.shape_keys)
            for key in shape_keys(mesh):
                if key not in settings and not played & {key.path_from_id("value"), "eval_time"}:
                    undo.enter_context(overridden(key, mute=True))

        def examples() -> Iterator[Example]:
            for frame in frames:
                context.scene.frame_set(frame)
                shapes = [evaluated_positions(m, context.evaluated_depsgraph_get()) for m in meshes]
                yield Example(f"Frame {frame}", rest.join(shapes), frame=frame)

        yield Reading(rest, len(frames), examples())
