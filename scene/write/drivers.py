"""Drivers that run with scripts disabled: sums, and expressions of plain arithmetic."""

from typing import Any

from bpy.types import ID, Driver, FCurve, Object


def add_driver(owner: Any, name: str, expression: str = "", index: int = -1) -> FCurve:
    """A driver that passes on its expression, or else the sum of its variables."""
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
    target.id_type = block.id_type
    target.id, target.data_path = block, path


def read_transform(driver: Driver, name: str, source: Object, channel: str) -> None:
    """A channel, such as "LOC_X" or the quaternion's "ROT_W", with the object's constraints."""
    variable = driver.variables.new()
    variable.name, variable.type = name, "TRANSFORMS"
    target = variable.targets[0]
    target.id, target.transform_type = source, channel
    target.transform_space, target.rotation_mode = "LOCAL_SPACE", "QUATERNION"
