"""Optimize Handles on a point-cloud object, step by step."""

from dataclasses import replace

from bpy.types import Context, Object

from ...scene.popout.draft import draft, set_aside
from ...scene.popout.points import add_vertex_copy, other_clouds
from ...scene.state import object_mode
from ...solver.errors import InputError
from ..lifetime import Steps
from ..options import SOURCE_LABELS, SolveOptions
from ..solve_steps import solve_steps


def cloud_steps(context: Context, cloud: Object, options: SolveOptions) -> Steps:
    """Rig a copy of `cloud` that is made of vertices. Other selected clouds are its examples."""
    if options.source not in {"AUTO", "SELECTED", "NONE"}:
        raise InputError(
            f"A point-cloud object cannot use the source {SOURCE_LABELS[options.source]}: "
            "select its poses as other point clouds, or convert it to a mesh"
        )
    poses = [] if options.source == "NONE" else other_clouds(context, cloud)
    if options.source == "SELECTED" and not poses:
        raise InputError(f"Select the point clouds that are poses of '{cloud.name}' too")
    with draft(context) as made:
        with object_mode(context):
            add_vertex_copy(context, cloud, poses, made)
        outcome = yield from solve_steps(context, replace(options, source="AUTO"))
    set_aside(context, cloud)
    return outcome
