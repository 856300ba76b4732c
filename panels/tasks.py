# mypy: disable-error-code="valid-type"
"""The tasks among which the sidebar switches, and the state that holds the choice."""

from typing import Any

import bpy
from bpy.props import CollectionProperty, EnumProperty, IntProperty, PointerProperty
from bpy.types import Context, PropertyGroup

TASKS = (
    ("RIG", "Rig", "Put controls on a character, and pose it"),
    ("KEYS", "Keys", "Get shape keys, or carry them to clothes or another character"),
    ("ANIMATE", "Animate", "Correct a pose by sculpting, or play recorded acting on a face"),
    ("EXPORT", "Export", "Make a character ready for a game engine, and write it"),
    ("PICTURE", "Picture", "Animate a drawing or a photograph"),
)


class OptHandlesPanelState(PropertyGroup):
    """The sidebar's state. It is on the window manager, so that undoing never switches the task."""

    task: EnumProperty(name="Task", description="What to do", items=TASKS, options=set())
    # A list needs something to point at, even when it has nothing to show.
    no_items: CollectionProperty(type=PropertyGroup, options={"HIDDEN"})
    no_item: IntProperty(options={"HIDDEN"})


def panel_state(context: Context) -> Any:
    return context.window_manager.opthandles_panel


def register() -> None:
    bpy.utils.register_class(OptHandlesPanelState)
    bpy.types.WindowManager.opthandles_panel = PointerProperty(type=OptHandlesPanelState)


def unregister() -> None:
    del bpy.types.WindowManager.opthandles_panel
    bpy.utils.unregister_class(OptHandlesPanelState)
