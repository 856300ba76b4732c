"""Weights for This Armature on imported characters, beside the artist's and Blender's own."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Object
from mathutils import Quaternion

from opthandles.scene.character.skin import skinned_to, weight_columns
from opthandles.scene.core.arrays import relative_matrices, transformed, vertex_positions
from opthandles.solver.typedefs import Floats

from .blender_scene import blender_session
from .data import data_folder
from .measure import Rows

CHARACTERS = (
    "human-male.glb",
    "human-sintel.glb",
    "human-bunny.glb",
    "mannequiny.glb",
    "valid_avatar.glb",
    "Godette.glb",
    "Test-Kun.fbx",
    "cool_banana.glb",
    "Fox.glb",
    "horse-animations.glb",
    "fox-animations.glb",
    "dragon-animations.glb",
    "snake-animations.glb",
)
_FRAMES_AN_ACTION = 6
_RANDOM_POSES = 24
_SPREAD = np.radians(12)  # of a joint's turn about each axis, in a character without actions


class Imported:
    """A character as the importer leaves it, with its artist's weights and poses to judge by."""

    def __init__(self, path: Path) -> None:
        bpy.ops.wm.read_homefile(use_empty=True)
        importers = bpy.ops.import_scene
        (importers.fbx if path.suffix == ".fbx" else importers.gltf)(filepath=str(path))
        self.armature = next(obj for obj in bpy.data.objects if obj.type == "ARMATURE")
        self.meshes: list[Object] = skinned_to(self.armature)
        into_armature = relative_matrices([self.armature, *self.meshes])[1:]
        self.rest = np.vstack(
            [
                transformed(matrix, vertex_positions(mesh.data))
                for matrix, mesh in zip(into_armature, self.meshes, strict=True)
            ]
        )
        self.moves = np.array(self._action_poses() or self._random_poses())
        self.artists = self.weights()

    def weights(self) -> Floats:
        """The meshes' weights (N, B) as the Armature modifier normalises them."""
        names = self.armature.data.bones.keys()
        weights = np.vstack([weight_columns(mesh, self.armature, names) for mesh in self.meshes])
        return weights / weights.sum(axis=1, keepdims=True).clip(1e-30)

    def error(self) -> float:
        """The RMS distance from where the artist's weights put a vertex, in % of the diagonal."""
        change, points = self.weights() - self.artists, np.c_[self.rest, np.ones(len(self.rest))]
        squares = []
        for move in (self.moves - np.eye(4))[:, :, :3]:
            blended = np.einsum("nb,bij->nij", change, move)
            squares.append(np.square(np.einsum("nij,nj->ni", blended, points)).sum(axis=1))
        return float(100 * np.sqrt(np.mean(squares)) / np.linalg.norm(np.ptp(self.rest, axis=0)))

    def weigh(self, operator: Callable[[], object]) -> float:
        """Clear the weights, run an operator on the selected character, and return its seconds."""
        for obj in bpy.context.view_layer.objects:
            obj.select_set(obj in self.meshes or obj == self.armature)
        for mesh in self.meshes:
            mesh.vertex_groups.clear()
        bpy.context.view_layer.objects.active = self.armature
        bpy.context.view_layer.update()
        start = time.perf_counter()
        operator()
        return time.perf_counter() - start

    def _pose(self) -> Floats:
        bpy.context.view_layer.update()
        bones = (self.armature.pose.bones[bone.name] for bone in self.armature.data.bones)
        return np.array([bone.matrix @ bone.bone.matrix_local.inverted() for bone in bones])

    def _action_poses(self) -> list[Floats]:
        poses = []
        for action in bpy.data.actions:
            animation = self.armature.animation_data
            animation.use_nla, animation.action = False, action
            if hasattr(action, "slots"):
                animation.action_slot = action.slots[0]
            for frame in np.linspace(*action.frame_range, _FRAMES_AN_ACTION + 2)[1:-1]:
                bpy.context.scene.frame_set(round(frame))
                poses.append(self._pose())
        return poses

    def _random_poses(self) -> list[Floats]:
        random, poses = np.random.default_rng(0), []
        for _ in range(_RANDOM_POSES):
            for bone in self.armature.pose.bones:
                turn = Quaternion(random.normal(0, _SPREAD, 3) if bone.parent else (0, 0, 0))
                bone.matrix_basis = turn.to_matrix().to_4x4()
            poses.append(self._pose())
        return poses


def beside_automatic_weights(files: Sequence[str] = CHARACTERS) -> Rows:
    """One row a character. The first click starts the solver's process; the second finds it."""
    rows = []
    with blender_session():
        for file in files:
            character = Imported(data_folder() / "scenes" / file)
            cold, warm = (character.weigh(bpy.ops.opthandles.weigh_armature) for _ in range(2))
            error = character.error()
            blenders = character.weigh(lambda: bpy.ops.object.parent_set(type="ARMATURE_AUTO"))
            rows.append(
                {
                    "character": Path(file).stem,
                    "vertices": len(character.rest),
                    "error": error,
                    "Blender's error": character.error(),
                    "times as long": (cold / blenders, warm / blenders),
                }
            )
    return rows
