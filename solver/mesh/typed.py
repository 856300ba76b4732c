"""SciPy calls whose stubs give a union of every possible result, narrowed to the one we get."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, cast

from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, cg, splu
from scipy.spatial import KDTree

from ..typedefs import Floats, Indices, Mask, Sparse


def query_tree(
    tree: KDTree, points: Floats | Indices, k: int | Sequence[int] = 1, eps: float = 0.0
) -> tuple[Floats, Indices]:
    """Return the distances to, and the indices of, the tree's nearest to points (..., d).

    Both are (...) for a `k` of 1, and otherwise (..., k). As in `KDTree.query`, `k` may list ranks,
    and `eps` is the relative error allowed. One point (d,) with a `k` of 1 would give scalars.
    """
    return cast("tuple[Floats, Indices]", tree.query(points, k, eps))


def label_regions(mask: Mask, structure: Mask | None = None) -> Indices:
    """Number the connected regions of a mask from 1, in an array of its shape that is 0 outside."""
    return cast("tuple[Indices, int]", ndimage.label(mask, structure))[0]


def distance_to_outside(mask: Mask) -> Floats:
    """Return each cell's distance to the nearest that is False, in an array of the mask's shape."""
    return cast("Floats", ndimage.distance_transform_edt(mask))


def solve_preconditioned(
    matrix: Sparse, right: Floats, roughly: Callable[[Floats], Floats], tolerance: float
) -> Floats:
    """Solve a positive definite system (n, n) for right-hand sides (n, R) by conjugate gradients.

    `roughly` solves a similar system. The residual ends below that share of the right-hand sides.
    """

    def on_columns(apply: Callable[[Floats], Floats]) -> Any:
        operator: Any = LinearOperator
        return operator((right.size,) * 2, lambda x: apply(x.reshape(right.shape)), dtype=float)

    flat = cg(on_columns(matrix.dot), right.ravel(), M=on_columns(roughly), rtol=tolerance)[0]
    return cast("Floats", flat).reshape(right.shape)


def sparse_identity(count: int, layout: Literal["csr", "csc"] = "csr") -> Sparse:
    """Return the identity (count, count), from which to select rows, or as "csc" columns."""
    return sparse.eye_array(count, format=layout)


def factor_symmetric(matrix: Sparse) -> SuperLU:
    """Factor a positive definite matrix. If it is solved little, this beats `cholesky`."""
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
