"""Tracing the edges of the lids and of the lips, as they show from the front."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import ndimage

from ..mesh.falloff import ramp
from ..mesh.typed import label_regions
from ..transfer.closest import Feet
from ..typedefs import Floats, Indices, Mask
from .eyeballs import Eyeball
from .fields import Membrane
from .head import Head
from .views import Seen, Viewer

COLUMNS = 17
# Set by hand, on the benchmarks' characters.
_PIXEL = 0.04
_BEHIND_LIPS = 0.7
_BEHIND_LIDS = 1.2
_BEHIND_IRIS = 0.3  # A flat iris floats before a white that is a shallow dent in the skin.
_PARTED = 0.35  # of the potential between the two sides, across a slit's middle
_CORNER = 0.3  # of that, where it ends
_NARROWEST = 0.7
_GROOVE, _BENDING = 0.3, 0.3  # the least depth of one, and what a slope of one costs its path


@dataclass(frozen=True)
class Slit:
    """The two edges of lids or lips, of COLUMNS points each, from corner to corner along x."""

    upper: Feet
    lower: Feet

    def edges(self, points: Floats) -> Floats:
        """Return the upper and the lower edge (2, COLUMNS, 3) on a head's points (n, 3)."""
        return np.array([self.upper.of(points), self.lower.of(points)])

    def middle(self, points: Floats) -> Floats:
        """Return the line (COLUMNS, 3) midway between the two edges."""
        return self.edges(points).mean(axis=0)


def heights_over(line: Floats, points: Floats) -> Floats:
    """Return how far (P,) points (P, 3) lie above a line (K, 3) that runs along x."""
    return points[:, 1] - np.interp(points[:, 0], line[:, 0], line[:, 1])


def between_corners(line: Floats, points: Floats, margin: float) -> Floats:
    """Return 1 for each point (P, 3) between a line's (K, 3) ends, fading to 0 at them."""
    return ramp(np.minimum(points[:, 0] - line[0, 0], line[-1, 0] - points[:, 0]), 0, margin)


def trace_opening(head: Head, guess: Floats, ball: Eyeball | None) -> Slit | None:
    """Trace an open eye's edges near the line `guess` (K, 3), around the eyeball or a hole."""
    centre, reach = guess.mean(axis=0), max(np.ptp(guess[:, 0]), 3.0)
    if ball:
        reach = max(
            reach, (1.1 if ball.is_flat else 0.7) * np.ptp(head.points[ball.sites], axis=0).max()
        )
    steps = reach * np.linspace(-1, 1, 141)
    x, y = centre[0] + steps[:, None], centre[1] + steps
    seen = head.skin.at(x, y)
    # A hole is deep beside the skin above and below it. The side of the head is merely far.
    rim = cast("Floats", ndimage.grey_closing(seen.depth.clip(-20), size=(1, 71)))
    hole = (seen.depth < rim - (_BEHIND_IRIS if ball and ball.is_flat else _BEHIND_LIDS)) & (
        rim > centre[2] - 2
    )
    showing = ball.viewer.at(x, y).depth > seen.depth if ball else hole
    if ball and ball.is_flat:  # Lids pass before the iris, so only its white lies behind it.
        hole &= seen.depth < ball.plane[0] + ball.plane[1] * x + ball.plane[2] * y
        hole |= _beside(showing, seen.depth, int(_BEHIND_IRIS / (y[1] - y[0])) + 1)
    for pixels in (showing | hole, showing):
        labels = label_regions(pixels)
        votes = np.bincount(labels[45:96, 45:96].ravel(), showing[45:96, 45:96].ravel())
        votes[0] = 0
        opening = labels == votes.argmax()
        columns = np.flatnonzero(opening.any(axis=1))
        if votes.any() and not (opening[[0, -1]].any() or opening[:, [0, -1]].any()):
            upper = len(y) - opening[columns, ::-1].argmax(axis=1)
            lower = opening[columns].argmax(axis=1) - 1
            on_skin = seen.hit[columns, upper] & seen.hit[columns, lower]
            if on_skin.mean() > 0.8 and np.ptp(x[columns]) > _NARROWEST:
                return _slit(seen, columns[on_skin], upper[on_skin], lower[on_skin])
    return None


def _beside(iris: Mask, depth: Floats, margin: int) -> Mask:
    """Return the pixels (X, Y) in the rows of an iris that lie behind the skin above and below it.

    There a white curves forward to the corners of its eye. `margin` is in pixels.
    """
    rows, found = np.flatnonzero(iris.any(axis=0)), np.zeros_like(iris)
    if len(rows) and margin <= rows[0] and rows[-1] + margin < iris.shape[1]:
        depth, span = depth.clip(-20), slice(rows[0], rows[-1] + 1)
        ends = depth[:, rows[0] - margin], depth[:, rows[-1] + margin]
        cords = np.linspace(*ends, rows[-1] - rows[0] + 1 + 2 * margin, axis=1)[:, margin:-margin]
        found[:, span] = (depth[:, span] < cords - 2 * _BEHIND_IRIS) & (depth[:, span] > -20)
    return found


