"""Where on a whole mesh a part of it may lie, at any size and turn: a head on a character.

Some hundred thousand placements are scored on a grid of closest points, and ever fewer of them are
settled by closest points on ever more samples.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..mesh.rotations import nearest_rotations
from ..mesh.typed import query_tree
from ..mesh.vectors import lengths, unit
from ..typedefs import Floats, Indices
from .alignment import AXIS_TURNS, Similarity
from .resemblance import Samples, resemblance

# Set by hand, on the pairs of the benchmark `transfer-parts`. Lengths are shares of the part's
# diagonal, and sizes are that diagonal over the whole's.
_SIZES = np.geomspace(0.07, 0.85, 12)
_GRID_CELLS = 800_000
_SEED_SPACING = 0.21
_MOST_SEEDS = 5000  # A size that needs more is a speck on the whole.
_ANCHORS, _SPINS = 2, 12
_FACING = 0.8  # the least cosine between an upright part's normal and its seed's
_ROUNDS = ((32, 0, 150), (80, 6, 24), (250, 8, 8))  # samples, steps, survivors of each size
_FAR = 0.08  # Beyond this, a point has no counterpart, and counts no worse.
_NORMAL_REACH = 0.06
_SAME_PLACE = 0.12
_UNTURNED_BONUS = 0.85  # Most characters stand and face alike.
_SETTLED, _JUDGED = 20, 8
_SETTLING_STEPS, _SETTLING_SAMPLES = 8, 400
_DAMPING = 2e-4
_AT_ONCE = 4000


@dataclass(frozen=True)
class _Placements:
    """A batch of B similarity transforms, each placing the part on the whole."""

    rotations: Floats  # (B, 3, 3)
    scales: Floats  # (B,)
    shifts: Floats  # (B, 3)

    def __getitem__(self, rows: Indices | slice) -> "_Placements":
        return _Placements(self.rotations[rows], self.scales[rows], self.shifts[rows])

    def at(self, row: int) -> Similarity:
        return Similarity(self.rotations[row], float(self.scales[row]), self.shifts[row])

    def turn(self, vectors: Floats) -> Floats:
        """Turn vectors (P, 3) by each rotation, giving (B, P, 3)."""
        return vectors @ self.rotations.transpose(0, 2, 1)

    def move(self, points: Floats) -> Floats:
        """Apply each placement to points (P, 3), giving (B, P, 3)."""
        return self.scales[:, None, None] * self.turn(points) + self.shifts[:, None]


class _Grid:
    """A grid that finds the closest sample to any of its cells in constant time."""

    def __init__(self, whole: Samples) -> None:
        self._whole, self._low = whole, whole.points.min(axis=0) - 0.02
        extent = whole.points.max(axis=0) + 0.02 - self._low
        self._cell = (extent.prod() / _GRID_CELLS) ** (1 / 3)
        self._shape = (extent / self._cell).astype(np.int64) + 1
        samples = np.full(self._shape, -1, dtype=np.int32)
        samples.ravel()[self._cells(whole.points)] = np.arange(len(whole.points))
        filled = ndimage.distance_transform_edt(
            samples < 0, return_distances=False, return_indices=True
        )
        self._closest = samples[tuple(filled)].ravel()

    def _cells(self, points: Floats) -> Indices:
        cells = ((points - self._low) / self._cell).astype(np.int32).clip(0, self._shape - 1)
        return (cells[..., 0] * self._shape[1] + cells[..., 1]) * self._shape[2] + cells[..., 2]

    def misses(self, fits: _Placements, points: Floats, normals: Floats) -> tuple[Floats, Floats]:
        """Return how badly each of a part's points lies, 0 to 1 (B, P), and its goal (B, P, 3)."""
        moved = fits.move(points)
        found = self._closest[self._cells(moved)]
        goals = self._whole.points.take(found, axis=0)
        facing = self._whole.normals.take(found, axis=0)
        gaps = lengths(goals - moved) / (_FAR * fits.scales[:, None] + self._cell)
        unlike = 1 - np.einsum("bpi,bpi->bp", fits.turn(normals), facing)
        return np.minimum(1, gaps**2 + unlike), goals


