"""List Shape Keys."""

from bpy.types import Context, Operator

from ..scene.plan import main_mesh, make_plan
from ..scene.sources.shape_keys import list_key_options


class OPTHANDLES_OT_list_keys(Operator):
    """List the shape keys of the selected meshes, to leave some out or to weight them"""

    bl_idname = "opthandles.list_keys"
    bl_label = "List Shape Keys"
    bl_options = {"UNDO"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        cls.poll_message_set("Select a mesh")
        return main_mesh(context) is not None

    def execute(self, context: Context) -> set[str]:
        list_key_options(make_plan(context, "SHAPE_KEYS").meshes)
        return {"FINISHED"}
