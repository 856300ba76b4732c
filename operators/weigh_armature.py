# mypy: disable-error-code="valid-type"
"""Weights for This Armature."""

from bpy.props import BoolProperty, IntProperty
from bpy.types import Context, Event, Operator

from ..scene.skinning import (
    already_weighted,
    deform_bones,
    read_skin,
    selection_to_skin,
    write_skin,
)
from ..scene.state import object_mode
from ..solver.errors import InputError
from ..solver.process import SolverJob, tasks
from .lifetime import Outcome, Steps
from .long_job import LongJobOperator
from .solve_steps import Watch, waiting_for
from .undo import undoable_object_mode


class OPTHANDLES_OT_weigh_armature(LongJobOperator, Operator):
    """Give the selected meshes bounded biharmonic weights for the selected armature's bones"""

    bl_idname = "opthandles.weigh_armature"
    bl_label = "Weights for This Armature"
    bl_options = {"UNDO"}

    max_influences: IntProperty(
        name="Influences",
        description="The most bones that move one vertex",
        default=4,
        min=1,
        options={"SKIP_SAVE"},
    )
    replace: BoolProperty(
        name="Replace",
        description="Replace weights that the meshes already have for these bones",
        options={"SKIP_SAVE", "HIDDEN"},
    )

    @classmethod
    def poll(cls, context: Context) -> bool:
        if not all(selection_to_skin(context)):
            cls.poll_message_set("Select meshes and an armature")
            return False
        return cls.is_free()

    def invoke(self, context: Context, event: Event) -> set[str]:
        if already_weighted(*selection_to_skin(context)) and self.asks_first(
            context, "The mesh has weights for these bones", "Replace the Weights", "replace"
        ):
            return {"CANCELLED"}
        return super().invoke(context, event)

    def steps(self, context: Context) -> Steps:
        armature, meshes = selection_to_skin(context)
        with SolverJob() as job:
            with object_mode(context):
                context.view_layer.update()
                if not self.replace and (weighted := already_weighted(armature, meshes)):
                    raise InputError(
                        f"'{weighted.name}' already has weights for these bones: "
                        "confirm replacing them, or pass replace=True"
                    )
                rest, bones = read_skin(context, armature, meshes)
                names, watch = deform_bones(armature), Watch(meshes)
            job.begin(
                rest.positions,
                rest.triangles,
                rest.loose_edges,
                example_count=0,
                handle_count=len(bones),
            )
            job.start(tasks.weigh_bones(bones, self.max_influences))
            weights = yield from waiting_for(job, 0.1)
        with undoable_object_mode(context, self.bl_label):
            watch.check(context)
            if armature not in context.scene.objects.values() or deform_bones(armature) != names:
                raise InputError("The armature was changed during the solve")
            write_skin(context, armature, meshes, rest, weights)
        return Outcome(
            f"Weighted {len(meshes)} mesh{'es' * (len(meshes) > 1)} to {len(names)} bones"
        )
