"""Turning an eyeball, closing its lids, and keeping them in front of it."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..mesh.falloff import ramp
from ..mesh.rotations import fit_rigid
from ..mesh.vectors import lengths
from ..typedefs import Floats, Indices
from .eyeballs import Eyeball
from .head import Head
from .outside import Outside
from .slits import Slit
from .template import Template
from .views import Viewer

# Set by hand, on the benchmarks' characters.
SHUT = 0.15  # Lids that are no further apart are closed already.
_LOWER_SHARE = 0.12  # of the opening, by which the lower lid rises
_RIM = 0.15  # Skin this near to a lid's edge moves as the edge does,
_HOLD = 30.0  # held by springs this many times as firm as an edge.
_LID_SPREAD = 0.5  # of the opening's height
_CLEARANCE = 0.04
_MOST_TRAVEL = 0.3  # of the opening's width, for the pupil
_SLIDE = 0.5  # of the opening's width, for a flat iris, in a turn of one radian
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
            slide = _SLIDE * width * np.cross(turn, [0, 0, 1])[:2]
            offsets[ball.iris, key] = np.append(slide, slide @ ball.plane[1:])
        else:
            turn *= min(1.0, float(_MOST_TRAVEL * width / (ball.radius * lengths(turn))))
            offsets[ball.sites, key] = Rotation.from_rotvec(turn).apply(arms) - arms


def close_lids(blink: Floats, head: Head, lids: Slit, outside: Outside, eye: int) -> None:
    """Mend a blink's offsets (n, 3): the lids' edges meet, and the skin behind follows smoothly."""
    rest, x, count = lids.edges(head.points), head.points[:, 0], len(head.points)
    columns, gaps = rest[0, :, 0], rest[0] - rest[1]
    opening, to_edge = gaps[:, 1].max(), np.zeros((2, count))
    holds = np.zeros((2, count))
    for row, (feet, side) in enumerate(((lids.upper, 1), (lids.lower, -1))):
        dense = np.linspace(rest[row, :-1], rest[row, 1:], 6).reshape(-1, 3)
        to_edge[row] = KDTree(dense).query(head.points)[0]
        on_rim = (to_edge[row] < _RIM) & (side * outside.sides[:, eye] > 0.5)
        holds[row] = _HOLD * (on_rim + feet.matrix(count).power(2).sum(axis=0))
    free = head.is_skin & (to_edge.min(axis=0) < 1.0 + opening)
    soft = head.areas / (_LID_SPREAD * opening) ** 2
    springs = soft + holds.sum(axis=0)
    # The template's own blink sets how far up the lid the skin follows, but not how far it falls.
    loose = soft[:, None] * blink * opening / max(-lids.upper.of(blink)[:, 1].min(), opening / 3)
    travels = np.array([(_LOWER_SHARE - 1) * gaps, _LOWER_SHARE * gaps]) * [0, 1, 1]
    travels[0, :, 2] = travels[0, :, 2].clip(-0.1 * opening)
    travels[1, :, 2] = 0
    for _ in range(3):
        smooth = ndimage.gaussian_filter1d(travels, 0.8, axis=1, mode="nearest")
        wanted = np.array([[np.interp(x, columns, axis) for axis in edge.T] for edge in smooth])
        goals = (loose + np.einsum("en,ejn->nj", holds, wanted)) / springs[:, None]
        blink[free] = outside.membrane.filled(np.where(free[:, None], goals, blink), free, springs)[
            free
        ]
        upper, lower = lids.edges(head.points + blink)
        travels[0, :, 1] -= (upper - lower)[:, 1].clip(0, 0.3 * opening)


def clear_eyeball(offsets: Floats, head: Head, ball: Eyeball, outside: Outside) -> None:
    """Move lids forward wherever their offsets (n, 52, 3) would let the eyeball through."""
    own = head.points[ball.sites]
    low, high = own.min(axis=0) - 0.3, own.max(axis=0) + 0.3
    x, y = np.linspace(low[0], high[0], _PIXELS)[:, None], np.linspace(low[1], high[1], _PIXELS)
    near = head.is_skin & ((head.points > low - 1) & (head.points < np.add(high, [1, 1, 3]))).all(
        axis=1
    )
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
            pushes = np.minimum(pushes, moved[near])  # So the push fades out with the key.
            if pushes.max() < _CLEARANCE / 2:
                break
            for _ in range(4):
                pushes = np.maximum(pushes, neighbours @ pushes / counts)
            offsets[near, key, 2] += pushes


def _sunk(points: Floats, faces: Indices, x: Floats, y: Floats, ball: Floats) -> Floats:
    """Return how far (n,) each site's faces lie behind the eyeball's depth at some pixel."""
    seen, sunk = Viewer(points, faces).at(x, y), np.zeros(len(points))
    both = seen.hit & np.isfinite(ball)
    behind = ball[both] + _CLEARANCE - seen.depth[both]
    np.maximum.at(sunk, faces[seen.face[both]], behind[:, None])
    return sunk
