"""Baking the animation that a rig was made from into actions, and a pose into a shape key."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np
from bpy.types import Context

from ..solver.errors import InputError
from ..solver.notes import Note
from .animation import moves_by_itself
from .arrays import evaluated_positions
from .examples.frames import open_key_animation
from .examples.plan import Plan
from .examples.reading import Example, Reading, rest_in_place
from .examples.root_motion import with_object_motion
from .examples.shape_keys import check_relative
from .examples.stream import open_source
from .examples.suspended import suspend
from .lookup import rig_modifiers
from .rigs.controls import Pose
from .rigs.rig import Rig
from .stack import user_modifiers
from .state import evaluable, overridden, switched_off
from .write.keyframes import stash, write_transforms
from .write.shape_keys import add_example


@contextmanager
def open_animation(context: Context, rig: Rig, plan: Plan, frames: range) -> Iterator[Reading]:
    """Every frame of what moved the meshes before they were rigged."""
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
    """An action for each clip among F frames. The first one plays, and all are stashed."""
    carried = rig.root_transforms(np.stack([moment.root_motion for moment in moments]))
    clips, notes = list(dict.fromkeys(moment.clip for moment in moments)), []
    for clip in reversed(clips):
        rows = [row for row, moment in enumerate(moments) if moment.clip == clip]
        frames = np.array([moments[row].frame for row in rows], dtype=float)
        stash(rig.players)
        rig.key_poses(f"{clip or rig.owner.name} Baked", frames, poses[rows])
        notes += write_transforms(rig.root, frames, carried[rows]) if rig.root else []
    stash(rig.players if len(clips) > 1 else ())
    suspend([] if plan.rigs_copies else rig.meshes)
    return len(clips), notes[:1]


def pose_to_shape_key(context: Context, rig: Rig, name: str) -> str:
    """Add what the rig does to its meshes now as a shape key at zero. Returns its name."""
    check_relative(rig.character)
    meshes, shapes = rig.meshes, []
    with evaluable(context, meshes), ExitStack() as restore:
        rest = rest_in_place(meshes)
        for modifiers in (user_modifiers, rig_modifiers):
            restore.enter_context(switched_off([m for mesh in meshes for m in modifiers(mesh)]))
            depsgraph = context.evaluated_depsgraph_get()
            shapes.append(rest.join([evaluated_positions(mesh, depsgraph) for mesh in meshes]))
    offsets = shapes[0] - shapes[1]
    if np.abs(offsets).max() <= 1e-5 * np.abs(rest.positions).max():
        raise InputError("The rig is at rest: pose it first")
    return str(add_example(meshes, rest, name, offsets)[0].name)
