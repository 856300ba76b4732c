"""The empties of a rig: handles that the user moves, and hidden helpers that follow them."""

import bpy
import numpy as np
from bpy.types import Collection, Object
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
    for row, curve in enumerate(helper.driver_add("location")):
        # The default curve snaps values near its keys, which a tiny mesh would show.
        curve.keyframe_points.clear()
        for modifier in list(curve.modifiers):
            curve.modifiers.remove(modifier)
        terms = []
        for column in np.flatnonzero(matters[row]):
            variable = curve.driver.variables.new()
            variable.name, variable.type = "xyz"[column], "TRANSFORMS"
            target = variable.targets[0]
            target.id = handle
            target.transform_type = f"LOC_{'XYZ'[column]}"
            target.transform_space = "LOCAL_SPACE"  # with its constraints
            terms.append(f"{matrix[row, column]:.9g} * {variable.name}")
        curve.driver.expression = " + ".join(terms) or "0"
