"""Which way a clicked face looks, and whether its clicks can be right."""

import numpy as np

from ..mesh.vectors import lengths, spread_directions, unit
from ..transfer.closest import Surface
from ..typedefs import Floats
from .figure import Figure
from .result import CLICKS, NEEDED_CLICKS
from .search import squared_up
from .views import Viewer

# Set by hand, as shares of the span of the clicks.
_OFF_THE_SURFACE = 0.3
_APART = 0.01
_CLEARANCE, _RAYS = 0.08, 60
_SQUARE = np.radians(20)


def clicked_axes(figure: Figure, clicks: dict[str, Floats]) -> Floats | None:
    """Return a clicked head's left, up and front (3, 3), or None if the clicks are no face's.

    Nothing is asked of its proportions: only that the clicks are on the surface and in order, and
    that the head lies behind them. With left and right swapped, it lies before them.
    """
    corners, points = (
        np.array([clicks[name] for name in NEEDED_CLICKS]),
        np.array([*clicks.values()]),
    )
    middle, span = corners.mean(axis=0), float(lengths(points - points[:, None]).max())
    left = unit(corners[0] - corners[1] + corners[2] - corners[3])
    rise = corners[:2].mean(axis=0) - corners[2:].mean(axis=0)
    front = unit(np.cross(left, rise))
    gaps = lengths(Surface(figure.points, figure.faces).closest(points).of(figure.points) - points)
    if not (
        gaps.max() < _OFF_THE_SURFACE * span
        and _in_order(clicks, CLICKS[:4], left, span)
        and _in_order(clicks, CLICKS[5:7], left, span)
        and lengths(np.cross(left, rise)) > _APART * span
    ):
        return None
    nose, chin = clicks.get(CLICKS[4]), clicks.get(CLICKS[7])
    # The air is before a face, and so is its nose.
    viewer, ways = Viewer(figure.points, figure.faces), spread_directions(_RAYS)
    is_open = np.array([viewer.sees(points, way[None], _CLEARANCE * span).sum() for way in ways])
    ahead = is_open @ ways @ front / max(is_open.sum(), 1)
    if ahead + (0 if nose is None else (nose - middle) @ front / span) < 0:
        return None
    up = np.cross(front, left)
    if nose is not None and chin is not None:
        # A jaw opens from the nose to the chin. On a muzzle that is not the way from the eyes.
        opening = unit(nose - chin - ((nose - chin) @ left) * left)
        up = unit(up + 2 * opening)
    return squared_up(np.array([left, up, np.cross(left, up)]), _SQUARE)


def _in_order(clicks: dict[str, Floats], names: tuple[str, ...], left: Floats, span: float) -> bool:
    """Return whether the first half of the named clicks (3,) lie to the left of the others."""
    halves = names[: len(names) // 2], names[len(names) // 2 :]
    first, last = ([clicks[name] @ left for name in half if name in clicks] for half in halves)
    return bool(min(first) - max(last) > _APART * span)
