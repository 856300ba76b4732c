"""The empties of a rig: handles that the user moves, and hidden helpers that follow them."""

import bpy
import numpy as np
from bpy.types import Collection, Driver, DriverTarget, Object
from mathutils import Matrix

from ...solver.typedefs import Floats
from .parts import Parts, Skin

_HANDLE_RADIUS = 0.012  # of the diagonal
_NEGLIGIBLE = 1e-7  # beside a matrix's largest entry


def add_handle(owner: Object, position: Floats, diagonal: float, collection: Collection) -> Object:
    """An empty on `owner` at `position` (3,). Its location is its offset, zero at rest."""
    handle = bpy.data.objects.new("Handle", None)
    collection.objects.link(handle)
    handle.parent = owner
    handle.matrix_parent_inverse = Matrix.Translation(position.tolist())
    handle.empty_display_type = "SPHERE"
    handle.empty_display_size = _HANDLE_RADIUS * diagonal
    handle.show_in_front = True
    handle.lock_rotation = handle.lock_scale = (True, True, True)
    return handle


def add_helper(skin: Skin, parts: Parts, name: str) -> Object:
    """A hidden empty at the mesh's origin.

    Each mesh has its own helpers, so that it can still move on its own, as an eye does.
    """
    helper = bpy.data.objects.new(f"MCH-{name}", None)
    parts.helpers.append(helper)
    skin.helper_collection.objects.link(helper)
    helper.parent = skin.mesh
    helper.hide_viewport = helper.hide_render = helper.hide_select = True
    return helper


def follow(helper: Object, handle: Object, matrix: Floats) -> None:
    """Drive the helper's location to `matrix` (3, 3) times the handle's offset.

    The expressions are plain arithmetic, which Blender runs with scripts disabled.
    """
    matters = np.abs(matrix) > _NEGLIGIBLE * np.abs(matrix).max()
    for row, driver in enumerate(_location_drivers(helper)):
        terms = []
        for column in np.flatnonzero(matters[row]):
            _add_variable(driver, "xyz"[column], handle, f"LOC_{'XYZ'[column]}")
            terms.append(f"{matrix[row, column]:.9g} * {'xyz'[column]}")
        driver.expression = " + ".join(terms) or "0"


def follow_rigidly(point: Object, region: Object, arm: Floats) -> None:
    """Hide `point`, and drive its offset to that of a point at `arm` (3,) from a region's handle.

    The region's quaternion (w, q) turns the arm by 2 w (q x arm) + 2 q x (q x arm).
    """
    point.hide_viewport = point.hide_render = point.hide_select = True
    for row, driver in enumerate(_location_drivers(point)):
        own, after, last = ((row + step) % 3 for step in range(3))
        _add_variable(driver, "t", region, f"LOC_{'XYZ'[row]}")
        for name, axis in zip("wijk", ("W", "XYZ"[own], "XYZ"[after], "XYZ"[last]), strict=True):
            _add_variable(driver, name, region, f"ROT_{axis}").rotation_mode = "QUATERNION"
        a, b, c = (f"({2 * arm[axis]:.9g})" for axis in (own, after, last))
        driver.expression = f"t - {a} * (j*j + k*k) + {b} * (i*j - w*k) + {c} * (i*k + w*j)"


def _location_drivers(obj: Object) -> list[Driver]:
    curves = obj.driver_add("location")
    for curve in curves:
        # The default curve snaps values near its keys, which a tiny mesh would show.
        curve.keyframe_points.clear()
        for modifier in list(curve.modifiers):
            curve.modifiers.remove(modifier)
    return [curve.driver for curve in curves]


def _add_variable(driver: Driver, name: str, source: Object, channel: str) -> DriverTarget:
    variable = driver.variables.new()
    variable.name, variable.type = name, "TRANSFORMS"
    target = variable.targets[0]
    target.id, target.transform_type = source, channel
    target.transform_space = "LOCAL_SPACE"  # with its constraints
    return target
