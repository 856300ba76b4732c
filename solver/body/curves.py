"""A tree of curves along the middle of a body and of all that sticks out of it.

After Sato et al., "TEASAR: Tree-structure Extraction Algorithm for Accurate and Robust Skeletons".
The farthest skin that no curve accounts for yet is joined to the tree, until none is left.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from ..typedefs import Floats, Indices, Mask
from .figure import MIRROR
from .solid import Solid

_LEAST_REACH = 0.022  # of the diagonal. What sticks out less, such as a toe, gets no curve.
# The most volume that a part may have, over the cube of its length. A box's corner has 0.5, a belly
# 1 or more, and a leg that is three times as long as its radius 0.35.
_STOUTEST = 0.45
_RIBS = 0.14  # Of a membrane's length: the gap between the curves that span it.
_OFF_CENTRE = 0.35  # Of its radius: how far from the plane a curve may be, and count as in it.
_LEAST_BULK = 0.04  # of the diagonal: the radius of a ball of flesh that counts as trunk
_MOSTLY = 0.85  # With less of its skin mirrored, a body is in a pose, and not carrying things.
_MOST_NODES = 4000


@dataclass(frozen=True)
class Curves:
    """A tree of Q nodes, about a cell apart. Node 0 is the deepest in the body."""

    points: Floats  # (Q, 3)
    radii: Floats  # (Q,) of the ball that fits into the body there
    parents: Indices  # (Q,); -1 for node 0
    twins: Indices  # (Q,) the mirror node; itself in the plane, and -1 if there is none

    @property
    def centred(self) -> Mask:
        """Return which nodes (Q,) lie in the mirror plane."""
        return np.equal(self.twins, np.arange(len(self.twins)))

    def length(self, nodes: Indices) -> float:
        """Return the length of the curve through a row of nodes."""
        return float(arc_lengths(self.points[nodes])[-1])

    def path(self, start: int, end: int) -> Indices:
        """Return the nodes from one node to another, both included."""
        up, down = self._to_root(start), self._to_root(end)
        shared = len(set(up) & set(down))
        return np.array(up[: len(up) - shared + 1] + down[: len(down) - shared][::-1])

    def leaves(self) -> Indices:
        """Return the nodes that have only one neighbour."""
        joined = np.bincount(self.parents[1:], minlength=len(self.parents)) + (self.parents >= 0)
        return np.flatnonzero(joined <= 1)

    def beyond(self, node: int) -> Mask:
        """Return which nodes (Q,) are this one, or hang from it."""
        found = np.arange(len(self.parents)) == node
        for later in range(node + 1, len(found)):
            found[later] = found[self.parents[later]]
        return found

    def with_row(self, base: int, points: Floats, radii: Floats, twins: Indices | None) -> "Curves":
        """Return the tree with points (P, 3) hung on a node. Twins count from the row's start."""
        own = len(self.points) + np.arange(len(points))
        return Curves(
            np.vstack([self.points, points]),
            np.append(self.radii, radii),
            np.concatenate([self.parents, [base], own[:-1]]),
            np.append(self.twins, 0 * own - 1 if twins is None else own[0] + twins),
        )

    def _to_root(self, node: int) -> list[int]:
        nodes = [int(node)]
        while (parent := int(self.parents[nodes[-1]])) >= 0:
            nodes.append(parent)
        return nodes


def arc_lengths(points: Floats) -> Floats:
    """Return the distance (P,) along a polyline (P, 3) from its start to each of its points."""
    return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))


def trace_curves(solid: Solid, mirrored: bool) -> Curves:
    """Trace a body's curves. If it is exactly `mirrored`, every curve has a twin or is centred."""
    return _Tracer(solid, mirrored).trace()


