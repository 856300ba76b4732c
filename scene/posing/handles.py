"""A rig as posing sees it: where its handles are, and how they move the meshes."""

import numpy as np
from bpy.types import Depsgraph, Object
from mathutils import Matrix

from ...solver.errors import InputError
from ...solver.typedefs import Floats, Mask
from ..character.rigged import exists
from ..core.arrays import check_invertible
from ..examples.reading import rest_in_place
from ..rig.motion import handle_offsets, poses_for
from ..rig.poses import Pose, can_turn
from ..rig.rig import Rig

_UNMOVED = 1e-5  # of the diagonal: single precision, with room to spare


class LiveRig:
    """A rig's meshes joined into N vertices, in its owner's space.

    Its handles hold K of them: a point handle one, and a region up to four.
    """

    def __init__(self, rig: Rig) -> None:
        self.rig, self.owner, self.meshes = rig, rig.owner, rig.meshes
        self.handles: list[Object] = [record.object for record in rig.stored.handles]
        for mesh in self.meshes:
            check_invertible(mesh)
        # Each generation of a rig has a new rig space.
        self.rest, self._space = rest_in_place(self.meshes), rig.entry.binding.space
        self._first_corners = self._corners()
        self.check_intact()
        self.vertices, self.holders = rig.placed(self.rest)[0], rig.column_controls
        self.weights = rig.read_weights(self.rest).astype(np.float32)
        self._tolerance = _UNMOVED * self.rest.diagonal

    def check_intact(self) -> None:
        """Raise if the rig is no longer the one that was read."""
        try:
            is_whole = all(map(exists, self.handles + self.meshes))
        except ReferenceError:
            is_whole = False
        if not is_whole or self.rig.entry.binding.space != self._space:
            raise InputError(
                "A mesh or a handle of the rig was deleted or replaced: press Repair Rig, and "
                "start posing again"
            )
        for mesh, piece in zip(self.meshes, self.rest.pieces, strict=True):
            if mesh.mode != "OBJECT" or len(mesh.data.vertices) != len(piece.local_rest):
                raise InputError(
                    f"'{mesh.name}' is being edited: start posing again in Object Mode"
                )
        if self._corners() != self._first_corners:  # As after applying a transform.
            raise InputError(
                f"'{self.owner.name}' is being edited: start posing again in Object Mode"
            )

    def _corners(self) -> list[tuple[float, ...]]:
        return [tuple(mesh.data.vertices[end].co) for mesh in self.meshes for end in (0, -1)]

    def offsets(self, depsgraph: Depsgraph) -> Floats:
        """Return how far the handles, with constraints, move the vertices they hold, (K, 3)."""
        moves = [_own_motion(handle.evaluated_get(depsgraph)) for handle in self.handles]
        offsets = handle_offsets(self.rig, self.rest, np.array(moves))
        if not np.isfinite(offsets).all():
            raise InputError("A handle's location is not a finite number: press Reset Pose")
        offsets[np.linalg.norm(offsets, axis=1) < self._tolerance] = 0
        return offsets

    def moved(self, offsets: Floats) -> Mask:
        """Tell for each held vertex, (K,), whether its handle has left its rest place."""
        return np.bincount(self.holders, offsets.any(axis=1))[self.holders] > 0

    def poses(self, offsets: Floats) -> Pose:
        """Return the handles' channels that come closest to offsets (F, K, 3)."""
        return poses_for(self.rig, self.rest, offsets)


def _own_motion(handle: Object) -> Matrix:
    motion = handle.matrix_basis
    if handle.constraints and handle.parent:
        at_rest = handle.parent.matrix_world @ handle.matrix_parent_inverse
        motion = at_rest.inverted_safe() @ handle.matrix_world
    return Matrix.LocRotScale(
        motion.translation, motion.to_quaternion() if can_turn(handle) else None, None
    )
