# mypy: disable-error-code="valid-type"
"""Extract Components."""

from contextlib import ExitStack

import numpy as np
from bpy.props import IntProperty
from bpy.types import Context, Operator

from ...scene.animation import is_animated
from ...scene.copies import attach, make_copy
from ...scene.new_key import add_key
from ...scene.plan import Plan, main_mesh, make_plan
from ...scene.posing.curves import write_curve
from ...scene.posing.new_keys import local_offsets, show_in_place
from ...scene.stack import deformers
from ...scene.state import evaluable
from ...solver.posing.model import Components
from ...solver.process import tasks
from ..lifetime import Outcome, Steps
from ..long_job import LongJobOperator
from .child import in_object_mode, solve_examples


def animation_plan(context: Context) -> Plan | None:
    """The selection's animation, if it has one, even where its shape keys would be the examples."""
    if main_mesh(context) is None:
        return None
    plan = make_plan(context, context.scene.opthandles.source)
    if plan.source == "SHAPE_KEYS":
        keys = [mesh.data.shape_keys for mesh in plan.meshes if mesh.data.shape_keys]
        if any(map(is_animated, keys)) or any(map(deformers, plan.meshes)):
            return make_plan(context, "FRAMES")
    return plan if plan.source in {"FRAMES", "ACTIONS"} else None


class OPTHANDLES_OT_extract_components(LongJobOperator, Operator):
    """Turn the mesh's animation or cache into a few local shape keys, on a copy"""

    bl_idname = "opthandles.extract_components"
    bl_label = "Extract Components"
    bl_options = {"UNDO"}

    count: IntProperty(
        name="Components", description="The most shape keys to make", default=12, min=1, max=256
    )

    @classmethod
    def poll(cls, context: Context) -> bool:
        if animation_plan(context) is None:
            cls.poll_message_set("Select a mesh that an animation or a cache deforms")
            return False
        return in_object_mode(cls, context) and cls.is_free()

    def steps(self, context: Context) -> Steps:
        plan = animation_plan(context)
        assert plan is not None
        settings = context.scene.opthandles
        limits = settings if settings.use_frame_range else context.scene
        frames = range(limits.frame_start, limits.frame_end + 1, settings.frame_step)
        found: Components
        found, rest, _ = yield from solve_examples(
            context, plan, frames, tasks.extract_components(self.count)
        )
        with ExitStack() as rollback:
            with evaluable(context, plan.meshes):
                copies = [make_copy(context, mesh, rollback) for mesh in plan.meshes]
            for copy, piece in zip(copies, rest.pieces, strict=True):
                if copy != copies[0]:
                    attach(copy, copies[0], piece.to_rig)
                for index, values in enumerate(found.weights.T):
                    offsets = local_offsets(piece, found.offsets[index])
                    key = add_key(copy, f"Component {index + 1:02}", offsets)
                    key.slider_min = -1.0 if values.min() < 0 else 0.0
                    if plan.source == "FRAMES":
                        write_curve(key, "value", np.array(frames), values[:, None])
            rollback.pop_all()
        show_in_place(context, copies, plan.meshes, " Components")
        count = len(found.offsets)
        return Outcome(f"'{copies[0].name}' has {count} components, fit error {found.error:.2f}%")
