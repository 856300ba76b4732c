"""Finding the loose pieces that make an eyeball, and turning them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..mesh.vectors import lengths
from ..typedefs import Floats, Indices, Mask
from .head import Head
from .views import Viewer

# Set by hand, on the benchmarks' characters.
_ASTRAY = 2.6  # from where the template's eye lies
_WIDTHS = 1.0, 9.0
_SOCKET = 0.6  # the least depth of one
_ROUND = 0.4  # its least extent from the front, over its largest
_CIRCULAR = 0.8
_FILLED = 0.55  # of the box around it, from the front; a lash or a ring fills less
_IRIS = 0.4, 0.9  # of the width of its white; a highlight is smaller
_FLAT = 0.15  # its least spread over its largest


@dataclass(frozen=True)
class Eyeball:
    """A ball or a cap of one, with its iris and cornea; or a flat picture of an eye."""

    sites: Mask  # (n,) of the head
    centre: Floats  # (3,)
    radius: float
    is_flat: bool
    is_painted: bool  # on unbroken skin, so without lids
    viewer: Viewer
    iris: Mask  # (n,) the sites that look around. The white behind a flat iris does not.

    @cached_property
    def plane(self) -> Floats:
        """Return the depth of the iris's plane at the origin, and its slopes along x and y (3,)."""
        x, y, z = self.viewer.points[self.iris].T
        return np.linalg.lstsq(np.column_stack([np.ones(len(x)), x, y]), z, rcond=None)[0]

    @property
    def front(self) -> Floats:
        """Return the point (3,) where the eyeball's pupil should be."""
        return np.append(self.centre[:2], self.viewer.points[self.sites, 2].max())


def find_eyeball(head: Head, guess: Floats) -> Eyeball | None:
    """Return the eyeball behind the point `guess` (3,) between the lids, if there is one."""
    discs = [sites for sites in head.loose_pieces if _is_disc(head, sites, guess)]
    # Lenses hover before the face. An eye lies in it, or on it.
    discs = [sites for sites in discs if head.points[sites, 2].min() < guess[2] + 0.4]
    discs = [sites for sites in discs if not _hovers(head, sites)] or discs
    # Spare eyes, for a key to bring out, wait inside the head.
    discs = [sites for sites in discs if _shows(head, sites)] or discs
    extents = np.array([np.ptp(head.points[sites], axis=0) for sites in discs]).reshape(-1, 3)
    widths = extents[:, :2].max(axis=1)
    if not discs or widths.max() < _WIDTHS[0]:
        return None
    # Lashes with a tear film between them can be wider than the ball.
    is_ball = (extents[:, :2].min(axis=1) > _CIRCULAR * widths) & (extents[:, 2] > 0.3 * widths)
    # A card of a brow may be wider too, but it does not cover the eye's middle.
    covers = [_covers(head.points[sites], guess) for sites in discs]
    chosen = int(np.argmax(widths * (1 + is_ball) * (1 + 3 * np.array(covers))))
    largest, width = head.points[discs[chosen]], float(widths[chosen])
    middle = (largest.min(axis=0) + largest.max(axis=0)) / 2
    centre, radius = _sphere(largest)
    thinnest, _, widest = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(largest.T))))
    is_bowl = centre[2] > np.median(largest[:, 2]) + 0.2 * width
    is_flat = radius > 1.2 * width or thinnest < _FLAT * widest or is_bowl
    is_painted = _lies_on_skin(head, middle, width)
    sites = np.zeros(len(head.points), dtype=bool)
    for disc in discs:
        arms = (head.points[disc] - middle)[:, :2]
        extent = np.ptp(arms, axis=0)
        # On a ball only an iris or a cornea turns along, and no tear film or duct.
        is_cap = extent.min() > _CIRCULAR * extent.max() and lengths(arms.mean(axis=0)) < width / 5
        is_within = (np.abs(arms) < 0.6 * width).all()
        sites[disc] = disc is discs[chosen] or (is_within and (is_flat or is_painted or is_cap))
    viewer = Viewer(head.points, head.faces_on(sites))
    iris = sites.copy()
    if is_flat or (is_painted and not is_ball[chosen]):
        centre, radius, is_flat = middle, width / 2, True
        shares = widths[[sites[disc[0]] for disc in discs]] / width
        iris[discs[chosen]] = not ((shares > _IRIS[0]) & (shares < _IRIS[1])).any() or (
            not (is_bowl or is_painted) and extents[chosen, 0] < 1.15 * extents[chosen, 1]
        )
    return Eyeball(sites, centre, radius, bool(is_flat), is_painted, viewer, iris)


