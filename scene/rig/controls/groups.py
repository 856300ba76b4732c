"""The board's lettering, and showing or hiding its groups of sliders."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import bpy
import numpy as np
from bpy.types import Context, Mesh, PoseBone
from mathutils import Matrix, Vector

from ....solver.errors import InputError
from ...character.key_names import without_prefix
from ..poses import Control
from ..recipe import BOARD, Recipe
from ..rig import Rig
from .armatures import is_widget
from .board import DOUBLES, LABEL, OTHERS, TRACK, Board

_MOST_SHOWN = 40  # With more sliders, those that an animator needs least start hidden.


def is_hidden(slider: Control) -> bool:
    if not isinstance(slider, PoseBone):
        return slider.hide_viewport
    return bool(getattr(slider, "hide", slider.bone.hide))  # Blender 5 has it on the pose bone.


def hide_slider(slider: Control, is_hidden: bool) -> None:
    if not isinstance(slider, PoseBone):
        slider.hide_viewport = is_hidden
    else:
        setattr(slider if hasattr(slider, "hide") else slider.bone, "hide", is_hidden)  # noqa: B010


def hide_new_sliders(recipe: Recipe, sliders: list[Control]) -> None:
    """Hide the new sliders of groups that are hidden, or that would flood the view."""
    pairs = list(zip([*recipe.extras.values()][1:], sliders, strict=True))
    hidden = dict.fromkeys((OTHERS, DOUBLES), len(sliders) > _MOST_SHOWN)
    hidden |= {handle.group: is_hidden(slider) for handle, slider in pairs if handle.holder}
    for handle, slider in pairs:
        if handle.group and not handle.holder:
            hide_slider(slider, hidden.get(handle.group, False))


def board_lettering(context: Context, recipe: Recipe, sliders: list[Control | None]) -> Mesh:
    """Return the shape of the board's bone, with a label for each of the sliders in sight."""
    labels = _labels([example.name for example in recipe.examples])
    handles = {name: each for name, each in recipe.extras.items() if name != BOARD}
    lines = [
        None if handle.group and slider and is_hidden(slider) else labels[name]
        for (name, handle), slider in zip(handles.items(), sliders, strict=True)
    ]
    groups, to_board = (
        [h.group for h in handles.values()],
        np.linalg.inv(recipe.extras[BOARD].own_axes),
    )
    return Board(recipe.tables["board"]).lettering(context, lines, groups, to_board)


def shown_groups(rig: Rig) -> dict[str, bool]:
    """Return whether each of the board's groups has a slider in sight."""
    shown: dict[str, bool] = {}
    for link, slider in zip(rig.stored.sliders, rig.sliders.values(), strict=True):
        if (group := link.get("group")) and slider:
            shown[group] = shown.get(group, False) or not is_hidden(slider)
    return shown


def toggle_group(context: Context, rig: Rig, recipe: Recipe, group: str) -> None:
    """Hide a group's sliders with their labels, or show them again."""
    shown, board = shown_groups(rig), rig.board
    if group not in shown:
        raise InputError(
            f"The board of '{rig.owner.name}' has no group {group}: use a name that the board shows"
        )
    for name, slider in rig.sliders.items():
        if slider and recipe.extras[name].group == group:
            hide_slider(slider, shown[group])
    if isinstance(board, PoseBone) and is_widget(widget := board.custom_shape):
        old, widget.data = widget.data, board_lettering(context, recipe, [*rig.sliders.values()])
        if not old.users:
            name = old.name
            bpy.data.meshes.remove(old)
            widget.data.name = name


def board_labels(rig: Rig) -> Iterator[tuple[str, Vector, Vector, Vector]]:
    """Yield each text of a board with groups: where it starts in the world, and one row's length
    along it and upwards."""
    board, links, seen = rig.board, rig.stored.sliders, set()
    if not board or (isinstance(board, PoseBone) and not _shows_letters(board)):
        return
    labels = _labels(rig.stored.examples.keys())
    for link, slider in zip(links, rig.sliders.values(), strict=True):
        if not (slider and slider.parent and link.get("group")) or is_hidden(slider):
            continue
        frame = _rest_frame(slider)
        along, up = (frame.col[axis].xyz * (link["track"] / TRACK) for axis in (1, 2))
        if link["group"] not in seen:
            seen.add(link["group"])
            yield link["group"].upper(), frame.translation + up, along, up
        yield labels.get(link.name, link.name), frame.translation + LABEL * along, along, up


def _rest_frame(slider: Any) -> Matrix:
    """Return where a slider that has a parent starts, in the world."""
    if not isinstance(slider, PoseBone):
        return Matrix(slider.parent.matrix_world @ slider.matrix_parent_inverse)
    rest = slider.parent.bone.matrix_local.inverted_safe() @ slider.bone.matrix_local
    return Matrix(slider.id_data.matrix_world @ slider.parent.matrix @ rest)


def _labels(names: list[str]) -> dict[str, str]:
    """Return each example's label: its name, without a prefix unless only that tells it apart."""
    counts = Counter(short := without_prefix(names))
    return {name: own if counts[own] == 1 else name for name, own in zip(names, short, strict=True)}


def _shows_letters(board: PoseBone) -> bool:
    groups = board.bone.collections
    is_shown = not groups or any(group.is_visible_effectively for group in groups)
    return is_shown and is_widget(board.custom_shape) and not is_hidden(board)
