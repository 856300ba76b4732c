"""Writing keyframes in bulk, the same way before and after Blender 4.4's layered actions."""

from collections.abc import Iterable, Sequence
from typing import Any

import bpy
import numpy as np
from bpy.types import ID, Action, FCurve, Object
from mathutils import Matrix, Quaternion

from ...solver.notes import Note
from ...solver.typedefs import Floats
from ..core.animation import active_curves, assign_action, strips_of

_HAS_SLOTS = bpy.app.version >= (4, 4)
_LINEAR = 1  # as `foreach_set` counts the interpolations
_CHANNELS = (("location", 3), ("rotation_quaternion", 4), ("scale", 3))


def play_new_action(name: str, holders: Sequence[ID]) -> list[Action]:
    """Have the holders play a new action, and return the actions made.

    Before Blender 4.4 an action serves one data-block, so there each holder gets its own.
    """
    actions: list[Action] = []
    for holder in holders:
        if not (_HAS_SLOTS and actions):
            is_whole = _HAS_SLOTS or len(holders) == 1
            actions.append(bpy.data.actions.new(name if is_whole else f"{name} {holder.name}"))
        slot = actions[-1].slots.new(holder.id_type, holder.name) if _HAS_SLOTS else None
        assign_action(holder.animation_data_create(), actions[-1], slot)
    return actions


def stash(holders: Iterable[ID]) -> None:
    """Keep each playing action on a muted track, where exporters and the Action Editor find it."""
    for data in (holder.animation_data for holder in holders):
        if data and data.action and all(strip.action != data.action for strip in strips_of(data)):
            track = data.nla_tracks.new()
            track.name, track.mute = data.action.name, True
            strip = track.strips.new(data.action.name, int(data.action.frame_range[0]), data.action)
            if _HAS_SLOTS:
                strip.action_slot = data.action_slot


def curve_for(block: ID, path: str, index: int = 0, group: str = "") -> FCurve:
    """Return a property's curve in the block's active action. Either is made if it is missing."""
    data = block.animation_data_create()
    action = data.action = data.action or bpy.data.actions.new(f"{block.name}Action")
    if _HAS_SLOTS:
        curve = action.fcurve_ensure_for_datablock(block, path, index=index)
        groups = action.layers[0].strips[0].channelbag(data.action_slot).groups
    else:
        curves, groups = action.fcurves, action.groups
        curve = curves.find(path, index=index) or curves.new(path, index=index)
    if group and not curve.group:
        curve.group = groups.get(group) or groups.new(group)
    return curve


def write_curve(owner: Any, name: str, frames: Floats, values: Floats, group: str = "") -> None:
    """Key a property to values (F,) or (F, C) at ascending frames (F,)."""
    for index, column in enumerate(np.reshape(values, (len(frames), -1)).T):
        fill_curve(curve_for(owner.id_data, owner.path_from_id(name), index, group), frames, column)


def fill_curve(curve: FCurve, frames: Floats, values: Floats) -> None:
    """Replace the keyframes from the first frame to the last. A lone one gets the user's
    interpolation, and a run of them is linear, so that it never overshoots."""
    points, pairs = curve.keyframe_points, np.column_stack([frames, values]).astype(np.float32)
    for index in reversed(range(len(points))):
        if frames[0] <= points[index].co.x <= frames[-1]:
            points.remove(points[index], fast=True)
    if len(points) or len(frames) == 1:
        usual = bpy.context.preferences.edit.keyframe_new_interpolation_type
        for pair in pairs.tolist():
            points.insert(*pair, options={"FAST"}).interpolation = (
                "LINEAR" if len(frames) > 1 else usual
            )
    else:
        points.add(len(frames))
        points.foreach_set("co", pairs.ravel())
        points.foreach_set("interpolation", [_LINEAR] * len(frames))
    curve.update()


def write_turns(owner: Any, frames: Floats, turns: Floats) -> None:
    """Key an object's or a bone's quaternions (F, 4), each signed to be nearest to the last."""
    flips = np.where(np.einsum("fi,fi->f", turns[1:], turns[:-1]) < 0, -1.0, 1.0)
    owner.rotation_mode = "QUATERNION"
    signed = turns * np.cumprod([1.0, *flips])[:, None]
    write_curve(owner, "rotation_quaternion", frames, signed, owner.name)


def write_transforms(owner: Any, frames: Floats, matrices: Floats) -> list[Note]:
    """Key an object's or a bone's own transform to matrices (F, 4, 4)."""
    channels = [Matrix(matrix).decompose() for matrix in matrices.tolist()]
    locations, turns, scales = map(np.array, zip(*channels, strict=True))
    write_curve(owner, "location", frames, locations, owner.name)
    write_turns(owner, frames, turns)
    write_curve(owner, "scale", frames, scales, owner.name)
    keyed = np.array([Matrix.LocRotScale(*each) for each in channels])
    if np.allclose(keyed[:, :3, :3], matrices[:, :3, :3], atol=1e-3 * np.abs(scales).max()):
        return []
    return [
        Note(
            "copy_differs",
            "An uneven scale shears the root motion, which keyframes cannot: apply the scale of "
            "the mesh and its parents",
        )
    ]


def conjugate_transforms(obj: Object, matrix: Floats) -> None:
    """Turn each transform T that `write_transforms` has keyed into `matrix @ T @ inv(matrix)`."""
    data, into = obj.animation_data, Matrix(matrix.tolist())
    played = {
        tuple(curves.find(path, index=index) for path, size in _CHANNELS for index in range(size))
        for curves in map(active_curves, [data, *strips_of(data)])
        if curves
    }
    for curves in filter(all, played):
        frames = np.array([point.co.x for point in curves[0].keyframe_points])
        rows: list[list[float]] = []
        for frame in frames:
            values = [curve.evaluate(frame) for curve in curves]
            old = Matrix.LocRotScale(values[:3], Quaternion(values[3:7]), values[7:])
            location, turn, scale = (into @ old @ into.inverted()).decompose()
            turn.make_compatible(Quaternion(rows[-1][3:7] if rows else turn))
            rows.append([*location, *turn, *scale])
        for curve, column in zip(curves, np.transpose(rows), strict=True):
            fill_curve(curve, frames, column)
