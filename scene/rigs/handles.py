"""The controls of a Hooks or Geometry Nodes rig: an empty for each point and for each region."""

from contextlib import ExitStack
from dataclasses import dataclass

import bpy
import numpy as np
from bpy.types import Collection, Object
from mathutils import Matrix

from ...solver.mesh.rotations import fit_rigid
from ...solver.results import HandleFit
from ...solver.typedefs import Floats
from ..state import overridden
from .controls import Pose
from .empties import add_handle, follow_rigidly
from .solution import Solution


@dataclass(frozen=True)
class Handles:
    """The empties of a rig."""

    controls: list[Object]
    frames: list[Object]  # Hidden points that turn with the regions; weights follow these.
    pivots: Floats  # (K, 3) where the controls rest
    points: int  # The first so many controls are no regions.

    @property
    def columns(self) -> list[Object]:
        """The empty that each column of the weights follows."""
        return self.controls[: self.points] + self.frames


def add_handles(
    owner: Object,
    solution: Solution,
    collections: tuple[Collection, Collection],
    rollback: ExitStack,
) -> Handles:
    """New empties, but for those that the solution keeps. `collections`: visible, then hidden."""
    assert isinstance(solution.fit, HandleFit)
    rest, diagonal = solution.rest.positions[solution.fit.vertices], solution.rest.diagonal
    centres = [rest[frame].mean(axis=0) for frame in solution.fit.regions]
    pivots = np.vstack([rest[: solution.point_count], *centres])

    def added(position: Floats, collection: Collection) -> Object:
        handle = add_handle(owner, position, diagonal, collection)
        rollback.callback(bpy.data.objects.remove, handle)
        return handle

    controls = []
    for pivot, kept in zip(pivots, solution.origins, strict=True):
        if kept and kept.holder and kept.holder.type == "EMPTY":
            # The object itself stays, with its animation and whatever points to it.
            place = Matrix.Translation(pivot.tolist())
            rollback.callback(
                setattr,
                kept.holder,
                "matrix_parent_inverse",
                kept.holder.matrix_parent_inverse.copy(),
            )
            rollback.enter_context(overridden(kept.holder, parent=owner))
            kept.holder.matrix_parent_inverse = place
            collections[0].objects.link(kept.holder)
            controls.append(kept.holder)
        else:
            controls.append(added(pivot, collections[0]))

    frames = []
    for region, centre, frame in zip(
        controls[solution.point_count :], centres, solution.fit.regions, strict=True
    ):
        region.rotation_mode, region.lock_rotation = "QUATERNION", (False, False, False)
        region.empty_display_type, region.empty_display_size = "CUBE", 0.025 * diagonal
        for position in rest[frame]:
            frames.append(added(position, collections[1]))
            follow_rigidly(frames[-1], region, position - centre)
    return Handles(controls, frames, pivots, solution.point_count)


def handle_poses(offsets: Floats, positions: Floats, frame_sizes: list[int]) -> Pose:
    """The controls' poses (M, K) for columns at `positions` (C, 3) that move by offsets (M, C, 3).

    The last columns are the regions' frames; a region takes the rigid motion that fits its own.
    """
    start = len(positions) - sum(frame_sizes)
    poses = [Pose.unturned(offsets[:, :start])]
    for size in frame_sizes:
        arms = positions[start : start + size] - positions[start : start + size].mean(axis=0)
        matrices = np.tile(np.eye(4), (len(offsets), 1, 1, 1))
        # The identity's slight pull settles a turn that a frame of one or two points leaves open.
        reach = 1e-3 * (np.abs(arms).max() or 1.0) * np.vstack([np.eye(3), -np.eye(3)])
        moves = offsets[:, start : start + size]
        targets = np.concatenate([arms + moves, reach + moves.mean(axis=1, keepdims=True)], axis=1)
        matrices[:, 0, :3, :3], matrices[:, 0, :3, 3] = fit_rigid(np.vstack([arms, reach]), targets)
        poses.append(Pose.from_matrices(matrices))
        start += size
    return Pose(
        *(
            np.concatenate(part, axis=1)
            for part in zip(*((p.locations, p.turns) for p in poses), strict=True)
        )
    )
