"""Example-driven posing: the live modes, and the operators that make shape keys from examples."""

import bpy

from . import live
from .add_in_betweens import OPTHANDLES_OT_add_in_betweens
from .bake import OPTHANDLES_OT_bake_posing
from .extract import OPTHANDLES_OT_extract_components
from .keep import OPTHANDLES_OT_keep_pose, OPTHANDLES_OT_keyframe_pose
from .settings import OptHandlesPosing
from .start import OPTHANDLES_OT_start_posing, OPTHANDLES_OT_stop_posing

_register_classes, _unregister_classes = bpy.utils.register_classes_factory(
    (
        OptHandlesPosing,
        OPTHANDLES_OT_add_in_betweens,
        OPTHANDLES_OT_bake_posing,
        OPTHANDLES_OT_extract_components,
        OPTHANDLES_OT_keep_pose,
        OPTHANDLES_OT_keyframe_pose,
        OPTHANDLES_OT_start_posing,
        OPTHANDLES_OT_stop_posing,
    )
)


def register() -> None:
    _register_classes()
    bpy.types.WindowManager.opthandles_posing = bpy.props.PointerProperty(type=OptHandlesPosing)
    live.register()


def unregister() -> None:
    live.unregister()
    del bpy.types.WindowManager.opthandles_posing
    _unregister_classes()
