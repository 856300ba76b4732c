"""Writing a model: Blender's exporters get it at rest and without animation, and we add that."""

import contextlib
import errno
import io
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from bpy.types import ArmatureModifier, Collection, Context, Object
from mathutils import Matrix

from ...solver.errors import InputError
from ...solver.export.animation import Animation
from ...solver.export.gltf import ORIGINS, Gltf
from ...solver.export.player import FileScene
from ...solver.notes import Note
from ..core.naming import free_name
from ..core.paths import check_path
from ..core.state import editing_bones
from ..files.completeness import check_gltf_pictures
from ..write.draft import passing_name
from ..write.layers import write_attribute
from ..write.shape_keys import add_shape
from .binding import BoundMesh, Model
from .engines import Engine
from .fbx import Fbx
from .pictures import plain_pictures
from .stand_ins import place
from .textures import picture_files, straighten

SUFFIXES = {"GLB": ".glb", "GLTF": ".gltf", "FBX": ".fbx"}


def is_fbx(path: Path) -> bool:
    return path.suffix.lower() == SUFFIXES["FBX"]


def check_writable(path: Path) -> None:
    """Refuse a path that cannot be written, or whose exporter is not enabled."""
    if not path.name:
        raise InputError("Name a file to export to")
    if path.suffix.lower() not in SUFFIXES.values():
        raise InputError(f'The file must end in .glb, .gltf or .fbx, and "{path.name}" does not')
    if ("fbx" if is_fbx(path) else "gltf") not in dir(bpy.ops.export_scene):
        kind = "FBX" if is_fbx(path) else "glTF"
        raise InputError(f"Enable Blender's {kind} add-on in the preferences")
    check_path(path)
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(
            f'"{path}" is a folder, or is in none: name a file in a folder that exists'
        )


def mesh_names(model: Model, path: Path) -> list[str]:
    """Return the meshes' names in the file. FBX's players bind by name, so none is a bone's."""
    names, bones = list[str](), {node.joint.name for node in model.nodes if is_fbx(path)}
    for name in (mesh.stand_in.name for mesh in model.meshes):
        names.append(free_name(f"{name} Mesh" if name in bones else name, {*bones, *names}))
    return names


def write_model(
    context: Context,
    model: Model,
    animation: Animation,
    engine: Engine,
    path: Path,
    notes: list[Note],
) -> Iterator[None]:
    """Write the file, and yield between the steps. This needs Object Mode."""
    for mesh in model.meshes:
        place(mesh.stand_in, mesh.to_file, mesh.skin.points)
        if is_fbx(path):
            _add_keys(mesh)
        elif mesh.names:
            numbers = np.arange(len(mesh.skin.points), dtype=float)
            write_attribute(mesh.stand_in.obj.data, ORIGINS, numbers)
        _weigh(mesh, model)
        yield
    objects = [mesh.stand_in.obj for mesh in model.meshes]
    # The stand-ins have passing names, so that nothing of the user's needs renaming.
    names = {obj.name: name for obj, name in zip(objects, animation.weights, strict=True)}
    names |= {m.stand_in.obj.data.name: m.stand_in.stack.mesh.data.name for m in model.meshes}
    with contextlib.ExitStack() as cleanup:
        collection = bpy.data.collections.new(passing_name())
        cleanup.callback(bpy.data.collections.remove, collection)
        names[collection.name] = path.stem
        context.scene.collection.children.link(collection)
        for obj in objects:
            collection.objects.link(obj)
        if model.nodes:
            armature = _add_armature(context, model, collection, cleanup)
            skinning = (mesh.stand_in.stack.armature for mesh in model.meshes)
            own = next((each.name for each in skinning if each), "Armature")
            taken = {*animation.bones, *animation.weights} if is_fbx(path) else ()
            names[armature.name] = names[armature.data.name] = free_name(own, taken)
        notes += plain_pictures(cleanup, objects, names)
        if is_fbx(path):
            notes += straighten(cleanup, objects, names)
        context.view_layer.update()
        _call_exporter(path, collection, _fbx(engine) if is_fbx(path) else _gltf(path, model))
        if is_fbx(path):
            file: Fbx | Gltf = (fbx := Fbx(path))
            fbx.embed(picture_files(objects, fbx.picture_names, notes))
            if engine.pivots_on_root:
                fbx.drop_armature_node()
        else:
            file = Gltf.open(path)
            check_gltf_pictures(file)
    yield
    file.rename(names)
    if isinstance(file, Gltf):
        for name, mesh in zip(animation.weights, model.meshes, strict=True):
            targets = dict(zip(mesh.names, mesh.skin.targets, strict=True))
            yield from file.add_targets(name, targets, mesh.values[0])
    yield from file.animate(animation)
    file.save()
    yield


