"""The inside of the mouth: what goes with the jaw, what stays with the skull, and the tongue."""

from functools import cached_property

import numpy as np

from ..mesh.falloff import ramp
from ..mesh.graph import components
from ..mesh.rotations import fit_rigid
from ..mesh.vectors import lengths
from ..typedefs import Floats, Indices, Mask
from .acting import Acting
from .fit import Fit
from .outside import Outside
from .skin import LaidTemplate
from .template import LOWER_TEETH
from .views import Viewer

# Set by hand, on the benchmarks' characters.
_ROOM = np.array([[-5.5, -6.0, -10.5], [5.5, 4.5, 0.5]])  # around the middle of the lips
_HIDDEN = 0.7  # of a piece's area
_OFF_THE_BITE = 2.5  # Further off lies the top of a neck, or the back of an eye.
_BITE_SLOPE = 0.06  # The bite rises towards the throat, by this much where no teeth show it.
_SLOPES = _BITE_SLOPE + np.linspace(-0.4, 0.4, 21)
_CLEAR_OF_THE_BITE = 0.4
_ROWS_APART = 0.6
_BOTH_JAWS = 0.25  # of a piece's area clear of the bite on each side: both rows, or their gums
LIP_DEPTH = 0.9, 2.4  # The lining follows the lips less and less between these.
_TONGUE_TOP = 3.2  # behind the lips
_TONGUE_REACH = 0.4  # Its motion is averaged over this distance.
_UP = np.array([[0.0, 1.0, 0.0]])


class Mouth:
    """The inside of a mouth: its lining, which is skin, and loose teeth, gums and tongue."""

    def __init__(self, fit: Fit, laid: LaidTemplate, outside: Outside) -> None:
        head = self._head = fit.features.head
        self._outside, line = outside, laid.edges[2].mean(axis=0)
        self.lips = line[len(line) // 2]
        arms = head.points - self.lips
        in_room = ((arms > _ROOM[0]) & (arms < _ROOM[1])).all(axis=1)
        hidden, edges = head.is_skin & ~outside.sites, outside.membrane.edges
        hollows = components(len(hidden), edges[hidden[edges].all(axis=1)])
        at_lips = (
            hidden & in_room & (np.abs(arms[:, :2]) < [2.5, 1]).all(axis=1) & (arms[:, 2] > -3)
        )
        self.lining: Mask = np.isin(hollows, hollows[at_lips]) & (arms > _ROOM[0] - 2).all(axis=1)
        self._pieces = [
            sites
            for sites in head.loose_pieces
            if self._mean(sites, in_room[sites]) > _HIDDEN
            and abs(self._mean(sites, arms[sites] @ [0, 1, _BITE_SLOPE])) < _OFF_THE_BITE
            and self._mean(sites, outside.hides(head.points[sites])) > _HIDDEN
        ]
        self._heights = _over_the_bite(arms, head.areas, self._pieces)
        self.loose = np.zeros(len(hidden), dtype=bool)
        for sites in self._pieces:
            self.loose[sites] = True

    def move(self, offsets: Floats, acting: Acting, laid: LaidTemplate) -> None:
        """Give the mouth's inside its share of the offsets (n, M, 3), which the lips have."""
        inside = self.lining | self.loose
        if not inside.any():
            return
        teeth, points = acting.template.parts == LOWER_TEETH, self._head.points[inside]
        travels = np.einsum("tij,ktj->kti", laid.stretch[teeth], acting.template.offsets[:, teeth])
        turns, shifts = fit_rigid(laid.points[teeth], laid.points[teeth] + travels)
        offsets[inside] *= ramp(self._outside.depths[inside], *LIP_DEPTH[::-1])[:, None, None]
        rigid = self.jaw_shares[inside] * ramp(self._outside.depths[inside], *LIP_DEPTH)
        for key in np.flatnonzero(travels.any(axis=(1, 2))):
            offsets[inside, key] += rigid[:, None] * (points @ turns[key].T + shifts[key] - points)
        if acting.tongue and self.tongue:
            tip, shares = self.tongue
            arms = self._head.points[shares > 0] - tip
            bends = acting.tongue.at(arms, _TONGUE_REACH)
            # A tongue that comes out gets as far past the lips, wherever it rests.
            ahead = acting.tongue.at(np.zeros((1, 3)), _TONGUE_REACH)[0, :, 2]
            is_out = ramp(ahead, 0.3, max(-acting.tongue_tip[2], 1.0))
            lag = (self.lips + acting.tongue_tip - tip) * [0, 1, 1]
            stretch = lag * ramp(-arms[:, 2:], np.array([1, 3, 5]), 0)
            bends += is_out[:, None] * stretch[:, None]
            offsets[shares > 0] += shares[shares > 0, None, None] * bends

    def _mean(self, sites: Indices, values: Floats | Mask) -> float:
        return float(np.average(values, weights=self._head.areas[sites]))

    @cached_property
    def jaw_shares(self) -> Floats:
        """Return each site's share (n,) in the jaw's motion: 1 on the lower jaw, 0 on the upper.

        Teeth interlock and a tongue arches, so heights do not tell. But the roof has nothing of the
        lining above it and the floor nothing below, and all else goes with what it is joined to.
        """
        head, heights, both, level = self._head, self._heights, np.zeros_like(self.loose), {}
        levels = np.array([self._mean(sites, heights[sites]) for sites in self._pieces])
        off_bite = heights - (_between_rows(levels) if _are_two_rows(levels) else 0)
        for number, sites in enumerate(self._pieces):
            clear = (
                self._mean(sites, way * off_bite[sites] > _CLEAR_OF_THE_BITE) for way in (1, -1)
            )
            if min(clear) > _BOTH_JAWS:
                both[sites] = True
            else:
                level[number] = levels[number]
        roof, floor = self._roof_and_floor(self.lining)
        top, bottom = self._roof_and_floor(both)
        roof |= top & (heights > 2 * _CLEAR_OF_THE_BITE)  # Gums may lack a palate over the tongue.
        floor |= bottom & (heights < 0)
        free = self.lining | both
        shares = np.where(free, floor, self._outside.sides[:, 2] < 0).astype(np.float64)
        # Springs, so that a tooth that pokes through the roof is outvoted.
        shares = ramp(
            self._outside.membrane.filled(shares, free, (roof | floor) * head.areas), 0.3, 0.7
        )
        levels = np.array(list(level.values()))
        bite, highest = _between_rows(levels), levels.max() if _are_two_rows(levels) else np.inf
        for number, height in level.items():
            sites, may_arch = self._pieces[number], height < min(bite + 0.6, highest)
            shares[sites] = height < bite or (may_arch and self._is_tongue(sites))
        return shares

    def _roof_and_floor(self, sites: Mask) -> tuple[Mask, Mask]:
        """Return masks (n,) of the `sites` that have others only below them, and only above."""
        is_top, is_bottom = np.zeros((2, len(sites)), dtype=bool)
        if len(faces := self._head.faces_on(sites)):
            viewer, points = Viewer(self._head.points, faces), self._head.points[sites]
            is_top[sites], is_bottom[sites] = viewer.sees(points, _UP), viewer.sees(points, -_UP)
        return is_top & ~is_bottom, is_bottom & ~is_top

    def _is_tongue(self, sites: Indices) -> bool:
        """Return whether a piece is long, narrower than a row of teeth, and across the middle."""
        points = self._head.points[sites] - self.lips
        middle = self._mean(sites, np.abs(points[:, 0]) < 0.3 * np.ptp(points[:, 0]))
        return bool(np.ptp(points[:, 2]) > 2.5 and middle > 0.5)

    @cached_property
    def tongue(self) -> tuple[Floats, Floats] | None:
        """Return the tip (3,) of the tongue, if there is one, and each site's share (n,) in it."""
        head, lower = self._head, (self.lining | self.loose) & (self.jaw_shares > 0.5)
        faces, from_above = head.faces_on(lower), np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])
        if len(faces) == 0:
            return None
        viewer = Viewer(head.points, faces)
        top = viewer.at(self.lips[:1], _TONGUE_TOP - self.lips[2:], from_above)
        along = viewer.at(
            self.lips[:1], np.linspace(1.5, _TONGUE_TOP, 8) - self.lips[2], from_above
        )
        is_bare_floor = viewer.sees(along.feet.of(head.points)[along.hit], -_UP).all()
        if not top.hit[0] or (head.is_skin[top.feet.corners[0, 0]] and is_bare_floor):
            return None
        reach = self._outside.membrane.distances(np.isin(np.arange(len(lower)), top.feet.corners))
        near = np.flatnonzero(
            lower & (reach < _TONGUE_TOP) & (np.abs(head.points[:, 0] - self.lips[0]) < 0.8)
        )
        tip = near[head.points[near, 2].argmax()] if len(near) else top.feet.corners[0, 0]
        shares = lower * ramp(reach, reach[tip] + 2.6, reach[tip] + 0.9)
        piece, behind = head.pieces == head.pieces[tip], head.points[tip, 2] - head.points[:, 2]
        # A piece that has teeth in front of the tip is the whole lower jaw.
        if lower[piece].all() and behind[piece].min() > -0.1:
            shares = 1.0 * piece
        is_near = lengths((head.points[tip] - self.lips)[1:]) < _TONGUE_TOP + 1.5
        return (head.points[tip], shares * (behind > -0.1)) if is_near else None


