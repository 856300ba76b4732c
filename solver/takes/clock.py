"""Turning a file's timecodes, timestamps or row numbers into seconds."""

import re
from collections.abc import Callable

import numpy as np

from ..notes import Note
from ..typedefs import Floats, Mask
from .take import USUAL_RATE, RowError, check_length

_TIMECODE = re.compile(r"(\d+):(\d\d?):(\d\d?)(?:[:;](\d+(?:[.,]\d+)?)|([.,]\d+))?")
_TIMECODE_RATES = np.array([24, 25, 30, 48, 50, 60, 72, 90, 96, 100, 120, 240])
_LIVE_LINK_RATE = 60
_DAY = 86400
_SHORTEST_STEP = 5e-4  # seconds. No tracker is so fast.
_LONGEST_STEP = 4.0  # None is so slow, and 240 rows a second are more milliseconds apart.
_JUMP = 10.0  # seconds without a row that are more than a few dropped ones
_UNITLESS = ("time", "t", "timestamp", "timecode")
_UNIT_NAMES = {1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_JITTER = 0.1  # seconds that a device's clock may step back when it is corrected
# The seconds in one unit of a column or a field, by its name in lower case without separators.
_UNITS = {
    **dict.fromkeys(("timecode", "time", "times", "timesec", "seconds", "t"), 1.0),
    **dict.fromkeys(("timestamp", "timestampms", "timems", "ms"), 1e-3),
    "timestampus": 1e-6,
}


def plain_name(name: str) -> str:
    """Return the name of a column or a field without its case and separators."""
    return re.sub(r"[\W_]", "", name).lower()


def clock_unit(name: str) -> float | None:
    """Return the seconds in one unit of the column of this name, or None if it is no clock."""
    return _UNITS.get(plain_name(name))


def is_unitless(name: str) -> bool:
    """Tell whether a clock's name leaves its unit open."""
    return plain_name(name) in _UNITLESS


def in_true_unit(times: Floats, name: str) -> tuple[Floats, tuple[Note, ...]]:
    """Return the seconds (F,) of a clock that was read in the usual unit of its name.

    A "time" or a "timestamp" is in seconds for some, and in far less for others. Its steps tell.
    """
    steps = np.diff(times)
    if not (is_unitless(name) and (steps > 0).any()):
        return times, ()
    step, usual = np.median(steps[steps > 0]), clock_unit(name) or 1.0
    if step < _LONGEST_STEP:
        return times * (1000 if step < _SHORTEST_STEP else 1), ()
    unit = next((each for each in _UNIT_NAMES if step * each / usual < _LONGEST_STEP), 1e-9)
    note = f"'{name}' was read as {_UNIT_NAMES[unit]}: if it is in seconds, call it 'seconds'"
    return times * unit / usual, (Note("take_differs", note),)


def split_timecode(text: str) -> tuple[float, float] | None:
    """Return the seconds and the further frames of such as "13:13:04:31.652", or None."""
    if not (found := _TIMECODE.fullmatch(text)):
        return None
    hours, minutes, seconds, frames, fraction = (
        float(part.replace(",", ".")) for part in found.groups("0")
    )
    return 3600 * hours + 60 * minutes + seconds + fraction, frames


def timecode_seconds(seconds: Floats, frames: Floats, rate: float = 0.0) -> Floats:
    """Return the times (F,) of split timecodes, also across midnight.

    A timecode does not say how many frames make a second. Without a `rate`, it is the one with
    which the rows step into each new second as evenly as they step within one.
    """
    midnights = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -0.9 * _DAY)
    return seconds + _DAY * midnights + frames / (rate or _timecode_rate(seconds, frames))


def _timecode_rate(seconds: Floats, frames: Floats) -> float:
    steps, ticks = np.diff(frames), np.diff(seconds)
    within, across = steps[(ticks == 0) & (steps > 0)], steps[ticks == 1]
    is_told = len(within) and len(across)
    likely = np.median(within) - np.quantile(across, 0.5, method="lower") if is_told else None
    rates = np.append(_TIMECODE_RATES, np.floor(frames.max()) + 1)
    possible = rates[:-1][rates[:-1] >= rates[-1]] if rates[-1] <= rates[-2] else rates[-1:]
    return float(possible[np.abs(possible - (likely or _LIVE_LINK_RATE)).argmin()])


def counted_seconds(
    numbers: Floats, rate: float, is_numbered: bool = False
) -> tuple[Floats, tuple[Note, ...]]:
    """Return the times (F,) of frames, with a note if their rate had to be assumed.

    If the file `is_numbered`, the numbers (F,) are its own.
    """
    note = (
        f"The file numbers its frames without a rate, so {USUAL_RATE:g} make a second: "
        "set File Rate"
        if is_numbered
        else f"The file has no clock, so it plays at {USUAL_RATE:g} rows a second: set File Rate"
    )
    is_assumed = not rate and len(numbers) > 1
    return numbers / (rate or USUAL_RATE), (Note("take_differs", note),) * is_assumed


def jump_notes(times: Floats, place: Callable[[int], str]) -> tuple[Note, ...]:
    """Return a note on the longest step of a clock (F,), if no dropped rows explain it."""
    steps = np.diff(times, prepend=times[0])
    at = int(steps.argmax())
    note = (
        f"{place(at)} comes {steps[at]:.0f} s after the one before, and the take waits so long: if "
        "the clock was reset there, split the file"
    )
    return (Note("take_differs", note),) * bool(steps[at] > _JUMP)


def in_order(times: Floats, is_tracked: Mask, place: Callable[[int], str]) -> tuple[Floats, Mask]:
    """Return the times (F,) since the first row, and which rows (F,) to keep so that they ascend.

    Refuse a clock that runs backwards or for too long. `place` names a row by its index.
    """
    since = times - times[0]
    latest = np.maximum.accumulate(np.concatenate([[-np.inf], since[:-1]]))
    if len(back := np.flatnonzero(~(since >= latest - _JITTER))):
        raise RowError(place(int(back[0])), "its time is earlier than that of the row before")
    check_length(float(since.max()))
    tracked = np.where(is_tracked, since, -np.inf)
    return since, tracked > np.maximum.accumulate(np.concatenate([[-np.inf], tracked[:-1]]))
