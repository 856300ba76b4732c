"""What animated shape keys do over a range of frames, apart from the keys that stand still."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from bpy.types import Context, Object

from ...solver.errors import InputError
from ..arrays import evaluated_positions, vertex_positions
from ..copies import with_still_keys
from ..state import evaluable, probe, switched_off
from .playback import timeline_kept
from .reading import Example, Reading, join
from .still import rest_in_place


@contextmanager
def open_key_animation(context: Context, meshes: list[Object], frames: range) -> Iterator[Reading]:
    if not frames:
        raise InputError(f"The frame range is empty: {frames.start} to {frames.stop - 1}")
    with evaluable(context, meshes), timeline_kept(context), ExitStack() as restore:
        rest = rest_in_place(meshes)
        standing = []
        for mesh in meshes:
            with probe(context, mesh, ()) as stand_in:
                standing.append(vertex_positions(with_still_keys(context, stand_in, mesh).data))
            restore.enter_context(switched_off(mesh.modifiers))
        to_rig = [piece.to_rig for piece in rest.pieces]
        correction = rest.positions - join(standing, to_rig)

        def examples() -> Iterator[Example]:
            for frame in frames:
                context.scene.frame_set(frame)
                depsgraph = context.evaluated_depsgraph_get()
                shapes = [evaluated_positions(mesh, depsgraph) for mesh in meshes]
                yield Example(f"Frame {frame}", join(shapes, to_rig) + correction, frame=frame)

        yield Reading(rest, len(frames), examples())
