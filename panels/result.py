"""The sidebar's second panel: posing, repairing or removing the rig, and its examples."""

from typing import Any

import bpy
from bpy.types import Context, Panel, PoseBone, UILayout, UIList

from ..operators.text import paragraph, wrapped
from ..scene.character.armature import OURS
from ..scene.character.key_names import without_prefix
from ..scene.character.meshes import main_mesh
from ..scene.character.rigged import check_editable, entries_on
from ..scene.rig.drivers.sliders import FADE, slider_name
from ..scene.rig.find import active_rig, listed_rigs
from ..scene.rig.parts import Fault
from ..scene.rig.recipe import BOARD
from ..scene.rig.rig import Rig
from ..scene.rig.watch import known_faults
from ..scene.solving.figures import has_missed_motion, misfit, noun_of
from ..solver.errors import InputError
from .layout import RowList, SidebarPanel, figure, fixed_list

_MOST_FAULTS = 4
_LIST_HEIGHT, _LIST_LINES = 6.2, 8  # of the examples' list and its figure, in rows and in text


def usable_rig(context: Context) -> Rig | None:
    """Return the active rig, or None if it cannot be posed."""
    rig = active_rig(context, passive_too=True)
    if rig is None or rig.is_duplicate or not rig.stored.handles or _is_broken(context):
        return None
    try:
        check_editable(rig.owner, to_pose=True)
    except InputError:
        return None
    return rig


def rig_holding(item: Any) -> Rig:
    """Return the rig whose stored handle or example a list is drawing."""
    path, entries = item.path_from_id(), entries_on(item.id_data)
    entry = next(each for each in entries if path.startswith(each.rig.path_from_id()))
    return Rig(item.id_data, entry.binding.tag)


def active_faults(context: Context) -> list[Fault]:
    return known_faults(context, main_mesh(context))


def needs_repair(context: Context) -> bool:
    """Tell whether the active rig has a real fault, and is not merely out of date."""
    return any(fault.level != "INFO" for fault in active_faults(context))


def draw_faults(layout: UILayout, context: Context) -> None:
    for fault in active_faults(context)[:_MOST_FAULTS]:
        paragraph(layout, context, f"{fault.text}.", "INFO" if fault.level == "INFO" else "ERROR")


def _draw_faults_for_list(layout: UILayout, context: Context) -> None:
    """Draw the faults in the place of the examples' list, where a small screen shows them.

    If they fit, they take the list's height, so that Solve Again stays where it was pressed.
    """
    column, faults = layout.column(), active_faults(context)[:_MOST_FAULTS]
    if sum(len(wrapped(context, f"{each.text}.", "ERROR")) for each in faults) < _LIST_LINES:
        column.ui_units_y = _LIST_HEIGHT
    draw_faults(column, context)


def _is_broken(context: Context) -> bool:
    return any(fault.level == "ERROR" for fault in active_faults(context))


class OPTHANDLES_PT_result(SidebarPanel, Panel):
    bl_label = "Rig"
    tasks = {"RIG", "ANIMATE", "PICTURE"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        is_wanted = super().poll(context) and active_rig(context, passive_too=True) is not None
        return is_wanted or needs_repair(context)

    def draw_header_preset(self, context: Context) -> None:
        if active_faults(context):
            button = self.layout.row()
            button.alert = needs_repair(context)
            button.operator("opthandles.repair_rig", icon="ERROR" if button.alert else "INFO")
            self.layout.separator(factor=0.5)
        elif rig := usable_rig(context):
            self.layout.label(text=f"{len(rig.stored.handles)} {noun_of(rig)}  ")
        else:
            self.layout.label(text="See the Report  ", icon="ERROR")

    def draw(self, context: Context) -> None:
        layout, rig = self.layout, usable_rig(context)
        buttons = layout.column(align=True)
        _draw_pose_mode(buttons.row(align=True), context, rig)
        row = buttons.row(align=True)
        row.operator("opthandles.reset_pose")
        row.operator("opthandles.remove_rig")
        _draw_rigs(layout, context)
        if needs_repair(context):
            _draw_faults_for_list(layout, context)
            return
        if not (rig and rig.stored.examples):
            return
        stored = rig.stored
        if board := rig.extras.get(BOARD):
            layout.prop(board, f'["{FADE}"]', text=FADE, slider=True)
        elif has_missed_motion(stored) and not rig.can("reach"):
            figure(layout, "Missed motion, median", f"{stored.missed:.0%}")
        else:
            figure(layout, "Fit error", f"{stored.error:.2f}%")
        fixed_list(layout, context, "OPTHANDLES_UL_examples", stored, "examples", "active_example")


def _draw_rigs(layout: UILayout, context: Context) -> None:
    """Draw a button for each of a character's rigs, if it has several."""
    if len(rigs := listed_rigs(context)) < 2:
        return
    column, chosen = layout.column(align=True), active_rig(context, passive_too=True)
    for index, rig in enumerate(rigs):
        kind = "Keys to Bones" if rig.is_passive else "Face rig" if rig.can("assign") else ""
        kind = "Body rig" if rig.can("reach") else kind
        placed = f"{len(rig.stored.handles)} {noun_of(rig)}"
        text = f"{kind}: {placed}" if kind else placed
        column.operator("opthandles.choose_rig", text=text, depress=rig == chosen).index = index


class OPTHANDLES_UL_examples(RowList, UIList):
    def draw_row(self, layout: UILayout, item: Any) -> None:
        row = layout.row(align=True)
        holder = rig_holding(item)
        rig = holder.stored
        label = without_prefix(rig.examples.keys())[rig.examples.find(item.name)]
        found = holder if rig.board else None
        board, name = found and found.extras.get(BOARD), item.slider or slider_name(item.name)
        if board and name in board:
            path = f'["{bpy.utils.escape_identifier(name)}"]'
            row.prop(board, path, text=label, translate=False, slider=True)
        elif found:
            row.label(text=label, translate=False, icon="DRIVER")
        else:
            figure(row, label, misfit(rig, item)[1])
        button = row.operator("opthandles.match_example", text="", icon="POSE_HLT", emboss=False)
        button.name = item.name

    def filter_items(self, _context: Context, rig: Any, _name: str) -> tuple[list[int], list[int]]:
        """Filter the examples, and put the worst fit first unless the user sorts by name."""
        helper, examples = bpy.types.UI_UL_list, rig.examples
        shown = helper.filter_items_by_name(self.filter_name, self.bitflag_filter_item, examples)
        if self.use_filter_sort_alpha:
            return shown, helper.sort_items_by_name(examples)
        ranks = [(index, -misfit(rig, each)[0]) for index, each in enumerate(examples)]
        return shown, helper.sort_items_helper(ranks, lambda each: each[1])


def _draw_pose_mode(row: UILayout, context: Context, rig: Rig | None) -> None:
    bones = [each.bone for each in rig.controls if isinstance(each, PoseBone)] if rig else []
    row.enabled = bool(bones)
    row.operator("opthandles.pose_controls", depress=bool(bones) and context.mode == "POSE")
    groups = [group for bone in bones[:1] for group in bone.collections if OURS in group]
    if groups:
        row.prop(groups[0], "is_solo", text="Solo", toggle=True)
