"""Writing many keyframes at once."""

from typing import Any

import numpy as np
from bpy.types import ID, FCurve

from ...solver.typedefs import Floats
from ..animation import active_curves


def curves_of(block: ID, path: str) -> list[FCurve]:
    """The curves of `block`'s active action that set the property at `path`."""
    return [curve for curve in active_curves(block.animation_data) if curve.data_path == path]


def write_curve(owner: Any, name: str, frames: Floats, values: Floats) -> None:
    """Key a property's components to values (F, C) at ascending frames (F,).

    Keyframes between the first and last frame are replaced. A lone keyframe gets the user's
    interpolation, and a run of them is linear, so that it never overshoots.
    """
    owner.keyframe_insert(name, frame=float(frames[0]))
    for curve in curves_of(owner.id_data, owner.path_from_id(name)):
        points = curve.keyframe_points
        for index in reversed(range(len(points))):
            if frames[0] < points[index].co.x <= frames[-1]:
                points.remove(points[index], fast=True)
        for frame, value in np.column_stack([frames, values[:, curve.array_index]]).tolist():
            point = points.insert(frame, value, options={"FAST"})
            if len(frames) > 1:
                point.interpolation = "LINEAR"
        curve.update()
