"""Images as people save them come out as the same sRGB pixels with straight alpha."""

import bpy
import numpy as np
import pytest

from opthandles.scene.pictures.images import load_image, packed_image, read_pixels
from opthandles.solver import InputError
from opthandles.solver.mesh.silhouette import find_silhouette

Picture = pytest.importorskip("PIL.Image")


def disc(size=96):
    """Top row first, as files have it: an orange disc in the upper left, half clear at its rim."""
    y, x = np.mgrid[:size, :size] / size
    radius = np.hypot(x - 0.4, y - 0.35)
    pixels = np.empty((size, size, 4), np.uint8)
    pixels[..., :3] = (200, 100, 40)
    pixels[..., 3] = np.select([radius < 0.2, radius < 0.3], [255, 128], 0)
    return pixels


def read(path):
    return read_pixels(load_image(str(path)))[::-1]


@pytest.mark.parametrize("mode", ["RGBA", "P", "LA"])
def test_eight_bit_files_read_as_pillow_reads_them(tmp_path, mode):
    picture = Picture.fromarray(disc())
    (picture.quantize() if mode == "P" else picture.convert(mode)).save(tmp_path / "dessiné.png")
    with Picture.open(tmp_path / "dessiné.png") as saved:
        expected = np.asarray(saved.convert("RGBA")) / 255
    assert read(tmp_path / "dessiné.png") == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(("kind", "depth"), [("PNG", "16"), ("OPEN_EXR", "32")])
def test_deep_files_come_back_from_linear_and_premultiplied(tmp_path, kind, depth):
    expected, scene = disc() / 255, bpy.context.scene
    linear = ((expected[..., :3] + 0.055) / 1.055) ** 2.4 * expected[..., 3:]
    image = bpy.data.images.new("Deep", 96, 96, alpha=True, float_buffer=True)
    image.pixels = np.dstack([linear, expected[..., 3]])[::-1].ravel()
    scene.view_settings.view_transform, scene.render.dither_intensity = "Standard", 0
    output = scene.render.image_settings
    output.file_format, output.color_mode, output.color_depth = kind, "RGBA", depth
    image.save_render(str(tmp_path / "deep"))
    assert load_image(str(tmp_path / "deep")).is_float
    seen = expected[..., 3] > 0
    assert read(tmp_path / "deep")[seen] == pytest.approx(expected[seen], abs=0.005)


def test_premultiplied_eight_bit_alpha_is_made_straight(tmp_path):
    pixels = disc()
    pixels[..., :3] = pixels[..., :3] * (pixels[..., 3:] / 255)
    Picture.fromarray(pixels).save(tmp_path / "disc.png")
    image = load_image(str(tmp_path / "disc.png"))
    image.alpha_mode = "PREMUL"
    seen = disc()[..., 3] > 0
    assert read_pixels(image)[::-1][seen] == pytest.approx(disc()[seen] / 255, abs=0.015)


@pytest.mark.parametrize("name", ["photo.jpg", "grey.png", "grey16.png"])
def test_files_without_alpha_are_keyed(tmp_path, name):
    subject = disc(256)[..., 3] > 0
    if name == "photo.jpg":
        picture = Picture.fromarray(np.where(subject[..., None], disc(256)[..., :3], np.uint8(240)))
    else:
        kind = np.uint16 if "16" in name else np.uint8
        picture = Picture.fromarray((np.where(subject, 0.3, 0.9) * np.iinfo(kind).max).astype(kind))
    picture.save(tmp_path / name)
    silhouette = find_silhouette(read(tmp_path / name))
    assert silhouette.keyed
    assert np.mean((silhouette.alpha > 0.5) != subject) < 0.005


def test_an_8k_image_is_shrunk_and_left_as_it_was(tmp_path):
    Picture.fromarray(disc()).resize((8192, 1024), Picture.NEAREST).save(tmp_path / "wide.png")
    image = load_image(str(tmp_path / "wide.png"))
    pixels = read_pixels(image)
    assert pixels.shape == (256, 2048, 4)
    assert pixels[..., 3].mean() == pytest.approx(disc()[..., 3].mean() / 255, abs=0.005)
    assert (image.size[:], len(bpy.data.images)) == ((8192, 1024), 1)


def test_packed_and_unsaved_pixels_are_read_at_any_size():
    image = packed_image("Packed", disc() / 255)
    assert read_pixels(image, longest=48)[..., 3].max() == 1
    image.pixels = np.full(96 * 96 * 4, 0.2)
    assert read_pixels(image, longest=48) == pytest.approx(0.2, abs=0.005)


def test_a_missing_file_is_named():
    image = bpy.data.images.new("Lost", 4, 4)
    image.source, image.filepath = "FILE", "//gone.png"
    with pytest.raises(InputError, match="'Lost' has no pixels"):
        read_pixels(image)
