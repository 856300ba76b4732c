"""The sidebar's second panel: how well the rig fits, and buttons to pose or remove it."""

from typing import Any

from bpy.types import Context, Panel, UILayout, UIList

from ..scene.lookup import active_object, borrowed_parts, check_editable, owner_of
from ..solver.errors import InputError
from .layout import RowList, SidebarPanel, paragraph, percentage


class OPTHANDLES_PT_result(SidebarPanel, Panel):
    bl_label = "Rig"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return owner_of(active_object(context)) is not None

    def draw(self, context: Context) -> None:
        layout, owner = self.layout, owner_of(active_object(context))
        assert owner is not None
        try:
            check_editable(owner, to_pose=True)
        except InputError as refusal:
            paragraph(layout, context, str(refusal), "ERROR")
            return
        rig = owner.opthandles.rig
        if borrowed_parts(owner) or not rig.handles:
            advice = "This duplicate uses another mesh's rig. Optimize it again, or remove the rig."
            paragraph(layout, context, advice, "ERROR")
            layout.operator("opthandles.remove_rig")
            return
        if rig.examples:
            errors = layout.column(align=True)
            percentage(errors, "Fit error", rig.error)
            if rig.even_error:
                percentage(errors, "Evenly spread", rig.even_error)
            for point in rig.curve:
                share = point.error / max(each.error for each in rig.curve) if point.error else 0
                errors.progress(text=f"{point.count} handles: {point.error:.2f}%", factor=share)
            layout.template_list(
                "OPTHANDLES_UL_examples", "", rig, "examples", rig, "active_example", rows=6
            )
        buttons = layout.row(align=True)
        buttons.operator("opthandles.reset_pose")
        buttons.operator("opthandles.remove_rig")
        counted = f"{len(rig.handles)} {'bones' if rig.kind == 'ARMATURE' else 'handles'}"
        summary = f"{counted}, {rig.domain} weights, solved on {rig.device}."
        paragraph(layout, context, summary)
        for note in rig.notes:
            paragraph(layout, context, note.name, "INFO")


class OPTHANDLES_UL_examples(RowList, UIList):
    def draw_row(self, layout: UILayout, item: Any) -> None:
        row = layout.row(align=True)
        percentage(row, item.name, item.error)
        button = row.operator("opthandles.match_example", text="", icon="POSE_HLT", emboss=False)
        button.name = item.name
