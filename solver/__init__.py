"""Arrays in, arrays out: the geometry behind OptHandles. Nothing here imports bpy.

Public functions load on first use, so that Blender itself never has to import SciPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .direction import Direction
from .errors import InputError, OptHandlesError, SolverError
from .results import HandleFit
from .skinning.result import SkinFit
from .transfer.result import Proposal, SurfaceMap

if TYPE_CHECKING:
    from .handles.optimize import HandleSolver, optimize_handles
    from .mesh.binding import bounded_weights
    from .skinning.fit import fit_bones
    from .skinning.transforms import fit_transforms
    from .transfer.key_points import select_key_points
    from .transfer.proposal import propose_markers
    from .transfer.shapes import map_surfaces, transfer_shapes

_LAZY_MODULES = {
    "HandleSolver": ".handles.optimize",
    "bounded_weights": ".mesh.binding",
    "fit_bones": ".skinning.fit",
    "fit_transforms": ".skinning.transforms",
    "optimize_handles": ".handles.optimize",
    "map_surfaces": ".transfer.shapes",
    "propose_markers": ".transfer.proposal",
    "select_key_points": ".transfer.key_points",
    "transfer_shapes": ".transfer.shapes",
}

__all__ = [
    "Direction",
    "HandleFit",
    "HandleSolver",
    "InputError",
    "OptHandlesError",
    "Proposal",
    "SkinFit",
    "SolverError",
    "SurfaceMap",
    "bounded_weights",
    "fit_bones",
    "fit_transforms",
    "map_surfaces",
    "optimize_handles",
    "propose_markers",
    "select_key_points",
    "transfer_shapes",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY_MODULES[name], __name__), name)
