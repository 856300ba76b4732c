"""The rigger's art direction, read from the scene: pins and painted vertex groups."""

import numpy as np

from ...solver.direction import Direction
from ...solver.errors import InputError
from ...solver.typedefs import Floats, Indices
from ..core.arrays import read_array, read_vertex_groups
from ..examples.plan import Plan
from ..examples.reading import RestShape
from ..rig.recipe import Handle
from .options import SolveOptions
from .request import directed_mesh

_MEMBER = 0.5  # The weight from which a vertex counts as in a group.


def selected_vertices(rest: RestShape) -> Indices:
    """Return the joined vertices that were selected in Edit Mode, on the selected meshes if any
    are. Seam twins count as one."""
    masks = [read_array(mesh.data.vertices, "select", 1, bool)[:, 0] for mesh in rest.meshes]
    edited = [mask & mesh.select_get() for mask, mesh in zip(masks, rest.meshes, strict=True)]
    selected = np.flatnonzero(np.concatenate(edited if any(map(np.any, edited)) else masks))
    return np.sort(selected[np.unique(rest.positions[selected], axis=0, return_index=True)[1]])


def read_direction(
    plan: Plan,
    rest: RestShape,
    kept: list[Handle],
    regions: list[Handle],
    options: SolveOptions,
    left: Floats,
) -> Direction:
    """Return the direction over the rig's joined vertices."""
    mesh = directed_mesh(plan)
    groups = mesh.opthandles.direction if mesh.is_property_set("opthandles") else None
    still, forbidden, importance = (
        (groups.still, groups.forbidden, groups.importance) if groups else ("",) * 3
    )
    names = [each.region for each in regions]
    painted = _painted(
        plan, rest, [name for name in (still, forbidden, importance, *names) if name]
    )

    def members(name: str) -> Indices:
        return np.flatnonzero(painted[name] >= _MEMBER) if name else np.zeros(0, dtype=np.int64)

    for name in names:
        if len(members(name)) == 0:
            raise InputError(
                f"The region '{name}' has no vertex with a weight of 0.5 or more: paint it, or "
                "remove the region"
            )
    return Direction(
        pinned=np.array([handle.vertices[0] for handle in kept], dtype=np.int64),
        still=members(still),
        forbidden=members(forbidden),
        regions=[members(name) for name in names],
        # Unpainted vertices still count: full paint makes one ten times as important.
        importance=1 + 9 * painted[importance] if importance else None,
        symmetry=options.symmetry.lower(),
        visible=options.visible,
        hold_unmoved=options.hold_unmoved,
        even_examples=True,
        left=left,
    )


def _painted(plan: Plan, rest: RestShape, names: list[str]) -> dict[str, Floats]:
    """Return each named group's weights (N,). A group may be on any of the rig's meshes."""
    painted = {name: np.zeros(len(rest.positions)) for name in names}
    found: set[str] = set()
    for source, piece in zip(plan.meshes, rest.pieces, strict=True):
        mesh = plan.copies.get(source, source)
        for name, weights in read_vertex_groups(mesh, names).items():
            if len(weights) != len(piece.local_rest):
                raise InputError(
                    f"The vertex group '{name}' does not fit '{mesh.name}' after its modifiers: "
                    "optimize without it first, then paint it on the rigged copy"
                )
            painted[name][piece.rows] = weights
            found.add(name)
    if missing := [name for name in names if name not in found]:
        raise InputError(
            f"'{directed_mesh(plan).name}' has no vertex group named '{missing[0]}': pick the "
            "group again, or clear the field"
        )
    return painted
