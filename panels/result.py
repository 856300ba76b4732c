"""The sidebar's second panel: how well the rig fits, and buttons to pose or remove it."""

from typing import Any

from bpy.types import Context, Panel, UILayout, UIList

from ..scene.lookup import check_editable
from ..scene.rigs.kinds import active_rig
from ..solver.errors import InputError
from .layout import RowList, SidebarPanel, paragraph, percentage


class OPTHANDLES_PT_result(SidebarPanel, Panel):
    bl_label = "Rig"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return active_rig(context) is not None

    def draw(self, context: Context) -> None:
        layout, found = self.layout, active_rig(context)
        assert found is not None
        try:
            check_editable(found.owner, to_pose=True)
        except InputError as refusal:
            paragraph(layout, context, str(refusal), "ERROR")
            return
        rig = found.stored
        if found.is_duplicate or not rig.handles:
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
        summary = f"{len(rig.handles)} {found.noun}, {rig.domain} weights, solved on {rig.device}."
        paragraph(layout, context, summary)
        for note in rig.notes:
            paragraph(layout, context, note.name, "INFO")


class OPTHANDLES_UL_examples(RowList, UIList):
    def draw_row(self, layout: UILayout, item: Any) -> None:
        row = layout.row(align=True)
        percentage(row, item.name, item.error)
        button = row.operator("opthandles.match_example", text="", icon="POSE_HLT", emboss=False)
        button.name = item.name
