"""How closely a popped-out picture renders like the picture."""

import tempfile
from pathlib import Path

import bpy
import numpy as np

import opthandles
from opthandles.scene.pictures.images import load_image, read_pixels

from .data import data_folder
from .measure import Rows


def at_rest() -> Rows:
    """The PSNR inside the silhouette, with the settings that Pop Out Image leaves."""
    rows = []
    opthandles.register()
    try:
        for path in sorted((data_folder() / "images").glob("*.png")):
            bpy.ops.wm.read_factory_settings(use_empty=True)
            bpy.ops.opthandles.pop_out_image(filepath=str(path))
            rows.append({"image": path.stem, "PSNR (dB)": render_psnr(path)})
    finally:
        opthandles.unregister()
    return rows


def render_psnr(path: Path, samples: int = 16) -> float:
    """The scene's Cycles render against the picture, over the pixels that are mostly opaque."""
    scene = bpy.context.scene
    scene.render.engine = "CYCLES"
    scene.cycles.samples, scene.cycles.use_denoising = samples, False
    with tempfile.TemporaryDirectory() as folder:
        scene.render.filepath = str(Path(folder) / "render.png")
        bpy.ops.render.render(write_still=True)
        render, picture = (read_pixels(load_image(str(p))) for p in (scene.render.filepath, path))
    # A pixel that the shape misses counts as black.
    errors = (render[..., :3] * render[..., 3:] - picture[..., :3])[picture[..., 3] > 0.5]
    return float(-10 * np.log10(np.mean(errors**2)))
