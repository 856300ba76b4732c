# mypy: disable-error-code="valid-type"
"""The operators Mesh to Puppet, Refit Puppet and Add Puppet Handle."""

from typing import Any

import numpy as np
from bpy.types import Context, Operator

from ...scene.character.meshes import Character, main_mesh, selected_character
from ...scene.character.stack import user_modifiers
from ...scene.core.arrays import evaluated_positions, nearest_vertex
from ...scene.core.state import object_mode, switched_off
from ...scene.examples.plan import Plan
from ...scene.examples.reading import RestShape
from ...scene.examples.stream import open_source
from ...scene.properties.settings import OptHandlesPuppetSettings, argument
from ...scene.rig.deformers.puppet import check_meshes
from ...scene.rig.edits.reading import HandleEdit
from ...scene.rig.find import rig_of
from ...scene.rig.recipe import Handle
from ...scene.solving.direction import selected_vertices
from ...scene.solving.kept import kept_handles
from ...scene.solving.options import remembered_by
from ...scene.solving.request import Request, check_animation_stays
from ...solver.errors import InputError
from ...solver.process import tasks
from ..job import Job, Steps
from ..long_operation import LongOperation, consent_property
from .fitting import (
    FitArguments,
    build_puppet,
    fit_arguments,
    played_places,
    puppet_request,
    solver_settings,
)


class PuppetFit(LongOperation, FitArguments):
    """A mix-in for operators that fit a puppet on meshes of the scene."""

    use_animation: argument(OptHandlesPuppetSettings, "use_animation")

    @classmethod
    def require(cls, context: Context) -> Character:
        if not (rig := rig_of(main_mesh(context))):
            raise InputError("Select a puppet or one of its handles")
        rig.require("refit")
        return rig.character

    def handles(self, _context: Context, rest: RestShape, old: list[Handle]) -> list[Handle]:
        """Return the handles to fit the puppet to. An empty list has the solver place them."""
        if len(old) < 2:
            raise InputError(
                f"'{rest.meshes[0].name}' has under 2 handles of its own: use Mesh to Puppet"
            )
        return old

    def arguments(self, character: Character) -> dict[str, Any]:
        rig = rig_of(character.meshes[0])
        assert rig is not None  # `require` has seen to it.
        return fit_arguments(self, remembered_by(rig)["arguments"])

    def steps(self, job: Job) -> Steps:
        context, character = job.context, self.require(job.context)
        placement, arguments = getattr(self, "placement", "AUTO"), self.arguments(character)
        settings = solver_settings(arguments)
        with object_mode(context):
            shape = puppet_request(character, getattr(self, "discard_animation", False))
            with open_source(context, shape.plan, range(0)) as reading:
                old = _old_handles(shape, reading.rest)
                kept = self.handles(context, reading.rest, old)
            check_animation_stays(shape, kept)
            played = played_places(context, character, kept) if arguments["use_animation"] else None
            count = len(kept) or self.count  # type: ignore[attr-defined]
            keyed = character.with_examples() if placement == "SHAPE_KEYS" else character
            source = "NONE" if kept or placement == "SHAPE" else "SHAPE_KEYS"
            with open_source(context, Plan(source, keyed), range(0)) as reading:
                examples = yield from job.send(reading, count)
        if placement == "SHAPE_KEYS" and not examples:
            raise InputError(
                f"'{character.name}' has no shape key that moves it: choose another placement"
            )
        vertices = np.array([handle.vertices[0] for handle in kept]) if kept else None
        puppet = yield from job.solve(tasks.train_puppet(count, vertices, played, settings))
        with job.commit():
            shape = puppet_request(character, shape.options.discard_animation)
            if _old_handles(shape, reading.rest) != old:
                raise InputError(
                    f"The handles of '{character.name}' were changed during the solve: press the "
                    "button again"
                )
            check_animation_stays(shape, kept)
            return build_puppet(context, reading.rest, puppet, kept, arguments)


class OPTHANDLES_OT_mesh_to_puppet(PuppetFit, Operator):
    """Make a flat or solid mesh bend like rubber. Replaces an earlier rig, but keeps its handles"""

    bl_idname = "opthandles.mesh_to_puppet"
    bl_label = "Mesh to Puppet"
    panel_settings = "opthandles_puppet"

    count: argument(OptHandlesPuppetSettings, "count")
    placement: argument(OptHandlesPuppetSettings, "placement")
    discard_animation: consent_property("Place new handles even if the old ones are animated")

    @classmethod
    def require(cls, context: Context) -> Character:
        return selected_character(context)

    def handles(self, _context: Context, rest: RestShape, old: list[Handle]) -> list[Handle]:
        if self.placement != "SELECTED":
            return old if self.placement == "AUTO" else []
        if len(selected := selected_vertices(rest).tolist()) < 2:
            raise InputError("Select the handles' vertices in Edit Mode: at least 2")
        there = {handle.vertices[0]: handle for handle in old}
        return [there.get(vertex, Handle((vertex,))) for vertex in selected]

    def arguments(self, _character: Character) -> dict[str, Any]:
        return fit_arguments(self, {})


class OPTHANDLES_OT_refit_puppet(PuppetFit, Operator):
    """Fit the puppet again, after changing its settings or its mesh or deleting a handle"""

    bl_idname = "opthandles.refit_puppet"
    bl_label = "Refit Puppet"
    panel_settings = "opthandles_puppet"


class OPTHANDLES_OT_add_puppet_handle(PuppetFit, Operator):
    """Add a handle at the vertex nearest to the 3D cursor, and fit the puppet again"""

    bl_idname = "opthandles.add_puppet_handle"
    bl_label = "Add Handle at Cursor"

    def handles(self, context: Context, rest: RestShape, old: list[Handle]) -> list[Handle]:
        with switched_off([m for mesh in rest.meshes for m in user_modifiers(mesh)]):
            posed = [evaluated_positions(m, context.evaluated_depsgraph_get()) for m in rest.meshes]
        in_world = rest.join(posed, [np.array(mesh.matrix_world) for mesh in rest.meshes])
        vertex = nearest_vertex(in_world, np.array(context.scene.cursor.location))
        return [*old, Handle((vertex,))]

    def arguments(self, character: Character) -> dict[str, Any]:
        return super().arguments(character) | {"use_animation": False}  # The new one has none yet.


def _old_handles(request: Request, rest: RestShape) -> list[Handle]:
    """Return the meshes' present handles. Refuse meshes, or a rig, that cannot become a puppet."""
    check_meshes(request.plan.meshes)
    for rig in request.replaced:
        if rig.stored.handles:
            rig.require("bend")
        if any(record.region for record in rig.stored.handles):
            raise InputError(f"The rig of '{rig.owner.name}' has regions: remove the rig first")
    return kept_handles(request, rest, HandleEdit())
