"""Real faces through the operator: plain handles, and controls that drive the keys."""

import time
from statistics import median
from typing import Any

import bpy
import numpy as np

from opthandles.scene.baking.poses import write_poses
from opthandles.scene.character.stack import user_modifiers
from opthandles.scene.core.arrays import evaluated_positions, transformed
from opthandles.scene.core.state import switched_off
from opthandles.scene.examples.shape_keys import KeyReader
from opthandles.scene.rig.check import find_faults
from opthandles.scene.rig.find import active_rig
from opthandles.scene.rig.poses import Pose
from opthandles.scene.rig.rig import Rig
from opthandles.solver.controls.named import FLOATING
from opthandles.solver.typedefs import Floats

from .blender_scene import add_object, blender_session
from .controls import FACES, load_face
from .data import data_folder, with_many_keys
from .measure import Rows, timed

_MIXES, _KEYS_A_MIX, _FRAMES_A_MIX = 6, 10, 8
_AS_THE_PANEL = {"drive_keys": True, "named_controls": True, "controls": "AUTO"}
MANY_KEYS = "mh_face, 700 keys"
_ops = bpy.ops.opthandles


def handles() -> Rows:
    """32 handles and otherwise a script's defaults. Missed motion is that of Blender's mesh."""
    rows = []
    with blender_session():
        for name in FACES:
            rig = _rigged(name, count=32)
            missed, weights = _missed(rig), rig.read_weights()
            rows.append(
                {
                    "face": name,
                    "meshes": len(rig.meshes),
                    "median missed": float(np.median(missed)),
                    "over 0.5": f"{np.sum(missed > 0.5)} of {len(missed)}",
                    "anchors": sum(c.name.startswith("anchor") for c in rig.controls if c),
                    "weights": f"{weights.min():.2f} to {weights.max():.2f}",
                }
            )
    return rows


def face_rigs() -> Rows:
    """With the panel's defaults, and for the frame time also with hooks."""
    rows = []
    with blender_session():
        for name in (*FACES, MANY_KEYS):
            load_character(name)
            rig, click = timed(_optimized, rig="AUTO")
            row = {"face": name, "click (s)": click, **judge_face_rig(rig)}
            nodes = _frame_time()
            check = 1000 * median(timed(find_faults, rig.owner)[1] for _ in range(5))
            _animate(_rigged(name, **_AS_THE_PANEL, rig="HOOKS"))
            hooks = _frame_time()
            _ops.bake_animation()
            _ops.remove_rig()
            alone = _frame_time()
            times = {"keys alone (ms)": alone, "rig / keys": nodes / alone}
            rows.append(row | times | {"hooks / keys": hooks / alone, "check (ms)": check})
    return rows


def judge_face_rig(rig: Rig) -> dict[str, str]:
    """Return how well a face rig plays its keys and stays on the skin. It is left animated."""
    missed = _missed(rig).max()
    _animate(rig)
    return {"worst missed": f"{missed:.4f}", "off the skin (%)": f"{100 * _off_the_skin(rig):.2f}"}


def _rigged(name: str, **options: Any) -> Rig:
    load_character(name)
    return _optimized(**options)


def load_character(name: str) -> None:
    if name.endswith(".glb"):
        bpy.ops.wm.read_homefile(use_empty=True)
        bpy.ops.import_scene.gltf(filepath=str(data_folder() / "scenes" / name), loglevel=50)
    else:
        add_object(
            with_many_keys(load_face("mh_face"), 700) if name == MANY_KEYS else load_face(name)
        )


def _optimized(**options: Any) -> Rig:
    _ops.optimize(**options)
    rig = active_rig(bpy.context)
    assert rig is not None
    return rig


def _shapes(rig: Rig) -> list[Floats]:
    depsgraph = bpy.context.evaluated_depsgraph_get()
    return [evaluated_positions(mesh, depsgraph) for mesh in rig.meshes]


def _missed(rig: Rig) -> Floats:
    """(M,), before the skeleton."""
    missed, skinning = [], [each for mesh in rig.meshes for each in user_modifiers(mesh)]
    with switched_off(skinning), KeyReader(bpy.context, rig.character) as reader:
        _ops.reset_pose()
        rest = reader.rest.join(_shapes(rig))
        for example in rig.stored.examples:
            _ops.match_example(name=example.name)
            got, wanted = reader.rest.join(_shapes(rig)) - rest, reader.offsets(example.name)
            missed.append(np.linalg.norm(got - wanted) / np.linalg.norm(wanted))
    return np.array(missed)


def _animate(rig: Rig) -> None:
    """Key mixed expressions, and turn every bone that is called a head."""
    random, frames = np.random.default_rng(0), 1.0 + _FRAMES_A_MIX * np.arange(_MIXES)
    poses = Pose.of_examples(list(rig.stored.examples)).locations
    chosen = [random.choice(len(poses), _KEYS_A_MIX, replace=False) for _ in frames]
    mixes = [np.tensordot(random.uniform(0.3, 1, _KEYS_A_MIX), poses[own], 1) for own in chosen]
    write_poses(rig, frames, Pose.unturned(np.array(mixes)))
    bpy.context.scene.frame_end = int(frames[-1])
    for armature in rig.character.armatures:
        for bone in armature.pose.bones:
            if bone.name.lower().split(":")[-1].split("_")[0] == "head" and bone.bone.use_deform:
                bone.rotation_quaternion = 0.95, 0.1, 0.3, 0.0


def _off_the_skin(rig: Rig) -> float:
    """The furthest that a control is from its vertex, over the diagonal of all controls."""
    gaps = []
    for mix in range(_MIXES):
        bpy.context.scene.frame_set(1 + _FRAMES_A_MIX * mix)
        worlds = [np.array(mesh.matrix_world) for mesh in rig.meshes]
        skins = list(map(transformed, worlds, _shapes(rig)))
        on_skin = np.array([skins[each.mesh_index][each.vertex] for each in rig.stored.handles])
        places = [
            c.id_data.matrix_world @ c.head if c != c.id_data else c.matrix_world.translation
            for c in filter(None, rig.controls)
        ]
        size = np.linalg.norm(np.ptp(on_skin, axis=0))
        rides = [each.role not in FLOATING for each in rig.stored.handles]
        gaps.append(np.linalg.norm(np.array(places) - on_skin, axis=1)[rides].max() / size)
    return float(max(gaps))


def _frame_time() -> float:
    """The median over the scene's frames, in ms."""
    seconds = []
    for frame in 3 * list(range(1, bpy.context.scene.frame_end)):
        start = time.perf_counter()
        bpy.context.scene.frame_set(frame)
        seconds.append(time.perf_counter() - start)
    return 1000 * median(seconds)
