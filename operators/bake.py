# mypy: disable-error-code="valid-type"
"""The operators Bake Poses, Bake Animation and Pose to Shape Key."""

import numpy as np
from bpy.props import StringProperty
from bpy.types import Context, Operator

from ..scene.baking.clips import bake_key_values, key_clips, open_animation, pose_to_shape_key
from ..scene.baking.poses import bake_poses
from ..scene.core.state import object_mode
from ..scene.examples.plan import plan_of_rig
from ..scene.rig.motion import poses_for, tracking_task
from ..scene.solving.options import options_of
from ..solver.errors import InputError
from .job import Job, Outcome, Steps, undoable_object_mode
from .long_operation import LongOperation
from .operation import OnRig, Operation


class OPTHANDLES_OT_bake_poses(OnRig, Operation, Operator):
    """Make a pose asset of each example for bones; for empties, key one example at each frame"""

    bl_idname = "opthandles.bake_poses"
    bl_label = "Bake Poses"

    def act(self, context: Context) -> Outcome:
        rig = self.sound_rig(context)
        if not rig.stored.examples or not any(rig.controls):
            raise InputError(
                f"The rig of '{rig.owner.name}' has no examples to bake: pose it by hand, and key "
                "its handles"
            )
        with undoable_object_mode(context):
            return Outcome(bake_poses(rig))


class OPTHANDLES_OT_bake_animation(OnRig, LongOperation, Operator):
    """Turn the mesh's animation into the handles', or that of key controls into key values"""

    bl_idname = "opthandles.bake_animation"
    bl_label = "Bake Animation"
    ability = "edit"

    def steps(self, job: Job) -> Steps:
        context, scene, rig = job.context, job.context.scene, self.sound_rig(job.context)
        plan, frames = plan_of_rig(rig.entry), range(scene.frame_start, scene.frame_end + 1)
        if rig.driven_keys:
            with job.commit():
                count, notes = bake_key_values(context, rig, frames)
            return Outcome(f"Baked {count} shape keys, and switched the weights off", notes)
        if plan.source == "FRAMES":  # Every frame, whatever step the solve took.
            frames = range(options_of(rig).frames.start, options_of(rig).frames.stop)
        with object_mode(context):
            with open_animation(context, rig, plan, frames) as reading:
                rest, weights = reading.rest, rig.read_weights(reading.rest)
                if task := tracking_task(rig, weights) if rig.has_bones else None:
                    moments = yield from job.send(reading, len(rig.controls), as_points=True)
                else:
                    at = rig.placed(rest)[0]
                    moments = yield from job.read(
                        reading, lambda e: e.positions[at] - rest.positions[at]
                    )
            job.watch(rig.meshes)
        if not moments:
            raise InputError(
                f"Nothing deforms '{plan.character.name}' in the frames to bake: set the scene's "
                "frame range to its animation"
            )
        motion = (yield from job.solve(task)) if task else np.stack([m.positions for m in moments])
        with job.commit():
            count, notes = key_clips(rig, plan, moments, poses_for(rig, rest, motion))
        scene.frame_set(scene.frame_current, subframe=scene.frame_subframe)
        summary = f"Baked {len(moments)} frames into {count} action{'s' * (count > 1)}"
        aside = "" if plan.rigs_copies else "; the shape keys' own animation is suspended"
        return Outcome(summary + aside, notes)


class OPTHANDLES_OT_pose_to_shape_key(OnRig, Operation, Operator):
    """Keep what the handles do to the mesh now as a new shape key"""

    bl_idname = "opthandles.pose_to_shape_key"
    bl_label = "Pose to Shape Key"

    name: StringProperty(name="Name", description="The new shape key's name", default="Pose")

    def act(self, context: Context) -> Outcome:
        rig = self.sound_rig(context)
        with undoable_object_mode(context):
            name = pose_to_shape_key(context, rig, self.properties.name or "Pose")
        return Outcome(f"Added the shape key '{name}'")
