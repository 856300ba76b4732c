"""Drawing that several panels share."""

from typing import Any

from bpy.types import Context, UILayout

from ..operators.text import paragraph as paragraph


class SidebarPanel:
    """A mix-in that puts a panel on the add-on's tab."""

    bl_space_type = "VIEW_3D"
    bl_region_type = "UI"
    bl_category = "OptHandles"


class FoldedPanel(SidebarPanel):
    """A mix-in for closed panels under the first one."""

    bl_parent_id = "OPTHANDLES_PT_main"
    bl_options = {"DEFAULT_CLOSED"}


class RowList:
    """A mix-in for lists. Blender counts the arguments of `draw_item`; a row needs two."""

    draw_row: Any

    def draw_item(
        self,
        _context: Context,
        layout: UILayout,
        _data: Any,
        item: Any,
        _icon: int,
        _active_data: Any,
        _active_property: str,
    ) -> None:
        self.draw_row(layout, item)


def figure(layout: UILayout, label: str, text: str) -> None:
    row = layout.row(align=True)
    row.label(text=label, translate=False)
    value = row.row()
    value.alignment = "RIGHT"
    value.label(text=text)
