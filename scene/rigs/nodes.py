"""The Geometry Nodes rig: one modifier that sums the handles' offsets over float attributes."""

from typing import Any

import bpy
from bpy.types import Context, Node, NodeSocket, NodeTree, Object

from ..layers import free_prefix, write_attribute
from ..mirror import MirrorSeam
from ..node_trees import add_node, feed, set_input
from .empties import add_helper, follow
from .parts import Parts, Skin

_HANDLES_A_ROW = 8


def bind_nodes(_context: Context, skin: Skin, parts: Parts) -> None:
    prefix = free_prefix(skin.mesh)
    tree = parts.tree = _new_group("OptHandles", "Geometry", "NodeSocketGeometry")
    tree.is_modifier = True
    # The objects are inputs of the modifier, so that a duplicate follows its own handles.
    panel = tree.interface.new_panel("Handles", default_closed=True)
    used = [index for index in range(len(skin.handles)) if skin.weights[:, index].any()]
    labels = [f"Handle {index + 1:02}" for index in used]
    sockets = [
        tree.interface.new_socket(label, socket_type="NodeSocketObject", parent=panel).identifier
        for label in labels
    ]
    inputs = add_node(tree, "NodeGroupInput", (-2, 0))
    add_handle = _add_handle_group()
    targets, offset = [], None
    for place, (index, label) in enumerate(zip(used, labels, strict=True)):
        parts.add_layer(prefix + label, index)
        write_attribute(skin.mesh, prefix + label, skin.weights[:, index])
        target, rest = _target(skin, parts, skin.handles[index], prefix + label)
        targets.append(target)
        row, column = divmod(place, _HANDLES_A_ROW)
        step = add_node(
            tree, "GeometryNodeGroup", (column, row + 1), node_tree=add_handle, label=label
        )
        feed(tree, step, {0: offset, 1: inputs.outputs[label], 2: rest, 3: prefix + label})
        offset = step.outputs[0]

    column = _HANDLES_A_ROW
    move = add_node(tree, "GeometryNodeSetPosition", (column, 0), label="Follow Handles")
    feed(tree, move, {"Geometry": inputs.outputs[0], "Offset": offset})
    for index, seam in enumerate(skin.seams):
        name = f"{prefix}Seam {index + 1}"
        parts.layers.append(name)
        write_attribute(skin.mesh, name, seam.mask(len(skin.weights)))
        column += 5
        move = _close_seam(tree, move.outputs[0], seam, name, column)
    feed(tree, add_node(tree, "NodeGroupOutput", (column + 1, 0)), {0: move.outputs[0]})

    modifier = parts.add_modifier("OptHandles", "NODES")
    modifier.node_group = tree
    for identifier, target in zip(sockets, targets, strict=True):
        set_input(modifier, identifier, target)


def _target(skin: Skin, parts: Parts, handle: Object, name: str) -> tuple[Object, Any]:
    """An object whose place in the mesh's space gives the handle's offset, and its rest place."""
    if handle.parent == skin.mesh:
        return handle, handle.matrix_parent_inverse.translation
    helper = add_helper(skin, parts, name)
    follow(helper, handle, skin.from_rig)
    return helper, (0.0, 0.0, 0.0)


def _add_handle_group() -> NodeTree:
    """Offset + weight * (the handle's place - its rest place)."""
    tree = _new_group("OptHandles Add Handle", "Offset", "NodeSocketVector")
    for name, kind in (("Handle", "Object"), ("Rest", "Vector"), ("Weights", "String")):
        tree.interface.new_socket(name, socket_type=f"NodeSocket{kind}")
    given = add_node(tree, "NodeGroupInput", (0, 0)).outputs
    place = add_node(tree, "GeometryNodeObjectInfo", (1, 1), transform_space="RELATIVE")
    feed(tree, place, {"Object": given["Handle"]})
    motion = _vector_math(tree, "SUBTRACT", (2, 1), place.outputs["Location"], given["Rest"])
    weight = _attribute(tree, given["Weights"], (2, 2))
    total = _vector_math(tree, "MULTIPLY_ADD", (3, 0), motion[0], weight, given["Offset"])
    feed(tree, add_node(tree, "NodeGroupOutput", (4, 0)), {0: total[0]})
    return tree


def _close_seam(
    tree: NodeTree, geometry: NodeSocket, seam: MirrorSeam, name: str, column: int
) -> Node:
    """Put the vertices of the attribute `name` back on the mirror's plane."""
    position = add_node(tree, "GeometryNodeInputPosition", (column - 4, 1)).outputs[0]
    height = _vector_math(tree, "DOT_PRODUCT", (column - 3, 1), position, seam.normal.tolist())
    back, shift = (-seam.direction).tolist(), (-seam.direction * seam.shift).tolist()
    offset = _vector_math(tree, "MULTIPLY_ADD", (column - 2, 1), height["Value"], back, shift)
    on_seam = _attribute(tree, name, (column - 1, 2))
    move = add_node(tree, "GeometryNodeSetPosition", (column, 0), label="Close Mirror Seam")
    feed(tree, move, {"Geometry": geometry, "Selection": on_seam, "Offset": offset[0]})
    return move


def _new_group(name: str, socket: str, kind: str) -> NodeTree:
    tree = bpy.data.node_groups.new(name, "GeometryNodeTree")
    for side in ("INPUT", "OUTPUT"):
        tree.interface.new_socket(socket, in_out=side, socket_type=kind)
    return tree


def _vector_math(tree: NodeTree, operation: str, cell: tuple[int, int], *operands: Any) -> Any:
    node = add_node(tree, "ShaderNodeVectorMath", cell, operation=operation)
    feed(tree, node, dict(enumerate(operands)))
    return node.outputs


def _attribute(tree: NodeTree, name: str | NodeSocket, cell: tuple[int, int]) -> NodeSocket:
    node = add_node(tree, "GeometryNodeInputNamedAttribute", cell, data_type="FLOAT")
    feed(tree, node, {"Name": name})
    return node.outputs["Attribute"]
