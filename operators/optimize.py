# mypy: disable-error-code="valid-type"
"""Optimize Handles."""

import bpy
from bpy.props import BoolProperty, EnumProperty
from bpy.types import Context, Event, Operator

from ..scene.direction import losing_animation
from ..scene.plan import main_mesh, make_plan
from ..scene.popout.points import active_cloud
from .lifetime import Steps
from .long_job import LongJobOperator
from .options import DEVICES, SolveArguments, SolveOptions, preferred_device
from .popout.cloud_steps import cloud_steps
from .solve_steps import solve_steps


class OPTHANDLES_OT_optimize(LongJobOperator, SolveArguments, Operator):
    """Place handles where the mesh moves, and rig it with them. Replaces an earlier rig"""

    bl_idname = "opthandles.optimize"
    bl_label = "Optimize Handles"
    # No "REGISTER": the redo panel would solve again, blocking, at every drag of a slider.
    bl_options = {"UNDO"}

    device: EnumProperty(
        name="Device",
        description="What to solve on. If left out, the preferences decide",
        items=DEVICES,
        options={"SKIP_SAVE"},
    )
    discard_animation: BoolProperty(
        name="Discard Animation",
        description="Replace the rig even if its handles are animated",
        options={"SKIP_SAVE", "HIDDEN"},
    )

    @classmethod
    def poll(cls, context: Context) -> bool:
        if main_mesh(context) is None and active_cloud(context) is None:
            cls.poll_message_set("Select a mesh")
            return False
        return cls.is_free()

    def invoke(self, context: Context, event: Event) -> set[str]:
        self._switch_on_what_is_given()
        for name in SolveArguments.__annotations__:
            if not self.properties.is_property_set(name):
                setattr(self, name, getattr(context.scene.opthandles, name))
        if active_cloud(context):  # Its copy is new, and has no rig to lose.
            return super().invoke(context, event)
        if losing_animation(make_plan(context, self.source), self.rig, None) and self.asks_first(
            context,
            "The handles are animated",
            "Replace the Rig and Lose Its Animation",
            "discard_animation",
        ):
            return {"CANCELLED"}
        return super().invoke(context, event)

    def steps(self, context: Context) -> Steps:
        self._switch_on_what_is_given()
        limits = self if self.use_frame_range else context.scene
        device, python = preferred_device(context)
        options = SolveOptions(
            count=self.count,
            rig=self.rig,
            source=self.source,
            domain=self.domain,
            refine=self.refine,
            seed=self.seed,
            frames=range(limits.frame_start, limits.frame_end + 1, self.frame_step),
            device=self.device if self.properties.is_property_set("device") else device,
            python=python,
            discard_animation=self.discard_animation,
            symmetry=self.symmetry,
            visible=self.visible,
            target_error=self.target_error if self.use_target_error else None,
            max_influences=self.max_influences,
            hierarchy=self.hierarchy,
            ignore_topology=self.ignore_topology,
            laplacian=self.laplacian,
        )
        if cloud := active_cloud(context):
            return cloud_steps(context, cloud, options)
        return solve_steps(context, options)

    def _switch_on_what_is_given(self) -> None:
        is_set = self.properties.is_property_set
        if is_set("target_error") and not is_set("use_target_error"):
            self.use_target_error = True
        if not is_set("use_frame_range") and (is_set("frame_start") or is_set("frame_end")):
            self.use_frame_range = True
            for name in ("frame_start", "frame_end"):
                if not is_set(name):
                    setattr(self, name, getattr(bpy.context.scene, name))
