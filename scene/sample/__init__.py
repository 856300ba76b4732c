"""The sample character as a Blender object with materials and shape keys."""

import bpy
import numpy as np
from bpy_extras.object_utils import object_data_add

from ..write.node_trees import Graph
from ..write.shape_keys import add_shape
from .creature import KEYS, build_creature, fur_colors
from .surfaces import Part

_FUR_ATTRIBUTE = "Fur"
# Linear RGB and roughness.
_MATERIALS = {
    "Fur": ((0.95, 0.42, 0.10), 0.6),
    "Cream": ((0.95, 0.84, 0.66), 0.6),
    "Pink": ((0.95, 0.25, 0.26), 0.5),
    "Mouth": ((0.12, 0.008, 0.015), 0.8),
    "Eye": ((0.012, 0.008, 0.01), 0.25),
    "White": ((1.0, 1.0, 1.0), 0.3),
}


def add_sample(context: bpy.types.Context) -> bpy.types.Object:
    """Add the character at the 3D cursor, as the only selected object and the active one."""
    sample = object_data_add(context, _make_mesh(build_creature()), name="Sample")
    for name in KEYS:
        add_shape(sample, name, np.concatenate([part.points for part in build_creature(name)]))
    return sample


def _make_mesh(parts: list[Part]) -> bpy.types.Mesh:
    faces: list[list[int]] = []
    start = 0
    for part in parts:
        faces += [[start + corner for corner in face] for face in part.faces]
        start += len(part.points)
    points = np.concatenate([part.points for part in parts])
    mesh = bpy.data.meshes.new("Sample")
    mesh.from_pydata(points.tolist(), [], faces, shade_flat=False)

    slots = list(_MATERIALS)
    for name in slots:
        mesh.materials.append(_make_material(name))
    indices = [slots.index(name) for part in parts for name in part.materials]
    mesh.polygons.foreach_set("material_index", indices)
    colors = fur_colors(points, *(_MATERIALS[name][0] for name in ("Fur", "Cream", "Pink")))
    attribute = mesh.color_attributes.new(_FUR_ATTRIBUTE, "FLOAT_COLOR", "POINT")
    attribute.data.foreach_set("color", np.c_[colors, np.ones(len(colors))].ravel())
    return mesh


def _make_material(name: str) -> bpy.types.Material:
    color, roughness = _MATERIALS[name]
    material = bpy.data.materials.new(f"Sample {name}")
    material.diffuse_color = (*color, 1.0)  # What the solid viewport shows.
    material.roughness = roughness
    if material.node_tree is None:
        material.use_nodes = True
    tree = material.node_tree
    # Found by type, since node names follow the interface language.
    shader = next(node for node in tree.nodes if node.type == "BSDF_PRINCIPLED")
    shader.inputs["Base Color"].default_value = material.diffuse_color
    shader.inputs["Roughness"].default_value = roughness
    if name == "Fur":
        markings = Graph(tree).node("ShaderNodeVertexColor", layer_name=_FUR_ATTRIBUTE)
        markings.location = (shader.location.x - 250, shader.location.y)
        tree.links.new(markings.outputs["Color"], shader.inputs["Base Color"])
    return material
