"""Writing a node group as arithmetic. Each node is laid out to the right of what feeds it."""

from collections import Counter
from typing import Any

import bpy
import numpy as np
from bpy.types import Node, NodeSocket

from ..node_trees import add_node, feed

_SCALAR_RESULTS = {"DOT_PRODUCT", "LENGTH"}


class Graph:
    """A new group. `inputs` and `outputs` give each socket's name and kind, such as "Vector"."""

    def __init__(self, name: str, inputs: dict[str, str], outputs: dict[str, str]) -> None:
        self.tree = bpy.data.node_groups.new(name, "GeometryNodeTree")
        for side, sockets in (("INPUT", inputs), ("OUTPUT", outputs)):
            for label, kind in sockets.items():
                self.tree.interface.new_socket(label, in_out=side, socket_type=f"NodeSocket{kind}")
        self._columns: dict[str, int] = {}
        self._heights: Counter[int] = Counter()
        self.given = self.node("NodeGroupInput").outputs

    def node(self, kind: str, inputs: dict[Any, Any] | None = None, **settings: Any) -> Node:
        """`inputs` are sockets or plain values, by their socket's name or place."""
        inputs = {
            key: value.tolist() if isinstance(value, np.ndarray) else value
            for key, value in (inputs or {}).items()
        }
        feeders = [value.node.name for value in inputs.values() if isinstance(value, NodeSocket)]
        column = 1 + max((self._columns[name] for name in feeders), default=-1)
        node = add_node(self.tree, kind, (column, self._heights[column]), **settings)
        self._columns[node.name] = column
        self._heights[column] += 1 + len(node.inputs) // 6
        feed(self.tree, node, inputs)
        return node

    def math(self, operation: str, *operands: Any) -> NodeSocket:
        node = self.node("ShaderNodeMath", dict(enumerate(operands)), operation=operation)
        return node.outputs[0]

    def vector(self, operation: str, *operands: Any) -> NodeSocket:
        """A number's socket among the operands counts as a vector of three such numbers."""
        node = self.node("ShaderNodeVectorMath", dict(enumerate(operands)), operation=operation)
        return node.outputs[int(operation in _SCALAR_RESULTS)]

    def scaled(self, vector: Any, factor: Any) -> NodeSocket:
        node = self.node("ShaderNodeVectorMath", {0: vector, "Scale": factor}, operation="SCALE")
        return node.outputs[0]

    def attribute(self, name: Any, kind: str = "FLOAT_VECTOR") -> NodeSocket:
        node = self.node("GeometryNodeInputNamedAttribute", {"Name": name}, data_type=kind)
        return node.outputs["Attribute"]

    def filled(self, pattern: Any, text: Any) -> NodeSocket:
        """`pattern` with `text` in place of its "#"."""
        return self.node("FunctionNodeReplaceString", {0: pattern, 1: "#", 2: text}).outputs[0]

    def finish(self, *results: NodeSocket) -> Any:
        """Link the outputs, in order. Returns the tree."""
        self.node("NodeGroupOutput", dict(enumerate(results)))
        return self.tree
