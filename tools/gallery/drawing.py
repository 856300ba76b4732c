"""Drawing the scene with one ray a pixel, which takes a fraction of a second without a window."""

from dataclasses import dataclass
from functools import cache

import bpy
import numpy as np
from bpy.types import Material, Mesh, Object
from embreex.mesh_construction import TriangleMesh
from embreex.rtcore_scene import EmbreeScene
from PIL import Image, ImageDraw

from opthandles.scene.core.arrays import read_array, transformed, vertex_positions
from opthandles.scene.pictures.images import read_pixels

from ..controls import Widget

_CLAY, _PAPER = (0.85, 0.8, 0.74), (0.93, 0.95, 0.97)
_LIGHT = np.array([0.3, 0.4, 0.87])
_LAYERS = 4  # of clear texels, such as those between lashes, that a ray passes


@dataclass(frozen=True)
class View:
    """A square picture of `size` pixels, with parallel rays."""

    axes: np.ndarray  # (3, 3) right, down and ahead
    centre: np.ndarray  # (3,) along those axes
    width: float
    size: int

    @classmethod
    def of(cls, points: np.ndarray, ahead: np.ndarray, size: int, margin: float) -> "View":
        """Return the upright view along `ahead` (3,) that holds the points (N, 3)."""
        ahead = ahead / np.linalg.norm(ahead)
        right = np.cross(ahead, [0, 1e-6, 1])
        axes = np.array([right, np.cross(ahead, right), ahead])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        low, high = np.quantile(points @ axes.T, [0, 1], axis=0)
        return cls(axes, (low + high) / 2, margin * max(*(high - low)[:2], 1e-6), size)

    def pixels(self, points: np.ndarray) -> np.ndarray:
        """Return the column, the row and the depth (..., 3) of points in the world."""
        return ((points @ self.axes.T - self.centre) / self.width + 0.5) * self.size


@dataclass(frozen=True)
class Surface:
    """The F triangles of one material of one mesh, as they are deformed now."""

    corners: np.ndarray  # (F, 3, 3) in the world
    paint: np.ndarray  # (F, 3, 4) each corner's colour
    uvs: np.ndarray  # (F, 3, 2)
    texture: np.ndarray  # (H, W, 4)

    def colours(self, faces: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return the colours (P, 4) of points in these faces (P,), by their corners' (P, 3)."""
        u, v = np.einsum("pc,pci->ip", shares, self.uvs[faces]) % 1
        height, width = np.array(self.texture.shape[:2]) - 1
        texels = self.texture[(v * height).round().astype(int), (u * width).round().astype(int)]
        return texels * np.einsum("pc,pci->pi", shares, self.paint[faces])


def shown_meshes() -> list[Object]:
    objects = bpy.context.view_layer.objects
    shapes = {bone.custom_shape for each in objects if each.pose for bone in each.pose.bones}
    return [o for o in objects if o.type == "MESH" and o.visible_get() and o not in shapes]


def draw(view: View, widgets: list[Widget]) -> Image.Image:
    """Return a picture of the meshes in sight, with the controls in front of them."""
    surfaces = [surface for mesh in shown_meshes() for surface in _surfaces(mesh)]
    picture = Image.fromarray((255 * _shaded(view, surfaces).clip(0, 1)).astype(np.uint8))
    pen = ImageDraw.Draw(picture, "RGBA")
    for place, lines, colour in widgets:
        ink = tuple(round(230 * each) for each in colour)
        for ends in view.pixels(lines)[..., :2]:
            pen.line(ends.ravel().tolist(), (*ink, 140))
        if not len(lines):
            pen.circle(view.pixels(place)[:2].tolist(), 3, ink, "white")
    return picture


def _shaded(view: View, surfaces: list[Surface]) -> np.ndarray:
    """Return the surfaces' colours (size, size, 3). The backs of faces are red, to show folds."""
    scene, corners = EmbreeScene(), [view.pixels(each.corners) for each in surfaces]
    for own in corners:
        TriangleMesh(scene, own.astype(np.float32))
    rows, columns = np.indices((view.size, view.size)).reshape(2, -1) + 0.5
    nearest = min((own[..., 2].min() for own in corners), default=0) - 1
    origins = np.column_stack([columns, rows, np.full_like(rows, nearest)]).astype(np.float32)
    colours, rays = np.tile(_PAPER, (len(origins), 1)), np.arange(len(origins))
    for _ in range(_LAYERS):
        hits = scene.run(origins[rays], np.tile(np.float32([0, 0, 1]), (len(rays), 1)), output=True)
        is_clear = np.zeros(len(rays), dtype=bool)
        for number, surface in enumerate(surfaces):
            own = np.flatnonzero(hits["geomID"] == number)
            faces, u, v = (hits[name][own] for name in ("primID", "u", "v"))
            paint = surface.colours(faces, np.column_stack([1 - u - v, u, v]))
            a, b, c = corners[number][faces].swapaxes(0, 1)
            normals = np.cross(b - a, c - a)
            normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-20)
            paint[normals[:, 2] > 0, :3] *= 0.9, 0.55, 0.55
            lit = (0.1 + 0.9 * paint[:, :3]) * (0.35 + 0.65 * np.abs(normals @ _LIGHT))[:, None]
            is_clear[own] = paint[:, 3] < 0.5
            colours[rays[own]] = np.where(is_clear[own, None], _PAPER, lit)
        rays = rays[is_clear]
        origins[rays, 2] += hits["tfar"][is_clear] + 1e-2
    return colours.reshape(view.size, view.size, 3)


