"""What the user poses, whatever the rig's kind: empties, or the pose bones of one armature."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from bpy.types import Object, PoseBone
from mathutils import Matrix, Quaternion

from ...solver.typedefs import Floats
from ..animation import animated_paths, is_animated

Control: TypeAlias = Object | PoseBone


@dataclass(frozen=True)
class Pose:
    """The controls' own channels, for one pose or for several (leading axes)."""

    locations: Floats  # (..., K, 3)
    turns: Floats  # (..., K, 4) quaternions, w first

    @classmethod
    def unturned(cls, locations: Floats) -> "Pose":
        return cls(locations, np.broadcast_to([1.0, 0.0, 0.0, 0.0], (*locations.shape[:-1], 4)))

    @classmethod
    def from_matrices(cls, matrices: Floats) -> "Pose":
        """From rigid maps (..., K, 4, 4)."""
        turns = [Matrix(each).to_quaternion() for each in matrices.reshape(-1, 4, 4).tolist()]
        return cls(matrices[..., :3, 3], np.array(turns).reshape(*matrices.shape[:-2], 4))

    @classmethod
    def of_example(cls, example: Any) -> "Pose":
        """The pose that is stored for one of a rig's examples."""
        locations = np.array(example["offsets"]).reshape(-1, 3)
        if "turns" not in example:
            return cls.unturned(locations)
        return cls(locations, np.array(example["turns"]).reshape(-1, 4))

    def matrices(self) -> Floats:
        """(K, 4, 4), of one pose."""
        pairs = zip(self.locations.tolist(), self.turns, strict=True)
        return np.array([Matrix.LocRotScale(at, Quaternion(turn), None) for at, turn in pairs])

    def __getitem__(self, which: Any) -> "Pose":
        return Pose(self.locations[which], self.turns[which])


def can_turn(control: Control) -> bool:
    """Bones and regions turn; a point handle only moves."""
    return isinstance(control, PoseBone) or control.rotation_mode == "QUATERNION"


def is_driven(control: Control) -> bool:
    """Whether keyframes, drivers or constraints act on the control."""
    if isinstance(control, PoseBone):
        start = f"{control.path_from_id()}."
        animated = any(path.startswith(start) for path in animated_paths(control.id_data))
        return animated or bool(control.constraints)
    return is_animated(control) or bool(control.constraints)
