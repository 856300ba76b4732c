"""Procedural creatures of overlapping tubes, skinned to skeletons whose joints are known."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from opthandles.solver.examples import Examples

AROUND = 12
BLEND = 0.04  # Weights blend over about this length at a joint.


@dataclass(frozen=True)
class Creature:
    """A mesh that faces -Y, with Z up, and the true rig that poses it."""

    rest: np.ndarray
    faces: np.ndarray
    weights: np.ndarray
    names: list
    parents: list
    heads: np.ndarray

    def joint(self, name):
        return self.heads[self.names.index(name)]

    def poses(self, count, seed=0, still=()):
        """Random poses with root motion. Joints named with a prefix in `still` never turn."""
        rng = np.random.default_rng(seed)
        return np.array([self._pose(rng, tuple(still)) for _ in range(count)])

    def _pose(self, rng, still):
        transforms = []
        for name, parent, head in zip(self.names, self.parents, self.heads, strict=True):
            angles = rng.normal(size=3) * (0.3, 0.12, 0.2)
            if name.startswith(("hind1", "front1", "leg1")):  # Knees are hinges, and fold one way.
                angles = np.array([rng.uniform(0.1, 1.2) * (-1 if "front" in name else 1), 0, 0])
            elif name == "jaw":
                angles = np.array([rng.uniform(0, 0.7), 0, 0])
            local = np.eye(4)
            local[:3, :3] = Rotation.from_rotvec(angles * (not name.startswith(still))).as_matrix()
            local[:3, 3] = head - local[:3, :3] @ head + (parent < 0) * rng.normal(size=3)
            transforms.append(local if parent < 0 else transforms[parent] @ local)
        return skinned(self.rest, self.weights, np.array(transforms))

    def holding(self, bone, points, faces):
        """The creature with a loose part that one bone carries."""
        weights = np.tile(np.array(self.names) == bone, (len(points), 1))
        return replace(
            self,
            rest=np.vstack([self.rest, points]),
            faces=np.vstack([self.faces, faces + len(self.rest)]),
            weights=np.vstack([self.weights, weights]),
        )

    def with_mouth(self, head, hinge):
        """The creature with a shut jaw: the half of a head bone's skin below and before `hinge`."""
        _, back, up = (self.rest - hinge).T
        share = (0.5 - up / BLEND).clip(0, 1) * (0.5 - back / BLEND / 3).clip(0, 1)
        weights, bone = self.weights.copy(), self.names.index(head)
        jaw = share * weights[:, bone]
        weights[:, bone] -= jaw
        names, parents = [*self.names, "jaw"], [*self.parents, bone]
        heads = np.vstack([self.heads, hinge])
        return Creature(self.rest, self.faces, np.c_[weights, jaw], names, parents, heads)


def rod(start, end, radius):
    return _tube(np.array([start, end], dtype=float), [radius] * 2, 1)[:2]


def cloth(top, bottom, width):
    """One layer of faces across the mirror plane, flared and cupped towards -Y."""
    down, across = np.mgrid[0:1:12j, -0.5:0.5:12j].reshape(2, -1, 1)
    spread = np.c_[across * (0.55 + 0.75 * down), -(across**2) / 2, 0 * down]
    points = top + down * np.subtract(bottom, top) + width * spread
    corner = np.arange(144).reshape(12, 12)[:-1, :-1].reshape(-1, 1, 1)
    return points, (corner + np.array([[0, 12, 13], [0, 13, 1]])).reshape(-1, 3)


def skinned(rest, weights, transforms):
    """Linear blend skinning (N, 3), from its definition."""
    blends = np.einsum("nk,kij->nij", weights, transforms[:, :3])
    return np.einsum("nij,nj->ni", blends[..., :3], rest) + blends[..., 3]


def build(tubes):
    """A creature of tubes: (name, parent bone, joints and tip, radii, width over thickness).

    A tube that ends off the centre gets a mirror image. Its bones are name0.L, name1.L and so on.
    """
    names, parents, heads, pieces = [], [], [], []
    for name, parent, places, radii, flat in tubes:
        corners = np.array(places, dtype=float)
        points, faces, along, joints = _tube(corners, radii, flat)
        for side, sign in ((".L", 1), (".R", -1)) if corners[-1, 0] else (("", 1),):
            first = len(names)
            names += [f"{name}{index}{side}" for index in range(len(corners) - 1)]
            parents += [names.index(parent) if parent else -1, *range(first, len(names) - 1)]
            heads += list(corners[:-1] * (sign, 1, 1))
            past = 0.5 + np.tanh((along[:, None] - joints[1:-1]) / BLEND) / 2
            shares = -np.diff(past, axis=1, prepend=1, append=0)
            pieces.append((points * (sign, 1, 1), faces[:, ::sign], first, shares))
    starts = np.cumsum([0] + [len(piece[0]) for piece in pieces])
    weights = np.zeros((starts[-1], len(names)))
    for start, (points, _, first, shares) in zip(starts, pieces, strict=False):
        weights[start : start + len(points), first : first + shares.shape[1]] = shares
    faces = np.vstack([piece[1] + start for start, piece in zip(starts, pieces, strict=False)])
    rest = np.vstack([piece[0] for piece in pieces])
    return Creature(rest, faces, weights, names, parents, np.array(heads))


