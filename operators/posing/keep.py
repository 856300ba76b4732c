# mypy: disable-error-code="valid-type"
"""Keyframe Pose and Keep as Shape Key."""

from typing import Any

import numpy as np
from bpy.props import StringProperty
from bpy.types import Context, Operator

from ...scene.new_key import add_key
from ...scene.posing.hand_over import keyframe_handles, keyframe_remainders
from ...scene.posing.new_keys import local_offsets
from ...scene.posing.sliders import check_relative
from ...solver.errors import InputError
from . import live
from .modes import BlendExamples, DriveKeys, Mode


class LiveOperator:
    """A mix-in for operators on the pose of one live mode. They supply `act`."""

    bl_options = {"UNDO"}
    needs: tuple[type[Mode], str]
    report: Any
    poll_message_set: Any

    def act(self, context: Context, mode: Any) -> str:
        raise NotImplementedError

    @classmethod
    def poll(cls, _context: Context) -> bool:
        cls.poll_message_set(f"Start posing with {cls.needs[1]} first")
        return isinstance(live.state.mode, cls.needs[0])

    def execute(self, context: Context) -> set[str]:
        live.update(context.evaluated_depsgraph_get())
        try:
            if live.state.mode is None:
                raise InputError(live.state.stopped_by)
            self.report({"INFO"}, self.act(context, live.state.mode))
        except InputError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        return {"FINISHED"}


class OPTHANDLES_OT_keyframe_pose(LiveOperator, Operator):
    """Keyframe the handles and the shape key values at this frame. They play without the add-on"""

    bl_idname = "opthandles.keyframe_pose"
    bl_label = "Keyframe Pose"
    needs = (DriveKeys, "Drive Shape Keys")

    def act(self, context: Context, mode: DriveKeys) -> str:
        frames = np.array([context.scene.frame_current_final])
        keyframe_handles(mode.rig, frames[0])
        mode.sliders.keyframe(frames, mode.values[None])
        offsets = mode.offsets[None]
        keyframe_remainders(mode.rig, frames, offsets, offsets + mode.shifts)
        return f"Keyframed {len(mode.names)} shape keys and {len(mode.rig.handles)} handles"


class OPTHANDLES_OT_keep_pose(LiveOperator, Operator):
    """Add the pose as a new shape key, at a value of zero"""

    bl_idname = "opthandles.keep_pose"
    bl_label = "Keep as Shape Key"
    needs = (BlendExamples, "Blend Examples")

    name: StringProperty(
        name="Name", description="The new shape key's name", default="Pose", options={"SKIP_SAVE"}
    )

    def act(self, _context: Context, mode: BlendExamples) -> str:
        meshes, moves = mode.rig.meshes, mode.moves()
        for mesh in meshes:
            check_relative(mesh)
        keys = [
            add_key(mesh, self.properties.name or "Pose", local_offsets(piece, moves))
            for mesh, piece in zip(meshes, mode.rig.rest.pieces, strict=True)
        ]
        return f"Added the shape key '{keys[0].name}'"
