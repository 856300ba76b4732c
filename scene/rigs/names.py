"""Naming handles after the examples that move them most."""

import re
from collections import Counter
from itertools import count

import numpy as np

from ...solver.typedefs import Floats, Indices
from ..naming import suffixed
from .solution import Solution

_SIDE = re.compile(r"(?:[._\- ](?i:(l|r|left|right))|(?<=[a-z0-9])(Left|Right))$")
# Blender's and the importers' own names say nothing about what moves.
_MEANINGLESS = re.compile(
    r"(?i)(key|shape|target|morph|frame|pose|thin|blend ?shape|morph ?target)?[\W\d_]*"
)
SIDE_SUFFIXES = {1: ".L", -1: ".R", 0: ""}
# Both were set by eye, on faces.
_STILL = 0.05  # A handle that moves less than this, of the most, only holds the mesh in place.
_RUNNER_UP = 0.3  # An example may name a handle if it scores this much of the handle's best.


def split_side(name: str) -> tuple[str, int]:
    """A name without its ending such as `_L`, `.R` or `Left`, and that side: 1, -1 or 0."""
    found = _SIDE.search(name)
    if not found or found.start() == 0:
        return name, 0
    return name[: found.start()], 1 if (found[1] or found[2])[0].upper() == "L" else -1


def descriptive_names(
    examples: list[str], offsets: Floats, sides: Indices, partners: Indices
) -> list[tuple[str, int]] | None:
    """A (stem, side) for each of K handles that move by `offsets` (M, K, 3), or None if the
    examples' names do not allow it. Mirrored handles share a stem."""
    split = [split_side(name) for name in examples]
    usable = [index for index, (stem, _) in enumerate(split) if not _MEANINGLESS.fullmatch(stem)]
    motion = np.linalg.norm(offsets, axis=2)
    if 2 * len(usable) <= len(examples) or not motion.any():
        return None
    # A big example moves many handles; each should go to the example that singles it out.
    scores = motion[usable] ** 2 / motion[usable].max(axis=1, keepdims=True).clip(1e-30)
    scores = np.maximum(scores, scores[:, partners])
    moves = np.maximum(motion, motion[:, partners]).max(axis=0) >= _STILL * motion.max()

    def name_from(row: int, handle: int) -> tuple[str, int]:
        stem, side = split[usable[row]]
        return stem, int(sides[handle]) if sides.any() else side

    named: dict[int, tuple[str, int]] = {}
    for row, handle in zip(
        *np.unravel_index(np.argsort(-scores, axis=None), scores.shape), strict=True
    ):
        apt = moves[handle] and scores[row, handle] >= _RUNNER_UP * scores[:, handle].max()
        if apt and handle not in named and name_from(row, handle) not in named.values():
            named |= {each: name_from(row, each) for each in (handle, partners[handle])}

    used = Counter(named.values())
    for handle in range(len(sides)):
        if handle not in named:
            best = name_from(scores[:, handle].argmax(), handle)
            stem, side = best if moves[handle] else ("anchor", int(sides[handle]))
            for each in {handle, int(partners[handle])}:
                key = stem, side if each == handle else -side
                used[key] += 1
                named[each] = (f"{stem}{used[key]}" if used[key] > 1 else stem, key[1])
    return [named[handle] for handle in range(len(sides))]


def numbered_names(stem: str, sides: Indices, partners: Indices) -> list[tuple[str, int]]:
    """A (stem and number, side) for each handle. Mirrored handles share a number."""
    numbers = np.unique(np.minimum(np.arange(len(sides)), partners), return_inverse=True)[1] + 1
    return [(f"{stem} {number:02}", int(side)) for number, side in zip(numbers, sides, strict=True)]


def control_names(
    solution: Solution, taken: set[str], prefix: str, numbered: tuple[str, str]
) -> list[str]:
    """A name for each control that is none of `taken`. Kept controls keep theirs. Where the
    examples give none, it is `numbered` and a number; only its first part may be shortened."""
    sides, partners, origins = solution.sides, solution.partners, solution.origins
    offsets = solution.offsets[:, solution.columns]
    named = (
        descriptive_names(solution.example_names, offsets, sides, partners)
        if solution.has_names
        else None
    )
    names = [kept.name if kept and kept.name not in taken else "" for kept in origins]
    stems = named or numbered_names(numbered[1], sides, partners)
    for index in range(len(names)):
        stem, side = stems[index]
        if names[index]:
            continue
        kept, partner = origins[index], names[partners[index]]
        head, tail = (prefix + stem, "") if named else (numbered[0], stem)
        if kept and kept.region:
            (head, side), tail = split_side(f"{prefix or 'Region '}{kept.region}"), ""
        elif partner and split_side(partner)[1]:
            head, tail = split_side(partner)[0], ""
        endings = (f"{tail}{'' if n == 1 else f'_{n}'}{SIDE_SUFFIXES[side]}" for n in count(1))
        names[index] = next(
            name for ending in endings if (name := suffixed(head, ending)) not in {*taken, *names}
        )
    return names
