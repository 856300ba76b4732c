"""Changing objects from Edit or Sculpt Mode in a way that undo can take back."""

from collections.abc import Iterator
from contextlib import contextmanager

import bpy
from bpy.types import Context

from ..scene.state import object_mode


@contextmanager
def undoable_object_mode(context: Context, label: str) -> Iterator[None]:
    """`object_mode`, with an undo step of its own where the mode's would miss the change.

    These modes record the mesh alone: undoing would take the weights and leave the handles.
    """
    records_mesh_alone = context.mode.startswith(("EDIT", "SCULPT", "PAINT_TEXTURE"))
    with object_mode(context):
        yield
        if records_mesh_alone and not bpy.app.background:
            bpy.ops.ed.undo_push(message=label)
