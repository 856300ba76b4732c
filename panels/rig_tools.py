"""Sub-panels for working on a finished rig: its handles, its errors, and a puppet's depths."""

from typing import Any, ClassVar

from bpy.types import Context, Object, Panel, UILayout, UIList

from ..scene.properties.rigs import LEFT_ALONE
from ..scene.rig.abilities import Ability
from ..scene.rig.body.layout import IK_FK
from ..scene.rig.body.view import Body
from ..scene.rig.controls.groups import shown_groups
from ..scene.rig.deformers.puppet_nodes import DEPTH
from ..scene.rig.find import active_rig
from ..scene.rig.rig import Rig
from .layout import RowList, SidebarPanel, figure, fixed_list, fixed_text
from .result import rig_holding, usable_rig


class RigPanel(SidebarPanel):
    """A mix-in for closed panels under Rig. They supply `draw_rig`."""

    bl_parent_id = "OPTHANDLES_PT_result"
    bl_options = {"DEFAULT_CLOSED"}
    ability: ClassVar[Ability] = "edit"
    draw_rig: Any

    @classmethod
    def poll(cls, context: Context) -> bool:
        rig = usable_rig(context)
        return bool(super().poll(context) and rig and rig.can(cls.ability))

    def draw(self, context: Context) -> None:
        if rig := active_rig(context):
            self.draw_rig(context, rig)


class OPTHANDLES_PT_handles(RigPanel, Panel):
    bl_label = "Handles"
    tasks = {"RIG", "PICTURE"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        rig = active_rig(context)
        return bool(super().poll(context) and rig and rig.can("place"))

    def draw_rig(self, context: Context, found: Rig) -> None:
        layout, rig = self.layout, found.stored
        if found.can("assign"):
            _draw_assignment(layout, found)
        fixed_list(layout, context, "OPTHANDLES_UL_handles", rig, "handles", "active_handle")
        row = layout.row(align=True)
        row.operator("opthandles.add_handle", text="Add")
        row.operator("opthandles.move_handle", text="Move")
        row.operator("opthandles.delete_handles", text="Delete")
        layout.operator("opthandles.recompute_weights")


class OPTHANDLES_PT_face(RigPanel, Panel):
    bl_label = "Face"
    tasks = {"RIG", "ANIMATE"}
    ability = "assign"

    def draw_rig(self, context: Context, rig: Rig) -> None:
        settings, column = context.scene.opthandles, self.layout.column(align=True)
        column.operator("opthandles.take_to_controls").tolerance = settings.take_tolerance
        column.prop(settings, "take_tolerance")
        grid = self.layout.grid_flow(row_major=True, columns=2, even_columns=True, align=True)
        for group, is_shown in shown_groups(rig).items():
            icon: Any = "HIDE_OFF" if is_shown else "HIDE_ON"
            button = grid.operator(
                "opthandles.toggle_sliders", text=group, icon=icon, depress=is_shown
            )
            button.group = group.upper()


class OPTHANDLES_PT_body(SidebarPanel, Panel):
    """This stays while the rig has faults, since editing the skeleton gives it some."""

    bl_label = "Body"
    bl_parent_id = "OPTHANDLES_PT_result"
    bl_options = {"DEFAULT_CLOSED"}
    tasks = {"RIG", "ANIMATE"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        rig = active_rig(context)
        return bool(super().poll(context) and rig and rig.can("reach"))

    def draw(self, context: Context) -> None:
        if not (rig := active_rig(context)):
            return
        row, body = self.layout.row(align=True), Body(rig)
        row.operator("opthandles.edit_skeleton", depress=context.mode == "EDIT_ARMATURE")
        row.operator("opthandles.recompute_weights", text="Solve Again")
        column = self.layout.column(align=True)
        for reach in body.layout.reaches:
            if (control := body.bones.get(reach.control)) and IK_FK in control:
                split = column.split(factor=0.7, align=True)
                split.prop(control, f'["{IK_FK}"]', text=control.name, slider=True, translate=False)
                text = "To IK" if body.is_in_fk(reach) else "To FK"
                split.operator("opthandles.switch_limb", text=text).limb = reach.control


class OPTHANDLES_UL_handles(RowList, UIList):
    def draw_row(self, layout: UILayout, item: Any) -> None:
        rig = rig_holding(item)
        index = rig.stored.handles.values().index(item)
        control = rig.controls[index]
        row = layout.row(align=True)
        row.label(text=control.name if control else "(deleted)", translate=False)
        if not item.region:
            button = row.operator(
                "opthandles.pin_handles",
                text="",
                icon="PINNED" if item.pinned else "UNPINNED",
                emboss=False,
            )
            button.handle, button.pinned = index, not item.pinned


class OPTHANDLES_PT_inspect(RigPanel, Panel):
    bl_label = "Inspect"
    tasks = {"RIG", "PICTURE"}

    def draw_rig(self, context: Context, found: Rig) -> None:
        layout, rig = self.layout, found.stored
        column = layout.column(align=True)
        if found.can("measure") and 0 <= rig.active_example < len(rig.examples):
            column.operator("opthandles.show_error", text="Error in All Examples")
            button = column.operator("opthandles.show_error", text="Error in This Example")
            button.example = rig.examples[rig.active_example].name
        column.operator("opthandles.show_influence")
        column.operator("opthandles.hide_map")
        fixed_text(layout, context, found.owner.opthandles.overlay.caption, height=3)


class OPTHANDLES_PT_puppet_rig(RigPanel, Panel):
    bl_label = "Puppet"
    ability = "refit"

    def draw_rig(self, _context: Context, rig: Rig) -> None:
        column = self.layout.column(align=True)
        column.operator("opthandles.add_puppet_handle")
        column.operator("opthandles.refit_puppet")
        handles = [each for each in rig.controls if isinstance(each, Object) and DEPTH in each]
        column = self.layout.column(align=True)
        if handles:
            column.label(text="Depth")
        for handle in handles:
            label = handle.name.removeprefix(rig.owner.name).strip()
            row = column.row(align=True)
            row.label(icon="RADIOBUT_ON" if handle.select_get() else "BLANK1")
            row.prop(handle, f'["{DEPTH}"]', text=label, translate=False)


def _draw_assignment(layout: UILayout, rig: Rig) -> None:
    examples = rig.stored.examples
    example = examples[min(rig.stored.active_example, len(examples) - 1)]
    record = example.control
    player = getattr(rig.controls[record], "name", "(deleted)") if record >= 0 else "A slider"
    column = layout.column(align=True)
    figure(column, "Key", example.name)
    figure(column, "Played by", "Its driver" if record == LEFT_ALONE else player)
    row = column.row(align=True)
    row.operator("opthandles.move_key", text="To Selected")
    row.operator("opthandles.move_key", text="To Slider").to_slider = True
