"""The single-mesh sample: a round, long-eared creature that stands on z = 0 and faces -Y.

Each shape key is the same construction with one control turned on. Limbs and eyes are built on
the left (+X) and mirrored.
"""

import numpy as np

from ...solver.mesh.falloff import ramp
from ...solver.typedefs import Floats
from .surfaces import Part, Triple, curl, ellipsoid, loft, on_sphere, ring_angles, spot, turn

_PAIRED_KEYS = ("smile", "blink", "earFlop", "wave", "kick", "lean")
KEYS = ("jawOpen", "cheekPuff", "squash", *(f"{k}.{side}" for k in _PAIRED_KEYS for side in "LR"))

_BODY_CENTER = (0.0, 0.0, 0.66)
_BODY_RADII = (0.58, 0.50, 0.62)
_MOUTH_HALF_WIDTH = 0.26  # In radians, like all places on the skin.


def build_creature(key: str = "") -> list[Part]:
    """Return the loose parts, at rest or in the shape of one of `KEYS`."""
    parts = [body_part(key), nose_part(), _tail()]
    for side in "LR":
        control = key.removesuffix(f".{side}")
        half = [
            *eye_parts(blink=control == "blink"),
            ear_part(flop=control == "earFlop"),
            _arm(wave=control == "wave"),
            _foot(kick=control == "kick"),
        ]
        parts += half if side == "L" else [part.mirrored() for part in half]
    return [part.at(_move_whole(part.points, key)) for part in parts]


def fur_colors(points: Floats, fur: Triple, cream: Triple, pink: Triple) -> Floats:
    """Return the colours (N, 3) at the rest `points` (N, 3): a pale bib and paws, rosy cheeks."""
    left = np.c_[np.abs(points[:, 0]), points[:, 1:]]
    colors = np.tile(fur, (len(points), 1))
    for color, strength in (
        (cream, ramp(spot(left, (0, -0.5, 0.42), (0.42, 0.45, 0.42)), 1.05, 0.9)),
        (cream, ramp(spot(left, (0.86, -0.16, 0.36), (0.17, 0.25, 0.17)), 1.1, 0.9)),
        (pink, ramp(spot(left, (0.36, -0.39, 0.73), (0.11, 0.14, 0.08)), 1.3, 0.4)),
    ):
        colors += strength[:, None] * (color - colors)
    return colors


def _skin(across: Floats, up: Floats) -> Floats:
    """Return points (..., 3) on the pear-shaped body, at angles from the middle of the mouth."""
    direction = on_sphere(np.hypot(across, up), np.arctan2(up, across))
    direction[..., :2] *= 1 - 0.13 * direction[..., 2:]
    return direction * _BODY_RADII + _BODY_CENTER


def skin_point(across: float, up: float) -> Floats:
    """Return the point (3,) on the body at two angles from the middle of the mouth."""
    return _skin(np.array(across), np.array(up))


def body_part(key: str) -> Part:
    """Return the body, as rings that start in the throat, pass the lips and close at the back."""
    around = ring_angles(56)
    distance = np.r_[0.014, 0.035, 0.07, np.arange(0.12, 1.2, 0.06), np.linspace(1.23, 3.08, 17)]
    distance = distance[:, None]
    # Ellipses with common foci: a slit at the lips that widens into circles.
    across = np.hypot(distance, _MOUTH_HALF_WIDTH * ramp(distance, 2.5, 0)) * np.cos(around)
    up = distance * np.sin(around)
    near_mouth = ramp(distance, 0.9, 0)
    up += 0.09 * np.tanh((across / _MOUTH_HALF_WIDTH) ** 2) * near_mouth**2

    if key == "jawOpen":
        up -= 0.36 * np.clip(-np.sin(around), 0, 1) * ramp(distance, 1.3, 0)
    elif key.startswith(("smile", "frown")):
        outward = 1 if key.endswith("L") else -1
        corner = ramp(outward * across, -0.05, 0.32) * ramp(distance, 0.85, 0)
        wider, higher = (0.17, 0.14) if key.startswith("smile") else (0.02, -0.17)
        across, up = across + outward * wider * corner, up + higher * corner
    skin = _skin(across, up)
    if key == "cheekPuff":
        cheek = ramp(np.hypot(np.abs(across) - 0.8, up + 0.1), 0.6, 0)
        skin += 0.3 * cheek[..., None] * (skin - _BODY_CENTER)

    lips, middle = skin[0], skin[0].mean(axis=0)
    throat = [
        middle + size * (lips - middle) + (0, depth, 0)
        for size, depth in ((0.3, 0.17), (0.75, 0.14), (0.98, 0.08), (0.99, 0.035), (0.97, 0.012))
    ]
    body = loft(np.concatenate([throat, skin]), ["Mouth"] * 6 + ["Fur"] * len(skin))
    for band in (1, 2, 3):  # The floor of the mouth is the tongue.
        body.materials[band * 56 + 34 : band * 56 + 50] = ["Pink"] * 16
    return body


