"""The task Picture: a drawing as a flat puppet, or popped out into 3D."""

from bpy.types import Context, Panel, UILayout

from ..scene.character.meshes import main_mesh
from . import intents
from .layout import FoldedPanel, main_button


def draw(layout: UILayout, context: Context) -> None:
    image = context.scene.opthandles_puppet.image
    button = main_button(layout, context, "image_to_puppet", intents.image_to_puppet)
    button.image = image.name if image else ""
    main_button(layout, context, "pop_out_image", intents.pop_out_image)
    if main_mesh(context):
        row = layout.row(align=True)
        row.operator("opthandles.mesh_to_puppet")
        row.operator("opthandles.project_image")


class OPTHANDLES_PT_puppet(FoldedPanel, Panel):
    bl_label = "Puppet Options"
    tasks = {"PICTURE"}

    def draw(self, context: Context) -> None:
        layout, settings = self.layout, context.scene.opthandles_puppet
        layout.prop(settings, "count")
        column = layout.column(align=True)
        column.label(text="From an image")
        column.prop(settings, "image", text="")
        column.prop(settings, "vertex_count")
        column = layout.column(align=True)
        column.label(text="From a mesh")
        column.prop(settings, "placement", text="")


class OPTHANDLES_PT_puppet_fit(FoldedPanel, Panel):
    bl_label = "Advanced"
    bl_parent_id = "OPTHANDLES_PT_puppet"

    def draw(self, context: Context) -> None:
        layout, settings = self.layout, context.scene.opthandles_puppet
        column = layout.column(align=True)
        for name in ("reach", "firmness", "samples", "modes", "seed"):
            column.prop(settings, name)
        layout.prop(settings, "basis", text="")
        layout.prop(settings, "energy", text="")
        layout.prop(settings, "use_animation")
