"""Choosing how many handles or bones to use, by the error that is good enough."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .errors import InputError
from .notes import Note
from .results import HandleFit
from .skinning.result import SkinFit

_FIRST_COUNT = 4


Fit = TypeVar("Fit", bound=HandleFit | SkinFit)


def solve_to_error(solve: Callable[[int], Fit], target: float | None, most: int) -> Fit:
    """The fit of the fewest handles that meets `target`; or of `most`, if none does or there is no
    target. Its `curve` has the count and error of every solve made on the way.

    The count doubles until it is enough. The bracket then narrows along a power law, which errors
    follow closely, until the next lower count is known to miss.
    """
    if target is None:
        return solve(most)
    if not target > 0:
        raise InputError(f"The target error must be above 0, not {target}")
    errors: dict[int, float] = {}
    too_few, enough, count = 0, None, min(_FIRST_COUNT, most)
    while True:
        fit = solve(count)
        errors[count] = fit.error
        if fit.error <= target:
            enough, best = count, fit
        else:
            too_few = count
        if enough is None and count == most:
            note = Note("target_missed", f"{most} handles do not reach the target error")
            return replace(fit, curve=sorted(errors.items()), notes=[*fit.notes, note])
        if enough is None:
            count = min(2 * count, most)
        elif enough - too_few == 1:
            return replace(best, curve=sorted(errors.items()))
        elif too_few == 0 or errors[enough] == 0:
            count = (too_few + enough) // 2
        else:
            along = np.log(errors[too_few] / target) / np.log(errors[too_few] / errors[enough])
            count = int(
                np.clip(round(too_few * (enough / too_few) ** along), too_few + 1, enough - 1)
            )
