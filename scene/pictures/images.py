"""Blender images as arrays, and the material that shows one."""

from pathlib import Path

import bpy
import numpy as np
from bpy.types import Image, Material, Mesh

from ...solver.errors import InputError
from ...solver.typedefs import Floats, Indices
from ..arrays import corner_vertices
from ..naming import suffixed
from ..write.draft import Draft
from ..write.node_trees import Graph


def load_image(filepath: str) -> Image:
    """A new image from a file. If the job then fails, the caller removes it."""
    path = Path(bpy.path.abspath(filepath))
    if not path.is_file():
        raise InputError(f"There is no image file at '{path}'")
    try:
        image = bpy.data.images.load(str(path))
    except RuntimeError as error:
        raise InputError(f"'{path.name}' could not be read") from error
    if 0 in image.size[:]:
        bpy.data.images.remove(image)
        raise InputError(f"'{path.name}' is empty, damaged or not an image that Blender reads")
    return image


def read_pixels(image: Image, longest: int = 2048) -> Floats:
    """(H, W, 4) float32 in [0, 1]: sRGB with straight alpha, the bottom row first.

    An image with a side over `longest` is shrunk, so take proportions from `image.size`.
    """
    width, height = image.size
    if width == 0 or height == 0:
        raise InputError(f"The image '{image.name}' has no pixels: its file may be missing")
    step = -(-max(width, height) // longest)
    shape = max(1, round(width / step)), max(1, round(height / step))
    if step == 1:
        pixels = _stored_pixels(image)
    elif image.is_dirty:  # A copy would lose unsaved painting.
        rows = ((np.arange(shape[1]) + 0.5) * height / shape[1]).astype(int)
        columns = ((np.arange(shape[0]) + 0.5) * width / shape[0]).astype(int)
        pixels = _stored_pixels(image)[np.ix_(rows, columns)]
    else:  # As floats, an 8K image would take a gigabyte.
        small = image.copy()
        try:
            small.scale(*shape)
            pixels = _stored_pixels(small)
        finally:
            bpy.data.images.remove(small)
    np.nan_to_num(pixels, copy=False)
    if image.is_float and not image.colorspace_settings.is_data:
        # Blender holds 8-bit images as saved, and deeper ones linear and premultiplied.
        colours, alpha = pixels[..., :3], pixels[..., 3:]
        if image.alpha_mode != "CHANNEL_PACKED":
            np.divide(colours, alpha, out=colours, where=alpha > 0)
        np.clip(colours, 0, 1, out=colours)
        colours[:] = np.where(
            colours < 0.0031308, 12.92 * colours, 1.055 * colours ** (1 / 2.4) - 0.055
        )
    return np.clip(pixels, 0, 1, out=pixels)


def _stored_pixels(image: Image) -> Floats:
    width, height = image.size
    stored = np.empty((height, width, image.channels), dtype=np.float32)
    image.pixels.foreach_get(stored.ravel())
    if image.channels == 4:
        return stored
    pixels = np.ones((height, width, 4), dtype=np.float32)
    pixels[..., :3] = stored if image.channels == 3 else stored[..., :1]
    return pixels


def packed_image(name: str, pixels: Floats, is_data: bool = False) -> Image:
    """A new 8-bit image kept in the .blend, from (H, W, 4) as `read_pixels` gives them."""
    height, width, _ = pixels.shape
    image = bpy.data.images.new(name, width, height, alpha=True, is_data=is_data)
    image.pixels.foreach_set(pixels.astype(np.float32).ravel())
    image.pack()
    return image


def image_material(
    name: str, image: Image, draft: Draft, alpha: Floats | None = None, uv_map: str = ""
) -> Material:
    """An unlit material that shows `image` as drawn. `alpha` (H, W) replaces the image's own."""
    material = draft.add(bpy.data.materials.new(name))
    if bpy.app.version < (5, 0):
        material.use_nodes = True
    # Blended surfaces are not sorted by depth within one object.
    material.surface_render_method = "DITHERED"
    material.node_tree.nodes.clear()
    node = Graph(material.node_tree).node
    places = {"Vector": node("ShaderNodeUVMap", uv_map=uv_map).outputs[0]} if uv_map else {}
    texture = node("ShaderNodeTexImage", places, image=image, extension="EXTEND")
    opacity = texture.outputs["Alpha"]
    if alpha is not None:
        grey = np.dstack([alpha, alpha, alpha, np.ones_like(alpha)])
        matte = draft.add(packed_image(suffixed(name, " Matte"), grey, is_data=True))
        opacity = node("ShaderNodeTexImage", image=matte, extension="EXTEND").outputs["Color"]
    clear = node("ShaderNodeBsdfTransparent").outputs[0]
    emission = node("ShaderNodeEmission", {"Color": texture.outputs["Color"]}).outputs[0]
    mix = node("ShaderNodeMixShader", {0: opacity, 1: clear, 2: emission}).outputs[0]
    node("ShaderNodeOutputMaterial", {"Surface": mix})
    material.node_tree.nodes.active = texture  # The one that Solid shading shows.
    return material


def write_uvs(mesh: Mesh, uvs: Floats) -> None:
    """Add a UV map, from a place (N, 2) for each vertex."""
    corners = uvs[corner_vertices(mesh)[:, 0]].astype(np.float32)
    mesh.uv_layers.new(name="UVMap").uv.foreach_set("vector", corners.ravel())


def image_bytes(image: Image, longest: int = 2048) -> Indices:
    """`read_pixels` as bytes, as the solver takes them."""
    return (255 * read_pixels(image, longest) + 0.5).astype(np.uint8)
