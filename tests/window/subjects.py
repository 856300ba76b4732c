"""Meshes and a drawing, for the scenarios that need more than the sample."""

from pathlib import Path

import bpy
import driver as user
import numpy as np

_TO_WORLD = 0.1 * np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])


def add_template_head():
    """The head that ARKit's keys come from, without any keys."""
    head, mesh = user.addon("solver.face.template").load_template(), bpy.data.meshes.new("Head")
    mesh.from_pydata((head.rest @ _TO_WORLD).tolist(), [], head.faces.tolist())
    obj = bpy.data.objects.new("Head", mesh)
    bpy.context.scene.collection.objects.link(obj)
    return obj


def add_template_key(obj, name, start):
    """Give that head the sum of ARKit's keys whose names start so; with no start, an empty key."""
    head = user.addon("solver.face.template").load_template()
    is_taken = [bool(start) and key.startswith(start) for key in user.addon("solver").ARKIT_KEYS]
    points = (head.rest + head.offsets[is_taken].sum(axis=0)) @ _TO_WORLD
    obj.shape_key_add(name=name, from_mix=False).data.foreach_set("co", points.ravel())


def add_cousin(sample):
    """The sample with other proportions and fewer vertices, beside it."""
    cousin = bpy.data.objects.new("Cousin", sample.data.copy())
    bpy.context.scene.collection.objects.link(cousin)
    cousin.shape_key_clear()
    for vertex in cousin.data.vertices:
        x, y, z = vertex.co
        vertex.co = x * (1.15 - 0.3 * z), y * (1.1 - 0.2 * z), z * (1.0 + 0.12 * z)
    cousin.modifiers.new("Fewer", "DECIMATE").ratio = 0.6
    evaluated = cousin.evaluated_get(bpy.context.evaluated_depsgraph_get())
    cousin.data = bpy.data.meshes.new_from_object(evaluated)
    cousin.modifiers.clear()
    cousin.location.x = 1.9
    bpy.context.view_layer.update()
    return cousin


def scan(sample, count=9000):
    """Replace the sample by points that are strewn over its surface."""
    points = np.array([vertex.co for vertex in sample.data.vertices])
    triangles = sample.data.loop_triangles
    areas, random = np.array([each.area for each in triangles]), np.random.default_rng(0)
    corners = points[[each.vertices[:] for each in triangles]]
    picked = corners[random.choice(len(areas), count, p=areas / areas.sum())]
    strewn = (picked * random.dirichlet((1, 1, 1), count)[..., None]).sum(axis=1)
    sample.data = bpy.data.meshes.new("Scan")
    sample.data.from_pydata(strewn.tolist(), [], [])
    sample.name = "Scan"


def add_curl(sample):
    """A key that turns the left ear much further than the sample's own does."""
    keys = sample.data.shape_keys.key_blocks
    rest, flopped = (np.array([p.co for p in keys[name].data]) for name in ("Basis", "earFlop.L"))
    is_ear = (rest != flopped).any(axis=1)
    arm = (rest[:, 2] - 1.45) + 1j * (rest[:, 0] - 0.3)
    turned = arm * np.exp(2.3j * is_ear * np.clip((rest[:, 2] - 1.2) / 0.55, 0, 1))
    key = sample.shape_key_add(name="curl", from_mix=False)
    key.data.foreach_set("co", np.c_[turned.imag + 0.3, rest[:, 1], turned.real + 1.45].ravel())
    return key


def draw_bear():
    """Paint strokes (x, y to x, y; radius; colour) into a PNG, and return its path."""
    fur, cream, dark = (0.8, 0.5, 0.25), (1.0, 0.9, 0.75), (0.15, 0.1, 0.1)
    strokes = [
        *((0, 35, 0, 48, 15, fur), (7, 30, 13, 7, 6, fur), (10, 54, 40, 50, 5, fur)),
        *((12, 87, 12, 87, 6, fur), (0, 75, 2, 75, 14, fur), (0, 36, 0, 44, 9, cream)),
        *((0, 70, 2, 70, 5, cream), (6, 79, 6, 78, 1.6, dark), (0, 72, 0.6, 72, 1.7, dark)),
    ]
    y, x = np.mgrid[0:100:0.125, -50:50:0.125]
    pixels = np.zeros((*x.shape, 4), np.float32)
    for x0, y0, x1, y1, radius, colour in strokes:
        offset, along = np.abs(x) - x0 + 1j * (y - y0), complex(x1 - x0, y1 - y0) + 1e-9
        pixels[np.abs(offset - along * (offset / along).real.clip(0, 1)) < radius] = (*colour, 1)
    image = bpy.data.images.new("Bear", *x.shape, alpha=True)
    image.pixels.foreach_set(pixels.ravel())
    path = Path(bpy.app.tempdir) / "Bear.png"
    image.filepath_raw = str(path)
    image.save()
    bpy.data.images.remove(image)
    return path
