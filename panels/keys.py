"""The task Keys: getting shape keys for a face, and carrying keys to what is worn."""

from typing import Any

from bpy.types import Context, Panel, UILayout, UIList

from ..operators.posing.extract import animation_plan
from ..scene.character.meanings import Reason, explained_meanings
from ..scene.character.meshes import (
    main_mesh,
    required_mesh,
    shape_keys,
    whole_character,
)
from ..solver.face.meanings import REGIONS, Meaning
from . import intents
from .layout import FoldedPanel, MeshPanel, RowList, greyed, main_button, offer_sample
from .tasks import panel_state

_ICONS = {Reason.CHOICE: "USER", Reason.NAME: "SMALL_CAPS", Reason.SHAPE: "SHAPEKEY_DATA"}


def draw(layout: UILayout, context: Context) -> None:
    if not main_mesh(context):
        text = "Select a head, or press Add Sample Head."
        offer_sample(layout, context, "add_arkit_keys", text, "HEAD")
        return
    main_button(layout, context, "add_arkit_keys", intents.add_arkit_keys)
    row = layout.row(align=True)
    row.operator("opthandles.click_face", icon="RESTRICT_SELECT_OFF")
    row.operator("opthandles.clear_face_clicks", text="", icon="X")
    layout.separator()
    main_button(layout, context, "transfer_to_selected", intents.transfer_to_selected)


class OPTHANDLES_PT_key_options(FoldedPanel, Panel):
    bl_label = "Options"
    tasks = {"KEYS"}

    def draw(self, context: Context) -> None:
        layout, settings = self.layout, context.scene.opthandles_transfer
        layout.prop(settings, "only_keys", placeholder="All")
        greyed(layout, unless=not settings.replace).prop(settings, "clash")
        layout.prop(settings, "replace")
        layout.prop(settings, "follow", text="Follow the Body or Face")
        layout.prop(context.scene.opthandles_arkit, "use_own_keys")


class OPTHANDLES_PT_strengths(FoldedPanel, Panel):
    bl_label = "ARKit Strengths"
    bl_parent_id = "OPTHANDLES_PT_key_options"

    def draw(self, context: Context) -> None:
        column = self.layout.column(align=True)
        for region in REGIONS:
            column.prop(context.scene.opthandles_arkit, f"{region}_strength", slider=True)


class OPTHANDLES_PT_key_tools(MeshPanel, Panel):
    bl_label = "Key Tools"
    tasks = {"KEYS"}

    def draw(self, context: Context) -> None:
        layout, key = self.layout, required_mesh(context).active_shape_key
        name = key.name if key else "No active key"
        layout.label(text=name, icon="SHAPEKEY_DATA", translate=False)
        layout.operator("opthandles.mirror_key", icon="MOD_MIRROR")
        row, settings = layout.row(align=True), context.scene.opthandles_correctives
        row.operator("opthandles.split_key").softness = settings.softness
        row.prop(settings, "softness", text="Soft")
        row = layout.row(align=True)
        row.operator("opthandles.make_basis", text="Key to Basis")
        row.operator("opthandles.make_basis", text="Mix to Basis").mix = True


class OPTHANDLES_PT_new_keys(FoldedPanel, Panel):
    bl_label = "New Shape Keys"
    bl_parent_id = "OPTHANDLES_PT_key_tools"

    def draw(self, context: Context) -> None:
        layout, settings = self.layout, context.window_manager.opthandles_posing
        row = layout.row(align=True)
        row.operator("opthandles.add_visemes").kind = "OCULUS"
        row.operator("opthandles.add_visemes", text="Add Vowels").kind = "VOWELS"
        mesh, column = required_mesh(context), layout.column(align=True)
        if shape_keys(mesh):
            column.prop_search(settings, "key", mesh.data.shape_keys, "key_blocks", text="")
        else:
            column.active = False
            column.prop(settings, "key", text="", icon="SHAPEKEY_DATA")
        column.prop(settings, "in_betweens")
        button = column.operator("opthandles.add_in_betweens")
        button.key, button.count = settings.key, settings.in_betweens
        column = layout.column(align=True)
        column.active = bool(animation_plan(context))
        column.prop(settings, "components")
        column.operator("opthandles.extract_components").count = settings.components


class OPTHANDLES_PT_meanings(FoldedPanel, Panel):
    bl_label = "Key Meanings"
    bl_parent_id = "OPTHANDLES_PT_key_tools"

    def draw(self, context: Context) -> None:
        self.layout.operator("opthandles.identify_keys", icon="VIEWZOOM")
        meshes = whole_character(required_mesh(context)).meshes
        rows: tuple[Any, ...] = (panel_state(context), "no_items", panel_state(context), "no_item")
        if mesh := next(filter(shape_keys, meshes), None):
            OPTHANDLES_UL_meanings.found = explained_meanings(whole_character(mesh))
            rows = (mesh.data.shape_keys, "key_blocks", mesh, "active_shape_key_index")
        self.layout.template_list("OPTHANDLES_UL_meanings", "", *rows, rows=8, maxrows=8)


class OPTHANDLES_UL_meanings(RowList, UIList):
    found: dict[str, tuple[Meaning | None, Reason]] = {}  # The panel finds them once for all rows.

    def draw_row(self, layout: UILayout, item: Any) -> None:
        split = layout.split(factor=0.4)
        split.label(text=item.name, translate=False)
        if item != item.id_data.reference_key:
            meaning_button(split, item.name, self.found)


def meaning_button(
    layout: UILayout, key: str, found: dict[str, tuple[Meaning | None, Reason]]
) -> None:
    """Draw what a key means, with an icon for how that is known. A click corrects it."""
    meaning, reason = found.get(key, (None, Reason.NONE))
    text = meaning.name if meaning else "Nothing" if reason == Reason.CHOICE else "Unknown"
    icon: Any = _ICONS.get(reason, "BLANK1")
    layout.operator("opthandles.set_key_meaning", text=text, icon=icon, translate=False).key = key