def locate_part(part: Samples, whole: Samples) -> list[tuple[float, Similarity]]:
    """Return distinct placements of the part on the whole, with their resemblance; best first."""
    grid, finalists = _Grid(whole), []
    for size in _SIZES:
        seeds, facing = whole.patches(_SEED_SPACING * size)
        if len(seeds) > _MOST_SEEDS and size < _SIZES[-1]:
            continue
        fits = _starts(part, seeds, facing, size)
        for count, steps, survivors in _ROUNDS:
            samples = part.points[:count], part.normals[:count]
            for _ in range(steps):
                misses, goals = grid.misses(fits, *samples)
                fits = _fitted(samples[0], goals, 1.05 - misses, size)
            pieces = range(0, len(fits.scales), _AT_ONCE)
            costs = _bonus(fits.rotations) * np.concatenate(
                [grid.misses(fits[at : at + _AT_ONCE], *samples)[0].mean(axis=1) for at in pieces]
            )
            best = _distinct(fits, costs, survivors) if steps else np.argsort(costs)[:survivors]
            fits, costs = fits[best], costs[best]
        finalists.append((fits.rotations, fits.scales, fits.shifts, costs))
    *members, costs = map(np.concatenate, zip(*finalists, strict=True))
    fits = _Placements(*members)
    settled = [settle_part(part, whole, fits.at(row)) for row in _distinct(fits, costs, _SETTLED)]
    settled = sorted(settled, key=lambda found: found[0])[:_JUDGED]
    judged = [(resemblance(part, whole, fit), fit) for _, fit in settled]
    return sorted(judged, key=lambda found: -found[0])


def settle_part(part: Samples, whole: Samples, fit: Similarity) -> tuple[float, Similarity]:
    """Settle a placement by closest points. Return the mismatch, 0 to 1, and the placement.

    The whole's surroundings ask too, or a head would shrink into any hollow.
    """
    count = _SETTLING_SAMPLES
    ours = np.hstack([part.points, _NORMAL_REACH * part.normals])[: 8 * count]
    our_tree = KDTree(ours)
    around = whole.around(fit, 12 * count)
    if len(around) == 0:
        return 1.0, fit
    theirs = np.hstack([whole.points[around], fit.scale * _NORMAL_REACH * whole.normals[around]])
    their_tree, reach = KDTree(theirs), fit.scale * _NORMAL_REACH
    for _ in range(_SETTLING_STEPS):
        asking = ours[:count]
        ahead = np.hstack([fit(asking[:, :3]), reach * part.normals[:count] @ fit.rotation.T])
        gaps, on_whole = query_tree(their_tree, ahead, eps=0.5)
        back = fit.inverse(theirs[:count, :3])
        facing = _NORMAL_REACH * whole.normals[around[:count]] @ fit.rotation
        more_gaps, on_part = query_tree(our_tree, np.hstack([back, facing]), eps=0.5)
        gaps = np.append(gaps / fit.scale, more_gaps) / _FAR
        counts = np.append(np.ones(len(asking)), ~part.on_border[on_part])
        weights = counts / (1 + gaps**2) ** 2 + 1e-9
        sources = np.vstack([asking[:, :3], ours[on_part, :3]])
        goals = np.vstack([theirs[on_whole, :3], theirs[:count, :3]])
        fit = _fitted(sources, goals[None], weights[None], fit.scale).at(0)
    mismatch = np.minimum(1, gaps[: len(asking)] ** 2).mean()
    return float(mismatch * _bonus(fit.rotation)), fit


