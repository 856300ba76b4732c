"""The faults that the panel shows, looked for seldom enough never to slow the viewport."""

import time
from dataclasses import dataclass, field
from typing import Any

import bpy
from bpy.app import handlers
from bpy.types import Context, Depsgraph, Key, Mesh, Object, Scene

from .changes import edited_keys
from .faults import Fault, find_faults

_PAUSE = 20  # times what a check took, before the next one
_DRAGGING = ("TRANSFORM_OT", "ANIM_OT", "PAINT_OT", "VIEW3D_OT", "OPTHANDLES_OT")


@dataclass
class _Watch:
    faults: dict[int, list[Fault]] = field(default_factory=dict)  # by an object's `session_uid`
    fresh: set[int] = field(default_factory=set)  # those found since the scene last changed
    next_check: float = 0.0


_watch = _Watch()


def known_faults(context: Context, obj: Object | None) -> list[Fault]:
    """While something plays, is dragged or is being edited, those from before."""
    if obj is None:
        return []
    if obj.session_uid not in _watch.fresh:
        start, is_new = time.monotonic(), obj.session_uid not in _watch.faults
        if _is_busy(context) or (start < _watch.next_check and not is_new):
            if not bpy.app.timers.is_registered(_redraw_when_idle):
                bpy.app.timers.register(_redraw_when_idle, first_interval=0.2)
        else:
            _watch.faults[obj.session_uid] = find_faults(obj)
            _watch.fresh.add(obj.session_uid)
            pause = 0 if bpy.app.background else _PAUSE
            _watch.next_check = start + pause * (time.monotonic() - start)
    return _watch.faults.get(obj.session_uid, [])


@handlers.persistent
def forget(*_: Any) -> None:
    _watch.faults.clear()
    _watch.fresh.clear()
    edited_keys.clear()


def stop() -> None:
    forget()
    if bpy.app.timers.is_registered(_redraw_when_idle):
        bpy.app.timers.unregister(_redraw_when_idle)


def _is_busy(context: Context) -> bool:
    windows = context.window_manager.windows
    tools = (operator.bl_idname for window in windows for operator in window.modal_operators)
    return (
        context.mode.startswith(("EDIT", "SCULPT"))
        or any(window.screen.is_animation_playing for window in windows)
        or any(name.startswith(_DRAGGING) for name in tools)
    )


def _redraw_when_idle() -> float | None:
    if _is_busy(bpy.context) or time.monotonic() < _watch.next_check:
        return 0.2
    for window in bpy.context.window_manager.windows:
        for area in window.screen.areas:
            for region in area.regions if area.type == "VIEW_3D" else ():
                if region.type == "UI":
                    region.tag_redraw()
    return None


@handlers.persistent
def _after_update(_scene: Scene, depsgraph: Depsgraph) -> None:
    _watch.fresh.clear()
    # An edit sets every flag of a mesh's update, and a driver only that of the geometry.
    updates = depsgraph.updates if edited_keys else ()
    if any(each.is_updated_transform and isinstance(each.id, Mesh | Key) for each in updates):
        edited_keys.clear()


HANDLERS = (
    (handlers.depsgraph_update_post, _after_update),
    (handlers.undo_post, forget),
    (handlers.redo_post, forget),
    (handlers.load_post, forget),
)
