"""The Armature rig: rigid bones under one root, a vertex group for each, and one modifier."""

from contextlib import ExitStack
from itertools import count
from typing import Any

import numpy as np
from bpy.types import Context, Object, PoseBone

from ...solver.blas import product
from ...solver.direction import Direction
from ...solver.process import tasks
from ...solver.skinning.result import SkinFit
from ...solver.typedefs import Floats, Indices
from ..animation import assign_action
from ..examples.reading import RestShape
from ..lookup import exists, rig_layers
from ..naming import suffixed
from ..properties.stored import BONE_NUMBER, ROOT_NUMBER
from ..write.draft import Draft
from ..write.keyframes import play_new_action
from ..write.layers import free_prefix, write_vertex_groups
from .armature_bones import (
    add_armature,
    dress_bones,
    hand_over,
    numbered_bones,
    rest_frames,
    widgets_of,
)
from .binding import Binding, Skin
from .controls import Control, Pose
from .hooks import close_seams
from .names import control_names
from .parenting import seat, unseat
from .rig import Rig, Site
from .solution import Solution, SolveOptions


class ArmatureRig(Rig):
    """The last column of the weights is the root's."""

    kind, title, noun, holder_type = "ARMATURE", "An Armature rig", "bones", "ARMATURE"
    abilities = {"edit", "measure"}
    settings = {"max_influences", "hierarchy"}

    @classmethod
    def task(cls, options: SolveOptions, count: int, direction: Direction) -> tasks.Task[Any]:
        if options.follows_limbs:
            return tasks.fit_limbs(count)
        return tasks.fit_bones(options.max_influences, **options.shared(count, direction))

    def add_controls(
        self, context: Context, solution: Solution, draft: Draft, site: Site
    ) -> list[Object]:
        self._new = add_armature(context, solution, site.shown, draft)
        self._parts = site.parts(solution)
        self._old = next((kept.holder for kept in solution.survivors), None)
        return [self._new]

    def bind(self, context: Context, binding: Binding, skin: Skin) -> None:
        """Groups get passing names, since the old rig still has the ones that they will take."""
        prefix = free_prefix(binding.mesh)
        groups = {f"{prefix}Bone {index}": weights for index, weights in enumerate(skin.weights.T)}
        for index, name in enumerate(groups):
            binding.add_layer(name, index)
        write_vertex_groups(context, binding.mesh, groups)
        binding.add_modifier("OptHandles", "ARMATURE").object = skin.handles[0]
        close_seams(context, binding, skin, prefix)

    def finish(
        self, context: Context, solution: Solution, bound: list[Binding]
    ) -> tuple[list[Object], Floats, Pose]:
        """If any bones stay, the new ones go into their armature object."""
        assert isinstance(solution.fit, SkinFit)
        armature, kept = self._new, list(filter(None, solution.origins))
        taken = {name for binding in bound for name in _user_layers(binding)}
        root = next(name for n in count(1) if (name := f"root{n if n > 1 else ''}") not in taken)
        names = control_names(solution, self._parts, taken | {root}, "DEF-", ("DEF-", "Bone"))
        _name_bones(armature, [*names, root], bound)
        if old := self._old:
            hand_over(armature, old, {root, *(each.name for each in kept)}, bound)
            armature = old
        else:
            armature.name = suffixed(self.owner.name, " Rig")
        armature.data.name = armature.name
        seat(armature, [binding.mesh for binding in bound])
        dress_bones(context, armature, solution.sides.tolist(), solution.rest.diagonal)
        places = solution.rest.positions[solution.fit.vertices[: len(names)]]
        poses = _bone_poses(armature, solution.fit.transforms[:, : len(names)])
        return [armature] * len(names), places, poses

    @property
    def _armature(self) -> Object | None:
        armature = self.owner.opthandles.binding.anchor
        return armature if exists(armature) else None

    @property
    def controls(self) -> list[Control | None]:
        bones = numbered_bones(self._armature) if self._armature else {}
        return [bones.get(number) for number in range(len(self.stored.handles))]

    @property
    def root(self) -> PoseBone | None:
        return numbered_bones(self._armature).get(ROOT_NUMBER) if self._armature else None

    @property
    def column_controls(self) -> Indices:
        return np.arange(len(self.stored.handles) + 1)

    def layers(self, _mesh: Object) -> list[tuple[str, int, float]]:
        bones = enumerate([*self.controls, self.root])  # A renamed bone has renamed its group.
        return [(bone.name, column, 1.0) for column, bone in bones if bone and bone.bone.use_deform]

    def read_weights(self, rest: RestShape | None = None) -> Floats:
        if rest and not self._armature:
            raise self.outdated()
        weights = super().read_weights(rest)
        weights[~weights.any(axis=1), -1] = 1.0  # As the modifier does.
        weights /= weights.sum(axis=1, keepdims=True)
        return weights

    def deformed(self, rest: RestShape, weights: Floats, pose: Pose) -> Floats:
        moves = np.concatenate([pose.matrices(), [np.eye(4)]])
        for number, (frame, parent) in rest_frames(self._armature, len(moves) - 1).items():
            carried = moves[-1 if parent is None else parent]
            moves[number] = carried @ frame @ moves[number] @ np.linalg.inv(frame)
        blended = product(weights, moves[:, :3].reshape(-1, 12)).reshape(-1, 3, 4)
        return np.einsum("nij,nj->ni", blended[:, :, :3], rest.positions) + blended[:, :, 3]

    def tracking_task(self, weights: Floats) -> tasks.Task[Floats]:
        return tasks.fit_transforms(weights, still_bone=weights.shape[1] - 1)

    def poses(self, _rest: RestShape, motion: Floats) -> Pose:
        return _bone_poses(self._armature, motion[:, :-1])

    def root_transforms(self, motions: Floats) -> Floats:
        frame = np.array(self.root.bone.matrix_local) if self.root else np.eye(4)
        return np.linalg.inv(frame) @ motions @ frame

    def bake_poses(self) -> str:
        return pose_assets(self, self._armature)

    def own_axes(self, control: Control) -> Floats:
        return np.array(control.bone.matrix_local.to_3x3())

    def release(self, meshes: list[Object], kept: set[Object]) -> list[Object]:
        for armature in self.holders:
            unseat(armature, meshes)
        return [shape for each in set(self.holders) - kept for shape in widgets_of(each)]


