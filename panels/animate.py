"""The task Animate: sculpting and learning correctives, and playing takes."""

from typing import Any

from bpy.types import Context, Panel, UILayout, UIList

from ..operators.correctives.sculpt import sculpted_mesh
from ..scene.character.meshes import main_mesh, selected_meshes
from ..scene.correctives.sculpted import tag_of
from ..scene.correctives.sculpts import sculpt_of
from . import intents
from .layout import MeshPanel, RowList, fixed_list, main_button


def draw(layout: UILayout, context: Context) -> None:
    mesh = main_mesh(context) and sculpted_mesh(context)
    if mesh and sculpt_of(context, mesh):  # Keep takes the place of the button that started it.
        main_button(layout, context, "keep_sculpt", intents.keep_sculpt)
        layout.operator("opthandles.cancel_sculpt", icon="X")
        return
    main_button(layout, context, "sculpt_pose", intents.sculpt_pose)
    if intents.has_face_keys(context):
        main_button(layout, context, "import_take", intents.import_take, height=2)


class OPTHANDLES_PT_correctives(MeshPanel, Panel):
    bl_label = "Correctives"
    tasks = {"ANIMATE"}

    def draw(self, context: Context) -> None:
        layout, mesh = self.layout, sculpted_mesh(context)
        if mesh.data.shape_keys:
            rows = mesh.data.shape_keys, "key_blocks", mesh, "active_shape_key_index"
            layout.template_list("OPTHANDLES_UL_correctives", "", *rows, rows=4, maxrows=4)
        else:
            fixed_list(layout, context, "OPTHANDLES_UL_correctives", None, "", "")
        column = layout.column(align=True)
        row = column.row()
        row.enabled = len(selected_meshes(context)) > 1
        row.operator("opthandles.keep_sculpt", text="Keep Selected Sculpt")
        column.operator("opthandles.restore_keys")
        layout.separator()
        main_button(layout, context, "learn_correctives", intents.learn_correctives, height=2)
        row = layout.row(align=True)
        row.prop(context.scene.opthandles_correctives, "max_keys")
        row.operator("opthandles.forget_correctives", text="Remove")


class OPTHANDLES_UL_correctives(RowList, UIList):
    def draw_row(self, layout: UILayout, item: Any) -> None:
        row = layout.row(align=True)
        row.prop(item, "name", text="", emboss=False)
        for sculpt in (False, True):
            icon: Any = "SCULPTMODE_HLT" if sculpt else "ARMATURE_DATA"
            button = row.operator("opthandles.pose_corrective", text="", icon=icon, emboss=False)
            button.name, button.sculpt = item.name, sculpt
        row.operator(
            "opthandles.remove_corrective", text="", icon="X", emboss=False
        ).name = item.name

    def filter_items(self, _context: Context, data: Any, name: str) -> tuple[list[int], list[int]]:
        keys = getattr(data, name)
        return [self.bitflag_filter_item * bool(tag_of(key)) for key in keys], []
