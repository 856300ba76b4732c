"""What the search chooses from: single handles, or with a mirror, pairs and centre-line handles.

With mirrored handles, the even and the odd part of the motion are rebuilt independently. So the
error is the sum over two pools on half the shape, and a pair is one candidate in each.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..backend import Backend
from ..mesh.green import Green
from ..mesh.symmetry import Mirror
from ..typedefs import Floats, Indices, Mask
from .guide import Scope
from .pool import Pool
from .reduction import Goal, PoolMaker

_SMALL_POOL = 256


@dataclass(frozen=True)
class Choices:
    """C candidates, and the pools whose errors add up to that of a set of them."""

    pools: list[Pool]
    paired: Mask  # (C,) whether a candidate stands for two handles

    @property
    def nodes(self) -> Indices:
        """The candidates (C,), as the proxy's nodes."""
        return self.pools[0].nodes

    @property
    def total(self) -> float:
        """The size of the squared motion, to measure errors against."""
        return sum(pool.total for pool in self.pools)

    def subset(self, places: Indices) -> "Choices":
        """The candidates at `places` alone."""
        return Choices([pool.subset(places) for pool in self.pools], self.paired[places])

    def distinct(self) -> "Choices":
        """Without the candidates that others determine."""
        return self.subset(np.flatnonzero(np.all([pool.distinct() for pool in self.pools], axis=0)))

    def is_sound(self, places: Indices) -> bool:
        """Whether these candidates determine the weights."""
        return all(pool.spans_precision(places) for pool in self.pools)


def split_goal(motion: Floats, scope: Scope, mirror: Mirror | None) -> list[Goal]:
    """The goal of each pool, from the proxy's motion (n, r): whole, or its even and odd part."""
    if mirror is None:
        return [Goal(motion, scope.importance)]
    half = _half(scope)
    images, sides = scope.images[half], scope.sides[half]
    importance = (scope.importance[half] + (sides > 0) * scope.importance[images]) * (sides >= 0)
    own, opposite = motion[half] / 2, motion[images] / 2
    return [Goal(own + opposite, importance), Goal(own - opposite, importance)]


class ChoiceMaker:
    """Makes the choices among any of the proxy's nodes, for one energy and a `split_goal`.

    `spread` are the first candidates, which are well spread.
    """

    def __init__(
        self,
        green: Green,
        spread: Indices,
        goals: list[Goal],
        scope: Scope,
        mirror: Mirror | None,
        backend: Backend,
    ) -> None:
        self._scope, self._backend = scope, backend
        self._rows = rows = _half(scope)
        greens = [green]
        if mirror is not None:
            own, opposite = green.binding[rows], green.binding[scope.images[rows]]
            greens = [
                replace(
                    green,
                    binding=(own + sign * opposite) / 2,
                    precision=_terms_of_parity(green.precision[rows], mirror, sign),
                )
                for sign in (1, -1)
            ]
        spread, locked = rows.searchsorted(spread), rows.searchsorted(scope.locked)
        self._makers = [
            PoolMaker(energy, spread, locked, goal, backend)
            for energy, goal in zip(greens, goals, strict=True)
        ]

    def among(self, nodes: Indices) -> Choices:
        """The choices among `nodes` (C,)."""
        paired, rows = self._scope.sides[nodes] != 0, self._rows.searchsorted(nodes)
        # One large pool keeps the cores busy, in half the memory.
        make_all = self._backend.each if len(nodes) <= _SMALL_POOL else map
        made = make_all(lambda maker: maker.pool(rows), self._makers)
        pools = [replace(pool, nodes=nodes) for pool in made]
        for odd in pools[1:]:
            # A centre-line handle has no odd part. With a variance of its own, it does no harm.
            centred = np.flatnonzero(~paired)
            odd.kernel[centred, centred] = 1
        return Choices(pools, paired)


def _half(scope: Scope) -> Indices:
    """The nodes that the pools see: all, or with a mirror all but the free ones on the right."""
    return np.union1d(np.flatnonzero(scope.sides >= 0), scope.locked)


def _terms_of_parity(precision: Floats, mirror: Mirror, sign: int) -> Floats:
    """The even or odd functions among the precision terms (n, p): none, [1] or [1, x, y, z]."""
    if precision.shape[1] < 4:
        return precision if sign > 0 else precision[:, :0]
    points = precision[:, 1:]
    if sign < 0:
        return (points @ mirror.normal - mirror.offset)[:, None]
    return np.column_stack([precision[:, 0], points @ linalg.null_space(mirror.normal[None])])
