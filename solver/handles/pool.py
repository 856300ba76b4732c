"""Candidate handles, reduced to the small products from which any subset can be scored."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..backend import Backend
from ..mesh.green import Green
from ..typedefs import Floats, Indices
from .weights import bordered

# A candidate with less variance than this, given others, is indistinguishable from them.
LEAST_VARIANCE = 1e-8


@dataclass(frozen=True)
class Pool:
    """C candidates and p precision terms, m = C + p in all. With U = [G[:, nodes], P], (n, m),
    motion D (n, r), and nodes weighted by S in the error:"""

    nodes: Indices  # (C,)
    kernel: Floats  # (m, m) [[G[nodes, nodes], P[nodes]], [P[nodes].T, 0]]
    gram: Floats  # (m, m) U.T S U
    loads: Floats  # (m, r) U.T S D
    motion: Floats  # (m, r) D[nodes], then p rows of zeros
    total: float  # the sum of S D^2

    @property
    def border(self) -> Indices:
        """The places (p,) of the precision terms."""
        return np.arange(len(self.nodes), len(self.kernel))

    def subset(self, places: Indices) -> "Pool":
        """The pool of the candidates at `places` alone."""
        rows = np.concatenate([places, self.border])
        square = np.ix_(rows, rows)
        return Pool(
            self.nodes[places],
            self.kernel[square],
            self.gram[square],
            self.loads[rows],
            self.motion[rows],
            self.total,
        )

    def independent(self) -> "Pool":
        """The pool without candidates that others determine, as many in one voxel do."""
        count = len(self.nodes)
        precision = self.kernel[:count, count:]
        definite = self.kernel[:count, :count] + precision @ precision.T
        pivots, rank = lapack.dpstrf(definite, tol=10 * LEAST_VARIANCE)[1:3]
        return self.subset(np.sort(pivots[:rank] - 1))

    def spans_precision(self, places: Indices) -> bool:
        """Whether handles at `places` fix the precision terms: in a volume, not all in one plane."""
        spread = np.linalg.svd(self.kernel[np.ix_(places, self.border)], compute_uv=False)
        return len(spread) == len(self.border) and bool(spread[-1] > 1e-4 * spread[0])


def build_pool(
    green: Green, nodes: Indices, motion: Floats, importance: Floats, backend: Backend
) -> Pool:
    """The pool of candidates `nodes` (C,), for motion (n, r) and node weights (n,)."""
    columns = green.columns(nodes)
    scale = np.abs(columns[nodes, np.arange(len(nodes))]).mean() or 1.0
    kernel = bordered(columns[nodes] / scale, green.precision[nodes])
    # Translations are reproduced exactly, so taking them out only spares digits.
    motion = motion - importance @ motion / importance.sum()

    xp = backend.xp
    root = np.sqrt(importance)[:, None]
    basis = backend.put(columns)
    basis *= backend.put(root / scale)
    rest = backend.put(np.hstack([green.precision, motion]) * root)
    terms = green.precision.shape[1]
    mixed = xp.concat([basis.T @ rest, rest[:, :terms].T @ rest])
    top = xp.concat([basis.T @ basis, mixed[: len(nodes), :terms]], axis=1)
    return Pool(
        nodes=nodes,
        kernel=kernel,
        gram=backend.get(xp.concat([top, mixed[:, :terms].T])),
        loads=backend.get(mixed[:, terms:]),
        motion=np.pad(motion[nodes], ((0, terms), (0, 0))),
        total=float(importance @ np.einsum("nr,nr->n", motion, motion)),
    )