def read_back(path: Path) -> FileScene:
    """Return what a written file shows and plays."""
    return (Fbx(path) if is_fbx(path) else Gltf.open(path)).scene()


def _add_keys(mesh: BoundMesh) -> None:
    """Give a mesh's stand-in a shape key for each morph target."""
    for name, offsets, value in zip(mesh.names, mesh.skin.targets, mesh.values[0], strict=True):
        key = add_shape(mesh.stand_in.obj, name, mesh.skin.points + offsets, replace=True)
        key.slider_min, key.slider_max, key.value = -10.0, 10.0, value


def _weigh(mesh: BoundMesh, model: Model) -> None:
    """Replace a stand-in's vertex groups by those of its skin."""
    groups = mesh.stand_in.obj.vertex_groups
    groups.clear()
    for joint in mesh.skin.used_joints() if model.nodes else ():
        group, weights = groups.new(name=model.nodes[joint].joint.name), mesh.skin.weights_of(joint)
        group.add(np.flatnonzero(weights == 1).tolist(), 1.0, "REPLACE")
        shared = np.flatnonzero((weights > 0) & (weights != 1))
        for vertex, weight in zip(shared.tolist(), weights[shared].tolist(), strict=True):
            group.add((vertex,), weight, "REPLACE")


def _add_armature(
    context: Context, model: Model, collection: Collection, cleanup: contextlib.ExitStack
) -> Object:
    """Add the model's skeleton at rest, as the parent and the skin of its stand-ins."""
    data = bpy.data.armatures.new(passing_name())
    cleanup.callback(bpy.data.armatures.remove, data)
    armature = bpy.data.objects.new(passing_name(), data)
    cleanup.callback(bpy.data.objects.remove, armature)
    collection.objects.link(armature)
    with editing_bones(context, armature) as edit_bones:
        bones = [edit_bones.new(node.joint.name) for node in model.nodes]
        for bone, joint in zip(bones, (node.joint for node in model.nodes), strict=True):
            # A short bone far from the origin would lose its direction to rounding.
            bone.tail = (
                0,
                max(joint.length, np.abs(joint.rest[:3, 3]).max() / 10, model.size / 100),
                0,
            )
            bone.matrix = Matrix(joint.rest.tolist())
            bone.parent = bones[joint.parent] if joint.parent >= 0 else None
    for obj in (mesh.stand_in.obj for mesh in model.meshes):
        skin = obj.modifiers.new("Armature", "ARMATURE")
        assert isinstance(skin, ArmatureModifier)
        obj.parent = skin.object = armature
    return armature


def _call_exporter(path: Path, collection: Collection, settings: dict[str, Any]) -> None:
    export = bpy.ops.export_scene.fbx if is_fbx(path) else bpy.ops.export_scene.gltf
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            status = export(filepath=str(path), collection=collection.name, **settings)
    except RuntimeError as failure:
        # The glTF exporter's traceback holds the draft open, so Windows could not delete it.
        traceback.clear_frames(getattr(sys, "last_traceback", None))
        cause = [line for line in str(failure).splitlines() if "Error" in line][-1:]
        raise OSError(errno.EIO, "".join(cause)) from failure
    if status != {"FINISHED"}:
        raise OSError(errno.EIO, "Blender's exporter gave up")


def _gltf(path: Path, model: Model) -> dict[str, Any]:
    """Return the arguments for Blender's glTF exporter."""
    return {
        "export_format": "GLB" if path.suffix.lower() == SUFFIXES["GLB"] else "GLTF_SEPARATE",
        "export_yup": False,  # The model is in the file's space already.
        "export_all_influences": any(mesh.skin.influences > 4 for mesh in model.meshes),
        "export_animations": False,
        "export_morph": False,
        "export_attributes": True,
        "export_current_frame": True,  # or else it sets frame 0
        "use_active_scene": True,
        "use_mesh_vertices": not all(mesh.stand_in.obj.data.polygons for mesh in model.meshes),
    }


def _fbx(engine: Engine) -> dict[str, Any]:
    """Return the arguments for Blender's FBX exporter."""
    # The model is in the file's space already, so the unit and the axes only go into the header.
    return {
        "axis_up": "Z" if engine.is_z_up else "Y",
        "axis_forward": "Y" if engine.is_z_up else "-Z",
        "use_space_transform": False,
        "apply_unit_scale": False,
        "apply_scale_options": "FBX_SCALE_ALL",
        "global_scale": engine.unit,
        "use_mesh_modifiers": False,  # With them, it drops the shape keys.
        "add_leaf_bones": False,
        "mesh_smooth_type": "FACE",
        "path_mode": "STRIP",
        "bake_anim": False,
    }
