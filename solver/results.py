"""What a solve returns. NumPy alone, so that Blender can read it without loading SciPy."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from .notes import Note
from .timings import DeviceTimings
from .typedefs import Floats, Indices

MOST_MISSED = 0.5  # An example that misses more of its motion than this counts as missed.
MissReason: TypeAlias = Literal[
    "ignored",  # Its weight is 0.
    "too_small",  # It is under the floor against noise.
    "still",  # It moves vertices that stay still.
    "forbidden",  # It moves only where no handle may go.
    "out_of_sight",  # The same, because handles are kept in sight.
    "no_handle",  # No handle is where it moves.
    "too_few_handles",  # Handles are there, but too few for its shape.
]


@dataclass(frozen=True)
class HandleFit:
    """Handles and weights. An example is rebuilt as `rest + weights @ (example - rest)[vertices]`.

    Errors are root-mean-square vertex distances, in % of the rest mesh's bounding-box diagonal,
    and zero when there are no examples. An example's missed motion is |rebuilt - example| over
    |example - rest|, over all vertices: 0 if it is rebuilt, and 1 if the rig stands still.
    """

    vertices: Indices  # (K,)
    weights: Floats  # (N, K); rows sum to one, unless some vertices are to stay still
    error: float
    example_errors: Floats  # (M,)
    even_error: float  # of as many evenly spread handles, weighted in the same way
    domain: str  # "surface" or "volume"
    device: str  # what computed it, such as "CPU (NumPy)"
    notes: list[Note]  # what the user should know, such as a fallback that was taken
    regions: list[Indices]  # For each region, the last columns: up to four that move it as one.
    sides: Indices  # (K,) 1 left, -1 right, 0 on the centre line or without symmetry
    partners: Indices  # (K,) the column of each handle's mirror image, or its own
    curve: list[tuple[int, float]] = field(default_factory=list)  # (count, error), for a target
    missed: Floats = field(default_factory=lambda: np.zeros(0))  # (M,) missed motion
    even_missed: float = 0.0  # its median for the evenly spread handles
    miss_reasons: dict[int, MissReason] = field(default_factory=dict)  # of each missed example


@dataclass(frozen=True)
class DeviceReport:
    """The outcome of solving the same problems on a device and on the CPU."""

    usable: bool
    message: str
    timings: DeviceTimings | None = None  # of a usable device
