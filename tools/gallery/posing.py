"""Poses of any rig, made by moving its controls as an animator would."""

from collections.abc import Iterator
from math import radians

import bpy
import numpy as np
from bpy.types import Object, PoseBone
from mathutils import Matrix, Vector

from opthandles.scene.character.anatomy import axes_of
from opthandles.scene.character.part_names import HEAD, bone_called
from opthandles.scene.core.animation import is_animated
from opthandles.scene.core.arrays import evaluated_positions, transformed
from opthandles.scene.rig.body.view import Body
from opthandles.scene.rig.poses import Control
from opthandles.scene.rig.rig import Rig

from ..controls import world_matrix

_DRAG = 0.5  # how far a plain handle is dragged, as a share of the way to the nearest other
_FACE_DRAGS = (
    {"jaw": (0, -1, 0), "lip_corner.L": (0, 1, 0), "lip_corner.R": (0, 1, 0), "brow.L": (0, 1, 0)},
    {
        "lid_upper.L": (0, -1, 0),
        "lip_corner.R": (0, -1, 0),
        "gaze": (1, 0, 0),
        "brow.R": (0, -1, 0),
    },
)  # along the character's left, up and front


def poses_of(rig: Rig) -> Iterator[str]:
    """Put the rig into one pose after another, and yield the caption of each."""
    kind = _body_poses if rig.can("reach") else _key_poses if rig.driven_keys else _handle_poses
    for caption in kind(rig):
        bpy.context.view_layer.update()
        yield caption
        rig.reset_pose()
        bpy.context.view_layer.update()


def world_axes(rig: Rig) -> np.ndarray:
    """Return the character's left, up and front, (3, 3), in the world."""
    if rig.can("reach"):
        x, y, z = np.array(world_matrix(rig.root).to_3x3().normalized()).T
        return np.array([x, z, -y])
    axes = axes_of(rig.character) @ np.array(rig.owner.matrix_world.to_3x3()).T
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def drag(control: Control, by: np.ndarray) -> None:
    """Move a control by a vector (3,) in the world."""
    to_world = world_matrix(control).to_3x3() @ control.matrix_basis.to_3x3().inverted_safe()
    control.location += to_world.inverted_safe() @ Vector(by)


def turn(bone: PoseBone, axis: np.ndarray, degrees: float) -> None:
    """Turn a bone about an axis (3,) in the world."""
    own_axis = world_matrix(bone).to_3x3().inverted_safe() @ Vector(axis)
    bone.matrix_basis = bone.matrix_basis @ Matrix.Rotation(radians(degrees), 4, own_axis)


def _body_poses(rig: Rig) -> Iterator[str]:
    body, (left, up, front) = Body(rig), world_axes(rig)
    bones, reaches = body.bones, body.layout.reaches
    curls = [bones[each.role] for each in body.layout.controls if each.kind == "curl"]
    scale = world_matrix(rig.root).median_scale
    lengths = [scale * np.linalg.norm(np.diff(r.joints, axis=0), axis=1).sum() for r in reaches]
    drag(bones["torso"], -0.2 * min(lengths, default=0) * up)
    for number, (reach, length) in enumerate(zip(reaches, lengths, strict=True)):
        control = bones[reach.control]
        if reach.control.startswith("hand"):
            shoulder = world_matrix(bones[reach.solved[0]]).translation
            inwards = np.array(shoulder - world_matrix(control).translation)
            drag(control, 0.5 * inwards + 0.4 * length * front)
        elif number % 4 in (0, 3):
            drag(control, 0.25 * length * (up + front))
    yield "torso down, a step"
    for bone in curls:
        is_wing = "wing" in bone.name
        turn(bone, front if is_wing else up, -15 if bone.name.endswith(".R") else 15)
    if "head" in bones:
        turn(bones["head"], left, -20)
    yield "all curls, head up"
    yield from _largest_example(rig)


def _key_poses(rig: Rig) -> Iterator[str]:
    """Drag some named controls, or else any, each to one of its keys."""
    axes, controls = world_axes(rig), rig.posed_controls
    offsets = np.array([rig.example_pose(each).locations for each in rig.stored.examples])
    travels = np.linalg.norm(offsets, axis=2)
    named = {control.name: number for number, control in enumerate(controls)}
    with_keys = np.flatnonzero(travels.any(axis=0))
    head = bone_called(rig.character, HEAD, 0, deforms=False)
    for wanted, others in zip(_FACE_DRAGS, (with_keys[:6:2], with_keys[1:6:2]), strict=True):
        dragged = []
        for number in [named[name] for name in wanted if name in named] or others:
            control, own, reach = controls[number], offsets[:, number], travels[:, number]
            if control.name in wanted:
                reach = own @ (Vector(wanted[control.name] @ axes) @ world_matrix(control).to_3x3())
            control.location = own[reach.argmax()]
            dragged.append(control.name)
        if head and wanted is _FACE_DRAGS[-1]:  # The controls must go along with it.
            rest = head.matrix_basis.copy()
            turn(head, axes[1], 25)
            yield ", ".join([*dragged, "head turned"])
            head.matrix_basis = rest
        elif dragged:
            yield ", ".join(dragged)


def _handle_poses(rig: Rig) -> Iterator[str]:
    (left, up, _), controls = world_axes(rig), rig.controls
    places = np.array([world_matrix(control).translation for control in controls])
    gaps = np.sort(np.linalg.norm(places[:, None] - places, axis=2), axis=1)
    lengths = _DRAG * gaps[:, 1] if len(places) > 1 else [_DRAG * max(rig.owner.dimensions)]
    for heights, way in (places @ up, left), (places @ left, up), (-places @ up, -left):
        drag(controls[heights.argmax()], lengths[heights.argmax()] * way)
    yield "three outer handles"
    for number in np.random.default_rng(0).permutation(len(controls))[:3]:
        outwards = Vector(places[number] - places.mean(axis=0)).normalized()
        drag(controls[number], lengths[number] * np.array(outwards))
    yield "three handles pulled out"
    yield from _largest_example(rig)
    if any(map(is_animated, rig.character.armatures)):
        scene = bpy.context.scene
        scene.frame_set((scene.frame_start + scene.frame_end) // 2)
        yield f"its own animation, frame {scene.frame_current}"


def _largest_example(rig: Rig) -> Iterator[str]:
    """Match whichever of a few examples moves the skin most."""
    examples, rest = list(rig.stored.examples), shown_points(rig.meshes)

    def motion(example: bpy.types.PropertyGroup) -> float:
        rig.set_pose(rig.example_pose(example), example.name)
        offsets = shown_points(rig.meshes) - rest
        return float(offsets.var(axis=0).sum())

    if examples:
        largest = max(examples[:: 1 + len(examples) // 8], key=motion)
        motion(largest)
        yield f"example {largest.name}"


def shown_points(meshes: list[Object]) -> np.ndarray:
    """Return the meshes' vertices (N, 3) in the world, as they are deformed now."""
    graph = bpy.context.evaluated_depsgraph_get()
    return np.vstack(
        [transformed(np.array(m.matrix_world), evaluated_positions(m, graph)) for m in meshes]
    )
