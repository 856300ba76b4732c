"""Actions and their curves, the same way before and after Blender 4.4's layered actions."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from bpy.types import ID, Action, AnimData, FCurve, NlaStrip, NlaTrack, Object, PoseBone

TRANSFORM_PATHS = ("location", "rotation_", "scale", "delta_")
POSE_CHANNELS = (
    "location",
    "rotation_euler",
    "rotation_quaternion",
    "rotation_axis_angle",
    "scale",
)


def is_animated(block: ID | None) -> bool:
    data = block.animation_data if block else None
    return bool(
        data and (data.action or data.drivers or not all(map(_holds_poses, data.nla_tracks)))
    )


def clear_if_unused(block: ID) -> None:
    data = block.animation_data
    if data and not (data.action or data.nla_tracks or data.drivers):
        block.animation_data_clear()


def moves_by_itself(obj: Object) -> bool:
    """Tell whether anything but a parent object can move `obj`."""
    is_keyed = any(path.startswith(TRANSFORM_PATHS) for path in animated_paths(obj))
    return bool(is_keyed or obj.constraints or obj.rigid_body)


def strips_in(holder: NlaTrack | NlaStrip) -> list[NlaStrip]:
    """Return the strips of an NLA track or a meta strip, including those inside meta strips."""
    return [each for strip in holder.strips for each in [strip, *strips_in(strip)]]


def strips_of(data: AnimData | None) -> list[NlaStrip]:
    """Return the strips of all of a data-block's NLA tracks."""
    return [strip for track in data.nla_tracks for strip in strips_in(track)] if data else []


def used_actions(block: ID) -> list[Action]:
    """Return the active action of `block`, and those in its NLA strips."""
    data = block.animation_data
    players = [data, *strips_of(data)] if data else []
    return list(dict.fromkeys(player.action for player in players if player.action))


def assign_action(data: AnimData | NlaStrip, action: Action | None, slot: Any = None) -> None:
    data.action = action
    if action and slot:
        data.action_slot = slot


def slotted_curves(action: Action) -> Iterator[tuple[Any, Any]]:
    """Yield each slot of `action` with its curves. The slot is None where Blender has no slots."""
    if not getattr(action, "layers", None):
        yield None, getattr(action, "fcurves", ())
        return
    for layer in action.layers:
        for strip in layer.strips:
            for channels in strip.channelbags:
                yield channels.slot, channels.fcurves


def active_curves(data: AnimData | NlaStrip | None) -> Any:
    """Return the collection of curves that a block or a strip plays; empty if there is none."""
    slot = getattr(data, "action_slot", None)
    found = slotted_curves(data.action) if data and data.action else ()
    return next((curves for own, curves in found if own is None or own == slot), ())


def curves_of(block: ID, path: str) -> list[FCurve]:
    """Return the curves of `block`'s active action that set the property at `path`."""
    return [curve for curve in active_curves(block.animation_data) if curve.data_path == path]


def all_curves(block: ID, path: str) -> list[FCurve]:
    """Return the curves of the property at `path`, in the action and the strips of `block`."""
    data = block.animation_data
    curves = (curve for player in [data, *strips_of(data)] for curve in active_curves(player))
    return list(dict.fromkeys(curve for curve in curves if curve.data_path == path))


def keyed_paths(actions: Iterable[Action]) -> set[str]:
    return {
        curve.data_path
        for action in actions
        for _, curves in slotted_curves(action)
        for curve in curves
    }


def animated_paths(block: ID) -> set[str]:
    """Return the data paths of `block` that an action or a driver sets."""
    drivers = block.animation_data.drivers if block.animation_data else ()
    return keyframed_paths(block) | {curve.data_path for curve in drivers}


def keyframed_paths(block: ID) -> set[str]:
    """Return the data paths of `block` that its action or one of its NLA strips sets."""
    data = block.animation_data
    if data is None:
        return set()
    poses = [strip for track in filter(_holds_poses, data.nla_tracks) for strip in track.strips]
    players = [data, *(strip for strip in strips_of(data) if strip not in poses)]
    return {curve.data_path for player in players for curve in active_curves(player)}


def _holds_poses(track: NlaTrack) -> bool:
    """Tell whether an NLA track only holds pose assets that are stashed for the exporters."""
    actions = [strip.action for strip in track.strips]
    return bool(track.mute and actions and all(action and action.asset_data for action in actions))


class Channels:
    """The present values of some animatable properties, so that they can be put back."""

    def __init__(self, block: ID, paths: Iterable[str]) -> None:
        self._values: list[tuple[Any, str, Any]] = []
        for path in paths:
            # An action may key what this block does not have.
            with suppress(ValueError):
                owner, name = _split(block, path)
                self._values.append((owner, name, _read(owner, name)))

    def restore(self) -> None:
        for owner, name, value in self._values:
            _write(owner, name, value)

    def reset_pose(self, properties_too: bool = False) -> None:
        """Put the bones and shape keys among the properties at rest, and if asked, the bones'
        custom properties at their defaults."""
        for owner, name, _ in self._values:
            if owner != owner.id_data and name in _REST_VALUES:
                _write(owner, name, _REST_VALUES[name])
            elif properties_too and isinstance(owner, PoseBone) and name.startswith("["):
                default = owner.id_properties_ui(_item_name(name)).as_dict()["default"]
                _write(owner, name, default)


_REST_VALUES = {
    "location": (0.0, 0.0, 0.0),
    "rotation_euler": (0.0, 0.0, 0.0),
    "rotation_quaternion": (1.0, 0.0, 0.0, 0.0),
    "rotation_axis_angle": (0.0, 0.0, 1.0, 0.0),
    "scale": (1.0, 1.0, 1.0),
    "value": 0.0,
}


def _split(block: ID, path: str) -> tuple[Any, str]:
    """Return the struct that holds the property at `path`, and the path's last step."""
    if path.endswith('"]'):  # a custom property
        start = path.rindex('["')
        head, name = path[:start], path[start:]
    else:
        head, _, name = path.rpartition(".")
    return (block.path_resolve(head) if head else block), name


def _item_name(step: str) -> str:
    return step[2:-2].replace('\\"', '"').replace("\\\\", "\\")


def _read(owner: Any, name: str) -> Any:
    value = owner.path_resolve(name)
    return value if isinstance(value, str) or not hasattr(value, "__len__") else tuple(value)


def _write(owner: Any, name: str, value: Any) -> None:
    if _read(owner, name) == value:
        return
    if name.startswith("["):
        owner[_item_name(name)] = value
        owner.id_data.update_tag()
    else:
        setattr(owner, name, value)
