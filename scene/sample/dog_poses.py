"""The four-legged sample's poses: its skeleton is posed with planted paws, and skins it."""

import math
from typing import NamedTuple

import numpy as np
from mathutils import Matrix, Vector

from ...solver.mesh.falloff import ramp
from ...solver.typedefs import Floats
from .dog import BONES
from .surfaces import Triple, spot


class Step(NamedTuple):
    """Where a paw is: its `shift` from rest, and the pitch of the bone above it and of itself.

    Angles are in degrees, and a positive pitch swings a bone's lower end backwards. `heading`
    turns the paw to the dog's left.
    """

    shift: Triple = (0, 0, 0)
    ankle: float = 0
    paw: float = 0
    heading: float = 0


class Pose(NamedTuple):
    """The hips' `shift`, bones' `turns` about X, Y and Z in degrees, and each paw's step.

    `paws` are in the order of `_LEGS`. `belly` is how much the belly swells.
    """

    shift: Triple
    turns: dict[str, Triple]
    paws: tuple[Step, Step, Step, Step]
    belly: float = 0


def _spine(hips: Triple, waist: Triple, chest: Triple) -> dict[str, Triple]:
    return {"hips": hips, "waist": waist, "chest": chest}


def _look(neck: Triple, head: Triple) -> dict[str, Triple]:
    return {"neck": neck, "nape": neck, "head": head}


def _tail(lift: float, swing: float) -> dict[str, Triple]:
    return dict.fromkeys(("tail", "tail_middle", "tail_tip"), (lift, 0, swing))


_STAND = Step()
POSES = {
    "walk": Pose(
        (0, 0, -0.025),
        _spine((0, 0, 4), (0, 0, -4), (1, 0, -4)) | _look((7, 0, 2), (-10, 0, 0)) | _tail(-5, 12),
        (
            Step((0, -0.15, 0), -18),
            Step((0, 0.13, 0.055), 45, 55),
            Step((0, 0.15, 0.042), 28, 28),
            Step((0, -0.16, 0), -16),
        ),
    ),
    "trot": Pose(
        (0, 0, -0.01),
        _spine((0, 0, -3), (0, 0, 3), (-2, 0, 3)) | _look((-3, 0, 0), (8, 0, 0)) | _tail(8, -12),
        (
            Step((0, 0.13, 0.025), 22, 15),
            Step((0, -0.16, 0.19), 50, 80),
            Step((0, -0.12, 0.1), -5, 35),
            Step((0, 0.17, 0.045), 35, 30),
        ),
    ),
    "gallop": Pose(
        (0, 0, 0.06),
        _spine((4, 0, 0), (-6, 0, 0), (-5, 0, 0)) | _look((16, 0, 0), (-26, 0, 0)) | _tail(-17, 0),
        (
            Step((0, -0.42, 0.38), -70, -40),
            Step((0, -0.3, 0.27), -25, 10),
            Step((0, 0.44, 0.33), 80, 110),
            Step((0, 0.36, 0.22), 62, 85),
        ),
        belly=-0.8,
    ),
    "sit": Pose(
        (0, -0.1, -0.42),
        _spine((-52, 0, 0), (6, 0, 0), (10, 0, 0)) | _look((8, 0, 0), (16, 12, 0)) | _tail(10, 14),
        (
            Step((0, 0.06, 0), -5),
            Step((0, 0.06, 0), -5),
            Step((0.05, -0.36, 0), -72, 0, 12),
            Step((-0.05, -0.36, 0), -72, 0, -12),
        ),
        belly=1,
    ),
    "bow": Pose(
        (0, 0.05, -0.02),
        _spine((27, 0, 0), (3, 0, 0), (-9, 0, 0)) | _look((-7, 0, 0), (-12, 0, 0)) | _tail(6, 8),
        (Step((0.02, -0.23, 0), -78), Step((-0.02, -0.23, 0), -78), _STAND, _STAND),
        belly=-0.5,
    ),
    "sniff": Pose(
        (0, 0, -0.02),
        _spine((5, 0, 0), (6, 0, 0), (9, 0, 0)) | _look((36, 0, -5), (-36, 0, 0)) | _tail(0, -16),
        (Step((0, -0.06, 0), -15), Step((0, 0.1, 0), -5), _STAND, Step((0, -0.08, 0), -8)),
        belly=0.6,
    ),
    "look_back": Pose(
        (0.02, 0, -0.015),
        _spine((0, 0, -8), (0, 0, 12), (0, 0, 14)) | _look((0, 8, 32), (0, 0, 35)) | _tail(0, -22),
        (Step((0.04, 0.04, 0), heading=15), Step((0.05, -0.04, 0), heading=15), _STAND, _STAND),
    ),
    "rear": Pose(
        (0, -0.02, -0.08),
        _spine((-44, 0, 0), (-8, 0, 0), (-4, 0, 0)) | _look((9, 0, 0), (20, 0, 0)) | _tail(8, 0),
        (
            Step((0, -0.09, 0.8), 5, 45),
            Step((0, -0.03, 0.7), 20, 60),
            Step((0.02, -0.13, 0), -22),
            Step((-0.02, -0.09, 0), -22),
        ),
        belly=0.4,
    ),
    "paw_up": Pose(
        (-0.025, 0.03, -0.05),
        _spine((-5, -4, 0), (0, 0, 0), (-2, -5, 0))
        | _look((-4, 0, 0), (6, -20, 8))
        | _tail(10, 18),
        (Step((0.04, -0.25, 0.33), -40, 15), _STAND, Step(ankle=-10), Step(ankle=-10)),
    ),
    "turn": Pose(
        (0, 0, -0.04),
        _spine((0, 0, 10), (2, 0, -19), (2, -5, -19))
        | _look((6, 0, -14), (-8, 0, -16))
        | _tail(-10, 20),
        (
            Step((-0.1, -0.07, 0), -8, 0, -28),
            Step((-0.15, 0.06, 0.08), 45, 60, -35),
            Step((0.03, 0.08, 0), 8, 0, 10),
            Step((-0.04, -0.06, 0.11), 5, 45, 10),
        ),
        belly=0.3,
    ),
}

