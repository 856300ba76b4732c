# mypy: disable-error-code="valid-type"
"""The operator Add In-Betweens, which makes a shape key swing on an arc."""

import numpy as np
from bpy.types import Context, Operator

from ...scene.character.meshes import Character, main_mesh, selected_character
from ...scene.character.rigged import check_editable
from ...scene.examples.reading import Example, Reading
from ...scene.examples.shape_keys import KeyReader, check_relative
from ...scene.posing.in_betweens import add_in_betweens, in_betweens_of
from ...scene.properties.settings import OptHandlesPosing, argument
from ...solver.errors import InputError
from ...solver.process import tasks
from ..job import Job, Outcome, Steps
from ..long_operation import LongOperation


class OPTHANDLES_OT_add_in_betweens(LongOperation, Operator):
    """Add corrective keys that make a shape key swing on an arc instead of shrinking"""

    bl_idname = "opthandles.add_in_betweens"
    bl_label = "Add In-Betweens"
    needs_object_mode = True

    key: argument(OptHandlesPosing, "key")
    count: argument(OptHandlesPosing, "in_betweens")

    @classmethod
    def require(cls, context: Context) -> Character:
        if not (main_mesh(context) and (character := selected_character(context)).keys):
            raise InputError("Select a mesh with shape keys")
        return character

    def steps(self, job: Job) -> Steps:
        character = self.require(job.context)
        for mesh in character.meshes:
            check_editable(mesh)
        check_relative(character)
        name = self.key or getattr(character.meshes[0].active_shape_key, "name", "")
        if name not in character.keys:
            raise InputError(f"Pick a shape key of '{character.name}' other than its basis")
        if any(map(in_betweens_of, character.keys[name])):
            raise InputError(f"'{name}' has in-betweens already: delete them to make new ones")
        # The arc starts where the key is at zero, whatever it stands at now.
        with KeyReader(job.context, Character(character.meshes, frozenset([name]))) as reader:
            rest, offsets = reader.rest, reader.offsets(name)
        if not offsets.any():
            raise InputError(
                f"The shape key '{name}' is muted or moves nothing: unmute it, or pick another"
            )
        yield from job.send(Reading(rest, 1, [Example(name, rest.positions + offsets)]))
        shares = np.linspace(0, 1, self.count + 2)[1:-1, None]
        corrections = (yield from job.solve(tasks.blend_shapes(shares))) - rest.positions
        corrections -= shares[:, None] * offsets
        for piece in rest.pieces:  # A mesh that the key leaves alone needs no correction.
            corrections[:, piece.rows] *= offsets[piece.rows].any()
        with job.commit():
            if name not in character.keys:
                raise InputError(f"'{name}' was renamed during the solve: press the button again")
            add_in_betweens(rest, name, corrections)
        return Outcome(f"Added {self.count} in-betweens, driven by '{name}'")
