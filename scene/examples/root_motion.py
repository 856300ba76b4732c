"""Taking a character's root motion out of its poses, so that no handle is spent on it."""

from dataclasses import replace

import numpy as np
from bpy.types import Depsgraph, Object

from ...solver.typedefs import Floats
from ..character.meshes import Character
from ..core.arrays import relative_matrices, transformed
from .reading import Example, RestShape

# Of the diagonal; set by hand. A smaller shift of the whole mesh is part of the pose.
_SWAY = 0.1


class RootMotion:
    """A remover of root motion from poses: the root bone's, and any shift that all vertices share.

    Poses are in the object's space, so they hold none of the object's own motion.
    """

    def __init__(self, rest: RestShape) -> None:
        self._mesh, self._rest = rest.meshes[0], rest.positions
        self._sway = _SWAY * rest.diagonal
        skinning = Character([self._mesh]).skinning_armatures
        self._armature = skinning[0] if len(skinning) == 1 else None
        self._root = _carrying_bone(self._armature, rest.meshes) if self._armature else None

    def removed(self, positions: Floats, depsgraph: Depsgraph) -> tuple[Floats, Floats]:
        """Return a frame's `positions` (N, 3) without root motion, and that motion (4, 4)."""
        motion = self._of_root_bone(depsgraph) if self._root else np.eye(4)
        if self._root:
            positions = transformed(np.linalg.pinv(motion), positions)
        moves = positions - self._rest
        # Only what all vertices share is root motion: a flag's pinned edge must stay where it is.
        shared: Floats = np.clip(0.0, moves.min(axis=0), moves.max(axis=0))
        if not np.isfinite(moves).all() or np.linalg.norm(shared) <= self._sway:
            return positions, motion
        motion[:3, 3] += motion[:3, :3] @ shared
        return positions - shared, motion

    def _of_root_bone(self, depsgraph: Depsgraph) -> Floats:
        """Return the root bone's motion (4, 4) from its rest pose, in the mesh's space."""
        assert self._armature is not None
        assert self._root is not None
        mesh, armature = (obj.evaluated_get(depsgraph) for obj in (self._mesh, self._armature))
        bone = armature.pose.bones[self._root]
        motion = np.array(bone.matrix) @ np.linalg.inv(np.array(bone.bone.matrix_local))
        to_mesh = relative_matrices([mesh, armature])[1]
        in_mesh_space: Floats = to_mesh @ motion @ np.linalg.pinv(to_mesh)
        return in_mesh_space


def with_object_motion(mesh: Object, space: Object | None, example: Example) -> Example:
    """Return the example with the mesh's own motion added to its root motion, as seen from the
    object `space` or else from the world."""
    place = relative_matrices([space, mesh])[1] if space else np.array(mesh.matrix_world)
    return replace(example, root_motion=place @ example.root_motion)


def _carrying_bone(armature: Object, meshes: list[Object]) -> str | None:
    """Return the lowest bone that skins nothing itself but carries every bone that does."""
    skinning: set[str] = set()
    for mesh in meshes:
        names = mesh.vertex_groups.keys()
        used = {g.group for vertex in mesh.data.vertices for g in vertex.groups if g.weight > 0}
        skinning.update(names[index] for index in used if index < len(names))
    bones = [bone for bone in armature.data.bones if bone.use_deform and bone.name in skinning]
    if not bones:
        return None
    shared = set.intersection(*({up.name for up in bone.parent_recursive} for bone in bones))
    return next((up.name for up in bones[0].parent_recursive if up.name in shared), None)
