"""The rotations and joints of a tree of bones that fit best, for fixed weights.

Gauss-Newton on the `Moments` of skinning, so a step costs nothing for each vertex. An example's
unknowns are a turn about every joint, which carries all bones below it, and the root's shift. The
joints are shared by all examples, and are solved for through the Schur complement. The systems are
built and solved on the device, for all examples at once.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..backend import NUMPY, Backend
from ..skinning.levels import Level
from ..skinning.transforms import IDENTITY, Moments, separate_moves
from ..typedefs import DeviceArray, Floats
from .figure import MIRROR
from .tree import Tree

_CROSS = np.cross(np.eye(3)[:, None], np.eye(3))  # Levi-Civita's symbol
_DAMPING = 1e-4
# A joint's stiffness, in squared diagonals for a turn of one radian. It decides what the skin
# leaves open, such as a thin bone's twist, and keeps neighbours from turning against each other.
_STIFFNESS = 2e-8
_TWIST_STIFFNESS = 4e-8
_SETTLED = 1e-4  # An example is done when a step gains less than this share of its error.


@dataclass(frozen=True)
class Anchors:
    """Springs that hold joints near where the shape alone would put them."""

    points: Floats  # (K, 3)
    stiffness: Floats  # (K, 3, 3)

    def energy(self, heads: Floats) -> float:
        """Return the springs' energy for joints (K, 3)."""
        gaps = heads - self.points
        return float(np.einsum("ki,kij,kj->", gaps, self.stiffness, gaps))


def stiffened(moments: Moments, tree: Tree) -> Moments:
    """Return the moments with a weak spring in every joint, which is firmer against twist."""
    count, children = len(tree), np.arange(1, len(tree))
    across = np.eye(3) - tree.directions[1:, :, None] * tree.directions[1:, None]
    springs = np.zeros((count - 1, 4, 4))
    springs[:, :3, :3] = _STIFFNESS * np.eye(3) + _TWIST_STIFFNESS * across
    differences = np.eye(count)[children] - np.eye(count)[tree.parents[1:]]
    added = differences.T @ (springs[:, :, None] * differences[:, None, :, None]).reshape(
        count - 1, -1
    )
    return replace(moments, gram=moments.gram + added.reshape(moments.gram.shape))


def turns_of(moves: Floats) -> Floats:
    """Return the rotations (M, K, 3, 3) in moves (M, 3, K, 4).

    A move is an example's affine matrices (3, 4), one for each bone, laid side by side.
    """
    return moves[..., :3].transpose(0, 2, 1, 3) + np.eye(3)


def bends_of(tree: Tree, moves: Floats) -> Floats:
    """Return each bone's turn against its parent, as rotation vectors (M, K, 3) in rest space."""
    turns = turns_of(moves)
    local = turns[:, tree.parents.clip(0)].swapaxes(2, 3) @ turns
    return Rotation.from_matrix(local.reshape(-1, 3, 3)).as_rotvec().reshape(*turns.shape[:3])


def skin_bends(tree: Tree, level: Level, weights: Floats) -> Floats:
    """Return how the skin of each bone turns against its parent's, as `bends_of` does.

    Jointed bones also turn to make up for each other. This shows only what the poses (m) really do.
    """
    cores = (level.mass[:, None] * weights**4)[:, :, None] * level.points[:, None]
    own = np.einsum("nki,nj->kij", cores, level.points)
    cross = level.motion[:, : 3 * len(level.shares)].T @ cores.reshape(len(cores), -1)
    alone = Moments(np.zeros((0, 0)), cross.reshape(-1, 3, len(tree), 4), own)
    return bends_of(tree, separate_moves(alone))


def jointed(tree: Tree, moves: Floats) -> Floats:
    """Return moves (M, 3, K, 4) with the same rotations and root, that agree at every joint."""
    return _moves_of(tree, turns_of(moves), moves[:, :, 0, 3])


def improve_poses(
    tree: Tree, moments: Moments, moves: Floats, sizes: Floats, steps: int, backend: Backend = NUMPY
) -> Floats:
    """Improve jointed moves (M, 3, K, 4), each example by itself, in up to so many steps.

    sizes (M,) are the examples' mean squared displacements.
    """
    moves, active = moves.copy(), np.arange(len(moves))
    for _ in range(steps):
        some = replace(moments, cross=moments.cross[active])
        hessian, gradient, _ = _linearised(tree, some, moves[active], backend, joints=False)
        before = some.energies(moves[active])
        step = backend.get(backend.solve(hessian, gradient[..., None]))[..., 0]
        moves[active], after = _searched(tree, some, moves[active], step)
        active = active[before - after > _SETTLED * (sizes[active] + after).clip(1e-12)]
        if len(active) == 0:
            break
    return moves


