"""Finding what an edit has done to the drivers of a face rig's keys."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from bpy.types import ShapeKey

from ....solver.controls.result import KeyRule
from ...character.roles import SLIDER_VARIABLE, driver_of
from ...properties.rigs import LEFT_ALONE
from ...write.animation import has_property
from ...write.drivers import (
    variable_of,
)
from ..parts import Fault
from ..rig import Rig
from . import takes
from .key_expressions import TAKE_VARIABLE, checksum, plain_expression
from .key_inputs import driven_keys, own_driver_count
from .key_rules import range_of, rule_of, slider_rule
from .limits import limit_faults
from .sliders import (
    slider_faults,
)
from .weights import LOST_DRIVER, offset_faults


def key_faults(rig: Rig) -> Iterator[Fault]:
    """Yield each way in which the keys' drivers differ from what the rig made."""
    if not (all(rig.posed_controls) and rig.board):
        return
    yield from offset_faults(rig)
    yield from slider_faults(rig)
    yield from limit_faults(rig)
    keys, driven, details = rig.character.keys, driven_keys(rig), rig.details
    played = [each for each in rig.stored.examples if each.control != LEFT_ALONE]
    for stored in played:
        link = rig.stored.sliders.get(stored.name)
        rule = rule_of(stored) or slider_rule(link.get("track", 0.0) if link else 0.0)
        if not all(_is_intact(key, rule, details) for key in keys.get(stored.name, ())):
            yield LOST_DRIVER
    if own_driver_count(keys, [each.name for each in played]) > details.get("own drivers", np.inf):
        yield Fault("A shape key that a control plays was given a driver of its own")
    yield from takes.faults(driven if rig.stored.design else [])


def _is_intact(key: ShapeKey, rule: KeyRule | None, details: dict[str, Any]) -> bool:
    """Tell whether a key's driver is as it was made. One of the user's own is a choice."""
    curve = driver_of(key)
    if curve is None or not variable_of(curve, SLIDER_VARIABLE):
        return curve is not None
    driver = curve.driver
    reads = [
        read for name in (SLIDER_VARIABLE, TAKE_VARIABLE) if (read := variable_of(curve, name))
    ]
    expression = driver.expression.removesuffix(f"+{TAKE_VARIABLE}")
    is_same = not rule or expression == plain_expression(range_of(key, details), rule)
    is_same |= checksum(driver.expression) in details.get("expressions", ())
    is_fed = all(block and has_property(block, path) for block, path in reads)
    return bool(is_same and is_fed and driver.is_valid and not curve.mute)
