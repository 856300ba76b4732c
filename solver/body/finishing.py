"""Last touches to a fitted body: the tips of its bones, mirrored weights and rigid soles."""

from dataclasses import replace

import numpy as np

from ..skinning.influences import limit_influences
from ..typedefs import Floats, Indices, Mask
from .figure import MIRROR, Figure
from .limbs import sole_of
from .solid import WELL_INSIDE
from .tree import Tree

_ALONG = np.linspace(0.05, 1, 20)


def with_tips(tree: Tree, weights: Floats, figure: Figure) -> Tree:
    """Return the tree with each part's last bone aimed through the middle of its own skin."""
    mesh, tips = figure.levels[0].mesh, tree.tips.copy()
    for bone in np.flatnonzero(tree.is_last & (tree.partners >= np.arange(len(tree)))):
        head, shares = tree.heads[bone], mesh.mass * weights[:, bone] ** 2
        arms = mesh.points - head
        aim = (shares * np.linalg.norm(arms, axis=1)) @ arms + 1e-12 * tree.directions[bone]
        aim[0] *= not tree.centred[bone]
        aim /= np.linalg.norm(aim)
        # Of the ways between that and the curve's tip, take the first that stays inside longest.
        mixes = (
            np.linspace(0, 1, 5)[:, None] if aim @ tree.directions[bone] > 0.3 else np.ones((1, 1))
        )
        aims = (1 - mixes) * aim + mixes * tree.directions[bone]
        along = head + tree.lengths[bone] * _ALONG[:, None] * aims[:, None]
        depths = figure.solid.enclosure(along.reshape(-1, 3)).reshape(len(aims), -1)
        inside = depths > WELL_INSIDE * min(np.median(depths), 1)  # A membrane has no inside.
        counts = np.cumprod(inside | (_ALONG < 0.35), axis=1).sum(axis=1)
        best = int(np.argmax(counts >= 0.85 * counts.max()))
        tips[bone] = along[best, counts[best] - 1]
        if tree.partners[bone] != bone:
            tips[tree.partners[bone]] = MIRROR * tips[bone]
    return replace(tree, tips=tips)


def finished(
    figure: Figure, tree: Tree, weights: Floats, legs: list[Indices], influences: int
) -> tuple[Floats, Indices, Mask]:
    """Mirror the sites' weights (n, K), and give the sole of each leg's bones to its foot.

    Return the weights, a distinct site for each bone (K,), and which sites (n,) are soles.
    """
    points, mirror = figure.mesh.points, figure.constraints.mirror
    images = mirror.images if mirror and mirror.exact else np.arange(len(points))
    partners = tree.partners if mirror and mirror.exact else np.arange(len(tree))
    weights, soles = (weights + weights[images][:, partners]) / 2, np.zeros(len(points), dtype=bool)
    for leg, sole in [(leg, sole_of(tree, leg, weights, points)) for leg in legs]:
        above = weights * sole[:, None] * ~tree.carries[leg[2]]
        weights -= above
        weights[:, leg[-1]] += above.sum(axis=1)
        soles |= sole == 1
    weights = limit_influences(weights, influences, fade=True)

    sites, spare = np.zeros(len(tree), dtype=np.int64), np.ones(len(points), dtype=bool)
    for bone in range(len(tree)):
        gaps = np.linalg.norm(points - (tree.heads[bone] + tree.tails[bone]) / 2, axis=1)
        sites[bone] = site = np.where(spare, weights[:, bone] - gaps, -np.inf).argmax()
        if not weights[:, bone].any():
            for place, own in ((images[site], partners[bone]), (site, bone)):
                weights[place] = np.arange(len(tree)) == own
        spare[site] = False
    return weights, sites, soles