def _tube(corners, radii, flat):
    joints = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
    along = np.linspace(0, joints[-1], 4 + int(joints[-1] / 0.05))
    centres = np.column_stack([np.interp(along, joints, axis) for axis in corners.T])
    tangents = np.gradient(centres, axis=0)
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    is_sideways = np.abs(tangents[:, 0]).max() > 0.5
    across = np.cross(tangents, [0, 1, 0] if is_sideways else [1, 0, 0])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    angles = np.linspace(0, 2 * np.pi, AROUND, endpoint=False)[:, None, None]
    rings = np.cos(angles) * across + np.sin(angles) * np.cross(tangents, across)
    rings = rings * (1, flat, 1) * np.interp(along, joints, radii)[:, None]
    caps = centres[[0, -1]] + tangents[[0, -1]] * [[-radii[0] / 2], [radii[-1] / 2]]
    points = np.vstack([(centres + rings).swapaxes(0, 1).reshape(-1, 3), caps])
    grid = np.arange(len(points) - 2).reshape(-1, AROUND)
    grid = np.vstack([np.full(AROUND, len(points) - 2), grid, np.full(AROUND, len(points) - 1)])
    turned = np.roll(grid, -1, axis=1)
    corners = [grid[1:-1], turned[1:-1], turned[2:]], [grid[:-2], turned[1:-1], grid[1:-1]]
    faces = np.vstack([np.stack(three, axis=2).reshape(-1, 3) for three in corners])
    return points, faces, np.append(along.repeat(AROUND), [0, joints[-1]]), joints


def _in_plane(*places):
    return [(0, y, z) for y, z in places]


def _beside(x, *places):
    return [(x, y, z) for y, z in places]


def quadruped():
    trunk = _in_plane((0.6, 1), (0.05, 1), (-0.55, 1), (-0.85, 1.35), (-1.25, 1.4))
    hind = _beside(0.13, (0.45, 0.97), (0.45, 0.55), (0.45, 0.14), (0.33, 0.02))
    front = _beside(0.13, (-0.4, 0.97), (-0.4, 0.55), (-0.4, 0.14), (-0.52, 0.02))
    tail = _in_plane((0.62, 1.05), (0.95, 1.05), (1.3, 1.05))
    return build(
        [
            ("trunk", None, trunk, [0.2, 0.22, 0.19, 0.12, 0.11], 1),
            ("tail", "trunk0", tail, [0.05, 0.04, 0.03], 1),
            ("hind", "trunk0", hind, [0.07, 0.06, 0.05, 0.05], 1),
            ("front", "trunk1", front, [0.07, 0.06, 0.05, 0.05], 1),
        ]
    )


def biped():
    """Two legs, small arms and a tail that lies on the ground."""
    trunk = _in_plane((0.15, 0.8), (-0.1, 1.2), (-0.3, 1.6), (-0.4, 1.85), (-0.85, 1.9))
    leg = _beside(0.22, (0.05, 0.95), (-0.05, 0.55), (0.05, 0.14), (-0.2, 0.06))
    arm = [(0.15, -0.25, 1.48), (0.36, -0.33, 1.35), (0.5, -0.48, 1.3), (0.56, -0.58, 1.28)]
    tail = _in_plane((0.2, 0.8), (0.65, 0.4), (1.1, 0.12), (1.6, 0.03))
    return build(
        [
            ("trunk", None, trunk, [0.28, 0.3, 0.17, 0.16, 0.12], 1),
            ("tail", "trunk0", tail, [0.2, 0.13, 0.08, 0.03], 1),
            ("leg", "trunk0", leg, [0.15, 0.12, 0.09, 0.07], 1),
            ("arm", "trunk1", arm, [0.06, 0.05, 0.04, 0.04], 1),
        ]
    )


