# mypy: disable-error-code="valid-type"
"""Start Posing and Stop Posing."""

from collections.abc import Generator

import numpy as np
from bpy.props import EnumProperty
from bpy.types import Context, Object, Operator

from ...scene.lookup import active_object, exists, linked_objects, original_of, owner_of
from ...scene.plan import Plan
from ...scene.posing.handles import POSED_KINDS, HandleRig
from ...scene.posing.sliders import Sliders
from ...scene.sources.shape_keys import key_names
from ...solver.errors import InputError
from ...solver.posing.model import PoseModel
from ...solver.posing.poser import Poser
from ...solver.typedefs import Floats
from ..lifetime import Outcome, Progress, Steps
from ..long_job import LongJobOperator
from . import live
from .child import in_object_mode, solve_examples
from .modes import BlendExamples, DriveKeys, Mode
from .settings import MODES


class OPTHANDLES_OT_start_posing(LongJobOperator, Operator):
    """Have the mesh follow the handles as the examples do, while you drag them"""

    bl_idname = "opthandles.start_posing"
    bl_label = "Start Posing"
    bl_options = {"UNDO"}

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
        return in_object_mode(cls, context) and cls.is_free()

    def steps(self, context: Context) -> Steps:
        settings = context.window_manager.opthandles_posing
        if self.properties.is_property_set("mode"):
            settings.mode = self.mode
        live.stop()
        context.view_layer.update()
        rig = HandleRig(owner_of(active_object(context)))
        mode: Mode
        has_choice = key_names(rig.meshes) or self.properties.is_property_set("mode")
        if settings.mode == "KEYS" and has_choice:
            sliders = Sliders(context, rig)
            mode = DriveKeys(rig, (yield from _weights(context, rig)), sliders)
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


def _weights(context: Context, rig: HandleRig) -> Generator[Progress, None, Floats]:
    weights = np.empty((len(rig.rest.positions), len(rig.handles)), np.float32)
    for index, column in enumerate(rig.weight_columns(context)):
        weights[:, index] = column
        yield Progress(index / len(rig.handles), "Reading the rig")
    return weights


def _blend_mode(
    context: Context, rig: HandleRig, basis: str, count: int
) -> Generator[Progress, None, BlendExamples]:
    model: PoseModel
    model, _, examples = yield from solve_examples(
        context,
        _plan_of(rig),
        "posing.prepare.prepare_posing",
        handles=rig.vertices,
        basis=basis.lower(),
        count=count,
    )
    rig.check_intact()
    if len(model.rest) != len(rig.rest.positions):
        raise InputError(f"The examples no longer fit '{rig.owner.name}': optimize it again")
    if model.examples is not None:
        names = [examples[index] for index in model.examples]
    else:
        names = [f"Mode {index + 1}" for index in range(len(model.edge_modes))]
    if model.centres is not None:
        gaps = np.linalg.norm(model.rest[model.centres, None] - model.rest[rig.vertices], axis=2)
        names = [f"{n}, Handle {k + 1:02}" for n, k in zip(names, gaps.argmin(1), strict=True)]
    return BlendExamples(rig, (yield from _weights(context, rig)), names, Poser(model))


def _plan_of(rig: HandleRig) -> Plan:
    """Where the rig's own examples are, whatever is selected now."""
    stored = rig.owner.opthandles.rig
    meshes: list[Object] = [original_of(mesh) or mesh for mesh in rig.meshes]
    poses = [pose for pose in linked_objects(stored.poses) if exists(pose)]
    return Plan("SHAPE_KEYS" if stored.source == "NONE" else stored.source, meshes, {}, poses)
