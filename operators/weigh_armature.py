# mypy: disable-error-code="valid-type"
"""The operator Weights for This Armature, which skins meshes to the user's bones."""

from bpy.types import Context, Object, Operator

from ..scene.core.naming import counted, listed
from ..scene.core.state import object_mode
from ..scene.examples.reading import Reading
from ..scene.properties.settings import OptHandlesSettings, argument
from ..scene.weights.from_shape import (
    already_weighted,
    deform_bones,
    read_skin,
    required_skin,
    skinned_others,
    write_skin,
)
from ..solver.errors import ConsentError, InputError
from ..solver.notes import Note
from ..solver.process import tasks
from .job import Job, Outcome, Steps
from .long_operation import LongOperation, consent_property


class OPTHANDLES_OT_weigh_armature(LongOperation, Operator):
    """Give the selected meshes weights for the selected armature's bones"""

    bl_idname = "opthandles.weigh_armature"
    bl_label = "Weights for This Armature"

    max_influences: argument(OptHandlesSettings, "max_influences")
    replace: consent_property("Replace weights that the meshes already have for these bones")

    @classmethod
    def require(cls, context: Context) -> tuple[Object, list[Object]]:
        return required_skin(context)

    def steps(self, job: Job) -> Steps:
        context, (armature, meshes) = job.context, self.require(job.context)
        with object_mode(context):
            context.view_layer.update()
            if not self.replace and (weighted := already_weighted(armature, meshes)):
                question = f"'{weighted.name}' already has weights for these bones"
                raise ConsentError(question, "Replace the Weights", "replace")
            (others, known), names = skinned_others(armature, meshes), deform_bones(armature)
            rest, bones = read_skin(context, armature, meshes, others)
            yield from job.send(Reading(rest), len(bones))
        weights = yield from job.solve(tasks.weigh_bones(bones, self.max_influences, known))
        with job.commit():
            if armature not in context.scene.objects.values() or deform_bones(armature) != names:
                raise InputError(
                    "The armature was changed during the solve: press the button again"
                )
            notes = write_skin(context, armature, names, meshes, rest, weights, self.max_influences)
        idle = [name for name, used in zip(names, weights.any(axis=0), strict=True) if not used]
        if idle:
            note = (
                f"No weights for bones that have no part of the mesh to move: {listed(idle)}. If "
                "one should deform, move it into the mesh"
            )
            notes.append(Note("fewer_handles", note, "INFO"))
        weighted_meshes = f"{len(meshes)} mesh{'es' * (len(meshes) > 1)}"
        return Outcome(
            f"Weighted {weighted_meshes} to {counted(len(names) - len(idle), 'bone')}", notes
        )
