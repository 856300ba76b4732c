"""A puppet's options, shared by its operators and its panel."""

from typing import Any

from bpy.props import BoolProperty, EnumProperty, FloatProperty, IntProperty
from bpy.types import Context

from ...solver.puppet.operator import Puppet
from ...solver.puppet.settings import MAX_SAMPLES, PuppetSettings
from ..lifetime import Outcome

_DEFAULTS = PuppetSettings()
# Each option's kind, label, tooltip and further settings.
_OPTIONS: dict[str, tuple[Any, str, str, dict[str, Any]]] = {
    "count": (
        IntProperty,
        "Handles",
        "How many handles to place",
        {"default": 8, "soft_min": 2, "soft_max": 24},
    ),
    "vertex_count": (
        IntProperty,
        "Vertices",
        "About how many vertices an image's mesh gets",
        {"default": 1500, "soft_min": 300, "soft_max": 6000},
    ),
    "placement": (
        EnumProperty,
        "Placement",
        "Where a mesh's handles go",
        {
            "items": (
                ("AUTO", "Auto", "Keep its handles. Without any, go by shape keys, or the shape"),
                ("SHAPE_KEYS", "Shape Keys", "New handles, where the shape keys move the mesh"),
                ("SHAPE", "Shape", "New handles, at the ends of the limbs and between them"),
                ("SELECTED", "Selected Vertices", "At the vertices selected in Edit Mode"),
            )
        },
    ),
    "use_animation": (
        BoolProperty,
        "From Animation",
        "Learn the poses that the handles take in the scene's frames, however far they go",
        {},
    ),
    "reach": (
        FloatProperty,
        "Reach",
        "How far each handle moves in the samples, over the distance to its neighbour",
        {"default": _DEFAULTS.reach, "soft_min": 0.1, "soft_max": 0.7, "step": 1},
    ),
    "firmness": (
        FloatProperty,
        "Firmness",
        "Higher spreads a bend along the limb. Lower lets it kink and buckle, and fits less well",
        {"default": _DEFAULTS.firmness, "soft_min": 0.0, "soft_max": 0.3, "step": 1},
    ),
    "samples": (
        IntProperty,
        "Samples",
        "How many poses to solve and learn from",
        {"default": _DEFAULTS.samples, "soft_min": 100, "soft_max": MAX_SAMPLES},
    ),
    "basis": (
        EnumProperty,
        "Basis",
        "How the shape may depend on the handles",
        {
            "default": _DEFAULTS.basis.upper(),
            "items": (
                ("LINEAR", "Linear", "Plays fastest, but limbs swell as they turn"),
                ("QUADRATIC", "Quadratic", "Polynomials of the second degree"),
                ("CUBIC", "Cubic", "Polynomials of the third degree. Needs many samples"),
                ("THIN_PLATE", "Thin Plate", "A spline through the samples"),
            ),
        },
    ),
    "modes": (
        IntProperty,
        "Modes",
        "How many bending shapes are kept. 0 keeps the full mesh: slower to make and to play",
        {"default": _DEFAULTS.modes, "soft_min": 0, "soft_max": 256},
    ),
    "energy": (
        EnumProperty,
        "Energy",
        "The material of a flat puppet. A solid is always ARAP",
        {
            "items": (
                ("SYMMETRIC", "Symmetric ARAP", "Resists squashing as much as stretching"),
                ("ARAP", "ARAP", "As rigid as possible. Squashes more easily"),
            )
        },
    ),
    "seed": (IntProperty, "Seed", "The same seed gives the same puppet", {"min": 0}),
}
ALL_OPTIONS = tuple(_OPTIONS)
FIT_OPTIONS = ("reach", "firmness", "samples", "basis", "modes", "energy", "seed")


def puppet_properties(names: tuple[str, ...], flags: set[str]) -> dict[str, Any]:
    """Annotations for a class. No hard limits: the solver says what is wrong with a value."""
    return {
        name: kind(name=label, description=tooltip, options=flags, **settings)
        for name, (kind, label, tooltip, settings) in _OPTIONS.items()
        if name in names
    }


def take_from_panel(operator: Any, context: Context) -> None:
    """Give the arguments that were left out the sidebar's values."""
    for name in _OPTIONS:
        if hasattr(operator, name) and not operator.properties.is_property_set(name):
            setattr(operator, name, getattr(context.scene.opthandles_puppet, name))


def fit_arguments(operator: Any, remembered: dict[str, Any]) -> dict[str, Any]:
    """The fit's options: those given to the operator, or else `remembered`, or else defaults."""
    arguments = {name: getattr(operator, name, False) for name in (*FIT_OPTIONS, "use_animation")}
    is_given = operator.properties.is_property_set
    return arguments | {
        name: value
        for name, value in remembered.items()
        if name in arguments and not (hasattr(operator, name) and is_given(name))
    }


def solver_settings(arguments: dict[str, Any]) -> PuppetSettings:
    named = {name: arguments[name] for name in FIT_OPTIONS}
    named |= {name: named[name].lower() for name in ("basis", "energy")}
    named["modes"] = named["modes"] or None
    settings = PuppetSettings(**named)
    settings.check()
    return settings


def outcome_of(puppet: Puppet) -> Outcome:
    summary = f"Made a puppet with {len(puppet.vertices)} handles, fit error {puppet.error:.2f}%"
    return Outcome(summary, puppet.notes)
