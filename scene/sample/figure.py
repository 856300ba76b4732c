"""The whole sample character: the creature as the head of a small body in a striped shirt.

As there, a shape key is the same construction with one control turned on.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...solver.mesh.falloff import ramp
from ...solver.typedefs import Floats
from .creature import body_part, ear_part, eye_parts, nose_part, skin_point
from .surfaces import Part, Triple, ellipsoid, loft, ring_angles, spot, tube, turn

_PAIRED_KEYS = ("smile", "frown", "blink", "browUp", "browDown", "earFlop")
KEYS = (
    *("jawOpen", "cheekPuff"),
    *(f"{key}.{side}" for key in _PAIRED_KEYS for side in "LR"),
    *("belly", "hips"),
)

_HEAD_SCALE, _HEAD_LIFT = np.array([0.8, 0.74, 0.7]), np.array([0.0, 0.0, 0.84])
_SHOULDER, _ARM_ANGLE = (0.17, 0.0, 0.79), 122
_CLOTH_GAP = 0.018


@dataclass(frozen=True)
class Piece:
    """A loose part, and the chain of bones that skins it."""

    part: Part
    bones: tuple[str, ...]

    def mirrored(self) -> "Piece":
        return Piece(self.part.mirrored(), tuple(name.replace(".L", ".R") for name in self.bones))


def build_figure(key: str = "") -> dict[str, list[Piece]]:
    """Return each mesh's pieces, at rest or in the shape of one of `KEYS`."""
    trunk = ("hips", "chest")
    meshes = {
        "Body": [
            *_on_head(_face(key), nose_part()),
            Piece(_torso(key), trunk),
            Piece(_tail(key), ("tail",)),
        ],
        "Eyes": [],
        "Teeth": _on_head(*_teeth(is_open=key == "jawOpen")),
        "Shirt": [Piece(_shirt(), trunk)],
    }
    for side in "LR":
        for name, pieces in _left_half(key.removesuffix(f".{side}")).items():
            meshes[name] += pieces if side == "L" else [piece.mirrored() for piece in pieces]
    return meshes


def in_head_space(points: Floats) -> Floats:
    """Return where the figure's `points` (N, 3) would lie on the creature that is its head."""
    return (points - _HEAD_LIFT) / _HEAD_SCALE


def _left_half(control: str) -> dict[str, list[Piece]]:
    (ear,) = _on_head(ear_part(flop=control == "earFlop"))
    arm = ("upper_arm.L", "forearm.L")
    return {
        "Body": [
            *_on_head(_brow(control)),
            replace(ear, bones=("head", "ear.L")),
            Piece(_arm(), arm),
            Piece(_leg(), ("leg.L",)),
            Piece(_foot(), ("foot.L",)),
        ],
        "Eyes": _on_head(*eye_parts(blink=control == "blink")),
        "Shirt": [Piece(_sleeve(), arm)],
    }


def _on_head(*parts: Part) -> list[Piece]:
    return [Piece(part.at(part.points * _HEAD_SCALE + _HEAD_LIFT), ("head",)) for part in parts]


def _blob(radii: Triple, material: str, center: Triple, rings: int = 10) -> Part:
    blob = ellipsoid(radii, [material] * rings)
    return blob.at(np.add(blob.points, center))


def _face(key: str) -> Part:
    """Return the creature's body, with a smile that clears the eyes even with the jaw open."""
    rest, shape = body_part(""), body_part(key)
    if key.startswith("smile"):
        return rest.at(rest.points + 0.65 * (shape.points - rest.points))
    return shape


def _brow(control: str) -> Part:
    """Return a brow: an arc that is laid on the skin point by point, so that it slides over it."""
    brow = ellipsoid((0.03, 0.17, 0.018), ["Brow"] * 14, segments=8)
    thick, along, out = brow.points.T
    lift = {"browUp": 0.17 - 0.2 * along, "browDown": 0.4 * along - 0.11}.get(control, 0.0)
    places = zip(0.45 + along, 0.8 - thick - 1.6 * along**2 + lift, strict=True)
    points = np.array([skin_point(across, up) for across, up in places])
    return brow.at(points + np.outer(out + 0.006, (0.3, -0.7, 0.6)))


