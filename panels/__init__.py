"""Panels, menus, overlays and preferences."""

import bpy

from . import (
    arkit,
    bones,
    direction,
    discs,
    handle_overlay,
    menus,
    popout,
    posing,
    puppet,
    result,
    rig_tools,
    sidebar,
    transfer,
    transfer_overlay,
)
from .preferences import OptHandlesPreferences

# Panels appear in this order.
_register_classes, _unregister_classes = bpy.utils.register_classes_factory(
    (
        OptHandlesPreferences,
        *menus.SUBMENUS,
        menus.OPTHANDLES_MT_object,
        sidebar.OPTHANDLES_UL_keys,
        sidebar.OPTHANDLES_PT_main,
        sidebar.OPTHANDLES_PT_examples,
        direction.OPTHANDLES_PT_direction,
        bones.OPTHANDLES_PT_bones,
        sidebar.OPTHANDLES_PT_solver,
        posing.OPTHANDLES_PT_new_keys,
        arkit.OPTHANDLES_PT_arkit,
        transfer.OPTHANDLES_UL_markers,
        transfer.OPTHANDLES_PT_transfer,
        puppet.OPTHANDLES_PT_puppet,
        puppet.OPTHANDLES_PT_puppet_fit,
        popout.OPTHANDLES_PT_pop_out,
        result.OPTHANDLES_UL_examples,
        result.OPTHANDLES_PT_result,
        rig_tools.OPTHANDLES_UL_handles,
        rig_tools.OPTHANDLES_PT_handles,
        rig_tools.OPTHANDLES_PT_inspect,
        posing.OPTHANDLES_PT_posing,
        rig_tools.OPTHANDLES_PT_bake,
        puppet.OPTHANDLES_PT_puppet_rig,
    )
)
# In Edit and Pose Mode too, where handles are added and bones are posed.
_MENUS = ("VIEW3D_MT_object", "VIEW3D_MT_edit_mesh", "VIEW3D_MT_pose")


def register() -> None:
    _register_classes()
    discs.register(handle_overlay.draw, transfer_overlay.draw, arkit.draw_clicks)
    for menu in _MENUS:
        getattr(bpy.types, menu).append(menus.draw_in_object_menu)


def unregister() -> None:
    for menu in _MENUS:
        getattr(bpy.types, menu).remove(menus.draw_in_object_menu)
    discs.unregister()
    _unregister_classes()
