"""Posing a rig's handles."""

import numpy as np
from bpy.types import Object

from ...solver.errors import InputError
from ...solver.typedefs import Floats
from ..lookup import borrowed_parts


def match_example(owner: Object, name: str) -> None:
    """Put each handle where its vertex is in the example."""
    example = owner.opthandles.rig.examples.get(name)
    if example is None:
        raise InputError(f"The rig of '{owner.name}' has no example named '{name}'")
    _place_handles(owner, np.array(example["offsets"]).reshape(-1, 3))


def reset_pose(owner: Object) -> None:
    _place_handles(owner, np.zeros((len(owner.opthandles.rig.handles), 3)))


def _place_handles(owner: Object, offsets: Floats) -> None:
    """`offsets` (K, 3) are in the owner's space."""
    if borrowed_parts(owner):
        raise InputError(f"'{owner.name}' is a duplicate that still uses another mesh's rig")
    for handle, offset in zip(owner.opthandles.rig.handles, offsets, strict=True):
        if handle.object:
            handle.object.location = offset
