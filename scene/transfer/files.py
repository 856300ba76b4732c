"""Bringing a source file and a target file into one scene."""

import tempfile
from pathlib import Path

import bpy
from bpy.types import Object

from ...solver.errors import InputError
from ..files import loading, saving, selection
from .pair import has_markers


def load_pair(
    source: Path, target: Path, source_name: str | None, target_name: str | None
) -> tuple[Object, Object, list[Path]]:
    """Open `source` and append a mesh of `target`. Returns both, and the libraries that they read.

    Without a name, a file's mesh is the largest of those that `opthandles optimize` would rig.
    """
    if source.samefile(target):
        if not target_name:
            raise InputError("Both files are the same: name the target with --target-object")
        loading.load(source)
        return _mesh(source_name), _mesh(target_name), saving.linked_libraries()
    loading.load(target)
    mesh, libraries = _mesh(target_name), saving.linked_libraries()
    name = mesh.name
    if mesh.library:
        raise InputError(f'"{name}" is linked from another file: make it local first')
    if has_markers(mesh):  # Their old source must not come along: the new one takes its place.
        mesh.opthandles_markers.source = None
    with tempfile.TemporaryDirectory(prefix="opthandles-") as scratch:
        # Through a file, since opening a .blend replaces all that is loaded.
        parcel = str(Path(scratch) / "target.blend")
        bpy.data.libraries.write(parcel, {mesh}, path_remap="ABSOLUTE")
        loading.load(source)
        original = _mesh(source_name)
        libraries += saving.linked_libraries()
        with bpy.data.libraries.load(parcel) as (offered, taken):
            names = list(offered.objects)
            taken.objects = list(names)
    mesh = taken.objects[names.index(name)]
    shapes = {bone.custom_shape for obj in taken.objects if obj.pose for bone in obj.pose.bones}
    for obj in taken.objects:
        if obj not in shapes:
            bpy.context.scene.collection.objects.link(obj)
    for library in [library for library in bpy.data.libraries if library.filepath == parcel]:
        bpy.data.libraries.remove(library)
    bpy.context.view_layer.update()
    return original, mesh, libraries


def _mesh(name: str | None) -> Object:
    return selection.select_meshes([name] if name else [], "AUTO")[0]
