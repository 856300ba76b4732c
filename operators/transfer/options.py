# mypy: disable-error-code="valid-type"
"""The Transfer panel's settings, and what its operators share."""

from typing import Any

from bpy.props import BoolProperty, EnumProperty, IntProperty, PointerProperty
from bpy.types import Context, Object, PropertyGroup

from ...scene.transfer.pair import Pair, make_pair
from ...solver.errors import InputError
from ...solver.transfer.result import MOST_KEY_POINTS
from ..lifetime import running

RESULTS = (
    ("AUTO", "Auto", "Shape keys if the source has any, and otherwise its frames"),
    ("SHAPE_KEYS", "Shape Keys", "The same names, slider ranges, drivers and animation"),
    ("FRAMES", "Frames", "The scene's frame range, as one animated shape key a frame"),
    ("RIG", "Rig", "Bind the target to the source's handles, which then play both"),
)


def result_property(flags: set[str]) -> Any:
    return EnumProperty(
        name="Result", description="What to carry to the target", items=RESULTS, options=flags
    )


def count_property(flags: set[str]) -> Any:
    return IntProperty(
        name="Key Points",
        description="How many key points to find. 0 finds as many as the examples need",
        soft_min=0,
        soft_max=MOST_KEY_POINTS,
        options=flags,
    )


def replace_property(flags: set[str]) -> Any:
    return BoolProperty(
        name="Replace Existing",
        description="Overwrite the target's shape keys of the same names, or its rig",
        options=flags,
    )


class OptHandlesTransferSettings(PropertyGroup):
    """The two meshes, and what an operator's arguments are if they are left out."""

    # No `poll` to offer meshes alone: with one, Blender 4.2 crashes after unregistering.
    source: PointerProperty(name="Source", description="The mesh that has the shapes", type=Object)
    target: PointerProperty(name="Target", description="The mesh that gets them", type=Object)
    result: result_property(set())
    count: count_property(set())
    replace: replace_property(set())
    mirror: BoolProperty(
        name="Mirror Clicks",
        description="Each click also places a marker on the other side of both meshes",
        options=set(),
    )
    show_markers: BoolProperty(
        name="Show Markers",
        description="Draw the numbered markers on both meshes",
        default=True,
        options=set(),
    )


def chosen_pair(context: Context) -> Pair:
    settings = context.scene.opthandles_transfer
    return make_pair(settings.source, settings.target)


def scene_frames(context: Context) -> range:
    scene = context.scene
    return range(scene.frame_start, scene.frame_end + 1, scene.frame_step)


class PairOperator:
    """A mix-in for operators on the panel's source and target."""

    needs_markers = False
    poll_message_set: Any
    properties: Any

    @classmethod
    def poll(cls, context: Context) -> bool:
        try:
            pair = chosen_pair(context)
            if cls.needs_markers and not pair.markers():
                raise InputError("Press Find Key Points first, or import markers")
            if running or "OPTHANDLES_OT_place_markers" in _modal_operators(context):
                raise InputError("A solve is running, or markers are being placed: press Esc")
        except InputError as refusal:
            cls.poll_message_set(str(refusal))
            return False
        return True

    def option(self, context: Context, name: str) -> Any:
        """The argument if it was given, and otherwise the panel's setting."""
        is_given = self.properties.is_property_set(name)
        return getattr(self if is_given else context.scene.opthandles_transfer, name)


def _modal_operators(context: Context) -> list[str]:
    windows = context.window_manager.windows
    return [operator.bl_idname for window in windows for operator in window.modal_operators]
