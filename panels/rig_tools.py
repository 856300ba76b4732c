"""Sub-panels for working on a finished rig: its handles, its errors, and baking."""

from typing import Any, ClassVar

from bpy.types import Context, Panel, UILayout, UIList

from ..scene.rigs.kinds import active_rig, rig_of
from ..scene.rigs.rig import Ability, Rig
from .layout import RowList, SidebarPanel, paragraph


class RigPanel(SidebarPanel):
    """A mix-in for closed panels under Rig. They supply `draw_rig`."""

    bl_parent_id = "OPTHANDLES_PT_result"
    bl_options = {"DEFAULT_CLOSED"}
    ability: ClassVar[Ability] = "edit"
    draw_rig: Any

    @classmethod
    def poll(cls, context: Context) -> bool:
        rig = active_rig(context)
        return bool(rig and rig.can(cls.ability) and not rig.is_duplicate)

    def draw(self, context: Context) -> None:
        if rig := active_rig(context):
            self.draw_rig(context, rig)


class OPTHANDLES_PT_handles(RigPanel, Panel):
    bl_label = "Handles"

    def draw_rig(self, _context: Context, found: Rig) -> None:
        layout, rig = self.layout, found.stored
        layout.template_list("OPTHANDLES_UL_handles", "", rig, "handles", rig, "active_handle")
        row = layout.row(align=True)
        row.operator("opthandles.add_handle", text="Add")
        row.operator("opthandles.move_handle", text="Move")
        row.operator("opthandles.delete_handles", text="Delete")
        layout.operator("opthandles.recompute_weights")


class OPTHANDLES_UL_handles(RowList, UIList):
    def draw_row(self, layout: UILayout, item: Any) -> None:
        rig = rig_of(item.id_data)
        assert rig is not None
        index = rig.stored.handles.values().index(item)
        control = rig.controls[index]
        row = layout.row(align=True)
        row.label(text=control.name if control else "(deleted)", translate=False)
        if not item.region:
            icon = "PINNED" if item.pinned else "UNPINNED"
            button = row.operator("opthandles.pin_handles", text="", icon=icon, emboss=False)
            button.handle, button.pinned = index, not item.pinned


class OPTHANDLES_PT_inspect(RigPanel, Panel):
    bl_label = "Inspect"

    def draw_rig(self, context: Context, found: Rig) -> None:
        layout, rig = self.layout, found.stored
        column = layout.column(align=True)
        if found.can("measure") and 0 <= rig.active_example < len(rig.examples):
            column.operator("opthandles.show_error", text="Error in All Examples")
            button = column.operator("opthandles.show_error", text="Error in This Example")
            button.example = rig.examples[rig.active_example].name
        column.operator("opthandles.show_influence")
        if found.owner.opthandles.overlay.caption:
            paragraph(layout, context, found.owner.opthandles.overlay.caption)
            layout.operator("opthandles.hide_map")


class OPTHANDLES_PT_bake(RigPanel, Panel):
    bl_label = "Bake"

    def draw_rig(self, _context: Context, rig: Rig) -> None:
        column = self.layout.column(align=True)
        column.operator("opthandles.bake_poses")
        baked = "Bake to Shape Keys" if rig.can("assign") else "Bake Animation"
        column.operator("opthandles.bake_animation", text=baked)
        column.operator("opthandles.pose_to_shape_key")
