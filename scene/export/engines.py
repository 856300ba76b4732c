"""What each game engine expects of a file. The manual cites where these facts come from."""

from dataclasses import dataclass

import numpy as np
from bpy.types import Scene

from ...solver.export.player import FROM_Y_UP
from ...solver.typedefs import Floats


@dataclass(frozen=True)
class Engine:
    """An engine's conventions. Its unit and its axes count only in FBX, since glTF fixes both."""

    influences: int | None  # the most bones on one vertex
    unit: float = 1.0  # in metres
    is_z_up: bool = False
    pivots_on_root: bool = False  # It needs one root bone, at the origin, with nothing above it.

    def to_file(self, scene: Scene) -> Floats:
        """Return the map (4, 4) from the scene's world to the file's space."""
        size = np.diag([*[metres_in_unit(scene) / self.unit] * 3, 1])
        return size if self.is_z_up else size @ FROM_Y_UP.T


ENGINES = {
    "ANY": Engine(influences=None),
    "UNITY": Engine(influences=4),
    "UNREAL": Engine(influences=8, unit=0.01, is_z_up=True, pivots_on_root=True),
    "GODOT": Engine(influences=8),
}


def metres_in_unit(scene: Scene) -> float:
    """Return how many metres one of the scene's units is."""
    units = scene.unit_settings
    return 1.0 if units.system == "NONE" else float(units.scale_length)