def _covers(points: Floats, guess: Floats) -> bool:
    """Return whether a point (3,) is well within the box of some points (P, 3), from the front."""
    low, high = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
    return bool((np.abs(guess[:2] - (low + high) / 2) < 0.4 * (high - low)).all())


def _hovers(head: Head, sites: Indices) -> bool:
    """Return whether all of a piece lies well before the skin that is above and below it."""
    low, high = head.points[sites].min(axis=0), head.points[sites].max(axis=0)
    depths = head.skin.at((low[:1] + high[:1]) / 2, np.array([low[1] - 0.5, high[1] + 0.5])).depth
    # Through an eye's opening one sees the back of the head.
    return bool(depths.mean() + _SOCKET / 2 < low[2] < depths.min() + _ASTRAY)


def _shows(head: Head, sites: Indices) -> bool:
    """Return whether some of a piece lies before the skin, seen from the front."""
    points = head.points[sites]
    x, y, z = np.vstack([points, np.append(points[:, :2].mean(axis=0), points[:, 2].max())]).T
    return bool((z > head.skin.at(x, y).depth).any())


def _lies_on_skin(head: Head, middle: Floats, width: float) -> bool:
    """Return whether the skin runs on behind an eye's middle (3,), with no hole and no socket."""
    depths = head.skin.at(middle[:1], middle[1] + width * np.linspace(-0.6, 0.6, 41)).depth
    if not np.isfinite(depths).all():
        return False
    hollow = np.linspace(depths[0], depths[-1], len(depths)) - depths
    return bool(hollow.max() < _SOCKET and np.abs(np.diff(depths)).max() < _SOCKET / 2)


def _is_disc(head: Head, sites: Indices, guess: Floats) -> bool:
    """Return whether a piece is near `guess`, and about round from the front."""
    low, high = head.points[sites].min(axis=0), head.points[sites].max(axis=0)
    extent, middle = (high - low)[:2], (low + high) / 2
    is_near = lengths(middle[:2] - guess[:2]) < _ASTRAY and abs(high[2] - guess[2]) < _ASTRAY
    if not (is_near and _ROUND * extent.max() < extent.min() and extent.max() < _WIDTHS[1]):
        return False
    faces = head.faces[head.pieces[head.faces[:, 0]] == head.pieces[sites[0]]]
    x, y = (np.linspace(low[axis], high[axis], 14)[1:-1] for axis in (0, 1))
    return bool(Viewer(head.points, faces).at(x[:, None], y).hit.mean() > _FILLED)


def _sphere(points: Floats) -> tuple[Floats, float]:
    """Fit a sphere to points (P, 3), ignoring a dented iris. Return its centre and radius."""
    middle, weights = points.mean(axis=0), np.ones(len(points))
    terms = np.column_stack([2 * (points - middle), np.ones(len(points))])
    squares = lengths(points - middle) ** 2
    for _ in range(8):
        centre = (
            middle + np.linalg.lstsq(terms * weights[:, None], squares * weights, rcond=None)[0][:3]
        )
        radii = lengths(points - centre)
        radius = float(np.median(radii))
        weights = 1 / (1 + ((radii - radius) / (0.03 * radius)) ** 2)
    return centre, radius
