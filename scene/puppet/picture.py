"""The textured mesh of a picture."""

from contextlib import ExitStack

import bpy
from bpy.types import Context, Image, Object

from ...solver.puppet.operator import TracedPuppet
from ..images import image_material, write_uvs


def add_picture(
    context: Context, name: str, image: Image, traced: TracedPuppet, rollback: ExitStack
) -> Object:
    """An object at the 3D cursor, from what `picture_puppet` returned."""
    material = image_material(name, image, traced.alpha)
    textures = [node.image for node in material.node_tree.nodes if node.type == "TEX_IMAGE"]
    mesh = bpy.data.meshes.new(name)
    picture = bpy.data.objects.new(name, mesh)
    rollback.callback(bpy.data.batch_remove, {picture, mesh, material, *textures} - {image})
    mesh.from_pydata(traced.points.tolist(), [], traced.faces.tolist())
    write_uvs(mesh, traced.uvs)
    mesh.materials.append(material)
    picture.location = context.scene.cursor.location
    collection = context.view_layer.active_layer_collection.collection
    is_linked = collection.library or collection.override_library
    (context.scene.collection if is_linked else collection).objects.link(picture)
    return picture


def show_textures(context: Context) -> None:
    """Solid shading shows a drawing as a grey shape until it is told to show textures."""
    for area in context.screen.areas if context.screen else ():
        if area.type == "VIEW_3D" and area.spaces.active.shading.color_type == "MATERIAL":
            area.spaces.active.shading.color_type = "TEXTURE"
