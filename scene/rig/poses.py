"""Poses of controls, and how a pose moves the mesh: through points, or through rigid bones."""

import json
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from bpy.types import Object, PoseBone
from mathutils import Matrix

from ...solver.blas import product
from ...solver.mesh.rotations import fit_rigid
from ...solver.typedefs import Floats
from ..properties.rigs import BONE_NUMBER, ROLE, ROOT_NUMBER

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
        """Return the pose of rigid maps (..., K, 4, 4)."""
        turns = [Matrix(each).to_quaternion() for each in matrices.reshape(-1, 4, 4).tolist()]
        return cls(matrices[..., :3, 3], np.array(turns).reshape(*matrices.shape[:-2], 4))

    @classmethod
    def of_examples(cls, examples: list[Any], count: int = 0) -> "Pose":
        """Return the poses (M, K) of stored examples. Without any, K is `count`."""
        if not examples:
            return cls.unturned(np.zeros((0, count, 3)))
        locations = np.reshape([each["offsets"] for each in examples], (len(examples), -1, 3))
        if "turns" not in examples[0]:
            return cls.unturned(locations)
        turns = np.reshape([each["turns"] for each in examples], (len(examples), -1, 4))
        return cls(locations, turns)

    def matrices(self) -> Floats:
        """Return the controls' own transforms, (..., K, 4, 4)."""
        unit = self.turns / np.linalg.norm(self.turns, axis=-1, keepdims=True)
        cross = np.cross(np.eye(3), unit[..., None, 1:])  # The cross product, as a matrix.
        matrices = np.tile(np.eye(4), (*unit.shape[:-1], 1, 1))
        matrices[..., :3, :3] += 2 * (unit[..., :1, None] * cross + cross @ cross)
        matrices[..., :3, 3] = self.locations
        return matrices

    def __getitem__(self, which: Any) -> "Pose":
        return Pose(self.locations[which], self.turns[which])


def can_turn(control: Control) -> bool:
    """Tell whether a control is a region, or a bone that turns. A point handle only moves."""
    if isinstance(control, PoseBone):
        return BONE_NUMBER in control.bone or (
            ROLE in control.bone and not all(control.lock_rotation)
        )
    return bool(control.rotation_mode == "QUATERNION")


def can_shift(control: Control) -> bool:
    """Tell whether a pose moves a control. Most of a body rig's only turn."""
    return not (
        isinstance(control, PoseBone) and ROLE in control.bone and all(control.lock_location)
    )


def frame_at(axes: Floats, place: Floats) -> Floats:
    """Return the frame (4, 4) that has these axes (3, 3) and this place (3,)."""
    return np.vstack([np.column_stack([axes, place]), [0, 0, 0, 1]])


def unit_of(axes: Floats) -> float:
    """Return the mean length of the axes of a frame (3, 3) or (4, 4)."""
    return float(abs(np.linalg.det(axes[:3, :3])) ** (1 / 3))


def point_poses(offsets: Floats, places: Floats, axes: Floats, sizes: list[int]) -> Pose:
    """Return the poses (M, K) that move C handle vertices at `places` (C, 3) by offsets (M, C, 3).

    Control k has `sizes[k]` of the vertices, and each vertex the `axes` (C, 3, 3) of its control.
    Several vertices give a rigid motion about their middle.
    """
    to_own, starts = np.linalg.inv(axes), np.cumsum([0, *sizes[:-1]])
    offsets = np.einsum("cij,mcj->mci", to_own, offsets)
    places = np.einsum("cij,cj->ci", to_own, places)
    poses = Pose(offsets[:, starts], Pose.unturned(offsets[:, starts]).turns.copy())
    for index in np.flatnonzero(np.greater(sizes, 1)):
        own = slice(starts[index], starts[index] + sizes[index])
        arms, moves = places[own] - places[own].mean(axis=0), offsets[:, own]
        # The identity's slight pull settles a turn that two points leave open.
        reach = 1e-3 * (np.abs(arms).max() or 1.0) * np.vstack([np.eye(3), -np.eye(3)])
        targets = np.concatenate([arms + moves, reach + moves.mean(axis=1, keepdims=True)], axis=1)
        matrices = np.tile(np.eye(4), (len(offsets), 1, 1))
        matrices[:, :3, :3], matrices[:, :3, 3] = fit_rigid(np.vstack([arms, reach]), targets)
        found = Pose.from_matrices(matrices)
        poses.locations[:, index], poses.turns[:, index] = found.locations, found.turns
    return poses


def point_offsets(moves: Floats, places: Floats, axes: Floats, sizes: list[int]) -> Floats:
    """Return how far the controls' own transforms (K, 4, 4) move the handle vertices, (C, 3).
    The other arguments are as for `point_poses`."""
    controls = np.repeat(range(len(sizes)), sizes)
    pivots = np.add.reduceat(places, np.cumsum([0, *sizes[:-1]])) / np.array(sizes)[:, None]
    arms = np.linalg.solve(axes, (places - pivots[controls])[..., None])[..., 0]
    turned = np.einsum("cij,cj->ci", moves[controls, :3, :3], arms)
    offsets: Floats = np.einsum("cij,cj->ci", axes, turned - arms + moves[controls, :3, 3])
    return offsets


