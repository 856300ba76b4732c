# mypy: disable-error-code="valid-type"
"""The operator Optimize Handles, which places handles and rigs the selection with them."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from bpy.props import EnumProperty
from bpy.types import Context, Event, Object, Operator

from ..scene.character.meshes import required_mesh
from ..scene.clouds.vertex_copies import active_cloud, add_vertex_copy, other_clouds
from ..scene.core.state import object_mode
from ..scene.properties.settings import (
    DEVICES,
    SOURCE_LABELS,
    OptHandlesSettings,
    argument,
    as_arguments,
)
from ..scene.solving.options import SolveOptions
from ..scene.solving.request import heeds
from ..scene.write.copies import hide
from ..scene.write.draft import Draft
from ..solver.errors import InputError
from .job import Job, Steps
from .long_operation import LongOperation, consent_property
from .solve_steps import solve_steps
from .try_device import preferred_device

_OTHERS_SETTINGS = {"bone_count", "correctives", "correct_above", "helper_count", "take_tolerance"}
_OWN_SETTINGS = [
    name for name in OptHandlesSettings.__annotations__ if name not in _OTHERS_SETTINGS
]
# A script's defaults for these are older than the panel's. With Auto it gets the panel's.
_AS_THE_PANEL = {"auto_count": True, "drive_keys": True, "named_controls": True, "controls": "AUTO"}


class _Arguments:
    __annotations__ = as_arguments(OptHandlesSettings, *_OWN_SETTINGS) | {
        "auto_count": argument(OptHandlesSettings, "auto_count", default=False),
        "drive_keys": argument(OptHandlesSettings, "drive_keys", default=False),
        "named_controls": argument(OptHandlesSettings, "named_controls", default=False),
        "controls": argument(OptHandlesSettings, "controls", default="EMPTIES"),
        "rig": argument(OptHandlesSettings, "rig", default="HOOKS"),
    }
    if TYPE_CHECKING:
        count: int
        rig: str
        target_error: float


class OPTHANDLES_OT_optimize(LongOperation, _Arguments, Operator):
    """Rig the selection from its shape keys, poses or animation. Replaces the chosen rig"""

    bl_idname = "opthandles.optimize"
    bl_label = "Optimize Handles"
    panel_settings = "opthandles"

    device: EnumProperty(
        name="Device",
        description="What to solve on. If left out, the preferences decide",
        items=DEVICES,
        options={"SKIP_SAVE"},
    )
    discard_animation: consent_property("Replace the rig even if its handles are animated")

    @classmethod
    def require(cls, context: Context) -> Object:
        return active_cloud(context) or required_mesh(context)

    def invoke(self, context: Context, event: Event) -> set[str]:
        self._switch_on_what_is_given(context)
        has_own_aim = self._has_own_aim() or context.scene.opthandles.use_target_error
        if has_own_aim and not self.is_given("auto_count"):
            self.auto_count = False
        return super().invoke(context, event)

    def steps(self, job: Job) -> Steps:
        context = job.context
        self._switch_on_what_is_given(context)
        for name in _AS_THE_PANEL if self.rig == "AUTO" else ():
            if not (self.is_given(name) or (name == "auto_count" and self._has_own_aim())):
                setattr(self, name, _AS_THE_PANEL[name])
        auto_count = self.auto_count and heeds(self.rig, "auto_count")
        options = SolveOptions.of(
            self,
            frames=chosen_frames(context, self),
            device=self.device if self.is_given("device") else preferred_device(context),
            auto_count=auto_count,
            count=self.max_count if auto_count else self.count,
            target_error=self.target_error if self.use_target_error else None,
        )
        if cloud := active_cloud(context):
            return _cloud_steps(job, cloud, options)
        return solve_steps(job, options)

    def _has_own_aim(self) -> bool:
        return bool(self.is_given("count") or self.use_target_error)

    def _switch_on_what_is_given(self, context: Context) -> None:
        if self.is_given("count") and not self.is_given("max_count"):
            self.max_count = self.count
        if self.is_given("target_error") and not self.is_given("use_target_error"):
            self.use_target_error = True
        limits = ("frame_start", "frame_end")
        if not self.is_given("use_frame_range") and any(map(self.is_given, limits)):
            self.use_frame_range = True
            for name in limits:
                setattr(self, name, getattr(self if self.is_given(name) else context.scene, name))


def chosen_frames(context: Context, settings: Any) -> range:
    limits = settings if settings.use_frame_range else context.scene
    return range(limits.frame_start, limits.frame_end + 1, settings.frame_step)


def _cloud_steps(job: Job, cloud: Object, options: SolveOptions) -> Steps:
    """Rig a copy of `cloud` that is made of vertices. Other selected clouds are its examples."""
    if options.source not in {"AUTO", "SELECTED", "NONE"}:
        raise InputError(
            f"A point-cloud object cannot use the source {SOURCE_LABELS[options.source]}: "
            "select its poses as other point clouds, or convert it to a mesh"
        )
    poses = [] if options.source == "NONE" else other_clouds(job.context, cloud)
    if options.source == "SELECTED" and not poses:
        raise InputError(f"Select the point clouds that are poses of '{cloud.name}' too")
    with Draft() as draft:
        draft.keep_selection(job.context)
        with object_mode(job.context):
            add_vertex_copy(job.context, cloud, poses, draft)
        outcome = yield from solve_steps(job, replace(options, source="AUTO"))
    hide(job.context, cloud)
    return outcome