def _surfaces(obj: Object) -> list[Surface]:
    mesh = obj.evaluated_get(bpy.context.evaluated_depsgraph_get()).data
    vertices, loops, slots = (
        read_array(mesh.loop_triangles, field, width, np.int32)
        for field, width in (("vertices", 3), ("loops", 3), ("material_index", 1))
    )
    points = transformed(np.array(obj.matrix_world), vertex_positions(mesh))
    uvs, layer = np.zeros((len(mesh.loops), 2)), mesh.uv_layers[:1]
    if layer:
        uvs = read_array(layer[0].uv, "vector", 2, np.float32)
    surfaces = []
    for slot in np.unique(slots):
        own = slots[:, 0] == slot
        material = obj.material_slots[slot].material if slot < len(obj.material_slots) else None
        paint = _paint(mesh, material)[vertices[own]]
        surfaces.append(Surface(points[vertices[own]], paint, uvs[loops[own]], _texture(material)))
    return surfaces


def _colour_nodes(material: Material | None) -> list[bpy.types.Node]:
    """Return the nodes that a material's colour comes from."""
    nodes = material.node_tree.nodes if material and material.node_tree else []
    inputs = (
        s for node in nodes if node.type in ("BSDF_PRINCIPLED", "EMISSION") for s in node.inputs
    )
    found = [link.from_node for s in inputs if s.name.endswith("Color") for link in s.links]
    for node in found:  # The list grows as it is read.
        found += [link.from_node for socket in node.inputs for link in socket.links]
    return found


def _paint(mesh: Mesh, material: Material | None) -> np.ndarray:
    """Return the colour (N, 4) of each vertex, which a texture multiplies."""
    kinds, layers = {node.type for node in _colour_nodes(material)}, mesh.color_attributes
    if kinds & {"VERTEX_COLOR", "ATTRIBUTE"} and layers and layers[0].domain == "POINT":
        return read_array(layers[0].data, "color_srgb", 4, np.float32)
    is_plain = material and not kinds
    colour = np.array(material.diffuse_color[:3]) ** (1 / 2.2) if is_plain else _CLAY
    return np.tile([*colour, 1.0], (len(mesh.vertices), 1))


def _texture(material: Material | None) -> np.ndarray:
    images = (getattr(node, "image", None) for node in _colour_nodes(material))
    image = next((each for each in images if each and each.size[0]), None)
    return _texels(image.name, image.session_uid) if image else np.ones((1, 1, 4))


@cache
def _texels(name: str, _session_uid: int) -> np.ndarray:
    return read_pixels(bpy.data.images[name], longest=1024)
