"""Reset Pose."""

from bpy.types import Context, Object, Operator

from ..scene.rigs.pose import reset_pose
from .rig_action import RigOperator


class OPTHANDLES_OT_reset_pose(RigOperator, Operator):
    """Put every handle back at its rest position"""

    bl_idname = "opthandles.reset_pose"
    bl_label = "Reset Pose"

    def act(self, _context: Context, owner: Object) -> None:
        reset_pose(owner)
