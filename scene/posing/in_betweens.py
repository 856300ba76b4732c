"""In-between keys: corrections that a key's own value fades in and out, by plain drivers."""

import numpy as np
from bpy.types import Object, ShapeKey

from ...solver.typedefs import Floats
from ..arrays import read_array
from ..naming import suffixed
from ..new_key import add_key
from ..sources.shape_keys import full_value, list_key_options

_VARIABLE = "in_between_of"


def in_betweens_of(key: ShapeKey) -> dict[str, Floats]:
    """The names of `key`'s in-betweens, each with its curve: rows of `key`'s value and its own."""
    keys, found = key.id_data, {}
    for curve in keys.animation_data.drivers if keys.animation_data else ():
        variable = curve.driver.variables.get(_VARIABLE)
        if variable and variable.targets[0].data_path == key.path_from_id("value"):
            for other in keys.key_blocks:
                if other.path_from_id("value") == curve.data_path and curve.keyframe_points:
                    found[other.name] = read_array(curve.keyframe_points, "co", 2, np.float32)
    return found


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
