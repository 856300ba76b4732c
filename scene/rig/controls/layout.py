"""Where point controls go, whether they are empties or bones, and what they are called."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ....solver.controls.named import FLOATING
from ....solver.typedefs import Floats
from ...character.key_names import stems_and_sides
from ...core.naming import suffixed
from ..build import Build
from ..poses import frame_at, unit_of
from ..recipe import BOARD, Handle
from .board import Board

SIDE_SUFFIXES = {1: ".L", -1: ".R", 0: ""}
SIDE_COLOURS = {1: (0.1, 0.55, 1, 1), -1: (1, 0.2, 0.2, 1), 0: (1, 0.85, 0.1, 1)}
# Set by eye, on faces and animals: of the gap to the nearest handle, and of the diagonal.
_RADIUS, _MOST_RADIUS = 0.2, 0.015
# Likewise on a face: of that gap, and the least and the most of its named controls' diagonal.
_FACE_RADIUS, _FACE_RADII = 0.28, (0.014, 0.032)


@dataclass(frozen=True)
class Placement:
    """A control that is about to be made: on the skin, the board, or a slider on the board."""

    handle: Handle
    name: str
    frame: Floats  # (4, 4) at rest, in the rig's space
    radius: float  # in the rig's space
    vertex: int | None  # the joined vertex that it rides on; sliders ride on the board

    @property
    def own_radius(self) -> float:
        """Return the radius in the control's own units."""
        return self.radius / unit_of(self.frame)


def placements(build: Build, taken: set[str], noun: str) -> list[Placement]:
    """Lay out the handles, and then any board and its sliders, under names that are not `taken`."""
    recipe, pivots = build.recipe, build.recipe.places
    names = control_names(recipe.handles, taken, "", (build.owner.name, f" {noun}"))
    placed = [
        Placement(handle, name, frame_at(handle.own_axes, pivot), radius, handle.vertices[0])
        for handle, name, pivot, radius in zip(
            recipe.handles, names, pivots, _radii(pivots, recipe.rest.diagonal), strict=True
        )
    ]
    if not recipe.extras:
        return placed
    board, (left, up, _) = Board(recipe.tables["board"]), recipe.tables["facing"]
    if recipe.is_named_face:
        radii = _face_radii(recipe.handles, pivots @ np.array([left, up]).T, board.size)
        placed = [replace(each, radius=radius) for each, radius in zip(placed, radii, strict=True)]
    starts = board.places([each.group for each in recipe.extras.values()][1:])
    examples = [example.name for example in recipe.examples]
    stems = dict(zip(examples, stems_and_sides(examples), strict=True)) | {BOARD: ("Face Board", 0)}
    middle = placed[np.linalg.norm(pivots - np.median(pivots, axis=0), axis=1).argmin()].vertex
    # A slider moves along its own y, which a flipped pose keeps.
    along = np.column_stack([np.cross(left, up), left, up]) * board.track
    for row, (example, handle) in enumerate(recipe.extras.items(), -1):
        (stem, side), used = stems[example], taken | {each.name for each in placed}
        stem = handle.stem or stem
        endings = (
            f"{'' if n == 1 else ' Slider' if n == 2 else n}{SIDE_SUFFIXES[side]}" for n in count(1)
        )
        name = handle.name if handle.holder or handle.name not in {"", *used} else ""
        used |= {each.name for each in recipe.extras.values()}
        name = name or next(free for end in endings if (free := suffixed(stem, end)) not in used)
        if example == BOARD:
            frame, vertex = frame_at(handle.own_axes, board.frame[:3, 3]), middle
        else:
            frame, vertex = frame_at(along / handle.track, starts[row]), None
        placed.append(Placement(replace(handle, side=side), name, frame, 0.3 * board.row, vertex))
    return placed


def control_names(
    handles: list[Handle], taken: set[str], prefix: str, numbered: tuple[str, str]
) -> list[str]:
    """Return a name for each handle that is none of `taken`. Those that have one keep it.

    A handle without a stem gets `numbered` and a number; only the first part may be shortened.
    """
    names = [each.name if each.holder or each.name not in taken else "" for each in handles]
    pairs = [min(index, handle.partner) for index, handle in enumerate(handles)]
    numbers = np.unique(pairs, return_inverse=True)[1] + 1  # Mirrored handles share one.
    for index, handle in enumerate(handles):
        head, tail = prefix + handle.stem, ""
        if handle.region:
            head = f"{prefix or 'Region '}{handle.stem}"
        elif names[handle.partner].endswith((".L", ".R")):
            head = names[handle.partner][:-2]
        elif not handle.stem:
            head, tail = numbered[0], f"{numbered[1]} {numbers[index]:02}"
        endings = (
            f"{tail}{'' if n == 1 else f'_{n}'}{SIDE_SUFFIXES[handle.side]}" for n in count(1)
        )
        free = (name for end in endings if (name := suffixed(head, end)) not in {*taken, *names})
        names[index] = names[index] or next(free)
    return names


def _radii(places: Floats, diagonal: float) -> Floats:
    """Return radii (K,) for handles at places (K, 3). Close lips must keep a handle each."""
    gaps = np.linalg.norm(places[:, None] - places, axis=2) + np.diag([np.inf] * len(places))
    radii = np.minimum(_RADIUS * gaps.min(axis=1), _MOST_RADIUS * diagonal)
    usual = np.median(radii) or _MOST_RADIUS * diagonal
    return np.clip(radii, 0.6 * usual, 1.5 * usual)


def _face_radii(handles: list[Handle], seen: Floats, usual_size: float) -> list[float]:
    """Return the radii of a face's controls, which are at `seen` (K, 2) in the front view. They
    shrink where their arrows would touch, and twins are alike."""
    named = seen[[bool(each.role) for each in handles]]
    size = float(np.linalg.norm(np.ptp(named, axis=0))) or usual_size
    gaps = np.linalg.norm(seen[:, None] - seen, axis=2)
    gaps[:, [each.role in FLOATING for each in handles]] = np.inf
    np.fill_diagonal(gaps, np.inf)
    radii = (_FACE_RADIUS * gaps.min(axis=1)).clip(*size * np.array(_FACE_RADII))
    radii[[each.role in FLOATING for each in handles]] = size * np.mean(_FACE_RADII)
    # The jaw is grabbed most, and on a short chin another control may lie right on it.
    radii[[each.role == "jaw" for each in handles]] = size * _FACE_RADII[1]
    return list(np.minimum(radii, radii[[each.partner for each in handles]]).tolist())
