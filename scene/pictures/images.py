"""Blender images as arrays, and back."""

import re
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Image, Mesh

from ...solver.errors import InputError
from ...solver.typedefs import Floats, Indices
from ..core.arrays import corner_vertices
from ..core.paths import check_path

_NOT_IN_FILE_NAMES = re.compile(r'[\\/:*?"<>|]')


def load_image(filepath: str) -> Image:
    """Load a file as a new image. If the job then fails, the caller removes it."""
    path = Path(bpy.path.abspath(filepath))
    check_path(path)
    if not path.is_file():
        raise InputError(f"There is no image file at '{path}'")
    try:
        image = bpy.data.images.load(str(path))
    except RuntimeError as error:
        raise InputError(
            f"'{path.name}' could not be read: check that you may read the file"
        ) from error
    if 0 in image.size[:]:
        bpy.data.images.remove(image)
        raise InputError(
            f"'{path.name}' is empty, damaged or not an image that Blender reads: save it again as "
            "a PNG"
        )
    return image


def read_pixels(image: Image, longest: int = 2048) -> Floats:
    """Return the image's pixels, (H, W, 4) float32 in [0, 1], the bottom row first.

    They are sRGB with straight alpha. An image with a side over `longest` is shrunk, so take
    proportions from `image.size`.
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


def packed_image(name: str, pixels: Floats) -> Image:
    """Return a new 8-bit image, packed into the .blend, from `read_pixels`' layout (H, W, 4)."""
    height, width, _ = pixels.shape
    image = bpy.data.images.new(name, width, height, alpha=True)
    image.pixels.foreach_set(pixels.astype(np.float32).ravel())
    # FBX tells images apart by their paths, and would embed only the first that has none.
    image.filepath_raw = f"//textures/{_NOT_IN_FILE_NAMES.sub('_', image.name)}.png"
    image.pack()
    return image


def cut_out(pixels: Floats, alpha: Floats) -> Floats:
    """Return the colours of `pixels` (H, W, 4), with `alpha` (h, w) stretched over them."""
    for axis, (old, new) in enumerate(zip(alpha.shape, pixels.shape, strict=False)):
        places = ((np.arange(new) + 0.5) * old / new - 0.5).clip(0, old - 1)
        below, above = (alpha.take(at(places).astype(int), axis) for at in (np.floor, np.ceil))
        alpha = below + (above - below) * np.expand_dims(places % 1, 1 - axis).astype(np.float32)
    return np.dstack([pixels[..., :3], alpha])


def write_uvs(mesh: Mesh, uvs: Floats) -> None:
    """Add a UV map, from a place (N, 2) for each vertex."""
    corners = uvs[corner_vertices(mesh)[:, 0]].astype(np.float32)
    mesh.uv_layers.new(name="UVMap").uv.foreach_set("vector", corners.ravel())


def image_bytes(image: Image, longest: int = 2048) -> Indices:
    """Return the image's pixels (H, W, 4) as bytes, which the solver takes."""
    return (255 * read_pixels(image, longest) + 0.5).astype(np.uint8)