_LEGS = [
    [name + side for name in leg]
    for leg in (("upper_arm", "forearm", "wrist", "front_paw"), ("thigh", "shin", "heel", "paw"))
    for side in (".L", ".R")
]
_BELLY_SWELL, _MUSCLE_SWELL = 0.2, 0.16


def posed_points(points: Floats, weights: Floats, pose: Pose) -> Floats:
    """Return the dog's rest `points` (N, 3) in a pose. `weights` (N, B) are those of `BONES`."""
    transforms = _transforms(pose)
    swollen = points + _bulges(points, weights, pose, transforms)
    posed = np.zeros_like(points)
    for name, weight in zip(BONES, weights.T, strict=True):
        matrix = np.array(transforms[name])[:3]
        posed += weight[:, None] * ((swollen[:, None] * matrix[:, :3]).sum(axis=2) + matrix[:, 3])
    return posed


def _transforms(pose: Pose) -> dict[str, Matrix]:
    """Return the matrix that takes each bone from rest into the pose."""
    transforms = {"": Matrix.Translation(pose.shift)}
    for name, bone in BONES.items():
        head = Vector(bone.head)
        turned = _carrying(head, head, _rotation(pose.turns.get(name, (0, 0, 0))))
        transforms[name] = transforms[bone.parent] @ turned
    for leg, step in zip(_LEGS, pose.paws, strict=True):
        body = transforms[BONES[leg[0]].parent]
        transforms.update(zip(leg, _reach(leg, body, step), strict=True))
    return transforms


def _reach(leg: list[str], body: Matrix, step: Step) -> list[Matrix]:
    """Return the matrices of a leg's four bones, from the `body` that carries it to its paw."""
    hip, knee, ankle, ball = (Vector(BONES[name].head) for name in leg)
    lower, paw = (
        _carrying(ball, ball + Vector(step.shift), _rotation((pitch, 0, step.heading)))
        for pitch in (step.ankle, step.paw)
    )
    start, end = body @ hip, lower @ ankle
    upper_length, lower_length = (knee - hip).length, (ankle - knee).length
    span = min((end - start).length, 0.995 * (upper_length + lower_length))
    ahead = (end - start).normalized()
    short = Matrix.Translation(start + span * ahead - end)  # A leg never stretches.

    # The knee stays on the side of the leg that it is on at rest.
    hinge = _normal(knee - hip, ankle - knee)
    outward = _normal(ahead, body.to_3x3() @ hinge)
    along = (span**2 + upper_length**2 - lower_length**2) / (2 * span)
    bent = start + along * ahead + math.sqrt(upper_length**2 - along**2) * outward
    posed_hinge = _normal(outward, ahead)
    thigh = _frame(bent - start, posed_hinge) @ _frame(knee - hip, hinge).transposed()
    shin = _frame(short @ end - bent, posed_hinge) @ _frame(ankle - knee, hinge).transposed()
    return [_carrying(hip, start, thigh), _carrying(knee, bent, shin), short @ lower, short @ paw]


def _bulges(points: Floats, weights: Floats, pose: Pose, transforms: dict[str, Matrix]) -> Floats:
    """Return the offsets (N, 3), at rest, of the belly and of the muscles above bent knees."""
    belly = ramp(spot(points, (0, 0.03, 0.5), (0.3, 0.24, 0.2)), 1, 0.2)
    offsets = _BELLY_SWELL * pose.belly * belly[:, None] * (points - (0, 0.03, 0.66))
    for upper, lower, *_ in _LEGS:
        bend = (transforms[upper].inverted() @ transforms[lower]).to_quaternion().angle
        middle = np.add(BONES[upper].head, BONES[upper].tail) / 2
        muscle = weights[:, list(BONES).index(upper)] * _MUSCLE_SWELL * bend
        offsets += muscle[:, None] * (points - middle) * (1, 1, 0)
    return offsets


def _rotation(degrees: Triple) -> Matrix:
    """Return the rotation by so many `degrees` about X, then Y and then Z."""
    x, y, z = map(math.radians, degrees)
    return Matrix.Rotation(z, 3, "Z") @ Matrix.Rotation(y, 3, "Y") @ Matrix.Rotation(x, 3, "X")


def _normal(first: Vector, second: Vector) -> Vector:
    return Vector(np.cross(first[:], second[:]).tolist()).normalized()


def _carrying(start: Vector, end: Vector, rotation: Matrix) -> Matrix:
    """Return the rigid motion that has a `rotation` and takes the point `start` to `end`."""
    return Matrix.Translation(end) @ rotation.to_4x4() @ Matrix.Translation(-start)


def _frame(along: Vector, hinge: Vector) -> Matrix:
    """Return the rotation whose columns are a bone's direction, its hinge and their normal."""
    along = along.normalized()
    return Matrix((along[:], hinge[:], _normal(along, hinge)[:])).transposed()
