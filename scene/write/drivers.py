"""Drivers that run with scripts disabled: sums, and expressions of plain arithmetic."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import bpy
from bpy.types import ID, Driver, FCurve, Key, Object, PoseBone

from ..core.animation import clear_if_unused
from .draft import Draft

Read: TypeAlias = tuple[ID, str]  # a data-block, and the path of a number in it
Term: TypeAlias = tuple[float, Read]
Sum: TypeAlias = tuple[Object | PoseBone, str, int, list[Term]]  # as `drive_sum` takes them
SUM_PART = "part "  # starts the names of the custom properties that long sums go through
LONGEST_EXPRESSION = 255  # Blender cuts an expression off after so many characters.
_READS_WORTH_A_COPY = 3
_VARIABLES = "abcdghijklmnopqr"  # So many terms always fit in one.


def property_path(owner: Any, name: str) -> str:
    """Return the data path of a custom property of an object or a pose bone."""
    start = "" if owner == owner.id_data else owner.path_from_id()
    return f'{start}["{bpy.utils.escape_identifier(name)}"]'


def drive_sum(
    obj: Object | PoseBone, path: str, index: int, terms: list[Term], factor: Read | None = None
) -> None:
    """Drive a channel to a weighted sum, times a factor. Long sums go through custom properties."""
    terms = [term for term in terms if abs(term[0]) > 0]
    while len(terms) > len(_VARIABLES):
        channel = re.sub(r"\W", "", path)
        part = f"{SUM_PART}{channel} {index} {len(terms)}"
        first, rest = terms[: len(_VARIABLES)], terms[len(_VARIABLES) :]
        terms = [*rest, (1.0, store_sum(obj, part, first))]
    if terms:
        named = dict(zip(_VARIABLES, terms, strict=False))
        total = "".join(f"{weight:+.6g}*{name}" for name, (weight, _) in named.items())
        driver = add_driver(obj, path, f"f*({total})" if factor else total, index).driver
        for name, read in ({n: term[1] for n, term in named.items()} | {"f": factor}).items():
            if read:
                read_property(driver, name, *read)


def store_sum(obj: Object | PoseBone, name: str, terms: list[Term]) -> Read:
    """Drive a new custom property to a weighted sum, and return where to read it."""
    obj[name] = 0.0
    drive_sum(obj, f'["{name}"]', -1, terms)
    return obj.id_data, property_path(obj, name)


def drive_sums(sums: Sequence[Sum]) -> None:
    """Drive many channels to weighted sums that share shape keys.

    At every read of a key, Blender searches all of the mesh's keys for its name. So a key that is
    often read is copied once, into a property of one of the channels' owners, which have few.
    """
    owners = list(dict.fromkeys(owner for owner, *_ in sums))
    uses = Counter(read for *_, terms in sums for weight, read in terms if weight)
    busy = [
        r for r, count in uses.items() if count >= _READS_WORTH_A_COPY and isinstance(r[0], Key)
    ]
    copies = {
        read: store_sum(owners[number % len(owners)], f"{SUM_PART}key {number}", [(1.0, read)])
        for number, read in enumerate(busy)
    }
    for owner, path, index, terms in sums:
        drive_sum(owner, path, index, [(weight, copies.get(read, read)) for weight, read in terms])


def drive_expression(owner: Any, path: str, expression: str, names: dict[Read, str]) -> None:
    """Drive a property to an expression. `names` gives each number that it reads its variable."""
    driver = add_driver(owner, path, expression).driver
    for read, name in names.items():
        read_property(driver, name, *read)


def remove_drivers(block: ID, curves: list[FCurve], draft: Draft) -> None:
    """Remove some of a data-block's drivers."""
    draft.keep_drivers(block)
    for curve in curves:
        block.animation_data.drivers.remove(curve)
    draft.afterwards(clear_if_unused, block)


def drivers_of(block: ID | None, start: str | tuple[str, ...] = "") -> list[FCurve]:
    """Return the drivers of a data-block whose data paths begin with `start`."""
    data = block.animation_data if block else None
    return [curve for curve in data.drivers if curve.data_path.startswith(start)] if data else []


def variable_of(curve: FCurve | None, name: str) -> Read | None:
    """Return what a driver's variable of this name reads."""
    variable = curve.driver.variables.get(name) if curve else None
    return (variable.targets[0].id, variable.targets[0].data_path) if variable else None


def drive_alike(leader: Any, follower: Any, name: str) -> None:
    """Drive a property to the leader's of the same name."""
    driver = add_driver(follower, name).driver
    read_property(driver, name, leader.id_data, leader.path_from_id(name))


def add_driver(owner: Any, name: str, expression: str = "", index: int = -1) -> FCurve:
    """Add a driver that gives its expression, or else the sum of its variables, and return it."""
    curve = owner.driver_add(name, index)
    # The default curve snaps values near its keys, which a tiny mesh would show.
    curve.keyframe_points.clear()
    for modifier in list(curve.modifiers):
        curve.modifiers.remove(modifier)
    curve.extrapolation = "CONSTANT"
    curve.driver.type, curve.driver.expression = "SCRIPTED" if expression else "SUM", expression
    return curve


def read_property(driver: Driver, name: str, block: ID, path: str) -> None:
    variable = driver.variables.new()
    variable.name, target = name, variable.targets[0]
    if target.id_type != block.id_type:  # Each assignment makes Blender tag its whole graph.
        target.id_type = block.id_type
    target.id, target.data_path = block, path


def read_transform(
    driver: Driver,
    name: str,
    source: Object,
    channel: str,
    space: Literal["LOCAL_SPACE", "TRANSFORM_SPACE", "WORLD_SPACE"] = "LOCAL_SPACE",
) -> None:
    """Add a variable to the driver that reads a transform channel, such as "LOC_X" or the
    quaternion's "ROT_W". By default it includes constraints."""
    variable = driver.variables.new()
    variable.name, variable.type = name, "TRANSFORMS"
    target = variable.targets[0]
    target.id, target.transform_type = source, channel
    target.transform_space, target.rotation_mode = space, "QUATERNION"
