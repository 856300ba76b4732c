# mypy: disable-error-code="valid-type"
"""The operator Bake Posing, which turns a live mode's animation into keyframes or shape keys."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from bpy.props import IntProperty
from bpy.types import Context, Operator

from ...scene.examples.frames import check_frames
from ...scene.examples.shape_keys import check_relative
from ...scene.posing.hand_over import keyframe_remainders
from ...scene.rig.controls.animation import has_animation
from ...scene.write.animation import own_action
from ...scene.write.copies import show_instead, unrigged_copy
from ...scene.write.draft import Draft
from ...scene.write.shape_keys import add_example, play_in_turn
from ...solver.errors import InputError
from ...solver.typedefs import Floats
from ..job import Job, Outcome, Progress, Stage, Steps
from ..long_operation import LongOperation
from . import live
from .modes import BlendExamples, DriveKeys, Mode

_MOST_BAKED_POINTS = 100_000_000  # 1.2 GB of shape keys


class OPTHANDLES_OT_bake_posing(LongOperation, Operator):
    bl_idname = "opthandles.bake_posing"
    bl_label = "Bake Posing"
    bl_description = (
        "Turn the handles' animation over the scene's frames into shape key animation. Drive Shape "
        "Keys replaces the keys' keyframes there, and Blend Examples bakes into a copy"
    )
    frame_start: IntProperty(name="Start", description="The first frame", options={"SKIP_SAVE"})
    frame_end: IntProperty(name="End", description="The last frame", options={"SKIP_SAVE"})
    frame_step: IntProperty(name="Step", description="Bake every n-th frame", default=1, min=1)

    @classmethod
    def require(cls, _context: Context) -> Mode:
        mode = live.state.mode
        if mode is None or not has_animation(mode.live.rig):
            raise InputError("Animate the handles first" if mode else "Start posing first")
        return mode

    def steps(self, job: Job) -> Steps:
        context, mode = job.context, self.require(job.context)
        limits = ("frame_start", "frame_end")
        start, end = (getattr(self if self.is_given(n) else context.scene, n) for n in limits)
        check_frames(range(start, end + 1))
        frames = np.unique([*range(start, end, self.frame_step), end]).astype(np.float64)
        mode.live.rig.check_own()
        mode.check_intact()
        if isinstance(mode, DriveKeys):
            return (yield from _bake_values(context, mode, frames))
        assert isinstance(mode, BlendExamples)
        return (yield from _bake_shapes(context, mode, frames))


def _play(
    context: Context, mode: Mode, frames: Floats, take: Callable[[], Any]
) -> Stage[list[Any]]:
    """Solve each frame, and collect what `take` reads from the mode."""
    scene, taken = context.scene, []
    with ExitStack() as restore:
        restore.callback(lambda: live.update(context.evaluated_depsgraph_get(), force=True))
        restore.callback(scene.frame_set, scene.frame_current, subframe=scene.frame_subframe)
        for frame in frames:
            scene.frame_set(int(frame))
            offsets = mode.live.offsets(context.evaluated_depsgraph_get())
            mode.solve(offsets, context.window_manager.opthandles_posing)
            taken.append(take())
            yield Progress(len(taken) / len(frames), "Posing the frames")
    return taken


def _bake_values(context: Context, mode: DriveKeys, frames: Floats) -> Steps:
    rows = yield from _play(context, mode, frames, lambda: (mode.values, mode.offsets, mode.shifts))
    values, offsets, shifts = map(np.array, zip(*rows, strict=True))
    mode.sliders.keyframe(frames, values)
    keyframe_remainders(mode.live, frames, offsets, offsets + shifts)
    live.stop()
    return Outcome(f"Baked {len(mode.names)} shape keys over {len(frames)} frames")


def _bake_shapes(context: Context, mode: BlendExamples, frames: Floats) -> Steps:
    meshes, rest = mode.live.meshes, mode.live.rest
    check_relative(mode.live.rig.character)
    if len(frames) > (most := _MOST_BAKED_POINTS // len(rest.positions)):
        raise InputError(
            f"This mesh can bake {most:,} frames at most, not {len(frames):,}: shorten the scene's "
            "frame range"
        )
    poses = yield from _play(context, mode, frames, lambda: mode.moves().astype(np.float32))
    live.stop()
    with Draft() as draft:
        copies = [
            unrigged_copy(context, mesh, draft.add(mesh.data.copy()), draft) for mesh in meshes
        ]
        for keys in filter(None, (copy.data.shape_keys for copy in copies)):
            if keys.animation_data and keys.animation_data.action:  # The original's stays as it is.
                own_action(keys.animation_data, draft)
        named = zip(frames, poses, strict=True)
        play_in_turn(
            [add_example(copies, rest, f"Frame {at:.0f}", moves) for at, moves in named], frames
        )
    for copy, mesh in reversed(list(zip(copies, meshes, strict=True))):
        copy.hide_render = False
        show_instead(context, copy, mesh, " Baked")
    return Outcome(f"Baked {len(frames)} frames into '{copies[0].name}', and hid the rigged mesh")
