"""The sidebar's second panel: how well the rig fits, and buttons to pose or remove it."""

from typing import Any

import bpy
from bpy.types import Context, Panel, PoseBone, UILayout, UIList

from ..scene.bones.guests import OURS
from ..scene.key_names import without_prefix
from ..scene.lookup import check_editable, rig_modifiers
from ..scene.properties.stored import LEFT_ALONE
from ..scene.rigs.board import FADE, slider_name
from ..scene.rigs.figures import has_missed_motion, length_text
from ..scene.rigs.kinds import active_rig, rig_of
from ..scene.rigs.rig import Rig
from ..scene.rigs.wired import BOARD
from ..solver.errors import InputError
from .layout import RowList, SidebarPanel, figure, paragraph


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
        if isinstance(first := found.controls[0], PoseBone):
            row = layout.row(align=True)
            row.operator("opthandles.pose_controls", depress=context.mode == "POSE")
            for group in [group for group in first.bone.collections if OURS in group][:1]:
                row.prop(group, "is_solo", text="Alone", toggle=True)
        if not all(modifier.show_viewport for modifier in rig_modifiers(found.owner)):
            layout.operator("opthandles.use_weights")
        if board := found.extras.get(BOARD):
            layout.prop(board, f'["{FADE}"]', text=FADE, slider=True)
        elif rig.examples:
            _draw_figures(layout.column(align=True), context, rig)
        if rig.examples:
            layout.template_list(
                "OPTHANDLES_UL_examples", "", rig, "examples", rig, "active_example", rows=6
            )
        if found.can("assign"):
            _draw_assignment(layout, found)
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
        rig = item.id_data.opthandles.rig
        label = without_prefix(rig.examples.keys())[rig.examples.find(item.name)]
        found = rig_of(item.id_data) if rig.board else None
        board, name = found and found.extras.get(BOARD), slider_name(item.name)
        if board and name in board:
            path = f'["{bpy.utils.escape_identifier(name)}"]'
            row.prop(board, path, text=label, translate=False, slider=True)
        elif found:
            row.label(text=label, translate=False, icon="DRIVER")
        else:
            figure(
                row, label, f"{item.missed:.0%}" if has_missed_motion(rig) else f"{item.error:.2f}%"
            )
        button = row.operator("opthandles.match_example", text="", icon="POSE_HLT", emboss=False)
        button.name = item.name

    def filter_items(self, _context: Context, rig: Any, _name: str) -> tuple[list[int], list[int]]:
        """The worst first, unless the user sorts by name."""
        helper, examples = bpy.types.UI_UL_list, rig.examples
        shown = helper.filter_items_by_name(self.filter_name, self.bitflag_filter_item, examples)
        if self.use_filter_sort_alpha:
            return shown, helper.sort_items_by_name(examples)
        return shown, helper.sort_items_helper(list(enumerate(examples)), lambda e: -e[1].missed)


def _draw_assignment(layout: UILayout, rig: Rig) -> None:
    examples = rig.stored.examples
    record = examples[min(rig.stored.active_example, len(examples) - 1)].control
    player = getattr(rig.controls[record], "name", "(deleted)") if record >= 0 else "A slider"
    column = layout.column(align=True)
    figure(column, "Played by", "Its driver" if record == LEFT_ALONE else player)
    row = column.row(align=True)
    row.operator("opthandles.move_key", text="To Selected")
    row.operator("opthandles.move_key", text="To Slider").to_slider = True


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
