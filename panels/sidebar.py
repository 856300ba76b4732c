"""The sidebar's first panel: a count, a rig type and the button, with the rest folded away."""

from typing import Any

from bpy.types import Context, Panel, UILayout, UIList

from ..scene.character import main_mesh
from ..scene.examples.plan import Plan, make_plan
from ..scene.naming import listed
from ..scene.point_clouds import active_cloud
from ..scene.properties.settings import SOURCE_LABELS
from ..scene.rigs.kinds import KINDS, kind_for
from ..scene.rigs.wired import BINDERS
from .layout import FoldedPanel, RowList, SidebarPanel, paragraph
from .popout import describe_cloud, draw_topology


class OPTHANDLES_PT_main(SidebarPanel, Panel):
    bl_label = "OptHandles"

    def draw(self, context: Context) -> None:
        layout, settings = self.layout, context.scene.opthandles
        has_mesh = main_mesh(context) and not active_cloud(context)
        plan = make_plan(context, settings.source, settings.whole_character) if has_mesh else None
        drives_keys = bool(plan and kind_for(plan, settings)[1])
        is_free = settings.rig in BINDERS
        row = layout.row()
        row.active = is_free and (plan is None or plan.source == "SHAPE_KEYS")
        row.prop(settings, "drive_keys")
        count = _draw_count(layout, settings, is_used=not drives_keys)
        row = layout.row(align=True)
        row.prop(settings, "rig", text="")
        if is_free:
            row.prop(settings, "controls", text="")
        button = layout.row()
        button.scale_y = 1.5
        button.operator("opthandles.optimize")
        if cloud := active_cloud(context):
            paragraph(layout, context, describe_cloud(context, cloud))
            return
        if plan is None:
            paragraph(layout, context, "Select a mesh, or try the sample.")
            layout.operator("opthandles.add_sample", icon="MONKEY")
            return
        paragraph(layout, context, describe(plan))
        if plan.source == "NONE":
            layout.operator("opthandles.add_arkit_keys", icon="SHAPEKEY_DATA")
        if text := KINDS[settings.rig].advice(plan.character.vertex_count, count):
            paragraph(layout, context, text, "INFO")


class OPTHANDLES_PT_examples(FoldedPanel, Panel):
    bl_label = "Examples"

    def draw(self, context: Context) -> None:
        layout, settings = self.layout, context.scene.opthandles
        layout.prop(settings, "source", text="")
        if main_mesh(context) is None:
            return
        plan = make_plan(context, settings.source, settings.whole_character)
        if plan.source == "SHAPE_KEYS":
            layout.prop(settings, "whole_character")
            _draw_keys(layout, plan)
        if plan.source == "FRAMES":
            layout.prop(settings, "use_frame_range")
            limits = layout.column(align=True)
            limits.active = settings.use_frame_range
            limits.prop(settings, "frame_start")
            limits.prop(settings, "frame_end")
        if plan.rigs_copies:
            layout.prop(settings, "frame_step")
        layout.operator("opthandles.add_sample", icon="MONKEY")


class OPTHANDLES_PT_solver(FoldedPanel, Panel):
    bl_label = "Solver"

    def draw(self, context: Context) -> None:
        layout, settings = self.layout, context.scene.opthandles
        if "domain" in KINDS[settings.rig].settings:
            layout.row().prop(settings, "domain", expand=True)
            layout.prop(settings, "refine")
        draw_topology(layout, context)
        layout.prop(settings, "seed")


class OPTHANDLES_UL_keys(RowList, UIList):
    def draw_row(self, layout: UILayout, item: Any) -> None:
        split = layout.split(factor=0.72)
        split.prop(item, "use", text=item.name, translate=False)
        weight = split.row()
        weight.active = item.use
        weight.prop(item, "weight", text="", emboss=False)


def describe(plan: Plan) -> str:
    """What the button will do with the selection."""
    if plan.source == "NONE":
        text = "No examples: handles are placed from the shape alone."
    else:
        text = f"Examples: {SOURCE_LABELS[plan.source]}."
    if len(plan.meshes) > 1:
        text += f" Meshes: {listed([mesh.name for mesh in plan.meshes])}."
    return f"{text} The rig goes on a copy." if plan.rigs_copies else text


def _draw_count(layout: UILayout, settings: Any, is_used: bool) -> int:
    """Returns about how many handles there will be."""
    row = layout.row(align=True)
    row.active = is_used
    can_choose = "auto_count" in KINDS[settings.rig].settings and not settings.use_target_error
    if can_choose:
        row = row.split(factor=0.3, align=True)
        row.prop(settings, "auto_count", text="Auto", toggle=True)
    if can_choose and settings.auto_count:
        row.prop(settings, "max_count")
        return int(settings.max_count // 2)
    row.prop(settings, "count", text="At Most" if settings.use_target_error else "Handles")
    return int(settings.count)


def _draw_keys(layout: UILayout, plan: Plan) -> None:
    stored = plan.meshes[0].opthandles
    if stored.key_options:
        layout.template_list("OPTHANDLES_UL_keys", "", stored, "key_options", stored, "active_key")
    # Drawing may not write data, so the list is filled by a button, and by each solve.
    if stored.key_options.keys() != list(plan.character.keys):
        layout.operator("opthandles.list_keys", icon="FILE_REFRESH")
