"""Objects that are made before a solve, and taken away again unless it succeeds."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import bpy
from bpy.types import ID, Collection, Context, Object

from ..state import activate, in_view_layer


@contextmanager
def draft(context: Context) -> Iterator[list[ID]]:
    """A list for new data-blocks. On a failure or Esc they go, and the selection comes back."""
    layer = context.view_layer
    made: list[ID] = []
    selected, active = list(layer.objects.selected), layer.objects.active
    try:
        yield made
    except BaseException:
        # The user may have deleted any of these while the solver ran.
        for block in reversed(made):
            with suppress(ReferenceError):
                bpy.data.batch_remove([block] if block.name else [])
        for obj in selected:
            with suppress(ReferenceError, RuntimeError):
                obj.select_set(True)
        with suppress(ReferenceError, RuntimeError):
            layer.objects.active = active
        raise


def add_alone(context: Context, obj: Object, collection: Collection) -> None:
    """Link `obj`, as the active object and the only selected one."""
    collection.objects.link(obj)
    context.view_layer.update()
    for other in list(context.view_layer.objects.selected):
        other.select_set(False)
    activate(context, obj)


def set_aside(context: Context, original: Object) -> None:
    """Hide an object that a rigged copy now stands for, unless it has been deleted."""
    with suppress(ReferenceError):
        original.hide_render = True
        if in_view_layer(context, original):
            original.hide_set(True)
