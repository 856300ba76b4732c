"""Choosing how many handles or bones to use, by the error that is good enough."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np

from .errors import InputError
from .notes import Note
from .results import MOST_MISSED, HandleFit
from .skinning.result import SkinFit
from .typedefs import Mask

_FIRST_COUNT = 4
# Five real faces needed from 22 handles to over 32. A solve can start from an earlier one's
# handles, and the first gets the most care.
_FIRST_FOR_EXAMPLES = 32
_STEP_DOWN = (0.15, 0.8)  # Errors fall about as 1 / count, but a face's worst keys fall in steps.
_MOST_FOR_SHAPE = 40  # An animator cannot pose more, and a body that needs more needs bones.
_SHAPE_SLACK = (
    0.15  # of the count. Shapes scatter more from one search to the next than that gains.
)

# Each goal in words, with a fit's figure over the most that the goal allows. A goal without words
# is worth more handles, but no warning.
Goals: TypeAlias = dict[str | None, float]
Fit = TypeVar("Fit", bound=HandleFit | SkinFit)


def solve_to_error(
    solve: Callable[[int], Fit],
    target: float | None,
    most: int,
    counted: Mask | None = None,
    shape_goals: Callable[[Fit], Goals] = lambda fit: {},
) -> Fit:
    """Return the fit with the fewest handles that is good enough.

    If none is, or nothing is asked, the fit has `most` handles. Its `curve` has the count and error
    of every solve made on the way.

    Good enough is an error within `target`, and nine in ten of the `counted` examples (M,) missing
    under half of their motion; either may be None. A fit of under 40 handles must also meet its
    `shape_goals`. The count doubles until it is enough. The bracket then narrows along a power law,
    which errors follow closely, until the next lower count is known to miss, or one a little lower
    to lose the shape.
    """
    if target is None and counted is None:
        return solve(most)
    if target is not None and not target > 0:
        raise InputError(f"The target error must be above 0, not {target}")
    errors: dict[int, float] = {}
    excess: dict[int, float] = {}
    too_few, enough, slack = 0, None, 1
    count = min(_FIRST_COUNT if counted is None else _FIRST_FOR_EXAMPLES, most)
    while True:
        fit = solve(count)
        errors[count], goals = fit.error, _goals(fit, target, counted)
        judges_shape = max(goals.values()) <= 1 and count <= _MOST_FOR_SHAPE
        goals |= shape_goals(fit) if judges_shape else {}
        limit = min(most, _MOST_FOR_SHAPE) if judges_shape else most
        excess[count] = max(goals.values())
        if excess[count] <= 1:
            enough, best = count, fit
        elif count == limit:
            missed = (goal for goal, ratio in goals.items() if goal and ratio > 1)
            notes = [
                Note("target_missed", f"{count} handles do not {goal}: allow more handles")
                for goal in missed
            ]
            return replace(fit, curve=sorted(errors.items()), notes=[*fit.notes, *notes])
        else:
            too_few, slack = count, max(1, int(judges_shape * _SHAPE_SLACK * count))
        if enough is None:
            count = min(2 * count, limit)
        elif enough - too_few <= slack:
            return replace(best, curve=sorted(errors.items()))
        elif too_few == 0:
            count = max(1, int(enough * np.clip(excess[enough], *_STEP_DOWN)))
        elif excess[enough] == 0:
            count = (too_few + enough) // 2
        else:
            along = np.log(excess[too_few]) / np.log(excess[too_few] / excess[enough])
            guess = round(too_few * (enough / too_few) ** along)
            step = min(slack, (enough - too_few) // 2)
            count = int(np.clip(guess, too_few + step, enough - step))


def _goals(fit: HandleFit | SkinFit, target: float | None, counted: Mask | None) -> Goals:
    """Return how near a fit is to the `target` error, and to rebuilding the `counted` examples."""
    goals: Goals = {}
    if target is not None:
        goals["reach the target error"] = fit.error / target
    if counted is not None:
        missed = np.sort(fit.missed[counted])
        goals["rebuild nine examples in ten"] = missed[-1 - len(missed) // 10] / MOST_MISSED
    return goals
