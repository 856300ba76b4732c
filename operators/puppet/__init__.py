"""Making a puppet from an image or a mesh, and fitting it again."""

from .from_image import OPTHANDLES_OT_image_to_puppet
from .from_mesh import (
    OPTHANDLES_OT_add_puppet_handle,
    OPTHANDLES_OT_mesh_to_puppet,
    OPTHANDLES_OT_refit_puppet,
)

PUPPET_OPERATORS = (
    OPTHANDLES_OT_image_to_puppet,
    OPTHANDLES_OT_mesh_to_puppet,
    OPTHANDLES_OT_refit_puppet,
    OPTHANDLES_OT_add_puppet_handle,
)