def pose_assets(rig: Rig, armature: Object) -> str:
    """An asset for each of the rig's examples. The armature goes on playing what it did."""
    with ExitStack() as restore:
        if data := armature.animation_data:
            restore.callback(assign_action, data, data.action, getattr(data, "action_slot", None))
        else:
            restore.callback(armature.animation_data_clear)
        for example in rig.stored.examples:
            play_new_action(example.name, [armature])[0].asset_mark()
            rig.write_poses(np.ones(1), Pose.of_example(example)[None])
    return f"Made {len(rig.stored.examples)} pose assets"


def _user_layers(binding: Binding) -> set[str]:
    """The names of the mesh's groups and attributes that no rig of ours owns."""
    mesh = binding.mesh
    names = {*mesh.vertex_groups.keys(), *mesh.data.attributes.keys()}
    return names - {*rig_layers(mesh), *binding.layers}


def _name_bones(armature: Object, names: list[str], bound: list[Binding]) -> None:
    """Give bones and groups their names: `names` by number, the root's last."""
    bones = {bone[BONE_NUMBER]: bone for bone in armature.data.bones}
    for column, name in enumerate(names):
        bones[column if column < len(names) - 1 else ROOT_NUMBER].name = name
    for binding in bound:
        for layer, (column, _) in list(binding.columns.items()):
            binding.mesh.vertex_groups[layer].name = names[column]
            binding.layers[binding.layers.index(layer)] = names[column]
            binding.columns[names[column]] = binding.columns.pop(layer)


def _bone_poses(armature: Object, transforms: Floats) -> Pose:
    """The bones' poses (M, K) that move their vertices by `transforms` (M, K, 4, 4)."""
    matrices = np.tile(np.eye(4), (*transforms.shape[:2], 1, 1))
    for number, (rest, parent) in rest_frames(armature, transforms.shape[1]).items():
        relative = transforms[:, number]
        if parent is not None:
            relative = np.linalg.inv(transforms[:, parent]) @ relative
        matrices[:, number] = np.linalg.inv(rest) @ relative @ rest
    return Pose.from_matrices(matrices)
