"""Where the dense work runs: NumPy, or torch on a device, behind the array API."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import array_api_compat.numpy
import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotri  # type: ignore[attr-defined]  # Not in the stubs.

from . import threads
from .threads import Item, Result
from .typedefs import DeviceArray, Sparse


@dataclass(frozen=True)
class Backend:
    """An array namespace and the device that its arrays live on."""

    xp: Any
    device: Any
    name: str
    # A GPU wants one wide batch; a CPU wants pieces that fit its cache, one on each core.
    batched: bool
    has_float64: bool = True

    @property
    def double(self) -> "Backend":
        """Return the backend for work that needs float64, which Apple's GPU lacks."""
        return self if self.has_float64 else NUMPY

    def put(self, array: Any, dtype: Any = None) -> DeviceArray:
        """Move a NumPy array to the device, as a NumPy `dtype` if one is given."""
        return self.xp.asarray(np.require(array, dtype, ["C", "W"]), device=self.device)

    def get(self, array: DeviceArray) -> Any:
        """Return a device array as a NumPy array."""
        return array if isinstance(array, np.ndarray) else array.cpu().numpy()

    def zeros(self, shape: tuple[int, ...], dtype: Any = np.float64) -> DeviceArray:
        """Return an array of zeros on the device, of a NumPy `dtype`."""
        return self.xp.zeros(shape, dtype=self._kind(dtype), device=self.device)

    def empty(self, shape: tuple[int, ...], dtype: Any = np.float64) -> DeviceArray:
        """Return an uninitialised array on the device, of a NumPy `dtype`."""
        return self.xp.empty(shape, dtype=self._kind(dtype), device=self.device)

    def arange(self, count: int) -> DeviceArray:
        """Return the indices 0 to `count` - 1 on the device."""
        return self.xp.arange(count, device=self.device)

    def put_sparse(self, matrix: Sparse, dtype: Any = np.float64) -> Any:
        """Return a sparse matrix in a form that multiplies the device's matrices with `@`."""
        rows = sparse.csr_array(matrix).astype(dtype, copy=False)
        if not self.batched:
            return rows
        columns, starts = (self.put(index, np.int64) for index in (rows.indices, rows.indptr[:-1]))
        return _TorchRows(columns, starts, self.put(rows.data))

    def inverse(self, matrices: DeviceArray) -> DeviceArray:
        """Invert regular matrices (..., J, J). torch's own `inv` would wait to check them."""
        if not self.batched:
            return np.linalg.inv(matrices)
        return self.xp.linalg.inv_ex(matrices).inverse

    def definite_inverse(self, matrix: DeviceArray) -> DeviceArray:
        """Invert a positive definite matrix (J, J), in a third of the usual time on the CPU."""
        if self.batched:
            return self.inverse(matrix)
        lower, failed = dpotrf(matrix, lower=True)
        if failed:  # Rounding can leave a nearly singular one indefinite.
            return self.inverse(matrix)
        half = dpotri(lower, lower=True, overwrite_c=True)[0]
        return half + np.tril(half, -1).T

    def solve(self, matrices: DeviceArray, right: DeviceArray) -> DeviceArray:
        """Solve regular systems (B, J, J) for right-hand sides (B, J, R), without waiting."""
        if not self.batched:
            return np.linalg.solve(matrices, right)
        return self.xp.linalg.solve_ex(matrices, right).result

    def spans(self, length: int, longest: int) -> list[slice]:
        """Cut `range(length)` into slices: up to `longest` on the CPU, longer on a device."""
        return threads.spans(length, longest * (_DEVICE_BATCH if self.batched else 1))

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Apply `work` to each item: on all cores, or in turn on a device, itself parallel."""
        return list(map(work, items)) if self.batched else threads.each(work, items)

    def streamed(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield `work` of each item in order, for results too large to hold all at once."""
        return map(work, items) if self.batched else threads.streamed(work, items)

    def _kind(self, dtype: Any) -> Any:
        return getattr(self.xp, np.dtype(dtype).name)


_DEVICE_BATCH = 8
NUMPY = Backend(array_api_compat.numpy, "cpu", "CPU (NumPy)", batched=False)


@dataclass(frozen=True)
class _TorchRows:
    """A CSR matrix. Unlike torch's own, its product runs on every device, and is repeatable."""

    columns: DeviceArray
    starts: DeviceArray
    values: DeviceArray

    def __matmul__(self, dense: DeviceArray) -> DeviceArray:
        from torch.nn.functional import embedding_bag

        return embedding_bag(
            self.columns, dense, self.starts, mode="sum", per_sample_weights=self.values
        )
