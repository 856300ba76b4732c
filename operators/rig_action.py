"""What the operators on an existing rig share."""

from typing import Any

from bpy.types import Context, Object

from ..scene.lookup import active_object, check_editable, meshes_of, owner_of
from ..solver.errors import OptHandlesError


class RigOperator:
    """A mix-in for operators on the active mesh's or handle's rig. They supply `act`."""

    bl_options = {"REGISTER", "UNDO"}
    only_poses = True
    report: Any
    poll_message_set: Any

    def act(self, context: Context, owner: Object) -> None:
        raise NotImplementedError

    @classmethod
    def poll(cls, context: Context) -> bool:
        if owner_of(active_object(context)) is None:
            cls.poll_message_set("Select a rigged mesh or one of its handles")
            return False
        return True

    def execute(self, context: Context) -> set[str]:
        owner = owner_of(active_object(context))
        try:
            for mesh in meshes_of(owner):
                check_editable(mesh, to_pose=self.only_poses)
            self.act(context, owner)
        except OptHandlesError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        return {"FINISHED"}