def person(wrist=(0.62, 0, 1.45)):
    """Upright, with collar bones and a head that is a loose part. Its arms may touch its hips."""
    elbow = np.add((0.2, 0.04, 1.45), wrist) / 2
    arm = [(0.03, 0, 1.45), (0.17, 0, 1.45), elbow, wrist, wrist + 0.5 * (wrist - elbow)]
    leg = _beside(0.09, (0, 0.92), (-0.02, 0.5), (0, 0.1), (-0.16, 0.04))
    return build(
        [
            ("trunk", None, _in_plane((0, 0.9), (0, 1.2), (0, 1.5)), [0.17, 0.16, 0.14], 1),
            ("head", "trunk1", _in_plane((0, 1.58), (0, 1.85)), [0.1, 0.12], 1),
            ("leg", "trunk0", leg, [0.085, 0.075, 0.07, 0.05], 1),
            ("arm", "trunk1", arm, [0.05, 0.055, 0.05, 0.045, 0.04], 1),
        ]
    )


def toon():
    """A head of half its height, with ears as long as its arms."""
    trunk = _in_plane((0, 0.45), (0, 0.65), (0, 0.9), (0, 1.0), (0, 1.2), (0, 1.5))
    leg = _beside(0.09, (0, 0.47), (-0.02, 0.27), (0, 0.08), (-0.14, 0.04))
    arm = [(0.1, 0, 0.8), (0.3, 0.02, 0.8), (0.5, 0, 0.8), (0.6, 0, 0.8)]
    ear = [(0.2, 0, 1.25), (0.42, 0, 1.42), (0.5, 0, 1.55)]
    return build(
        [
            ("trunk", None, trunk, [0.17, 0.16, 0.1, 0.25, 0.33, 0.2], 1),
            ("leg", "trunk0", leg, [0.075, 0.07, 0.06, 0.05], 1),
            ("arm", "trunk1", arm, [0.055, 0.05, 0.045, 0.04], 1),
            ("ear", "trunk4", ear, [0.05, 0.05, 0.03], 1),
        ]
    )


def fish():
    """Its lowest points are the tips of two fins, which are no legs."""
    trunk = _in_plane((0, 0), (-0.5, 0), (-1, 0))
    tail = _in_plane((-0.02, 0), (0.45, 0), (0.9, 0), (1.3, 0))
    fin = [(0.1, -0.4, -0.08), (0.35, -0.35, -0.28), (0.55, -0.25, -0.45)]
    return build(
        [
            ("trunk", None, trunk, [0.2, 0.22, 0.12], 1),
            ("tail", "trunk0", tail, [0.2, 0.14, 0.07, 0.03], 1),
            ("fin", "trunk0", fin, [0.04, 0.03, 0.012], 3.5),
            ("dorsal", "trunk0", _in_plane((-0.15, 0.1), (-0.05, 0.55)), [0.04, 0.015], 4),
        ]
    )


def bulging(count=60, seed=0, size=0.3):
    """A bar of three bones, which bulges at each of its two joints as that bends about X.

    Returns the examples, weights, transforms and turns that `learn_keys` takes.
    """
    rest = np.random.default_rng(0).random((1200, 3)) * (0.4, 0.4, 3) - (0.2, 0.2, 0)
    above = (2 * (rest[:, 2:] - (1, 2)) + 0.5).clip(0, 1)
    weights = -np.diff(above, prepend=1, append=0)
    bulges = np.exp(-20 * (rest[:, 2] - [[1], [2]]) ** 2)[:, :, None] * rest * (size, size, 0)
    angles = np.random.default_rng(seed).normal(size=(count, 2, 3)) * 0.4
    angles[0] = 0
    turns = Rotation.from_rotvec(angles.reshape(-1, 3))
    transforms = np.tile(np.eye(4), (count, 3, 1, 1))
    transforms[:, 1:, :3, :3] = turns.as_matrix().reshape(count, 2, 3, 3)
    for bone in (1, 2):
        transforms[:, bone, :3, 3] = bone * (np.eye(3)[2] - transforms[:, bone, :3, 2])
        transforms[:, bone] = transforms[:, bone - 1] @ transforms[:, bone]
    turns = np.roll(turns.as_quat(), 1, axis=1).reshape(count, 2, 4)
    values = turns[..., 0] * turns[..., 1] / (0.5 + turns[..., 0])
    keyed = rest + np.tensordot(values, bulges, 1)
    poses = [skinned(shape, weights, bones) for shape, bones in zip(keyed, transforms, strict=True)]
    return Examples(rest, np.array(poses)), weights, transforms[:, :, :3], turns
