"""A rigger's jobs, timed in a Blender that has installed a zip: `zip_jobs.py ZIP DATA_FOLDER`.

It reads a job's name from each line of standard input, and answers with a line when the scene is
ready and another with the seconds. It imports nothing of the project, which that Blender lacks.
"""

import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import bpy
import numpy as np

ANSWER = "answer:"
Timed = Callable[[], Any]
operators = bpy.ops.opthandles


def add_set(data: Path, name: str, *, with_keys: bool = True, with_faces: bool = True) -> Any:
    """One of the example sets as the active object, with a shape key for each example."""
    with np.load(data / "sets" / f"{name}.npz") as arrays:
        mesh = bpy.data.meshes.new(name)
        mesh.from_pydata(arrays["rest"].tolist(), [], arrays["faces"].tolist() * with_faces)
        obj = bpy.data.objects.new(name, mesh)
        bpy.context.scene.collection.objects.link(obj)
        bpy.context.view_layer.objects.active = obj
        if with_keys:
            obj.shape_key_add(name="Basis")
            for key_name, pose in zip(arrays["names"], arrays["poses"], strict=True):
                key = obj.shape_key_add(name=str(key_name), from_mix=False)
                key.value = 0.0
                key.points.foreach_set("co", pose.astype(np.float32).ravel())
    return obj


def face(data: Path, **options: Any) -> Timed:
    add_set(data, "ict")
    return partial(operators.optimize, count=32, **options)


def avatar(data: Path) -> Timed:
    bpy.ops.import_scene.gltf(filepath=str(data / "scenes" / "valid_avatar.glb"))
    meshes = [obj for obj in bpy.context.selected_objects if obj.type == "MESH"]
    keyed = [obj for obj in meshes if obj.data.shape_keys]
    bpy.context.view_layer.objects.active = max(keyed, key=lambda obj: len(obj.data.vertices))
    return operators.optimize


def transfer(data: Path) -> Timed:
    settings = bpy.context.scene.opthandles_transfer
    settings.source = add_set(data, "body_a")
    settings.target = add_set(data, "body_b", with_keys=False)
    return lambda: (operators.find_key_points(), operators.transfer())


def cloud(data: Path) -> Timed:
    add_set(data, "body_a", with_faces=False)
    return operators.optimize


def picture(operator: str, data: Path) -> Timed:
    return partial(getattr(operators, operator), filepath=str(data / "images" / "char1_rgba.png"))


def rigged(data: Path, name: str) -> Any:
    obj = add_set(data, name)
    operators.optimize(count=32, rig="NODES")
    return obj


def start_posing(data: Path) -> Timed:
    rigged(data, "body_a")
    return partial(operators.start_posing, mode="BLEND")


def dragging(name: str, mode: str, data: Path) -> Timed:
    """A hundred steps of a drag, each with the viewport's evaluation."""
    obj = rigged(data, name)
    operators.start_posing(mode=mode)
    handle, reach = obj.opthandles.rig.handles[0].object, 0.1 * obj.dimensions.length

    def drag() -> None:
        for angle in np.linspace(0, 2 * np.pi, 100):
            handle.location = reach * np.array([np.sin(angle), 0, 1 - np.cos(angle)])
            bpy.context.view_layer.update()

    return drag


def error_map(data: Path) -> Timed:
    rigged(data, "body_a")
    return operators.show_error


JOBS: dict[str, Callable[[Path], Timed]] = {
    "Handles, ict": face,
    "Handles, valid_avatar.glb": avatar,
    "Bones, ict": partial(face, rig="ARMATURE"),
    "Key points and transfer, body_a": transfer,
    "Point cloud, body_a": cloud,
    "Image to Puppet": partial(picture, "image_to_puppet"),
    "Pop Out Image": partial(picture, "pop_out_image"),
    "Starting Blend Examples, body_a": start_posing,
    "Dragging with Blend Examples, body_a": partial(dragging, "body_a", "BLEND"),
    "Dragging with Drive Shape Keys, ict": partial(dragging, "ict", "KEYS"),
    "Error map, body_a": error_map,
}


def click(name: str, data: Path) -> Timed:
    """A button on `ict`, with the panel's defaults.

    They are passed one by one, since Blender skips an operator's `invoke` when it has no window.
    """
    add_set(data, "ict")
    operator, panel = getattr(operators, name), bpy.context.scene.opthandles
    shared = type(panel).__annotations__.keys() & operator.get_rna_type().properties.keys()
    return partial(operator, **{setting: getattr(panel, setting) for setting in shared})


CLICKS: dict[str, Callable[[Path], Timed]] = {
    "Optimize Handles": partial(click, "optimize"),
    "32 plain handles": face,
    "Keys to Bones": partial(click, "keys_to_bones"),
}


def main(archive: str, data: str) -> None:
    bpy.ops.extensions.package_install_files(
        filepath=archive, repo="user_default", enable_on_install=True
    )
    for line in sys.stdin:
        bpy.ops.wm.read_homefile(use_empty=True)  # Which also ends a warm solver.
        timed = (JOBS | CLICKS)[line.strip()](Path(data))
        bpy.context.view_layer.update()
        print(f"\n{ANSWER} ready", flush=True)
        start = time.perf_counter()
        timed()
        bpy.context.view_layer.update()
        print(f"\n{ANSWER} {time.perf_counter() - start}", flush=True)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except Exception:
        sys.excepthook(*sys.exc_info())
    os._exit(0)  # The bpy wheel hangs at exit while an add-on is registered.