def _teeth(is_open: bool) -> list[Part]:
    """Return two front teeth, and a lower row that goes with the jaw."""
    teeth = []
    for side in (1, -1):
        ball = ellipsoid((1, 1, 1), ["White"] * 8, segments=12)
        block = np.sign(ball.points) * np.abs(ball.points) ** 0.6 * (0.03, 0.015, 0.04)
        teeth.append(ball.at(block + skin_point(side * 0.054, -0.045) + (0, 0.002, 0)))
    for across in (-0.105, -0.035, 0.035, 0.105):
        drop = 0.36 * np.sqrt(1 - (across / 0.26) ** 2) * is_open
        center = np.add(skin_point(across, -0.012 - drop), (0, 0.045, 0))
        teeth.append(_blob((0.021, 0.014, 0.028), "White", tuple(center), rings=6))
    return teeth


def _trunk_rings(polar: Floats, gap: float) -> Floats:
    """Return rings (R, S, 3) of the pear-shaped trunk, at angles (R,) from its lowest point."""
    around, height = ring_angles(36), -np.cos(polar)[:, None]
    girth = np.sin(polar)[:, None] * (1 - 0.16 * height)
    x, y = (0.29 + gap) * girth * np.cos(around), (0.25 + gap) * girth * np.sin(around)
    return np.stack(np.broadcast_arrays(x, -y, 0.6 + (0.38 + gap) * height), axis=-1)


def _torso(key: str) -> Part:
    torso = loft(_trunk_rings(np.linspace(0.1, np.pi - 0.1, 27), 0.0), ["Fur"] * 28)
    return torso.at(_swell(torso.points, key))


def _tail(key: str) -> Part:
    (center,) = _swell(np.array([[0.0, 0.27, 0.33]]), key)
    return _blob((0.1, 0.1, 0.1), "Cream", tuple(center))


def _swell(points: Floats, key: str) -> Floats:
    """Apply the keys that change the trunk's build to `points` (N, 3)."""
    if key == "belly":
        share = ramp(spot(points, (0, -0.25, 0.55), (0.46, 0.42, 0.34)), 1, 0)
        return points + share[:, None] * (points - (0, 0, 0.57)) * 0.62
    if key == "hips":
        share = ramp(np.abs(points[:, 2] - 0.44), 0.24, 0)
        return points + share[:, None] * points * (0.36, 0.06, 0)
    return points


def _shirt() -> Part:
    rings = _trunk_rings(np.linspace(1.08, 2.68, 21), _CLOTH_GAP)
    return tube(rings, ["Stripe" if band % 4 == 3 else "Cloth" for band in range(20)])


def _arm_rings(lengths: Floats, radii: Floats) -> Floats:
    """Return the left arm's rings (R, S, 3) of `radii` (R,), `lengths` (R,) from the shoulder."""
    around = ring_angles(16)
    x, y = radii[:, None] * np.cos(around), -radii[:, None] * np.sin(around)
    rings = np.stack(np.broadcast_arrays(x, y, lengths[:, None]), axis=-1)
    return np.add(turn(rings, "Y", _ARM_ANGLE), _SHOULDER)


def _arm() -> Part:
    polar = np.linspace(0.05, np.pi - 0.05, 23)
    rings = _arm_rings(0.21 - 0.26 * np.cos(polar), 0.072 * np.sin(polar) ** 0.45)
    return loft(rings, ["Fur"] * 15 + ["Cream"] * 9)


def _sleeve() -> Part:
    rings = _arm_rings(np.linspace(0.0, 0.21, 8), np.linspace(0.06, 0.072, 8) + _CLOTH_GAP)
    return tube(rings, ["Cloth"] * 6 + ["Stripe"])


def _leg() -> Part:
    return _blob((0.095, 0.095, 0.2), "Fur", (0.135, 0.0, 0.22), rings=12)


def _foot() -> Part:
    foot = _blob((0.11, 0.18, 0.07), "Cream", (0, -0.07, 0), rings=12)
    return foot.at(np.add(turn(foot.points, "Z", 16), (0.14, 0.0, 0.07)))
