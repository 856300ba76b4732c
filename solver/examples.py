"""The examples as a stream of displacements, and summaries of it that fit in memory.

D is the (N, 3M) matrix of displacements, in units of the rest shape's diagonal.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .backend import Backend
from .checks import check_example, check_example_shape, diagonal_of
from .errors import InputError
from .typedefs import DeviceArray, Floats, Indices

_BLOCK_VALUES = 3_000_000
_SKETCH_COLUMNS = 32


class Examples:
    """M examples that are read a block at a time, so they can stay on disk or in float32.

    `shapes` is a sequence of (N, 3) positions, such as an (M, N, 3) array or memory map, or of
    displacements if `relative`. An example counts in the search as often as its weight says.
    """

    def __init__(
        self, rest: Floats, shapes: Any, weights: ArrayLike | None = None, *, relative: bool = False
    ) -> None:
        self._shapes: Any = () if shapes is None else shapes
        self._origin = np.zeros_like(rest) if relative else rest
        self._diagonal = diagonal_of(rest)
        if not hasattr(self._shapes, "shape"):
            for index, shape in enumerate(self._shapes):
                check_example_shape(str(index), np.shape(shape), len(rest))
        elif len(self):
            check_example_shape("0", self._shapes.shape[1:], len(rest))
        self.weights = np.ones(len(self)) if weights is None else np.asarray(weights, np.float64)
        sound = np.isfinite(self.weights) & (self.weights >= 0)
        if self.weights.shape != (len(self),) or not sound.all():
            raise InputError("Example weights must be one finite number, 0 or more, an example")

    def __len__(self) -> int:
        return len(self._shapes)

    def blocks(
        self, vertices: Indices | None = None, *, weighted: bool = True, dtype: Any = np.float64
    ) -> Iterator[Floats]:
        """D transposed, as consecutive blocks (3 x examples in the block, vertices)."""
        if vertices is not None and np.array_equal(vertices, np.arange(len(self._origin))):
            vertices = None
        origin = self._origin if vertices is None else self._origin[vertices]
        origin = np.ascontiguousarray(origin.T)
        scales = (np.sqrt(self.weights) if weighted else np.ones(len(self))) / self._diagonal
        step = max(1, _BLOCK_VALUES // origin.size)
        for start in range(0, len(self), step):
            shapes = np.asarray(self._shapes[start : start + step])
            if vertices is not None:
                shapes = shapes.take(vertices, axis=1)
            block = np.empty((len(shapes), *origin.shape), dtype)
            np.subtract(shapes.transpose(0, 2, 1), origin, out=block)
            block *= scales[start : start + step, None, None].astype(dtype)
            yield block.reshape(-1, origin.shape[1])

    def positions(self, rest: Floats) -> Iterator[Floats]:
        """Each example's absolute positions (N, 3), in the caller's units."""
        for index in range(len(self)):
            yield rest + (np.asarray(self._shapes[index]) - self._origin)

    def at(self, vertices: Indices) -> Floats:
        """The weighted rows of D for a few vertices, (vertices, 3M)."""
        return np.concatenate([np.zeros((0, len(vertices))), *self.blocks(vertices)]).T

    def sketch(self) -> Floats:
        """A random projection of D, (N, 32), that keeps root-mean-square distances between rows.

        As the first pass over the examples, it also refuses any that is not finite.
        """
        rng = np.random.default_rng(0)
        sketch = np.zeros((_SKETCH_COLUMNS, len(self._origin)))
        with np.errstate(invalid="ignore", over="ignore"):
            for block in self.blocks(weighted=False, dtype=np.float32):
                sketch += rng.standard_normal((len(block), _SKETCH_COLUMNS), np.float32).T @ block
        if not np.isfinite(sketch).all():
            for index in range(len(self)):
                check_example(str(index), np.asarray(self._shapes[index]), len(self._origin))
            raise InputError("An example lies too far from the rest shape to compute with")
        return sketch.T / np.sqrt(_SKETCH_COLUMNS * max(len(self), 1))

    def compress(self, vertices: Indices, rank: int, backend: Backend) -> Floats:
        """A matrix X (vertices, at most rank) with X X.T close to D D.T on those rows.

        A randomised range finder (Halko, Martinsson and Tropp, "Finding Structure with
        Randomness") in two passes. Float32 is enough: the dropped tail is far larger than rounding.
        """
        if 3 * len(self) <= rank:
            return self.at(vertices)
        xp = backend.xp
        rng = np.random.default_rng(0)
        sampled: DeviceArray = 0.0
        for block in self.blocks(vertices, dtype=np.float32):
            mixing = rng.standard_normal((len(block), rank), dtype=np.float32)
            sampled = sampled + backend.put(block).T @ backend.put(mixing)
        basis = xp.linalg.qr(sampled)[0]
        covariance: DeviceArray = 0.0
        for block in self.blocks(vertices, dtype=np.float32):
            projected = xp.astype(backend.put(block) @ basis, xp.float64)
            covariance = covariance + projected.T @ projected
        variances, axes = xp.linalg.eigh(covariance)
        return backend.get(xp.astype(basis, xp.float64) @ (axes * xp.sqrt(xp.abs(variances))))

    def errors(self, rigs: list[tuple[Indices, Floats]], backend: Backend) -> Floats:
        """Each example's fit error, (rigs, M), for rigs of vertices (K,) and weights (N, K)."""
        xp = backend.xp
        on_device = [
            (backend.put(vertices), backend.put(weights.astype(np.float32)))
            for vertices, weights in rigs
        ]
        squared = [np.zeros((len(rigs), 0))]
        for host_block in self.blocks(weighted=False, dtype=np.float32):
            block = backend.put(host_block)
            sums = []
            for vertices, weights in on_device:
                residual = block[:, vertices] @ weights.T
                residual -= block
                sums.append(xp.vecdot(residual, residual))
            squared.append(backend.get(xp.stack(sums)))
        by_axis = np.concatenate(squared, axis=1).reshape(len(rigs), len(self), 3)
        return 100 * np.sqrt(by_axis.sum(axis=2) / len(self._origin))


def as_examples(rest: Floats, examples: Any, weights: ArrayLike | None = None) -> Examples:
    """A caller's (M, N, 3) positions as a stream, unless they are one already."""
    return examples if isinstance(examples, Examples) else Examples(rest, examples, weights)


def overall_error(example_errors: Floats) -> float:
    """The fit error over all examples, from each one's (M,)."""
    return float(np.sqrt(np.mean(example_errors**2))) if len(example_errors) else 0.0
