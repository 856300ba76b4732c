"""A take as its file has it, and the limits on one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..face.meanings import meanings_of
from ..notes import Note
from ..typedefs import Floats

MAX_HOURS = 3
MAX_MEGABYTES = 600  # Live Link Face writes 530 in three hours at 60 rows a second.
_LARGEST_VALUE = 10.0  # Solvers overshoot 1 a little. A lost decimal mark does so by far.
USUAL_RATE = 30.0  # of rows a second, for a file without a clock


@dataclass(frozen=True)
class Take:
    """The values of C named channels at F moments."""

    source: str  # the kind of file, such as "Live Link Face"
    times: Floats  # (F,) ascending seconds since the recording began
    names: tuple[str, ...]
    values: Floats  # (F, C)
    # (F, 3) XYZ Euler angles in radians, about the head's left, up and front
    head: Floats | None = None
    is_cues: bool = False  # whether each row is a mouth shape that holds until the next
    notes: tuple[Note, ...] = ()


class RowError(ValueError):
    """A row of a table, or a frame of a list, cannot be used. `place` is such as "Row 12"."""

    def __init__(self, place: str, cause: str) -> None:
        super().__init__(cause)
        self.place = place


def check_length(seconds: float) -> None:
    """Refuse a take that is too long to keyframe."""
    if not seconds <= 3600 * MAX_HOURS:
        raise InputError(
            f"The take lasts {seconds / 3600:.3g} hours by its clock, and the limit is "
            f"{MAX_HOURS}: split it, or check its times and File Rate"
        )


def check_values(values: Floats, names: Sequence[str], place: Callable[[int], str]) -> None:
    """Refuse values (F, C) that no shape key could have. `place` names a row by its index.

    A channel of no known meaning may hold anything finite, such as a count.
    """
    known = meanings_of(names)
    limits = [_LARGEST_VALUE if name in known else np.inf for name in names]
    rows, columns = np.nonzero(~(np.abs(values) < np.array(limits, dtype=values.dtype)))
    if len(rows):
        name, value = names[columns[0]], values[rows[0], columns[0]]
        raise RowError(place(int(rows[0])), f"{name} is {value:g}, and should be from 0 to 1")
