"""Giving the target's shape keys the drivers and animation of the source's."""

from contextlib import suppress
from typing import Any

from bpy.types import AnimData, FCurve, Key

from ..animation import active_curves, keyed_paths
from .pair import Pair

_KEYFRAME_SETTINGS = ("handle_left_type", "handle_right_type", "co", "handle_left", "handle_right")
# In this order: each of the first ones moves the strip's end.
_STRIP_SETTINGS = (
    "action_frame_start", "action_frame_end", "scale", "repeat", "frame_start_ui", "blend_type",
    "extrapolation", "blend_in", "blend_out", "use_reverse", "mute",
)  # fmt: skip


def forget_animation(keys: Key, owners: tuple[str, ...]) -> None:
    """Remove the drivers and the active action's curves whose paths start with one of `owners`."""
    data = keys.animation_data
    if data is None:
        return
    for driver in [driver for driver in data.drivers if driver.data_path.startswith(owners)]:
        data.drivers.remove(driver)
    if data.action and data.action.users - data.action.use_fake_user > 1:
        # Others play this action too, and must go on as before.
        slot = getattr(data, "action_slot", None)
        data.action = data.action.copy()
        if slot:
            data.action_slot = data.action.slots[slot.identifier]
    curves = active_curves(data)
    for curve in [curve for curve in curves if curve.data_path.startswith(owners)]:
        curves.remove(curve)


def new_curve(keys: Key, path: str) -> FCurve:
    """An empty curve in the active action, which Blender makes, with its slot, if there is none."""
    keys.keyframe_insert(path)
    curve = active_curves(keys.animation_data).find(path)
    curve.keyframe_points.clear()
    return curve


def copy_animation(pair: Pair, owners: tuple[str, ...]) -> None:
    """Copy the drivers, curves and NLA tracks for paths that start with one of `owners`."""
    original, keys = pair.source.data.shape_keys.animation_data, pair.target.data.shape_keys
    if original is None:
        return
    data = keys.animation_data or keys.animation_data_create()
    for curve in active_curves(original):
        if curve.data_path.startswith(owners) and not curve.data_path.endswith('"]'):
            _copy_curve(curve, new_curve(keys, curve.data_path))
    for driver in original.drivers:
        if driver.data_path.startswith(owners):
            _retarget(data.drivers.from_existing(src_driver=driver), pair)
    _copy_tracks(original, data, owners)


def _copy_curve(original: FCurve, curve: FCurve) -> None:
    curve.extrapolation, curve.mute = original.extrapolation, original.mute
    curve.keyframe_points.add(len(original.keyframe_points))
    for point, copy in zip(original.keyframe_points, curve.keyframe_points, strict=True):
        for name in (*_KEYFRAME_SETTINGS, "interpolation", "easing", "back", "amplitude", "period"):
            setattr(copy, name, getattr(point, name))
    for modifier in original.modifiers:
        _copy_settings(modifier, curve.modifiers.new(modifier.type))
    curve.update()


def _retarget(driver: FCurve, pair: Pair) -> None:
    """A corrective key follows its own mesh's keys; bones and other controls stay shared."""
    source, target = pair.meshes
    twins = {
        source: (target, "data.shape_keys."),
        source.data: (target.data, "shape_keys."),
        source.data.shape_keys: (target.data.shape_keys, ""),
    }
    for variable in driver.driver.variables:
        for reference in variable.targets:
            twin, start = twins.get(reference.id, (None, ""))
            if twin and variable.type == "SINGLE_PROP" and reference.data_path.startswith(start):
                with suppress(ValueError):  # The target has no such property.
                    twin.path_resolve(reference.data_path)
                    reference.id = twin


def _copy_tracks(original: AnimData, data: AnimData, owners: tuple[str, ...]) -> None:
    """The strips share the source's actions. A track that is there already is left alone."""
    present = {(strip.action, strip.frame_start) for t in data.nla_tracks for strip in t.strips}
    for track in original.nla_tracks:
        strips = [
            strip
            for strip in track.strips
            if strip.action
            and (strip.action, strip.frame_start) not in present
            and any(path.startswith(owners) for path in keyed_paths([strip.action]))
        ]
        if not strips:
            continue
        copy = data.nla_tracks.new()
        copy.name, copy.mute = track.name, track.mute
        # New strips take their action's whole length, so each is made where there is room.
        for strip in strips:
            made = copy.strips.new(strip.name, int(strips[-1].frame_end) + 1, strip.action)
            if getattr(strip, "action_slot", None):
                made.action_slot = strip.action_slot
            for name in _STRIP_SETTINGS:
                setattr(made, name, getattr(strip, name))


def _copy_settings(original: Any, copy: Any) -> None:
    for setting in original.bl_rna.properties:
        if not setting.is_readonly:
            setattr(copy, setting.identifier, getattr(original, setting.identifier))
