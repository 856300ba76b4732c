"""Drawing that several panels share."""

from typing import Any

import blf
from bpy.types import Context, UILayout

_MARGINS = 62  # of a panel and the sidebar's tabs, in pixels at a scale of one
_ICON = 22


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


def paragraph(layout: UILayout, context: Context, text: str, icon: str = "NONE") -> None:
    """`text` over as many lines as it needs. A label would cut it short."""
    scale = context.preferences.system.ui_scale or 1.0
    width = context.region.width - scale * (_MARGINS + (0 if icon == "NONE" else _ICON))
    blf.size(0, context.preferences.ui_styles[0].widget.points * scale)
    lines: list[str] = []
    for word in text.split():
        if lines and blf.dimensions(0, f"{lines[-1]} {word}")[0] <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    column = layout.column(align=True)
    column.scale_y = 0.8
    for index, line in enumerate(lines):
        column.label(text=line, icon="BLANK1" if index and icon != "NONE" else icon)


def figure(layout: UILayout, label: str, text: str) -> None:
    row = layout.row(align=True)
    row.label(text=label, translate=False)
    value = row.row()
    value.alignment = "RIGHT"
    value.label(text=text)
