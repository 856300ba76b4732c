"""Examples as poses, and a pose as a shape key."""

from contextlib import ExitStack

import numpy as np
from bpy.types import Context, Object

from ...solver.errors import InputError
from ..arrays import basis_positions, evaluated_positions
from ..lookup import meshes_of, rig_modifiers
from ..new_key import add_key
from ..rigs.controls import Pose, controls_of
from ..rigs.pose import example_pose
from ..stack import user_modifiers
from ..state import evaluable, switched_off
from .keys import key_poses, stash


def bake_poses(owner: Object) -> str:
    """Bones get a pose asset for each example. Empties, which cannot have those, get one action
    with an example at each frame and a marker of its name. Returns a line for the user."""
    rig, controls = owner.opthandles.rig, controls_of(owner)
    holders = {control.id_data for control in controls if control}
    if not rig.examples or not holders:
        raise InputError(f"The rig of '{owner.name}' has no examples to bake")
    poses = [example_pose(example) for example in rig.examples]
    if rig.kind != "ARMATURE":
        for holder in holders:
            stash(holder)
        stacked = Pose(np.stack([p.locations for p in poses]), np.stack([p.turns for p in poses]))
        frames = np.arange(1.0, len(poses) + 1)
        for action in key_poses(f"{owner.name} Poses", controls, frames, stacked):
            for frame, example in enumerate(rig.examples, start=1):
                action.pose_markers.new(example.name).frame = frame
        return f"Keyed {len(poses)} examples, one at each frame from 1"

    (armature,) = holders
    had_data = armature.animation_data is not None
    data = armature.animation_data or armature.animation_data_create()
    action, slot = data.action, getattr(data, "action_slot", None)
    for example, pose in zip(rig.examples, poses, strict=True):
        (asset,) = key_poses(example.name, controls, np.ones(1), pose[None])
        asset.asset_mark()
    data.action = action
    if action and slot:
        data.action_slot = slot
    if not had_data:
        armature.animation_data_clear()
    return f"Made {len(poses)} pose assets"


def pose_to_shape_key(context: Context, owner: Object, name: str) -> str:
    """Add what the rig does to each of its meshes now as a shape key at zero. Returns its name."""
    meshes = meshes_of(owner)
    moves = []
    with evaluable(context, meshes), ExitStack() as restore:
        for mesh in meshes:
            if mesh.data.shape_keys and not mesh.data.shape_keys.use_relative:
                raise InputError(f"'{mesh.name}' has absolute shape keys, which cannot take a pose")
            restore.enter_context(switched_off(user_modifiers(mesh)))
            posed = evaluated_positions(mesh, context.evaluated_depsgraph_get())
            with switched_off(rig_modifiers(mesh)):
                moves.append(posed - evaluated_positions(mesh, context.evaluated_depsgraph_get()))
    reach = max(np.abs(basis_positions(mesh.data)).max() for mesh in meshes)
    if max(np.abs(move).max() for move in moves) <= 1e-5 * reach:
        raise InputError("The rig is at rest: pose it first")
    for mesh, move in zip(meshes, moves, strict=True):
        name = add_key(mesh, name, move).name
        mesh.data.update()
    return name
