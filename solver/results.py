"""What a solve returns. NumPy alone, so that Blender can read it without loading SciPy."""

from dataclasses import dataclass, field

from .notes import Note
from .timings import DeviceTimings
from .typedefs import Floats, Indices


@dataclass(frozen=True)
class HandleFit:
    """Handles and weights. An example is rebuilt as `rest + weights @ (example - rest)[vertices]`.

    Errors are root-mean-square vertex distances, in % of the rest mesh's bounding-box diagonal,
    and zero when there are no examples.
    """

    vertices: Indices  # (K,)
    weights: Floats  # (N, K); rows sum to one, unless some vertices are to stay still
    error: float
    example_errors: Floats  # (M,)
    even_error: float  # of as many evenly spread handles, with biharmonic weights
    domain: str  # "surface" or "volume"
    device: str  # what computed it, such as "CPU (NumPy)"
    notes: list[Note]  # what the user should know, such as a fallback that was taken
    regions: list[Indices]  # For each region, the last columns: up to four that move it as one.
    sides: Indices  # (K,) 1 left, -1 right, 0 on the centre line or without symmetry
    partners: Indices  # (K,) the column of each handle's mirror image, or its own
    curve: list[tuple[int, float]] = field(default_factory=list)  # (count, error), for a target


@dataclass(frozen=True)
class DeviceReport:
    """The outcome of solving the same problems on a device and on the CPU."""

    usable: bool
    message: str
    timings: DeviceTimings | None = None  # of a usable device
