"""Candidate handles, reduced to the small products from which any subset can be scored."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..typedefs import Floats, Indices, Mask

# A candidate with less variance than this, given others, is indistinguishable from them.
LEAST_VARIANCE = 1e-8


@dataclass(frozen=True)
class Pool:
    """C candidates, then a border that is in every set: locked handles, then p precision terms.

    With the m columns U = [G[:, handles], P], motion D (n, r), and node weights S in the error:
    """

    nodes: Indices  # (C,)
    terms: int  # p
    kernel: Floats  # (m, m) [[G[handles, handles], P[handles]], [P[handles].T, 0]]
    gram: Floats  # (m, m) U.T S U
    loads: Floats  # (m, r) U.T S D
    motion: Floats  # (m, r) D[handles], then p rows of zeros
    total: float  # the sum of S D^2

    @property
    def border(self) -> Indices:
        """The places of the locked handles and the precision terms."""
        return np.arange(len(self.nodes), len(self.kernel))

    @property
    def locked(self) -> Indices:
        """The places of the locked handles."""
        return self.border[: len(self.border) - self.terms]

    def subset(self, places: Indices, border: Indices | None = None) -> "Pool":
        """The pool of the candidates at `places` alone."""
        rows = np.concatenate([places, self.border if border is None else border])
        square = np.ix_(rows, rows)
        return replace(
            self,
            nodes=self.nodes[places],
            kernel=self.kernel[square],
            gram=self.gram[square],
            loads=self.loads[rows],
            motion=self.motion[rows],
        )

    def without_redundant_locks(self) -> "Pool":
        """The pool without locked handles that the other locked handles determine."""
        locked = self.locked
        if len(locked) == 0:
            return self
        kept = locked[independent(self._definite(locked))]
        return self.subset(
            np.arange(len(self.nodes)), np.concatenate([kept, self.border[len(locked) :]])
        )

    def distinct(self) -> Mask:
        """Candidates (C,) of which none is determined by the rest, as many in one voxel are."""
        count = len(self.nodes)
        definite = self._definite(np.arange(count + len(self.locked)))
        explained = np.linalg.solve(definite[count:, count:], definite[count:, :count])
        return independent(definite[:count, :count] - definite[:count, count:] @ explained)

    def spans_precision(self, places: Indices) -> bool:
        """Whether handles at `places` fix the precision terms: in a volume, are not coplanar."""
        precision = self._precision(np.concatenate([places, self.locked]))
        rank = np.linalg.matrix_rank(precision, tol=1e-4) if precision.size else 0
        return bool(rank == self.terms)

    def _precision(self, rows: Indices) -> Floats:
        return self.kernel[rows, len(self.kernel) - self.terms :]

    def _definite(self, rows: Indices) -> Floats:
        return self.kernel[np.ix_(rows, rows)] + self._precision(rows) @ self._precision(rows).T


def independent(covariance: Floats, least_variance: float = 10 * LEAST_VARIANCE) -> Mask:
    """As many of the variables (C,) as keep this variance, given the others that are kept."""
    kept = np.zeros(len(covariance), dtype=bool)
    if covariance.diagonal().max(initial=0) > least_variance:
        pivots, rank = linalg.lapack.dpstrf(covariance, tol=least_variance)[1:3]
        kept[pivots[:rank] - 1] = True
    return kept
