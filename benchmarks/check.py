"""The buttons on the files that nothing is tuned on, by the other benchmarks' measures."""

from collections.abc import Iterator
from typing import Any

import bpy
import numpy as np

from opthandles.scene.rig.find import rigs_on

from . import arkit_stylised
from .arkit import FACE_CAP, open_character, read_keys
from .arkit_measures import artists_twins, cosines
from .blender_body import through_the_controls
from .blender_faces import judge_face_rig
from .blender_scene import blender_session
from .blender_weights import beside_automatic_weights
from .measure import Rows
from .report import cell

_BUST = "nefertiti.obj"
_ops = bpy.ops.opthandles


def on_check_files() -> Rows:
    """Give a row for each file and button."""
    with blender_session():
        results = list(_heads())
    bodies = through_the_controls(("shark", "kaiju", "Rogue"))
    results += [(row.pop("creature"), "Optimize Handles", row) for row in bodies]
    (row,) = beside_automatic_weights(["Rogue.glb"])
    errors = {name: row[name] for name in ("error", "Blender's error")}
    results.append((row["character"], "Weights for This Armature", errors))
    return [
        {"file": file.split(".")[0], "button": button, "result": _listed(figures)}
        for file, button, figures in results
    ]


def _heads() -> Iterator[tuple[str, str, dict[str, Any]]]:
    meshes = open_character(FACE_CAP).rest.meshes
    _ops.optimize(rig="AUTO")
    yield FACE_CAP, "Optimize Handles", judge_face_rig(rigs_on(meshes)[0])

    meshes = open_character(FACE_CAP).rest.meshes
    _ops.keys_to_bones(correctives=False)
    misses = list(rigs_on(meshes)[0].details["misses"])
    yield FACE_CAP, "Keys to Bones", {"median missed": np.median(misses), "worst": max(misses)}

    side = open_character(FACE_CAP)
    artists = artists_twins("ict", read_keys(side))  # Both end a side's keys in _L or _R.
    for mesh in side.rest.meshes:
        mesh.shape_key_clear()
    _ops.add_arkit_keys()
    alike = list(cosines(read_keys(side), artists).values())
    yield FACE_CAP, "Add ARKit Keys", {"median cosine": np.median(alike), "keys": len(alike)}
    yield _BUST, "Add ARKit Keys", {"face": arkit_stylised.measure(_BUST)["face"]}


def _listed(figures: dict[str, Any]) -> str:
    return ", ".join(f"{name} {cell(value)}" for name, value in figures.items() if value != "")