class _Tracer:
    """The growing tree, and the skin that it does not account for yet."""

    def __init__(self, solid: Solid, mirrored: bool) -> None:
        self._solid, self._mirrored = solid, mirrored
        self._in_plane = np.abs(solid.centres[:, 0]) < solid.cell / 2
        root = int(np.argmax(solid.depths * (1 + self._in_plane)))
        self._distances, self._towards = solid.distances(root), solid.ways_to(root)
        self._open = np.flatnonzero(solid.is_skin)
        self._on_both_sides = np.zeros_like(self._in_plane)
        matched = self._has_image(solid.centres[self._open])
        self._on_both_sides[self._open] = matched & (matched.mean() > _MOSTLY)
        if mirrored:  # A lone trinket, which that allows for, must not get a twin.
            self._open = self._open[matched]
        self._margin = np.full(len(solid.centres), _LEAST_REACH)
        start = np.zeros(1, dtype=np.int64)
        self._tree = Curves(solid.centres[[root]], solid.depths[[root]], start - 1, start)
        self._cover(self._tree.points, self._tree.radii)

    def trace(self) -> Curves:
        skin, distances = np.flatnonzero(self._solid.is_skin & self._in_plane), self._distances
        for _ in range(2 * bool(len(skin))):  # The trunk's two ends need not be slender.
            self._follow(end := int(skin[distances[skin].argmax()]), is_trunk=True)
            distances = self._solid.distances(end)
        # A cape or a braid may reach further than the hips, which the spine must reach too.
        cells = np.flatnonzero(self._in_plane & (self._solid.depths > _LEAST_BULK))
        while len(cells):
            gaps = cdist(self._solid.centres[cells], self._tree.points) - self._tree.radii
            bulk = np.minimum(gaps.min(axis=1), self._solid.depths[cells])
            if bulk.max() > _LEAST_BULK:
                self._follow(int(cells[bulk.argmax()]), is_trunk=True)
            cells = cells[(bulk > _LEAST_BULK) & (bulk < bulk.max())]
        # The centre comes first, so that a head is not taken for the base of an ear.
        # Then what both sides have, so that a sword is not taken for the end of an arm.
        for wanted in (self._in_plane, self._on_both_sides, np.ones_like(self._in_plane)):
            while len(tips := self._open[wanted[self._open]]):
                self._follow(int(tips[self._distances[tips].argmax()]))
        return self._tree

    def _follow(self, tip: int, is_trunk: bool = False) -> None:
        """Add the curve from a cell to the tree, unless it only crosses a bulge."""
        solid, tree, cells = self._solid, self._tree, [tip]
        while self._towards[cells[-1]] >= 0:
            cells.append(int(self._towards[cells[-1]]))
        points, radii = solid.centres[cells], solid.depths[cells]
        if self._mirrored and points[0, 0] < 0:
            points = points * MIRROR
        outside = cdist(points, tree.points) - np.maximum(tree.radii, 1.5 * solid.cell)
        count = max(int(np.argmax(outside.min(axis=1) < 0)), 1)
        base = int(outside[min(count, len(points) - 1)].argmin())
        points, radii = points[:count][::-1], radii[:count][::-1]
        self._cover(points, radii)
        self._open = self._open[self._open != tip]
        reach = arc_lengths(points)[-1]
        volume = np.isfinite(solid.distances(tip, reach)).sum() * solid.cell**3
        is_part = reach > _LEAST_REACH and volume < _STOUTEST * reach**3
        if (is_part or is_trunk) and len(tree.points) < _MOST_NODES:
            self._join(base, points)
            if not self._in_plane[tip] and np.median(radii) < 0.03 * reach:
                self._margin[np.abs(solid.centres[:, 0]) > abs(points[count // 3, 0])] = (
                    _RIBS * reach
                )
        elif self._mirrored:
            self._cover(points * MIRROR, radii)

    def _join(self, base: int, outer: Floats) -> None:
        """Add the points (P, 3) of a part, from the body outwards, and those of its twin."""
        solid, tree = self._solid, self._tree
        start, radius, shared = tree.points[base], tree.radii[base], 0
        points = _smoothed(np.vstack([start, outer]), solid.cell)[1:]
        if tree.twins[base] == base:
            is_centred = self._centred(points)
            shared = len(points) if is_centred.mean() > 0.8 else int(np.argmin(is_centred))
            if shared == len(points) or shared * solid.cell > 2 * radius:
                # Two legs may share their way as far as a pelvis.
                base = self._add(base, points[:shared] * (0, 1, 1), np.arange(shared))
            else:  # A hip or a shoulder lies beside the spine, and not on it.
                free = outer[np.argmin(self._centred(outer)) :]
                aside = np.clip(free[len(free) // 4, 0], -0.6 * radius, 0.6 * radius)
                corners = [start, start + aside * np.eye(3)[0], *free]
                points, shared = _smoothed(np.array(corners), solid.cell)[1:], 0
        if shared == len(points):
            return
        points, twin, own = points[shared:], self._tree.twins[base], np.arange(len(points) - shared)
        images = points * MIRROR
        is_taken = (cdist(images[-1:], tree.points) < tree.radii + _LEAST_REACH / 2).any()
        if twin >= 0 and (self._mirrored or (self._has_image(points).all() and not is_taken)):
            self._add(base, points, own + len(own))
            self._add(int(twin), images, own - len(own))
        else:
            self._add(base, points, None)

    def _add(self, base: int, points: Floats, twins: Indices | None) -> int:
        """Hang a row of points on a node, as `Curves.with_row` does, and return the last."""
        radii = self._solid.depths[self._solid.cells_at(points)]
        self._tree = self._tree.with_row(base, points, radii, twins)
        self._cover(points, radii)
        return len(self._tree.points) - 1

    def _centred(self, points: Floats) -> Mask:
        radii = self._solid.depths[self._solid.cells_at(points)]
        return np.abs(points[:, 0]) < _OFF_CENTRE * radii + 0.6 * self._solid.cell

    def _has_image(self, points: Floats) -> Mask:
        solid, images = self._solid, points * MIRROR
        gaps = np.linalg.norm(solid.centres[solid.cells_at(images)] - images, axis=1)
        return np.less(gaps, 1.5 * solid.cell)

    def _cover(self, points: Floats, radii: Floats) -> None:
        """Note that the skin within these balls has a curve, and needs no further one."""
        gaps = cdist(self._solid.centres[self._open], points) - radii
        self._open = self._open[gaps.min(axis=1) > self._margin[self._open]]


def _smoothed(points: Floats, step: float) -> Floats:
    """Return a polyline (P, 3) with even steps and without the grid's stairs. Its ends stay."""
    lengths = arc_lengths(points)
    places = np.linspace(0, lengths[-1], 2 + int(lengths[-1] / step))
    even = np.column_stack([np.interp(places, lengths, axis) for axis in points.T])
    even[1:-1] = ndimage.gaussian_filter1d(even, 1.5, axis=0, mode="nearest")[1:-1]
    return even
