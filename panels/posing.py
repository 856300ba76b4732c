"""The sub-panel of example-driven posing."""

from typing import Any

from bpy.types import Context, Panel, UILayout

from ..operators.posing import live
from ..operators.posing.modes import DriveKeys, Mode
from ..operators.text import paragraph
from ..scene.rig.rig import Rig
from .rig_tools import RigPanel

_ROWS = 6


class OPTHANDLES_PT_posing(RigPanel, Panel):
    bl_label = "Posing"

    ability = "pose_live"

    def draw_rig(self, context: Context, rig: Rig) -> None:
        layout, settings, mode = (
            self.layout,
            context.window_manager.opthandles_posing,
            live.state.mode,
        )
        if mode and mode.live.owner == rig.owner:
            _draw_live(layout, settings, mode)
            return
        layout.operator("opthandles.start_posing", icon="PLAY")
        has_keys = bool(rig.character.keys)
        if has_keys:
            layout.prop(settings, "mode", text="")
        if settings.mode == "BLEND" or not has_keys:
            layout.prop(settings, "basis", text="")
            if settings.basis != "EXAMPLES":
                layout.prop(settings, "count")
        if live.state.stopped_by:
            paragraph(layout, context, f"Posing stopped. {live.state.stopped_by}.", "INFO")


def _draw_live(layout: UILayout, settings: Any, mode: Mode) -> None:
    layout.operator("opthandles.stop_posing", icon="PAUSE", depress=True)
    layout.prop(settings, "sparsity")
    options = layout.column(align=True)
    options.prop(settings, "hold")
    if isinstance(mode, DriveKeys):
        options.prop(settings, "exact")
    buttons = layout.column(align=True)
    keep = "keyframe_pose" if isinstance(mode, DriveKeys) else "keep_pose"
    buttons.operator(f"opthandles.{keep}")
    buttons.operator("opthandles.bake_posing")

    active, readout = mode.active(), layout.box().column(align=True)
    readout.label(text=f"{len(active)} of {len(mode.names)} active")
    for name, value in active[:_ROWS]:
        row = readout.split(factor=0.76)
        row.label(text=name, translate=False)
        figure = row.row()
        figure.alignment = "RIGHT"
        figure.label(text=f"{value:.2f}")
    # Blender does not move the panels below during a drag, so the height has to stay the same.
    for _ in range(len(active), _ROWS):
        readout.label(text="")
