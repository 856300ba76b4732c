"""Eyes that lie on the skin, as pictures or buttons. Without lids, they blink by squashing."""

import numpy as np
from scipy.spatial import KDTree

from ..mesh.typed import query_tree
from ..typedefs import Floats, Mask
from .eyeballs import Eyeball
from .head import Head
from .result import ARKIT_KEYS

# Set by hand, after the artist's blink of the benchmarks' Godette.
_CLOSES_AT = 0.4  # of its height
_LASH_GAP = 0.3  # of its radius
# How much of the way to that line the upper and the lower half go. A shut eye is a line.
_CLOSING = {"eyeBlink": (0.96, 0.96), "eyeSquint": (0.12, 0.4), "eyeWide": (-0.15, -0.05)}


def eye_keys(side: str) -> list[int]:
    """Return the numbers of the keys that move the "Left" or the "Right" eye."""
    return [k for k, name in enumerate(ARKIT_KEYS) if name.startswith("eye") and side in name]


def squash_eye(offsets: Floats, head: Head, ball: Eyeball, attached: Mask, side: str) -> None:
    """Set the offsets (n, 52, 3) of a painted eye, and of the `attached` lashes that touch it."""
    own = head.points[ball.sites]
    line, tree = own[:, 1].min() + _CLOSES_AT * np.ptp(own[:, 1]), KDTree(own[:, :2])
    heights, moved = head.points[:, 1] - line, ball.sites.copy()
    for sites in head.loose_pieces:
        x = head.points[sites, 0] - ball.centre[0]
        is_other = attached[sites[0]] and not ball.sites[sites[0]]
        if is_other and query_tree(tree, head.points[sites, :2])[0].min() < _LASH_GAP * ball.radius:
            # A lash keeps its thickness: only its arc is flattened.
            terms = np.vander(x, 3)
            heights[sites] = terms @ np.linalg.lstsq(terms, heights[sites], rcond=None)[0]
            moved[sites] = heights[sites].mean() > 0
    for stem, (upper, lower) in _CLOSING.items():
        key = offsets[:, ARKIT_KEYS.index(stem + side)]
        key[moved, 1] = -(heights * np.where(heights > 0, upper, lower))[moved]
    rest = head.points[moved]
    before = head.skin.at(rest[:, 0], rest[:, 1]).depth
    ends = head.skin.at(
        ball.centre[:1], ball.centre[1] + np.array([-0.5, 0.5]) * np.ptp(own[:, 1])
    ).depth
    slope = np.diff(ends)[0] / np.ptp(own[:, 1]) if np.isfinite(ends).all() else 0.0
    for index in eye_keys(side):
        posed = rest + offsets[moved, index]
        after = head.skin.at(posed[:, 0], posed[:, 1]).depth
        on_skin = np.isfinite(before) & np.isfinite(after)
        level = slope * offsets[moved, index, 1]
        offsets[moved, index, 2] = np.subtract(after, before, level.astype(float), where=on_skin)
