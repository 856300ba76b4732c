# mypy: disable-error-code="valid-type"
"""Bake Posing."""

from collections.abc import Callable, Generator
from contextlib import ExitStack
from typing import Any

import numpy as np
from bpy.props import IntProperty
from bpy.types import Context, Operator

from ...scene.new_key import add_key
from ...scene.posing.curves import write_curve
from ...scene.posing.hand_over import keyframe_remainders
from ...scene.posing.new_keys import local_offsets, show_in_place, unrigged_copy
from ...scene.posing.sliders import check_relative
from ...scene.rigs.remove import has_animation
from ...solver.errors import InputError
from ...solver.typedefs import Floats
from ..lifetime import Outcome, Progress, Steps
from ..long_job import LongJobOperator
from . import live
from .modes import BlendExamples, DriveKeys, Mode

_MOST_BAKED_POINTS = 100_000_000  # 1.2 GB of shape keys


class OPTHANDLES_OT_bake_posing(LongJobOperator, Operator):
    bl_idname = "opthandles.bake_posing"
    bl_label = "Bake Posing"
    bl_description = (
        "Turn the handles' animation over the scene's frames into shape key animation. Drive Shape "
        "Keys replaces the keys' keyframes there, and Blend Examples bakes into a copy"
    )
    bl_options = {"UNDO"}

    frame_start: IntProperty(name="Start", description="The first frame", options={"SKIP_SAVE"})
    frame_end: IntProperty(name="End", description="The last frame", options={"SKIP_SAVE"})
    frame_step: IntProperty(name="Step", description="Bake every n-th frame", default=1, min=1)

    @classmethod
    def poll(cls, _context: Context) -> bool:
        mode = live.state.mode
        if mode is None or not has_animation(mode.rig.owner):
            cls.poll_message_set("Animate the handles first" if mode else "Start posing first")
            return False
        return cls.is_free()

    def steps(self, context: Context) -> Steps:
        start, end = (
            getattr(self if self.properties.is_property_set(name) else context.scene, name)
            for name in ("frame_start", "frame_end")
        )
        if end < start:
            raise InputError(f"The frame range is empty: {start} to {end}")
        frames = np.unique([*range(start, end, self.frame_step), end]).astype(np.float64)
        mode = live.state.mode
        if mode is None:
            raise InputError(live.state.stopped_by or "Start posing first")
        mode.check_intact()
        if isinstance(mode, DriveKeys):
            return (yield from _bake_values(context, mode, frames))
        assert isinstance(mode, BlendExamples)
        return (yield from _bake_shapes(context, mode, frames))


def _play(
    context: Context, mode: Mode, frames: Floats, take: Callable[[], Any]
) -> Generator[Progress, None, list[Any]]:
    """Solve each frame, and collect what `take` reads from the mode."""
    scene, taken = context.scene, []
    with ExitStack() as restore:
        restore.callback(lambda: live.update(context.evaluated_depsgraph_get(), force=True))
        restore.callback(scene.frame_set, scene.frame_current, subframe=scene.frame_subframe)
        for frame in frames:
            scene.frame_set(int(frame))
            offsets = mode.rig.offsets(context.evaluated_depsgraph_get())
            mode.solve(offsets, context.window_manager.opthandles_posing)
            taken.append(take())
            yield Progress(len(taken) / len(frames), "Posing the frames")
    return taken


def _bake_values(context: Context, mode: DriveKeys, frames: Floats) -> Steps:
    rows = yield from _play(context, mode, frames, lambda: (mode.values, mode.offsets, mode.shifts))
    values, offsets, shifts = map(np.array, zip(*rows, strict=True))
    mode.sliders.keyframe(frames, values)
    keyframe_remainders(mode.rig, frames, offsets, offsets + shifts)
    live.stop()
    return Outcome(f"Baked {len(mode.names)} shape keys over {len(frames)} frames")


def _bake_shapes(context: Context, mode: BlendExamples, frames: Floats) -> Steps:
    rig = mode.rig
    for mesh in rig.meshes:
        check_relative(mesh)
    if len(frames) > (most := _MOST_BAKED_POINTS // len(rig.rest.positions)):
        raise InputError(f"This mesh can bake {most:,} frames at most, not {len(frames):,}")
    poses = yield from _play(context, mode, frames, lambda: mode.moves().astype(np.float32))
    live.stop()
    with ExitStack() as rollback:
        copies = [unrigged_copy(context, mesh, rollback) for mesh in rig.meshes]
        for copy, piece in zip(copies, rig.rest.pieces, strict=True):
            for index, moves in enumerate(poses):
                key = add_key(copy, f"Frame {frames[index]:.0f}", local_offsets(piece, moves))
                around = frames[max(index - 1, 0) : index + 2]
                write_curve(key, "value", around, 1.0 * (around == frames[index])[:, None])
        rollback.pop_all()
    show_in_place(context, copies, rig.meshes, " Baked")
    return Outcome(f"Baked {len(frames)} frames into '{copies[0].name}', and hid the rigged mesh")