def _over_the_bite(points: Floats, areas: Floats, pieces: list[Indices]) -> Floats:
    """Return the heights (n,) over the bite of points (n, 3) that are given from the lips.

    From the front teeth on, the bite has the slope along which the loose pieces lie flattest.
    Each piece has one vote, so that a large bag or tongue does not outweigh the teeth.
    """
    usual = points @ [0, 1, _BITE_SLOPE]
    if len(pieces) < 2:
        return usual
    _, y, z = points[np.concatenate(pieces)].T
    votes = np.concatenate([areas[sites] / areas[sites].sum() for sites in pieces])
    spreads = []
    for heights in y + _SLOPES[:, None] * z:
        middle = np.average(heights, weights=votes)
        spreads.append(np.average(np.abs(heights - middle), weights=votes))
    return usual + (_SLOPES[np.argmin(spreads)] - _BITE_SLOPE) * (points[:, 2] - z.max())


def _are_two_rows(heights: Floats) -> bool:
    """Return whether loose pieces' heights (P,) span both jaws, wherever the bite is."""
    return bool(len(heights) and np.ptp(heights) > _ROWS_APART and heights.max() > 0)


def _between_rows(heights: Floats) -> float:
    """Return the middle of the widest gap near the bite, among the heights (P,) of loose pieces."""
    steps = np.sort(np.append(heights, [] if _are_two_rows(heights) else [-1.0, 1.0]).clip(-1, 1))
    middles, gaps = (steps[1:] + steps[:-1]) / 2, np.diff(steps)
    return float(middles[(gaps * (1 - np.abs(middles)) ** 2).argmax()])
