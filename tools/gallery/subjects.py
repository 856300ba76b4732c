"""The characters of the gallery, each as it is after an import."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import bpy
import numpy as np

from benchmarks.blender_scene import add_object
from benchmarks.data import ExampleSet, load_set
from opthandles.scene.character.meshes import main_mesh
from opthandles.scene.files.loading import load
from opthandles.scene.files.selection import select_meshes

_MOST_KEYS = 200  # Nobody keeps a thousand poses as shape keys.


@dataclass(frozen=True)
class Subject:
    """One character. `open` puts it into an empty file, selected."""

    name: str
    open: Callable[[], None]
    drawing: Path | None = None  # It is only this picture, so the file stays empty.


def samples() -> list[Subject]:
    """Return all that Add Sample offers."""
    kinds = bpy.ops.opthandles.add_sample.get_rna_type().properties["kind"].enum_items.keys()
    return [Subject(f"sample-{kind.lower()}", partial(_open_sample, kind)) for kind in kinds]


def subjects_in(folder: Path) -> list[Subject]:
    """Return the scenes, the sets and the drawings of a data folder."""
    scenes, sets, images = (sorted(folder.glob(f"{f}/*.*")) for f in ("scenes", "sets", "images"))
    return [
        *(Subject(path.stem, partial(_open_scene, path)) for path in scenes),
        *(Subject(path.stem, partial(_open_set, path)) for path in sets),
        *(Subject(path.stem, _open_nothing, path) for path in images),
    ]


def _open_nothing() -> None:
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)


def _open_sample(kind: str) -> None:
    _open_nothing()
    bpy.ops.opthandles.add_sample(kind=kind)


def _open_scene(path: Path) -> None:
    load(path)
    if not main_mesh(bpy.context):
        select_meshes([], "AUTO")


def _open_set(path: Path) -> None:
    name = path.stem
    with np.load(path) as stored:
        bare = ExampleSet(stored["rest"], stored["faces"], np.empty((0, 0, 3)), [])
        data = load_set(name) if {"poses", "offsets", "transforms"} & {*stored} else bare
    if len(data.names) > _MOST_KEYS:
        data = data.examples(range(0, len(data.names), 20))
    if name.startswith("ict"):  # These are stored with Y up, which an importer would turn.
        rest, poses = (each[..., [0, 2, 1]] * [1, -1, 1] for each in (data.rest, data.poses))
        data = replace(data, rest=rest, poses=poses)
    mesh = add_object(data)
    mesh.name = name
    mesh.select_set(True)
    if not data.names:
        mesh.shape_key_clear()
