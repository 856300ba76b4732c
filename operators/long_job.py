"""Running a long job from an operator: blocking for scripts, modal with progress for people."""

import time
from typing import Any

import bpy
from bpy.types import Context, Event

from ..solver.errors import OptHandlesError
from .lifetime import Job, Outcome, Progress, Steps, running

_TICK_SECONDS = 0.03
_POLL_SECONDS = 0.01
_WORK_SECONDS = 0.15  # between two redraws
# While one of these drags data about, that data must not be replaced.
_EDITING_TOOLS = ("TRANSFORM_OT", "SCULPT_OT", "PAINT_OT", "MESH_OT", "OBJECT_OT")


class LongJobOperator:
    """A mix-in for operators. They supply `steps`."""

    report: Any
    poll_message_set: Any
    properties: Any
    as_keywords: Any
    bl_label: str

    def steps(self, context: Context) -> Steps:
        raise NotImplementedError

    @classmethod
    def is_free(cls) -> bool:
        if running:
            cls.poll_message_set("A solve is running: wait, or press Esc")
        return not running

    def asks_first(self, context: Context, title: str, answer: str, consent: str) -> bool:
        """Open a menu that invokes this again with the argument `consent`, unless it is given.

        `invoke_confirm` would go on to the blocking path.
        """
        if bpy.app.background or getattr(self, consent):
            return False
        given = {k: v for k, v in self.as_keywords().items() if self.properties.is_property_set(k)}
        name = type(self).bl_idname  # type: ignore[attr-defined]

        def draw(menu: Any, _context: Context) -> None:
            menu.layout.operator_context = "INVOKE_DEFAULT"
            button = menu.layout.operator(name, text=answer)
            for argument, value in (given | {consent: True}).items():
                setattr(button, argument, value)

        context.window_manager.popup_menu(draw, title=title, icon="ERROR")
        return True

    def execute(self, context: Context) -> set[str]:
        job = Job(self.steps(context))
        try:
            while progress := job.advance():
                if progress.is_waiting:
                    time.sleep(_POLL_SECONDS)
        except OptHandlesError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        finally:
            job.stop()
        self._announce(job.outcome)
        return {"FINISHED"}

    def invoke(self, context: Context, _event: Event) -> set[str]:
        if bpy.app.background:
            return self.execute(context)
        # The job outlasts this call's context, so it is given the one that is always current.
        self._job = Job(self.steps(bpy.context))
        self._progress = Progress(0.0, "Starting")
        self._status = ""
        self._timer = context.window_manager.event_timer_add(_TICK_SECONDS, window=context.window)
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: Context, event: Event) -> set[str]:
        if event.type == "ESC" and event.value == "PRESS":
            self.cancel(context)
            self.report({"INFO"}, "Cancelled")
            return {"CANCELLED"}
        if event.type != "TIMER":
            # The user may work while the solver runs, but not on a scene that is being read.
            return {"PASS_THROUGH"} if self._progress.is_waiting else {"RUNNING_MODAL"}
        if _is_editing(context):
            return {"PASS_THROUGH"}
        try:
            finished = self._work()
        except OptHandlesError as error:
            self.cancel(context)
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        except BaseException:
            self.cancel(context)
            raise
        if finished:
            self.cancel(context)
            self._announce(self._job.outcome)
            return {"FINISHED"}
        status = f"{self.bl_label}: {self._progress.stage}, {self._progress.fraction:.0%}"
        if status != self._status:  # A redraw takes time from the solver.
            context.workspace.status_text_set(f"{status}. Press Esc to cancel")
            self._status = status
        return {"PASS_THROUGH"}

    def cancel(self, context: Context) -> None:
        """Also called by Blender, when the window closes or another file is opened."""
        self._job.stop()
        context.window_manager.event_timer_remove(self._timer)
        if context.workspace:
            context.workspace.status_text_set(None)
        for window in context.window_manager.windows:
            for area in window.screen.areas:
                area.tag_redraw()

    def _announce(self, outcome: Outcome) -> None:
        for warning in outcome.warnings:
            self.report({"WARNING"}, warning)
        if outcome.summary:
            self.report({"INFO"}, outcome.summary)

    def _work(self) -> bool:
        """Advance for a moment. True once finished."""
        deadline = time.monotonic() + _WORK_SECONDS
        while progress := self._job.advance():
            self._progress = progress
            if progress.is_waiting or time.monotonic() > deadline:
                return False
        return True


def _is_editing(context: Context) -> bool:
    return any(
        operator.bl_idname.startswith(_EDITING_TOOLS)
        for window in context.window_manager.windows
        for operator in window.modal_operators
    )
