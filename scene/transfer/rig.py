"""Binding the target to the source's handles, so that one set of handles plays both."""

from collections.abc import Iterator
from contextlib import ExitStack

import bpy
import numpy as np
from bpy.types import Context, Object

from ...solver.errors import InputError
from ...solver.typedefs import Floats
from ..arrays import basis_positions, relative_matrices, transformed
from ..layers import active_layers_kept
from ..lookup import borrowed_parts, check_editable, is_rigged, linked_objects, meshes_of, owner_of
from ..mirror import mirror_seams
from ..naming import home_collection, suffixed
from ..rigs.controls import Pose
from ..rigs.hooks import bind_hooks
from ..rigs.nodes import bind_nodes
from ..rigs.parts import Parts, Skin
from ..rigs.record import record_binding
from ..rigs.remove import has_animation, remove_rig, unbind
from ..rigs.weights import RigArrays, frame_sizes
from ..sources.reading import Example, Piece
from ..sources.still import rest_in_place
from ..stack import blocks_nodes, user_modifiers
from .pair import Pair

_PULL = 0.03  # of the diagonal


def rig_owner(source: Object) -> Object:
    """The owner of the source's rig. Refuses a rig that cannot be shared."""
    owner = owner_of(source)
    if owner is None or borrowed_parts(owner):
        raise InputError(f"The source '{source.name}' has no rig: press Optimize Handles first")
    check_editable(owner)
    rig = owner.opthandles.rig
    if rig.kind not in ("HOOKS", "NODES"):
        raise InputError(
            "An Armature rig cannot be shared: transfer shape keys or frames, "
            "and then press Optimize Handles on the target"
        )
    if not all(handle.object for handle in rig.handles):
        raise InputError(f"A handle of '{owner.name}' was deleted: press Optimize Handles again")
    return owner


def check_rig_target(pair: Pair, replace: bool) -> None:
    """Refuse a target whose own rig would be lost without the user's word."""
    owner, own = rig_owner(pair.source), owner_of(pair.target)
    if owner == pair.target:
        raise InputError(f"The handles belong to the target '{owner.name}' already")
    if own and not replace:
        raise InputError(f"'{pair.target.name}' has a rig: tick Replace Existing to replace it")
    if own and own != owner and (has_animation(own) or pair.target.opthandles.copied.original):
        raise InputError(f"Remove the rig of '{pair.target.name}' first: it holds animation")


def source_weights(source: Object) -> Floats:
    """The rig's weights (N, columns) on the source."""
    rig, piece = _read_rig(source)
    return rig.weights[piece.rows]


def rig_examples(source: Object) -> tuple[int, Iterator[Example]]:
    """How many poses the rig has, and the source in each: its examples, or each handle's pull."""
    rig, piece = _read_rig(source)
    stored = rig.owner.opthandles.rig
    offsets = [np.reshape(example["offsets"], (-1, 3)) for example in stored.examples]
    offsets = offsets or list(
        np.eye(len(stored.handles))[:, :, None] * np.full(3, _PULL * rig.rest.diagonal)
    )
    to_source = np.linalg.inv(piece.to_rig)
    shapes = (rig.deformed(Pose.unturned(pose))[piece.rows] for pose in offsets)
    return len(offsets), (Example(str(n), transformed(to_source, s)) for n, s in enumerate(shapes))


def _read_rig(source: Object) -> tuple[RigArrays, Piece]:
    owner = rig_owner(source)
    meshes = meshes_of(owner)
    rig = RigArrays.read(owner, rest_in_place(meshes))
    return rig, rig.rest.pieces[meshes.index(source)]


def _columns(owner: Object) -> list[Object]:
    """The empty that each column of the weights follows: point handles, then regions' points."""
    records, helpers = (
        owner.opthandles.rig.handles,
        linked_objects(owner.opthandles.binding.helpers),
    )
    points = [record.object for record in records if "frame" not in record]
    return points + helpers[len(helpers) - sum(frame_sizes(owner)) :]


def share_rig(context: Context, pair: Pair, weights: Floats, to_target: Floats) -> None:
    """Bind the target with weights (T, K); `to_target` (3, 3) maps the source's offsets to it."""
    owner, target = rig_owner(pair.source), pair.target
    rig, modifiers = owner.opthandles.rig, user_modifiers(target)
    old_owner = owner_of(target)
    with ExitStack() as rollback:
        helpers = rig.helper_collection
        if helpers is None:
            helpers = bpy.data.collections.new(suffixed(owner.name, " Helpers"))
            rollback.callback(bpy.data.collections.remove, helpers)
            (rig.collection or home_collection(context, owner)).children.link(helpers)
        parts = Parts(target)
        rollback.callback(parts.remove)
        skin = Skin(
            mesh=target,
            handles=_columns(owner),
            weights=weights,
            from_rig=to_target @ relative_matrices([pair.source, owner])[1][:3, :3],
            seams=mirror_seams(target, modifiers, basis_positions(target.data)),
            helper_collection=helpers,
        )
        with active_layers_kept(target):
            bind = bind_nodes if rig.kind == "NODES" and not blocks_nodes(modifiers) else bind_hooks
            bind(context, skin, parts)
        rollback.pop_all()
    if old_owner == target:
        remove_rig(context, target)
    elif is_rigged(target):
        unbind(target)
    rig.helper_collection = helpers
    record_binding(parts, owner.opthandles.binding.anchor)
    if target not in meshes_of(owner):
        rig.members.add().object = target
