"""Drawing that several panels share.

The sidebar shows what applies to the selection. But pressing a button must not move that button. So
text and lists above a button have a fixed height, settings that share a panel are greyed out and
not left out, and what a button can bring or take away is drawn below it.
"""

from collections.abc import Callable
from typing import Any, ClassVar

from bpy.types import Context, UILayout

from ..operators.text import wrapped
from ..scene.character.meshes import main_mesh
from ..scene.character.rigged import active_object
from ..scene.correctives.sculpts import original_of
from ..solver.errors import InputError
from .tasks import panel_state


class SidebarPanel:
    """A mix-in that puts a panel on the add-on's tab, while one of its `tasks` is chosen."""

    bl_space_type = "VIEW_3D"
    bl_region_type = "UI"
    bl_category = "OptHandles"
    tasks: ClassVar[set[str]] = set()  # Empty for all of them.

    @classmethod
    def poll(cls, context: Context) -> bool:
        return not cls.tasks or (
            panel_state(context).task in cls.tasks and not is_sculpting(context)
        )


def is_sculpting(context: Context) -> bool:
    """Tell whether the copy of Sculpt This Pose is active, to which only Keep and Cancel apply."""
    return bool(original_of(active_object(context)))


class FoldedPanel(SidebarPanel):
    """A mix-in for closed panels under the first one."""

    bl_parent_id = "OPTHANDLES_PT_main"
    bl_options = {"DEFAULT_CLOSED"}


class MeshPanel(FoldedPanel):
    """A mix-in for closed panels that are left out unless the selection stands for a mesh."""

    @classmethod
    def poll(cls, context: Context) -> bool:
        return super().poll(context) and main_mesh(context) is not None


class RowList:
    """A mix-in for lists. Blender counts the arguments of `draw_item`; a row needs two."""

    draw_row: Any

    def draw_item(
        self,
        _context: Context,
        layout: UILayout,
        _data: Any,
        item: Any,
        _icon: int,
        _active_data: Any,
        _active_property: str,
    ) -> None:
        self.draw_row(layout, item)


def fixed_list(
    layout: UILayout, context: Context, kind: str, owner: Any, items: str, active: str
) -> None:
    """Draw `owner`'s items in a list that is always four rows high; empty if `owner` is None."""
    if owner is None:
        owner, items, active = panel_state(context), "no_items", "no_item"
    layout.template_list(kind, "", owner, items, owner, active, rows=4, maxrows=4)


def fixed_text(layout: UILayout, context: Context, text: str, height: int) -> UILayout:
    """Draw `text` on exactly `height` lines. Returns their column."""
    lines = wrapped(context, text)
    if len(lines) > height:  # Blender cuts a line that is too long short, with an ellipsis.
        lines[height - 1 :] = [" ".join(lines[height - 1 :])]
    column = layout.column(align=True)
    column.scale_y = 0.75
    for line in lines + [""] * (height - len(lines)):
        column.label(text=line)
    return column


def _large_button(layout: UILayout, operator: str) -> Any:
    row = layout.row()
    row.scale_y = 1.4
    return row.operator(f"opthandles.{operator}")


def main_button(
    layout: UILayout,
    context: Context,
    operator: str,
    intent: Callable[[Context], str],
    height: int = 3,
) -> Any:
    """Draw a large button above what it is about to do or what it lacks. Return its arguments."""
    arguments = _large_button(layout, operator)
    try:
        text = intent(context)
    except InputError as refusal:
        text = f"{refusal}."
    fixed_text(layout, context, text, height)
    return arguments


def offer_sample(layout: UILayout, context: Context, operator: str, text: str, kind: str) -> None:
    """Draw a main button that has nothing to work on, and a button that adds a sample for it."""
    _large_button(layout, operator)
    fixed_text(layout, context, text, 2)
    layout.operator("opthandles.add_sample", text=f"Add Sample {kind.title()}").kind = kind


def greyed(layout: UILayout, unless: Any) -> UILayout:
    """Return a row that is greyed out unless its settings apply. They can still be changed."""
    row = layout.row(align=True)
    row.active = bool(unless)
    return row


def figure(layout: UILayout, label: str, text: str) -> None:
    row = layout.row(align=True)
    row.label(text=label, translate=False)
    value = row.row()
    value.alignment = "RIGHT"
    value.label(text=text)