def improve_joints(
    tree: Tree, moments: Moments, moves: Floats, shares: Floats, anchors: Anchors, backend: Backend
) -> tuple[Tree, Floats]:
    """Take one step in the joints and all moves (M, 3, K, 4) together. Return both."""
    count, xp, counts = len(tree), backend.xp, backend.put(shares)
    hessian, gradient, (mixed, own, pull) = _linearised(tree, moments, moves, backend, joints=True)
    solved = backend.solve(hessian, xp.concat([mixed, gradient[..., None]], axis=2))
    mixed = (counts[:, None, None] * mixed).reshape(-1, 3 * count)
    reduced = (counts @ xp.concat([own, pull[..., None]], axis=2).reshape(len(moves), -1)).reshape(
        3 * count, -1
    )
    reduced = backend.get(reduced - mixed.T @ solved.reshape(-1, 3 * count + 1))
    system = reduced[:, :-1].reshape(count, 3, count, 3)
    system[np.arange(count), :, np.arange(count)] += anchors.stiffness
    springs = np.einsum("kij,kj->ki", anchors.stiffness, anchors.points - tree.heads)
    load, basis = reduced[:, -1] + springs.ravel(), _freedoms(tree)
    shift = basis @ np.linalg.solve(basis.T @ system.reshape(len(load), -1) @ basis, basis.T @ load)
    before = shares @ moments.energies(moves) + anchors.energy(tree.heads)
    alone, after = backend.get(solved[..., -1]), backend.get(solved[..., :-1] @ backend.put(shift))
    for length in (1.0, 0.3):
        moved = replace(tree, heads=tree.heads + length * shift.reshape(-1, 3))
        trial, energies = _searched(moved, moments, jointed(moved, moves), alone - length * after)
        if shares @ energies + anchors.energy(moved.heads) < before:
            return moved, trial
    return tree, _searched(tree, moments, moves, alone)[0]


def locking_costs(tree: Tree, moments: Moments, moves: Floats, shares: Floats) -> Floats:
    """Return the rise in squared error (K,) if each joint could not turn, and the others adapted.

    It is the second-order estimate of Hassibi and Stork's "Optimal Brain Surgeon".
    """
    own = np.arange(len(tree))
    inverse = np.linalg.inv(_linearised(tree, moments, moves, NUMPY, joints=False)[0])[:, :-3, :-3]
    give = inverse.reshape(len(moves), len(tree), 3, len(tree), 3)[:, own, :, own].swapaxes(0, 1)
    bends = turns_of(moves) @ bends_of(tree, moves)[..., None]
    return shares @ (bends * np.linalg.solve(give, bends)).sum(axis=(2, 3))


def _moves_of(tree: Tree, turns: Floats, root_shifts: Floats) -> Floats:
    """Return the moves (M, 3, K, 4) of rotations (M, K, 3, 3) and the root's shifts (M, 3)."""
    gaps = np.einsum("mkij,kj->mik", turns[:, tree.parents.clip(0)] - turns, tree.heads)
    shifts = root_shifts[:, :, None] + gaps @ tree.carries.astype(np.float64)
    return np.concatenate([(turns - np.eye(3)).transpose(0, 2, 1, 3), shifts[..., None]], axis=3)


def _searched(tree: Tree, moments: Moments, moves: Floats, step: Floats) -> tuple[Floats, Floats]:
    """Take as much of a step (M, 3K + 3) as helps each example. Return the moves and energies."""
    moves, energies, pending = moves.copy(), moments.energies(moves), np.arange(len(moves))
    for length in (1.0, 0.4, 0.1):
        part, turns = length * step[pending].reshape(len(pending), -1, 3), turns_of(moves[pending])
        changes = Rotation.from_rotvec(part[:, :-1].reshape(-1, 3)).as_matrix().reshape(turns.shape)
        for bone in range(1, len(tree)):
            changes[:, bone] = changes[:, tree.parents[bone]] @ changes[:, bone]
        turned = changes @ turns
        shifts = moves[pending, :, 0, 3] + part[:, -1] + (turns - turned)[:, 0] @ tree.heads[0]
        trial = _moves_of(tree, turned, shifts)
        found = replace(moments, cross=moments.cross[pending]).energies(trial)
        better = found <= energies[pending]
        moves[pending[better]], energies[pending[better]] = trial[better], found[better]
        if len(pending := pending[~better]) == 0:
            break
    return moves, energies


