# mypy: disable-error-code="valid-type"
"""The options of a solve, shared by the operator, the panel's settings and the preferences."""

import json
from dataclasses import dataclass
from typing import Any

import bpy
from bpy.props import BoolProperty, EnumProperty, FloatProperty, IntProperty
from bpy.types import Context, Object

from ..scene.direction import HandleEdit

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
    ("AUTO", "Auto", "The GPU for jobs where Test Device found it faster, and otherwise the CPU"),
    ("CPU", "CPU", "Never load torch"),
    ("GPU", "GPU", "A CUDA, ROCm or Apple GPU, through torch. Falls back to the CPU and says so"),
)


def _solve_properties(flags: set[str]) -> dict[str, Any]:
    def described(kind: Any, name: str, description: str, **settings: Any) -> Any:
        return kind(name=name, description=description, options=flags, **settings)

    rigs = (
        ("HOOKS", "Hooks", "Hook modifiers and vertex groups"),
        ("NODES", "Geometry Nodes", "One modifier over attributes. Plays much faster"),
        ("ARMATURE", "Armature", "Rigid bones that turn, for game engines and for export"),
    )
    domains = (
        ("AUTO", "Auto", "Try both, and keep the one that fits the examples better"),
        ("SURFACE", "Surface", "Along the surface. Suits faces and cloth"),
        ("VOLUME", "Volume", "Through the inside. Suits bodies"),
    )
    symmetries = (
        ("AUTO", "Auto", "Mirror the rig if the mesh and its examples are symmetric"),
        ("ON", "On", "Mirror the rig whatever the examples do"),
        ("OFF", "Off", "Place each handle freely"),
    )
    laplacians = (
        ("LEARNED", "Learned", "A small network, which tells touching limbs apart"),
        ("GEOMETRIC", "Geometric", "Triangles in each point's tangent plane. Joins what touches"),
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
        "symmetry": described(EnumProperty, "Symmetry", "Whether to mirror", items=symmetries),
        "visible": described(
            BoolProperty,
            "Only in Sight",
            "Keep handles where they can be seen and picked, not inside the mouth",
            default=True,
        ),
        "use_target_error": described(
            BoolProperty,
            "Target Error",
            "Use as few handles as reach an error. The count is then the most",
        ),
        "target_error": described(
            FloatProperty,
            "Target Error",
            "The fit error to reach, in % of the mesh's diagonal",
            default=0.5,
            min=0.001,
            soft_max=5.0,
            subtype="PERCENTAGE",
        ),
        "max_influences": described(
            IntProperty,
            "Influences",
            "The most bones that move one vertex",
            default=4,
            min=1,
            soft_max=8,
        ),
        "hierarchy": described(
            BoolProperty, "Parent Bones", "Chain the bones, with joints where the examples turn"
        ),
        "ignore_topology": described(
            BoolProperty,
            "Ignore Topology",
            "Rig the vertices as a point cloud. For a dense mesh with fused limbs",
        ),
        "laplacian": described(
            EnumProperty, "Laplacian", "How a cloud's points are connected", items=laplacians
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
    symmetry: str = "AUTO"
    visible: bool = True
    target_error: float | None = None
    max_influences: int = 4
    hierarchy: bool = False
    ignore_topology: bool = False
    laplacian: str = "LEARNED"
    follows_limbs: bool = False  # For an armature without examples or direction.
    edit: HandleEdit | None = None  # With one, no handle is searched for.

    def remembered(self) -> str:
        """What a rig keeps, to be edited and baked later. Never the path of a Python."""
        frames = [self.frames.start, self.frames.stop, self.frames.step]
        return json.dumps({"frames": frames} | {name: getattr(self, name) for name in _REMEMBERED})


_REMEMBERED = (
    "refine",
    "seed",
    "visible",
    "max_influences",
    "hierarchy",
    "ignore_topology",
    "laplacian",
)


def options_of_rig(context: Context, owner: Object) -> SolveOptions:
    """The options that solve an existing rig the same way again."""
    rig = owner.opthandles.rig
    stored = json.loads(rig.options)
    device, python = preferred_device(context)
    is_mirrored = any(record.partner != index for index, record in enumerate(rig.handles))
    return SolveOptions(
        rig=rig.kind,
        source=rig.source,
        domain=rig.domain.upper(),
        frames=range(*stored["frames"]),
        symmetry="ON" if is_mirrored else "OFF",
        device=device,
        python=python,
        **{name: stored[name] for name in _REMEMBERED if name in stored},
    )


def preferences(context: Context) -> Any:
    """The add-on's preferences. As a pip package, it has none."""
    addon = context.preferences.addons.get(ADDON)
    return addon.preferences if addon else None


def preferred_device(context: Context) -> tuple[str, str | None]:
    """The device, and the Python to solve with."""
    if (preferred := preferences(context)) is None:
        return "AUTO", None
    python = preferred.python.strip()
    return preferred.device, bpy.path.abspath(python) if python else None
