"""Rhubarb's mouth cues as visemes that ease into each other, with lips that close on M, B and P."""

import numpy as np

from ..mesh.falloff import ramp
from ..typedefs import Floats, Indices, Mask
from .take import RowError, Take, check_length

CLOSED = "viseme_PP"
# The viseme that is nearest to each shape in Rhubarb's manual, and its value. X is the rest shape.
SHAPES = {
    "A": (CLOSED, 1.0),
    "B": ("viseme_SS", 1.0),
    "C": ("viseme_E", 1.0),
    "D": ("viseme_aa", 1.0),
    "E": ("viseme_oh", 0.7),  # "Make sure the mouth isn't wider open than for C."
    "F": ("viseme_ou", 1.0),
    "G": ("viseme_FF", 1.0),
    "H": ("viseme_DD", 1.0),
    "X": ("", 0.0),
}
_NAMES = tuple(name for name, _ in SHAPES.values() if name)
_VALUES = np.array([[value * (name == each) for each in _NAMES] for name, value in SHAPES.values()])
_EASING = 0.12  # seconds from one shape to the next
_CLOSING = 0.08  # seconds in which the lips meet, or part


def shape_number(letter: str, place: str) -> int:
    """Return the place of a mouth shape in SHAPES, or refuse its cue."""
    if letter.strip().upper() not in SHAPES:
        raise RowError(place, f"{letter[:24]!r} is none of the mouth shapes A to H and X")
    return list(SHAPES).index(letter.strip().upper())


def cue_take(times: list[float], shapes: list[int], places: list[str]) -> Take:
    """Return the take of mouth shapes that start at these seconds of their sound."""
    starts, numbers = np.array([0.0, *times]), np.array([len(SHAPES) - 1, *shapes])
    if len(back := np.flatnonzero(np.diff(starts) < 0)):
        raise RowError(places[back[0]], "its time is earlier than that of the row before")
    check_length(starts[-1])
    lasts = np.append(np.diff(starts) > 0, bool(times))
    return Take("Rhubarb", starts[lasts], _NAMES, _VALUES[numbers[lasts]], is_cues=True)


def eased_cues(take: Take, count: int, rate: float) -> Floats:
    """Return the visemes (count, C) at so many frames, `rate` to a second.

    Each change of shape is a smooth step about its moment. The lips are wholly shut on at least one
    frame of each closed cue, however short that is.
    """
    frames, starts, half = np.arange(count), take.times * rate, _EASING * rate / 2
    values = take.values[np.searchsorted(starts, frames, side="right") - 1]
    changes, moments = np.diff(take.values, axis=0), starts[1:]
    for offset in range(-int(half) - 1, int(half) + 2):
        near = np.floor(moments).astype(int) + offset
        softening = ramp(near - moments, -half, half) - (near >= moments)
        inside = (near >= 0) & (near < count)
        np.add.at(values, near[inside], (softening[:, None] * changes)[inside])
    column = take.names.index(CLOSED)
    if len(shut := _shut_frames(starts, take.values[:, column] > 0, count)):
        after = np.searchsorted(shut, frames).clip(max=len(shut) - 1)
        gaps = np.abs(frames - shut[[after, (after - 1).clip(min=0)]]).min(axis=0)
        closure = ramp(gaps, _CLOSING * rate, 0)
        values *= 1 - closure[:, None]
        values[:, column] += closure
    return values.clip(0, 1).round(6)


def _shut_frames(starts: Floats, is_closed: Mask, count: int) -> Indices:
    """Return the frames inside the closed cues, and the one nearest to the middle of each."""
    frames = np.arange(count)
    inside = frames[is_closed[np.searchsorted(starts, frames, side="right") - 1]]
    middles = (starts + np.append(starts[1:], starts[-1]))[is_closed] / 2
    return np.union1d(inside, middles.round().clip(0, count - 1).astype(int))
