# mypy: disable-error-code="valid-type"
"""The options of a solve, shared by the operator, the panel's settings and the preferences."""

from dataclasses import dataclass
from typing import Any

import bpy
from bpy.props import BoolProperty, EnumProperty, IntProperty
from bpy.types import Context

ADDON = __name__.rsplit(".", 2)[0]

SOURCES = (
    ("AUTO", "Auto", "Selected poses, or else shape keys, or else the mesh's animation"),
    ("SHAPE_KEYS", "Shape Keys", "Each shape key alone, at full value"),
    ("FRAMES", "Frames", "A range of frames of whatever deforms the mesh. Rigs a copy"),
    ("ACTIONS", "Actions", "All actions of the mesh's armature or shape keys. Rigs a copy"),
    ("SELECTED", "Selected Objects", "The other selected meshes, which have the same topology"),
    ("NONE", "Shape Alone", "No examples: spread the handles over the shape"),
)
SOURCE_LABELS = {key: label for key, label, _ in SOURCES}
DEVICES = (
    ("AUTO", "Auto", "The GPU if torch finds one, and otherwise the CPU"),
    ("CPU", "CPU", "Never load torch"),
    ("GPU", "GPU", "A CUDA or ROCm device, through torch. Falls back to the CPU and says so"),
)


def _solve_properties(flags: set[str]) -> dict[str, Any]:
    def described(kind: Any, name: str, description: str, **settings: Any) -> Any:
        return kind(name=name, description=description, options=flags, **settings)

    rigs = (
        ("HOOKS", "Hooks", "Hook modifiers and vertex groups"),
        ("NODES", "Geometry Nodes", "One modifier over attributes. Plays much faster"),
    )
    domains = (
        ("AUTO", "Auto", "Try both, and keep the one that fits the examples better"),
        ("SURFACE", "Surface", "Along the surface. Suits faces and cloth"),
        ("VOLUME", "Volume", "Through the inside. Suits bodies"),
    )
    return {
        # No hard limits: Blender would clamp to them silently, and the solver says what is wrong.
        "count": described(
            IntProperty, "Handles", "How many handles to place", default=16, soft_min=1, soft_max=64
        ),
        "rig": described(EnumProperty, "Rig", "What deforms the mesh", items=rigs),
        "source": described(EnumProperty, "Source", "Where the examples come from", items=SOURCES),
        "domain": described(EnumProperty, "Domain", "How the weights spread", items=domains),
        "refine": described(
            BoolProperty, "Refine Weights", "Fit the weights to the examples too", default=True
        ),
        "seed": described(IntProperty, "Seed", "The same seed gives the same handles", min=0),
        "use_frame_range": described(
            BoolProperty, "Custom Range", "Read these frames instead of the scene's range"
        ),
        "frame_start": described(IntProperty, "Start", "The first frame to read", default=1),
        "frame_end": described(IntProperty, "End", "The last frame to read", default=250),
        "frame_step": described(IntProperty, "Step", "Read every n-th frame", default=1, min=1),
    }


class SolveArguments:
    """The options as an operator's arguments. One that is left out takes its default."""

    __annotations__ = _solve_properties({"SKIP_SAVE"})


class SolveSettings:
    """The options as settings that are kept, and cannot be animated."""

    __annotations__ = _solve_properties(set())


@dataclass(frozen=True)
class SolveOptions:
    """The options of one click, as plain values."""

    count: int = 16
    rig: str = "HOOKS"
    source: str = "AUTO"
    domain: str = "AUTO"
    refine: bool = True
    seed: int = 0
    frames: range = range(1, 251)
    device: str = "AUTO"
    python: str | None = None
    discard_animation: bool = False


def preferred_device(context: Context) -> tuple[str, str | None]:
    """The device, and the Python to solve with. As a pip package, there are no preferences."""
    addon = context.preferences.addons.get(ADDON)
    if addon is None or addon.preferences is None:
        return "AUTO", None
    python = addon.preferences.python.strip()
    return addon.preferences.device, bpy.path.abspath(python) if python else None
