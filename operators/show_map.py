# mypy: disable-error-code="valid-type"
"""Show Error, Show Influence and Hide Map."""

import numpy as np
from bpy.props import StringProperty
from bpy.types import Context, Object, Operator

from ..scene.lookup import meshes_of
from ..scene.overlay import hide_map, show_map
from ..scene.plan import plan_of_rig
from ..scene.rigs.controls import controls_of
from ..scene.rigs.pose import example_pose
from ..scene.rigs.weights import RigArrays, frame_sizes, read_weights
from ..scene.sources.stream import open_source
from ..scene.state import object_mode
from ..solver.errors import InputError
from .edit_handles import OnHandles
from .lifetime import Outcome, Progress, Steps
from .options import options_of_rig
from .rig_action import LongRigOperator, RigOperator
from .undo import undoable_object_mode


class OPTHANDLES_OT_show_error(LongRigOperator, Operator):
    """Colour the mesh by how far the rig misses the examples"""

    bl_idname = "opthandles.show_error"
    bl_label = "Show Error"
    only_poses = False

    example: StringProperty(
        name="Example", description="The one example to show. If empty, all", options={"SKIP_SAVE"}
    )

    def rig_steps(self, context: Context, owner: Object) -> Steps:
        stored, frames = owner.opthandles.rig.examples, options_of_rig(context, owner).frames
        wanted = {self.example} if self.example else set(stored.keys())
        compared = []
        with object_mode(context), open_source(context, plan_of_rig(owner), frames) as reading:
            rig, total = RigArrays.read(owner, reading.rest), np.zeros(len(reading.rest.positions))
            for done, example in enumerate(reading.examples):
                if example.name in wanted and example.name in stored:
                    missed = rig.deformed(example_pose(stored[example.name])) - example.positions
                    total += np.einsum("ni,ni->n", missed, missed)
                    compared.append(example.name)
                if len(compared) == len(wanted):
                    break
                yield Progress(done / reading.count, "Reading examples")
        if not compared:
            which = f"example named '{self.example}'" if self.example else "examples"
            raise InputError(f"The rig of '{owner.name}' has no {which}")
        errors = 100 * np.sqrt(total / len(compared)) / reading.rest.diagonal
        caption = f"Error in {self.example or 'all examples'}: red is {errors.max():.2f}%"
        with undoable_object_mode(context, self.bl_label):
            show_map(context, meshes_of(owner), errors / (errors.max() or 1.0), caption)
        return Outcome(caption)


class OPTHANDLES_OT_show_influence(OnHandles, RigOperator, Operator):
    """Colour the mesh by how much it follows the selected handle: red with it, blue against it"""

    bl_idname = "opthandles.show_influence"
    bl_label = "Show Influence"
    only_poses = False

    def act(self, context: Context, owner: Object) -> None:
        index = self.records(context, owner)[0]
        sizes = frame_sizes(owner)
        widths = [1] * (len(owner.opthandles.rig.handles) - len(sizes)) + sizes
        control = controls_of(owner)[index]
        with undoable_object_mode(context, self.bl_label):
            weights = read_weights(owner)[:, sum(widths[:index]) : sum(widths[: index + 1])]
            caption = f"Influence of {control.name if control else 'a deleted handle'}"
            show_map(context, meshes_of(owner), weights.sum(axis=1), caption)


class OPTHANDLES_OT_hide_map(RigOperator, Operator):
    """Take the error or influence colours off the mesh"""

    bl_idname = "opthandles.hide_map"
    bl_label = "Hide Map"
    only_poses = False

    def act(self, context: Context, owner: Object) -> None:
        with undoable_object_mode(context, self.bl_label):
            hide_map(context, meshes_of(owner))
