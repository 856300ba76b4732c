# mypy: disable-error-code="valid-type"
"""The operator that applies a modifier to a mesh and keeps its shape keys."""

import bpy
from bpy.props import StringProperty
from bpy.types import Context, Operator

from ...scene.character.meshes import required_mesh, shape_keys
from ...scene.core.state import evaluable
from ...scene.transfer.modifiers import apply_modifier, live_mirror, unseen_modifiers
from ...solver.errors import InputError
from ..job import Outcome
from ..operation import Operation


class OPTHANDLES_OT_apply_modifier(Operation, Operator):
    """Apply a Mirror or another modifier, and keep the shape keys, their drivers and animation"""

    bl_idname = "opthandles.apply_modifier"
    bl_label = "Apply Modifier, Keep Keys"
    bl_options = {"UNDO"}
    needs_object_mode = True

    mesh: StringProperty(description="The object, or else the active one", options={"SKIP_SAVE"})
    modifier: StringProperty(
        description="Its name, or else the Mirror or the first that reshapes the mesh",
        options={"SKIP_SAVE"},
    )

    def act(self, context: Context) -> Outcome:
        mesh = bpy.data.objects.get(self.mesh) if self.mesh else required_mesh(context)
        if mesh is None or mesh.type != "MESH":
            raise InputError(f"There is no mesh object named '{self.mesh}': check the name")
        first = live_mirror(mesh) or next(iter(unseen_modifiers(mesh)), None)
        modifier = mesh.modifiers.get(self.modifier) if self.modifier else first
        if modifier is None:
            raise InputError(f"'{mesh.name}' has no such modifier to apply: check its name")
        name = modifier.name
        with evaluable(context, [mesh]):
            apply_modifier(context, mesh, modifier)
        return Outcome(
            f"Applied '{name}' to '{mesh.name}' and its {len(shape_keys(mesh))} shape keys"
        )
