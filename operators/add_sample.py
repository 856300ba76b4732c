"""Add Sample: a character with shape keys to try the add-on on."""

import bpy

from ..scene.sample import add_sample


class OPTHANDLES_OT_add_sample(bpy.types.Operator):
    """Add a small character with shape keys, ready for Optimize Handles"""

    bl_idname = "opthandles.add_sample"
    bl_label = "Add Sample"
    bl_options = {"REGISTER", "UNDO"}

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        cls.poll_message_set("Switch to Object Mode first")
        return context.mode == "OBJECT"

    def execute(self, context: bpy.types.Context) -> set[str]:
        add_sample(context)
        return {"FINISHED"}
