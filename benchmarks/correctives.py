"""Sculpted and learned correctives, and keys that learn from sculpts, through the operators."""

import bpy
import numpy as np
from bpy.types import Object

from opthandles.scene.character.meshes import Character, shape_keys, stored_offsets
from opthandles.scene.core.animation import assign_action
from opthandles.scene.core.arrays import evaluated_positions, vertex_positions
from opthandles.scene.correctives.causes import skin_joints
from opthandles.solver.face.result import ARKIT_KEYS
from opthandles.solver.typedefs import Floats

from .arkit import open_character, read_keys
from .arkit_measures import artists_twins, cosines
from .blender_scene import blender_session
from .measure import Rows, timed_with_peak

_BODIES = ("mannequiny.glb", "horse-animations.glb")
_FRAMES = 6  # of each action
# Model-labelled: eight expressions in which each key stands beside other neighbours.
EXPRESSIONS = (
    {"jawOpen": 0.6, "mouthSmileLeft": 1, "mouthSmileRight": 1, "browInnerUp": 0.5},
    {"mouthSmileLeft": 0.8, "eyeBlinkLeft": 1, "browOuterUpRight": 1, "mouthFrownRight": 0.6},
    {"mouthPucker": 1, "browDownLeft": 1, "browDownRight": 1, "eyeSquintLeft": 0.7},
    {"jawOpen": 1, "eyeWideLeft": 1, "eyeWideRight": 1, "browOuterUpLeft": 1},
    {"mouthFrownLeft": 1, "mouthFrownRight": 1, "browInnerUp": 1, "eyeBlinkRight": 0.8},
    {"mouthFunnel": 1, "eyeSquintRight": 1, "browDownLeft": 0.6},
    {"noseSneerLeft": 1, "noseSneerRight": 1, "mouthUpperUpLeft": 0.8, "mouthLowerDownRight": 0.8},
    {"cheekPuff": 1, "mouthPucker": 0.5, "eyeBlinkLeft": 0.6, "eyeBlinkRight": 1},
)


def _shown(meshes: list[Object]) -> Floats:
    depsgraph = bpy.context.evaluated_depsgraph_get()
    return np.vstack([evaluated_positions(mesh, depsgraph) for mesh in meshes])


def _skinned(name: str) -> tuple[list[Object], Object]:
    meshes = [m for m in open_character(name).rest.meshes if Character([m]).skinning_armatures]
    armature = Character(meshes).skinning_armatures[0]
    armature.animation_data_clear()
    return meshes, armature


def _poses(armature: Object, actions: list[bpy.types.Action]) -> list[list[Floats]]:
    """Each bone's own transform at some frames of the actions."""
    poses = []
    for action in actions:
        assign_action(armature.animation_data_create(), action, action.slots[0])
        for frame in np.linspace(*action.frame_range, _FRAMES):
            bpy.context.scene.frame_set(round(frame))
            poses.append([bone.matrix_basis.copy() for bone in armature.pose.bones])
    armature.animation_data_clear()
    return poses


def _played(meshes: list[Object], armature: Object, poses: list[list[Floats]]) -> Floats:
    shapes = []
    for pose in poses:
        for bone, matrix in zip(armature.pose.bones, pose, strict=True):
            bone.matrix_basis = matrix
        shapes.append(_shown(meshes))
    return np.array(shapes)


def learn(name: str, extra: str, sees_actions: bool) -> dict[str, object]:
    """Learn with every other action or with none, and measure in the actions that were deleted."""
    meshes, armature = _skinned(name)
    actions = sorted(bpy.data.actions, key=lambda action: action.name)
    poses = _poses(armature, actions[::2])
    bpy.data.batch_remove(actions[:: 2 if sees_actions else 1])
    plain = _played(meshes, armature, poses)
    for mesh in meshes:
        mesh.modifiers[0].use_deform_preserve_volume = "Volume" in extra
        if "Smooth" in extra:
            mesh.modifiers.new("Smooth", "CORRECTIVE_SMOOTH").iterations = 10
    wanted = _played(meshes, armature, poses)
    seconds, peak = timed_with_peak(bpy.ops.opthandles.learn_correctives)
    left = np.linalg.norm(_played(meshes, armature, poses) - wanted)
    share = left / np.linalg.norm(plain - wanted)
    return {"vertices": plain.shape[1], "left": share, "s": seconds, "peak": peak}


def learned() -> Rows:
    rows = []
    with blender_session():
        for name in _BODIES:
            for extra in ("Preserve Volume", "Preserve Volume, Corrective Smooth"):
                seen, blind = learn(name, extra, True), learn(name, extra, False)
                rows.append(
                    {
                        "character": name,
                        "vertices": seen["vertices"],
                        "stands in for": extra,
                        "left, with actions": seen["left"],
                        "without": blind["left"],
                        "seconds": seen["s"],
                        "peak (GB)": seen["peak"],
                    }
                )
    return rows


