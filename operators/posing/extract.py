# mypy: disable-error-code="valid-type"
"""The operator Extract Components, which makes shape keys from an animation."""

from functools import partial
from typing import Any

import numpy as np
from bpy.types import Context, Operator

from ...scene.character.meshes import main_mesh
from ...scene.character.stack import deformers
from ...scene.core.animation import is_animated
from ...scene.examples.plan import Plan, make_plan
from ...scene.examples.root_motion import with_object_motion
from ...scene.examples.stream import open_source
from ...scene.examples.suspended import is_suspended
from ...scene.properties.settings import OptHandlesPosing, argument
from ...scene.write.copies import show_instead
from ...scene.write.draft import Draft
from ...scene.write.keyframes import write_curve, write_transforms
from ...scene.write.rest_copies import rest_copies
from ...scene.write.shape_keys import add_example
from ...solver.errors import InputError
from ...solver.process import tasks
from ..job import Job, Outcome, Steps
from ..long_operation import LongOperation
from ..optimize import chosen_frames


def animation_plan(context: Context) -> Plan | None:
    """Return a plan to read the selection's animation, not its keys; None if it has none."""
    if main_mesh(context) is None:
        return None
    plan = make_plan(context, context.scene.opthandles.source, whole_character=False)
    if plan.source == "SHAPE_KEYS" and any(
        is_animated(mesh.data.shape_keys) or is_suspended(mesh) or deformers(mesh)
        for mesh in plan.meshes
    ):
        return make_plan(context, "FRAMES")
    return plan if plan.rigs_copies else None


class OPTHANDLES_OT_extract_components(LongOperation, Operator):
    """Turn the mesh's animation or cache into a few local shape keys, on a copy"""

    bl_idname = "opthandles.extract_components"
    bl_label = "Extract Components"
    needs_object_mode = True

    count: argument(OptHandlesPosing, "components")

    @classmethod
    def require(cls, context: Context) -> Plan:
        if plan := animation_plan(context):
            return plan
        raise InputError("Select a mesh that an animation or a cache deforms")

    def steps(self, job: Job) -> Steps:
        context, plan = job.context, self.require(job.context)
        frames = chosen_frames(context, context.scene.opthandles)
        is_played, original = plan.source == "FRAMES", plan.meshes[0]
        amend = partial(with_object_motion, original, original.parent)
        with open_source(context, plan, frames, amend) as reading:
            moments = yield from job.send(reading)
        if not moments:
            raise InputError(
                f"'{plan.character.name}' has no example that deforms it: add a shape key or an "
                "animation, and check the frame range"
            )
        found = yield from job.solve(tasks.extract_components(self.count))
        with job.commit(), Draft() as draft:
            copies, notes = rest_copies(context, plan, reading.rest, draft)
            for number, (offsets, values) in enumerate(
                zip(found.offsets, found.weights.T, strict=True), 1
            ):
                for key in add_example(copies, reading.rest, f"Component {number:02}", offsets):
                    key.slider_min = -1.0 if values.min() < 0 else 0.0
                    if is_played:
                        write_curve(key, "value", np.array(frames), values)
            first = copies[0]
            from_parent = np.linalg.inv(first.matrix_parent_inverse) if first.parent else np.eye(4)
            places: Any = from_parent @ np.stack([moment.root_motion for moment in moments])
            if is_played and not np.allclose(places, first.matrix_basis, atol=1e-5):
                notes += write_transforms(first, np.array(frames), places)
            for copy, mesh in reversed(list(zip(copies, plan.meshes, strict=True))):
                copy.hide_render = False
                show_instead(context, copy, mesh, " Components")
        summary = (
            f"'{first.name}' has {len(found.offsets)} components, fit error {found.error:.2f}%"
        )
        return Outcome(summary, notes)
