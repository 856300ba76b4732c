"""Closing on the target what closes on the source: eyelids and lips."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..mesh.cholesky import factorize
from ..mesh.typed import query_tree
from ..mesh.vectors import lengths, unit
from ..typedefs import Floats, Indices, Mask, Sparse
from .layers import LayeredMesh

# Set by hand, on the benchmarks' heads and bodies. The benchmark `constants` varies them.
_CLOSED = 0.5  # A pair is closing once less than this share of its gap remains.
_NEIGHBOURS = 12
_SPREAD = 0.008


class Contacts:
    """A correction that closes pairs of target sites whose points on the source come together."""

    def __init__(
        self, target: LayeredMesh, origins: Floats, trusted: Mask, laplacian: Sparse
    ) -> None:
        """Prepare for `origins` (t, 3): the sites' points on the source, in the target's frame."""
        self._target, self._origins = target, origins
        self._sites = np.flatnonzero(trusted & (target.layers == 0))
        self._areas = target.mass * target.area
        self._spread = factorize(
            _SPREAD**2 * laplacian + sparse.diags_array(self._areas), target.points
        )

    def close(self, offsets: Floats, carried: Floats, straining: Mask) -> Floats:
        """Return the target's offsets (t, 3) with its contacts closed.

        `carried` (t, 3) are the offsets of its points on the source.
        """
        movers, others, remaining = self._closing(carried, straining)
        if len(movers) == 0:
            return offsets
        approach = carried[movers] - carried[others]
        direction = unit(approach)
        # How much wider the target's gap is than the source's; what closes, closes that too.
        surplus = self._target.points - self._origins
        wanted: Floats = approach - (1 - remaining[:, None]) * (surplus[movers] - surplus[others])
        motion = lengths(carried)
        share = (motion[movers] + 1e-12) / (motion[movers] + motion[others] + 2e-12)
        strength = (2 - 2 * remaining / _CLOSED).clip(0, 1)
        for _ in range(2):
            miss = np.einsum("ij,ij->i", wanted - offsets[movers] + offsets[others], direction)
            miss *= strength * share
            loads = np.zeros((len(offsets), 5))
            loads[movers] = (strength * self._areas[movers])[:, None] * np.column_stack(
                [miss[:, None] * direction, motion[movers], np.ones(len(movers))]
            )
            spread = self._spread.solve(loads)
            density = spread[:, 4].clip(1e-30)
            near = np.minimum(1, 4 * density / np.median(density[movers]))
            moving = np.minimum(1, motion * density / spread[:, 3].clip(1e-30))
            offsets = offsets + (near * moving / density)[:, None] * spread[:, :3]
        return offsets

    def _closing(self, carried: Floats, straining: Mask) -> tuple[Indices, Indices, Floats]:
        """Return closing sites (P,), the site that each closes on, and the gap's share left."""
        sites, movers = self._sites, self._sites[straining[self._sites]]
        if len(sites) < _NEIGHBOURS or len(movers) == 0:
            return movers[:0], movers[:0], np.zeros(0)
        posed = self._origins + carried
        tree = KDTree(posed[sites], balanced_tree=False)
        after, found = query_tree(tree, posed[movers], _NEIGHBOURS)
        before = lengths(self._origins[movers, None] - self._origins[sites[found]])
        remaining = (after + 1e-9) / (before + 1e-9)
        rows, best = np.arange(len(movers)), remaining.argmin(axis=1)
        closing = remaining[rows, best] < _CLOSED
        return movers[closing], sites[found[rows, best]][closing], remaining[rows, best][closing]
