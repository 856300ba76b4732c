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
from .pool import Pool, build_pool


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


def build_choices(
    green: Green,
    nodes: Indices,
    motion: Floats,
    scope: Scope,
    mirror: Mirror | None,
    backend: Backend,
) -> Choices:
    """The choices among the proxy's `nodes` (C,), for its motion (n, r)."""
    paired = scope.sides[nodes] != 0
    if mirror is None:
        return Choices(
            [build_pool(green, nodes, scope.locked, motion, scope.importance, backend)], paired
        )

    images = scope.images
    half = np.union1d(np.flatnonzero(scope.sides >= 0), scope.locked)
    importance = np.where(
        scope.sides > 0, scope.importance + scope.importance[images], scope.importance
    )
    pools = []
    for sign in (1, -1):
        binding = (green.binding[half] + sign * green.binding[images[half]]) / 2
        precision = _terms_of_parity(green.precision[half], mirror, sign)
        pool = build_pool(
            replace(green, binding=binding, precision=precision),
            half.searchsorted(nodes),
            half.searchsorted(scope.locked),
            (motion[half] + sign * motion[images[half]]) / 2,
            (importance * (scope.sides >= 0))[half],
            backend,
        )
        pools.append(replace(pool, nodes=nodes))
    # A centre-line handle has no odd part. With a variance of its own, it is a harmless candidate.
    centred = np.flatnonzero(~paired)
    pools[1].kernel[centred, centred] = 1
    return Choices(pools, paired)


def _terms_of_parity(precision: Floats, mirror: Mirror, sign: int) -> Floats:
    """The even or odd functions among the precision terms (n, p): none, [1] or [1, x, y, z]."""
    if precision.shape[1] < 4:
        return precision if sign > 0 else precision[:, :0]
    points = precision[:, 1:]
    if sign < 0:
        return (points @ mirror.normal - mirror.offset)[:, None]
    return np.column_stack([precision[:, 0], points @ linalg.null_space(mirror.normal[None])])
