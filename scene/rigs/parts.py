"""What goes into binding one mesh to the handles, and what comes out."""

from dataclasses import dataclass, field

import bpy
from bpy.types import Collection, Modifier, NodeTree, Object

from ...solver.typedefs import Floats
from ..layers import remove_layers
from ..mirror import MirrorSeam
from ..stack import rig_position


@dataclass(frozen=True)
class Skin:
    """How one mesh follows the handles."""

    mesh: Object
    handles: list[Object]
    weights: Floats  # (n, K)
    from_rig: Floats  # (3, 3): turns a handle's offset into the mesh's space
    seams: list[MirrorSeam]
    helper_collection: Collection


@dataclass
class Parts:
    """What a rig has added for one mesh. Filled while building, so that a failure can undo it."""

    mesh: Object
    modifiers: list[Modifier] = field(default_factory=list)
    layers: list[str] = field(default_factory=list)
    helpers: list[Object] = field(default_factory=list)
    tree: NodeTree | None = None
    columns: dict[str, tuple[int, float]] = field(default_factory=dict)

    def add_layer(self, name: str, column: int, scale: float = 1.0) -> None:
        """Note a layer whose values, times `scale`, add to a column of the weights."""
        self.layers.append(name)
        self.columns[name] = column, scale

    def add_modifier(self, name: str, kind: str) -> Modifier:
        """A new modifier at the rig's place in the stack, after those added before."""
        stack = self.mesh.modifiers
        last = stack.find(self.modifiers[-1].name) if self.modifiers else None
        position = rig_position(self.mesh) if last is None else last + 1
        active = stack.active
        modifier = stack.new(name, kind)
        self.modifiers.append(modifier)
        modifier.show_expanded = False
        stack.move(stack.find(modifier.name), position)
        stack.active = active
        return modifier

    def remove(self) -> None:
        for modifier in self.modifiers:
            self.mesh.modifiers.remove(modifier)
        remove_layers(self.mesh, self.layers)
        tables = [helper.data for helper in self.helpers if helper.data]
        bpy.data.batch_remove(self.helpers)
        bpy.data.batch_remove([table for table in tables if not table.users])
        if self.tree:
            _remove_if_unused(self.tree)


def _remove_if_unused(tree: NodeTree) -> None:
    if not tree.users:
        inner = {node.node_tree for node in tree.nodes if node.type == "GROUP"} - {None}
        bpy.data.node_groups.remove(tree)
        for group in inner:
            _remove_if_unused(group)
