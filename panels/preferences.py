# mypy: disable-error-code="valid-type"
"""The add-on's preferences. A Python's path is kept here only: a .blend must never name one."""

from bpy.props import EnumProperty, StringProperty
from bpy.types import AddonPreferences, Context

from ..operators.text import paragraph
from ..operators.try_device import ADDON, LastTest
from ..scene.properties.settings import DEVICES


def _forget_test(preferences: "OptHandlesPreferences", _context: Context) -> None:
    preferences.timings, LastTest.report = "", None


class OptHandlesPreferences(AddonPreferences):
    bl_idname = ADDON

    device: EnumProperty(name="Device", description="What to solve on", items=DEVICES)
    python: StringProperty(
        name="Python with Torch",
        description="A Python program that has torch, to solve on the GPU. Empty for Blender's own",
        subtype="FILE_PATH",
        update=_forget_test,
    )
    timings: StringProperty(description="What Test Device measured, as JSON", options={"HIDDEN"})

    def draw(self, context: Context) -> None:
        layout = self.layout
        layout.use_property_split = True
        layout.row().prop(self, "device", expand=True)
        layout.prop(self, "python")
        layout.operator("opthandles.test_device")
        if report := LastTest.report:
            paragraph(layout, context, report.message, "CHECKMARK" if report.usable else "ERROR")
