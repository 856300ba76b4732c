"""Turning an eyeball, closing its lids, and keeping them in front of it."""

import numpy as np
from scipy.spatial.transform import Rotation

from ..mesh.rotations import fit_rigid
from ..transfer.layers import lengths
from ..typedefs import Floats, Indices
from .eyeballs import Eyeball
from .fields import ramp
from .head import Head
from .outside import Outside
from .slits import Slit, heights_over
from .template import Template
from .views import Viewer

# Set by hand, on the benchmarks' characters.
SHUT = 0.15  # Lids that are no further apart are closed already.
_OVERLAP = 0.08  # of the opening's height: the upper lid comes down a little too far
_CLEARANCE = 0.04
_MOST_TRAVEL = 0.3  # of the opening's width, for the pupil
_PIXELS = 90
_STIRRED = 0.05


def turn_eyeball(
    offsets: Floats, head: Head, ball: Eyeball, width: float, template: Template, part: int
) -> None:
    """Give the eyeball's offsets (n, 52, 3) the turns of one of the template's eyes."""
    own, arms = template.parts == part, head.points[ball.sites] - ball.centre
    for key in np.flatnonzero(template.offsets[:, own].any(axis=(1, 2))):
        posed = template.rest[own] + template.offsets[key, own]
        turn = Rotation.from_matrix(fit_rigid(template.rest[own], posed)[0]).as_rotvec()
        if ball.is_flat:
            offsets[ball.sites, key] = 0.4 * width * np.cross(turn, [0, 0, 1])
        else:
            turn *= min(1, _MOST_TRAVEL * width / (ball.radius * lengths(turn)))
            offsets[ball.sites, key] = Rotation.from_rotvec(turn).apply(arms) - arms


def close_lids(blink: Floats, head: Head, lids: Slit, sides: Floats) -> None:
    """Mend a blink's offsets (n, 3) until the upper lid, by `sides` (n,), lies on the lower."""
    rest, x = lids.edges(head.points), head.points[:, 0]
    columns, opening = rest[0, :, 0], (rest[0] - rest[1])[:, 1].max()
    falls = -lids.upper.of(blink)[:, 1]
    # Each site takes the share of the mending that it takes of its lid's fall.
    shares = (-blink[:, 1] / np.interp(x, columns, falls.clip(0.15 * falls.max() + 1e-6))).clip(
        0, 1.1
    )
    shares *= sides.clip(0) * ramp(np.minimum(x - columns[0], columns[-1] - x), -0.3, 0)
    for _ in range(4):
        upper, lower = lids.edges(head.points + blink)
        gaps = heights_over(lower[np.argsort(lower[:, 0])], upper)
        down = gaps + _OVERLAP * opening * np.sin(np.linspace(0.3, np.pi - 0.3, len(gaps)))
        ahead = (lower[:, 2] - upper[:, 2]).clip(0)
        for axis, miss in ((1, -down), (2, ahead)):
            smooth = np.convolve(np.pad(miss, 1, "edge"), [0.25, 0.5, 0.25], "valid")
            blink[:, axis] += shares * np.interp(x, columns, smooth)


def clear_eyeball(offsets: Floats, head: Head, ball: Eyeball, outside: Outside) -> None:
    """Move lids forward wherever their offsets (n, 52, 3) would let the eyeball through."""
    own = head.points[ball.sites]
    low, high = own.min(axis=0) - 0.3, own.max(axis=0) + 0.3
    x, y = np.linspace(low[0], high[0], _PIXELS)[:, None], np.linspace(low[1], high[1], _PIXELS)
    near = head.is_skin & ((head.points > low - 1) & (head.points < high + [1, 1, 3])).all(axis=1)
    faces = head.skin_faces[near[head.skin_faces].any(axis=1)]
    shown = ball.viewer.at(x, y).depth
    lids = faces[outside.sites[faces].any(axis=1)]
    if len(lids) == 0:
        return
    # A face that dips into the eyeball at rest may go on doing so.
    allowed = _sunk(head.points, lids, x, y, shown)
    neighbours = outside.membrane.graph.astype(bool)[near][:, near]
    counts = neighbours.sum(axis=1).clip(1)
    for key in np.flatnonzero(lengths(offsets[near | ball.sites]).max(axis=0) > _STIRRED):
        moved = lengths(offsets[:, key])
        depth = shown
        if moved[ball.sites].any():
            depth = Viewer(head.points + offsets[:, key], ball.viewer.faces).at(x, y).depth
        slack = allowed * ramp(moved, 0.4, 0.1)
        for _ in range(3):
            pushes = (_sunk(head.points + offsets[:, key], lids, x, y, depth) - slack).clip(0)[near]
            pushes *= ramp(moved[near], 0, _STIRRED)
            if pushes.max() < _CLEARANCE / 2:
                break
            for _ in range(4):
                pushes = np.maximum(pushes, neighbours @ pushes / counts)
            offsets[near, key, 2] += pushes


def _sunk(points: Floats, faces: Indices, x: Floats, y: Floats, ball: Floats) -> Floats:
    """How far (n,) each site's faces lie behind the eyeball's depth at some pixel."""
    seen, sunk = Viewer(points, faces).at(x, y), np.zeros(len(points))
    both = seen.hit & np.isfinite(ball)
    behind = ball[both] + _CLEARANCE - seen.depth[both]
    np.maximum.at(sunk, faces[seen.face[both]], behind[:, None])
    return sunk
