"""What shows a live pose: an offset a vertex, added by a modifier of its own.

The mesh and its shape keys are never written to. The rig stays on, so the offsets are whatever the
pose has beyond the rig and the keys, and nothing is applied twice.
"""

from collections.abc import Iterable

import bpy
import numpy as np
from bpy.types import Modifier, NodesModifier, Object

from ...solver.errors import InputError
from ...solver.typedefs import Floats
from ..character.roles import POSED
from ..character.stack import blocks_nodes, rig_position
from ..properties.rigs import FORMAT_VERSION
from ..write.layers import active_layers_kept
from ..write.node_trees import GEOMETRY, Group
from .handles import LiveRig

LIVE = POSED  # Names the attribute, and the property that marks what is ours.
_LABEL = "OptHandles Live Pose"


def add_live_modifier(meshes: Iterable[Object]) -> None:
    group = Group(_LABEL, GEOMETRY, GEOMETRY)
    tree = group.finish(group.moved(group.given[0], "", Offset=group.attribute(LIVE)))
    tree[LIVE] = {"format_version": FORMAT_VERSION}
    for mesh in meshes:
        if LIVE not in mesh.data.attributes:
            with active_layers_kept(mesh):
                mesh.data.attributes.new(LIVE, "FLOAT_VECTOR", "POINT")
        stack, position = mesh.modifiers, rig_position(mesh)
        while blocks_nodes(list(stack)[position:]):
            position += 1
        active = stack.active
        modifier = stack.new(_LABEL, "NODES")
        modifier.node_group, modifier.show_expanded = tree, False
        stack.move(stack.find(modifier.name), position)
        stack.active = active


def check_live_modifier(meshes: Iterable[Object]) -> None:
    for mesh in meshes:
        if LIVE not in mesh.data.attributes or not _live_modifiers(mesh):
            raise InputError(
                f"The live pose's modifier was taken off '{mesh.name}': start posing again"
            )


def show_offsets(live: LiveRig, offsets: Floats) -> None:
    """Add `offsets` (N, 3), in the rig's space, to the meshes."""
    for mesh, piece in zip(live.meshes, live.rest.pieces, strict=True):
        values, items = piece.local(offsets).astype(np.float32), mesh.data.attributes[LIVE].data
        if mesh.data.library:  # Blender skips a bulk write to linked data, without a word.
            for item, value in zip(items, values.tolist(), strict=True):
                item.vector = value
        else:
            items.foreach_set("vector", values.ravel())
        mesh.data.update_tag()


def _live_modifiers(mesh: Object) -> list[Modifier]:
    return [m for m in mesh.modifiers if isinstance(m, NodesModifier) and is_live(m.node_group)]


def is_live(block: bpy.types.ID | None) -> bool:
    """Tell whether `block` carries a mark that this version may act on."""
    mark = block.get(LIVE) if block else None
    return mark is not None and mark.get("format_version", 0) <= FORMAT_VERSION


def remove_live_modifiers() -> bool:
    """Take the live modifier off every mesh, duplicates included. Tell whether there was one."""
    trees = [tree for tree in bpy.data.node_groups if is_live(tree) and not tree.library]
    if not trees:
        return False
    for obj in bpy.data.objects:
        for modifier in _live_modifiers(obj):
            obj.modifiers.remove(modifier)
    for mesh in bpy.data.meshes:
        if LIVE in mesh.attributes:
            mesh.attributes.remove(mesh.attributes[LIVE])
    for tree in trees:
        bpy.data.node_groups.remove(tree)
    return True
