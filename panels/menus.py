"""The Object menu's entry, which also puts the operators into the search."""

from bpy.types import Context, Menu


class OPTHANDLES_MT_object(Menu):
    bl_label = "OptHandles"

    def draw(self, _context: Context) -> None:
        self.layout.operator_context = "INVOKE_DEFAULT"
        for name in ("optimize", "match_example", "reset_pose", "remove_rig", "add_sample"):
            self.layout.operator(f"opthandles.{name}")


def draw_in_object_menu(menu: Menu, _context: Context) -> None:
    menu.layout.separator()
    menu.layout.menu(OPTHANDLES_MT_object.__name__)
