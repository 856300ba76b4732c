"""Stopping a face's controls where their keys end, unless Beyond the Keys is on."""

from collections.abc import Iterator

import numpy as np
from bpy.types import Object

from ....solver.typedefs import Floats
from ...write.draft import Draft
from ...write.drivers import (
    Read,
    add_driver,
    drive_expression,
    drivers_of,
    read_property,
    remove_drivers,
)
from ..controls.animation import OWN_CONSTRAINT
from ..parts import Fault
from ..poses import Control
from ..recipe import Recipe
from ..rig import Rig
from .key_expressions import Push, written
from .weights import LOST_DRIVER

LIMIT = f"{OWN_CONSTRAINT}Limit"
_ROUNDING = 1e-5  # of a control's longest drag


def box_of(recipe_ends: Floats, control: int) -> Floats:
    """Return the lowest and the highest location (2, 3) at which a control still plays a key.
    `recipe_ends` (E, 4) has a control's number and a drag in each row."""
    ends = recipe_ends[recipe_ends[:, 0] == control, 1:]
    ends = ends * (np.abs(ends) > _ROUNDING * np.abs(ends).max(initial=0))
    return np.array([ends.clip(max=0).sum(axis=0), ends.clip(min=0).sum(axis=0)])


class Range:
    """How far one control goes along its own axes. A take shifts that, as if it were a drag."""

    def __init__(self, recipe: Recipe, control: int, takes: list[Push]) -> None:
        self._box = box_of(recipe.tables["ends"], control)
        least = _ROUNDING * np.abs(self._box).max()
        self._takes = [
            [(-drag[axis], read) for drag, read in takes if abs(drag[axis]) > least]
            for axis in range(3)
        ]

    def limit(self, control: Control, fade: Read, draft: Draft) -> None:
        """Have a constraint hold the control within the range, while `fade` is 0."""
        if not (limit := control.constraints.get(LIMIT)):
            limit = control.constraints.new("LIMIT_LOCATION")
            draft.callback(control.constraints.remove, limit)
        draft.keep_drivers(control.id_data)
        draft.set(limit, name=LIMIT, owner_space="LOCAL", use_transform_limit=True)
        draft.keep(limit, "influence")
        limit.show_expanded = False
        read_property(add_driver(limit, "influence", "f<=0").driver, "f", *fade)
        for end, axis in np.ndindex(2, 3):
            name = f"{('min', 'max')[end]}_{'xyz'[axis]}"
            draft.set(limit, **{f"use_{name}": True, name: self._box[end, axis]})
            if self._takes[axis]:
                names: dict[Read, str] = {}
                drive_expression(limit, name, self._end(end, axis, names), names)

    def within(self, helper: Object, offset: list[Read]) -> list[tuple[int, Read]]:
        """Return where to read the part of a control's offset that is in range, for each axis that
        has any. The helper holds those numbers."""
        reads: list[tuple[int, Read]] = []
        for axis in np.flatnonzero(self._box.any(axis=0)).tolist():
            names, name = {offset[axis]: "x"}, f"within {'xyz'[axis]}"
            helper[name] = 0.0
            ends = ",".join(self._end(end, axis, names) for end in range(2))
            drive_expression(helper, f'["{name}"]', f"clamp(x,{ends})", names)
            reads.append((axis, (helper, f'["{name}"]')))
        return reads

    def _end(self, end: int, axis: int, names: dict[Read, str]) -> str:
        own = f"{self._box[end, axis]:.6g}"
        if not self._takes[axis]:
            return own
        return f"{('min', 'max')[end]}(0,{written(self._takes[axis], names)}+{own})"


def release_limits(rig: Rig, draft: Draft) -> None:
    """Take the limits off a rig's controls, unless the same draft sets them again."""
    for control in [] if rig.is_duplicate else filter(None, rig.controls):
        if limit := control.constraints.get(LIMIT):
            holder = control.id_data
            remove_drivers(holder, drivers_of(holder, limit.path_from_id()), draft)
            draft.afterwards(_remove_if_idle, holder, control.name if control != holder else None)


def limit_faults(rig: Rig) -> Iterator[Fault]:
    """Yield whether a limit has lost the driver that switches it. A deleted limit is a choice."""
    for control in filter(None, rig.controls):
        if (limit := control.constraints.get(LIMIT)) and not any(
            curve.driver.is_valid and not curve.mute
            for curve in drivers_of(control.id_data, limit.path_from_id("influence"))
        ):
            yield Fault(LOST_DRIVER.text)


def _remove_if_idle(holder: Object, bone: str | None) -> None:
    control = holder if bone is None else holder.pose.bones.get(bone)
    limit = control.constraints.get(LIMIT) if control else None
    if control and limit and not drivers_of(holder, limit.path_from_id()):
        control.constraints.remove(limit)
