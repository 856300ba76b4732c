"""A photo studio: captioned copies of characters in a row, rendered with Cycles on the CPU."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from math import radians
from pathlib import Path

import bpy

# isort: split
# These two exist only once bpy is imported.
import bmesh
from mathutils import Matrix, Vector

from .controls import Widget

Color = tuple[float, float, float]

BLACK = (0.0, 0.0, 0.0)
CAMERA_TILT = radians(82)
HEIGHT = 2.6  # of the picture, in the scene's units
PIXELS_A_UNIT = 210
WIRE = 0.005  # a control's lines have this radius


@contextmanager
def silenced() -> Iterator[list[str]]:
    """Catch what Blender prints, past `sys.stdout`. Afterwards the list holds those lines."""
    sys.stdout.flush()
    output, lines = os.dup(1), []
    with tempfile.TemporaryFile("w+", errors="replace") as caught:
        os.dup2(caught.fileno(), 1)
        try:
            yield lines
        finally:
            sys.stdout.flush()
            os.dup2(output, 1)
            os.close(output)
            caught.seek(0)
            lines += caught.read().splitlines()


class Studio:
    """A scene of its own, which leaves the one being photographed as it is."""

    def __init__(self) -> None:
        self.scene = bpy.data.scenes.new("Studio")
        self.width = 0.0
        self.dot = _ball(0.022, _material("Dot", (0.0, 0.12, 0.5), glow=(0.0, 0.1, 0.5)))
        self.ink = _material("Ink", glow=(0.03, 0.035, 0.05))

    def add_figure(
        self,
        meshes: list[bpy.types.Object],
        widgets: list[Widget],
        caption: str,
        stance: Matrix,
        width: float,
    ) -> None:
        """Add `meshes` as they are deformed now, with their controls, in a place of this `width`.

        The `stance` takes them from the world to the middle of that place.
        """
        shift = Matrix.Translation((self.width + width / 2, 0, 0))
        place = shift @ stance
        for mesh in meshes:
            shape = bpy.data.meshes.new_from_object(
                mesh.evaluated_get(bpy.context.evaluated_depsgraph_get())
            )
            figure = self._add(shape, place @ mesh.matrix_world)
            figure.modifiers.new("Smooth", "SUBSURF").render_levels = 1
        # Slid along the line of sight, to show in front as they do in the viewport.
        nearer = Matrix.Translation(_facing_camera(Vector(), nearer=2).translation)
        for widget in widgets:
            if len(widget.lines):
                self._add_overlay(_wires(widget, WIRE / stance.median_scale), nearer @ place)
            else:
                self._add_overlay(self.dot, nearer @ place @ Matrix.Translation(widget.place))

        text = bpy.data.curves.new("Caption", "FONT")
        text.body, text.size, text.align_x = caption, 0.105, "CENTER"
        text.materials.append(self.ink)
        self._add_overlay(text, shift @ _facing_camera(Vector((0, 0, -0.24)), nearer=4))
        self.width += width

    def render(self, path: Path, samples: int) -> None:
        self._add_camera()
        self._add_light()
        cycles, render = self.scene.cycles, self.scene.render
        render.engine = "CYCLES"
        cycles.device, cycles.samples, cycles.max_bounces = "CPU", samples, 4
        cycles.denoising_prefilter = "FAST"
        self.scene.view_settings.view_transform = "Standard"
        render.resolution_x = round(PIXELS_A_UNIT * self.width)
        render.resolution_y = round(PIXELS_A_UNIT * HEIGHT)
        render.dither_intensity = 0  # Dither doubles the file's size.
        render.image_settings.color_mode = "RGB"
        render.image_settings.compression = 100
        # Blender would write the .blend's path and the date into the picture.
        for name in dir(render):
            if name.startswith("use_stamp"):
                setattr(render, name, False)
        render.filepath = str(path)
        with silenced():
            bpy.ops.render.render(write_still=True, scene=self.scene.name)

    def _add(self, content: bpy.types.ID, matrix: Matrix) -> bpy.types.Object:
        added = bpy.data.objects.new(content.name, content)
        added.matrix_world = matrix
        self.scene.collection.objects.link(added)
        return added

    def _add_overlay(self, content: bpy.types.ID, matrix: Matrix) -> None:
        overlay = self._add(content, matrix)
        overlay.visible_shadow = overlay.visible_diffuse = overlay.visible_glossy = False

    def _add_camera(self) -> None:
        camera = bpy.data.cameras.new("Camera")
        camera.type, camera.ortho_scale = "ORTHO", self.width
        aim = Vector((self.width / 2, 0, 0.95))
        self.scene.camera = self._add(camera, _facing_camera(aim, nearer=20))

    def _add_light(self) -> None:
        """Add an even sky, a soft sun, and a floor that fills the picture."""
        self.scene.world = bpy.data.worlds.new("Sky")
        self.scene.world.use_nodes = True
        sky = self.scene.world.node_tree.nodes["Background"]
        sky.inputs["Color"].default_value = (0.56, 0.56, 0.56, 1)
        sun = bpy.data.lights.new("Sun", "SUN")
        sun.energy, sun.angle = 1.9, radians(35)
        self._add(sun, Matrix.Rotation(radians(-35), 4, "Z") @ Matrix.Rotation(radians(45), 4, "X"))
        floor = bpy.data.meshes.new("Floor")
        corners = [(-50, -50, 0), (50, -50, 0), (50, 50, 0), (-50, 50, 0)]
        floor.from_pydata(corners, [], [(0, 1, 2, 3)])
        floor.materials.append(_material("Floor", base=(0.74, 0.8, 0.88)))
        self._add(floor, Matrix())


def _facing_camera(point: Vector, nearer: float) -> Matrix:
    """Return a matrix that faces the camera at the pixel of `point`, but `nearer` to the camera."""
    tilt = Matrix.Rotation(CAMERA_TILT, 4, "X")
    return Matrix.Translation(point) @ tilt @ Matrix.Translation((0, 0, nearer))


def _material(name: str, base: Color = BLACK, glow: Color = BLACK) -> bpy.types.Material:
    """Return a matt material. Its `glow` shows whatever the light."""
    material = bpy.data.materials.new(name)
    material.use_nodes = True
    inputs = material.node_tree.nodes["Principled BSDF"].inputs
    inputs["Base Color"].default_value = (*base, 1)
    inputs["Specular IOR Level"].default_value = 0
    inputs["Emission Color"].default_value = (*glow, 1)
    inputs["Emission Strength"].default_value = 1
    return material


def _wires(widget: Widget, radius: float) -> bpy.types.Curve:
    """Return a control's lines as thin glowing tubes."""
    curve = bpy.data.curves.new("Control", "CURVE")
    curve.dimensions, curve.bevel_depth, curve.use_fill_caps = "3D", radius, True
    for ends in widget.lines.tolist():
        line = curve.splines.new("POLY")
        line.points.add(1)
        for point, end in zip(line.points, ends, strict=True):
            point.co = *end, 1
    red, green, blue = (0.8 * each**2.2 for each in widget.colour)
    curve.materials.append(_material("Control", glow=(red, green, blue)))
    return curve


def _ball(radius: float, material: bpy.types.Material) -> bpy.types.Mesh:
    mesh = bpy.data.meshes.new("Ball")
    builder = bmesh.new()
    bmesh.ops.create_icosphere(builder, subdivisions=3, radius=radius)
    builder.to_mesh(mesh)
    builder.free()
    mesh.materials.append(material)
    return mesh
