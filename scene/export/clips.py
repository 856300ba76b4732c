"""The clips of a character: which of the file's actions are its own, and which play together."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, NamedTuple

import bpy
import numpy as np
from bpy.types import Action, Key, Object, Scene, ShapeKey

from ...solver.errors import InputError
from ...solver.typedefs import Floats
from ..character.roles import is_on_bones
from ..core.animation import slotted_curves, strips_in
from ..core.naming import free_name
from ..examples.actions import fitting_share
from .movers import Movers

MOST_FRAMES = 100_000  # of all clips together
SCENE = "Scene"
_UNNAMED_TRACKS = ("NlaTrack", "[Action Stash]")


class Source(NamedTuple):
    """An action, with the slot that one data-block plays of it; None where Blender has no slots."""

    action: Action
    slot: Any

    @property
    def curves(self) -> list[Any]:
        return [c for slot, own in slotted_curves(self.action) if slot == self.slot for c in own]

    @property
    def frame_range(self) -> tuple[float, float]:
        ends = [
            end for c in self.curves if c.keyframe_points or c.sampled_points for end in c.range()
        ]
        if self.action.use_frame_range or not ends:
            ends = list(self.action.frame_range[:])
        return min(ends), max(ends)


@dataclass(frozen=True)
class Clip:
    """One animation in the file, and how to have the scene play it."""

    name: str
    start: float
    end: float
    sources: dict[Any, Source] = field(default_factory=dict)  # by data-block; each plays alone
    is_live: bool = False  # The scene plays as the user has set it up, with its NLA tracks.
    keeps_pose: bool = False  # What has no keyframes stays as the user has posed it.
    is_optional: bool = False  # It is left out of the file if nothing turns out to move.
    keys: tuple[ShapeKey, ...] = ()  # For a pose clip: the keys that it shows at full value.
    lead_in: int = 0  # frames that repeat the first

    @property
    def frames(self) -> Floats:
        """Return the frames (F,) to sample, at least two. The last step may be shorter."""
        steps = np.arange(self.start, self.end - 0.01)
        frames = np.concatenate([[self.start] * self.lead_in, steps, [self.end]])
        return frames if len(frames) > 1 else frames.repeat(2)

    def times(self, scene: Scene) -> Floats:
        """Return the seconds (F,) of the frames."""
        frames = self.frames
        counted = np.arange(len(frames), dtype=float)
        counted[-1] = counted[-2] + (frames[-1] - frames[-2] or 1)
        return counted * scene.render.fps_base / scene.render.fps


def list_clips(movers: Movers, scene: Scene, asked: str) -> list[Clip]:
    """Return the clips for AUTO, ACTIONS, SCENE or NONE. What plays now comes first."""
    timeline = Clip(SCENE, scene.frame_start, scene.frame_end, is_live=True)
    if asked == "NONE":
        return []
    if asked == "SCENE":  # Scripts rely on frame 1 being frame 1 again after an import.
        return [replace(timeline, keeps_pose=True, lead_in=int(scene.frame_start == 1))]
    groups = _grouped(movers)
    playing = _playing(movers, groups, timeline, asked == "AUTO")
    used = {pair for clip in playing for pair in clip.sources.items()}
    if any(clip.is_live and clip.sources for clip in playing):
        used |= {(block, source) for block in movers.own for source, _ in _heard(block)}
    alone = [_clip(name, own) for name, own in groups.items() if not used.issuperset(own.items())]
    keyed = movers.character.keys.items()
    poses = [Clip(n, 1, 1, keys=tuple(keys)) for n, keys in keyed if any(map(is_on_bones, keys))]
    clips = list[Clip]()
    for clip in [*playing, *sorted(alone, key=lambda each: each.name), *poses]:
        clips.append(replace(clip, name=free_name(clip.name, {each.name for each in clips})))
    return clips


def check_length(clips: list[Clip]) -> None:
    """Refuse clips that have too many frames to sample."""
    frames = [int(clip.end - clip.start) + 1 for clip in clips]
    if sum(frames) > MOST_FRAMES:
        raise InputError(
            f"The clips have {sum(frames):,} frames, and the limit is {MOST_FRAMES:,}: shorten or "
            f"untick '{clips[np.argmax(frames)].name}'"
        )


def sources_of(block: Any) -> list[Source]:
    """Return a data-block's active action, and then those of its NLA strips."""
    return [source for source, _ in _assigned(block)]


def _clip(name: str, sources: dict[Any, Source]) -> Clip:
    """Return the clip in which each data-block plays its action, from the first keyframe to the
    last."""
    starts, ends = zip(*(source.frame_range for source in sources.values()), strict=True)
    return Clip(name, min(starts), max(ends), sources)


def _source(player: Any) -> Source | None:
    """Return the action that animation data or a strip plays, or None if it has no curve."""
    source = Source(player.action, getattr(player, "action_slot", None)) if player.action else None
    return source if source and source.curves else None


def _assigned(block: Any) -> Iterator[tuple[Source, str]]:
    """Yield each action of a data-block with a name: that of its NLA track, if the user has named
    the track and it has one strip, and otherwise an empty one."""
    data = block.animation_data
    players = [(data, "")] if data else []
    for track in data.nla_tracks if data else ():
        is_named = len(track.strips) == 1 and not track.name.startswith(_UNNAMED_TRACKS)
        players += [(strip, track.name * is_named) for strip in strips_in(track)]
    yield from ((source, name) for player, name in players if (source := _source(player)))


