# mypy: disable-error-code="valid-type"
"""The panels' settings. Operators take the same ones as arguments, through `argument`.

Most numbers have no hard limits: Blender would clamp to them silently, where the solver says what
is wrong.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from bpy.props import (
    BoolProperty,
    EnumProperty,
    FloatProperty,
    FloatVectorProperty,
    IntProperty,
    PointerProperty,
    StringProperty,
)
from bpy.types import Context, Image, Object, PropertyGroup

from ...solver.posing.keys import DEFAULT_SPARSITY
from ...solver.puppet.settings import MAX_SAMPLES, PuppetSettings
from ...solver.transfer.result import MOST_KEY_POINTS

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
# Files store the numbers.
_RIGS = (
    ("AUTO", "Auto", "A body rig for whole-body poses, a face rig for local keys, or handles", 4),
    ("BODY", "Body", "A skeleton that is learned from poses, with IK legs and tweak handles", 3),
    ("NODES", "Geometry Nodes", "Handles that move the skin through one modifier. Plays fast", 1),
    ("HOOKS", "Hooks", "Handles that move the skin through hook modifiers and vertex groups", 0),
    ("ARMATURE", "Armature", "Free bones that turn, without IK, for game engines", 2),
)
_CONTROLS = (
    ("AUTO", "Auto", "Bones for a face's named controls and on a skinned mesh, or else empties"),
    ("EMPTIES", "Empties", "An object for each control"),
    ("BONES", "Bones", "Bones that deform nothing, in the character's armature if it has one"),
)
_DOMAINS = (
    ("AUTO", "Auto", "Try both, and keep the one that fits the examples better"),
    ("SURFACE", "Surface", "Along the surface. Suits faces and cloth"),
    ("VOLUME", "Volume", "Through the inside. Suits bodies"),
)
_SYMMETRIES = (
    ("AUTO", "Auto", "Mirror the rig if the mesh and its examples are symmetric"),
    ("ON", "On", "Mirror the rig whatever the examples do"),
    ("OFF", "Off", "Place each handle freely"),
)
_LAPLACIANS = (
    ("LEARNED", "Learned", "A small network, which tells touching limbs apart"),
    ("GEOMETRIC", "Geometric", "Triangles in each point's tangent plane. Joins what touches"),
)
_RESULTS = (
    ("AUTO", "Auto", "Shape keys if the source has any, and otherwise its frames"),
    ("SHAPE_KEYS", "Shape Keys", "The same names, slider ranges, drivers and animation"),
    ("FRAMES", "Frames", "The scene's frame range, as one animated shape key a frame"),
    ("RIG", "Rig", "Bind the target to the source's handles, which then play both"),
)
_METHODS = (
    ("AUTO", "Auto", "As worn if it lies on the source like clothes, face to face, or by markers"),
    ("MARKERS", "Markers", "The target is another character, wherever it stands"),
    ("WORN", "Worn", "The target lies in place on the source, and follows its skin"),
)
_CLASHES = (
    ("ASK", "Ask", "Stop and ask"),
    ("KEEP", "Keep", "Keep the target's key, and leave the source's out"),
    ("REPLACE", "Replace", "Overwrite the target's key"),
    ("RENAME", "Rename", "Keep the target's key, and add the source's under a numbered name"),
)
_MODES = (
    ("KEYS", "Drive Shape Keys", "Set the few shape key values that best explain the handles"),
    ("BLEND", "Blend Examples", "Blend a few modes of the examples along arcs. Suits limbs"),
)
_POSING_BASES = (
    ("LOCAL", "Local Components", "Modes that each move one region, small or large"),
    ("PCA", "Principal Components", "The few whole-mesh modes that explain the examples best"),
    ("EXAMPLES", "Examples", "Each example is a mode"),
)
_PLACEMENTS = (
    ("AUTO", "Auto", "Keep its handles. Without any, go by shape keys, or the shape"),
    ("SHAPE_KEYS", "Shape Keys", "New handles, where the shape keys move the mesh"),
    ("SHAPE", "Shape", "New handles, at the ends of the limbs and between them"),
    ("SELECTED", "Selected Vertices", "At the vertices selected in Edit Mode"),
)
_PUPPET_BASES = (
    ("LINEAR", "Linear", "Plays fastest, but limbs swell as they turn"),
    ("QUADRATIC", "Quadratic", "Polynomials of the second degree"),
    ("CUBIC", "Cubic", "Polynomials of the third degree. Needs many samples"),
    ("THIN_PLATE", "Thin Plate", "A spline through the samples"),
)
_ENERGIES = (
    ("SYMMETRIC", "Symmetric ARAP", "Resists squashing as much as stretching"),
    ("ARAP", "ARAP", "As rigid as possible. Squashes more easily"),
)
_PUPPET = PuppetSettings()
posing_listeners: list[Callable[[Context], None]] = []


def _setting(kind: Any, name: str, description: str, **details: Any) -> Any:
    """Return a property that cannot be animated."""
    return kind(name=name, description=description, options=set(), **details)


_switch, _choice, _whole, _real, _text, _pointer = (
    partial(_setting, kind)
    for kind in (
        BoolProperty,
        EnumProperty,
        IntProperty,
        FloatProperty,
        StringProperty,
        PointerProperty,
    )
)


def argument(settings: type, name: str, **changes: Any) -> Any:
    """Return a setting's property as an operator's argument, which does not outlast its call."""
    setting = settings.__annotations__[name]
    keywords = {word: value for word, value in setting.keywords.items() if word != "update"}
    return setting.function(**keywords | {"options": {"SKIP_SAVE"}} | changes)


def as_arguments(settings: type, *names: str) -> dict[str, Any]:
    """Return an operator's annotations for the named settings, or for all."""
    return {name: argument(settings, name) for name in names or settings.__annotations__}


