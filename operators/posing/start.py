# mypy: disable-error-code="valid-type"
"""The operators Start Posing and Stop Posing."""

from dataclasses import replace

import numpy as np
from bpy.types import Context, Operator

from ...scene.examples.plan import plan_of_rig
from ...scene.examples.stream import open_source
from ...scene.posing.handles import LiveRig
from ...scene.posing.sliders import Sliders
from ...scene.properties.settings import OptHandlesPosing, argument
from ...scene.solving.options import options_of
from ...solver.errors import InputError
from ...solver.posing.poser import Poser
from ...solver.process import tasks
from ..job import Job, Outcome, Stage, Steps
from ..long_operation import LongOperation
from ..operation import OnRig, Operation
from . import live
from .modes import BlendExamples, DriveKeys, Mode


class OPTHANDLES_OT_start_posing(OnRig, LongOperation, Operator):
    """Have the mesh follow the handles as the examples do, while you drag them"""

    bl_idname = "opthandles.start_posing"
    bl_label = "Start Posing"

    ability = "pose_live"
    needs_object_mode = True

    mode: argument(OptHandlesPosing, "mode")

    def steps(self, job: Job) -> Steps:
        context, rig = job.context, self.sound_rig(job.context, to_pose=True)
        settings = context.window_manager.opthandles_posing
        if self.is_given("mode"):
            settings.mode = self.mode
        live.stop()
        context.view_layer.update()
        posed = LiveRig(rig)
        # Settings are posed only where there is nothing else to pose by.
        spared = rig.character.settings if rig.stored.source != "NONE" else set()
        has_keys = set(rig.character.keys) - spared
        mode: Mode
        if settings.mode == "KEYS" and (has_keys or self.is_given("mode")):
            mode = DriveKeys(posed, Sliders(context, posed))
        else:
            mode = yield from _blend_mode(job, posed, settings.basis, settings.count)
        live.start(context, mode)
        kind = "shape keys" if isinstance(mode, DriveKeys) else "modes"
        return Outcome(f"Posing with {len(mode.names)} {kind}: drag a handle")


class OPTHANDLES_OT_stop_posing(Operation, Operator):
    """Give the handles back to the rig"""

    bl_idname = "opthandles.stop_posing"
    bl_label = "Stop Posing"
    bl_options = {"UNDO"}

    @classmethod
    def require(cls, _context: Context) -> None:
        if live.state.mode is None:
            raise InputError("Posing has not been started: press Start Posing")

    def act(self, context: Context) -> None:
        context.view_layer.update()
        live.stop()


def _blend_mode(job: Job, posed: LiveRig, basis: str, count: int) -> Stage[BlendExamples]:
    plan = plan_of_rig(posed.rig.entry)
    plan = replace(plan, source="SHAPE_KEYS") if plan.source == "NONE" else plan
    with open_source(
        job.context, replace(plan, to_pose=True), options_of(posed.rig).frames
    ) as reading:
        posed.rig.check_fits(reading.rest)
        examples = yield from job.send(reading)
    if not examples:
        raise InputError(
            f"'{plan.character.name}' has no example that deforms it: add a shape key or an "
            "animation, and check the frame range"
        )
    model = yield from job.solve(tasks.prepare_posing(posed.vertices, basis.lower(), count))
    with job.commit():
        posed.check_intact()
    if model.examples is not None:
        names = [examples[index].name for index in model.examples]
    else:
        names = [f"Mode {index + 1}" for index in range(len(model.edge_modes))]
    if model.centres is not None:
        gaps = np.linalg.norm(model.rest[model.centres, None] - model.rest[posed.vertices], axis=2)
        # A local mode is named after the handle nearest to it.
        near = [posed.handles[index].name for index in posed.holders[gaps.argmin(axis=1)]]
        near = [name.removeprefix(posed.owner.name).strip() for name in near]
        names = [f"{index + 1}: {name}" for index, name in enumerate(near)]
    return BlendExamples(posed, names, Poser(model))
