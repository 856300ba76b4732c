"""The vertex that the user has selected on one of a rig's meshes."""

import numpy as np
from bpy.types import Object

from ..solver.errors import InputError
from ..solver.typedefs import Floats
from .arrays import basis_positions, read_array, relative_matrices, transformed
from .lookup import meshes_of


def selected_vertex_place(owner: Object) -> Floats:
    """Its rest place (3,) in the rig's space. Needs Object Mode. Seam twins count as one."""
    meshes = meshes_of(owner)
    pairs = zip(meshes, relative_matrices(meshes), strict=True)
    for mesh, to_rig in sorted(pairs, key=lambda pair: not pair[0].select_get()):
        selected = read_array(mesh.data.vertices, "select", 1, bool)[:, 0]
        places = np.unique(basis_positions(mesh.data)[selected], axis=0)
        if len(places) == 1:
            return transformed(to_rig, places)[0]
    raise InputError("Select exactly one vertex of the mesh, in Edit Mode")