def _count_is_chosen(settings: Any, _context: Context) -> None:
    """Switch Auto Count off when a script sets the count and has never set Auto Count."""
    if not settings.is_property_set("auto_count"):
        settings.auto_count = False


class OptHandlesSettings(PropertyGroup):
    """The panel's settings for Optimize Handles."""

    count: _whole(
        "Handles",
        "How many handles to place",
        default=16,
        soft_min=1,
        soft_max=64,
        update=_count_is_chosen,
    )
    auto_count: _switch(
        "Auto Count",
        "Place the fewest handles at which nine examples in ten miss under half of their motion, "
        "and a body has one on each limb and keeps its shape",
        default=True,
    )
    max_count: _whole(
        "At Most", "The most handles that Auto Count places", default=64, soft_min=1, soft_max=128
    )
    whole_character: _switch(
        "Whole Character",
        "Rig the character's meshes that shape keys move, and no others, whichever are selected. "
        "A body rig that is learned from actions takes all of its meshes",
        default=True,
    )
    keep_rigs: _switch(
        "Keep Other Rigs",
        "Add a rig beside those that the character has, for the keys that they lack",
    )
    rig: _choice("Rig", "The kind of rig to make", items=_RIGS, default="AUTO")
    drive_keys: _switch(
        "Drive Shape Keys",
        "Drive the shape keys by controls on the skin, so that they play exactly as they were made",
        default=True,
    )
    named_controls: _switch(
        "Named Face Controls",
        "Give keys whose meanings are known the same controls on every face, such as jaw and "
        "lip_corner.L. Otherwise all keys are laid out by their shapes",
        default=True,
    )
    take_tolerance: FloatProperty(
        name="Tolerance",
        description="How much a shape key's value may change. More gives fewer keyframes",
        default=0.03,
        min=0.001,
        max=0.5,
        step=1,
        precision=3,
    )
    controls: _choice("Controls", "What the animator drags", items=_CONTROLS)
    source: _choice("Source", "Where the examples come from", items=SOURCES)
    domain: _choice("Domain", "How the weights spread", items=_DOMAINS)
    refine: _switch("Refine Weights", "Fit the weights to the examples too", default=True)
    symmetry: _choice("Symmetry", "Whether to mirror", items=_SYMMETRIES)
    visible: _switch(
        "Only in Sight",
        "Keep handles where they can be seen and picked, not inside the mouth",
        default=True,
    )
    hold_unmoved: _switch(
        "Hold What Never Moves",
        "Keep still what no example moves, such as the body under a face",
        default=True,
    )
    use_target_error: _switch(
        "Target Error", "Use as few handles as reach an error. The count is then the most"
    )
    target_error: _real(
        "Target Error",
        "The fit error to reach, in % of the mesh's diagonal",
        default=0.5,
        min=0.001,
        soft_max=5.0,
        subtype="PERCENTAGE",
    )
    max_influences: _whole(
        "Influences", "The most bones that move one vertex", default=4, min=1, soft_max=8
    )
    hierarchy: _switch("Parent Bones", "Chain the bones, with joints where the examples turn")
    join_skeleton: _switch(
        "Join the Skeleton",
        "On a skinned mesh, put the bones into its own armature, as glTF and FBX need",
        default=True,
    )
    bone_count: _whole(
        "Bones", "How many bones play the keys", default=40, soft_min=1, soft_max=128
    )
    correctives: _switch(
        "Correctives", "Keep what the bones miss of a key as a small shape key", default=True
    )
    correct_above: _real(
        "Above",
        "A key gets a corrective if the bones miss more than this share of its motion",
        default=0.2,
        min=0.0,
        max=1.0,
        subtype="FACTOR",
    )
    helper_count: _whole(
        "Helper Bones", "New bones, keyed for what the armature's own cannot do", min=0, soft_max=32
    )
    ignore_topology: _switch(
        "Ignore Topology", "Rig the vertices as a point cloud. For a dense mesh with fused limbs"
    )
    laplacian: _choice("Laplacian", "How a cloud's points are connected", items=_LAPLACIANS)
    seed: _whole("Seed", "The same seed gives the same handles", min=0)
    use_frame_range: _switch("Custom Range", "Read these frames instead of the scene's range")
    frame_start: _whole("Start", "The first frame to read", default=1)
    frame_end: _whole("End", "The last frame to read", default=250)
    frame_step: _whole("Step", "Read every n-th frame", default=1, min=1)


