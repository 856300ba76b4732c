"""The Transfer panel: two meshes, their markers, and the button."""

from typing import Any

from bpy.types import Context, Panel, UILayout, UIList

from ..operators.transfer.find import tally
from ..scene.transfer.modifiers import unseen_modifiers
from ..scene.transfer.pair import Pair, chosen_pair
from ..scene.transfer.table import status
from ..solver.errors import InputError
from .layout import FoldedPanel, RowList, paragraph


class OPTHANDLES_PT_transfer(FoldedPanel, Panel):
    bl_label = "Transfer"

    @classmethod
    def poll(cls, context: Context) -> bool:
        meshes = (
            obj for obj in context.scene.objects if obj.type == "MESH" and not obj.hide_viewport
        )
        return next(meshes, None) is not None and next(meshes, None) is not None

    def draw(self, context: Context) -> None:
        layout, settings = self.layout, context.scene.opthandles_transfer
        worn = layout.column(align=True)
        worn.operator("opthandles.transfer_to_selected", icon="MOD_CLOTH")
        worn.prop(settings, "follow")
        layout.prop(settings, "only_keys", placeholder="All")
        clash = layout.row()
        clash.active = not settings.replace
        clash.prop(settings, "clash")
        if settings.replace or settings.result in {"FRAMES", "RIG"}:
            layout.prop(settings, "replace")
        layout.separator()
        for name in ("source", "target", "whole_characters", "result", "method"):
            layout.prop(settings, name)
        try:
            pair = chosen_pair(context)
        except InputError as refusal:
            is_chosen = settings.source and settings.target
            text = str(refusal) if is_chosen else "Choose the mesh with the shapes, and a new one."
            paragraph(layout, context, text, "ERROR" if is_chosen else "NONE")
            return
        _draw_modifiers(layout, pair)
        if settings.method != "WORN":
            text = "Key Points" if settings.count else "Key Points (Auto)"
            layout.prop(settings, "count", text=text)
            layout.operator("opthandles.find_key_points")
            _draw_markers(layout, context, pair)
        button = layout.row()
        button.scale_y = 1.5
        button.operator("opthandles.transfer")


class OPTHANDLES_UL_markers(RowList, UIList):
    def draw_row(self, layout: UILayout, item: Any) -> None:
        number = int(item.path_from_id().rpartition("[")[2][:-1]) + 1
        split = layout.split(factor=0.3)
        split.label(text=str(number), icon="ERROR" if status(item) == "doubtful" else "BLANK1")
        split.prop(item, "state", text="", emboss=False)


def _draw_modifiers(layout: UILayout, pair: Pair) -> None:
    for mesh in (pair.source, pair.target):
        for modifier in unseen_modifiers(mesh):
            text = f"Apply {modifier.name} on {mesh.name}"
            button = layout.operator("opthandles.apply_modifier", text=text, icon="MODIFIER")
            button.mesh, button.modifier = mesh.name, modifier.name


def _draw_markers(layout: UILayout, context: Context, pair: Pair) -> None:
    settings = context.scene.opthandles_transfer
    try:
        markers = pair.markers()
    except InputError as refusal:
        paragraph(layout, context, str(refusal), "ERROR")
        layout.operator("opthandles.clear_markers")
        return
    if not markers:
        layout.operator("opthandles.import_markers")
        return
    stored = pair.stored
    layout.template_list("OPTHANDLES_UL_markers", "", stored, "markers", stored, "active", rows=4)
    paragraph(layout, context, f"{tally(markers)}.")
    buttons = layout.column(align=True)
    buttons.operator("opthandles.place_markers", icon="RESTRICT_SELECT_OFF")
    buttons.operator("opthandles.propose_markers", icon="FILE_REFRESH")
    files = buttons.row(align=True)
    for name in ("import", "export", "clear"):
        files.operator(f"opthandles.{name}_markers", text=name.title())
    switches = layout.column(align=True)
    switches.prop(settings, "mirror")
    switches.prop(settings, "show_markers")
