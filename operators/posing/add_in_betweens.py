# mypy: disable-error-code="valid-type"
"""Add In-Betweens."""

from contextlib import ExitStack

import numpy as np
from bpy.props import IntProperty, StringProperty
from bpy.types import Context, Operator

from ...scene.arrays import read_geometry
from ...scene.lookup import check_editable
from ...scene.plan import main_mesh
from ...scene.posing.in_betweens import add_in_betweens, in_betweens_of
from ...scene.posing.sliders import check_relative
from ...scene.sources.shape_keys import KeyShapes, shape_keys
from ...solver.errors import InputError
from ...solver.process import SolverJob, tasks
from ..lifetime import Outcome, Steps
from ..long_job import LongJobOperator
from .child import in_object_mode, run_task


class OPTHANDLES_OT_add_in_betweens(LongJobOperator, Operator):
    """Add corrective keys that make a shape key swing on an arc instead of shrinking"""

    bl_idname = "opthandles.add_in_betweens"
    bl_label = "Add In-Betweens"
    bl_options = {"UNDO"}

    key: StringProperty(
        name="Shape Key",
        description="The shape key's name. If empty, the active one",
        options={"SKIP_SAVE"},
    )
    count: IntProperty(
        name="In-Betweens", description="How many keys to add", default=3, min=1, max=64
    )

    @classmethod
    def poll(cls, context: Context) -> bool:
        mesh = main_mesh(context)
        if mesh is None or not shape_keys(mesh):
            cls.poll_message_set("Select a mesh with shape keys")
            return False
        return in_object_mode(cls, context) and cls.is_free()

    def steps(self, context: Context) -> Steps:
        mesh = main_mesh(context)
        assert mesh is not None
        check_editable(mesh)
        check_relative(mesh)
        name = self.key or mesh.active_shape_key.name
        with ExitStack() as cleanup:
            reader = KeyShapes(context, mesh, cleanup)
            if name not in reader.keys:
                raise InputError(f"Pick a shape key of '{mesh.name}' other than its basis")
            rest, shape = reader.rest, reader.shape(name)
        if in_betweens_of(reader.keys[name]):
            raise InputError(f"'{name}' has in-betweens already: delete them to make new ones")
        if np.array_equal(rest, shape):
            raise InputError(f"The shape key '{name}' is muted or moves nothing")

        geometry = read_geometry(mesh.data, rest)
        shares = np.linspace(0, 1, self.count + 2)[1:-1, None]
        with SolverJob() as job:
            job.begin(
                rest, geometry.triangles, geometry.loose_edges, example_count=1, handle_count=1
            )
            job.add_example(name, shape)
            arcs = yield from run_task(context, job, [mesh], tasks.blend_shapes(shares))
        if name not in mesh.data.shape_keys.key_blocks:
            raise InputError(f"'{name}' was renamed during the solve")
        corrections = arcs - rest - shares[:, None] * (shape - rest)
        add_in_betweens(mesh, mesh.data.shape_keys.key_blocks[name], corrections)
        return Outcome(f"Added {self.count} in-betweens, driven by '{name}'")
