"""Surfaces made of rings, and the few ways in which the sample shapes them."""

from dataclasses import dataclass, replace

import numpy as np
from mathutils import Matrix

from ...solver.typedefs import Floats

Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Part:
    """A loose part: `points` (N, 3), polygons, and each polygon's material name."""

    points: Floats
    faces: list[list[int]]
    materials: list[str]

    def at(self, points: Floats) -> "Part":
        """Return a copy of the part with other `points` (N, 3)."""
        return replace(self, points=points)

    def mirrored(self) -> "Part":
        """Return the part on the other side of x = 0, still facing outward."""
        return Part(self.points * (-1, 1, 1), [face[::-1] for face in self.faces], self.materials)


def ring_angles(segments: int) -> Floats:
    """Return even angles (segments,) round a ring. An even number of them is mirror-symmetric."""
    return np.linspace(0, 2 * np.pi, segments, endpoint=False)


def loft(rings: Floats, bands: list[str]) -> Part:
    """Close `rings` (R, S, 3), counter-clockwise seen from the first, with a fan at each end.

    `bands` names the material of the first fan, the R - 1 strips of quads, and the last fan.
    """
    count, segments = rings.shape[:2]
    index = np.arange(count * segments).reshape(count, segments)
    beside = np.roll(index, -1, axis=1)
    quads = np.stack([index[:-1], index[1:], beside[1:], beside[:-1]], axis=-1).reshape(-1, 4)
    first = np.c_[np.full(segments, index.size), index[0], beside[0]]
    last = np.c_[np.full(segments, index.size + 1), beside[-1], index[-1]]
    points = np.vstack([rings.reshape(-1, 3), rings[0].mean(axis=0), rings[-1].mean(axis=0)])
    faces = first.tolist() + quads.tolist() + last.tolist()
    return Part(points, faces, [name for name in bands for _ in range(segments)])


def tube(rings: Floats, bands: list[str]) -> Part:
    """Join `rings` (R, S, 3) into an open tube. `bands` names the materials of its R - 1 strips."""
    closed, segments = loft(rings, ["", *bands, ""]), rings.shape[1]
    strips = slice(segments, -segments)
    return Part(closed.points[:-2], closed.faces[strips], closed.materials[strips])


def ellipsoid(radii: Triple, bands: list[str], segments: int = 16) -> Part:
    """Return an ellipsoid about the origin, with `bands` of materials from front (-Y) to back."""
    polar = np.linspace(0.08, np.pi - 0.08, len(bands) - 1)[:, None]
    return loft(on_sphere(polar, ring_angles(segments)) * radii, bands)


def on_sphere(polar: Floats, around: Floats) -> Floats:
    """Return unit vectors (..., 3) at the angle `polar` from -Y, turned `around` from +X to +Z."""
    axes = np.sin(polar) * np.cos(around), -np.cos(polar), np.sin(polar) * np.sin(around)
    return np.stack(np.broadcast_arrays(*axes), axis=-1)


def turn(points: Floats, axis: str, degrees: float) -> Floats:
    """Rotate `points` (..., 3) about the axis "X", "Y" or "Z"."""
    return points @ np.array(Matrix.Rotation(np.radians(degrees), 3, axis)).T


def curl(points: Floats, angles: Floats) -> Floats:
    """Rotate each of `points` (N, 3) about the Y axis by its own of `angles` (N,), in degrees."""
    turned = (points[:, 2] + 1j * points[:, 0]) * np.exp(1j * np.radians(angles))
    return np.c_[turned.imag, points[:, 1], turned.real]


def spot(points: Floats, center: Triple, radii: Triple) -> Floats:
    """Return the distances (N,) of `points` (N, 3) from `center`: 1 on the ellipsoid of `radii`."""
    return np.linalg.norm((points - center) / radii, axis=-1)