def _keep(mesh: Object, points: Floats, **arguments: object) -> None:
    sculpt = bpy.data.objects.new("Sculpt", bpy.data.meshes.new("Sculpt"))
    sculpt.data.from_pydata(points.tolist(), [], [])
    bpy.context.scene.collection.objects.link(sculpt)
    sculpt.matrix_world = mesh.matrix_world
    bpy.ops.opthandles.keep_sculpt(shape=sculpt.name, **arguments)
    bpy.data.meshes.remove(sculpt.data)


def sculpted() -> Rows:
    """A bulge at each of the eight joints that one frame of an action bends most, in turn."""
    rows = []
    with blender_session():
        for name in _BODIES:
            meshes, armature = _skinned(name)
            mesh, actions = meshes[0], sorted(bpy.data.actions, key=lambda action: action.name)
            mesh.modifiers[0].use_deform_preserve_volume = True
            poses, (joints, weights) = _poses(armature, actions), skin_joints(mesh, armature)
            rest, bends, misses = vertex_positions(mesh.data), [], []
            large = [j for j in joints if weights[j.bone].sum() > len(rest) / 100]
            for pose in poses:
                _played([mesh], armature, [pose])
                bends.append([1 - abs(joint.turn()[0]) for joint in large])
            for at in np.argsort(-np.max(bends, axis=0))[:8]:
                posed = _played([mesh], armature, [poses[np.argmax(np.array(bends)[:, at])]])[0]
                head = mesh.matrix_world.inverted() @ armature.matrix_world
                gaps = np.linalg.norm(
                    rest - head @ armature.data.bones[large[at].bone].head_local, axis=1
                )
                reach = 2 * np.quantile(gaps[weights[large[at].bone] > 0.3], 0.15)
                bulge = np.outer((1 - (gaps / reach) ** 2).clip(0) ** 2, [0.1, 0.1, 0.1]) * reach
                _keep(mesh, posed + bulge, mirror=False)
                peak = np.linalg.norm(bulge, axis=1).max()
                misses.append(np.linalg.norm(_shown([mesh]) - posed - bulge, axis=1).max() / peak)
            armature.data.pose_position = "REST"
            bpy.context.view_layer.update()
            at_rest = [abs(key.value) for key in shape_keys(mesh)]
            rows.append(
                {
                    "character": name,
                    "keys": len(at_rest),
                    "most missed, %": 100 * max(misses),
                    "most at rest, %": 100 * max(at_rest),
                }
            )
    return rows


def share(name: str) -> dict[str, object]:
    """Sculpt the artist's eight expressions onto generated keys, and compare the keys."""
    side = open_character(name)
    piece = max(side.rest.pieces, key=lambda each: len(shape_keys(each.mesh)))
    mesh, own = piece.mesh, read_keys(side)
    theirs = own if set(ARKIT_KEYS) <= set(own) else artists_twins(name, own)
    mesh.shape_key_clear()
    bpy.ops.opthandles.add_arkit_keys()
    bpy.context.view_layer.objects.active = mesh
    keys, rest = mesh.data.shape_keys.key_blocks, vertex_positions(mesh.data)
    to_own = np.linalg.inv(side.to_solver[:3, :3])
    theirs = {
        n: piece.local(key @ to_own.T)
        for n, key in theirs.items()
        if any(n in mix for mix in EXPRESSIONS)
    }

    def likeness() -> float:
        ours = {each: stored_offsets(keys[each]) for each in theirs}
        return float(np.median(list(cosines(ours, theirs).values())))

    before, mixes = (
        likeness(),
        [{n: v for n, v in mix.items() if n in theirs} for mix in EXPRESSIONS],
    )
    sculpts = [sum(value * theirs[each] for each, value in mix.items()) for mix in mixes]
    for mix, sculpt in zip(mixes, sculpts, strict=True):
        for key in keys:
            key.value = mix.get(key.name, 0)
        _keep(mesh, rest + sculpt, into="KEYS")
    first = sum(value * stored_offsets(keys[each]) for each, value in mixes[0].items())
    return {
        "character": name,
        "keys used": len(theirs),
        "median cosine before": before,
        "after": likeness(),
        "first sculpt missed, %": 100
        * np.linalg.norm(first - sculpts[0])
        / np.linalg.norm(sculpts[0]),
    }


def shared() -> Rows:
    """Keep eight mixes of an artist's keys into a head's generated ones, and compare the keys.

    The mixes are model-labelled. The cosines are over the keys that they use.
    """
    with blender_session():
        return [share(name) for name in ("ict", "vitruvian", "Test-Kun.fbx")]
