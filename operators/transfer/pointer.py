"""What the operators that place markers share: their modal loop, and where a click points."""

from typing import Any

import bpy
from bpy.types import Context, Event, Region
from bpy_extras import view3d_utils
from mathutils import Vector

from ...solver.errors import InputError, OptHandlesError

STEPS = {"RIGHT_ARROW": 1, "DOWN_ARROW": 1, "LEFT_ARROW": -1, "UP_ARROW": -1}
# Everything else is held back, so that no tool changes the meshes under the markers.
_NAVIGATION = ("MIDDLEM", "WHEEL", "NUMPAD", "TRACKPAD", "MOUSE", "NDOF", "HOME", "TIMER", "WIN")


class Clicking:
    """A mix-in for modal operators that take clicks. They supply `_handle`, for each event."""

    report: Any

    def _handle(self, context: Context, event: Event) -> set[str]:
        raise NotImplementedError

    def modal(self, context: Context, event: Event) -> set[str]:
        try:
            return self._handle(context, event)
        except (OptHandlesError, ReferenceError) as error:
            self.cancel(context)
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        except BaseException:
            self.cancel(context)
            raise

    def cancel(self, context: Context) -> None:
        """Clear the status bar.

        Blender calls this too, when the window closes or a file is opened.
        """
        if context.workspace:
            context.workspace.status_text_set(None)
        if context.area:
            context.area.tag_redraw()


def invoke_afterwards(context: Context, operator: Any) -> None:
    """Start `operator` once the running one has ended, so that each has its own undo step."""
    window = context.window

    def invoke() -> None:
        with bpy.context.temp_override(window=window):
            if operator.poll():
                operator("INVOKE_DEFAULT", True)

    bpy.app.timers.register(invoke)


def check_viewport(context: Context) -> None:
    if context.mode != "OBJECT" or not context.area or context.area.type != "VIEW_3D":
        raise InputError(
            "Markers are placed in a 3D viewport, in Object Mode: press the button there"
        )


def is_navigation(event: Event) -> bool:
    return bool(event.type.startswith(_NAVIGATION) or (event.type == "LEFTMOUSE" and event.alt))


def is_undo(event: Event) -> bool:
    return bool(event.type == "BACK_SPACE" or (event.type == "Z" and (event.ctrl or event.oskey)))


def ray_through(region: Region, event: Event) -> tuple[Vector, Vector]:
    """Return the origin and the direction, in the world, of the ray under the pointer."""
    pixel = event.mouse_x - region.x, event.mouse_y - region.y
    return (
        view3d_utils.region_2d_to_origin_3d(region, region.data, pixel),
        view3d_utils.region_2d_to_vector_3d(region, region.data, pixel),
    )


def region_under(context: Context, event: Event) -> Region | None:
    """Return the 3D view under the pointer, unless the sidebar or the toolbar covers it there."""
    under = [
        region
        for area in context.screen.areas
        if area.type == "VIEW_3D"
        for region in area.regions
        if 0 <= event.mouse_x - region.x < region.width
        and 0 <= event.mouse_y - region.y < region.height
    ]
    return under[0] if [region.type for region in under] == ["WINDOW"] else None
