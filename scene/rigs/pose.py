"""Posing a rig's handles."""

from typing import Any

import numpy as np
from bpy.types import Object, PoseBone
from mathutils import Matrix, Quaternion

from ...solver.errors import InputError
from ..lookup import borrowed_parts
from .controls import Pose, can_turn, controls_of, root_of


def example_pose(example: Any) -> Pose:
    """The pose that is stored for one of a rig's examples."""
    locations = np.array(example["offsets"]).reshape(-1, 3)
    if "turns" not in example:
        return Pose.unturned(locations)
    return Pose(locations, np.array(example["turns"]).reshape(-1, 4))


def match_example(owner: Object, name: str) -> None:
    """Pose the handles as they are in the example."""
    example = owner.opthandles.rig.examples.get(name)
    if example is None:
        raise InputError(f"The rig of '{owner.name}' has no example named '{name}'")
    set_pose(owner, example_pose(example))


def reset_pose(owner: Object) -> None:
    set_pose(owner, Pose.unturned(np.zeros((len(owner.opthandles.rig.handles), 3))))
    if root := root_of(owner):
        root.matrix_basis = Matrix.Identity(4)


def set_pose(owner: Object, pose: Pose) -> None:
    if borrowed_parts(owner):
        raise InputError(f"'{owner.name}' is a duplicate that still uses another mesh's rig")
    for control, location, turn in zip(controls_of(owner), pose.locations, pose.turns, strict=True):
        if isinstance(control, PoseBone):  # The matrix suits any rotation mode, and clears scale.
            control.matrix_basis = Matrix.LocRotScale(location.tolist(), Quaternion(turn), None)
        elif control:
            control.location = location
            if can_turn(control):
                control.rotation_quaternion = turn
