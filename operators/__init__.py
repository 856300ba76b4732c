"""One file a user action: read the scene, solve, write the scene."""

import bpy

from . import lifetime
from .add_sample import OPTHANDLES_OT_add_sample
from .list_keys import OPTHANDLES_OT_list_keys
from .match_example import OPTHANDLES_OT_match_example
from .optimize import OPTHANDLES_OT_optimize
from .remove_rig import OPTHANDLES_OT_remove_rig
from .reset_pose import OPTHANDLES_OT_reset_pose
from .try_device import OPTHANDLES_OT_test_device

_register_classes, _unregister_classes = bpy.utils.register_classes_factory(
    (
        OPTHANDLES_OT_add_sample,
        OPTHANDLES_OT_list_keys,
        OPTHANDLES_OT_match_example,
        OPTHANDLES_OT_optimize,
        OPTHANDLES_OT_remove_rig,
        OPTHANDLES_OT_reset_pose,
        OPTHANDLES_OT_test_device,
    )
)


def register() -> None:
    _register_classes()
    lifetime.register()


def unregister() -> None:
    lifetime.unregister()
    _unregister_classes()
