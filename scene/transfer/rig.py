"""Binding the target to the source's handles, so that one set of handles plays both."""

from dataclasses import replace

import numpy as np
from bpy.types import Context, Object

from ...solver.blas import product
from ...solver.errors import ConsentError, InputError
from ...solver.notes import Note
from ...solver.typedefs import Floats
from ..character.rigged import check_editable
from ..core.arrays import relative_matrices
from ..examples.reading import Example, Reading, RestShape, rest_in_place
from ..rig.check import check_sound
from ..rig.controls.animation import has_animation
from ..rig.edits.reading import read_recipe
from ..rig.find import rig_of
from ..rig.generate import generate
from ..rig.motion import handle_offsets
from ..rig.poses import Pose
from ..rig.rig import Rig
from .pair import Pair

_PULL = 0.03  # of the diagonal: small, as a face's motion is


def shared_rig(source: Object) -> Rig:
    """Return the source's rig. Refuse one that cannot be shared."""
    rig = rig_of(source)
    if rig is None or rig.is_duplicate:
        raise InputError(f"The source '{source.name}' has no rig: press Optimize Handles first")
    check_editable(rig.owner)
    rig.require("share")
    if not all(rig.controls):
        raise InputError(f"A handle of '{rig.owner.name}' was deleted: press Repair Rig")
    return rig


def check_rig_target(pair: Pair, may_replace: bool) -> None:
    """Refuse a target whose own rig would be lost without the user's word."""
    owner = shared_rig(pair.source).owner
    check_sound(shared_rig(pair.source))
    for mesh in pair.characters[1].meshes:
        if mesh == owner:
            raise InputError(
                f"The handles belong to the target '{owner.name}' already: swap the source and the "
                "target"
            )
        if (own := rig_of(mesh)) and not may_replace:
            raise ConsentError(f"'{mesh.name}' has a rig", "Replace Existing", "replace")
        if own and own.owner != owner and (has_animation(own) or mesh.opthandles.copied.original):
            raise InputError(f"Remove the rig of '{mesh.name}' first: it holds animation")


def source_weights(source: RestShape) -> Floats:
    """Return the rig's weights (N, C) on the source; zero on a mesh that it does not move."""
    rig = shared_rig(source.meshes[0])
    rest = rest_in_place(rig.meshes)
    weights = rig.read_weights(rest)
    blocks = {piece.mesh: weights[piece.rows] for piece in rest.pieces}
    return np.concatenate(
        [blocks.get(p.mesh, np.zeros((len(p.local_rest), weights.shape[1]))) for p in source.pieces]
    )


def rig_examples(source: RestShape) -> Reading:
    """Return the source's shape in each of the rig's examples, or else with each handle pulled."""
    rig = shared_rig(source.meshes[0])
    rest, weights = rest_in_place(rig.meshes), source_weights(source)
    poses = [rig.example_pose(example).locations for example in rig.stored.examples]
    poses = poses or list(np.eye(len(rig.controls))[:, :, None] * np.full(3, _PULL * rest.diagonal))
    to_source = relative_matrices([source.meshes[0], rig.owner])[1][:3, :3]
    offsets = (
        handle_offsets(rig, rest, Pose.unturned(pose).matrices()) @ to_source.T for pose in poses
    )
    shapes = (
        Example(str(n), source.positions + product(weights, o)) for n, o in enumerate(offsets)
    )
    return Reading(source, len(poses), shapes)


def share_rig(
    context: Context, source: Object, target: RestShape, weights: Floats, to_target: Floats
) -> list[Note]:
    """Bind the target with weights (T, C); `to_target` (3, 3) maps the source's offsets to it."""
    rig = shared_rig(source)
    recipe, from_rig = (
        read_recipe(rig).recipe,
        to_target @ relative_matrices([source, rig.owner])[1][:3, :3],
    )
    if any(recipe.rest.meshes[recipe.rest.locate(v)[0]] in target.meshes for v in recipe.vertices):
        raise InputError(
            f"The handles belong to the target '{target.meshes[0].name}' already: swap the source "
            "and the target"
        )
    staying = [piece for piece in recipe.rest.pieces if piece.mesh not in target.meshes]
    rows = np.concatenate([np.arange(piece.rows.start, piece.rows.stop) for piece in staying])
    meshes = [piece.mesh for piece in staying] + target.meshes
    maps = {p.mesh: np.linalg.inv(p.to_rig[:3, :3]) for p in staying}
    maps |= {p.mesh: np.linalg.solve(p.to_rig[:3, :3], from_rig) for p in target.pieces}
    handles = [
        replace(h, vertices=tuple(np.searchsorted(rows, h.vertices).tolist()))
        for h in recipe.handles
    ]
    assert recipe.painted is not None
    shared = replace(
        recipe,
        rest=rest_in_place(meshes),
        handles=handles,
        weights=np.vstack([recipe.weights[rows], weights]),
        # No solve could give these weights again, so a repair keeps them as it keeps paint.
        painted=np.concatenate([recipe.painted[rows], np.ones(len(weights), dtype=bool)]),
        offset_maps=maps,
    )
    own = [each for each in map(rig_of, target.meshes) if each and each != rig]
    active = context.view_layer.objects.active
    notes = generate(context, shared, list(dict.fromkeys([rig, *own]))).notes
    context.view_layer.objects.active = active
    return notes