@dataclass(frozen=True)
class BoneRest:
    """How a fitted bone rests."""

    name: str
    parent: str  # the name of its parent, which may be a bone of the user's
    parent_number: int | None  # if that is a fitted bone too
    frame: Floats  # (4, 4) in the rig's space; its scale is the unit of the bone's location
    length: float  # in that unit

    @property
    def ends(self) -> Floats:
        """Return its head and its tail, (2, 3), in the rig's space."""
        return np.array([self.frame[:3, 3], self.frame[:3, 3] + self.length * self.frame[:3, 1]])


Rests: TypeAlias = dict[int, BoneRest]  # by the bones' numbers


def bone_rests(bones: dict[int, PoseBone], to_rig: Floats) -> Rests:
    """Return how numbered bones rest now. `to_rig` (4, 4) maps from their armature's space."""
    numbers = {bone: number for number, bone in bones.items()}
    return {
        number: BoneRest(
            bone.name,
            getattr(bone.parent, "name", ""),
            numbers.get(bone.parent),
            to_rig @ np.array(bone.bone.matrix_local),
            bone.bone.length,
        )
        for number, bone in sorted(bones.items())
    }


def with_root(rests: Rests, root: BoneRest | None) -> Rests:
    """Return the rests of numbered bones together with that of their root, if they have one."""
    return rests | ({ROOT_NUMBER: root} if root else {})


def rests_as_text(rests: Rests) -> str:
    return json.dumps([[n, vars(r) | {"frame": r.frame.tolist()}] for n, r in rests.items()])


def rests_from_text(text: str, applied: Floats) -> Rests:
    """Return stored rests in the space that the transform `applied` (4, 4) has given the rig."""
    return {
        number: BoneRest(**rest | {"frame": applied @ np.array(rest["frame"])})
        for number, rest in json.loads(text or "[]")
    }


def parents_first(rests: Rests) -> list[tuple[int, Floats, int]]:
    """Return each bone's number, its frame (4, 4) and its fitted parent or -1, without the root."""

    def depth(number: int | None) -> int:
        rest = None if number is None else rests.get(number)
        return 1 + depth(rest.parent_number) if rest else 0

    numbers = sorted(rests.keys() - {ROOT_NUMBER}, key=lambda number: (depth(number), number))
    parents = {n: p for n in numbers if (p := rests[n].parent_number) in rests and p is not None}
    return [(number, rests[number].frame, parents.get(number, -1)) for number in numbers]


def bone_poses(rests: Rests, moves: Floats) -> Pose:
    """Return the poses (M, K) in which the bones move their vertices by `moves` (M, K, 4, 4)."""
    matrices = np.tile(np.eye(4), (*moves.shape[:2], 1, 1))
    for number, frame, parent in parents_first(rests):
        own = moves[:, number] if parent < 0 else np.linalg.inv(moves[:, parent]) @ moves[:, number]
        matrices[:, number] = np.linalg.inv(frame) @ own @ frame
    return Pose.from_matrices(matrices)


def bone_moves(rests: Rests, pose: Pose) -> Floats:
    """Return how poses (..., K) move each bone's vertices, (..., K, 4, 4)."""
    own = pose.matrices()
    moves = np.tile(np.eye(4), (*own.shape[:-2], 1, 1))
    for number, frame, parent in parents_first(rests):
        move = frame @ own[..., number, :, :] @ np.linalg.inv(frame)
        moves[..., number, :, :] = move if parent < 0 else moves[..., parent, :, :] @ move
    return moves


def reposed(poses: Pose, old: Rests, new: Rests) -> Pose:
    """Return the poses (M, K) that move the mesh as these did while the bones rested otherwise."""
    pairs = zip(parents_first(old), parents_first(new), strict=False)
    is_same = all(a[::2] == b[::2] and np.allclose(a[1], b[1], rtol=0, atol=1e-9) for a, b in pairs)
    if is_same:
        return poses
    count, shared = max(old) + 1, min(old.keys() & new.keys())
    moved = bone_poses(new, bone_moves(old, poses))
    growth = unit_of(old[shared].frame) / unit_of(new[shared].frame)
    moved.locations[:, count:] = growth * poses.locations[:, count:]  # those of tweak handles
    return moved


def skinned(moves: Floats, points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return points (N, 3) under bones' `moves` (K, 4, 4), and each one's linear map (N, 3, 3).
    The last of the weights (N, K + 1) stays still."""
    rows = np.concatenate([moves, [np.eye(4)]])[:, :3].reshape(-1, 12)
    # A column of ones sums the weights, which is far quicker than normalising them first.
    sums = product(weights, np.column_stack([rows, np.ones(len(rows))]))
    sums[sums[:, -1] <= 0] = *rows[-1], 1
    maps = (sums[:, :-1] / sums[:, -1:]).reshape(-1, 3, 4)
    return np.einsum("nij,nj->ni", maps[:, :, :3], points) + maps[:, :, 3], maps[:, :, :3]


def normalised(weights: Floats) -> Floats:
    """Return bones' weights (N, K + 1) as an Armature modifier takes them: each row sums to one,
    and a vertex without any stays still."""
    totals = weights.sum(axis=1, keepdims=True)
    return np.where(totals > 0, weights / totals.clip(1e-30), np.eye(weights.shape[1])[-1])
