"""Binding all of a character's meshes to one skeleton in the file's space."""

from dataclasses import dataclass, replace

import numpy as np
from bpy.types import Object

from ...solver.export.skeleton import Joint, Node, farthest, nodes_without_shear
from ...solver.export.skin import Skin, strongest
from ...solver.export.transforms import rigid
from ...solver.typedefs import Floats
from ..core.arrays import transformed
from ..core.naming import free_name, suffixed
from .engines import Engine
from .sampling import Samples, socket_of
from .stand_ins import StandIn

TOLERANCE = 2e-4  # of the diagonal: what a conversion may miss


@dataclass
class BoundMesh:
    """A mesh as the file holds it, with its morph targets' values at each of F rows."""

    stand_in: StandIn
    to_file: Floats  # (4, 4), from the mesh's own space at rest
    skin: Skin
    names: list[str]  # of its K morph targets
    values: Floats  # (F, K)
    bones_miss: Floats  # (F,), a bound on what the nodes miss of the scene's skinning
    lost_influences: bool
    conversion_miss: Floats  # (F,)


@dataclass(frozen=True)
class Model:
    """A character as the file holds it. It has no nodes if no mesh is skinned or moves."""

    nodes: list[Node]
    meshes: list[BoundMesh]
    to_file: Floats  # (4, 4), from the scene's world
    size: float  # the diagonal at rest

    def moves(self, row: int) -> Floats:
        """Return the maps (J, 4, 4) by which the nodes move their vertices at one row."""
        return np.array([node.joint.moves[row] for node in self.nodes] or [np.eye(4)])


def bind(stand_ins: list[StandIn], samples: Samples, to_file: Floats, engine: Engine) -> Model:
    """Return the model that plays the samples as nearly as bones and keys can. `to_file` (4, 4)
    maps from the scene's world to the file's space."""
    binder = _Binder(stand_ins, samples, to_file)
    carriers = list(map(binder.carrier_of, stand_ins))
    joints = binder.joints
    tops = [joint for joint in joints if joint.parent == 0]
    is_off_centre = any(np.linalg.norm(top.rest[:3, 3]) > TOLERANCE * binder.size for top in tops)
    has_root = len(tops) > 1 or 0 in carriers or (engine.pivots_on_root and is_off_centre)
    first = 0 if tops and has_root else 1
    kept = [replace(joint, parent=joint.parent - first) for joint in joints[first:]]
    nodes = _named(nodes_without_shear(kept), has_root=first == 0)
    numbers = {0: 0} | {n.carries + first: at for at, n in enumerate(nodes) if n.carries >= 0}
    meshes = [
        binder.bound(each, carrier, nodes, numbers, engine.influences)
        for each, carrier in zip(stand_ins, carriers, strict=True)
    ]
    return Model(nodes, meshes, to_file, binder.size)


