"""OptHandles: places a few handles where a mesh really moves, and rigs it with them.

Blender's parts are imported on registration only, so that `opthandles.solver` works without bpy.
"""

import atexit


def register() -> None:
    """Add the add-on's data, operators and panels to Blender."""
    import bpy

    from . import operators, panels
    from .scene import properties

    properties.register()
    operators.register()
    panels.register()
    if not bpy.app.binary_path:
        # The bpy wheel hangs at exit while classes are still registered.
        atexit.register(unregister)


def unregister() -> None:
    """Take back everything that `register` added."""
    import bpy

    from . import operators, panels
    from .scene import properties

    if not hasattr(bpy.types.Object, "opthandles"):
        return  # At exit, the bpy wheel disables its add-ons after the hook above has run.
    atexit.unregister(unregister)
    panels.unregister()
    operators.unregister()
    properties.unregister()
