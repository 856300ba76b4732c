"""Remove Rig."""

import bpy
from bpy.types import Context, Event, Object, Operator

from ..scene.lookup import active_object, meshes_of, owner_of
from ..scene.rigs.remove import has_animation, remove_rig
from ..scene.state import activate
from .rig_action import RigOperator
from .undo import undoable_object_mode


class OPTHANDLES_OT_remove_rig(RigOperator, Operator):
    """Remove the handles and everything else that Optimize Handles added"""

    bl_idname = "opthandles.remove_rig"
    bl_label = "Remove Rig"
    only_poses = False

    def invoke(self, context: Context, event: Event) -> set[str]:
        if bpy.app.background or not has_animation(owner_of(active_object(context))):
            return self.execute(context)
        answer: set[str] = context.window_manager.invoke_confirm(
            self,
            event,
            message="The handles are animated, and their animation goes with them",
            confirm_text="Remove",
            icon="WARNING",
        )
        return answer

    def act(self, context: Context, owner: Object) -> None:
        with undoable_object_mode(context, self.bl_label):
            if active_object(context) not in meshes_of(owner):
                activate(context, owner)
            for note in remove_rig(context, owner):
                self.report({"WARNING"}, note)
