"""The first joints: each part's curve, cut where rigid pieces explain its motion best."""

import numpy as np
from scipy import sparse

from ..skinning.levels import Level
from ..skinning.transforms import covariances
from ..typedefs import Floats, Indices
from .anatomy import LIMBS, Anatomy, Part
from .curves import Curves, arc_lengths
from .tree import Tree

# What a bone must save of the mean squared error, in squared diagonals, to be worth having.
BONE_PRICE = 6e-7
SHORTEST = 0.018  # of the diagonal
# A bone's length where the poses say nothing, in diagonals. Chains must curl all the same.
_EASY_LENGTH = {"spine": 0.13, "tail": 0.11, "wing": 0.2}
_EASY_OTHER = 0.3
_DETAILS = ("finger", "wing_finger", "extra")
_DETAIL_PRICE = 2.5  # Such bones clutter a rig, and a tweak handle can often stand in.
STUB = 0.19  # of its limb. A bone that is so short costs double.
_KNEE_AND_ANKLE = np.array([0.46, 0.83])  # Along a limb, where the poses say nothing.
# The least length of a head, in diagonals, and the bounds on that in its radii. Without them, a
# jaw's motion cuts off the muzzle.
_USUAL_HEAD, _HEAD = 0.1, (2.2, 4.0)
_NECK = 0.7  # A neck is at most this thick, beside the head.
_MOST_CUTS = 40
_MOST_BONES = {"spine": 14, "tail": 14, "wing": 6, "leg": 5, "arm": 5, "jaw": 1}
_MOST_OTHER_BONES = 3


def length_price(kind: str, lengths: Floats, whole: float) -> Floats:
    """Return what bones of these lengths cost, in a part whose length is `whole`.

    A chain is cheapest with bones of the easy length. In a limb, stubs are dear.
    """
    if kind in LIMBS:
        return BONE_PRICE * (1 + (STUB * whole / lengths.clip(SHORTEST / 2)).clip(max=2) ** 5)
    if kind in _DETAILS:
        return np.full_like(lengths, _DETAIL_PRICE * BONE_PRICE)
    return BONE_PRICE * (1 + (lengths / _EASY_LENGTH.get(kind, _EASY_OTHER)) ** 3 / 2)


def most_bones(kind: str) -> int:
    """Return how many bones a part of this kind may have."""
    return _MOST_BONES.get(kind, _MOST_OTHER_BONES)


def first_tree(
    anatomy: Anatomy, level: Level, owners: Indices, symmetric: bool, zeal: float
) -> Tree:
    """Cut the parts into bones, given the node (n,) that each of the level's sites is nearest.

    Motion counts `zeal` times its worth. More gives spare joints, which can be dropped later.
    """
    curves, parts = anatomy.curves, anatomy.parts
    slices = _Slices(level, owners, len(curves.points), zeal)
    skull = _skull(anatomy)
    starts: list[Indices] = []
    for place, part in enumerate(parts):
        twins = [part] if part.twin in (-1, place) else [part, parts[part.twin]]
        starts.append(
            starts[part.twin] if 0 <= part.twin < place else _cut(twins, curves, slices, skull)
        )

    first = np.cumsum([0, *map(len, starts)])
    bone_at = np.zeros(len(curves.points), dtype=np.int64)
    parents, partners = np.arange(first[-1]) - 1, np.arange(first[-1])
    for place, (part, cuts) in enumerate(zip(parts, starts, strict=True)):
        along = np.searchsorted(cuts, np.arange(len(part.nodes)), side="right") - 1
        bone_at[part.nodes] = first[place] + along.clip(0)
        if place:
            earlier = np.concatenate([other.nodes for other in parts[:place]])
            gaps = np.linalg.norm(curves.points[earlier] - curves.points[part.base], axis=1)
            parent = bone_at[earlier[gaps.argmin()]]
            is_on_head = parent == first[1] - 1 and part.kind in (*LIMBS, "wing")
            parents[first[place]] = parent - is_on_head
        if symmetric and part.twin >= 0:
            partners[first[place] : first[place + 1]] = first[part.twin] + np.arange(len(cuts))
    part_of = np.repeat(np.arange(len(parts)), np.diff(first))
    heads = curves.points[np.concatenate([p.nodes[c] for p, c in zip(parts, starts, strict=True)])]
    tips = curves.points[[part.nodes[-1] for part in parts]][part_of]
    centred = np.array([symmetric and part.twin == place for place, part in enumerate(parts)])
    return Tree(parents, partners, part_of, heads, tips, heads, centred[part_of])


