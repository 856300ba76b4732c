"""What finding modes starts from: checked input, a proxy, and a bounded sample of the examples."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import checked_cells, checked_rest
from ..errors import InputError
from ..examples import as_examples
from ..mesh.cleaning import clean_mesh
from ..mesh.shape import coarsen
from ..typedefs import Floats, Progress
from .proxy import PROXY_NODES, proxy_binding

MAX_MODES = 256
_SAMPLE_VALUES = 100_000_000


class Study:
    """A mesh and its examples, ready for `count` modes to be found in them."""

    def __init__(
        self, rest: ArrayLike, faces: ArrayLike, examples: Any, edges: ArrayLike | None, count: int
    ) -> None:
        self.rest = checked_rest(rest)
        self.faces = checked_cells(faces, 3, len(self.rest), "Faces")
        edges = checked_cells(edges, 2, len(self.rest), "Edges")
        self.examples = as_examples(self.rest, examples)
        most = min(MAX_MODES, _SAMPLE_VALUES // self.rest.size)
        if not 1 <= count <= most:
            raise InputError(f"The count must be from 1 to {most} on this mesh, not {count}")
        sketch = self.examples.sketch()
        if np.ptp(sketch, axis=0).max() < 1e-7:
            raise InputError("No example differs in shape from the rest shape")
        shape = clean_mesh(self.rest, self.faces, edges, sketch)
        self.proxy = coarsen(shape, PROXY_NODES)
        self.binding = proxy_binding(shape, self.proxy)
        total = len(self.examples)
        self.sampled = np.linspace(0, total - 1, min(total, most)).round().astype(np.int64)

    def samples(self) -> Iterator[Floats]:
        """The positions (N, 3) of the examples in `sampled`: all, or evenly spaced ones."""
        for index, positions in enumerate(self.examples.positions(self.rest)):
            if index in self.sampled:
                yield positions


def stage(progress: Progress | None, start: float, stop: float) -> Progress:
    """A step's own progress, reported as a part of the whole."""

    def report(fraction: float, name: str) -> None:
        if progress:
            progress(start + fraction * (stop - start), name)

    return report
