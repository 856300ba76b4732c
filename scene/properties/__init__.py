"""All settings and stored state, and where they hang in Blender's data."""

import bpy
from bpy.types import Object, PropertyGroup, Scene, WindowManager

from . import settings, stored

# Scripts and saved files know these names.
_ROOTS = (
    (Object, "opthandles", stored.OptHandlesObject),
    (Object, "opthandles_face", stored.OptHandlesFace),
    (Object, "opthandles_markers", stored.OptHandlesMarkers),
    (Scene, "opthandles", settings.OptHandlesSettings),
    (Scene, "opthandles_puppet", settings.OptHandlesPuppetSettings),
    (Scene, "opthandles_transfer", settings.OptHandlesTransferSettings),
    (WindowManager, "opthandles_posing", settings.OptHandlesPosing),
)
_register_classes, _unregister_classes = bpy.utils.register_classes_factory(
    [
        group
        for group in [*vars(stored).values(), *vars(settings).values()]
        if isinstance(group, type) and PropertyGroup in group.__bases__
    ]
)


def register() -> None:
    _register_classes()
    for holder, name, group in _ROOTS:
        setattr(holder, name, bpy.props.PointerProperty(type=group))


def unregister() -> None:
    for holder, name, _ in _ROOTS:
        delattr(holder, name)
    _unregister_classes()
