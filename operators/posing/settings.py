# mypy: disable-error-code="valid-type"
"""The settings of example-driven posing. They sit on the window manager, so no file stores them."""

from typing import Any

from bpy.props import BoolProperty, EnumProperty, FloatProperty, IntProperty, StringProperty
from bpy.types import Context, PropertyGroup

from ...solver.posing.keys import DEFAULT_SPARSITY
from . import live

MODES = (
    ("KEYS", "Drive Shape Keys", "Set the few shape key values that best explain the handles"),
    ("BLEND", "Blend Examples", "Blend a few modes of the examples along arcs. Suits limbs"),
)
BASES = (
    ("LOCAL", "Local Components", "Modes that each move one region, small or large"),
    ("PCA", "Principal Components", "The few whole-mesh modes that explain the examples best"),
    ("EXAMPLES", "Examples", "Each example is a mode"),
)


def _refresh(_settings: Any, context: Context) -> None:
    live.update(context.evaluated_depsgraph_get(), force=True)


class OptHandlesPosing(PropertyGroup):
    """How handles pose the mesh while posing is live."""

    mode: EnumProperty(name="Mode", description="What follows the handles", items=MODES)
    basis: EnumProperty(name="Basis", description="What the modes are", items=BASES)
    count: IntProperty(
        name="Modes", description="The most modes to find", default=48, min=1, max=256
    )
    sparsity: FloatProperty(
        name="Sparsity",
        description="Higher uses fewer keys or modes, and leaves more to the rig",
        default=DEFAULT_SPARSITY,
        min=0.0,
        max=1.0,
        subtype="FACTOR",
        update=_refresh,
    )
    exact: BoolProperty(
        name="Meet Handles Exactly",
        description="Let the rig add what the shape keys cannot reach",
        default=True,
        update=_refresh,
    )
    hold: BoolProperty(
        name="Hold Unmoved Handles",
        description="Keep the mesh still at handles that you have not moved. Otherwise one handle "
        "can bring a whole shape key or limb along",
        update=_refresh,
    )
    key: StringProperty(
        name="Shape Key", description="The key to add in-betweens to. If empty, the active one"
    )
    in_betweens: IntProperty(
        name="In-Betweens", description="How many keys to add", default=3, min=1, max=64
    )
    components: IntProperty(
        name="Components", description="The most shape keys to make", default=12, min=1, max=256
    )
