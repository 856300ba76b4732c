"""Long jobs that start from a file that the user picks."""

import bpy
from bpy.types import Context, Event

from .long_job import LongJobOperator


class BrowsingOperator(LongJobOperator):
    """A mix-in that opens the file browser first, unless `filepath` is given."""

    _is_browsing = False

    def invoke(self, context: Context, event: Event) -> set[str]:
        if self.properties.filepath or getattr(self, "image", "") or bpy.app.background:
            return super().invoke(context, event)
        self._is_browsing = True
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def execute(self, context: Context) -> set[str]:
        if not self._is_browsing:
            return super().execute(context)
        # The file browser ends in this blocking path, so start again as a job with progress.
        if self.properties.filepath:
            again = getattr(bpy.ops.opthandles, type(self).__name__.rpartition("_OT_")[2])
            again("INVOKE_DEFAULT", True, **self.as_keywords())
        return {"CANCELLED"}

    def cancel(self, context: Context) -> None:
        if not self._is_browsing:  # Closing the browser cancels too, before any job exists.
            super().cancel(context)