def nose_part() -> Part:
    nose = ellipsoid((0.05, 0.035, 0.032), ["Pink"] * 8, segments=12)
    points = nose.points.copy()
    points[:, 0] *= 1 + 12 * points[:, 2]
    return nose.at(points + skin_point(0, 0.19))


def _tail() -> Part:
    tail = ellipsoid((0.15, 0.15, 0.15), ["Cream"] * 10)
    return tail.at(np.add(tail.points, (0, 0.55, 0.36)))


def eye_parts(blink: bool) -> list[Part]:
    """Return the eye and the glint on it."""
    ball = ellipsoid((0.082, 0.042, 0.115), ["Eye"] * 14, segments=24)
    glint = ellipsoid((0.025, 0.012, 0.029), ["White"] * 6, segments=10)
    glint = glint.at(np.add(glint.points, (-0.018, 0.01 if blink else -0.033, 0.048)))
    parts = []
    for part in (ball, glint):
        points = part.points.copy()
        if blink:
            points[:, 2] = 0.16 * points[:, 2] + 0.01 - 7 * points[:, 0] ** 2
        parts.append(part.at(turn(turn(points, "X", -22), "Z", 23) + skin_point(0.42, 0.38)))
    return parts


def ear_part(flop: bool) -> Part:
    ear = ellipsoid((0.15, 0.065, 0.42), ["Pink"] * 5 + ["Fur"] * 12, segments=28)
    points = ear.points.copy()
    hollow = ramp(spot(points, (0, -0.065, 0), (0.15, 0.13, 0.42)), 0.95, 0.3)
    points[:, 1] += 0.06 * hollow
    points[:, 0] *= 1 + 0.45 * points[:, 2]
    points[:, 2] += 0.14  # It bends about a point just above the head.
    points = curl(points, (75 if flop else 6) * ramp(points[:, 2], -0.15, 0.45))
    return ear.at(np.add(turn(points, "Y", 14), (0.27, 0, 1.33)))


def _arm(wave: bool) -> Part:
    arm = ellipsoid((0.105, 0.27, 0.105), ["Fur"] * 18)
    points = turn(arm.points, "X", -90)
    points[:, 2] += 0.13
    points[:, :2] *= 1 + 0.5 * points[:, 2:]
    points = curl(points, (-85 if wave else 0) * ramp(points[:, 2], -0.14, 0.24))
    return arm.at(np.add(turn(turn(points, "Y", 124), "Z", -14), (0.55, -0.08, 0.62)))


def _foot(kick: bool) -> Part:
    foot = ellipsoid((0.15, 0.24, 0.1), ["Cream"] * 14)
    points = turn(np.add(foot.points, (0, -0.14, 0)), "X", -40 if kick else 0)
    return foot.at(np.add(turn(points, "Z", 20), (0.24, -0.14 if kick else -0.08, 0.1)))


def _move_whole(points: Floats, key: str) -> Floats:
    """Apply the keys that move every part of the creature. `points` is (N, 3)."""
    height = points[:, 2]
    if key == "squash":
        bulge = 1 + 0.14 * ramp(np.abs(height - 0.5), 0.9, 0)
        return np.c_[points[:, :2] * bulge[:, None], 0.84 * height]
    if key.startswith("lean"):
        return curl(points, (11 if key.endswith("L") else -11) * ramp(height, 0.1, 1.3))
    return points
