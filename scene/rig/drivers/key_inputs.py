"""What the drivers of a face rig's keys read besides the controls: sliders and takes."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import bpy
from bpy.types import Object, ShapeKey

from ...character.rigged import exists
from ...character.roles import SLIDER_VARIABLE, driver_of, has_foreign_driver
from ...write.animation import has_property
from ...write.drivers import (
    Read,
    variable_of,
)
from ..build import Build
from ..poses import Control
from ..rig import Rig
from .key_expressions import TAKE_VARIABLE

_NAME = re.compile(r'\["((?:[^"\\]|\\.)*)"\]$')  # of a custom property, at the end of a path


@dataclass
class Bequest:
    """The names of the properties that an old rig's keys read, for the new rig to use again."""

    sliders: dict[ShapeKey, str] = field(default_factory=dict)
    takes: dict[ShapeKey, str] = field(default_factory=dict)


def bequest_of(build: Build) -> Bequest:
    """Return what the face rigs that this build retires leave to the new one."""
    bequest: Bequest = build.bequests.setdefault(__name__, Bequest())
    return bequest


def driven_keys(rig: Rig) -> list[ShapeKey]:
    """Return the shape keys whose drivers are this rig's."""
    board = rig.board
    start = "" if board is None or board == board.id_data else board.path_from_id()

    def is_ours(key: ShapeKey) -> bool:
        """Tell by the slider that the key's driver reads, which may be gone with its board."""
        if not (read := variable_of(driver_of(key), SLIDER_VARIABLE)):
            return False
        if board and read[0] == board.id_data and read[1].startswith(start):
            return True
        return not (isinstance(read[0], Object) and exists(read[0]) and has_property(*read))

    keys = (key for block in rig.character.key_blocks for key in block.key_blocks)
    return list(filter(is_ours, keys))


def own_driver_count(keys: dict[str, list[ShapeKey]], examples: Iterable[str]) -> int:
    """Count the keys of these examples that have a driver of the user's."""
    return sum(has_foreign_driver(key) for name in examples for key in keys.get(name, ()))


def slider_of(key: ShapeKey, board: Control | None) -> str:
    """Return the name of the board's property that a key's driver reads, if it reads any."""
    name = _name_in(variable_of(driver_of(key), SLIDER_VARIABLE))
    return name if board and name in board else ""


def take_of(key: ShapeKey) -> str:
    """Return the name of the take's property that a key's driver reads, if it reads any."""
    name = _name_in(variable_of(driver_of(key), TAKE_VARIABLE))
    return name if name in key.id_data else ""


def _name_in(read: Read | None) -> str:
    """Return the name of the custom property that a driver's variable reads."""
    found = _NAME.search(read[1]) if read else None
    return str(bpy.utils.unescape_identifier(found[1])) if found else ""
