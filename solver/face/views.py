"""Looking at triangles along parallel rays."""

from dataclasses import dataclass

import numpy as np

from ..mesh.rays import RayTarget
from ..transfer.closest import Feet
from ..typedefs import Floats, Indices, Mask

FRONT = np.eye(3)


@dataclass(frozen=True)
class Seen:
    """The first hit of each ray of a grid (...)."""

    depth: Floats  # (...) towards the viewer; minus infinity where it meets nothing
    face: Indices  # (...) or -1
    feet: Feet  # flat, one for each ray

    @property
    def hit(self) -> Mask:
        return self.face >= 0


class Viewer(RayTarget):
    """A caster of parallel rays at triangles (F, 3) on points (n, 3).

    A view (3, 3) has the rows right, up and towards the viewer.
    """

    def __init__(self, points: Floats, faces: Indices) -> None:
        super().__init__(points, faces)
        self.points, self.faces = points, faces
        self._far = 2 * float(np.abs(points[faces]).max())

    def at(self, x: Floats, y: Floats, view: Floats = FRONT) -> Seen:
        """Cast a ray through each place `x`, `y` (...) of a view's plane, and return the hits."""
        x, y = np.broadcast_arrays(x, y)
        origins = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, self._far)]) @ view
        directions = np.tile(-view[2].astype("f4"), (x.size, 1))
        hits = self._scene.run(origins.astype("f4"), directions, output=True)
        face = hits["primID"].astype(np.int64)
        u, v = (np.where(face >= 0, hits[name], 0).astype(np.float64) for name in "uv")
        depth = np.where(face >= 0, self._far - hits["tfar"].astype(np.float64), -np.inf)
        feet = Feet(self.faces[face], np.column_stack([1 - u - v, u, v]))
        return Seen(depth.reshape(x.shape), face.reshape(x.shape), feet)

    def sees(self, points: Floats, directions: Floats, clearance: float = 0.03) -> Mask:
        """Return whether each of the points (P, 3) is in sight from some unit direction (D, 3)."""
        seen = np.zeros(len(points), dtype=bool)
        for direction in directions:
            if not seen.all():
                seen[~seen] = ~self.blocks(points[~seen] + clearance * direction, direction)
        return seen


def view_from(direction: Floats) -> Floats:
    """Return a view (3, 3) from a direction (3,), with y up if that can be."""
    front = np.asarray(direction) / np.linalg.norm(direction)
    right = np.cross([0, 1, 0] if abs(front[1]) < 0.99 else [0, 0, 1], front)
    right = right / np.linalg.norm(right)
    return np.array([right, np.cross(front, right), front])
