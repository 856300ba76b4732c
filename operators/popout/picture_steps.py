"""From a picture to a rigged shape, step by step."""

from dataclasses import dataclass, replace
from pathlib import Path

import bpy
import numpy as np
from bpy.types import ID, Camera, Object
from mathutils import Matrix

from ...scene.core.arrays import transformed
from ...scene.core.naming import home_collections, suffixed
from ...scene.core.state import select_alone
from ...scene.examples.reading import Reading, rest_in_place
from ...scene.pictures.images import image_bytes, load_image
from ...scene.pictures.popped import (
    FRONT_VIEW,
    camera_projection,
    inflated_mesh,
    joined_copy,
    matching_camera,
    paint,
    render_like_picture,
)
from ...scene.solving.options import SolveOptions
from ...scene.write.copies import hide
from ...scene.write.draft import Draft
from ...solver.errors import InputError
from ...solver.inflate.result import PoppedPicture
from ...solver.notes import Note
from ...solver.process import tasks
from ...solver.typedefs import Indices
from ..job import Job, Steps
from ..solve_steps import solve_steps

_LONGEST_SIDE = 4096
_POOR_OVERLAP = 0.75  # Set by hand, to tell a wrong view from a rough reconstruction.


@dataclass(frozen=True)
class PictureOptions:
    """The options of one click, as plain values."""

    filepath: str
    hidden: str  # what the sides that the picture does not show get
    set_up_render: bool
    rigging: SolveOptions


def inflate_steps(job: Job, options: PictureOptions, thickness: float) -> Steps:
    """Add the picture's subject at the 3D cursor as a rigged shape, with its camera."""
    context, name = job.context, Path(options.filepath).stem
    popped = yield from job.solve(tasks.inflate_picture(_read_picture(options.filepath), thickness))
    with Draft() as draft:
        with job.commit():
            shape = draft.add(bpy.data.objects.new(name, draft.add(inflated_mesh(name, popped))))
            shape.location = context.scene.cursor.location
            view = Matrix.Translation(shape.location) @ FRONT_VIEW
            camera = matching_camera(name, popped, view, draft)
            for obj in (shape, camera):
                home_collections(context)[0].objects.link(obj)
        return (yield from _finish(job, shape, popped, camera, options, draft))


def project_steps(
    job: Job, options: PictureOptions, meshes: list[Object], from_camera: bool
) -> Steps:
    """Put the picture on a copy of the user's reconstruction, and rig that."""
    context = job.context
    camera = context.scene.camera if from_camera else None
    lens: ID | None = camera.data if camera else None
    if from_camera and not (isinstance(lens, Camera) and lens.type != "PANO"):
        raise InputError(
            "The scene has no perspective or orthographic camera to project from: add one, or "
            "choose the view Front"
        )
    pixels, name = _read_picture(options.filepath), suffixed(meshes[0].name, " Popped")
    with Draft() as draft:
        shape, collection = (
            joined_copy(context, meshes, draft),
            home_collections(context, meshes[0])[0],
        )
        shape.name = shape.data.name = name
        view = camera.matrix_world.normalized() if camera else FRONT_VIEW
        to_camera = np.array(view.inverted() @ shape.matrix_world)
        yield from job.send(
            Reading(rest_in_place([shape])), placed=lambda p: transformed(to_camera, p)
        )
        projection = camera_projection(context, *pixels.shape[1::-1]) if camera else None
        popped = yield from job.solve(tasks.project_picture(pixels, projection))
        collection.objects.link(shape)
        with job.commit():
            if camera is None:
                camera = matching_camera(name, popped, view, draft)
                collection.objects.link(camera)
        outcome = yield from _finish(job, shape, popped, camera, options, draft)
    for mesh in meshes:
        hide(context, mesh)
    if popped.overlap >= _POOR_OVERLAP:
        return outcome
    note = (
        f"The mesh and the subject overlap by only {popped.overlap:.0%}: check the view. Turn the "
        "mesh to face the front, or project from a camera that is lined up"
    )
    return replace(outcome, notes=[*outcome.notes, Note("poor_overlap", note)])


def _read_picture(filepath: str) -> Indices:
    image = load_image(filepath)
    try:
        return image_bytes(image, _LONGEST_SIDE)
    finally:
        bpy.data.images.remove(image)


def _finish(
    job: Job,
    shape: Object,
    popped: PoppedPicture,
    camera: Object,
    options: PictureOptions,
    draft: Draft,
) -> Steps:
    """Paint and rig the shape. The render settings change last, when nothing can fail."""
    scene = job.context.scene
    draft.keep_selection(job.context)
    select_alone(job.context, shape)
    paint(shape.data, popped, options.hidden, draft)
    job.needs_object_mode = False
    job.context.view_layer.update()
    view = np.array(camera.matrix_world.normalized().inverted() @ shape.matrix_world)[:3, :3]
    outcome = yield from solve_steps(job, replace(options.rigging, view=view))
    if options.set_up_render and camera in scene.objects.values():
        render_like_picture(scene, camera, popped)
    # A picture has no examples, so the note that says so is no news.
    return replace(outcome, notes=[note for note in outcome.notes if note.code != "no_examples"])
