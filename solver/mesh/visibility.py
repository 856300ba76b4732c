"""Which of a mesh's sites can be seen from outside, and what the hidden ones move with."""

from functools import reduce

import numpy as np
from scipy.spatial import KDTree

from ..examples import NO_MOTION, Examples
from ..threads import each, spans
from ..typedefs import Floats, Indices, Mask
from .graph import tie_breakers
from .prepared import PreparedMesh
from .vectors import spread_directions

_VIEWS = 24
_LEAST_VIEWS = 4
_RAYS_A_PIECE = 4096
_MOST_TIES = 500
_TIE_MOTION_GAIN = 4
_OWN_SHARE = 0.2  # of an example's peak; a guess at where a tongue ends and its root begins
_CLEARANCE = 2e-3  # What lies closer than this in front of a site does not hide it: a lash, a seam.


def visible_sites(mesh: PreparedMesh, points: Floats) -> Mask:
    """Return whether each of the mesh's `points` (P, 3) is in sight from enough directions."""
    if len(mesh.faces) == 0:
        return np.ones(len(points), dtype=bool)
    target, directions = mesh.ray_target, spread_directions(_VIEWS)[:, [0, 2, 1]]  # about Z
    views = np.zeros(len(points), dtype=np.int64)

    def count_views(span: slice) -> None:
        for direction in directions:
            open_ = span.start + np.flatnonzero(views[span] < _LEAST_VIEWS)
            views[open_] += ~target.blocks(points[open_] + _CLEARANCE * direction, direction)

    each(count_views, spans(len(points), _RAYS_A_PIECE))
    return views >= _LEAST_VIEWS


def moving_unseen(
    mesh: PreparedMesh, examples: Examples, counted: Mask, visible: Mask, ratio: float
) -> Mask:
    """Return a mask (n,) of the hidden sites that move on their own, as a tongue does.

    Some `counted` example (M,) moves them `ratio` times as far as anything in sight.
    """

    def outrun(span: slice, travel: Floats) -> Mask:
        least = ratio * travel[:, visible].max(axis=1, initial=NO_MOTION)
        least = np.maximum(least, _OWN_SHARE * travel.max(axis=1))
        return (travel > least[:, None])[counted[span]].any(axis=0)

    nothing = np.zeros(len(visible), dtype=bool)
    return reduce(np.logical_or, examples.travels(outrun, mesh.vertices), nothing)


def ties_to_visible(mesh: PreparedMesh, hidden: Mask, visible: Mask) -> Indices:
    """Pair hidden sites with the visible site that moves most like each, (T, 2).

    Along the surface, teeth are reached through the lips and would follow them. With no handle of
    their own, they need a way to the chin and the skull.
    """
    sites = np.flatnonzero(hidden)
    sites = sites[np.argsort(tie_breakers(len(sites)))[: min(_MOST_TIES, len(sites) // 4)]]
    if len(sites) == 0 or not visible.any():
        return np.zeros((0, 2), dtype=np.int64)
    features = np.column_stack([mesh.points, _TIE_MOTION_GAIN * mesh.motion])
    nearest = KDTree(features[visible], balanced_tree=False).query(features[sites])[1]
    ties = np.column_stack([sites, np.flatnonzero(visible)[nearest]])
    # A tongue moves like nothing in sight; and many ties on one site would dent the skin there.
    unlike = np.linalg.norm(mesh.motion[ties[:, 0]] - mesh.motion[ties[:, 1]], axis=1)
    ties = ties[unlike < 0.1]
    return ties[np.unique(ties[:, 1], return_index=True)[1]]
