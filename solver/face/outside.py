"""Which of a head's skin is its outside, and on which side of the lids and lips each site lies."""

from functools import cached_property

import numpy as np

from ..mesh.falloff import ramp
from ..mesh.graph import components
from ..mesh.vectors import spread_directions
from ..typedefs import Floats, Indices, Mask
from .features import Features
from .fields import Membrane
from .slits import COLUMNS, between_corners, heights_over
from .views import FRONT, Viewer

_DIRECTIONS = spread_directions(40)
_AHEAD = _DIRECTIONS[_DIRECTIONS[:, 2] > -0.15]  # From behind, one may look into an open neck.
_FACING = _DIRECTIONS[_DIRECTIONS[:, 2] > 0.5]  # A mask is open below and at its sides too.
_OVERLAP = 0.12  # of a cover and the edges of its slit; a little over the tracing's error


class Outside:
    """The skin that shows when the eyes and the mouth are covered up."""

    def __init__(self, features: Features) -> None:
        head = self._head = features.head
        self.slits, self.membrane = features.slits, Membrane(head.points, head.faces)
        points, faces = head.points, head.skin_faces
        for slit in filter(None, features.slits):
            cover, triangles = _cover(slit.edges(head.points))
            points, faces = np.vstack([points, cover]), np.vstack([faces, triangles + len(points)])
        self._viewer = Viewer(points, faces)
        self.in_front = head.is_skin & self._viewer.sees(head.points, FRONT[2:])
        shown = head.is_skin & self.shows(head.points)
        # What is glimpsed past a cover is no patch that faces the front.
        edges = self.membrane.edges
        patches = components(len(shown), edges[shown[edges].all(axis=1)])
        fronts = np.bincount(patches, self.in_front * head.areas)
        self.sites: Mask = shown & (fronts > 0.03 * fronts.max())[patches]

    def shows(self, points: Floats) -> Mask:
        """Return whether each of some points (P, 3) lies outside the skin."""
        return self._viewer.sees(points, _AHEAD)

    def hides(self, points: Floats) -> Mask:
        """Return whether the face covers each of some points (P, 3), seen from before it."""
        return ~self._viewer.sees(points, _FACING)

    @cached_property
    def depths(self) -> Floats:
        """Return each site's distance (n,) along the skin to its outside."""
        return self.membrane.distances(self.sites)

    @cached_property
    def sides(self) -> Floats:
        """Return each site's side (n, 3) of the two eyes and the mouth: 1 upper, -1 lower.

        Where the two overlap, heights cannot tell them apart; what a site is joined to can.
        """
        head, sides = self._head, np.zeros((len(self._head.points), len(self.slits)))
        for column, slit in zip(sides.T, self.slits, strict=True):
            if slit:
                line = slit.middle(head.points)
                heights = heights_over(line, head.points)
                is_plain = self.sites & np.where(
                    self.in_front, np.abs(heights) > 0.08, np.abs(heights) > 0.5
                )
                near = head.is_skin & (np.abs(head.points - line.mean(axis=0)) < 5).all(axis=1)
                filled = self.membrane.filled(np.sign(heights), near & ~is_plain)
                column[:] = 2 * ramp(filled, -0.3, 0.3) - 1
        return sides


def parted(points: Floats, sides: Floats, lines: list[Floats | None]) -> Floats:
    """Return points (n, 3) with the lids and lips drawn apart along their lines (K, 3).

    `sides` are those of `Outside.sides`. The closest point to a lip is then on that lip.
    """
    moved = points.copy()
    for side, line in zip(sides.T, lines, strict=True):
        if line is not None:
            near = ramp(np.abs(heights_over(line, points)), 2.5, 0.6)
            moved[:, 1] += 0.5 * side * near * between_corners(line, points, 0.3)
    return moved


def _cover(edges: Floats) -> tuple[Floats, Indices]:
    """Return a strip just behind a slit's edges (2, COLUMNS, 3), as points and faces."""
    points = edges + np.array([[[0, _OVERLAP, -0.06]], [[0, -_OVERLAP, -0.06]]])
    points[:, [0, -1], 0] += [-_OVERLAP, _OVERLAP]
    corners = np.array([[0, 1, COLUMNS], [1, COLUMNS + 1, COLUMNS]])
    return points.reshape(-1, 3), (np.arange(COLUMNS - 1)[:, None, None] + corners).reshape(-1, 3)
