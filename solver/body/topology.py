"""Changing a fitted tree: which joints the poses do not need, and what each part hangs from."""

from dataclasses import replace

import numpy as np

from ..skinning.transforms import improve_moves
from ..typedefs import Floats, Indices, Mask
from .anatomy import LIMBS, Anatomy
from .articulate import Articulation
from .joints import BONE_PRICE, SHORTEST, STUB, length_price, most_bones
from .kinematics import locking_costs
from .tree import Tree

_IN_TRUNK = 1.3  # A joint within this many of the trunk's radii from its curve is a part's root.
_CORNER = 4.0  # in bones
_WRIST = 0.6  # of the way from the elbow to the fingers' tips
_BETTER = 0.6  # Another parent must leave at most this much of a joint's squared gap.
_NEAR = 0.01  # What moving a joint costs beside that gap: as much as a turn of six degrees gains.


def better_parents(fitted: Articulation, anatomy: Anatomy) -> Indices:
    """Return the parents (K,), with each part hung from the nearby bone that it keeps to best."""
    tree, parents = fitted.tree, fitted.tree.parents.copy()
    free = improve_moves(fitted.moments, fitted.moves, [], steps=3)

    def gap(bone: int, parent: int) -> float:
        """Return how far two free bones drift apart, at the best joint near the bone's head."""
        apart = np.sqrt(fitted.level.shares)[:, None, None] * (
            free[:, :, bone] - free[:, :, parent]
        )
        turns, drift = apart[..., :3].reshape(-1, 3), (apart @ [*tree.heads[bone], 1]).ravel()
        pull = turns.T @ drift
        return float(
            drift @ drift - pull @ np.linalg.solve(turns.T @ turns + _NEAR * np.eye(3), pull)
        )

    firsts = {int(tree.parts[bone]): bone for bone in np.flatnonzero(~tree.continues)[1:]}
    for part, bone in firsts.items():
        parent, twin = parents[bone], tree.partners[bone]
        if tree.parts[parent] == 0:  # Two arms hang from one bone, even without a mirror.
            twin = firsts.get(anatomy.parts[part].twin, bone)
        if twin < bone:
            continue
        row = tree.bones_of(tree.parts[parent])
        kind = anatomy.parts[part].kind
        if kind in ("leg", "tail", "ear", "jaw") and parent in (0, row[-1]):
            continue  # The pelvis and the head are defined by them.
        if tree.parts[parent] == 0 and kind in (*LIMBS, "wing"):
            row = row[:-1]
        others = row[np.abs(row - parent) <= 1]
        gaps = np.array([gap(bone, other) + gap(twin, tree.partners[other]) for other in others])
        parents[bone] = best = others[np.argmin(gaps * np.where(others == parent, _BETTER, 1))]
        parents[twin] = tree.partners[best] if twin != bone else best
    return parents


def with_wrists(tree: Tree, anatomy: Anatomy) -> Tree | None:
    """Return the tree with each arm of three bones that starts with a collar bone moved on by one.

    If no pose bends a wrist much, the collar bone outbids it, and the hand would start at the
    elbow. Return None if there is no such arm.
    """
    heads = tree.heads.copy()
    for place, part in enumerate(anatomy.parts):
        bones = tree.bones_of(place)
        lengths = tree.lengths[bones]
        if part.kind == "arm" and len(bones) == 3 and lengths[0] < STUB * lengths.sum():
            heads[bones] = (
                *heads[bones[1:]],
                heads[bones[2]] + _WRIST * (tree.tails - tree.heads)[bones[2]],
            )
    return None if np.array_equal(heads, tree.heads) else replace(tree, heads=heads, homes=heads)


def needless_bones(fitted: Articulation, anatomy: Anatomy, most: int) -> Mask:
    """Return some bones (K,) that are not worth their price, or that exceed `most`.

    Only one in three of a part is among them, since each may be needless only beside the others.
    """
    tree = fitted.tree
    costs = locking_costs(tree, fitted.moments, fitted.moves, fitted.level.shares)
    costs += _price_changes(tree, anatomy)
    # A joint stays if one bone in place of two would cut a corner through the air.
    middles = (np.roll(tree.heads, 1, axis=0) + tree.tails) / 2
    is_corner = fitted.solid.enclosure(middles) < fitted.solid.enclosure(tree.heads).clip(max=1) / 2
    costs += _CORNER * BONE_PRICE * (is_corner & tree.continues)
    costs = (costs + costs[tree.partners]) / 2
    gone, own = np.zeros(len(tree), dtype=bool), np.arange(len(tree))
    settled = np.isinf(costs)
    for bone in np.argsort(costs, kind="stable"):
        part, row = anatomy.parts[tree.parts[bone]], tree.parts == tree.parts[bone]
        left = np.count_nonzero(row & ~gone)
        is_over = gone.sum() < (len(tree) - most + 1) // 2 or left > most_bones(part.kind)
        if not settled[bone] and left > part.fewest and (costs[bone] < 0 or is_over):
            near = row & (np.abs(own - bone) < 3)
            gone[[bone, tree.partners[bone]]] = True
            settled |= near | near[tree.partners]
    return gone


def total_cost(fitted: Articulation, anatomy: Anatomy) -> float:
    """Return a fit's mean squared error, plus the price of its bones."""
    tree, cost = fitted.tree, float(fitted.level.shares @ fitted.errors)
    for part in np.unique(tree.parts):
        lengths = tree.lengths[tree.bones_of(part)]
        prices = length_price(anatomy.parts[part].kind, lengths, lengths.sum())
        cost += prices[:-1].sum() + BONE_PRICE  # The last may be as short as a toe.
    return cost


def _price_changes(tree: Tree, anatomy: Anatomy) -> Floats:
    """Return how the price of all bones changes (K,) if each goes; infinite if it must stay."""
    changes, curves, head = np.full(len(tree), np.inf), anatomy.curves, tree.bones_of(0)[-1]
    for bone in range(1, len(tree)):
        part, row = anatomy.parts[tree.parts[bone]], tree.bones_of(tree.parts[bone])
        own, before = tree.lengths[bone], tree.lengths[bone - 1]
        prices = length_price(
            part.kind, np.array([own + before, own, before]), tree.lengths[row].sum()
        )
        if tree.is_last[bone] and part.kind in LIMBS:
            prices[:2] = BONE_PRICE
        if tree.continues[bone]:
            is_stub = min(own, before) < SHORTEST / 2
            changes[bone] = -1 if is_stub else prices[0] - prices[1] - prices[2]
        elif tree.carries[bone].sum() == 1:
            changes[bone] = -prices[1]
        elif len(row) > 1 and tree.parts[tree.parents[bone]] == 0:
            reach = np.linalg.norm(tree.tails[bone] - curves.points[part.base])
            if reach < _IN_TRUNK * curves.radii[part.base] or own < part.fewest * SHORTEST:
                changes[bone] = -prices[1]
    changes[head] = np.inf
    return changes
