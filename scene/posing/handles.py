"""A rig as posing sees it: where its handles are, and how they move the meshes."""

from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
from bpy.types import Context, Depsgraph, Object

from ...solver.errors import InputError
from ...solver.typedefs import Floats
from ..animation import Channels
from ..arrays import basis_positions, check_invertible, evaluated_positions, transformed
from ..lookup import borrowed_parts, check_editable, exists, meshes_of
from ..sources.still import rest_in_place
from ..stack import user_modifiers
from ..state import evaluable, overridden, switched_off

POSED_KINDS = {"HOOKS", "NODES"}
_UNMOVED = 1e-5  # of the diagonal


class HandleRig:
    """The meshes of `owner`'s rig joined into N vertices, and its K handles, in `owner`'s space."""

    def __init__(self, owner: Object) -> None:
        records = owner.opthandles.rig.handles
        self.owner, self.meshes = owner, meshes_of(owner)
        self.handles: list[Object] = [record.object for record in records]
        for mesh in self.meshes:
            check_editable(mesh)
            check_invertible(mesh)
        if borrowed_parts(owner) or not records:
            raise InputError(f"'{owner.name}' is a duplicate that still uses another mesh's rig")
        if not all(map(exists, self.handles + self.meshes)) or any(
            record.mesh_index >= len(self.meshes)
            or record.vertex >= len(self.meshes[record.mesh_index].data.vertices)
            for record in records
        ):
            raise InputError(f"A part of the rig of '{owner.name}' was deleted: optimize it again")
        self.rest = rest_in_place(self.meshes, [basis_positions(mesh.data) for mesh in self.meshes])
        self.diagonal = self.rest.diagonal
        starts = [piece.rows.start for piece in self.rest.pieces]
        self.vertices = np.array([starts[record.mesh_index] + record.vertex for record in records])

    def check_intact(self) -> None:
        """Raise if the rig is no longer the one that was read."""
        try:
            is_whole = all(map(exists, self.handles + self.meshes))
        except ReferenceError:
            is_whole = False
        if not is_whole:
            raise InputError("A mesh or a handle of the rig was deleted")
        for mesh, piece in zip(self.meshes, self.rest.pieces, strict=True):
            if mesh.mode != "OBJECT" or len(mesh.data.vertices) != len(piece.local_rest):
                raise InputError(f"'{mesh.name}' is being edited")

    def offsets(self, depsgraph: Depsgraph) -> Floats:
        """How far each handle is from its rest place, (K, 3), with its constraints."""
        into_owner = self.owner.evaluated_get(depsgraph).matrix_world.inverted_safe()
        offsets = np.empty((len(self.handles), 3))
        for index, original in enumerate(self.handles):
            handle = original.evaluated_get(depsgraph)
            if original.parent == self.owner and not original.constraints:
                offsets[index] = handle.location + handle.delta_location
            else:
                place = np.array(into_owner @ handle.matrix_world.translation)
                offsets[index] = place - self.rest.positions[self.vertices[index]]
        if not np.isfinite(offsets).all():
            raise InputError("A handle's location is not a finite number")
        offsets[np.linalg.norm(offsets, axis=1) < _UNMOVED * self.diagonal] = 0
        return offsets

    def weight_columns(self, context: Context) -> Iterator[Floats]:
        """Each handle's weights (N,), measured by moving it, so they hold for any kind of rig."""
        with ExitStack() as restore:
            restore.enter_context(evaluable(context, self.meshes))
            for mesh in self.meshes:
                restore.enter_context(switched_off(user_modifiers(mesh)))
            before = self._shown(context)
            for handle in self.handles:
                with ExitStack() as put_back:
                    for constraint in handle.constraints:
                        put_back.enter_context(overridden(constraint, mute=True))
                    start = self._shown(context) if handle.constraints else before
                    put_back.callback(Channels(handle, ["delta_location"]).restore)
                    handle.delta_location = np.array(handle.delta_location) + self.diagonal
                    moves = (self._shown(context) - start) / self.diagonal
                # On a mirror's seam one axis is held, so the axis that moves most is the one read.
                yield moves[np.arange(len(moves)), np.abs(moves).argmax(axis=1)].astype(np.float32)

    def _shown(self, context: Context) -> Floats:
        depsgraph = context.evaluated_depsgraph_get()
        shapes = zip(self.meshes, self.rest.pieces, strict=True)
        return np.concatenate(
            [transformed(p.to_rig, evaluated_positions(mesh, depsgraph)) for mesh, p in shapes]
        )
