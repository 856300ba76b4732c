"""Geometry Nodes: one modifier that sums the handles' offsets over float attributes."""

import numpy as np
from bpy.types import NodesModifier, NodeTree

from ....solver.notes import Note
from ....solver.typedefs import Floats
from ...character.mirror import MirrorSeam
from ...character.stack import blocks_nodes, user_modifiers
from ...core.arrays import vertex_positions
from ...write.node_trees import GEOMETRY, Group
from ..build import Binding, Build
from ..controls.parents import skinning_armatures
from ..parts import Deformer
from .hooks import Hooks, follow

_ROUNDING = 1e-6  # of the coordinates: single precision


class Nodes(Deformer):
    name = kind = "NODES"
    title, lacks = "A Geometry Nodes rig", {"refit"}

    def suiting(self, build: Build) -> str:
        if blocker := blocks_nodes([m for mesh in build.meshes for m in user_modifiers(mesh)]):
            note = (
                f"Built hooks, since Geometry Nodes cannot come before '{blocker.name}': apply "
                "that modifier for a rig that plays faster"
            )
            build.notes.append(Note("other_rig", note))
        return Hooks.name if blocker else self.name

    def needs_parents(self, build: Build) -> bool:
        # Without them, the nodes read the handles themselves, and need no driver.
        return len(build.meshes) > 1 or bool(skinning_armatures(build.owner))

    def build(self, build: Build) -> None:
        for binding in build.bindings:
            sum_columns(binding, binding.weights, 0, binding.seams)


def sum_columns(binding: Binding, weights: Floats, first: int, closed: list[MirrorSeam]) -> None:
    """Add the modifier that moves a mesh with all that the build follows, and then closes seams.
    The weights (n, C) are stored as the columns from `first` on."""
    build, prefix = binding.build, binding.prefix
    used = {f"Handle {i + 1:02}": i for i, column in enumerate(weights.T) if column.any()}
    seams = {f"Seam {number}": seam for number, seam in enumerate(closed, 1)}
    gate = {"Gate": build.gate} if build.gate else {}
    objects = dict.fromkeys([*used, *seams, "Space", *gate], "Object")
    group = Group("OptHandles", GEOMETRY | objects, GEOMETRY)
    binding.tree = build.draft.add(group.tree)
    step = build.draft.add(_add_handle_group()) if used else None
    followed, offset = {"Space": binding.space} | gate, None
    space = group.relative(group.given["Space"])["Transform"]
    noise = _ROUNDING * np.abs(vertex_positions(binding.mesh.data)).max()
    for label, column in used.items():
        binding.add_attribute(prefix + label, weights[:, column], first + column)
        handle, rest = build.followed[column], None
        if handle.parent == binding.space:
            followed[label] = handle
            rest = group.transformed(space, handle.matrix_parent_inverse.translation)
        else:
            followed[label] = binding.add_helper(prefix + label)
            follow(followed[label], handle, binding.to_mesh(column))
        inputs = dict(enumerate([offset, group.given[label], rest, prefix + label, noise]))
        offset = group.node("GeometryNodeGroup", inputs, node_tree=step, label=label).outputs[0]
    shape = group.moved(group.given[0], "Follow Handles", Offset=offset)
    for label, seam in seams.items():
        followed[label] = binding.add_seam_helper(prefix + label, seam)
        binding.add_attribute(prefix + label, seam.mask(len(weights)))
        flat = group.transformed(group.relative(group.given[label])["Transform"])
        on_seam = group.attribute(prefix + label, "FLOAT")
        shape = group.moved(shape, "Close Mirror Seam", Selection=on_seam, Position=flat)
    if gate:  # Blender then skips all other nodes.
        size = group.node("GeometryNodeObjectInfo", {0: group.given["Gate"]}).outputs["Scale"]
        is_open = group.math("ABSOLUTE", group.vector("DOT_PRODUCT", size, (1, 0, 0)))
        either = {"Switch": is_open, "False": group.given[0], "True": shape}
        shape = group.node("GeometryNodeSwitch", either, input_type="GEOMETRY").outputs[0]
    group.finish(shape)
    group.apply(
        binding.add_modifier("OptHandles Tweaks" if first else "OptHandles", NodesModifier),
        followed,
    )


def _add_handle_group() -> NodeTree:
    """Return a group for offset + weight * (place - rest place). A handle at rest costs no time."""
    inputs = {"Offset": "Vector", "Handle": "Object", "Rest": "Vector", "Weights": "String"}
    group = Group("OptHandles Add Handle", inputs | {"Least": "Float"}, {"Offset": "Vector"})
    given = group.given
    seen = group.relative(given["Handle"])
    moved = group.vector("SUBTRACT", seen["Location"], given["Rest"])
    # A deleted handle has no scale, and stays at rest.
    motion = group.scaled(moved, group.math("SIGN", group.vector("LENGTH", seen["Scale"])))
    weight = group.attribute(given["Weights"], "FLOAT")
    added = group.vector("MULTIPLY_ADD", motion, weight, given["Offset"])
    lengths = {0: group.vector("LENGTH", motion), 1: given["Least"]}
    moves = group.node("FunctionNodeCompare", lengths, operation="GREATER_THAN").outputs[0]
    either = {"Switch": moves, "False": given["Offset"], "True": added}
    return group.finish(group.node("GeometryNodeSwitch", either, input_type="VECTOR").outputs[0])
