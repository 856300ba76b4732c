"""The sub-panels that make a puppet, and the one that shows a finished one."""

from bpy.types import Context, Panel

from ..scene.character import main_mesh
from ..scene.rigs.kinds import active_rig, rig_of
from ..scene.rigs.puppet_nodes import DEPTH
from ..scene.rigs.rig import Rig
from .layout import FoldedPanel, figure
from .rig_tools import RigPanel


class OPTHANDLES_PT_puppet(FoldedPanel, Panel):
    bl_label = "Puppet"

    def draw(self, context: Context) -> None:
        layout, settings = self.layout, context.scene.opthandles_puppet
        layout.prop(settings, "count")
        column = layout.column(align=True)
        column.prop(settings, "image", text="")
        column.prop(settings, "vertex_count")
        button = column.operator("opthandles.image_to_puppet")
        button.image = settings.image.name if settings.image else ""
        column = layout.column(align=True)
        column.prop(settings, "placement", text="")
        column.operator("opthandles.mesh_to_puppet")


class OPTHANDLES_PT_puppet_fit(FoldedPanel, Panel):
    bl_label = "Fit"
    bl_parent_id = "OPTHANDLES_PT_puppet"

    def draw(self, context: Context) -> None:
        layout, settings = self.layout, context.scene.opthandles_puppet
        column = layout.column(align=True)
        for name in ("reach", "firmness", "samples", "modes", "seed"):
            column.prop(settings, name)
        layout.prop(settings, "basis", text="")
        layout.prop(settings, "energy", text="")
        layout.prop(settings, "use_animation")
        if (rig := rig_of(main_mesh(context))) and rig.can("refit"):
            layout.operator("opthandles.refit_puppet")


class OPTHANDLES_PT_puppet_rig(RigPanel, Panel):
    bl_label = "Puppet"
    ability = "refit"

    def draw_header_preset(self, context: Context) -> None:
        if rig := active_rig(context):
            self.layout.label(text=f"{rig.stored.error:.2f}%  ")

    def draw_rig(self, _context: Context, rig: Rig) -> None:
        layout = self.layout
        errors = layout.column(align=True)
        figure(errors, "Fit error", f"{rig.stored.error:.2f}%")
        figure(errors, "Linear alone", f"{rig.remembered['linear_error']:.2f}%")
        handles = [handle for handle in rig.controls if handle and DEPTH in handle]
        column = layout.column(align=True)
        if handles:
            column.label(text="Depth")
        for handle in handles:
            label = handle.name.removeprefix(rig.owner.name).strip()
            icon = "RADIOBUT_ON" if handle.select_get() else "BLANK1"
            row = column.row(align=True)
            row.label(icon=icon)
            row.prop(handle, f'["{DEPTH}"]', text=label, translate=False)
        column = layout.column(align=True)
        column.operator("opthandles.add_puppet_handle")
        column.operator("opthandles.refit_puppet")
