# mypy: disable-error-code="valid-type"
"""The operators Show Error, Show Influence and Hide Map."""

from dataclasses import replace
from itertools import islice

import numpy as np
from bpy.props import StringProperty
from bpy.types import Context, Operator

from ..scene.character.rigged import check_editable
from ..scene.core.state import object_mode
from ..scene.examples.plan import plan_of_rig
from ..scene.examples.reading import Example
from ..scene.examples.stream import open_source
from ..scene.rig.motion import deformed
from ..scene.solving.options import options_of
from ..scene.write.colour_maps import hide_map, show_map
from ..solver.errors import InputError
from .edit_handles import OnHandles
from .job import Job, Outcome, Steps, undoable_object_mode
from .long_operation import LongOperation
from .operation import OnRig, Operation


class OPTHANDLES_OT_show_error(OnRig, LongOperation, Operator):
    """Colour the mesh by how far the rig misses the examples"""

    bl_idname = "opthandles.show_error"
    bl_label = "Show Error"
    ability = "measure"

    example: StringProperty(
        name="Example", description="The one example to show. If empty, all", options={"SKIP_SAVE"}
    )

    def steps(self, job: Job) -> Steps:
        context, rig = job.context, self.sound_rig(job.context)
        wanted = {e.name: e for e in rig.stored.examples if self.example in ("", e.name)}
        plan = plan_of_rig(rig.entry)
        with object_mode(context), open_source(context, plan, options_of(rig).frames) as reading:
            rest, weights = reading.rest, rig.read_weights(reading.rest)
            total = np.zeros(len(weights))

            def add_miss(example: Example) -> None:
                posed = deformed(rig, rest, weights, rig.example_pose(wanted[example.name]))
                total[:] += np.square(posed - example.positions).sum(axis=1)

            chosen = islice((e for e in reading.examples if e.name in wanted), len(wanted))
            compared = yield from job.read(replace(reading, examples=chosen), add_miss)
        if not compared:
            which = f"example named '{self.example}'" if self.example else "examples"
            remedy = "pick one in the list" if self.example else "give it some, and optimize again"
            raise InputError(f"The rig of '{rig.owner.name}' has no {which}: {remedy}")
        errors = 100 * np.sqrt(total / len(compared)) / rest.diagonal
        caption = f"Error in {self.example or 'all examples'}: red is {errors.max():.2f}%"
        with job.commit():
            show_map(context, rig.meshes, errors / (errors.max() or 1.0), caption)
        return Outcome(caption)


class OPTHANDLES_OT_show_influence(OnHandles, Operation, Operator):
    """Colour the mesh by how much it follows the selected handle: red with it, blue against it"""

    bl_idname = "opthandles.show_influence"
    bl_label = "Show Influence"
    ability = "edit"

    def act(self, context: Context) -> None:
        rig = self.sound_rig(context)
        index = self.records(context, rig)[0]
        caption = f"Influence of {getattr(rig.controls[index], 'name', 'a deleted handle')}"
        with undoable_object_mode(context):
            weights = rig.read_weights()[:, np.flatnonzero(rig.column_controls == index)]
            show_map(context, rig.meshes, weights.sum(axis=1), caption)


class OPTHANDLES_OT_hide_map(OnRig, Operation, Operator):
    """Take the error or influence colours off the mesh"""

    bl_idname = "opthandles.hide_map"
    bl_label = "Hide Map"

    def act(self, context: Context) -> None:
        meshes = self.require(context).meshes
        for mesh in meshes:
            check_editable(mesh)
        with undoable_object_mode(context):
            hide_map(context, meshes)
