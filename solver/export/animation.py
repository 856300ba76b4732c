"""A file's animation as plain data, and the curves that each of its clips needs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..typedefs import Floats
from .transforms import ROTATION, SCALE, TRANSLATION

PARTS = {"translation": TRANSLATION, "rotation": ROTATION, "scale": SCALE}
_ROUNDING = 1e-5


@dataclass(frozen=True)
class Span:
    """One clip, as a slice of the F frames that were sampled for all clips."""

    name: str
    rows: slice
    times: Floats  # in seconds, from zero
    is_layer: bool = False  # It keys only what it moves, so that an engine can mix it with others.


@dataclass(frozen=True)
class Curve:
    """The keyframes of a bone's translation, rotation or scale, or of a mesh's "weights"."""

    target: str
    part: str
    times: Floats  # (T,)
    values: Floats  # (T, C)
    columns: list[int]  # those that the clip must key


@dataclass(frozen=True)
class Animation:
    """The values of all bones and morph targets at F frames.

    The first frame is the pose that the file shows when no clip plays.
    """

    bones: dict[str, Floats]  # (F, 10)
    weights: dict[str, Floats]  # (F, K), by mesh
    target_names: dict[str, list[str]]  # by mesh
    spans: list[Span]
    size: float  # the character's diagonal

    def clips(self) -> Iterator[tuple[Span, list[Curve]]]:
        """Yield each clip with its curves.

        A clip keys all that any clip moves, since engines leave the rest where the last clip had
        it. Some also forget a morph target's default value, so that is keyed too.
        """
        tracks = [
            (name, part, channels[:, at], _ROUNDING * (self.size if at == TRANSLATION else 1))
            for name, channels in self.bones.items()
            for part, at in PARTS.items()
        ]
        tracks += [(n, "weights", v, _ROUNDING) for n, v in self.weights.items() if v.shape[1]]
        in_any = [
            (np.ptp(values, axis=0) > least) | ((values[0] != 0) & (part == "weights"))
            for _, part, values, least in tracks
        ]
        if tracks and not any(each.any() for each in in_any):  # A clip cannot be empty.
            in_any[0][0] = True
        for span in self.spans:
            curves = []
            for (target, part, values, least), is_keyed in zip(tracks, in_any, strict=True):
                own = values[span.rows]
                is_moved = _gaps(own, values[0], part == "rotation") > least
                if columns := np.flatnonzero(is_moved if span.is_layer else is_keyed).tolist():
                    ends = [0, -1] if np.ptp(own, axis=0).max() <= least else slice(None)
                    curves.append(Curve(target, part, span.times[ends], own[ends], columns))
            if curves:
                yield span, curves


def _gaps(values: Floats, start: Floats, is_rotation: bool) -> Floats:
    """Return how far each column of values (T, C) gets from `start` (C,)."""
    if is_rotation:  # A quaternion and its negative are one rotation.
        values = values * np.where(values @ start < 0, -1, 1)[:, None]
    return np.abs(values - start).max(axis=0)
