"""The examples as a stream of displacements, and summaries of it that fit in memory.

D is the (N, 3M) matrix of displacements, in units of the rest shape's diagonal.
"""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .backend import NUMPY, Backend
from .checks import check_example, check_example_shape, checked_rest, diagonal_of
from .errors import InputError
from .threads import Result, spans
from .typedefs import DeviceArray, Floats, Indices

_BLOCK_VALUES = 1_000_000
_ROUNDING = 1e-12  # A direction with less of the largest variance holds only float32's rounding.
_VERTICES_A_PIECE = 4096
_SKETCH_COLUMNS = 32
NO_MOTION = 1e-7  # of the diagonal. Less is float32's rounding.


class Examples:
    """M examples that are read a block at a time, so they can stay on disk or in float32.

    `shapes` is a sequence of (N, 3) positions, such as an (M, N, 3) array or memory map, or of
    displacements if `relative`. An example counts in the search as often as its weight says.
    """

    def __init__(
        self, rest: Floats, shapes: Any, weights: ArrayLike | None = None, *, relative: bool = False
    ) -> None:
        self._shapes: Any = () if shapes is None else shapes
        self.rest, self._relative = rest, relative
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

    def reweighted(self, weights: Floats) -> "Examples":
        """Return a copy of these examples with other weights (M,)."""
        other = copy(self)
        other.sizes = self.sizes
        other.weights = weights
        return other

    def among(self, vertices: Indices) -> "Examples":
        """Return these examples for some of the vertices (V,), in ascending order."""
        if len(vertices) == len(self.rest):
            return self
        shapes = _SomeVertices(self._shapes, vertices)
        return Examples(self.rest[vertices], shapes, self.weights, relative=self._relative)

    def map(
        self,
        work: Callable[[slice, DeviceArray], Result],
        backend: Backend,
        vertices: Indices | None = None,
        *,
        weighted: bool = True,
        dtype: Any = np.float64,
    ) -> Iterator[Result]:
        """Yield `work(rows, block)` for each block of D transposed, (3 x examples, vertices).

        `rows` is the slice of the transposed D that the block holds.
        """
        if vertices is not None and np.array_equal(vertices, np.arange(len(self._origin))):
            vertices = None
        origin = self._origin if vertices is None else self._origin[vertices]
        scales = (np.sqrt(self.weights) if weighted else np.ones(len(self))) / self._diagonal
        by_axis = backend.put(origin.T, dtype)

        def on_block(span: slice) -> Result:
            shapes = np.asarray(self._shapes[span])
            if vertices is not None:
                shapes = shapes.take(vertices, axis=1)
            # Positions far from the origin need all their digits until it is taken away.
            is_exact = np.can_cast(shapes.dtype, dtype)
            block = backend.empty((len(shapes), 3, len(origin)), dtype)
            block[...] = backend.put(
                shapes if is_exact else (shapes - origin).astype(dtype)
            ).swapaxes(1, 2)
            if is_exact and not self._relative:
                block -= by_axis
            block *= backend.put(scales[span, None, None], dtype)
            return work(slice(3 * span.start, 3 * span.stop), block.reshape(-1, len(origin)))

        # Whole examples are read, however few vertices are asked for.
        return backend.streamed(on_block, spans(len(self), 1 + _BLOCK_VALUES // self._origin.size))

    def travels(
        self, work: Callable[[slice, Floats], Result], vertices: Indices | None = None
    ) -> Iterator[Result]:
        """Yield `work(span, travel)` for each span of examples.

        `travel` (examples, V) is how far each example of the span moves each vertex.
        """

        def on_block(rows: slice, block: Floats) -> Result:
            by_axis = block.reshape(-1, 3, block.shape[1])
            lengths = np.sqrt(np.einsum("miv,miv->mv", by_axis, by_axis))
            return work(slice(rows.start // 3, rows.stop // 3), lengths)

        return self.map(on_block, NUMPY, vertices, weighted=False, dtype=np.float32)

    @cached_property
    def sizes(self) -> Floats:
        """Return each example's root-mean-square travel (M,)."""
        squares = self.travels(lambda _, travel: np.einsum("mv,mv->m", travel, travel))
        return np.sqrt(np.concatenate([np.zeros(0), *squares]) / len(self._origin))

    def missed(self, errors: Floats) -> Floats:
        """Convert fit errors (..., M) to missed motion; it is 0 for an example at rest."""
        return errors / 100 / np.where(self.sizes > NO_MOTION, self.sizes, np.inf)

    def positions(self) -> Iterator[Floats]:
        """Yield each example's absolute positions (N, 3), in the caller's units."""
        return (self.position(index) for index in range(len(self)))

    def position(self, index: int) -> Floats:
        """Return one example's absolute positions (N, 3), in the caller's units."""
        return self.rest + (np.asarray(self._shapes[index]) - self._origin)

    def motion(self, index: int, vertices: Indices) -> Floats:
        """Return how one example moves some vertices (...), unweighted, as (..., 3) rows of D."""
        shape = np.asarray(self._shapes[index]).take(vertices, axis=0)
        return (shape - self._origin.take(vertices, axis=0)) / self._diagonal

    def at(self, vertices: Indices) -> Floats:
        """Return the weighted rows of the displacements D for a few vertices, (vertices, 3M)."""
        rows = np.empty((len(vertices), 3 * len(self)))
        list(self.map(lambda span, block: np.copyto(rows[:, span], block.T), NUMPY, vertices))
        return rows

    def times(
        self,
        right: Floats,
        backend: Backend,
        vertices: Indices | None = None,
        *,
        weighted: bool = True,
    ) -> DeviceArray:
        """Return D @ right, (vertices, C), on the device and in the precision of right (3M, C)."""
        count, factor = len(self._origin if vertices is None else vertices), backend.put(right)
        product = backend.zeros((count, right.shape[1]), right.dtype)

        def add(rows: slice, block: DeviceArray, span: slice) -> None:
            product[span] += block[:, span].T @ factor[rows]

        # Threads share out the vertices. A product for each block would fill the memory.
        for rows, block in self.map(
            lambda *both: both, backend, vertices, weighted=weighted, dtype=right.dtype
        ):
            backend.each(partial(add, rows, block), backend.spans(count, _VERTICES_A_PIECE))
        return product

    def sketch(self) -> Floats:
        """Return a random projection (N, 32) of D that keeps its rows' RMS distances.

        As the first pass over the examples, it also refuses any that is not finite.
        """
        with np.errstate(invalid="ignore", over="ignore"):
            sketch = self.times(self._mixing(_SKETCH_COLUMNS), NUMPY, weighted=False)
        if not np.isfinite(sketch).all():
            for index in range(len(self)):
                check_example(str(index), np.asarray(self._shapes[index]), len(self._origin))
            raise InputError(
                "An example lies too far from the rest shape to compute with: leave out the key "
                "or the frames that blew up"
            )
        return sketch.astype(np.float64) / np.sqrt(_SKETCH_COLUMNS * max(len(self), 1))

    def compress(self, vertices: Indices, rank: int, backend: Backend) -> Floats:
        """Return a matrix X (vertices, at most rank) with X X.T close to D D.T on those rows.

        A randomised range finder (Halko, Martinsson and Tropp, "Finding Structure with
        Randomness") in two passes. Float32 is enough: the dropped tail is far larger than rounding.
        """
        if 3 * len(self) <= rank:
            return self.at(vertices)
        double, sampled = backend.double, self.times(self._mixing(rank), backend, vertices)
        sampled = double.put(backend.get(sampled).T, np.float64)
        sizes, axes = np.linalg.eigh(double.get(sampled @ sampled.T))
        distinct = sizes > _ROUNDING * sizes[-1]
        whitening = axes * distinct / np.sqrt(np.where(distinct, sizes, 1))
        basis = backend.put(double.get(double.put(whitening.T) @ sampled), np.float32)
        projected = self.map(lambda _, block: block @ basis.T, backend, vertices, dtype=np.float32)
        covariance = np.zeros((rank, rank))
        for rows in projected:
            precise = backend.get(rows).astype(np.float64)
            covariance += precise.T @ precise
        variances, axes = np.linalg.eigh(covariance)
        spread = backend.put(axes * np.sqrt(np.abs(variances)), np.float32)
        return backend.get(basis.T @ spread).astype(np.float64)

    def errors(self, rigs: list[tuple[Indices, Floats]], backend: Backend) -> Floats:
        """Return the fit errors (rigs, M) of rigs, each its vertices (K,) and weights (N, K)."""
        on_device = [
            (backend.put(vertices), backend.put(weights, np.float32)) for vertices, weights in rigs
        ]

        def squared(_: slice, block: DeviceArray) -> Floats:
            sums = []
            for vertices, weights in on_device:
                residual = block[:, vertices] @ weights.T
                residual -= block
                sums.append(backend.xp.vecdot(residual, residual))
            return backend.get(backend.xp.stack(sums))

        by_row = self.map(squared, backend, weighted=False, dtype=np.float32)
        by_axis = np.hstack([np.zeros((len(rigs), 0)), *by_row]).reshape(len(rigs), len(self), 3)
        return 100 * np.sqrt(by_axis.sum(axis=2) / len(self._origin))

    def _mixing(self, columns: int) -> Floats:
        """Return a fixed random matrix (3M, columns) for projecting D."""
        return np.random.default_rng(0).standard_normal((3 * len(self), columns), np.float32)


class _SomeVertices:
    """Shapes (M, V, 3) that are taken from larger ones only when they are read."""

    def __init__(self, shapes: Any, vertices: Indices) -> None:
        self._shapes, self._vertices = shapes, vertices
        self.shape = (len(shapes), len(vertices), 3)

    def __len__(self) -> int:
        return len(self._shapes)

    def __getitem__(self, index: int | slice) -> Floats:
        return np.asarray(self._shapes[index]).take(self._vertices, axis=-2)


def as_examples(rest: ArrayLike, examples: Any, weights: ArrayLike | None = None) -> Examples:
    """Wrap positions (M, N, 3) as `Examples`, checking `rest`, unless they are already."""
    return (
        examples
        if isinstance(examples, Examples)
        else Examples(checked_rest(rest), examples, weights)
    )


def overall_error(example_errors: Floats) -> float:
    """Return the fit error over all examples, from each one's (M,)."""
    return float(np.sqrt(np.mean(example_errors**2))) if len(example_errors) else 0.0
