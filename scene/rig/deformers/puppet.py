"""The puppet: on each mesh, the fitted operator as Geometry Nodes.

The recipe's weights are the operator's numbers for each vertex, and its tables are the others.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np
from bpy.types import Object

from ....solver.errors import InputError
from ....solver.puppet.operator import Operator, Puppet
from ....solver.typedefs import Floats
from ...character.rigged import Entry
from ...character.stack import blocks_nodes, user_modifiers
from ...core.arrays import is_similarity, relative_matrices, transformed
from ..build import Build
from ..parts import Deformer
from ..poses import unit_of
from ..recipe import Recipe
from ..rig import Rig
from ..tracking import tracking_of
from .puppet_nodes import DEPTH, bind_puppet
from .puppet_tables import table_mesh, write_fields

_TABLES = [f.name for f in fields(Operator) if f.name not in {"basis", "rest", "linear", "modes"}]


class PuppetNodes(Deformer):
    name = kind = "PUPPET"
    title, keeps_seams = "A puppet", False
    lacks = {"edit", "measure", "assign", "pose_live", "share"}

    def needs_parents(self, build: Build) -> bool:
        return False

    def build(self, build: Build) -> None:
        recipe, puppet = build.recipe, _unpacked(build.recipe)
        for handle, control in zip(recipe.handles, build.controls, strict=True):
            if puppet.is_flat and isinstance(control, Object):
                _keep_flat(build, control, handle.own_axes.T @ puppet.axes[2])
        for binding in build.bindings:
            to_mesh = np.linalg.inv(binding.piece.to_rig)
            own = replace(puppet, **_place_under(to_mesh, puppet.origin, puppet.axes, puppet.size))
            rows = build.draft.add(table_mesh(own, binding.prefix))
            table = binding.add_helper("Puppet Table", rows)
            write_fields(binding, own)
            bind_puppet(binding, own, build.followed, transformed(to_mesh, recipe.pivots), table)

    def read(self, rig: Rig, recipe: Recipe) -> Recipe:
        tables, applied = recipe.tables, rig.applied
        if not (tables and is_similarity(applied) and np.linalg.det(applied) > 0):
            return replace(recipe, tables={})
        place = _place_under(applied, tables["origin"], tables["axes"], float(tables["size"]))
        return replace(recipe, tables=tables | place)

    def read_weights(self, rig: Rig, entry: Entry) -> tuple[Floats, list[int]]:
        own, columns = tracking_of(entry), range(rig.details.get("columns", 0))
        if own and (copy := own.copied(columns)) is not None:
            return copy, []
        return np.zeros((len(entry.id_data.data.vertices), len(columns))), [0]


def check_meshes(meshes: list[Object]) -> None:
    """Refuse meshes that cannot be a puppet."""
    if blocker := blocks_nodes([m for mesh in meshes for m in user_modifiers(mesh)]):
        raise InputError(
            f"A puppet needs Geometry Nodes, which cannot come before '{blocker.name}': apply or "
            "remove that modifier"
        )
    for mesh, matrix in zip(meshes, relative_matrices(meshes), strict=True):
        # The nodes work in each mesh's own space, and must find the same angles there.
        if not is_similarity(matrix) or np.linalg.det(matrix) < 0:
            raise InputError(
                f"'{mesh.name}' is stretched or mirrored against '{meshes[0].name}': "
                "apply the scale of both"
            )


def packed(puppet: Puppet, recipe: Recipe) -> Recipe:
    """Return the recipe with a fitted puppet in it."""
    operator, count = puppet.operator, len(puppet.depth_weights)
    motions = [
        np.moveaxis(each, -2, 0).reshape(count, -1) for each in (operator.linear, operator.modes)
    ]
    weights = np.hstack([*motions, puppet.depth_weights])
    tables = {name: getattr(operator, name) for name in _TABLES}
    tables |= {name: getattr(puppet, name) for name in ("origin", "axes", "size")}
    details = {"basis": operator.basis, "columns": weights.shape[1]}
    return replace(recipe, weights=weights, tables=tables, details=details)


def _unpacked(recipe: Recipe) -> Puppet:
    tables, count = recipe.tables, len(recipe.weights)
    (handles, size), modes = tables["pivots"].shape, tables["coefficients"].shape[1]
    ends = np.cumsum([handles * size * size, modes * size])
    linear, curved, depths = np.split(recipe.weights, ends, axis=1)
    others: dict[str, Any] = {name: tables[name] for name in _TABLES}
    others["gain"] = float(tables["gain"])
    operator = Operator(
        basis=recipe.details["basis"],
        rest=np.zeros((count, size)),  # The nodes start from the mesh itself.
        linear=np.moveaxis(linear.reshape(count, handles, size, size), 0, -2),
        modes=np.moveaxis(curved.reshape(count, modes, size), 0, -2),
        **others,
    )
    place = tables["origin"], tables["axes"], float(tables["size"])
    return Puppet(operator, np.array(recipe.vertices), *place, depths, 0.0, 0.0, [])


def _place_under(matrix: Floats, origin: Floats, axes: Floats, size: float) -> dict[str, Any]:
    """Return a puppet's origin (3,), axes (3, 3) and size under a similarity (4, 4)."""
    scale, moved = unit_of(matrix), transformed(matrix, origin[None])[0]
    return {"origin": moved, "axes": axes @ matrix[:3, :3].T / scale, "size": scale * size}


def _keep_flat(build: Build, handle: Object, normal: Floats) -> None:
    """Lock the handle's axis along the puppet's normal (3,), and give it a depth."""
    build.draft.set(
        handle, lock_location=(np.abs(normal) > 0.999 * np.linalg.norm(normal)).tolist()
    )
    if DEPTH not in handle:
        build.draft.set_item(handle, DEPTH, 0.0)
        tip = "Where limbs cross, the one with the higher depth passes in front"
        handle.id_properties_ui(DEPTH).update(
            description=tip, soft_min=-5.0, soft_max=5.0, step=10, precision=1
        )
        handle.property_overridable_library_set(f'["{DEPTH}"]', True)
