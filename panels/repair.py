"""The box that says what an edit has broken, and has the button that mends it."""

from bpy.types import Context, UILayout

from ..scene.character import main_mesh
from ..scene.repair.watch import known_faults
from .layout import paragraph

_MOST = 4


def draw_faults(layout: UILayout, context: Context) -> bool:
    """Returns whether the rig plays wrongly. The button comes first, so that it stays put."""
    faults = known_faults(context, main_mesh(context))
    if not faults:
        return False
    box = layout.box()
    button = box.row()
    button.alert = faults[0].level == "ERROR"
    button.operator("opthandles.repair_rig", icon="TOOL_SETTINGS")
    for fault in faults[:_MOST]:
        paragraph(box, context, f"{fault.text}.", "INFO" if fault.level == "INFO" else "ERROR")
    return faults[0].level == "ERROR"
