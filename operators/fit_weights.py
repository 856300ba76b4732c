# mypy: disable-error-code="valid-type"
"""The operator Weights from Animation, which fits skin weights to a mesh's frames."""

from dataclasses import replace

import numpy as np
from bpy.types import Context, Object, Operator

from ..scene.character.armature import why_closed
from ..scene.character.meshes import Character
from ..scene.character.stack import plays_by_itself
from ..scene.core.state import evaluable, object_mode
from ..scene.correctives.extras import Extras
from ..scene.examples.frames import open_frames
from ..scene.examples.plan import Plan, check_plan
from ..scene.properties.correctives import MOST_KEYS
from ..scene.properties.settings import OptHandlesSettings, argument
from ..scene.solving.figures import length_text
from ..scene.weights.from_animation import SkeletonMotion, skin_copies
from ..scene.weights.from_shape import check_skinnable, deform_bones, required_skin
from ..solver.errors import InputError
from ..solver.notes import Note
from ..solver.process import tasks
from .correctives.learn import learn
from .job import Job, Outcome, Stage, Steps
from .long_operation import LongOperation


class OPTHANDLES_OT_fit_weights(LongOperation, Operator):
    """Skin copies of the meshes so that the armature's motion rebuilds a simulation or a cache"""

    bl_idname = "opthandles.fit_weights"
    bl_label = "Weights from Animation"
    panel_settings = "opthandles"

    max_influences: argument(OptHandlesSettings, "max_influences")
    helper_count: argument(OptHandlesSettings, "helper_count")

    @classmethod
    def require(cls, context: Context) -> tuple[Object, list[Object]]:
        return required_skin(context)

    def steps(self, job: Job) -> Steps:
        context, scene, (armature, meshes) = (
            job.context,
            job.context.scene,
            self.require(job.context),
        )
        plan, frames = (
            Plan("FRAMES", Character(meshes)),
            range(scene.frame_start, scene.frame_end + 1),
        )
        if self.helper_count and (reason := why_closed(armature)):
            raise InputError(
                f"No helper bone can be added, since '{armature.name}' {reason}: "
                "set Helper Bones to 0"
            )
        with object_mode(context), evaluable(context, [*meshes, armature]):
            check_plan(plan)
            check_skinnable(armature, meshes)
            motion = SkeletonMotion(context, armature, meshes[0])
            with open_frames(context, plan.character, frames) as reading:
                recorded = replace(reading, examples=map(motion.record, reading.examples))
                yield from job.send(recorded, len(motion.names) + self.helper_count)
            present = motion.present_weights(reading.rest)
        transforms = np.array(motion.transforms)
        if not self.helper_count and np.ptp(transforms, axis=0).max() < 1e-6:
            raise InputError(
                f"No bone of '{armature.name}' moves in the scene's frames: set the frame range to "
                "its animation"
            )
        fit = yield from job.solve(
            tasks.fit_weights(
                transforms, self.max_influences, self.helper_count, motion.ends, present
            )
        )
        with job.commit():
            if armature not in scene.objects.values() or deform_bones(armature) != motion.names:
                raise InputError(
                    "The armature was changed during the solve: press the button again"
                )
            copies, notes = skin_copies(
                context, plan, reading.rest, motion, fit, frames, self.max_influences
            )
        notes += yield from _learn_smoothing(job, armature, dict(zip(meshes, copies, strict=True)))
        scene.frame_set(scene.frame_current, subframe=scene.frame_subframe)
        scale = meshes[0].matrix_world.median_scale
        mean, most = fit.error / 100 * reading.rest.diagonal, fit.largest_error
        return Outcome(
            f"Fitted {len(frames)} frames with {len(fit.heads) - len(motion.names)} helper bones: "
            f"off by {length_text(scene, scale * mean)} in the mean, and "
            f"{length_text(scene, scale * most)} at most",
            fit.notes + notes,
        )


def _learn_smoothing(job: Job, armature: Object, copies: dict[Object, Object]) -> Stage[list[Note]]:
    """Give copies keys for their originals' Corrective Smooth, which no weights can rebuild."""
    smoothed = {
        mesh: own
        for mesh, copy in copies.items()
        if (own := Extras.of(mesh)) and own.skin.object == armature and not plays_by_itself(mesh)
        if len(mesh.data.vertices) == len(copy.data.vertices)
        if any(
            m.type == "CORRECTIVE_SMOOTH" and m.name not in copy.modifiers for m in own.modifiers
        )
    }
    if not smoothed:
        return []
    try:
        summary = (
            yield from learn(job, smoothed, [*map(copies.__getitem__, smoothed)], MOST_KEYS)
        ).summary
    except InputError as refusal:
        summary = str(refusal)
    return [Note("copy_differs", summary, "INFO")]
