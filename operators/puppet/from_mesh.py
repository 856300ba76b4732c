# mypy: disable-error-code="valid-type"
"""Mesh to Puppet, Refit Puppet and Add Puppet Handle."""

from typing import Any

import numpy as np
from bpy.props import BoolProperty
from bpy.types import Context, Event, Object, Operator

from ...scene.lookup import is_rigged
from ...scene.plan import Plan, main_mesh
from ...scene.puppet.build import build_puppet
from ...scene.puppet.reading import (
    Seat,
    check_puppet_mesh,
    is_puppet,
    kept_seats,
    played_places,
    puppet_record,
    seat_at_cursor,
    selected_seats,
)
from ...scene.rigs.controls import is_driven
from ...scene.sources.stream import open_source
from ...scene.state import object_mode
from ...solver.errors import InputError
from ...solver.process import SolverJob, tasks
from ..lifetime import Steps
from ..long_job import LongJobOperator
from ..solve_steps import Watch, send_examples, waiting_for
from ..undo import undoable_object_mode
from .options import (
    FIT_OPTIONS,
    fit_arguments,
    outcome_of,
    puppet_properties,
    solver_settings,
    take_from_panel,
)


class _FitArguments:
    __annotations__ = puppet_properties((*FIT_OPTIONS, "use_animation"), {"SKIP_SAVE"})


class _PlacementArguments:
    __annotations__ = puppet_properties(("count", "placement"), {"SKIP_SAVE"})


class PuppetJob(LongJobOperator):
    """A mix-in for operators that fit a puppet on the active mesh. They may supply `seats`."""

    bl_options = {"UNDO"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        if not is_puppet(main_mesh(context)):
            cls.poll_message_set("Select a puppet or one of its handles")
            return False
        return cls.is_free()

    def seats(self, _context: Context, mesh: Object) -> list[Seat]:
        """Where the handles go; none, to have the solver place them."""
        if len(seats := kept_seats(mesh)) < 2:
            raise InputError(f"'{mesh.name}' has under 2 handles of its own: use Mesh to Puppet")
        return seats

    def arguments(self, mesh: Object) -> dict[str, Any]:
        return fit_arguments(self, puppet_record(mesh).get("arguments", {}))

    def steps(self, context: Context) -> Steps:
        mesh = main_mesh(context)
        assert mesh is not None
        placement = getattr(self, "placement", "AUTO")
        with SolverJob() as job:
            with object_mode(context):
                check_puppet_mesh(mesh)
                arguments = self.arguments(mesh)
                settings, seats = solver_settings(arguments), self.seats(context, mesh)
                self._check_animation(mesh, seats)
                played = played_places(context, mesh, seats) if arguments["use_animation"] else None
                count = len(seats) or self.count  # type: ignore[attr-defined]
                by_keys = not seats and placement != "SHAPE" and mesh.data.shape_keys
                plan = Plan("SHAPE_KEYS" if by_keys else "NONE", [mesh], {}, [])
                with open_source(context, plan, range(0)) as reading:
                    names = yield from send_examples(job, reading, count)
                if placement == "SHAPE_KEYS" and not names:
                    raise InputError(f"'{mesh.name}' has no shape key that moves it")
                watch, before = Watch([mesh]), kept_seats(mesh)
            job.start(
                tasks.train_puppet(
                    count,
                    np.array([seat.vertex for seat in seats]) if seats else None,
                    played,
                    settings,
                )
            )
            puppet = yield from waiting_for(job, 0.0)
        with undoable_object_mode(context, self.bl_label):
            watch.check(context)
            check_puppet_mesh(mesh)
            if kept_seats(mesh) != before:
                raise InputError(f"The handles of '{mesh.name}' were changed during the solve")
            self._check_animation(mesh, seats)
            build_puppet(context, mesh, puppet, seats, arguments)
        return outcome_of(puppet)

    def _check_animation(self, mesh: Object, seats: list[Seat]) -> None:
        if _loses_animation(mesh, seats) and not getattr(self, "discard_animation", False):
            raise InputError(
                f"The handles of '{mesh.name}' are animated, and new ones would lose that: "
                "confirm it, or pass discard_animation=True"
            )


def _loses_animation(mesh: Object, seats: list[Seat]) -> bool:
    staying = {seat.handle for seat in seats}
    return any(is_driven(old.handle) for old in kept_seats(mesh) if old.handle not in staying)


class OPTHANDLES_OT_mesh_to_puppet(PuppetJob, _PlacementArguments, _FitArguments, Operator):
    """Make a flat or solid mesh bend like rubber. Replaces an earlier rig, but keeps its handles"""

    bl_idname = "opthandles.mesh_to_puppet"
    bl_label = "Mesh to Puppet"

    discard_animation: BoolProperty(
        name="Discard Animation",
        description="Place new handles even if the old ones are animated",
        options={"SKIP_SAVE", "HIDDEN"},
    )

    @classmethod
    def poll(cls, context: Context) -> bool:
        if main_mesh(context) is None:
            cls.poll_message_set("Select a mesh")
            return False
        return cls.is_free()

    def seats(self, _context: Context, mesh: Object) -> list[Seat]:
        if self.placement == "SELECTED":
            return selected_seats(mesh)
        return kept_seats(mesh) if self.placement == "AUTO" else []

    def arguments(self, _mesh: Object) -> dict[str, Any]:
        return fit_arguments(self, {})

    def invoke(self, context: Context, event: Event) -> set[str]:
        take_from_panel(self, context)
        mesh = main_mesh(context)
        replaces = mesh and self.placement != "AUTO" and is_rigged(mesh)
        if (replaces and _loses_animation(mesh, [])) and self.asks_first(
            context,
            "The handles are animated",
            "Replace Them and Lose Their Animation",
            "discard_animation",
        ):
            return {"CANCELLED"}
        return super().invoke(context, event)


class OPTHANDLES_OT_refit_puppet(PuppetJob, _FitArguments, Operator):
    """Fit the puppet again, after changing its settings or its mesh or deleting a handle"""

    bl_idname = "opthandles.refit_puppet"
    bl_label = "Refit Puppet"

    def invoke(self, context: Context, event: Event) -> set[str]:
        take_from_panel(self, context)
        return super().invoke(context, event)


class OPTHANDLES_OT_add_puppet_handle(PuppetJob, _FitArguments, Operator):
    """Add a handle at the vertex nearest to the 3D cursor, and fit the puppet again"""

    bl_idname = "opthandles.add_puppet_handle"
    bl_label = "Add Handle at Cursor"

    def seats(self, context: Context, mesh: Object) -> list[Seat]:
        return [*kept_seats(mesh), seat_at_cursor(context, mesh)]

    def arguments(self, mesh: Object) -> dict[str, Any]:
        return super().arguments(mesh) | {"use_animation": False}  # The new handle has none yet.