def _skull(anatomy: Anatomy) -> int:
    """Return a place along the spine that is surely in the head: past a neck, or at the ears."""
    spine, parts = anatomy.parts[0].nodes, anatomy.parts
    radii, own = anatomy.curves.radii[spine], np.arange(len(spine))
    shoulders = np.isin(spine, [part.base for part in parts if part.kind in (*LIMBS, "wing")])
    pinches = radii / np.maximum.accumulate(radii[::-1])[::-1]
    pinches[own < max(own[shoulders].max(initial=0), len(spine) / 3)] = 1
    past_neck = (own > pinches.argmin()) & (pinches >= _NECK) & (pinches.min() < _NECK)
    on_head = np.isin(spine, [part.base for part in parts if part.kind in ("ear", "jaw")])
    return int(np.argmax(np.append(on_head | past_neck, True)))


class _Slices:
    """The moments of the skin around each node, from which any run's rigid fit follows."""

    def __init__(self, level: Level, owners: Indices, count: int, zeal: float) -> None:
        sites, points, self._shares = np.arange(len(owners)), level.points, zeal * level.shares
        members = sparse.csr_array((level.mass, (owners, sites)), (count, len(sites)))
        motion = level.motion[:, : 3 * len(level.shares), None]
        self._own = members @ (points[:, :, None] * points[:, None]).reshape(len(sites), -1)
        self._cross = members @ (motion * points[:, None]).reshape(len(sites), -1)

    def errors(self, nodes: Indices, cuts: Indices) -> Floats:
        """Return the squared error (P, P) of one rigid bone from each cut (P,) to each later one.

        It leaves out terms whose sum over a part does not depend on the cuts.
        """
        first, last = np.triu_indices(len(cuts), 1)

        def between(table: Floats) -> Floats:
            sums = np.cumsum(np.vstack([0 * table[:1], table[nodes]]), axis=0)[cuts]
            return sums[last] - sums[first]

        own = between(self._own).reshape(-1, 4, 4)
        cross = between(self._cross).reshape(len(own), -1, 3, 4)
        spread = covariances(own, cross.transpose(1, 2, 0, 3))
        values = np.linalg.svd(spread, compute_uv=False)
        values[..., 2] *= np.sign(np.linalg.det(spread))
        drift = np.square(cross[..., 3]).sum(axis=2).T / own[:, 3, 3].clip(1e-12)
        errors = np.full((len(cuts), len(cuts)), np.inf)
        turning = 2 * (np.einsum("mpii->mp", spread) - values.sum(axis=2))
        errors[first, last] = self._shares @ (turning - drift)
        return errors


def _cut(twins: list[Part], curves: Curves, slices: _Slices, skull: int) -> Indices:
    """Return the places along a part at which its bones start, by dynamic programming.

    The spine's last bone, the head, starts at the place `skull` or before it.
    """
    kind, nodes = twins[0].kind, twins[0].nodes
    points, radii = curves.points[nodes], curves.radii[nodes]
    cuts = np.unique(np.linspace(0, len(nodes), _MOST_CUTS).round().astype(np.int64))
    ends = cuts.clip(max=len(nodes) - 1)
    along = arc_lengths(points)[ends]
    lengths = along - along[:, None]
    costs = np.mean([slices.errors(part.nodes, cuts) for part in twins], axis=0)
    prices = length_price(kind, lengths.clip(0), along[-1])
    if kind == "spine":
        prices[:, -1] = BONE_PRICE  # A head need not curl.
    costs += prices
    # A chord that is much shorter than its arc would leave the body.
    slack = lengths - np.linalg.norm(points[ends] - points[ends][:, None], axis=2)
    costs += BONE_PRICE * (slack / radii[ends].clip(SHORTEST)).clip(0) ** 2
    too_short = lengths < np.maximum(SHORTEST, 0.8 * radii[ends])
    if kind in LIMBS:
        # The first piece may be the trunk's own skin, and the last a toe.
        costs[0] -= prices[0] - BONE_PRICE
        costs[1:, -1] -= prices[1:, -1] - BONE_PRICE
        too_short[0] = lengths[0] < SHORTEST
        nearness = np.exp(-(((along[:, None] / along[-1] - _KNEE_AND_ANKLE) / 0.06) ** 2))
        costs -= BONE_PRICE / 1.5 * nearness.sum(axis=1)
    if kind == "spine":
        girths = np.array([np.median(radii[end:]) for end in ends])
        too_short[:, -1] |= lengths[:, -1] < np.clip(_USUAL_HEAD, *np.outer(_HEAD, girths))
        too_short[:, -1] |= cuts > skull
    # Far more than any error, but a tiny part still gets its bones.
    costs += too_short / lengths.clip(1e-6)

    best, choices = [costs[0]], []
    for _ in range(min(most_bones(kind) + 2 * (kind in LIMBS), len(cuts) - 1) - 1):
        totals = best[-1][:, None] + costs
        choices.append(totals.argmin(axis=0))
        best.append(totals.min(axis=0))
    fewest = min(max(twins[0].fewest, 1), len(best))
    count, chosen = (
        fewest + int(np.argmin([row[-1] for row in best[fewest - 1 :]])),
        [len(cuts) - 1],
    )
    for choice in reversed(choices[: count - 1]):
        chosen.append(choice[chosen[-1]])
    return cuts[[0, *chosen[:0:-1]]]
