"""From a picture to a rigged shape, step by step."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from pathlib import Path

import bpy
import numpy as np
from bpy.types import ID, Context, Object
from mathutils import Matrix

from ...scene.arrays import Geometry, check_invertible, read_geometry, transformed, vertex_positions
from ...scene.images import load_image, read_pixels
from ...scene.naming import home_collection, suffixed
from ...scene.popout.draft import add_alone, draft, set_aside
from ...scene.popout.picture import (
    FRONT_VIEW,
    camera_projection,
    inflated_mesh,
    matching_camera,
    paint,
    render_like_picture,
)
from ...scene.state import evaluable
from ...solver.errors import InputError
from ...solver.inflate.result import PoppedPicture
from ...solver.process import SolverJob, tasks
from ...solver.typedefs import Indices
from ..lifetime import Outcome, Progress, Steps
from ..options import SolveOptions
from ..solve_steps import solve_steps, waiting_for

_LONGEST_SIDE = 4096
_POOR_OVERLAP = 0.75


@dataclass(frozen=True)
class PictureOptions:
    """The options of one click, as plain values."""

    filepath: str
    hidden: str  # what the sides that the picture does not show get
    set_up_render: bool
    rigging: SolveOptions


def inflate_steps(context: Context, options: PictureOptions, thickness: float) -> Steps:
    """Add the picture's subject at the 3D cursor as a rigged shape, with its camera."""
    pixels, name = _read_picture(options.filepath), Path(options.filepath).stem
    popped = yield from _solve(tasks.inflate_picture(pixels, thickness))
    with draft(context) as made:
        mesh = inflated_mesh(name, popped)
        shape = bpy.data.objects.new(name, mesh)
        made += [mesh, shape]
        shape.location = context.scene.cursor.location
        collection = (
            context.collection if context.collection.is_editable else context.scene.collection
        )
        add_alone(context, shape, collection)
        view = Matrix.Translation(shape.location) @ FRONT_VIEW
        camera = matching_camera(name, popped, view, made)
        collection.objects.link(camera)
        return (yield from _finish(context, shape, popped, camera, options, made))


def project_steps(
    context: Context, options: PictureOptions, original: Object, from_camera: bool
) -> Steps:
    """Put the picture on a copy of the user's reconstruction, and rig that."""
    camera = context.scene.camera if from_camera else None
    if from_camera and not (camera and camera.type == "CAMERA" and camera.data.type != "PANO"):
        raise InputError("The scene has no perspective or orthographic camera to project from")
    pixels, name = _read_picture(options.filepath), suffixed(original.name, " Popped")
    with draft(context) as made:
        with evaluable(context, [original]):
            check_invertible(original)
            depsgraph = context.evaluated_depsgraph_get()
            mesh = bpy.data.meshes.new_from_object(
                original.evaluated_get(depsgraph),
                preserve_all_data_layers=True,
                depsgraph=depsgraph,
            )
        shape = bpy.data.objects.new(name, mesh)
        made += [mesh, shape]
        mesh.name, shape.matrix_world = name, original.matrix_world
        collection = home_collection(context, original)
        view = camera.matrix_world.normalized() if camera else FRONT_VIEW
        to_camera = np.array(view.inverted() @ original.matrix_world)
        geometry = read_geometry(mesh, transformed(to_camera, vertex_positions(mesh)))
        projection = camera_projection(context, *pixels.shape[1::-1]) if camera else None
        popped = yield from _solve(tasks.project_picture(pixels, projection), geometry)
        add_alone(context, shape, collection)
        if camera is None:
            camera = matching_camera(name, popped, view, made)
            collection.objects.link(camera)
        outcome = yield from _finish(context, shape, popped, camera, options, made)
    set_aside(context, original)
    if popped.overlap >= _POOR_OVERLAP:
        return outcome
    note = f"The mesh and the subject overlap by only {popped.overlap:.0%}: check the view"
    return replace(outcome, warnings=[*outcome.warnings, note])


def _read_picture(filepath: str) -> Indices:
    """(H, W, 4) bytes, the bottom row first."""
    image = load_image(filepath)
    try:
        return (255 * read_pixels(image, _LONGEST_SIDE) + 0.5).astype(np.uint8)
    finally:
        bpy.data.images.remove(image)


def _solve(
    task: tasks.Task[PoppedPicture], mesh: Geometry | None = None
) -> Generator[Progress, None, PoppedPicture]:
    with SolverJob() as job:
        if mesh:
            job.begin(mesh.positions, mesh.triangles, example_count=0, handle_count=1)
        job.start(task)
        popped: PoppedPicture = yield from waiting_for(job, 0.0)
    if bpy.context.mode != "OBJECT":
        raise InputError("Object Mode was left during the solve")
    return popped


def _finish(
    context: Context,
    shape: Object,
    popped: PoppedPicture,
    camera: Object,
    options: PictureOptions,
    made: list[ID],
) -> Generator[Progress, None, Outcome]:
    """Paint and rig the shape. The render settings change last, when nothing can fail."""
    paint(shape.data, popped, options.hidden, made)
    outcome = yield from solve_steps(context, options.rigging)
    if options.set_up_render and camera in context.scene.objects.values():
        render_like_picture(context.scene, camera, popped)
    # A picture has no examples, so the note that says so is no news.
    return replace(outcome, warnings=[w for w in outcome.warnings if "No example" not in w])
