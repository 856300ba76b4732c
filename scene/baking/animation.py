"""The animation that a rig was made from, as actions on its controls."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from bpy.types import Context, Object

from ...solver.errors import InputError
from ...solver.typedefs import Floats
from ..animation import is_animated
from ..lookup import meshes_of
from ..plan import Plan
from ..rigs.bones import bone_poses
from ..rigs.controls import Pose, controls_of, root_of
from ..rigs.handles import handle_poses
from ..rigs.weights import RigArrays, frame_sizes
from ..sources.key_animation import open_key_animation
from ..sources.reading import Reading
from ..sources.stream import open_source
from .keys import key_poses, stash
from .shelf import is_shelved, shelve, unshelved


@dataclass(frozen=True)
class Moment:
    """Where one frame that was read belongs."""

    clip: str
    frame: int
    travel: Floats  # (4, 4) what was taken out of it


@contextmanager
def open_animation(context: Context, plan: Plan, frames: range) -> Iterator[Reading]:
    """Every frame of what moved the meshes before they were rigged."""
    if plan.rigs_copies:
        with open_source(context, plan, frames) as reading:
            yield reading
        return
    if not any(is_animated(m.data.shape_keys) or is_shelved(m) for m in plan.meshes):
        raise InputError(f"'{plan.meshes[0].name}' has no shape-key animation to bake")
    with unshelved(plan.meshes), open_key_animation(context, plan.meshes, frames) as reading:
        yield reading


def poses_of_bones(owner: Object, transforms: Floats, travel: Floats) -> Pose:
    """Poses (F, K + 1) from the bones' transforms (F, K + 1, 4, 4). The root, last, travels."""
    pose = bone_poses(owner.opthandles.binding.anchor, transforms)
    if root := root_of(owner):
        frame = np.array(root.bone.matrix_local)
        carried = Pose.from_matrices(np.linalg.inv(frame) @ travel @ frame)
        pose.locations[:, -1], pose.turns[:, -1] = carried.locations, carried.turns
    return pose


def poses_of_handles(rig: RigArrays, offsets: Floats, travel: Floats) -> Pose:
    """Poses (F, K) from the offsets (F, columns, 3) of the rig's vertices, travel put back."""
    rest = rig.rest.positions[rig.vertices]
    moved = (rest + offsets) @ travel[:, :3, :3].transpose(0, 2, 1) + travel[:, None, :3, 3]
    return handle_poses(moved - rest, rest, frame_sizes(rig.owner))


def key_clips(owner: Object, moments: list[Moment], poses: Pose, plan: Plan) -> int:
    """One action for each clip; the first one plays, and all are stashed. Returns how many."""
    controls = controls_of(owner)
    if owner.opthandles.rig.kind == "ARMATURE":
        controls.append(root_of(owner))
    holders = list(dict.fromkeys(control.id_data for control in controls if control))
    clips = list(dict.fromkeys(moment.clip for moment in moments))
    for clip in reversed(clips):
        rows = [row for row, moment in enumerate(moments) if moment.clip == clip]
        frames = np.array([moments[row].frame for row in rows], dtype=float)
        for holder in holders:
            stash(holder)
        key_poses(f"{clip or owner.name} Baked", controls, frames, poses[rows])
    for holder in holders if len(clips) > 1 else ():
        stash(holder)
    for mesh in () if plan.rigs_copies else meshes_of(owner):
        shelve(mesh)
    return len(clips)
