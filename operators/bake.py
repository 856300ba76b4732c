# mypy: disable-error-code="valid-type"
"""Bake Poses, Bake Animation and Pose to Shape Key."""

import numpy as np
from bpy.props import StringProperty
from bpy.types import Context, Object, Operator

from ..scene.baking.animation import (
    Moment,
    key_clips,
    open_animation,
    poses_of_bones,
    poses_of_handles,
)
from ..scene.baking.poses import bake_poses, pose_to_shape_key
from ..scene.plan import plan_of_rig
from ..scene.rigs.weights import RigArrays
from ..scene.state import object_mode
from ..solver.errors import InputError
from ..solver.process import SolverJob, tasks
from .lifetime import Outcome, Progress, Steps
from .options import options_of_rig
from .rig_action import LongRigOperator, RigOperator
from .solve_steps import Watch, waiting_for
from .undo import undoable_object_mode


class OPTHANDLES_OT_bake_poses(RigOperator, Operator):
    """Make a pose asset of each example for bones; for empties, key one example at each frame"""

    bl_idname = "opthandles.bake_poses"
    bl_label = "Bake Poses"
    only_poses = False

    def act(self, context: Context, owner: Object) -> None:
        with undoable_object_mode(context, self.bl_label):
            self.report({"INFO"}, bake_poses(owner))


class OPTHANDLES_OT_bake_animation(LongRigOperator, Operator):
    """Turn the mesh's shape-key, cache or armature animation into actions on the handles"""

    bl_idname = "opthandles.bake_animation"
    bl_label = "Bake Animation"
    only_poses = False

    def rig_steps(self, context: Context, owner: Object) -> Steps:
        plan, scene = plan_of_rig(owner), context.scene
        solved = options_of_rig(context, owner).frames
        frames = range(scene.frame_start, scene.frame_end + 1)
        if plan.source == "FRAMES":  # Every frame, whatever step the solve took.
            frames = range(solved.start, solved.stop)
        has_bones = owner.opthandles.rig.kind == "ARMATURE"
        moments, offsets = [], []
        with SolverJob() as job:
            with object_mode(context), open_animation(context, plan, frames) as reading:
                rig, rest = RigArrays.read(owner, reading.rest), reading.rest.positions
                if has_bones:
                    job.begin(
                        rest, (), example_count=reading.count, handle_count=rig.weights.shape[1] - 1
                    )
                for example in reading.examples:
                    moments.append(Moment(example.clip, example.frame, example.travel))
                    if has_bones:
                        job.add_example(example.name, example.positions)
                    else:
                        offsets.append(example.positions[rig.vertices] - rest[rig.vertices])
                    yield Progress(0.5 * len(moments) / reading.count, "Reading frames")
            if not moments:
                raise InputError(f"Nothing deforms '{plan.meshes[0].name}' in the frames to bake")
            with object_mode(context):
                watch = Watch([owner])
            if has_bones:
                root = rig.weights.shape[1] - 1
                job.start(tasks.fit_transforms(rig.weights, root))
                transforms = yield from waiting_for(job, 0.5)
        travel = np.stack([moment.travel for moment in moments])
        with undoable_object_mode(context, self.bl_label):
            watch.check(context)
            if has_bones:
                poses = poses_of_bones(owner, transforms, travel)
            else:
                poses = poses_of_handles(rig, np.stack(offsets), travel)
            count = key_clips(owner, moments, poses, plan)
        scene.frame_set(scene.frame_current, subframe=scene.frame_subframe)
        aside = "" if plan.rigs_copies else "; the shape keys' own animation is put aside"
        return Outcome(f"Baked {len(moments)} frames into {count} action{'s' * (count > 1)}{aside}")


class OPTHANDLES_OT_pose_to_shape_key(RigOperator, Operator):
    """Keep what the handles do to the mesh now as a new shape key"""

    bl_idname = "opthandles.pose_to_shape_key"
    bl_label = "Pose to Shape Key"
    only_poses = False

    name: StringProperty(name="Name", description="The new shape key's name", default="Pose")

    def act(self, context: Context, owner: Object) -> None:
        with undoable_object_mode(context, self.bl_label):
            name = pose_to_shape_key(context, owner, self.properties.name)
        self.report({"INFO"}, f"Added the shape key '{name}'")
