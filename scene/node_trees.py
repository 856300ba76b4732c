"""Adding nodes to a tree, linking them, and setting a modifier's inputs."""

from typing import Any

from bpy.types import Modifier, Node, NodeSocket, NodeTree, Object

_COLUMN, _ROW = 220, 260


def add_node(tree: NodeTree, kind: str, cell: tuple[int, int], **settings: Any) -> Node:
    node = tree.nodes.new(kind)
    node.location, node.select = (cell[0] * _COLUMN, -cell[1] * _ROW), False
    for name, value in settings.items():
        setattr(node, name, value)
    return node


def feed(tree: NodeTree, node: Node, inputs: dict[Any, Any]) -> None:
    """Link sockets, and set plain values, into the inputs of `node`. None leaves one alone."""
    for key, value in inputs.items():
        if isinstance(value, NodeSocket):
            tree.links.new(value, node.inputs[key])
        elif value is not None:
            node.inputs[key].default_value = value


def set_input(modifier: Modifier, identifier: str, value: Object) -> None:
    if hasattr(modifier, "properties"):  # Blender 5.2 and later
        getattr(modifier.properties.inputs, identifier).value = value
    else:
        modifier[identifier] = value
