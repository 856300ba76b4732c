"""Baking the animation that a rig was made from into actions, and a pose into a shape key."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np
from bpy.types import Context

from ...solver.errors import InputError
from ...solver.notes import Note
from ..core.animation import curves_of, moves_by_itself
from ..core.naming import suffixed
from ..core.state import evaluable, overridden
from ..examples.frames import check_frames, open_key_animation
from ..examples.plan import Plan
from ..examples.playback import sampled
from ..examples.reading import Example, Reading, rest_in_place
from ..examples.root_motion import with_object_motion
from ..examples.shape_keys import KeyReader, check_relative
from ..examples.stream import open_source
from ..examples.suspended import suspend
from ..rig.controls.animation import has_animation
from ..rig.drivers.takes import leave_overruled
from ..rig.motion import present_offsets
from ..rig.poses import Pose
from ..rig.rig import Rig
from ..write.animation import forget_curves, own_action
from ..write.draft import Draft
from ..write.keyframes import stash, write_curve, write_transforms
from ..write.shape_keys import add_example
from .poses import key_poses, players_of, root_transforms


@contextmanager
def open_animation(context: Context, rig: Rig, plan: Plan, frames: range) -> Iterator[Reading]:
    """Open the animation that moved the meshes before they were rigged, with an example a frame."""
    if not plan.rigs_copies:
        with open_key_animation(context, plan.character, frames) as reading:
            yield reading
        return
    with ExitStack() as restore:
        for constraint in rig.owner.constraints:  # An earlier bake's root motion.
            if rig.root and getattr(constraint, "target", None) == rig.root:
                restore.enter_context(overridden(constraint, enabled=False))
        restore.enter_context(evaluable(context, [rig.owner]))
        original, amend = plan.meshes[0], []
        if moves_by_itself(original) or original.parent_type in {"BONE", "VERTEX", "VERTEX_3"}:
            amend = [partial(with_object_motion, original, rig.owner)]  # The copy stands still.
        yield restore.enter_context(open_source(context, plan, frames, *amend))


def key_clips(rig: Rig, plan: Plan, moments: list[Example], poses: Pose) -> tuple[int, list[Note]]:
    """Key an action for each clip among the F moments, and return their number and notes.

    The first one plays, and all are stashed.
    """
    carried = root_transforms(rig, np.stack([moment.root_motion for moment in moments]))
    clips, notes = list(dict.fromkeys(moment.clip for moment in moments)), []
    for clip in reversed(clips):
        rows = [row for row, moment in enumerate(moments) if moment.clip == clip]
        frames = np.array([moments[row].frame for row in rows], dtype=float)
        stash(players_of(rig))
        key_poses(rig, f"{clip or rig.owner.name} Baked", frames, poses[rows])
        notes += write_transforms(rig.root, frames, carried[rows]) if rig.root else []
    stash(players_of(rig) if len(clips) > 1 else ())
    suspend([] if plan.rigs_copies else rig.meshes)
    return len(clips), notes[:1]


def bake_key_values(context: Context, rig: Rig, frames: range) -> tuple[int, list[Note]]:
    """Key what the drivers give each key that moves. Returns how many do.

    The drivers stay, and go on overruling the keyframes, which only exporters read. The rig's
    modifiers are switched off, since the FBX exporter drops the shape keys under any.
    """
    check_frames(frames)
    keys, notes = rig.driven_keys, _beyond_notes(context, rig, frames)
    with evaluable(context, rig.meshes):
        values = sampled(context, frames, lambda: [key.value for key in keys]).T
    if not any(map(np.ptp, values)):
        raise InputError(
            f"The controls of '{rig.owner.name}' move no key in the scene's frames: key them "
            "within the frame range"
        )
    for block in {key.id_data for key in keys}:
        stash([block])
        data = block.animation_data
        if data.action:  # Keys that the rig does not drive go on playing.
            own_action(data)
        data.action_blend_type, data.action_influence = "REPLACE", 1.0
    for key, played in zip(keys, values, strict=True):
        forget_curves(key.id_data, (key.path_from_id("value"),))
        write_curve(key, "value", np.array(frames), played)
        key.id_data.animation_data.action.name = suffixed(key.id_data.user.name, " Keys Baked")
        leave_overruled(key.id_data, curves_of(key.id_data, key.path_from_id("value")), Draft())
    rig.switch_weights(False)
    return sum(bool(np.ptp(played)) for played in values), notes


def _beyond_notes(context: Context, rig: Rig, frames: range) -> list[Note]:
    """Return a note if, in these frames, the controls go beyond what their shape keys can play."""
    remainders = rig.remainders

    def farthest() -> float:
        depsgraph = context.evaluated_depsgraph_get()
        return float(max(each.evaluated_get(depsgraph).location.length for each in remainders))

    is_played = has_animation(rig)
    with evaluable(context, rig.meshes):
        beyond = sampled(context, frames, farthest).max() if is_played else farthest()
    note = (
        "Controls go beyond their keys, and a bake holds the keys' share alone: use Export, which "
        "converts the rest, or set Beyond the Keys to 0"
    )
    size = np.linalg.norm(np.ptp([record.position for record in rig.stored.handles], axis=0))
    return [Note("keys_not_driven", note)] * bool(beyond > 0.01 * size)


def pose_to_shape_key(context: Context, rig: Rig, name: str) -> str:
    """Add what the rig does to its meshes now as a shape key at zero. Returns its name."""
    check_relative(rig.character)
    meshes = rig.meshes
    with evaluable(context, meshes):
        rest = rest_in_place(meshes)
        offsets, driven = present_offsets(context, rig, rest), rig.driven_keys
    with KeyReader(context, rig.character) as reader:
        for example, keys in reader.keys.items():
            if (key := keys[0]) in driven and key.value:
                offsets += reader.offsets(example, key.value)
    if np.abs(offsets).max() <= 1e-5 * np.abs(rest.positions).max():
        raise InputError("The rig is at rest: pose it first")
    return str(add_example(meshes, rest, name, offsets)[0].name)
