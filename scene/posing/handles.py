"""A rig as posing sees it: where its handles are, and how they move the meshes."""

import numpy as np
from bpy.types import Depsgraph, Object
from mathutils import Matrix

from ...solver.errors import InputError
from ...solver.typedefs import Floats, Mask
from ..arrays import check_invertible
from ..lookup import exists, meshes_of, rig_layers
from ..rigs.controls import Pose, can_turn
from ..rigs.handles import handle_poses
from ..rigs.weights import RigArrays, frame_sizes
from ..sources.still import rest_in_place

POSED_KINDS = {"HOOKS", "NODES"}
_UNMOVED = 1e-5  # of the diagonal


class HandleRig:
    """The meshes of `owner`'s rig joined into N vertices, in `owner`'s space.

    Its handles hold K of them: a point handle one, and a region up to four.
    """

    def __init__(self, owner: Object) -> None:
        records = owner.opthandles.rig.handles
        self.owner, self.meshes = owner, meshes_of(owner)
        self.handles: list[Object] = [record.object for record in records]
        for mesh in self.meshes:
            check_invertible(mesh)
        self.rest = rest_in_place(self.meshes)
        self._layers, self._frame_sizes = rig_layers(owner), frame_sizes(owner)
        self.check_intact()
        arrays = RigArrays.read(owner, self.rest)
        self.vertices, self.weights = arrays.vertices, arrays.weights.astype(np.float32)
        if self.vertices.max() >= len(self.weights):
            raise InputError(f"'{owner.name}' has changed since it was rigged: optimize it again")
        # The handle that holds each vertex, and the vertex's place as seen from it.
        self.holders = np.repeat(range(len(records)), [len(r.get("frame", [0])) for r in records])
        places = np.array([record.position for record in records])[self.holders]
        self._arms = self.rest.positions[self.vertices] - places
        self._tolerance = _UNMOVED * self.rest.diagonal

    def check_intact(self) -> None:
        """Raise if the rig is no longer the one that was read."""
        try:
            is_whole = all(map(exists, self.handles + self.meshes))
        except ReferenceError:
            is_whole = False
        if not is_whole or rig_layers(self.owner) != self._layers:
            raise InputError("A mesh or a handle of the rig was deleted or replaced")
        for mesh, piece in zip(self.meshes, self.rest.pieces, strict=True):
            if mesh.mode != "OBJECT" or len(mesh.data.vertices) != len(piece.local_rest):
                raise InputError(f"'{mesh.name}' is being edited")

    def offsets(self, depsgraph: Depsgraph) -> Floats:
        """How far the handles, with their constraints, move the vertices they hold, (K, 3)."""
        channels = [_own_motion(handle.evaluated_get(depsgraph)) for handle in self.handles]
        offsets = np.array([matrix.translation for matrix in channels])[self.holders]
        for index, handle in enumerate(self.handles):
            if can_turn(handle):
                held, turn = self.holders == index, channels[index].to_quaternion().to_matrix()
                offsets[held] += self._arms[held] @ np.array(turn).T - self._arms[held]
        if not np.isfinite(offsets).all():
            raise InputError("A handle's location is not a finite number")
        offsets[np.linalg.norm(offsets, axis=1) < self._tolerance] = 0
        return offsets

    def moved(self, offsets: Floats) -> Mask:
        """Whether the handle of each vertex has left its rest place, (K,)."""
        return np.bincount(self.holders, offsets.any(axis=1))[self.holders] > 0

    def poses(self, offsets: Floats) -> Pose:
        """The handles' channels that come closest to offsets (F, K, 3)."""
        return handle_poses(offsets, self.rest.positions[self.vertices], self._frame_sizes)


def _own_motion(handle: Object) -> Matrix:
    if not (handle.constraints and handle.parent):
        return handle.matrix_basis
    at_rest = handle.parent.matrix_world @ handle.matrix_parent_inverse
    return at_rest.inverted_safe() @ handle.matrix_world
