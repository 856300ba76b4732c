"""The turn, scale and shift that lay the source over the target."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..mesh.rotations import fit_rigid
from ..mesh.typed import query_tree
from ..mesh.vectors import lengths
from ..typedefs import Floats, Indices
from .layers import LayeredMesh

AXIS_TURNS = Rotation.create_group("O").as_matrix().round()  # The 24 ways to swap up and front.
# Set by hand, on the benchmarks' heads and bodies.
_ROUNDS = ((120, 4, 16), (400, 10, 5), (1500, 15, 1))  # samples, steps, survivors
_NORMAL_REACH = 0.06
_FAR = 0.08  # Beyond this, a point has no counterpart, and counts no worse.
_UNTURNED_BONUS = 0.9  # Most characters stand and face alike.
_SNAP_ANGLE = np.radians(15)
_SNAP_SLACK = 1.5


@dataclass(frozen=True)
class Similarity:
    """A similarity transform, x -> scale * rotation @ x + shift."""

    rotation: Floats  # (3, 3)
    scale: float
    shift: Floats  # (3,)

    def __call__(self, points: Floats) -> Floats:
        """Apply the transform to points (..., 3)."""
        return points @ (self.scale * self.rotation.T) + self.shift

    @property
    def inverse(self) -> "Similarity":
        return Similarity(self.rotation.T, 1 / self.scale, -self.shift @ self.rotation / self.scale)

    def then(self, other: "Similarity") -> "Similarity":
        """Return the map that applies this one and then the other."""
        rotation, scale = other.rotation @ self.rotation, other.scale * self.scale
        return Similarity(rotation, scale, other(self.shift))


def fit_similarity(
    source: Floats, target: Floats, weights: Floats, rotation: Floats | None = None
) -> Similarity:
    """Return the best map from points (P, 3) to points (P, 3), with a given rotation or any.

    The scale is the ratio of their spreads, which unlike least squares does not shrink with noise.
    """
    share = weights / weights.sum()
    if rotation is None:
        rotation = fit_rigid(source, target, share)[0]
    spreads = [share @ lengths(points - share @ points) ** 2 for points in (source, target)]
    scale = float(np.sqrt((spreads[1] + 1e-20) / (spreads[0] + 1e-20)))
    return Similarity(rotation, scale, share @ target - scale * rotation @ (share @ source))


def fit_upright(source: Floats, target: Floats, weights: Floats) -> Similarity:
    """Fit a similarity as `fit_similarity` does, but put a slight tilt down to proportions.

    Such a tilt is left out. With the tilt, a walk along the floor would climb.
    """
    free = fit_similarity(source, target, weights)
    cosines = (np.einsum("kij,ij->k", AXIS_TURNS, free.rotation) - 1) / 2
    upright = fit_similarity(source, target, weights, AXIS_TURNS[cosines.argmax()])
    misses = [np.sqrt(weights @ lengths(fit(source) - target) ** 2) for fit in (free, upright)]
    slight = cosines.max() > np.cos(_SNAP_ANGLE) and misses[1] <= _SNAP_SLACK * misses[0]
    return upright if slight else free


def search_alignment(
    source: LayeredMesh, target: LayeredMesh, pairs: Indices, guesses: list[Similarity]
) -> Similarity:
    """Align the source to the target by closest points, from the best of many starts.

    `pairs` (P, 2) are too few to decide alone.
    """
    skins = [np.flatnonzero(side.layers == 0) for side in (source, target)]
    centres, spreads, axes = zip(*map(_moments, (source, target), skins), strict=True)
    principal = [axes[1] @ turn @ axes[0].T for turn in AXIS_TURNS if np.all(turn.diagonal())]
    scale = spreads[1] / spreads[0]
    fits = guesses + [
        Similarity(rotation, scale, centres[1] - scale * rotation @ centres[0])
        for rotation in (*AXIS_TURNS, *principal)
    ]
    for samples, steps, survivors in _ROUNDS:
        closest = _ClosestPoints(source, target, pairs, samples)
        scored = sorted((closest.settle(fit, steps) for fit in fits), key=lambda found: found[0])
        fits = [fit for _, fit in scored[:survivors]]
    return fits[0]


def _moments(mesh: LayeredMesh, sites: Indices) -> tuple[Floats, float, Floats]:
    """Return the centre (3,), spread and right-handed principal axes (3, 3) of some sites' area."""
    share = mesh.mass[sites] / mesh.mass[sites].sum()
    centre = share @ mesh.points[sites]
    arms = mesh.points[sites] - centre
    variances, axes = np.linalg.eigh(arms.T @ (share[:, None] * arms))
    return centre, float(np.sqrt(variances.sum())), axes * np.sign(np.linalg.det(axes))


class _ClosestPoints:
    """Iterated closest points in both directions, between samples of the two surfaces."""

    def __init__(
        self, source: LayeredMesh, target: LayeredMesh, pairs: Indices, count: int
    ) -> None:
        self._pinned = source.points[pairs[:, 0]], target.points[pairs[:, 1]]
        self._asking, self._trees, self._borders = [], [], []
        for side in (source, target):
            features = side.features(side.points, side.normals, _NORMAL_REACH)
            dense = side.samples(8 * count)
            self._asking.append(features[side.samples(count)])
            self._trees.append(KDTree(features[dense]))
            self._borders.append((side.average @ side.border)[dense] > 0)

    def settle(self, fit: Similarity, steps: int) -> tuple[float, Similarity]:
        """Improve `fit` by some steps. Return the remaining mismatch and the new map."""
        for _ in range(steps):
            ahead, on_target, gaps, cut = self._ask(0, fit)
            behind, on_source, more_gaps, more_cut = self._ask(1, fit.inverse)
            gaps, cut = np.append(gaps, more_gaps), np.append(cut, more_cut)
            weights = np.where(cut, 0.02, 1.0) / (1 + (gaps / (2 * np.median(gaps) + 1e-9)) ** 2)
            fit = fit_similarity(
                np.vstack([ahead, on_source, self._pinned[0]]),
                np.vstack([on_target, behind, self._pinned[1]]),
                np.append(weights, np.full(len(self._pinned[0]), 0.05 * weights.sum())),
            )
        mismatch = np.minimum(gaps, np.where(cut, _FAR / 2, _FAR)).mean()
        mismatch += 0.1 * lengths(fit(self._pinned[0]) - self._pinned[1]).sum()
        return mismatch * (_UNTURNED_BONUS if fit.rotation.trace() > 2.7 else 1), fit

    def _ask(self, side: int, fit: Similarity) -> tuple[Floats, Floats, Floats, Floats]:
        """Return one side's samples, their closest points, the gaps, and which hit a border."""
        asking, tree = self._asking[side], self._trees[1 - side]
        moved = np.hstack([fit(asking[:, :3]), asking[:, 3:6] @ fit.rotation.T, asking[:, 6:]])
        gaps, found = query_tree(tree, moved, eps=0.5)
        return asking[:, :3], tree.data[found, :3], gaps, self._borders[1 - side][found]
