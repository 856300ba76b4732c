"""Legs and arms: which two bones reach, which way their joint bends, and the soles."""

from dataclasses import replace

import numpy as np

from ..typedefs import Floats, Indices
from .anatomy import LIMBS, Anatomy
from .figure import MIRROR
from .joints import STUB
from .tree import Tree

_LEAST_BEND = np.radians(6)  # With less, IK cannot tell which way the knee should go.
SEEN_BEND = np.radians(8)  # A joint that turns less in every pose shows no way of bending.
_CLEAR_BEND = np.radians(30)
_NUDGES = 3  # Each turns the line from hip to ankle a little, so the next corrects it.
_SOLE = 0.022  # of the diagonal: its height, above which it fades out over as much again
_SOLE_OF_LEG = 0.15  # On a short leg, its height is this share of the leg's.
_CARRIES = 0.15  # A foot is the first bone with this much of the sole's weight.


def find_limbs(
    tree: Tree, anatomy: Anatomy, weights: Floats, points: Floats, bends: Floats
) -> list[Indices]:
    """Return the bones of each limb: upper, lower, any of the heel, and the end.

    weights (n, K) are those of the sites at points (n, 3); bends (M, K, 3) are from `bends_of`.
    """
    swings = np.linalg.norm(np.cross(bends, tree.directions), axis=2)
    swings = np.sqrt(np.mean(swings**2 + swings[:, tree.partners] ** 2, axis=0) / 2)
    limbs: dict[int, Indices] = {}
    for place, part in enumerate(anatomy.parts):
        bones = tree.bones_of(place)
        if part.kind not in LIMBS or len(bones) < 3:
            continue
        if part.twin in limbs and len(tree.bones_of(part.twin)) == len(bones):
            limbs[place] = limbs[part.twin] - tree.bones_of(part.twin)[0] + bones[0]
            continue
        lengths = tree.lengths[bones]
        # The knee is between two long bones, and bends much.
        scores = lengths[:-2] * lengths[1:-1] * np.sqrt(0.2 + swings[bones[1:-1]])
        if part.kind == "arm":  # A collar bone can be long too, but an elbow is near the middle.
            scores *= np.exp(-(((np.cumsum(lengths)[:-2] / lengths.sum() - 0.45) / 0.25) ** 2))
        # One bone before the limb is usual. A stubby body may have more, if all are stubs.
        stubs = int(np.argmax(lengths > STUB * lengths.sum()))
        upper = int(scores[: max(stubs + 1, 2)].argmax())
        end = upper + 2
        if part.kind == "leg":
            sole = sole_of(tree, bones[upper:], weights, points)
            shares = weights[sole == 1][:, bones[end:]].mean(axis=0)
            end += int(np.argmax(shares >= min(_CARRIES, shares.max())))
        limbs[place] = bones[upper : end + 1]
    return list(limbs.values())


def sole_of(tree: Tree, limb: Indices, weights: Floats, points: Floats) -> Floats:
    """Return how wholly each site (n,) is a leg's sole: 1 at the lowest that the leg carries."""
    shares = weights[:, tree.carries[limb[0]]].sum(axis=1)
    carried = shares >= min(0.5, shares.max())
    ground = points[carried, 2].min()
    height = np.clip(_SOLE_OF_LEG * (tree.heads[limb[0], 2] - ground), 1e-6, _SOLE)
    return carried * (2 - (points[:, 2] - ground) / height).clip(0, 1)


def with_bent_knees(
    tree: Tree, limbs: list[Indices], bends: Floats, forward: list[float], room: Floats
) -> Tree:
    """Return the tree with each limb a little off the straight, the way that the poses bend it.

    bends (M, K, 3) are from `bends_of`. `forward` is, for each limb, the Y that its knee points to
    if they do not say. Of its three joints, those with the most `room` (K,) around them move most.
    """
    heads = tree.heads.copy()
    for limb, ahead in zip(limbs, forward, strict=True):
        joints, lower = limb[:3], limb[1]
        partner, turns = tree.partners[lower], bends[:, lower]
        if partner < lower:
            continue
        if partner != lower:
            turns = np.vstack([turns, -MIRROR * bends[:, partner]])
        for _ in range(_NUDGES):
            hip, knee, ankle = heads[joints]
            span = np.linalg.norm(ankle - hip)
            line = (ankle - hip) / span
            place = line @ (knee - hip) / span
            out = knee - hip - place * span * line
            angles = out / (span * max(place * (1 - place), 0.05))
            usual = np.array([0, ahead, 0.01])
            side = _knee_side(np.cross(line, turns), angles, usual - line * (line @ usual))
            least = _LEAST_BEND * span * max(place * (1 - place), 0.05)
            levers = np.array([place - 1, 1, -place])
            shares = levers * room[joints] ** 2
            heads[joints] += np.outer(
                shares / (levers @ shares), side * max(out @ side, least) - out
            )
        if partner != lower:
            heads[tree.partners[joints]] = MIRROR * heads[joints]
    return replace(tree, heads=heads)


def _knee_side(folds: Floats, bend: Floats, usual: Floats) -> Floats:
    """Return the unit vector that a knee points along.

    folds (M, 3) are how far each pose pushes it out, and `bend` (3,) how far it is out at rest,
    both as angles. `usual` (3,) is where such a knee points if neither says.
    """
    sizes = np.linalg.norm(folds, axis=1, keepdims=True)
    # Every clear bend has one vote, so that one contortion does not outvote a walk.
    folds = folds * (sizes.max() >= SEEN_BEND) / (sizes / _CLEAR_BEND).clip(1)
    hints = np.vstack([folds, bend * np.linalg.norm(bend).clip(max=1), 3 * SEEN_BEND * usual])
    side = np.linalg.eigh(hints.T @ hints)[1][:, -1]
    if abs(bend @ side) > _CLEAR_BEND:  # Poses that straighten it do not show another side.
        return side if bend @ side > 0 else -side
    lean = np.sum((folds @ side) ** 3) + 2 * ((bend + SEEN_BEND * usual) @ side) ** 3
    return side if lean >= 0 else -side
