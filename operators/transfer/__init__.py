"""Deformation transfer: finding key points, correcting markers, and the transfer itself."""

import bpy

from ...scene.transfer import stored
from .find import OPTHANDLES_OT_find_key_points, OPTHANDLES_OT_propose_markers
from .marker_list import (
    OPTHANDLES_OT_clear_markers,
    OPTHANDLES_OT_export_markers,
    OPTHANDLES_OT_import_markers,
)
from .options import OptHandlesTransferSettings
from .place import OPTHANDLES_OT_place_markers
from .run import OPTHANDLES_OT_transfer

_register_classes, _unregister_classes = bpy.utils.register_classes_factory(
    (
        OptHandlesTransferSettings,
        OPTHANDLES_OT_clear_markers,
        OPTHANDLES_OT_export_markers,
        OPTHANDLES_OT_find_key_points,
        OPTHANDLES_OT_import_markers,
        OPTHANDLES_OT_place_markers,
        OPTHANDLES_OT_propose_markers,
        OPTHANDLES_OT_transfer,
    )
)


def register() -> None:
    stored.register()
    _register_classes()
    bpy.types.Scene.opthandles_transfer = bpy.props.PointerProperty(type=OptHandlesTransferSettings)


def unregister() -> None:
    del bpy.types.Scene.opthandles_transfer
    _unregister_classes()
    stored.unregister()
