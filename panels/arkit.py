"""The ARKit Keys panel, and the face's clicks in the viewport."""

import bpy
import numpy as np
from bpy.types import Context, Panel
from bpy_extras.view3d_utils import location_3d_to_region_2d

from ..scene.character import main_mesh
from ..scene.face.clicks import stored_clicks
from ..scene.face.meshes import face_character
from ..scene.naming import listed
from ..scene.transfer.table import Marker
from ..scene.transfer.view import shown_points
from ..solver.errors import InputError
from ..solver.face.result import CLICKS
from .layout import FoldedPanel, paragraph
from .transfer_overlay import draw_marker


class OPTHANDLES_PT_arkit(FoldedPanel, Panel):
    bl_label = "ARKit Keys"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return main_mesh(context) is not None

    def draw(self, context: Context) -> None:
        layout, settings = self.layout, context.scene.opthandles_transfer
        layout.prop(settings, "only_keys", placeholder="All")
        layout.prop(settings, "replace" if settings.replace else "clash")
        layout.prop(settings, "follow", text="Follow the Face")
        button = layout.row()
        button.scale_y = 1.5
        button.operator("opthandles.add_arkit_keys")
        clicking = layout.row(align=True)
        clicking.operator("opthandles.click_face", icon="RESTRICT_SELECT_OFF")
        clicking.operator("opthandles.clear_face_clicks", text="", icon="X")
        try:
            character = face_character(context)
            clicks = stored_clicks(character)
        except InputError as refusal:
            paragraph(layout, context, str(refusal), "ERROR")
            return
        how = f"{len(clicks)} clicks show the face" if clicks else "The face is looked for"
        paragraph(layout, context, f"{how} on {listed([mesh.name for mesh in character.meshes])}.")


def draw_clicks() -> None:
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
    for name, spot in zip(
        clicks, shown_points(context, character, list(clicks.values()))[0], strict=True
    ):
        if pixel := location_3d_to_region_2d(context.region, context.region_data, spot.tolist()):
            draw_marker(context, np.array(pixel), CLICKS.index(name), Marker(0, 0), False, 1.0)
