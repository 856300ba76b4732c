# mypy: disable-error-code="valid-type"
"""Image to Puppet."""

from contextlib import ExitStack
from pathlib import Path

import bpy
import numpy as np
from bpy.props import BoolProperty, StringProperty
from bpy.types import Context, Event, Image, Operator

from ...scene.images import load_image, read_pixels
from ...scene.naming import suffixed
from ...scene.puppet.build import build_puppet
from ...scene.puppet.picture import add_picture, show_textures
from ...solver.errors import InputError
from ...solver.process import SolverJob, tasks
from ..browsing import BrowsingOperator
from ..lifetime import Steps
from ..solve_steps import waiting_for
from ..undo import undoable_object_mode
from .options import (
    FIT_OPTIONS,
    fit_arguments,
    outcome_of,
    puppet_properties,
    solver_settings,
    take_from_panel,
)


class _Arguments:
    __annotations__ = puppet_properties(("count", "vertex_count", *FIT_OPTIONS), {"SKIP_SAVE"})


class OPTHANDLES_OT_image_to_puppet(BrowsingOperator, _Arguments, Operator):
    """Cut a drawing out along its outline, and give it handles that bend it like rubber"""

    bl_idname = "opthandles.image_to_puppet"
    bl_label = "Image to Puppet"
    bl_options = {"UNDO"}

    filepath: StringProperty(
        name="File", description="The image file", subtype="FILE_PATH", options={"SKIP_SAVE"}
    )
    image: StringProperty(
        name="Image",
        description="The name of an image in this .blend, to use instead of a file",
        options={"SKIP_SAVE", "HIDDEN"},
    )
    filter_image: BoolProperty(default=True, description="Show images", options={"HIDDEN"})
    filter_folder: BoolProperty(default=True, description="Show folders", options={"HIDDEN"})

    @classmethod
    def poll(cls, _context: Context) -> bool:
        return cls.is_free()

    def invoke(self, context: Context, event: Event) -> set[str]:
        take_from_panel(self, context)
        return super().invoke(context, event)

    def steps(self, context: Context) -> Steps:
        arguments = fit_arguments(self, {})
        settings = solver_settings(arguments)
        with ExitStack() as unload:  # Nothing is left in the file while the job may be cancelled.
            image = self._open(unload)
            pixels, (width, height) = read_pixels(image), image.size
        with SolverJob() as job:
            job.start(
                tasks.trace_puppet(
                    np.round(255 * pixels).astype(np.uint8),
                    width / height,
                    self.vertex_count,
                    self.count,
                    settings,
                )
            )
            traced = yield from waiting_for(job, 0.0)
        with undoable_object_mode(context, self.bl_label), ExitStack() as rollback:
            name = suffixed(Path(self.image or self.filepath).stem or "Puppet", "")
            picture = add_picture(context, name, self._open(rollback), traced, rollback)
            build_puppet(context, picture, traced.puppet, [], arguments)
            rollback.pop_all()
            for obj in list(context.view_layer.objects.selected):
                obj.select_set(obj == picture)
        show_textures(context)
        return outcome_of(traced.puppet)

    def _open(self, unload: ExitStack) -> Image:
        if self.image:
            if self.image not in bpy.data.images:
                raise InputError(f"This file has no image named '{self.image}'")
            return bpy.data.images[self.image]
        image = load_image(self.filepath)
        unload.callback(bpy.data.images.remove, image)
        return image
