"""The face's clicks in the viewport."""

import bpy
import numpy as np
from bpy_extras.view3d_utils import location_3d_to_region_2d

from ..scene.face.clicks import stored_clicks
from ..scene.face.meshes import face_character
from ..scene.transfer.table import Marker
from ..scene.transfer.view import shown_points
from ..solver.errors import InputError
from ..solver.face.result import CLICKS
from .transfer_overlay import draw_marker


def draw() -> None:
    context = bpy.context
    is_wanted = context.scene.opthandles_transfer.show_markers and context.mode == "OBJECT"
    if not (is_wanted and context.space_data.overlay.show_overlays):
        return
    if not any(obj.is_property_set("opthandles_face") for obj in context.visible_objects):
        return
    try:
        character = face_character(context)
        clicks = stored_clicks(character)
    except InputError:  # The panel says why.
        return
    for name, point in zip(
        clicks, shown_points(context, character, list(clicks.values()))[0], strict=True
    ):
        if pixel := location_3d_to_region_2d(context.region, context.region_data, point.tolist()):
            draw_marker(context, np.array(pixel), CLICKS.index(name), Marker(0, 0), False, 1.0)
