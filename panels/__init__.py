"""Panels, menus, overlays and preferences."""

import bpy

from . import (
    animate,
    board_overlay,
    click_overlay,
    direction,
    discs,
    export,
    handle_overlay,
    keys,
    menus,
    picture,
    posing,
    report,
    result,
    rig_tools,
    rigging,
    sidebar,
    tasks,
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
        sidebar.OPTHANDLES_PT_main,
        rigging.OPTHANDLES_PT_options,
        rigging.OPTHANDLES_UL_keys,
        rigging.OPTHANDLES_PT_examples,
        direction.OPTHANDLES_PT_direction,
        rigging.OPTHANDLES_PT_advanced,
        keys.OPTHANDLES_PT_key_options,
        keys.OPTHANDLES_PT_strengths,
        keys.OPTHANDLES_PT_key_tools,
        keys.OPTHANDLES_PT_new_keys,
        keys.OPTHANDLES_UL_meanings,
        keys.OPTHANDLES_PT_meanings,
        transfer.OPTHANDLES_UL_markers,
        transfer.OPTHANDLES_PT_transfer,
        animate.OPTHANDLES_UL_correctives,
        animate.OPTHANDLES_PT_correctives,
        export.OPTHANDLES_PT_skin,
        export.OPTHANDLES_PT_bake,
        export.OPTHANDLES_PT_keys_to_bones,
        picture.OPTHANDLES_PT_puppet,
        picture.OPTHANDLES_PT_puppet_fit,
        result.OPTHANDLES_UL_examples,
        result.OPTHANDLES_PT_result,
        rig_tools.OPTHANDLES_PT_body,
        rig_tools.OPTHANDLES_PT_face,
        posing.OPTHANDLES_PT_posing,
        rig_tools.OPTHANDLES_UL_handles,
        rig_tools.OPTHANDLES_PT_handles,
        rig_tools.OPTHANDLES_PT_inspect,
        rig_tools.OPTHANDLES_PT_puppet_rig,
        report.OPTHANDLES_PT_report,
    )
)
# In Edit and Pose Mode too, where handles are added and bones are posed.
_MENUS = ("VIEW3D_MT_object", "VIEW3D_MT_edit_mesh", "VIEW3D_MT_pose")


def register() -> None:
    tasks.register()
    _register_classes()
    discs.register(
        board_overlay.draw, handle_overlay.draw, transfer_overlay.draw, click_overlay.draw
    )
    for menu in _MENUS:
        getattr(bpy.types, menu).append(menus.draw_in_object_menu)


def unregister() -> None:
    for menu in _MENUS:
        getattr(bpy.types, menu).remove(menus.draw_in_object_menu)
    discs.unregister()
    _unregister_classes()
    tasks.unregister()
