"""Drawing, settings and preferences."""

import bpy

from . import popout, transfer
from .direction import OPTHANDLES_PT_bones, OPTHANDLES_PT_direction
from .menus import OPTHANDLES_MT_object, draw_in_object_menu
from .posing import OPTHANDLES_PT_new_keys, OPTHANDLES_PT_posing, draw_posing_in_menu
from .preferences import OptHandlesPreferences
from .puppet import PUPPET_CLASSES, draw_puppet_in_menu
from .result import OPTHANDLES_PT_result, OPTHANDLES_UL_examples
from .rig_tools import (
    OPTHANDLES_PT_bake,
    OPTHANDLES_PT_handles,
    OPTHANDLES_PT_inspect,
    OPTHANDLES_UL_handles,
)
from .settings import OptHandlesSettings
from .sidebar import (
    OPTHANDLES_PT_examples,
    OPTHANDLES_PT_main,
    OPTHANDLES_PT_solver,
    OPTHANDLES_UL_keys,
)

_register_classes, _unregister_classes = bpy.utils.register_classes_factory(
    (
        OptHandlesPreferences,
        OptHandlesSettings,
        OPTHANDLES_MT_object,
        OPTHANDLES_UL_examples,
        OPTHANDLES_UL_keys,
        OPTHANDLES_PT_main,
        OPTHANDLES_PT_examples,
        OPTHANDLES_PT_direction,
        OPTHANDLES_PT_bones,
        OPTHANDLES_PT_solver,
        OPTHANDLES_PT_new_keys,
        OPTHANDLES_PT_result,
        OPTHANDLES_PT_posing,
        OPTHANDLES_UL_handles,
        OPTHANDLES_PT_handles,
        OPTHANDLES_PT_inspect,
        OPTHANDLES_PT_bake,
        *PUPPET_CLASSES,
    )
)


def register() -> None:
    _register_classes()
    transfer.register()
    bpy.types.Scene.opthandles = bpy.props.PointerProperty(type=OptHandlesSettings)
    bpy.types.VIEW3D_MT_object.append(draw_in_object_menu)
    popout.register()
    OPTHANDLES_MT_object.append(draw_posing_in_menu)
    OPTHANDLES_MT_object.append(draw_puppet_in_menu)


def unregister() -> None:
    popout.unregister()
    OPTHANDLES_MT_object.remove(draw_puppet_in_menu)
    OPTHANDLES_MT_object.remove(draw_posing_in_menu)
    bpy.types.VIEW3D_MT_object.remove(draw_in_object_menu)
    del bpy.types.Scene.opthandles
    transfer.unregister()
    _unregister_classes()
