"""Controls that drive shape keys. All drivers are simple, and none is in a cycle.

A key's value is its rule of its control's offset x, plus its slider on the board, plus its take.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from bpy.types import ShapeKey

from ..build import Build
from ..parts import Drivers, Fault
from ..recipe import Recipe
from ..rig import Rig
from .key_building import build_key_drivers
from .key_faults import key_faults
from .key_inputs import driven_keys, slider_of, take_of
from .key_retiring import retire_key_drivers
from .sliders import (
    default_of,
)


class KeyDrivers(Drivers):
    name, title = "KEYS", "A rig that drives shape keys"
    lacks = {"measure", "pose_live", "share", "bend"}

    def build(self, build: Build) -> None:
        build_key_drivers(build)

    def retire(self, rig: Rig, build: Build) -> None:
        new = build.new if build.new and build.new.design.drivers == self.name else None
        retire_key_drivers(rig, build, new)

    def read(self, rig: Rig, recipe: Recipe) -> Recipe:
        if not recipe.tables:
            return recipe
        facing = recipe.tables["facing"] @ rig.applied[:3, :3].T
        facing /= np.linalg.norm(facing, axis=1, keepdims=True)
        board = rig.applied @ recipe.tables["board"]
        return replace(recipe, tables=recipe.tables | {"board": board, "facing": facing})

    def faults(self, rig: Rig) -> Iterator[Fault]:
        return key_faults(rig)

    def driven_keys(self, rig: Rig) -> list[ShapeKey]:
        return driven_keys(rig)

    def pose(self, rig: Rig, example: str | None) -> None:
        if board := rig.board:
            for name in filter(None, (slider_of(key, board) for key in driven_keys(rig))):
                board[name] = default_of(board, name)
            board.id_data.update_tag()
        for key in rig.driven_keys:  # A take that was unlinked leaves its last values behind.
            if name := take_of(key):
                key.id_data[name] = default_of(key.id_data, name)
                key.id_data.update_tag()
