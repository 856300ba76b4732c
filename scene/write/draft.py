"""Changes that are taken back unless all of them succeed."""

from contextlib import ExitStack, suppress
from typing import Any, Literal

import bpy
from bpy.types import ID, Context, Object


class Draft(ExitStack):
    """Runs its callbacks, last first, on a failure or Esc. On success it forgets them."""

    def __exit__(self, kind: Any, *details: Any) -> Literal[False]:
        if kind is None:
            self.pop_all()
        super().__exit__(kind, *details)
        return False

    def callback(self, undo: Any, /, *arguments: Any) -> Any:  # type: ignore[override]
        """The user may delete what it is about while the solver runs."""
        return super().callback(_unless_deleted, undo, *arguments)

    def add(self, block: ID) -> Any:
        """Take charge of a new data-block, and return it."""
        self.callback(_discard, block)
        return block

    def keep_selection(self, context: Context) -> None:
        objects = context.view_layer.objects
        self.callback(_select, objects, list(objects.selected), objects.active)


def _unless_deleted(undo: Any, *arguments: Any) -> None:
    with suppress(ReferenceError):
        undo(*arguments)


def _discard(block: ID) -> None:
    bpy.data.batch_remove([block] if block.name else [])


def _select(objects: Any, selected: list[Object], active: Object | None) -> None:
    for obj in selected:
        with suppress(ReferenceError, RuntimeError):
            obj.select_set(True)
    with suppress(ReferenceError, RuntimeError):
        objects.active = active