def polished(part: Samples, whole: Samples, fit: Similarity) -> Similarity:
    """Return the placement after steps from point to plane, which slide where closest points stick.

    That makes a copy exact. It may shrink fingers that are spread otherwise, and is then undone.
    """
    before, around = fit, whole.around(fit, len(whole.points))
    points, facing, reach = whole.points[around], whole.normals[around], _NORMAL_REACH * fit.scale
    tree, inner = KDTree(np.hstack([points, reach * facing])), ~part.on_border
    for _ in range(_SETTLING_STEPS if len(around) else 0):
        moved, turned = fit(part.points[inner]), part.normals[inner] @ fit.rotation.T
        gaps, found = query_tree(tree, np.hstack([moved, reach * turned]), eps=0.5)
        arms, normals = (moved - fit.shift) / fit.scale, facing[found]
        heights = np.einsum("pi,pi->p", points[found] - moved, normals) / fit.scale
        # The heights' derivatives by a small turn, growth and shift.
        terms = np.column_stack([np.cross(arms, normals), (arms * normals).sum(axis=1), normals])
        weighted = terms.T / (1 + (2 * gaps / reach) ** 2) ** 2
        damping = _DAMPING * (len(moved) + 1) * np.eye(7)
        step = np.linalg.solve(weighted @ terms + damping, weighted @ heights)
        rotation = Rotation.from_rotvec(step[:3]).as_matrix() @ fit.rotation
        fit = Similarity(rotation, fit.scale * np.exp(step[3]), fit.shift + fit.scale * step[4:])
    return max((before, fit), key=lambda each: resemblance(part, whole, each))


def _starts(part: Samples, seeds: Floats, facing: Floats, size: float) -> _Placements:
    """Return placements of a few of the part's patches on each of the whole's.

    Those are given by centres and normals (S, 3). Each placement is spun about the normal, or
    upright.
    """
    centres, normals = part.patches(_SEED_SPACING)
    angles = np.arange(_SPINS) * 2 * np.pi / _SPINS
    spins = Rotation.from_rotvec(np.outer(angles, [0, 0, 1])).as_matrix()
    rotations, shifts = [], []
    # Patches come in the order of their first samples, so those with many samples come early.
    for centre, normal in zip(centres[:_ANCHORS], normals, strict=False):
        turns = _frames(facing)[:, None] @ (spins @ _frames(normal[None])[0].T)
        rotations.append(turns.reshape(-1, 3, 3))
        shifts.append(seeds.repeat(_SPINS, axis=0) - size * rotations[-1] @ centre)
    for centre, normal in zip(centres[: 2 * _ANCHORS], normals, strict=False):
        turn, seed = np.nonzero(AXIS_TURNS @ normal @ facing.T > _FACING)
        rotations.append(AXIS_TURNS[turn])
        shifts.append(seeds[seed] - size * rotations[-1] @ centre)
    all_shifts = np.vstack(shifts)
    return _Placements(np.vstack(rotations), np.full(len(all_shifts), size), all_shifts)


def _frames(normals: Floats) -> Floats:
    """Return rotations (S, 3, 3) that take Z to the normals (S, 3)."""
    across = unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    return np.stack([across, np.cross(normals, across), normals], axis=2)


def _fitted(points: Floats, goals: Floats, weights: Floats, size: float) -> _Placements:
    """Return the best maps from points (P, 3) to goals (B, P, 3), of about one size."""
    shares = weights / weights.sum(axis=1, keepdims=True)
    centres, goal_centres = shares @ points, np.einsum("bp,bpi->bi", shares, goals)
    arms, goal_arms = points - centres[:, None], goals - goal_centres[:, None]
    rotations = nearest_rotations((shares[..., None] * goal_arms).transpose(0, 2, 1) @ arms)
    ours, theirs = (np.einsum("bp,bpi,bpi->b", shares, each, each) for each in (arms, goal_arms))
    scales = np.sqrt(theirs / ours.clip(1e-30)).clip(size / 1.15, size * 1.15)
    turned = np.einsum("bij,bj->bi", rotations, centres)
    return _Placements(rotations, scales, goal_centres - scales[:, None] * turned)


def _bonus(rotations: Floats) -> Floats:
    """Return what a mismatch counts for under each rotation (..., 3, 3)."""
    return np.where(np.einsum("...ii", rotations) > 2.7, _UNTURNED_BONUS, 1.0)


def _distinct(fits: _Placements, costs: Floats, count: int) -> Indices:
    """Return the rows of up to `count` cheapest placements, no two of them much the same."""
    probes = fits.move(0.3 * np.eye(3))
    waiting, kept = np.argsort(costs), list[int]()
    while len(waiting) and len(kept) < count:
        kept.append(best := waiting[0])
        apart = lengths(probes[waiting] - probes[best]).mean(axis=1)
        waiting = waiting[apart > _SAME_PLACE * fits.scales[best]]
    return np.array(kept)
