"""Binding the target to the source's handles, so that one set of handles plays both."""

from collections.abc import Iterator
from contextlib import ExitStack

import bpy
import numpy as np
from bpy.types import Context, Object

from ...solver.errors import InputError
from ...solver.typedefs import Floats
from ..arrays import basis_positions, evaluated_positions, relative_matrices
from ..layers import active_layers_kept
from ..lookup import borrowed_parts, check_editable, is_rigged, meshes_of, owner_of
from ..mirror import mirror_seams
from ..naming import home_collection, suffixed
from ..rigs.build import _record_binding
from ..rigs.hooks import bind_hooks
from ..rigs.nodes import bind_nodes
from ..rigs.parts import Parts, Skin
from ..rigs.remove import _unbind, has_animation, remove_rig
from ..sources.reading import Example
from ..stack import blocks_nodes, user_modifiers
from ..state import evaluable, overridden, switched_off
from .pair import Pair


def rig_owner(source: Object) -> Object:
    """The owner of the source's rig. Refuses a rig that cannot be shared."""
    owner = owner_of(source)
    if owner is None or borrowed_parts(owner):
        raise InputError(f"The source '{source.name}' has no rig: press Optimize Handles first")
    check_editable(owner)
    rig = owner.opthandles.rig
    if rig.kind not in ("HOOKS", "NODES"):
        raise InputError("Only a Hooks or Geometry Nodes rig can be shared: transfer its frames")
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


def read_weights(context: Context, source: Object) -> Floats:
    """The rig's weights (N, K) on the source, measured by moving each handle."""
    owner = rig_owner(source)
    handles = [handle.object for handle in owner.opthandles.rig.handles]
    with ExitStack() as restore:
        restore.enter_context(evaluable(context, [source]))
        restore.enter_context(switched_off(user_modifiers(source)))
        for handle in handles:
            drivers = handle.animation_data.drivers if handle.animation_data else ()
            for control in (*handle.constraints, *drivers):
                restore.enter_context(overridden(control, mute=True))
        start = evaluated_positions(source, context.evaluated_depsgraph_get())
        length = float(np.linalg.norm(np.ptp(start, axis=0)))
        step = relative_matrices([source, owner])[1][:3, :3] @ np.full(3, length)
        weights = np.empty((len(start), len(handles)))
        for column, handle in enumerate(handles):
            restore.callback(setattr, handle, "location", handle.location.copy())
            handle.location = np.add(handle.location, length)
            moved = evaluated_positions(source, context.evaluated_depsgraph_get())
            weights[:, column], start = (moved - start) @ step / (step @ step), moved
    return np.where(np.abs(weights) > 1e-5, weights, 0.0)


def rig_examples(context: Context, source: Object, rest: Floats) -> tuple[int, Iterator[Example]]:
    """How many poses of the rig there are, and each: its examples, or else each handle's pull."""
    owner, weights = rig_owner(source), read_weights(context, source)
    to_source = relative_matrices([source, owner])[1][:3, :3]
    poses = [np.reshape(e["offsets"], (-1, 3)) for e in owner.opthandles.rig.examples]
    pulls = np.eye(weights.shape[1])[:, :, None] * 0.05 * np.ptp(rest, axis=0)
    shapes = (rest + weights @ (offsets @ to_source.T) for offsets in poses or pulls)
    return len(poses or pulls), (Example(str(n), shape) for n, shape in enumerate(shapes))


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
            handles=[handle.object for handle in rig.handles],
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
        _unbind(target)
    rig.helper_collection = helpers
    _record_binding(parts, owner.opthandles.binding.anchor)
    if target not in meshes_of(owner):
        rig.members.add().object = target
