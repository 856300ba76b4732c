"""Writing poses of a rig's controls as keyframes, the same way in every Blender."""

from collections.abc import Sequence

import bpy
import numpy as np
from bpy.types import Action, FCurve, Object, PoseBone

from ...solver.typedefs import Floats
from ..rigs.controls import Control, Pose, can_turn

_HAS_SLOTS = bpy.app.version >= (4, 4)
_LINEAR = 1


def key_poses(
    name: str, controls: Sequence[Control | None], frames: Floats, poses: Pose
) -> list[Action]:
    """Key poses (F, K) at frames (F,) into a new action, which the controls then play.

    Before Blender 4.4 an action serves one object, so there each empty gets its own.
    """
    actions: dict[Object | None, Action] = {}
    playing: set[Object] = set()
    for index, control in enumerate(controls):
        if control is None:
            continue
        holder = control.id_data
        shared = None if _HAS_SLOTS else holder
        if shared not in actions:
            is_whole = _HAS_SLOTS or isinstance(control, PoseBone)
            actions[shared] = bpy.data.actions.new(name if is_whole else f"{name} {holder.name}")
        if holder not in playing:
            _play(holder, actions[shared])
            playing.add(holder)
        channels = {"location": poses.locations[:, index]}
        if can_turn(control):
            control.rotation_mode = "QUATERNION"
            channels["rotation_quaternion"] = _without_flips(poses.turns[:, index])
        for channel, values in channels.items():
            for axis, column in enumerate(values.T):
                _fill(_new_curve(actions[shared], control, channel, axis), frames, column)
    return list(actions.values())


def stash(holder: Object) -> None:
    """Keep the playing action on a muted track, where exporters and the Action Editor find it."""
    data = holder.animation_data
    strips = [strip for track in data.nla_tracks for strip in track.strips] if data else []
    if data and data.action and all(strip.action != data.action for strip in strips):
        track = data.nla_tracks.new()
        track.name, track.mute = data.action.name, True
        strip = track.strips.new(data.action.name, int(data.action.frame_range[0]), data.action)
        if _HAS_SLOTS:
            strip.action_slot = data.action_slot


def _play(holder: Object, action: Action) -> None:
    data = holder.animation_data or holder.animation_data_create()
    data.action = action
    if _HAS_SLOTS:
        data.action_slot = action.slots.new("OBJECT", holder.name)


def _new_curve(action: Action, control: Control, channel: str, axis: int) -> FCurve:
    path = control.path_from_id(channel)
    if not _HAS_SLOTS:
        return action.fcurves.new(path, index=axis, action_group=control.name)
    curve = action.fcurve_ensure_for_datablock(control.id_data, path, index=axis)
    groups = (
        action.layers[0].strips[0].channelbag(control.id_data.animation_data.action_slot).groups
    )
    curve.group = groups.get(control.name) or groups.new(control.name)
    return curve


def _fill(curve: FCurve, frames: Floats, values: Floats) -> None:
    curve.keyframe_points.add(len(frames))
    curve.keyframe_points.foreach_set(
        "co", np.column_stack([frames, values]).astype(np.float32).ravel()
    )
    curve.keyframe_points.foreach_set("interpolation", [_LINEAR] * len(frames))
    curve.update()


def _without_flips(turns: Floats) -> Floats:
    """Quaternions (F, 4) signed so that each is nearest to the one before."""
    flips = np.where(np.einsum("fi,fi->f", turns[1:], turns[:-1]) < 0, -1.0, 1.0)
    return turns * np.cumprod([1.0, *flips])[:, None]
