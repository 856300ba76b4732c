"""The last sub-panel under Rig: faults, figures and notes. No button lies below, so it may grow."""

from typing import Any

from bpy.types import Context, Panel, UILayout

from ..operators.text import paragraph
from ..scene.character.rigged import check_editable, modifiers_of
from ..scene.rig.find import active_rig
from ..scene.solving.figures import has_missed_motion, length_text
from ..scene.solving.options import remembered_by
from ..solver.errors import InputError
from .layout import SidebarPanel, figure
from .result import draw_faults, needs_repair, usable_rig


class OPTHANDLES_PT_report(SidebarPanel, Panel):
    bl_label = "Report"
    bl_parent_id = "OPTHANDLES_PT_result"

    def draw(self, context: Context) -> None:
        layout, rig = self.layout, active_rig(context, passive_too=True)
        if rig is None:
            return
        try:
            check_editable(rig.owner, to_pose=True)
        except InputError as refusal:
            paragraph(layout, context, str(refusal), "ERROR")
            return
        if not needs_repair(context):
            draw_faults(layout, context)
        if not usable_rig(context):
            return
        stored = rig.stored
        if not all(modifier.show_viewport for modifier in modifiers_of(rig.entry)):
            layout.operator("opthandles.use_weights")
        for note in stored.notes:
            paragraph(layout, context, note.name, "INFO")
        if stored.board:  # A face rig plays its keys exactly, so it has no figures.
            return
        if rig.can("refit"):
            column = layout.column(align=True)
            figure(column, "Fit error", f"{stored.error:.2f}%")
            figure(column, "Linear alone", f"{remembered_by(rig)['linear_error']:.2f}%")
        elif stored.examples:
            _draw_figures(layout.column(align=True), context, stored)
        weights = "" if rig.has_bones else f", with {stored.domain} weights"
        paragraph(layout, context, f"Solved on {stored.device}{weights}.")


def _draw_figures(layout: UILayout, context: Context, rig: Any) -> None:
    if has_missed_motion(rig):
        figure(layout, "Missed motion, median", f"{rig.missed:.0%}")
        if rig.even_error:
            figure(layout, "    Evenly spread", f"{rig.even_missed:.0%}")
    length = f"{length_text(context.scene, rig.distance)}, " if rig.distance else ""
    figure(layout, "Fit error", f"{length}{rig.error:.2f}%")
    if rig.even_error:
        figure(layout, "    Evenly spread", f"{rig.even_error:.2f}%")
    if rig.largest_distance:
        figure(layout, "Largest error", length_text(context.scene, rig.largest_distance))
    for point in rig.curve:
        share = point.error / max(each.error for each in rig.curve) if point.error else 0
        layout.progress(text=f"{point.count} handles: {point.error:.2f}%", factor=share)
