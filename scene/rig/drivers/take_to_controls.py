"""Moving a take from a face's shape keys onto its controls, with few keyframes.

The take becomes the drags that it amounts to, on top of the controls' own animation. What a control
cannot play, such as a smile and a frown at once, goes to the key's property on the board.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from bpy.types import ID, Action, FCurve, Key

from ....solver.controls.keyframes import few_keyframes
from ....solver.errors import InputError
from ....solver.notes import Note
from ....solver.typedefs import Floats
from ...core.animation import active_curves, assign_action, strips_of
from ...core.naming import listed, suffixed
from ...write.animation import action_wins, is_shared, own_action
from ...write.draft import Draft
from ...write.drivers import drivers_of, property_path
from ...write.keyframes import curve_for, fill_curve
from ..edits.reading import read_recipe
from ..poses import Control
from ..rig import Rig
from . import key_rules
from .key_inputs import slider_of, take_of
from .playing import PlayedKey, dragged_along, leeway, played
from .takes import waiting_keys

_MOST_FRAMES = 1_000_000
_ROUNDING = 1e-4  # The drivers have their numbers to five digits.


@dataclass(frozen=True)
class _Channel:
    """One number that can be keyframed."""

    block: ID
    path: str
    index: int = 0
    group: str = ""

    @property
    def curve(self) -> FCurve | None:
        curves = active_curves(self.block.animation_data)
        return curves.find(self.path, index=self.index) if curves else None

    def sampled(self, frames: Floats) -> Floats:
        """Return its values at frames (F,)."""
        if (curve := self.curve) and not (curve.mute or curve.is_empty):
            return np.array([curve.evaluate(frame) for frame in frames.tolist()])
        return np.full(len(frames), np.ravel(self.block.path_resolve(self.path))[self.index])


@dataclass(frozen=True)
class MovedTake:
    """What has become of a take."""

    before: int  # keyframes
    after: int
    error: float  # the most that a key's value has changed, on any whole frame
    notes: list[Note]


def move_take(rig: Rig, tolerance: float, draft: Draft) -> MovedTake:
    """Key the controls so that no key's value changes by more than the tolerance, and unlink the
    take. Its action stays in the file."""
    board, controls, tolerance = rig.board, rig.posed_controls, tolerance - _ROUNDING
    if not (board and all(controls)) or waiting_keys(rig.driven_keys):
        raise InputError("The rig does not play the whole take yet: press Repair Rig")
    keys, takes, properties = _read_keys(rig, board)
    locations = {
        number: [_Channel(c.id_data, c.path_from_id("location"), axis, c.name) for axis in range(3)]
        for number, c in enumerate(filter(None, controls))
    }
    of_takes = [channel for own in takes.values() for channel in own if channel]
    of_controls = [*properties.values(), *(each for own in locations.values() for each in own)]
    _check_plain(of_takes + of_controls)
    curves = {each: curve for each in of_takes if (curve := each.curve) and not curve.mute}
    if not curves:
        raise InputError(f"No take plays on the shape keys of '{rig.owner.name}'")
    frames = _frames([*curves.values(), *filter(None, (each.curve for each in of_controls))])

    moving, staying, differing = {}, {}, []
    for name, on_meshes in takes.items():
        own = list(filter(None, on_meshes))
        values = [each.sampled(frames) for each in sorted(own, key=lambda c: c not in curves)]
        taken, is_keyed = values[0] if values else 0 * frames, not curves.keys().isdisjoint(own)
        moving[name], staying[name] = taken * is_keyed, taken * (not is_keyed)
        values += [0 * frames] * (None in on_meshes)
        if is_keyed and np.ptp(values, axis=0).max() > tolerance:
            differing.append(name)
    old = {n: np.column_stack([c.sampled(frames) for c in own]) for n, own in locations.items()}
    undoes = key_rules.UNDOES_TAKES in rig.details
    wanted = played(keys, old, {name: moving[name] + staying[name] for name in takes}, undoes)
    exact = dragged_along(keys, old, moving)

    keyframes: dict[_Channel, tuple[Floats, Floats]] = {}

    def reduced(channel: _Channel, values: Floats, aim: Floats, off: float) -> Floats:
        values = values.clip(aim - off, aim + off)
        rows = few_keyframes(values, aim - off, aim + off)
        keyframes[channel] = frames[rows], values[rows]
        return np.interp(frames, *keyframes[channel])

    new = {number: each.copy() for number, each in old.items()}
    for number in [n for n in exact if (exact[n] != old[n]).any()]:
        for axis, off in enumerate(leeway(keys, number, tolerance)):
            drags = exact[number][:, axis]
            if np.abs(drags - old[number][:, axis]).max() > off:
                new[number][:, axis] = reduced(locations[number][axis], drags, drags, off)
    ideal, real = (played(keys, offsets, staying, undoes) for offsets in (exact, new))
    error = 0.0
    for name, channel in properties.items():
        if np.abs(missed := wanted[name] - real[name]).max() > tolerance * (1 + 1e-6):
            own_values = channel.sampled(frames)
            rest, aim = own_values + wanted[name] - ideal[name], own_values + missed
            missed = aim - reduced(channel, rest, aim, tolerance)
        error = max(error, float(np.abs(missed).max()))

    before = sum(len(curve.keyframe_points) for curve in curves.values())
    notes = _unlink(list(curves), draft) + _write(keyframes, board, draft)
    if left := [name for name, channel in properties.items() if channel in keyframes]:
        note = f"The sidebar's sliders play what the controls cannot of {listed(left)}"
        notes.append(Note("takes_moved", note, "INFO"))
    if differing:
        note = f"The meshes had different takes, and now all play the first: {listed(differing)}"
        notes.append(Note("take_differs", note))
    return MovedTake(before, sum(len(at) for at, _ in keyframes.values()), error, notes)


def _read_keys(
    rig: Rig, board: Control
) -> tuple[list[PlayedKey], dict[str, list[_Channel | None]], dict[str, _Channel]]:
    """Return the keys that the rig plays, each one's take on every mesh, and its property."""
    recipe, driven, every = read_recipe(rig).recipe, set(rig.driven_keys), rig.character.keys
    columns, keys, takes, properties = key_rules.columns_of(recipe), [], {}, {}
    for row, example in enumerate(recipe.examples):
        own = [key for key in every.get(example.name, ()) if key in driven]
        if not own or not (slider := slider_of(own[0], board)):
            continue
        name, column = example.name, columns[example.name]
        pushes = {
            int(each[0]): each[1:] for each in (() if example.pushes is None else example.pushes)
        }
        twin = recipe.handles[column].partner if key_rules.is_shared(recipe, example) else None
        rule, reach = (
            key_rules.rule_for(recipe, example),
            key_rules.range_of(own[0], recipe.details),
        )
        drag = recipe.poses.locations[row, column]
        keys.append(PlayedKey(name, column, rule, reach or 1.0, drag, pushes, twin))
        named = [(key.id_data, take_of(key)) for key in own]
        takes[name] = [_Channel(b, property_path(b, take)) if take else None for b, take in named]
        properties[name] = _Channel(board.id_data, property_path(board, slider), 0, board.name)
    return keys, takes, properties


