# mypy: disable-error-code="valid-type"
"""The sub-panels that make a puppet, and the one that shows a finished one."""

from bpy.props import PointerProperty
from bpy.types import Context, Image, Panel, PropertyGroup

from ..operators.puppet.options import ALL_OPTIONS, puppet_properties
from ..scene.lookup import active_object, owner_of
from ..scene.plan import main_mesh
from ..scene.puppet.nodes import DEPTH
from ..scene.puppet.reading import is_puppet, puppet_record
from ..scene.rigs.controls import controls_of
from .layout import FoldedPanel, SidebarPanel, percentage


class _Options:
    __annotations__ = puppet_properties(ALL_OPTIONS, set())


class OptHandlesPuppetSettings(_Options, PropertyGroup):
    """What the buttons pass to the puppet's operators."""

    image: PointerProperty(
        type=Image,
        name="Image",
        description="An image in this .blend to make the puppet from. Without one, pick a file",
    )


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
        if is_puppet(main_mesh(context)):
            layout.operator("opthandles.refit_puppet")


class OPTHANDLES_PT_puppet_rig(SidebarPanel, Panel):
    bl_label = "Puppet"
    bl_parent_id = "OPTHANDLES_PT_result"
    bl_options = {"DEFAULT_CLOSED"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        return bool(puppet_record(owner_of(active_object(context))))

    def draw_header_preset(self, context: Context) -> None:
        if owner := owner_of(active_object(context)):
            self.layout.label(text=f"{owner.opthandles.rig.error:.2f}%  ")

    def draw(self, context: Context) -> None:
        layout, owner = self.layout, owner_of(active_object(context))
        assert owner is not None
        errors = layout.column(align=True)
        percentage(errors, "Fit error", owner.opthandles.rig.error)
        percentage(errors, "Linear alone", puppet_record(owner)["linear_error"])
        handles = [handle for handle in controls_of(owner) if handle and DEPTH in handle]
        column = layout.column(align=True)
        if handles:
            column.label(text="Depth")
        for handle in handles:
            label = handle.name.removeprefix(owner.name).strip()
            icon = "RADIOBUT_ON" if handle.select_get() else "BLANK1"
            row = column.row(align=True)
            row.label(icon=icon)
            row.prop(handle, f'["{DEPTH}"]', text=label, translate=False)
        column = layout.column(align=True)
        column.operator("opthandles.add_puppet_handle")
        column.operator("opthandles.refit_puppet")
