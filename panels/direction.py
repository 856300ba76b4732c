"""The sub-panel for telling the solver what the rigger wants."""

from bpy.types import Context, Panel

from ..scene.properties.stored import OptHandlesDirection
from ..scene.solving.request import BODY_DESIGN, directed_mesh, heeds
from .intents import panel_plan
from .layout import greyed
from .rigging import OptionsPanel, chosen_designs


class OPTHANDLES_PT_direction(OptionsPanel, Panel):
    bl_label = "Direction"

    def draw(self, context: Context) -> None:
        layout, settings, plan = self.layout, context.scene.opthandles, panel_plan(context)
        layout.label(text="Symmetry")
        layout.row().prop(settings, "symmetry", expand=True)
        layout = layout.column()
        layout.active = chosen_designs(context) != [BODY_DESIGN]  # It heeds the symmetry alone.
        for name in ("hold_unmoved", "visible"):
            greyed(layout, unless=heeds(settings.rig, name)).prop(settings, name)
        mesh = directed_mesh(plan) if plan else None
        fields = OptHandlesDirection.bl_rna.properties
        for group in ("still", "forbidden", "importance"):
            column = layout.column(align=True)
            column.label(text=fields[group].name)
            if mesh:
                column.prop_search(mesh.opthandles.direction, group, mesh, "vertex_groups", text="")
            else:
                greyed(column, unless=False).label(text="Select a mesh", icon="GROUP_VERTEX")
        column = layout.column(align=True)
        column.operator("opthandles.add_region", icon="ADD")
        for region in mesh.opthandles.direction.regions if mesh else ():
            row = column.row(align=True)
            row.prop_search(region, "name", mesh, "vertex_groups", text="")
            row.operator("opthandles.remove_region", text="", icon="X").group = region.name
