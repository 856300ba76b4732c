"""Passing a pose between the handles and the shape keys, so that it is never applied twice.

While posing is live, a handle stands where its vertex should be. At other times the rig adds to
the keys, so a handle holds only the remainder: what the keys do not reach. Where its location is
animated, keyframes on its delta location take the rest back, and the user's curves stay untouched.
"""

from collections.abc import Iterable

import numpy as np
from bpy.types import Object

from ...solver.typedefs import Floats
from ..lookup import linked_objects, rigged_objects
from .curves import curves_of, write_curve
from .overlay import remove_overlays
from .sliders import release_sliders

_DELTA = "delta_location"


def shift_handles(handles: Iterable[Object], shifts: Floats) -> None:
    """Move the handles by shifts (K, 3)."""
    for handle, shift in zip(handles, shifts, strict=True):
        if shift.any():
            handle.location = np.array(handle.location) + shift


def keyframe_shifts(handles: list[Object], frames: Floats, shifts: Floats) -> None:
    """Key shifts (F, K, 3) at frames (F,). They take effect once posing stops."""
    for index, handle in enumerate(handles):
        write_curve(handle, _DELTA, frames, shifts[:, index])
    suspend_shifts(handles)


def suspend_shifts(handles: Iterable[Object]) -> None:
    """Put handles with keyed shifts back where the user has animated them."""
    for handle in handles:
        for curve in curves_of(handle, _DELTA):
            curve.mute = True
            handle.delta_location[curve.array_index] = 0.0


def clear_live_pose(*, keep_values: bool = False) -> None:
    """Remove all that live posing has put into the file.

    This also runs after an undo, when Blender does not record changes and may keep them through
    the next one. So it moves no handle, and changes only what is marked as live.
    """
    release_sliders(reset=not keep_values)
    if remove_overlays():
        for mesh in rigged_objects():
            for handle in linked_objects(mesh.opthandles.rig.handles):
                for curve in curves_of(handle, _DELTA):
                    curve.mute = False
