"""A rig read back from the scene as arrays, with whatever the user has painted since."""

from dataclasses import dataclass

import numpy as np
from bpy.types import Object
from mathutils import Quaternion

from ...solver.blas import product
from ...solver.errors import InputError
from ...solver.typedefs import Floats, Indices
from ..arrays import read_array
from ..layers import read_vertex_groups
from ..lookup import exists, meshes_of
from ..sources.reading import RestShape
from .bones import rest_frames
from .controls import Pose, controls_of, root_of


def frame_sizes(owner: Object) -> list[int]:
    """How many columns of the weights each region of a Hooks or Geometry Nodes rig has."""
    return [len(record["frame"]) for record in owner.opthandles.rig.handles if "frame" in record]


def read_weights(owner: Object) -> Floats:
    """(N, columns) over the rig's meshes. An armature's last column is its root's."""
    rig, sizes = owner.opthandles.rig, frame_sizes(owner)
    width = len(rig.handles) + sum(sizes) - len(sizes) + (rig.kind == "ARMATURE")
    blocks = []
    for mesh in meshes_of(owner):
        layers = [
            (layer.name, layer.column, layer.scale) for layer in mesh.opthandles.binding.layers
        ]
        if rig.kind == "ARMATURE":  # A renamed bone has renamed its group.
            bones = enumerate([*controls_of(owner), root_of(owner)])
            layers = [
                (bone.name, column, 1.0) for column, bone in bones if bone and bone.bone.use_deform
            ]
        groups = read_vertex_groups(mesh, [name for name, column, _ in layers if column >= 0])
        weights = np.zeros((len(mesh.data.vertices), width))
        for name, column, scale in layers:
            if name in groups:
                weights[:, column] += scale * groups[name]
            elif column >= 0 and name in mesh.data.attributes:
                weights[:, column] = read_array(
                    mesh.data.attributes[name].data, "value", 1, np.float32
                )[:, 0]
        blocks.append(weights)
    weights = np.concatenate(blocks)
    if rig.kind == "ARMATURE":  # As the modifier does.
        weights[~weights.any(axis=1), -1] = 1.0
        weights /= weights.sum(axis=1, keepdims=True)
    return weights


@dataclass(frozen=True)
class RigArrays:
    """A rig over the joined vertices of `rest`."""

    owner: Object
    rest: RestShape
    weights: Floats  # (N, columns)

    @classmethod
    def read(cls, owner: Object, rest: RestShape) -> "RigArrays":
        weights = read_weights(owner)
        is_whole = owner.opthandles.rig.kind != "ARMATURE" or exists(
            owner.opthandles.binding.anchor
        )
        if len(weights) != len(rest.positions) or not is_whole:
            raise InputError(f"'{owner.name}' has changed since it was rigged: optimize it again")
        return cls(owner, rest, weights)

    @property
    def vertices(self) -> Indices:
        """The vertex of each column, for a rig of empties."""
        return np.concatenate(
            [
                record.get("frame")
                or [self.rest.pieces[record.mesh_index].rows.start + record.vertex]
                for record in self.owner.opthandles.rig.handles
            ]
        )

    def deformed(self, pose: Pose) -> Floats:
        """The vertices (N, 3) in one pose (K,)."""
        rig, rest = self.owner.opthandles.rig, self.rest.positions
        moves = np.tile(np.eye(4), (len(rig.handles) + 1, 1, 1))
        moves[:-1, :3, :3] = [Quaternion(turn).to_matrix() for turn in pose.turns]
        moves[:-1, :3, 3] = pose.locations
        if rig.kind == "ARMATURE":
            for number, (frame, parent) in rest_frames(
                rig.handles[0].object, len(rig.handles)
            ).items():
                moves[number] = (
                    moves[-1 if parent is None else parent]
                    @ frame
                    @ moves[number]
                    @ np.linalg.inv(frame)
                )
            blended = product(self.weights, moves[:, :3].reshape(-1, 12)).reshape(-1, 3, 4)
            return np.einsum("nij,nj->ni", blended[:, :, :3], rest) + blended[:, :, 3]
        control = np.repeat(
            range(len(rig.handles)), [len(r.get("frame", [0])) for r in rig.handles]
        )
        arms = rest[self.vertices] - np.array([record.position for record in rig.handles])[control]
        offsets = (
            np.einsum("kij,kj->ki", moves[control, :3, :3], arms) - arms + pose.locations[control]
        )
        return rest + product(self.weights, offsets)
