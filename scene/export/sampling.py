"""Playing the clips once, and recording every bone, object and key value at each frame."""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from bpy.types import Object

from ...solver.errors import InputError
from ..core.arrays import read_array
from ..core.state import evaluable
from ..rig.body.view import Body
from ..rig.find import rigs_on
from ..rig.rig import Rig
from .clips import Clip
from .hierarchy import exported_bones
from .playing import Player
from .sparing import spared
from .stand_ins import StandIn, key_values


@dataclass(frozen=True)
class Timeline:
    """The frames of all clips in a row, numbered from 1. Row 0 shows the `CleanState`."""

    clips: list[Clip]

    @property
    def runs(self) -> list[tuple[Clip | None, slice]]:
        """Return each clip with the slice of its rows. The first, None, is the clean state."""
        ends = np.cumsum([0, 1, *(len(clip.frames) for clip in self.clips)]).tolist()
        return list(zip([None, *self.clips], map(slice, ends, ends[1:]), strict=True))

    def __len__(self) -> int:
        return int(self.runs[-1][1].stop)

    def play(self, player: Player, rows: Any = None) -> Generator[int]:
        """Have the scene show each row that the mask `rows` (F,) picks, or all, and yield its
        number."""
        for clip, run in self.runs:
            own = np.arange(run.stop - run.start) if rows is None else np.flatnonzero(rows[run])
            if len(own):
                with closing(player.frames(clip, own)) as frames:
                    yield from (run.start + int(row) for _, row in zip(frames, own, strict=True))


class Samples:
    """The transforms and key values that move a character's meshes, at each of F rows."""

    def __init__(self, stand_ins: list[StandIn], armatures: list[Object], count: int) -> None:
        """Note the objects' places as those at rest, so the scene must be at rest."""
        meshes = [each.stack.mesh for each in stand_ins]
        self._stand_ins, objects = stand_ins, [*armatures, *meshes]
        carried = [socket for obj in objects if (socket := socket_of(obj))]
        # For each armature, the parent of each bone that goes into the file.
        self.bones = {
            a: exported_bones(a, {b for own, b in carried if own == a}) for a in armatures
        }
        self.rests = {obj: np.array(obj.matrix_world) for obj in objects}
        self.worlds = {obj: np.empty((count, 4, 4), np.float32) for obj in objects}
        self.poses = {a: np.empty((count, len(b), 4, 4), np.float32) for a, b in self.bones.items()}
        self.values = {e.name: np.empty((count, len(e.key_names)), np.float32) for e in stand_ins}
        # How far the hooks or nodes of each rig that has any are from rest.
        self.bends = {rig: np.zeros(count) for rig in rigs_on(meshes) if _bends_meshes(rig)}

    def read(self, player: Player, timeline: Timeline) -> Iterator[None]:
        """Play all rows and record them, and yield after each."""
        context, followed = player.context, {rig: _followed(rig) for rig in self.bends}
        helpers = [each for own in followed.values() for each in own if isinstance(each, Object)]
        bones = {a: list(map(a.pose.bones.find, names)) for a, names in self.bones.items()}
        with (
            evaluable(context, helpers),
            spared(player.movers),
            closing(timeline.play(player)) as rows,
        ):
            for row in rows:
                depsgraph = context.evaluated_depsgraph_get()
                for obj, worlds in self.worlds.items():
                    worlds[row] = obj.evaluated_get(depsgraph).matrix_world
                for armature, poses in self.poses.items():
                    posed = armature.evaluated_get(depsgraph).pose.bones
                    matrices = read_array(posed, "matrix", 16, np.float32)[bones[armature]]
                    poses[row] = matrices.reshape(-1, 4, 4).swapaxes(1, 2)
                for each in self._stand_ins:
                    self.values[each.name][row] = key_values(each)
                for rig, own in followed.items():
                    self.bends[rig][row] = max((e.location.length for e in own), default=np.inf)
                yield
        for obj, matrices in [*self.worlds.items(), *self.poses.items()]:
            if not np.isfinite(matrices).all():
                raise InputError(
                    f"'{obj.name}' has a transform that is not finite at some frame: mend its "
                    "drivers or keyframes"
                )


def socket_of(obj: Object) -> tuple[Object, str] | None:
    """Return the armature and the bone that carry an object, if any does."""
    if obj.parent is None:
        return None
    is_on_bone = obj.parent_type == "BONE" and obj.parent.pose
    if is_on_bone and obj.parent_bone in obj.parent.pose.bones:
        return obj.parent, obj.parent_bone
    return socket_of(obj.parent)


def _bends_meshes(rig: Rig) -> bool:
    """Tell whether a rig can move vertices by hooks or nodes, which a file cannot hold."""
    return not rig.has_bones or rig.can("reach")


def _followed(rig: Rig) -> list[Any]:
    """Return the objects or bones whose locations are all zero while a rig's hooks or nodes move
    nothing. Return an empty list for a rig that has no such sign."""
    if rig.driven_keys:
        return rig.remainders
    if rig.can("reach"):
        body = Body(rig)
        tweaks = [body.bones[role] for role in body.layout.tweaks if role in body.bones]
        return [] if any(bone.constraints for bone in tweaks) else tweaks
    return []
