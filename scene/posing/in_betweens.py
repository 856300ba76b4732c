"""In-between keys: corrections that a key's own value fades in and out, by plain drivers."""

from bpy.types import Object, ShapeKey

from ...solver.typedefs import Floats
from ..naming import suffixed
from ..sources.shape_keys import full_value, list_key_options
from .new_keys import add_key

_VARIABLE = "in_between_of"


def has_in_betweens(key: ShapeKey) -> bool:
    animation = key.id_data.animation_data
    drivers = [curve.driver for curve in animation.drivers] if animation else []
    return any(
        driver.variables[_VARIABLE].targets[0].data_path == key.path_from_id("value")
        for driver in drivers
        if _VARIABLE in driver.variables
    )


def add_in_betweens(mesh: Object, key: ShapeKey, corrections: Floats) -> None:
    """Add corrections (B, n, 3), which hold at B even steps between zero and `key`'s full value."""
    steps, names = len(corrections) + 1, []
    for step, offsets in enumerate(corrections, start=1):
        added = add_key(mesh, suffixed(key.name, f" {step / steps:.0%}"), offsets)
        names.append(added.name)
        curve = added.driver_add("value")
        curve.keyframe_points.clear()
        for modifier in list(curve.modifiers):
            curve.modifiers.remove(modifier)
        for side in (-1, 0, 1):
            at = full_value(key) * (step + side) / steps
            curve.keyframe_points.insert(at, 1 - abs(side)).interpolation = "LINEAR"
        curve.extrapolation, curve.driver.type = "CONSTANT", "AVERAGE"
        variable = curve.driver.variables.new()
        variable.name, target = _VARIABLE, variable.targets[0]
        target.id_type = "KEY"
        target.id, target.data_path = key.id_data, key.path_from_id("value")
    # Alone, a correction is no pose of the mesh, so it must not count as an example.
    if not mesh.opthandles.rig.members:
        list_key_options([mesh])
    options = mesh.opthandles.key_options
    for name in names:
        option = options.get(name) or options.add()
        option.name, option.use = name, False
