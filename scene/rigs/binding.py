"""What goes into binding one mesh to the handles, and what comes out."""

from dataclasses import dataclass, field

import bpy
from bpy.types import Collection, Mesh, Modifier, NodeTree, Object

from ...solver.typedefs import Floats
from ..lookup import borrowed_objects, linked_objects, rig_layers, rig_modifiers, rigged_objects
from ..mirror import MirrorSeam
from ..properties.stored import FORMAT_VERSION
from ..stack import rig_position
from ..write.copies import delete_objects
from ..write.layers import remove_layers

_DIRECTION = ("still", "forbidden", "importance", "regions")


@dataclass(frozen=True)
class Skin:
    """How one mesh follows the handles."""

    handles: list[Object]  # what each column of the weights follows
    weights: Floats  # (n, K)
    from_rig: Floats  # (3, 3): turns a handle's offset into the mesh's space
    seams: list[MirrorSeam]


@dataclass
class Binding:
    """What a rig has added for one mesh. Filled while building, so that a failure can undo it."""

    mesh: Object
    helper_collection: Collection | None = None
    modifiers: list[Modifier] = field(default_factory=list)
    layers: list[str] = field(default_factory=list)
    helpers: list[Object] = field(default_factory=list)
    tree: NodeTree | None = None
    columns: dict[str, tuple[int, float]] = field(default_factory=dict)

    def add_layer(self, name: str, column: int, scale: float = 1.0) -> None:
        """Note a layer whose values, times `scale`, add to a column of the weights."""
        self.layers.append(name)
        self.columns[name] = column, scale

    def add_helper(self, name: str, data: Mesh | None = None) -> Object:
        """A hidden object at the mesh's origin. Each mesh has its own, so that it can still move
        by itself, as an eye does."""
        assert self.helper_collection is not None
        helper = add_hidden(f"MCH-{name}", self.helper_collection, data)
        helper.parent = self.mesh
        self.helpers.append(helper)
        return helper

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
        delete_objects(self.helpers)
        if self.tree:
            _remove_if_unused(self.tree)

    def record(self, anchor: Object) -> None:
        stored = self.mesh.opthandles
        stored.format_version = FORMAT_VERSION
        stored.binding.anchor, stored.binding.tree = anchor, self.tree
        for helper in self.helpers:
            stored.binding.helpers.add().object = helper
        for name in self.layers:
            layer = stored.binding.layers.add()
            layer.name = name
            layer.column, layer.scale = self.columns.get(name, (-1, 1.0))


def add_hidden(name: str, collection: Collection, data: Mesh | None = None) -> Object:
    helper = bpy.data.objects.new(name, data)
    collection.objects.link(helper)
    helper.hide_viewport = helper.hide_render = helper.hide_select = True
    return helper


def unbind(mesh: Object) -> None:
    stored, borrowed = mesh.opthandles, borrowed_objects(mesh)
    # A linked duplicate has the same layers on record, and still needs them.
    sharers = [other for other in rigged_objects() if other != mesh and other.data == mesh.data]
    needed = {name for other in sharers for name in rig_layers(other)}
    binding = Binding(
        mesh,
        modifiers=rig_modifiers(mesh),
        layers=[name for name in rig_layers(mesh) if name not in needed],
        helpers=[obj for obj in linked_objects(stored.binding.helpers) if obj not in borrowed],
        tree=stored.binding.tree,
    )
    for name in ("format_version", "rig", "binding"):
        stored.property_unset(name)
    if all(option.use and option.weight == 1.0 for option in stored.key_options):
        stored.property_unset("key_options")
        is_directed = any(getattr(stored.direction, name) for name in _DIRECTION)
        if not (stored.copied.signature or is_directed or stored.shelf.in_use):
            mesh.property_unset("opthandles")
    binding.remove()


def _remove_if_unused(tree: NodeTree) -> None:
    if not tree.users:
        inner = {node.node_tree for node in tree.nodes if node.type == "GROUP"} - {None}
        bpy.data.node_groups.remove(tree)
        for group in inner:
            _remove_if_unused(group)