def trace_crack(head: Head, guess: Floats, band: float) -> Slit | None:
    """Trace the edges of lips, or of shut lids, within `band` of the line `guess` (K, 3).

    A potential that runs from the skin above to the skin below jumps where the two are not joined.
    """
    heights, centre = heights_over(guess, head.points), guess.mean(axis=0)
    reach = np.ptp(guess[:, 0]) / 2 + 1.5
    near = (
        head.is_skin
        & (np.abs(heights) < band)
        & (np.abs(head.points[:, 0] - centre[0]) < 2 * reach)
    )
    faces = head.skin_faces[near[head.skin_faces].any(axis=1)]
    if len(faces) == 0:
        return None
    potential = Membrane(head.points, faces).filled(1.0 * (heights > 0), near)
    x = centre[0] + np.arange(-reach, reach, 2 * _PIXEL)[:, None]
    y = np.interp(x, guess[:, 0], guess[:, 1]) + np.arange(-band, band, _PIXEL)
    seen = head.skin.at(x, y)
    rim = cast(
        "Floats", ndimage.grey_closing(seen.depth.clip(-20), size=(1, y.shape[1]), mode="nearest")
    )
    outer = seen.hit & (seen.depth > rim - _BEHIND_LIPS)
    values = seen.feet.of(potential[:, None]).reshape(y.shape)
    below = np.maximum.accumulate(np.where(outer, np.arange(y.shape[1]), 0), axis=1)[:, :-1]
    jumps = (values[:, 1:] - np.take_along_axis(values, below, axis=1)) * outer[:, 1:]
    jumps *= np.take_along_axis(outer, below, axis=1)
    # A ray that slips between the lips splits the jump in two.
    strength = ndimage.median_filter((jumps[:, 1:] + jumps[:, :-1]).max(axis=1), 5)
    middle = len(x) // 2
    if strength[middle] < _PARTED:
        return None
    runs = label_regions(strength > _CORNER * strength[middle])
    columns = np.flatnonzero(runs == runs[middle])
    if np.ptp(x[columns]) < _NARROWEST or runs[middle] in runs[[0, -1]]:
        return None
    rows = jumps[columns].argmax(axis=1)
    return _slit(seen, columns, rows + 1, below[columns, rows])


def trace_groove(head: Head, guess: Floats, top: float, bottom: float) -> Slit | None:
    """Trace a mouth that gapes or is only carved, from end to end of the line `guess` (K, 3).

    It is the deepest hollow between the heights `top` and `bottom` that runs on without a jump.
    """
    x, y = np.linspace(guess[0, 0], guess[-1, 0], 43)[1:-1], np.linspace(bottom, top, 70)
    seen = head.skin.at(x[:, None], y)
    depth = seen.depth.clip(guess[:, 2].min() - _BEHIND_LIDS)
    # The hollow under a cord that is stretched over each column.
    first, at, last = np.ogrid[: len(y), : len(y), : len(y)]
    shares = (at - first) / np.maximum(last - first, 1)
    spans = (first <= at) & (at <= last)
    cords = (np.where(spans, d[first] + shares * (d[last] - d[first]), -np.inf) for d in depth)
    hollow = np.array([cord.max(axis=(0, 2)) for cord in cords]) - depth
    # The best path through the columns, which starts and ends at the corners' heights.
    bends = _BENDING * np.subtract.outer(y, y) ** 2 / (x[1] - x[0]) ** 2
    gains, back = -_BENDING * (y - guess[0, 1]) ** 2 / (x[1] - x[0]) ** 2, []
    for column in hollow:
        back.append((gains - bends).argmax(axis=1))
        gains = (gains - bends).max(axis=1) + column
    rows = [int((gains - bends[np.abs(y - guess[-1, 1]).argmin()]).argmax())]
    for steps in back[:0:-1]:
        rows.insert(0, int(steps[rows[0]]))
    deepest = hollow[np.arange(len(x)), rows]
    is_lip, numbers = seen.hit & (hollow <= 0.6 * deepest[:, None] + 1e-6), np.arange(len(y))
    upper = np.where(is_lip & (numbers >= np.c_[rows]), numbers, len(y)).min(axis=1)
    lower = np.where(is_lip & (numbers < np.c_[rows]), numbers, -1).max(axis=1)
    columns = np.flatnonzero((upper < len(y)) & (lower >= 0))
    if np.median(deepest) < _GROOVE or len(columns) < len(x) / 2:
        return None
    return _slit(seen, columns, upper[columns], lower[columns])


def trace_outline(head: Head, sites: Indices) -> Slit | None:
    """Trace the top and the bottom of some loose pieces' sites, or return None if none shows."""
    faces = head.faces_on(np.isin(np.arange(len(head.points)), sites))
    low, high = head.points[sites].min(axis=0), head.points[sites].max(axis=0)
    x, y = (np.linspace(low[axis], high[axis], 103)[1:-1] for axis in (0, 1))
    seen = Viewer(head.points, faces).at(x[:, None], y)
    if len(columns := np.flatnonzero(seen.hit.any(axis=1))) < 2:
        return None
    hit = seen.hit[columns]
    return _slit(seen, columns, len(y) - 1 - hit[:, ::-1].argmax(axis=1), hit.argmax(axis=1))


def _slit(seen: Seen, columns: Indices, upper: Indices, lower: Indices) -> Slit:
    taken = np.linspace(0, len(columns) - 1, COLUMNS).round().astype(np.int64)
    starts = columns[taken] * seen.face.shape[1]
    return Slit(seen.feet[starts + upper[taken]], seen.feet[starts + lower[taken]])
