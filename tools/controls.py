"""Where a rig's controls are and how they look, for pictures that are drawn without a window."""

from typing import NamedTuple

import bpy
import numpy as np
from bpy.types import PoseBone
from mathutils import Matrix

from opthandles.scene.core.arrays import edge_vertices, transformed, vertex_positions
from opthandles.scene.rig.poses import Control
from opthandles.scene.rig.rig import Rig

_BLUE = (0.1, 0.4, 1.0)


class Widget(NamedTuple):
    """One control as the viewport shows it, in the world."""

    place: np.ndarray  # (3,)
    lines: np.ndarray  # (L, 2, 3), none if it has no custom shape
    colour: tuple[float, ...]


def world_matrix(control: Control) -> Matrix:
    if isinstance(control, PoseBone):
        return control.id_data.matrix_world @ control.matrix
    return control.matrix_world


def widgets_of(controls: list[Control | None]) -> list[Widget]:
    """Return the widget of each of the controls that is in sight."""
    return [_widget(control) for control in controls if control and _is_shown(control)]


def all_controls(rig: Rig) -> list[Control | None]:
    return list(dict.fromkeys([*rig.posed_controls, *rig.extras.values()]))


def _is_shown(control: Control) -> bool:
    if not isinstance(control, PoseBone):
        return control.visible_get()
    groups = control.bone.collections
    return not control.bone.hide and (not groups or any(g.is_visible_effectively for g in groups))


def _widget(control: Control) -> Widget:
    place = np.array(world_matrix(control).translation)
    if not (shape := getattr(control, "custom_shape", None)):
        return Widget(place, np.empty((0, 2, 3)), _BLUE)
    size = control.custom_shape_scale_xyz * (
        control.bone.length if control.use_custom_shape_bone_size else 1
    )
    own = Matrix.LocRotScale(
        control.custom_shape_translation, control.custom_shape_rotation_euler, size
    )
    matrix = np.array(world_matrix(control.custom_shape_transform or control) @ own)
    lines = transformed(matrix, vertex_positions(shape.data))[edge_vertices(shape.data)]
    return Widget(place, lines, _colour(control))


def _colour(bone: PoseBone) -> tuple[float, ...]:
    colour = bone.bone.color
    if colour.palette.startswith("THEME"):
        theme = bpy.context.preferences.themes[0].bone_color_sets[int(colour.palette[5:]) - 1]
        return tuple(theme.select)
    return tuple(colour.custom.normal) if colour.is_custom else _BLUE
