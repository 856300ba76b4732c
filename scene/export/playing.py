"""Having the scene play one clip at a time from a clean state, and putting all back afterwards."""

import math
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from bpy.types import Context, Key, Object, ShapeKey

from ...solver.notes import Note
from ...solver.typedefs import Floats
from ..character.roles import Role, driver_of, has_foreign_driver
from ..character.stack import simulation_start
from ..core.animation import Channels, assign_action, clear_if_unused
from ..core.naming import listed
from ..core.state import evaluable, overridden, switched_off
from ..examples.playback import timeline_kept
from ..examples.shape_keys import full_value
from .clean_state import CleanState
from .clips import Clip, sources_of
from .movers import Movers
from .stacks import Stack

_ALONE = {"use_nla": False, "action_influence": 1.0, "action_blend_type": "REPLACE"}


class Player(ExitStack):
    """A context in which the scene plays one clip at a time. Leaving it puts the scene back."""

    def __init__(self, context: Context, movers: Movers, clips: list[Clip]) -> None:
        """`clips` are all that the character has, even if some are not to be played."""
        super().__init__()
        self.context, self.movers = context, movers
        self._sources = {block: sources_of(block) for block in movers.blocks}
        for block, source in (pair for clip in clips for pair in clip.sources.items()):
            self._sources[block] += [source] * (source not in self._sources[block])
        roles = movers.character.roles
        named = movers.character.keys.items()
        examples = [key for name, keys in named if roles[name] == Role.EXAMPLE for key in keys]
        self._states = {
            block: CleanState(
                block,
                sources,
                [control for control in movers.controls if control.id_data == block],
                [key for key in examples if key.id_data == block],
            )
            for block, sources in self._sources.items()
        }
        self.paths = {block: state.paths() for block, state in self._states.items()}
        starts = [simulation_start(block) for block in movers.own if isinstance(block, Object)]
        self._simulated_from = min((at for at in starts if at is not None), default=None)

    def pose_notes(self) -> list[Note]:
        """Return notes on what becomes of poses without keyframes. Call it before entering."""
        kept, reset = list[str](), list[str]()
        for state in map(self._states.__getitem__, self.movers.own):
            has_stance = state.has_stance()
            for each in state.posed_without_keyframes():
                (kept if has_stance and each not in state.controls else reset).append(each.name)
        notes = []
        if reset:
            note = (
                f"These have a pose but no keyframe, and are at rest in the file: {listed(reset)}. "
                "Key the pose to export it"
            )
            notes.append(Note("export_differs", note, "INFO"))
        if kept:
            note = (
                f"The imported clips never key these, so they keep their pose: {listed(kept)}. "
                "Clear the pose to have them at rest"
            )
            notes.append(Note("export_differs", note, "INFO"))
        return notes

    def __enter__(self) -> "Player":
        context, objects = self.context, [b for b in self.movers.own if isinstance(b, Object)]
        with ExitStack() as restore:
            restore.callback(context.view_layer.update)
            self._found = self._channels()
            for channels in self._found:
                restore.callback(channels.restore)
            restore.enter_context(timeline_kept(context))
            shown = [*self.movers.character.meshes, *(obj for obj in objects if obj.pose)]
            restore.enter_context(evaluable(context, shown))
            for armature in (obj for obj in objects if obj.pose):
                restore.enter_context(overridden(armature.data, pose_position="POSE"))
            for mesh in self.movers.character.meshes:
                restore.enter_context(overridden(mesh, show_only_shape_key=False))
            with self._silenced():
                for state in self._states.values():
                    state.enter(self._show)
            self._clean = self._channels()
            self.push(restore.pop_all())
        return self

    @contextmanager
    def playing(self, clip: Clip | None) -> Iterator[None]:
        """Set the scene up for a clip. Without one, put it in the clean state."""
        with ExitStack() as restore:
            if not (clip and clip.is_live):
                restore.enter_context(self._silenced())
                for block, source in clip.sources.items() if clip else ():
                    assign_action(block.animation_data, *source)
            for channels in self._found if clip and clip.keeps_pose else self._clean:
                channels.restore()
            if clip:
                self._free([*clip.keys, *_overruled_keys(clip)], restore)
                for key in clip.keys:
                    restore.enter_context(overridden(key, value=full_value(key)))
            yield

    def _free(self, keys: list[ShapeKey], restore: ExitStack) -> None:
        """Mute the keys' drivers, and the hooks that would pull the skin back to the controls."""
        curves = list(filter(None, map(driver_of, keys)))
        for curve in curves:
            restore.enter_context(overridden(curve, mute=True))
        for mesh in self.movers.character.meshes if curves else ():
            restore.enter_context(switched_off(Stack.of(mesh).ours))

    def frames(self, clip: Clip | None, rows: Any = slice(None)) -> Generator[None]:
        """Have the scene show the frames of a clip that `rows` picks, and yield after each.

        Without a clip, it shows the clean state once.
        """
        frames: Floats = clip.frames[rows] if clip else np.array([self.context.scene.frame_start])
        reached = self._simulated_from if clip else None
        with self.playing(clip):
            for frame in frames.tolist():
                if reached is not None:  # A simulation advances only one frame at a time.
                    for skipped in range(reached, math.ceil(frame)):
                        self._show(skipped)
                    reached = max(reached, math.floor(frame) + 1)
                self._show(frame)
                yield

    def _show(self, frame: float) -> None:
        whole = math.floor(frame + 1e-4)
        self.context.scene.frame_set(whole, subframe=max(frame - whole, 0.0))

    def _channels(self) -> list[Channels]:
        return [Channels(block, paths) for block, paths in self.paths.items()]

    @contextmanager
    def _silenced(self) -> Iterator[None]:
        """Take every action and track off the data-blocks for a while."""
        with ExitStack() as restore:
            for block in (each for each, sources in self._sources.items() if sources):
                if block.animation_data is None:
                    restore.callback(clear_if_unused, block)
                data = block.animation_data_create()
                restore.enter_context(overridden(data, use_tweak_mode=False))
                restore.enter_context(overridden(data, **_ALONE, action_extrapolation="HOLD"))
                if hasattr(data, "last_slot_identifier"):
                    restore.callback(
                        setattr, data, "last_slot_identifier", data.last_slot_identifier
                    )
                restore.callback(_reassign, data, data.action, getattr(data, "action_slot", None))
                data.action = None
            yield


def _overruled_keys(clip: Clip) -> list[ShapeKey]:
    """Return the keys that a clip sets, though a face rig's drivers would overrule that."""
    found = []
    for block, source in clip.sources.items():
        if isinstance(block, Key) and not clip.is_live:
            paths = {curve.data_path for curve in source.curves}
            found += [key for key in block.key_blocks if key.path_from_id("value") in paths]
    return [key for key in found if driver_of(key) and not has_foreign_driver(key)]


def _reassign(data: Any, action: Any, slot: Any) -> None:
    data.action = action
    if action and hasattr(data, "action_slot"):  # It may have had none.
        data.action_slot = slot
