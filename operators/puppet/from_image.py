# mypy: disable-error-code="valid-type"
"""The operator Image to Puppet, which makes a flat, rigged mesh of a drawing."""

from contextlib import ExitStack
from pathlib import Path

import bpy
from bpy.props import BoolProperty, StringProperty
from bpy.types import Image, Operator

from ...scene.core.naming import suffixed
from ...scene.core.state import select_alone
from ...scene.examples.reading import rest_in_place
from ...scene.pictures.flat import add_picture, show_textures
from ...scene.pictures.images import image_bytes, load_image
from ...scene.properties.settings import OptHandlesPuppetSettings, argument
from ...scene.write.draft import Draft
from ...solver.errors import InputError
from ...solver.process import tasks
from ..job import Job, Steps
from ..long_operation import BrowsingOperation
from .fitting import FitArguments, build_puppet, fit_arguments, solver_settings


class OPTHANDLES_OT_image_to_puppet(BrowsingOperation, FitArguments, Operator):
    """Cut a drawing out along its outline, and give it handles that bend it like rubber"""

    bl_idname = "opthandles.image_to_puppet"
    bl_label = "Image to Puppet"
    panel_settings = "opthandles_puppet"

    count: argument(OptHandlesPuppetSettings, "count")
    vertex_count: argument(OptHandlesPuppetSettings, "vertex_count")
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

    def steps(self, job: Job) -> Steps:
        context, arguments = job.context, fit_arguments(self, {})
        asked = self.vertex_count, self.count, solver_settings(arguments)
        with ExitStack() as unload:  # Nothing is left in the file while the job may be cancelled.
            image = self._open(unload)
            pixels, (width, height) = image_bytes(image), image.size
        traced = yield from job.solve(tasks.trace_puppet(pixels, width / height, *asked))
        with job.commit(), Draft() as draft:
            name = suffixed(Path(self.image or self.filepath).stem or "Puppet", "")
            picture = add_picture(context, name, self._open(draft), traced, draft)
            outcome = build_puppet(context, rest_in_place([picture]), traced.puppet, [], arguments)
            select_alone(context, picture)
        show_textures(context)
        return outcome

    def _open(self, unload: ExitStack) -> Image:
        if self.image:
            if self.image not in bpy.data.images:
                raise InputError(
                    f"This file has no image named '{self.image}': pick the image again"
                )
            return bpy.data.images[self.image]
        image = load_image(self.filepath)
        unload.callback(bpy.data.images.remove, image)
        return image
