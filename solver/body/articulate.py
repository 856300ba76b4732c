"""Fitting weights, rotations and joints in turn, so that the joints are part of the fit."""

from dataclasses import replace

import numpy as np

from ..backend import Backend
from ..skinning.alternate import Alternation
from ..skinning.clusters import Bones
from ..skinning.influences import Allowance
from ..skinning.levels import Level
from ..skinning.transforms import Moments
from ..typedefs import Floats, Indices
from .anatomy import LIMBS, Anatomy
from .binding import shape_weights, stranger_prices
from .joints import BONE_PRICE, SHORTEST
from .kinematics import Anchors, improve_joints, improve_poses, jointed, stiffened
from .solid import Solid
from .tree import Tree

# What it costs, in bones, to move a joint off its curve by the body's radius there. Hips and
# shoulders are not where the curves run, and a spine that zigzags is of no use.
_CENTRING = {"spine": 40.0, "tail": 40.0, "ear": 40.0}
_LIMB_CENTRING = 0.5
_SLIDING = 1.0  # The same, for sliding along it by the length of the shorter bone.
_POOR_FIT = 0.02  # of the squared error: the least that those costs count as a bone
# Once the joints stand, weights are held five times as smooth as free bones': ten poses leave them
# lumpy in others. Before, that would keep the joints from finding their places.
_SMOOTHNESS = (40.0, 1500.0)


class Articulation(Alternation):
    """Weights and moves on a level, where the bones stay joined in a `tree`.

    The joints are fitted too if there is an `anatomy`, along whose curves they lie. `start` has
    weights and moves to begin with, and `prior` the tree's `shape_weights` if they are at hand.
    """

    def __init__(
        self,
        level: Level,
        tree: Tree,
        solid: Solid,
        influences: int,
        backend: Backend,
        anatomy: Anatomy | None,
        start: tuple[Floats, Floats] | None = None,
        prior: Floats | None = None,
    ) -> None:
        self.tree, self.solid, self._anatomy, self._is_new = tree, solid, anatomy, True
        prior = shape_weights(tree, level, solid) if prior is None else prior
        weights, moves = start or (prior.copy(), None)
        bones = Bones(np.zeros(0, dtype=np.int64), tree.partners, 0, None)
        prices = stranger_prices(tree, prior)
        super().__init__(
            level, bones, Allowance(influences), prior, weights, backend, moves, prices=prices
        )
        if anatomy is None:
            self._smoothness = _SMOOTHNESS

    @property
    def moments(self) -> Moments:
        """Return the sums over the skin that the bones' moves are fitted to."""
        return stiffened(super().moments, self.tree)

    def rejoin(self, parents: Indices) -> None:
        """Hang the bones from other parents (K,), and pose them again."""
        if not np.array_equal(parents, self.tree.parents):
            self.tree, self._is_new = replace(self.tree, parents=parents), True
            self._fit_moves()

    def _fit_moves(self) -> None:
        moments, steps = self.moments, 1
        if self._is_new:
            self.moves, steps, self._is_new = jointed(self.tree, self.moves), 3, False
        elif self._anatomy:
            # A fit that is poor for another reason must not drag the joints off their curves.
            price = max(BONE_PRICE, _POOR_FIT * float(self.level.shares @ self.errors))
            anchors = _anchors(self.tree, self._anatomy, price)
            found, moves = improve_joints(
                self.tree, moments, self.moves, self.level.shares, anchors, self.backend
            )
            self.tree = replace(found, heads=self._inside(found.heads, self.tree))
            self.moves = jointed(self.tree, moves)
            if np.array_equal(found.heads, self.tree.heads):
                return
        self.moves = improve_poses(self.tree, moments, self.moves, self._sizes, steps, self.backend)

    def _inside(self, heads: Floats, before: Tree) -> Floats:
        """Return the joints (K, 3), with those put back that left the body or passed another."""
        solid, moved = self.solid, replace(before, heads=heads)

        def enclosed(tree: Tree, along: float) -> Floats:
            return solid.enclosure(tree.heads + along * (tree.tails - tree.heads)).clip(max=0.75)

        is_shallow = enclosed(moved, 0) < enclosed(before, 0)
        leaves = np.any([enclosed(moved, t) < enclosed(before, t) - 0.02 for t in (0.3, 0.6)], 0)
        onward = np.einsum("ki,ki->k", moved.tails - heads, before.directions)
        is_short = (onward < np.minimum(before.lengths, SHORTEST)) | leaves
        back = is_shallow | is_short | (np.roll(is_short, 1) & before.continues)
        return np.where((back | back[before.partners])[:, None], before.heads, heads)


def _anchors(tree: Tree, anatomy: Anatomy, price: float) -> Anchors:
    """Return springs from each joint to its part's curve, in units of a bone's `price`.

    Along the curve, a chain's joints are drawn to even steps, and its ends to where they began.
    """
    curves, head = anatomy.curves, tree.bones_of(0)[-1]
    points, stiffness = np.zeros((len(tree), 3)), np.zeros((len(tree), 3, 3))
    for bone, joint in enumerate(tree.heads):
        part = anatomy.parts[tree.parts[bone]]
        curve = curves.points[part.nodes]
        place = int(np.linalg.norm(curve - joint, axis=1).argmin())
        tangent = curve[min(place + 3, len(curve) - 1)] - curve[max(place - 3, 0)]
        along = np.outer(tangent, tangent) / max(tangent @ tangent, 1e-12)
        span = tree.lengths[bone - tree.continues[bone] : bone + 1].min()
        radius = curves.radii[part.nodes[place]]
        firmness = _CENTRING.get(part.kind, _LIMB_CENTRING)
        stiffness[bone] = firmness * (np.eye(3) - along) / max(radius, SHORTEST / 2) ** 2
        stiffness[bone] += _SLIDING * (1 + firmness / 10) * along / max(span, SHORTEST) ** 2
        goal = tree.homes[bone]
        if tree.continues[bone] and bone != head and part.kind not in LIMBS:
            goal = (tree.heads[bone - 1] + tree.tails[bone]) / 2
        points[bone] = curve[place] + along @ (goal - curve[place])
    return Anchors(points, price * stiffness)
