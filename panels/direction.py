"""Sub-panels for telling the solver what the rigger wants."""

from bpy.types import Context, Panel

from ..scene.character import main_mesh
from ..scene.direction import directed_mesh
from ..scene.examples.plan import make_plan
from ..scene.rigs.kinds import KINDS
from .layout import FoldedPanel


class OPTHANDLES_PT_direction(FoldedPanel, Panel):
    bl_label = "Direction"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return main_mesh(context) is not None

    def draw(self, context: Context) -> None:
        layout, settings = self.layout, context.scene.opthandles
        layout.label(text="Symmetry")
        layout.row().prop(settings, "symmetry", expand=True)
        for name in sorted({"hold_unmoved", "visible"} & KINDS[settings.rig].settings):
            layout.prop(settings, name)
        layout.prop(settings, "use_target_error")
        if settings.use_target_error:
            layout.prop(settings, "target_error", text="Error")
        mesh = directed_mesh(make_plan(context, settings.source, settings.whole_character))
        direction = mesh.opthandles.direction
        for group in ("still", "forbidden", "importance"):
            column = layout.column(align=True)
            column.label(text=direction.bl_rna.properties[group].name)
            column.prop_search(direction, group, mesh, "vertex_groups", text="")
        column = layout.column(align=True)
        for region in direction.regions:
            row = column.row(align=True)
            row.prop_search(region, "name", mesh, "vertex_groups", text="")
            row.operator("opthandles.remove_region", text="", icon="X").group = region.name
        column.operator("opthandles.add_region", icon="ADD")
