"""One file a user action: read the scene, solve, write the scene."""

import bpy

from . import lifetime, posing, transfer
from .add_sample import OPTHANDLES_OT_add_sample
from .bake import (
    OPTHANDLES_OT_bake_animation,
    OPTHANDLES_OT_bake_poses,
    OPTHANDLES_OT_pose_to_shape_key,
)
from .edit_handles import (
    OPTHANDLES_OT_add_handle,
    OPTHANDLES_OT_delete_handles,
    OPTHANDLES_OT_move_handle,
    OPTHANDLES_OT_pin_handles,
    OPTHANDLES_OT_recompute_weights,
)
from .list_keys import OPTHANDLES_OT_list_keys
from .match_example import OPTHANDLES_OT_match_example
from .optimize import OPTHANDLES_OT_optimize
from .popout.pop_out import OPTHANDLES_OT_pop_out_image, OPTHANDLES_OT_project_image
from .puppet import PUPPET_OPERATORS
from .regions import OPTHANDLES_OT_add_region, OPTHANDLES_OT_remove_region
from .remove_rig import OPTHANDLES_OT_remove_rig
from .reset_pose import OPTHANDLES_OT_reset_pose
from .show_map import OPTHANDLES_OT_hide_map, OPTHANDLES_OT_show_error, OPTHANDLES_OT_show_influence
from .try_device import OPTHANDLES_OT_test_device
from .weigh_armature import OPTHANDLES_OT_weigh_armature

_register_classes, _unregister_classes = bpy.utils.register_classes_factory(
    (
        OPTHANDLES_OT_add_sample,
        OPTHANDLES_OT_bake_animation,
        OPTHANDLES_OT_bake_poses,
        OPTHANDLES_OT_pose_to_shape_key,
        OPTHANDLES_OT_add_handle,
        OPTHANDLES_OT_delete_handles,
        OPTHANDLES_OT_move_handle,
        OPTHANDLES_OT_pin_handles,
        OPTHANDLES_OT_recompute_weights,
        OPTHANDLES_OT_add_region,
        OPTHANDLES_OT_remove_region,
        OPTHANDLES_OT_hide_map,
        OPTHANDLES_OT_show_error,
        OPTHANDLES_OT_show_influence,
        OPTHANDLES_OT_weigh_armature,
        OPTHANDLES_OT_list_keys,
        OPTHANDLES_OT_match_example,
        OPTHANDLES_OT_optimize,
        OPTHANDLES_OT_pop_out_image,
        OPTHANDLES_OT_project_image,
        OPTHANDLES_OT_remove_rig,
        OPTHANDLES_OT_reset_pose,
        OPTHANDLES_OT_test_device,
        *PUPPET_OPERATORS,
    )
)


def register() -> None:
    _register_classes()
    transfer.register()
    lifetime.register()
    posing.register()


def unregister() -> None:
    lifetime.unregister()
    posing.unregister()
    transfer.unregister()
    _unregister_classes()
