"""What the operators on an existing rig share."""

from typing import Any

from bpy.types import Context, Object

from ..scene.lookup import active_object, borrowed_parts, check_editable, meshes_of, owner_of
from ..solver.errors import InputError, OptHandlesError
from .lifetime import Steps
from .long_job import LongJobOperator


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


class LongRigOperator(LongJobOperator):
    """A mix-in for long jobs on a rig that Optimize Handles made. They supply `rig_steps`."""

    bl_options = {"UNDO"}

    def rig_steps(self, context: Context, owner: Object) -> Steps:
        raise NotImplementedError

    @classmethod
    def poll(cls, context: Context) -> bool:
        owner = owner_of(active_object(context))
        if owner is None or not owner.opthandles.rig.options:
            cls.poll_message_set("Select a mesh that Optimize Handles has rigged")
            return False
        return cls.is_free()

    def steps(self, context: Context) -> Steps:
        owner = owner_of(active_object(context))
        assert owner is not None
        for mesh in meshes_of(owner):
            check_editable(mesh)
        if borrowed_parts(owner):
            raise InputError(f"'{owner.name}' is a duplicate that still uses another mesh's rig")
        return (yield from self.rig_steps(context, owner))