class _Binder:
    """A collector of a character's joints, which binds each mesh to them.

    The first joint is a root, which the file gets only if it needs one.
    """

    def __init__(self, stand_ins: list[StandIn], samples: Samples, to_file: Floats) -> None:
        self._stand_ins, self._samples, self._to_file = stand_ins, samples, to_file
        self._numbers: dict[tuple[Object, str], int] = {}
        self._points = {
            each.name: transformed(self._rest(each.stack.mesh), each.points) for each in stand_ins
        }
        self.size = float(np.linalg.norm(np.ptp(np.vstack(list(self._points.values())), axis=0)))
        self.size = self.size or 1.0
        count = len(next(iter(samples.worlds.values())))
        armatures = sorted(samples.bones, key=_depth)
        moves = self._moves(self._leader(armatures[0])) if armatures else np.eye(4)
        self.joints = [
            Joint("root", -1, np.eye(4), self.size / 10, np.broadcast_to(moves, (count, 4, 4)))
        ]
        for armature in armatures:
            self._add_bones(armature)

    def _rest(self, obj: Object) -> Floats:
        """Return the map (4, 4) from an object's own space at rest to the file's."""
        world = self._samples.rests[obj]
        is_flat = np.linalg.matrix_rank(world[:3, :3]) < 3  # It may grow from nothing.
        return self._to_file @ (rigid(world[None])[0] if is_flat else world)

    def _world(self, obj: Object) -> Floats:
        """Return the maps (F, 4, 4) from an object's own space to the file's, at each row."""
        return self._to_file @ self._samples.worlds[obj]

    def _moves(self, obj: Object) -> Floats:
        """Return the maps (F, 4, 4) that take an object from rest to its place at each row."""
        return self._world(obj) @ np.linalg.inv(self._rest(obj))

    def _leader(self, armature: Object) -> Object:
        """Return the largest mesh that an armature skins, or else the armature. That object's own
        motion goes into the joints, since engines ignore the transform of a skinned mesh."""
        skinned = [
            each for each in self._stand_ins if each.groups and each.stack.armature == armature
        ]
        return max(skinned, key=lambda each: len(each.points)).stack.mesh if skinned else armature

    def _into(self, armature: Object, obj: Object) -> Floats:
        """Return the maps (F, 4, 4) from an object's points at rest to the armature's space."""
        world = self._world(armature)
        is_flat = np.abs(np.linalg.det(world)) < 1e-30
        into: Floats = np.linalg.inv(np.where(is_flat[:, None, None], np.eye(4), world))
        return into @ self._moves(obj)

    def _posing(self, armature: Object, name: str) -> Floats:
        """Return the maps (F, 4, 4) from the armature's space at rest to the file's, for a bone."""
        number = list(self._samples.bones[armature]).index(name)
        poses: Floats = self._samples.poses[armature][:, number]
        unbound: Floats = np.linalg.inv(np.array(armature.data.bones[name].matrix_local))
        return self._world(armature) @ poses @ unbound

    def _add_bones(self, armature: Object) -> None:
        into, top = self._into(armature, self._leader(armature)), self._socket(armature) or 0
        for name, parent in self._samples.bones[armature].items():
            bone = armature.data.bones[name]
            rest = self._rest(armature) @ np.array(bone.matrix_local)
            length = bone.length * float(np.linalg.norm(rest[:3, 1]))
            above = self._numbers[armature, parent] if parent else top
            self._numbers[armature, name] = len(self.joints)
            moves = self._posing(armature, name) @ into
            self.joints.append(Joint(name, above, rigid(rest[None])[0], length, moves))

    def _socket(self, obj: Object) -> int | None:
        """Return the number of the joint that an object is parented to, if there is one."""
        return self._numbers.get(socket) if (socket := socket_of(obj)) else None

    def carrier_of(self, stand_in: StandIn) -> int | None:
        """Return the joint that moves a mesh's vertices without weights, or None if it has no such
        vertices. A joint is added if none moves as the mesh does."""
        mesh, points = stand_in.stack.mesh, self._points[stand_in.name]
        if stand_in.groups and sum(stand_in.groups.values(), np.zeros(len(points))).all():
            return None
        moves, socket = self._moves(mesh), self._socket(mesh)
        tops = [at for at, joint in enumerate(self.joints) if joint.parent == 0]
        added = range(len(self._numbers) + 1, len(self.joints))
        for at in [*filter(None, [socket]), *(tops if len(tops) == 1 else ()), 0, *added]:
            if farthest(self.joints[at].moves - moves, points).max() <= TOLERANCE * self.size / 2:
                return at
        rest, name = rigid(self._rest(mesh)[None])[0], suffixed(mesh.name, " Bone")
        self.joints.append(Joint(name, socket or 0, rest, self.size / 20, moves))
        return len(self.joints) - 1

    def bound(
        self,
        stand_in: StandIn,
        carrier: int | None,
        nodes: list[Node],
        numbers: dict[int, int],
        influences: int | None,
    ) -> BoundMesh:
        """Return a mesh as it is skinned to the nodes, with at most `influences` for a vertex.

        `numbers` gives the node that has each joint's weights.
        """
        mesh, armature = stand_in.stack.mesh, stand_in.stack.armature
        points, values = self._points[stand_in.name], self._samples.values[stand_in.name]
        columns, used, misses = [], [], np.zeros(len(values))

        def add(joint: int, weights: Floats, moves: Floats) -> None:
            columns.append(weights)
            used.append(numbers[joint])
            written = nodes[used[-1]].joint.moves if nodes else np.eye(4)
            np.maximum(misses, farthest(written - moves, points[weights > 0]), out=misses)

        if armature:
            into = self._into(armature, mesh)
            for name, weights in stand_in.groups.items():
                add(self._numbers[armature, name], weights, self._posing(armature, name) @ into)
        if carrier is not None:
            is_weighted = np.any([np.zeros(len(points)), *columns], axis=0)
            add(carrier, 1.0 * ~is_weighted, self._moves(mesh))
        picked, weights = strongest(np.column_stack(columns))
        rest = self._rest(mesh)
        targets = stand_in.offsets @ rest[:3, :3].T.astype(np.float32)
        whole = Skin(points, targets, np.array(used)[picked], weights)
        skin = whole.limited(influences or whole.influences)
        names, is_cut = list(stand_in.key_names), skin.influences < whole.influences
        return BoundMesh(stand_in, rest, skin, names, values, misses, is_cut, np.zeros(len(values)))


def _depth(obj: Object) -> int:
    return 1 + _depth(obj.parent) if obj.parent else 0


def _named(nodes: list[Node], has_root: bool) -> list[Node]:
    """Return the nodes under names that differ. The user's bones keep theirs before any other."""
    leaves = {at + 1 for at, node in enumerate(nodes) if node.carries < 0}
    added, names = leaves | ({0} if has_root else set()), dict[int, str]()
    for at in sorted(range(len(nodes)), key=added.__contains__):
        name, taken = nodes[at].joint.name, set(names.values())
        if at in leaves or name in taken:
            name = free_name(suffixed(name, "_stretch" * (at in leaves)), taken)
        names[at] = name
    return [replace(n, joint=replace(n.joint, name=names[at])) for at, n in enumerate(nodes)]
