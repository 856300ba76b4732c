"""The four-legged sample at rest: a dog that stands on z = 0 and faces -Y.

Its skin is grown round a skeleton that never reaches Blender, and that only makes the poses.
"""

from typing import NamedTuple

import numpy as np

from ...solver.mesh.falloff import ramp
from ...solver.typedefs import Floats
from .implicit import capsule_distances, neighbour_means, smooth_union, surface_net
from .surfaces import Part, Triple, ellipsoid, spot, turn


class Bone(NamedTuple):
    """A bone that turns about its head, with the flesh's `radii` at its head and its tail.

    `fillet` is how softly that flesh runs into the rest.
    """

    parent: str
    head: Triple
    tail: Triple
    radii: tuple[float, float]
    fillet: float = 0.004


# Parents come first. Those on the left stand for both sides.
_LEFT_AND_MIDDLE = {
    "hips": Bone("", (0, 0.31, 0.62), (0, 0.14, 0.63), (0.135, 0.125)),
    "waist": Bone("hips", (0, 0.14, 0.63), (0, -0.06, 0.6), (0.125, 0.165)),
    "chest": Bone("waist", (0, -0.06, 0.6), (0, -0.26, 0.595), (0.165, 0.18)),
    "neck": Bone("chest", (0, -0.3, 0.67), (0, -0.39, 0.8), (0.135, 0.11), 0.05),
    "nape": Bone("neck", (0, -0.39, 0.8), (0, -0.45, 0.93), (0.11, 0.1)),
    "head": Bone("nape", (0, -0.45, 0.93), (0, -0.51, 0.98), (0.11, 0.145), 0.03),
    "muzzle": Bone("head", (0, -0.6, 0.935), (0, -0.735, 0.925), (0.08, 0.055), 0.04),
    "ear.L": Bone("head", (0.085, -0.47, 1.08), (0.135, -0.47, 1.23), (0.06, 0.026), 0.03),
    "tail": Bone("hips", (0, 0.42, 0.68), (0, 0.54, 0.73), (0.045, 0.05), 0.05),
    "tail_middle": Bone("tail", (0, 0.54, 0.73), (0, 0.64, 0.82), (0.05, 0.062)),
    "tail_tip": Bone("tail_middle", (0, 0.64, 0.82), (0, 0.7, 0.97), (0.062, 0.028)),
    "upper_arm.L": Bone("chest", (0.11, -0.3, 0.58), (0.125, -0.23, 0.37), (0.09, 0.062), 0.05),
    "forearm.L": Bone("upper_arm.L", (0.125, -0.23, 0.37), (0.125, -0.27, 0.17), (0.062, 0.048)),
    "wrist.L": Bone("forearm.L", (0.125, -0.27, 0.17), (0.125, -0.28, 0.05), (0.048, 0.047)),
    "front_paw.L": Bone("wrist.L", (0.125, -0.28, 0.05), (0.125, -0.335, 0.022), (0.05, 0.06)),
    "thigh.L": Bone("hips", (0.09, 0.34, 0.58), (0.135, 0.25, 0.37), (0.115, 0.072), 0.05),
    "shin.L": Bone("thigh.L", (0.135, 0.25, 0.37), (0.135, 0.42, 0.21), (0.072, 0.047)),
    "heel.L": Bone("shin.L", (0.135, 0.42, 0.21), (0.135, 0.39, 0.05), (0.047, 0.046)),
    "paw.L": Bone("heel.L", (0.135, 0.39, 0.05), (0.135, 0.335, 0.022), (0.05, 0.06)),
}
BONES = _LEFT_AND_MIDDLE | {
    name.replace(".L", ".R"): bone._replace(
        parent=bone.parent.replace(".L", ".R"),
        head=(-bone.head[0], *bone.head[1:]),
        tail=(-bone.tail[0], *bone.tail[1:]),
    )
    for name, bone in _LEFT_AND_MIDDLE.items()
    if name.endswith(".L")
}