def _check_plain(channels: list[_Channel]) -> None:
    """Refuse channels that anything but their data-block's own action sets."""
    for block in dict.fromkeys(each.block for each in channels):
        if data := block.animation_data:
            tracks = [track for track in data.nla_tracks if not track.mute]
            muted = {s for track in data.nla_tracks if track not in tracks for s in track.strips}
            strips = [strip for strip in strips_of(data) if not (strip.mute or strip in muted)]
            others = [*drivers_of(block), *(c for strip in strips for c in active_curves(strip))]
            paths = {each.path for each in channels if each.block == block}
            if not action_wins(data) or any(curve.data_path in paths for curve in others):
                name = block.user.name if isinstance(block, Key) else block.name
                raise InputError(
                    f"NLA tracks or drivers of '{name}' act on the take or the controls: "
                    "leave those to one action"
                )


def _frames(curves: list[FCurve]) -> Floats:
    """Return the whole frames (F,) over which any of the curves has keyframes."""
    ends = np.array(
        [tuple(curve.range()) for curve in curves if not curve.is_empty] or [(1.0, 1.0)]
    )
    if np.ptp(ends) > _MOST_FRAMES:
        raise InputError(f"The keyframes span more than {_MOST_FRAMES:,} frames")
    return np.arange(np.floor(ends.min()), np.ceil(ends.max()) + 1)


def _unlink(takes: list[_Channel], draft: Draft) -> list[Note]:
    """Have the keys play what their action holds besides these curves, such as a head's turns."""
    copies, kept = dict[Action, Action](), list[str]()
    for block in dict.fromkeys(each.block for each in takes):
        data, paths = block.animation_data, {each.path for each in takes if each.block == block}
        action, slot = data.action, getattr(data, "action_slot", None)
        draft.callback(assign_action, data, action, slot)
        kept.append(action.name)
        if not action.library:
            draft.set(action, use_fake_user=True)
        if all(curve.data_path in paths for curve in active_curves(data)):
            data.action = None
        else:
            copy = copies[action] = copies.get(action) or draft.add(action.copy())
            copy.name, copy.use_fake_user = suffixed(action.name, " Rest"), False
            assign_action(data, copy, slot and copy.slots[slot.identifier])
            curves = active_curves(data)
            for curve in [curve for curve in curves if curve.data_path in paths]:
                curves.remove(curve)
        for name in [name for name in block.keys() if property_path(block, name) in paths]:  # noqa: SIM118
            draft.set_item(block, name, 0.0)
        block.update_tag()
    note = f"The take's own action is kept: {listed(list(dict.fromkeys(kept)))}"
    return [Note("takes_moved", note, "INFO")]


def _write(
    keyframes: dict[_Channel, tuple[Floats, Floats]], board: Any, draft: Draft
) -> list[Note]:
    """Give the channels these frames and values in place of their curves."""
    notes = []
    for block in dict.fromkeys(each.block for each in keyframes):
        data = block.animation_data
        if data and data.action and is_shared(data):
            own_action(data, draft)
        elif any(each.curve for each in keyframes if each.block == block):
            spare = draft.add(data.action.copy())
            spare.name, spare.use_fake_user = suffixed(data.action.name, " Before"), True
            note = f"The new keyframes replace older ones, which '{spare.name}' keeps"
            notes.append(Note("takes_moved", note, "INFO"))
    names = {property_path(board, name): name for name in board.keys()}  # noqa: SIM118
    for channel, (frames, values) in keyframes.items():
        if curve := channel.curve:
            active_curves(channel.block.animation_data).remove(curve)
        fill_curve(
            curve_for(channel.block, channel.path, channel.index, channel.group), frames, values
        )
        if name := names.get(channel.path):  # A property's range would cut its curve off.
            shown = board.id_properties_ui(name)
            low, high = (shown.as_dict()[end] for end in ("min", "max"))
            shown.update(min=min(low, values.min()), max=max(high, values.max()))
    return notes
