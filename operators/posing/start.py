# mypy: disable-error-code="valid-type"
"""Start Posing and Stop Posing."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np
from bpy.props import EnumProperty
from bpy.types import Context, Object, Operator

from ...scene.lookup import active_object, owner_of
from ...scene.plan import plan_of_rig
from ...scene.posing.handles import POSED_KINDS, HandleRig
from ...scene.posing.sliders import Sliders
from ...scene.sources.shape_keys import key_names
from ...solver.errors import InputError
from ...solver.posing.model import PoseModel
from ...solver.posing.poser import Poser
from ...solver.process import tasks
from ..lifetime import Outcome, Progress, Steps
from ..options import options_of_rig
from ..rig_action import LongRigOperator
from . import live
from .child import in_object_mode, solve_examples
from .modes import BlendExamples, DriveKeys, Mode
from .settings import MODES


class OPTHANDLES_OT_start_posing(LongRigOperator, Operator):
    """Have the mesh follow the handles as the examples do, while you drag them"""

    bl_idname = "opthandles.start_posing"
    bl_label = "Start Posing"

    mode: EnumProperty(
        name="Mode",
        description="What follows the handles. If left out, the panel decides",
        items=MODES,
        options={"SKIP_SAVE"},
    )

    @classmethod
    def poll(cls, context: Context) -> bool:
        owner = owner_of(active_object(context))
        if owner is None or owner.opthandles.rig.kind not in POSED_KINDS:
            cls.poll_message_set("Select a mesh with a Hooks or Geometry Nodes rig, or its handle")
            return False
        return in_object_mode(cls, context) and super().poll(context)

    def rig_steps(self, context: Context, owner: Object) -> Steps:
        settings = context.window_manager.opthandles_posing
        if self.properties.is_property_set("mode"):
            settings.mode = self.mode
        live.stop()
        context.view_layer.update()
        rig = HandleRig(owner)
        mode: Mode
        has_choice = key_names(rig.meshes) or self.properties.is_property_set("mode")
        if settings.mode == "KEYS" and has_choice:
            mode = DriveKeys(rig, Sliders(context, rig))
        else:
            mode = yield from _blend_mode(context, rig, settings.basis, settings.count)
        live.start(context, mode)
        kind = "shape keys" if isinstance(mode, DriveKeys) else "modes"
        return Outcome(f"Posing with {len(mode.names)} {kind}: drag a handle")


class OPTHANDLES_OT_stop_posing(Operator):
    """Give the handles back to the rig"""

    bl_idname = "opthandles.stop_posing"
    bl_label = "Stop Posing"
    bl_options = {"UNDO"}

    @classmethod
    def poll(cls, _context: Context) -> bool:
        cls.poll_message_set("Posing has not been started")
        return live.state.mode is not None

    def execute(self, context: Context) -> set[str]:
        context.view_layer.update()
        live.stop()
        return {"FINISHED"}


def _blend_mode(
    context: Context, rig: HandleRig, basis: str, count: int
) -> Generator[Progress, None, BlendExamples]:
    plan = plan_of_rig(rig.owner)
    model: PoseModel
    model, _, examples = yield from solve_examples(
        context,
        replace(plan, source="SHAPE_KEYS") if plan.source == "NONE" else plan,
        options_of_rig(context, rig.owner).frames,
        tasks.prepare_posing(rig.vertices, basis.lower(), count),
    )
    rig.check_intact()
    if len(model.rest) != len(rig.rest.positions):
        raise InputError(f"'{rig.owner.name}' has changed since it was rigged: optimize it again")
    if model.examples is not None:
        names = [examples[index] for index in model.examples]
    else:
        names = [f"Mode {index + 1}" for index in range(len(model.edge_modes))]
    if model.centres is not None:
        gaps = np.linalg.norm(model.rest[model.centres, None] - model.rest[rig.vertices], axis=2)
        # A local mode is named after the handle nearest to it.
        near = [rig.handles[index].name for index in rig.holders[gaps.argmin(axis=1)]]
        near = [name.removeprefix(rig.owner.name).strip() for name in near]
        names = [f"{index + 1}: {name}" for index, name in enumerate(near)]
    return BlendExamples(rig, names, Poser(model))
