"""The sidebar's first panel: a choice of task, and that task's main buttons."""

from bpy.types import Context, Panel

from . import animate, export, keys, picture, rigging
from .layout import SidebarPanel, is_sculpting
from .tasks import TASKS, panel_state

_PAGES = {"RIG": rigging, "KEYS": keys, "ANIMATE": animate, "EXPORT": export, "PICTURE": picture}
_MARGIN = 2  # around a task's name, in letters


class OPTHANDLES_PT_main(SidebarPanel, Panel):
    bl_label = "OptHandles"

    def draw_header_preset(self, _context: Context) -> None:
        self.layout.operator("opthandles.add_sample")
        self.layout.separator(factor=0.5)

    def draw(self, context: Context) -> None:
        state, row = panel_state(context), self.layout.row(align=True)
        row.enabled = not is_sculpting(context)
        for task, name, _ in TASKS:  # Buttons of one width would cut the long names short.
            button = row.row(align=True)
            button.ui_units_x = len(name) + _MARGIN
            button.prop_enum(state, "task", task)
        _PAGES[state.task if row.enabled else "ANIMATE"].draw(self.layout, context)
