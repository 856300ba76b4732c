"""A benchmark's mesh as a Blender object, in an empty file with the add-on registered."""

from collections.abc import Iterator
from contextlib import contextmanager

import bpy
import numpy as np

import opthandles

from .data import ExampleSet


@contextmanager
def blender_session() -> Iterator[None]:
    bpy.ops.wm.read_factory_settings(use_empty=True)
    opthandles.register()
    try:
        yield
    finally:
        opthandles.unregister()


def add_object(data: ExampleSet) -> bpy.types.Object:
    """The active object of a new file, with one shape key an example."""
    bpy.ops.wm.read_homefile(use_empty=True)
    mesh = bpy.data.meshes.new("Benchmark")
    mesh.from_pydata(data.rest.tolist(), [], data.faces.tolist())
    obj = bpy.data.objects.new("Benchmark", mesh)
    bpy.context.scene.collection.objects.link(obj)
    bpy.context.view_layer.objects.active = obj
    obj.shape_key_add(name="Basis")
    for name, pose in zip(data.names, data.poses, strict=True):
        key = obj.shape_key_add(name=name, from_mix=False)
        key.value = 0.0
        key.points.foreach_set("co", pose.astype(np.float32).ravel())
    bpy.context.view_layer.update()
    return obj