_CELL = 0.03
_NOSE = (0.0, -0.78, 0.945)
_WEIGHT_SMOOTHINGS = 20


def build_dog() -> list[Part]:
    """Return the skin, which is one closed surface of quads, and then the two eyeballs."""
    axes = [_CELL * (np.arange(*span) + 0.5) for span in ((-9, 9), (-30, 27), (-2, 45))]
    skin = surface_net(_signed_distances, axes, "Fur")
    points = skin.points.copy()
    points[points[:, 2] < 0.006, 2] = 0.0
    middles = points[skin.faces].mean(axis=1)
    on_nose = spot(middles, _NOSE, (0.04, 0.04, 0.035)) < 1
    skin = Part(points, skin.faces, ["Eye" if dark else "Fur" for dark in on_nose])

    eye = ellipsoid((0.026, 0.022, 0.031), ["Eye"] * 8, segments=12)
    eye = eye.at(np.add(turn(eye.points, "Z", 28), (0.066, -0.622, 1.025)))
    return [skin, eye, eye.mirrored()]


def bone_weights(parts: list[Part]) -> Floats:
    """Return the weights (N, B) of `BONES` on the vertices of the dog's `parts`."""
    skin, *eyes = parts
    distances = np.stack([_flesh(skin.points, bone) for bone in BONES.values()], axis=1)
    weights = np.exp(-distances / 0.008)
    weights /= weights.sum(axis=1, keepdims=True)
    quads = np.array(skin.faces)
    # A joint bends over a stretch as long as the body is thick there.
    thickness = (weights * [max(bone.radii) for bone in BONES.values()]).sum(axis=1)
    rate = (thickness[:, None] / thickness.max()) ** 1.5
    for _ in range(_WEIGHT_SMOOTHINGS):
        weights += 0.9 * rate * (neighbour_means(weights, quads) - weights)
    on_head = [float(name == "head") for name in BONES]
    return np.vstack([weights, *(np.tile(on_head, (len(eye.points), 1)) for eye in eyes)])


def coat_colors(points: Floats, fur: Triple, cream: Triple, pink: Triple) -> Floats:
    """Return the colours (N, 3) at the rest `points` (N, 3): a pale muzzle, bib, socks and tail."""
    left = np.c_[np.abs(points[:, 0]), points[:, 1:]]
    colors = np.tile(fur, (len(points), 1))
    for color, strength in (
        (cream, ramp(spot(left, (0, -0.68, 0.87), (0.16, 0.2, 0.11)), 1.15, 0.85)),
        (cream, ramp(spot(left, (0, -0.48, 0.66), (0.11, 0.15, 0.26)), 1.15, 0.85)),
        (cream, ramp(spot(left, (0, -0.08, 0.42), (0.1, 0.38, 0.12)), 1.15, 0.85)),
        (cream, ramp(spot(left, (0, 0.71, 0.99), (0.13, 0.13, 0.13)), 1.15, 0.85)),
        (cream, ramp(points[:, 2], 0.19, 0.11)),
        (pink, ramp(spot(left, (0.115, -0.515, 1.16), (0.03, 0.04, 0.06)), 1.3, 0.6)),
    ):
        colors += strength[:, None] * (color - colors)
    return colors


def _flesh(points: Floats, bone: Bone) -> Floats:
    """Return how far `points` (N, 3) lie outside the flesh round one bone, (N,)."""
    return capsule_distances(points, np.array(bone.head), np.array(bone.tail), bone.radii)


def _signed_distances(points: Floats) -> Floats:
    """Return about how far `points` (N, 3) lie outside the skin, (N,)."""
    left = np.c_[np.abs(points[:, 0]), points[:, 1:]]
    distances = np.full(len(points), 1.0)
    for bone in _LEFT_AND_MIDDLE.values():
        distances = smooth_union(distances, _flesh(left, bone), bone.fillet)
    distances = smooth_union(distances, np.linalg.norm(left - _NOSE, axis=1) - 0.026, 0.01)
    return -smooth_union(-distances, points[:, 2], 0.015)  # The ground cuts the soles flat.