def _linearised(
    tree: Tree, moments: Moments, moves: Floats, backend: Backend, *, joints: bool
) -> tuple[DeviceArray, DeviceArray, tuple[DeviceArray, ...]]:
    """Return each example's Hessian (M, 3K + 3, 3K + 3) and downhill gradient (M, 3K + 3).

    With `joints`, also the mixed Hessian (M, 3K + 3, 3K), and the joints' own two.
    """
    examples, count, xp = len(moves), len(tree), backend.xp
    transforms, moments = backend.put((moves + IDENTITY).swapaxes(1, 2)), moments.on(backend)
    heads, cross = backend.put(tree.heads), backend.put(_CROSS)
    posed = xp.einsum("mkij,kj->mki", transforms[..., :3], heads) + transforms[..., 3]
    # levers @ X.T is each site's arm about each joint, and then its weight on all below that.
    levers = backend.zeros((examples, count, 4, count, 4))
    above, below = map(backend.put, np.nonzero(tree.carries))
    pairs = xp.concat([transforms[:, below], backend.zeros((examples, len(below), 1, 4))], axis=2)
    pairs[:, :, :3, 3] -= posed[:, above]
    pairs[:, :, 3, 3] = 1
    levers[:, above, :, below] = pairs.swapaxes(0, 1)
    levers = levers.reshape(examples, 4 * count, -1)
    weighted = (levers.reshape(-1, 4 * count) @ moments.gram).reshape(levers.shape)
    sums = (weighted @ levers.swapaxes(1, 2)).reshape(examples, count, 4, count, 4)
    forces = (moments.cross - moments.times_gram(backend.put(moves))).reshape(examples, 3, -1)
    forces = (levers @ forces.swapaxes(1, 2)).reshape(examples, count, 4, 3)

    hessian = backend.empty((examples, count + 1, 3, count + 1, 3))
    hessian[:, :-1, :, :-1] = -sums[:, :, :3, :, :3].swapaxes(2, 4)
    traces = sum(sums[:, :, axis, :, axis] for axis in range(3))
    for axis in range(3):
        hessian[:, :-1, axis, :-1, axis] += traces
    hessian[:, :-1, :, -1] = xp.einsum("ijk,maj->maik", cross, sums[:, :, :3, 0, 3])
    hessian[:, -1, :, :-1] = xp.permute_dims(hessian[:, :-1, :, -1], (0, 3, 1, 2))
    hessian[:, -1, :, -1] = sums[:, 0, 3, 0, 3, None, None] * backend.put(np.eye(3))
    hessian, own = hessian.reshape(examples, 3 * count + 3, -1), backend.arange(3 * count + 3)
    hessian[:, own, own] = (1 + _DAMPING) * hessian[:, own, own] + 1e-14
    torques = xp.einsum("ijk,majk->mai", cross, forces[:, :, :3])
    gradient = xp.concat([torques, forces[:, :1, 3]], axis=1).reshape(examples, -1)
    if not joints:
        return hessian, gradient, ()

    # Moving a joint shifts all below it, by the difference of the two rotations that meet there.
    slides = transforms[:, backend.put(tree.parents.clip(0)), :, :3] - transforms[..., :3]
    arms = sums[:, :, :3, :, 3].swapaxes(2, 3)
    mixed = backend.empty((examples, count + 1, count, 3, 3))
    mixed[:, :-1] = (arms @ cross.swapaxes(0, 1).reshape(3, 9)).reshape(*arms.shape, 3)
    mixed[:, :-1] = mixed[:, :-1] @ slides[:, None]
    mixed[:, -1] = sums[:, 0, 3, :, 3, None, None] * slides
    stacked = slides.swapaxes(1, 2).reshape(examples, 3, -1)
    bones = own[:-3] // 3
    masses = sums[0, :, 3, :, 3][bones[:, None], bones]
    pull = xp.einsum("mkij,mki->mkj", slides, forces[:, :, 3]).reshape(examples, -1)
    mixed = mixed.swapaxes(2, 3).reshape(examples, len(own), -1)
    return hessian, gradient, (mixed, masses * (stacked.swapaxes(1, 2) @ stacked), pull)


def _freedoms(tree: Tree) -> Floats:
    """Return a basis (3K, F) of the joints' motions that keep the skeleton symmetric."""
    count = len(tree)
    basis = np.zeros((count, 3, count, 3))
    for bone in np.flatnonzero(tree.partners >= np.arange(count)):
        basis[tree.partners[bone], :, bone] = np.diag(MIRROR)
        basis[bone, :, bone] = np.diag([float(not tree.centred[bone]), 1, 1])
    basis = basis.reshape(3 * count, -1)
    return basis[:, basis.any(axis=0)]