def _unassigned(movers: Movers, used: set[Action]) -> Iterator[tuple[Any, Source]]:
    """Yield the actions and slots that nothing plays but that fit the character, each with the
    data-block that it fits."""
    posable = [b for b in movers.own if isinstance(b, Key) or getattr(b, "pose", None)]
    for action in bpy.data.actions:
        is_idle = action.users <= action.use_fake_user and not action.asset_data
        for slot, curves in slotted_curves(action) if is_idle or action in used else ():
            fitting = [block for block in posable if fitting_share(curves, block) > 0.5]
            if slot is None:
                named = [block for block in fitting if _stem(action, block) != action.name]
            else:
                alike = (block for block in movers.own if block.id_type == slot.target_id_type)
                named = [block for block in alike if block.name == slot.name_display]
                holders = bpy.data.shape_keys if slot.target_id_type == "KEY" else bpy.data.objects
                if slot.users() or (not named and slot.name_display in holders):
                    continue
            for block in (named or fitting * is_idle)[:1] if len(curves) else ():
                yield block, Source(action, slot)


def _stem(action: Action, block: Any) -> str:
    """Return an action's name without the data-block's, which importers and takes add."""
    name = action.name.removeprefix(f"{block.name}|")
    return str(name.removesuffix(f" {block.name}").removesuffix(f"_{block.name}"))


def _grouped(movers: Movers) -> dict[str, dict[Any, Source]]:
    """Return the character's actions by clip name, and in each clip by their data-blocks.

    Different actions are one clip if their tracks have one name, as in Blender's glTF exporter, or
    if their names differ only by their data-blocks'.
    """
    assigned = [(block, *each) for block in movers.own for each in _assigned(block)]
    spare = _unassigned(movers, {source.action for _, source, _ in assigned})
    by_action: dict[Action, dict[Any, Source]] = {}
    labels: dict[Action, str] = {}
    for block, source, track in chain(assigned, ((*each, "") for each in spare)):
        by_action.setdefault(source.action, {}).setdefault(block, source)
        if track and track != source.action.name:
            labels.setdefault(source.action, track)
    merged: list[tuple[str, dict[Any, Source]]] = []
    for action, sources in by_action.items():
        label = labels.get(action) or _stem(action, next(iter(sources)))
        mates = (own for name, own in merged if name == label and own.keys().isdisjoint(sources))
        if mate := next(mates, None):
            mate |= sources
        else:
            merged.append((label, sources))
    groups: dict[str, dict[Any, Source]] = {}
    for label, sources in merged:
        first, *others = {source.action.name for source in sources.values()}
        groups[free_name(label if others else first, groups)] = sources
    return groups


def _heard(block: Any) -> list[tuple[Source, tuple[float, float]]]:
    """Return the actions that a data-block plays in the scene, each with its frames there."""
    if not (data := block.animation_data):
        return []
    solo = [track for track in data.nla_tracks if track.is_solo] if data.use_nla else []
    tracks = solo or [track for track in data.nla_tracks if data.use_nla and not track.mute]
    strips = [strip for track in tracks for strip in strips_in(track) if not strip.mute]
    active = None if solo else _source(data)
    heard = [(active, active.frame_range)] if active else []
    return heard + [(own, (s.frame_start, s.frame_end)) for s in strips if (own := _source(s))]


def _overlap(sources: list[Source]) -> bool:
    """Tell whether two of the actions key the same property."""
    paths = [{curve.data_path for curve in source.curves} for source in sources]
    return sum(map(len, paths)) > len(set().union(*paths))


def _playing(
    movers: Movers, groups: dict[str, dict[Any, Source]], timeline: Clip, may_mix: bool
) -> list[Clip]:
    """Return the clip of what plays in the scene now.

    If NLA strips mix or follow each other there are two: the whole scene, if `may_mix`, and the
    active actions alone.
    """
    heard = {block: own for block in movers.own if (own := _heard(block))}
    if not heard:
        is_moved = may_mix and (movers.moves_by_itself or movers.follows_others)
        return [replace(timeline, is_optional=True)] * is_moved
    ends = [end for own in heard.values() for _, frames in own for end in frames]
    ends += [timeline.start, timeline.end] * movers.moves_by_itself
    whole = replace(timeline, start=min(ends), end=max(ends))
    if not any(_overlap([source for source, _ in own]) for own in heard.values()):
        sources = {block: own[0][0] for block, own in heard.items()}
        return [replace(whole, name=_joint_name(sources, groups), sources=sources)]
    active = {block: each for block in heard if (each := _source(block.animation_data))}
    return [whole] * may_mix + ([_clip(_joint_name(active, groups), active)] if active else [])


def _joint_name(sources: dict[Any, Source], groups: dict[str, dict[Any, Source]]) -> str:
    """Return a name for actions that play together.

    It is that of the body's clip if all of that clip plays, and otherwise joins the names of all.
    """
    bodies_first = sorted(sources.items(), key=lambda pair: not isinstance(pair[0], Object))
    names = [name for pair in bodies_first for name, own in groups.items() if pair in own.items()]
    if names and groups[names[0]].items() <= sources.items():
        return names[0]
    return " + ".join(dict.fromkeys(names)) or SCENE