class OptHandlesTransferSettings(PropertyGroup):
    """A transfer's two meshes, and the values of the arguments that an operator is not given."""

    # No `poll` to offer meshes alone: with one, Blender 4.2 crashes after unregistering.
    source: _pointer("Source", "The mesh that has the shapes", type=Object)
    target: _pointer("Target", "The mesh that gets them", type=Object)
    whole_characters: _switch(
        "Whole Characters", "Take along the meshes that share a parent or an armature with each"
    )
    result: _choice("Result", "What to carry to the target", items=_RESULTS)
    method: _choice("Match", "How the target's points are found on the source", items=_METHODS)
    follow: _switch(
        "Follow the Body", "Drive the new keys of worn meshes by the body's values", default=True
    )
    count: _whole(
        "Key Points",
        "How many key points to find. 0 finds as many as the examples need",
        soft_min=0,
        soft_max=MOST_KEY_POINTS,
    )
    replace: _switch(
        "Replace Existing", "Overwrite the target's shape keys of the same names, or its rig"
    )
    clash: _choice("On Clash", "What to do where the target has a key's name", items=_CLASHES)
    only_keys: _text(
        "Keys", "Which keys go, as in: jawOpen, eye*, -eyeWide*. If empty, all of them"
    )
    mirror: _switch(
        "Mirror Clicks", "Each click also places a marker on the other side of both meshes"
    )
    show_markers: _switch("Show Markers", "Draw the numbered markers on both meshes", default=True)


class OptHandlesGivenClick(PropertyGroup):
    """A named point of a face, as a script passes it."""

    location: FloatVectorProperty(description="In the world, on the character at rest")


class OptHandlesPuppetSettings(PropertyGroup):
    """The panel's settings for the puppet's operators."""

    image: _pointer(
        "Image",
        "An image in this .blend to make the puppet from. Without one, pick a file",
        type=Image,
    )
    count: _whole("Handles", "How many handles to place", default=8, soft_min=2, soft_max=24)
    vertex_count: _whole(
        "Vertices",
        "About how many vertices an image's mesh gets",
        default=1500,
        soft_min=300,
        soft_max=6000,
    )
    placement: _choice("Placement", "Where a mesh's handles go", items=_PLACEMENTS)
    use_animation: _switch(
        "From Animation",
        "Learn the poses that the handles take in the scene's frames, however far they go",
    )
    reach: _real(
        "Reach",
        "How far each handle moves in the samples, over the distance to its neighbour",
        default=_PUPPET.reach,
        soft_min=0.1,
        soft_max=0.7,
        step=1,
    )
    firmness: _real(
        "Firmness",
        "Higher spreads a bend along the limb. Lower lets it kink and buckle, and fits less well",
        default=_PUPPET.firmness,
        soft_min=0.0,
        soft_max=0.3,
        step=1,
    )
    samples: _whole(
        "Samples",
        "How many poses to solve and learn from",
        default=_PUPPET.samples,
        soft_min=100,
        soft_max=MAX_SAMPLES,
    )
    basis: _choice(
        "Basis",
        "How the shape may depend on the handles",
        items=_PUPPET_BASES,
        default=_PUPPET.basis.upper(),
    )
    modes: _whole(
        "Modes",
        "How many bending shapes are kept. 0 keeps the full mesh: slower to make and to play",
        default=_PUPPET.modes,
        soft_min=0,
        soft_max=256,
    )
    energy: _choice(
        "Energy", "The material of a flat puppet. A solid is always ARAP", items=_ENERGIES
    )
    seed: _whole("Seed", "The same seed gives the same puppet", min=0)


def _pose_again(_settings: Any, context: Context) -> None:
    for listener in posing_listeners:
        listener(context)


class OptHandlesPosing(PropertyGroup):
    """The settings of live posing. They are on the window manager, so no file has them."""

    mode: _choice("Mode", "What follows the handles", items=_MODES)
    basis: _choice("Basis", "What the modes are", items=_POSING_BASES)
    count: _whole("Modes", "The most modes to find", default=48, min=1, max=256)
    sparsity: _real(
        "Sparsity",
        "Higher uses fewer keys or modes, and leaves more to the rig",
        default=DEFAULT_SPARSITY,
        min=0.0,
        max=1.0,
        subtype="FACTOR",
        update=_pose_again,
    )
    exact: _switch(
        "Meet Handles Exactly",
        "Let the rig add what the shape keys cannot reach",
        default=True,
        update=_pose_again,
    )
    hold: _switch(
        "Hold Unmoved Handles",
        "Keep the mesh still at handles that you have not moved. Otherwise one handle can bring a "
        "whole shape key or limb along",
        update=_pose_again,
    )
    key: _text("Shape Key", "The key to add in-betweens to. If empty, the active one")
    in_betweens: _whole("In-Betweens", "How many keys to add", default=3, min=1, max=64)
    components: _whole("Components", "The most shape keys to make", default=12, min=1, max=256)
