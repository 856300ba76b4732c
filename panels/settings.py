"""The sidebar's settings, kept with the scene."""

from bpy.types import PropertyGroup

from ..operators.options import SolveSettings


class OptHandlesSettings(SolveSettings, PropertyGroup):
    """What the button passes to Optimize Handles."""
