"""The expression that sets a shape key from its control, on top of a take.

A take counts as a drag t that has been made already: the sum of its values times the drags that
play those keys. A control at x then adds `rule(x + t) - rule(t)`. That is nothing at rest, and a
drag against the take first undoes it, and only then starts the opposite key.
"""

import zlib
from collections.abc import Callable
from itertools import count
from string import ascii_uppercase

import numpy as np
from bpy.types import Object, ShapeKey

from ....solver.controls.result import KeyRule
from ....solver.typedefs import Floats
from ...character.roles import SLIDER_VARIABLE
from ...write.drivers import LONGEST_EXPRESSION, Read, Term, drive_expression, store_sum

TAKE_VARIABLE = "take"
Push = tuple[Floats, Read]  # a drag (3,) in a control's own axes, and what it is multiplied by
_ROUNDING = 1e-6  # of a row's length


def plain_expression(reach: float, rule: KeyRule) -> str:
    """Return the expression of a key that only its control and its slider move."""
    return f"{_times(reach)}{rule.expression()}+{SLIDER_VARIABLE}"


def checksum(expression: str) -> int:
    return zlib.crc32(expression.encode())


def terms_of(row: Floats, offset: list[Read]) -> list[Term]:
    """Return the product of a row (3,) with a control's offset, without the axes that it skips."""
    least = _ROUNDING * np.linalg.norm(row)
    return [(float(by), read) for by, read in zip(row, offset, strict=True) if abs(by) > least]


def written(terms: list[Term], names: dict[Read, str]) -> str:
    """Return a weighted sum as text. What has no variable in `names` yet is given one."""
    for _, read in terms:
        names.setdefault(read, ascii_uppercase[len(names) % len(ascii_uppercase)])
    return "".join(f"{by:+.5g}*{names[read]}" for by, read in terms).removeprefix("+") or "0"


def drive_key(
    key: ShapeKey,
    reach: float,
    rule: KeyRule,
    offset: list[Read],
    added: dict[str, Read],
    takes: list[Push],
    masters: list[Term],
    new_helper: Callable[[], Object],
) -> str:
    """Drive a key whose control's end is at the value `reach`, and return the expression.

    `added` are its slider and its own take, `takes` are those of all keys of its control, and
    `masters` is what other controls add to its rule.
    """
    own = {read: name for name, read in added.items()}
    tail = f"+{TAKE_VARIABLE}" * (TAKE_VARIABLE in added)
    names = own | dict(zip(offset, "xyz", strict=True))
    expression = plain_expression(reach, rule) + tail
    if takes or masters:
        held = [
            [(by, read) for drag, read in takes if abs(by := float(row @ drag)) > _ROUNDING]
            for row in rule.rows
        ]
        pairs = zip(rule.rows, held, strict=True)
        sums = [[terms_of(row, offset) + masters + terms for row, terms in pairs], held]
        expression = _difference(reach, rule, sums, names := dict(own)) + tail
        if len(expression) > LONGEST_EXPRESSION:
            helper = new_helper()
            free = (f"sum {number}" for number in count(len([*helper.keys()])))
            sums = [[[(1.0, store_sum(helper, next(free), row))] for row in rows] for rows in sums]
            expression = _difference(reach, rule, sums, names := dict(own)) + tail
    drive_expression(key, "value", expression, names)
    return expression


def _difference(
    reach: float, rule: KeyRule, sums: list[list[list[Term]]], names: dict[Read, str]
) -> str:
    """Return the rule of the first sums, one for each of its rows, less that of the second."""
    values = []
    for rows in filter(any, sums):
        texts = [written(terms, names) for terms in rows]
        if rule.is_wide:
            texts[:2] = [f"max({texts[0]},{texts[1]})"]
        values.append(f"clamp(min({','.join(texts)}))" if texts[1:] else f"clamp({texts[0]})")
    return f"{_times(reach)}({'-'.join(values)})+{SLIDER_VARIABLE}"


def _times(reach: float) -> str:
    return "" if reach == 1 else f"{reach:.6g}*"
