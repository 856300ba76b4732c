"""Turning any motion of a mesh into a few morph targets, one frame at a time."""

from __future__ import annotations

import numpy as np

from ..blas import product
from ..mesh.vectors import longest
from ..typedefs import Floats

# Motion that never repeats, such as cloth's, would need a target for each frame. So beyond this
# many, the tolerance doubles with every further few.
_EXACT_TARGETS, _TARGETS_TO_DOUBLE = 48, 12


class MorphBasis:
    """Orthogonal morph targets, to which a frame adds one if the others miss too much of it.

    No frame is kept, so the memory does not grow with the vertices times the frames.
    """

    def __init__(self, vertex_count: int, tolerance: float) -> None:
        self._tolerance = tolerance
        self._rows: Floats = np.empty((0, 3 * vertex_count), np.float32)
        self._values: dict[int, Floats] = {}

    def add(self, frame: int, offsets: Floats) -> Floats:
        """Take a frame's offsets (N, 3), and return what the targets play of them, (N, 3)."""
        wanted, rows = offsets.astype(np.float32).ravel(), self._rows
        values, left = np.zeros(len(rows), np.float32), wanted
        for _ in range(2 if len(rows) else 0):  # The second round takes out the first's rounding.
            step = product(rows, left)
            values, left = values + step, left - product(step, rows)
        doublings = max(0, len(rows) - _EXACT_TARGETS) / _TARGETS_TO_DOUBLE
        if longest(left.reshape(-1, 3)) > self._tolerance * 2**doublings:
            size = np.linalg.norm(left)
            self._rows = np.vstack([rows, left / size])
            values, left = np.append(values, size), np.zeros_like(left)
        self._values[frame] = values
        return (wanted - left).reshape(-1, 3)

    def result(self, frame_count: int) -> tuple[Floats, Floats]:
        """Return the targets (K, N, 3) and their values (F, K), which lie between -1 and 1."""
        values = np.zeros((frame_count, len(self._rows)), np.float32)
        for frame, own in self._values.items():
            values[frame, : len(own)] = own
        peaks = np.abs(values).max(axis=0)
        targets = (self._rows * peaks[:, None]).reshape(len(peaks), self._rows.shape[1] // 3, 3)
        return targets, values / peaks
