"""Reading meshes as they play, and leaving the timeline as it was found."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import bpy
import numpy as np
from bpy.types import Context, Object

from ...solver.errors import InputError
from ...solver.typedefs import Floats
from ..character.meshes import Character, shape_keys
from ..character.rigged import rig_modifiers
from ..character.stack import deformers, shaping_modifiers, split_at_last_deformer
from ..core.animation import Channels, animated_paths, keyed_paths, used_actions
from ..core.arrays import (
    evaluated_positions,
    read_array,
    read_geometry,
    relative_matrices,
    vertex_positions,
)
from ..core.state import overridden, probe, switched_off
from .reading import Example, RestShape
from .root_motion import RootMotion


class Playback:
    """A reader of meshes after their last deformer, so a later Subdivision stays a modifier."""

    def __init__(self, context: Context, rest: RestShape) -> None:
        self.rest, self._context, self._root_motion = rest, context, RootMotion(rest)

    def sample(self, frame: int, clip: str = "") -> Example:
        """Return the current frame as an example.

        It is `frame` of the action `clip` or of the scene.
        """
        name, meshes = f"{clip or 'Frame'} {frame}", self.rest.meshes
        depsgraph = self._context.evaluated_depsgraph_get()
        shapes = [evaluated_positions(mesh, depsgraph) for mesh in meshes]
        for shape, piece in zip(shapes, self.rest.pieces, strict=True):
            if len(shape) != len(piece.local_rest):
                raise InputError(
                    f"The vertex count of '{piece.mesh.name}' changes in example '{name}': "
                    f"{len(shape):,}, and {len(piece.local_rest):,} at rest. Switch off the "
                    "modifier that changes it, or leave those frames out"
                )
            piece.posed_by.update(("KEY", key.name) for key in shape_keys(piece.mesh) if key.value)
            posed = filter(_is_posed, Character([piece.mesh]).skinning_armatures)
            piece.posed_by.update(("ARMATURE", armature.name) for armature in posed)
        to_rig = relative_matrices([mesh.evaluated_get(depsgraph) for mesh in meshes])
        positions, motion = self._root_motion.removed(self.rest.join(shapes, to_rig), depsgraph)
        return Example(name, positions, clip=clip, frame=frame, root_motion=motion)


@contextmanager
def timeline_kept(context: Context) -> Iterator[None]:
    """On leaving, restore the current frame and what the user has posed but not yet keyed."""
    scene = context.scene
    with ExitStack() as restore:
        for block in [*scene.objects, *bpy.data.shape_keys]:
            if actions := used_actions(block):
                restore.callback(Channels(block, keyed_paths(actions)).restore)
        restore.callback(scene.frame_set, scene.frame_current, subframe=scene.frame_subframe)
        yield


def sampled(context: Context, frames: Iterable[int], read: Callable[[], Any]) -> Floats:
    """Return what `read` gives at each of F frames, as an array (F, ...)."""
    with timeline_kept(context):
        return np.array([context.scene.frame_set(frame) or read() for frame in frames])


@contextmanager
def open_playback(context: Context, character: Character) -> Iterator[Playback]:
    meshes, skeletons = character.meshes, {obj.data for obj in character.armatures}
    with timeline_kept(context), ExitStack() as restore:
        with ExitStack() as at_rest:  # Meshes on bones are put where they are in the rest pose.
            for skeleton in skeletons:
                at_rest.enter_context(overridden(skeleton, pose_position="REST"))
            geometries = []
            for mesh in meshes:
                with undeformed(context, mesh) as stand_in:
                    data = stand_in.evaluated_get(context.evaluated_depsgraph_get()).data
                    geometries.append(read_geometry(data, vertex_positions(data)))
            later = [split_at_last_deformer(mesh)[1] for mesh in meshes]
            rest = RestShape(meshes, geometries, relative_matrices(meshes), later)
        for skeleton in skeletons:
            restore.enter_context(overridden(skeleton, pose_position="POSE"))
        for mesh, unread in zip(meshes, later, strict=True):
            restore.enter_context(switched_off(unread + rig_modifiers(mesh)))
        yield Playback(context, rest)


@contextmanager
def undeformed(context: Context, original: Object) -> Iterator[Object]:
    """Yield a stand-in for `original` up to its last deformer, with no deformer or animated key."""
    kept = [m for m in shaping_modifiers(original) if m not in deformers(original)]
    with probe(context, original, kept) as stand_in:
        if keys := stand_in.data.shape_keys:
            moving = moving_paths(original)
            for key in keys.key_blocks:
                key.mute |= key.path_from_id("value") in moving
            if "eval_time" in moving:
                keys.eval_time = 0.0
        yield stand_in


def moving_paths(mesh: Object) -> set[str]:
    """Return the animated paths of a mesh's keys, without the values that only follow a setting."""
    keys, settings = mesh.data.shape_keys, Character([mesh]).setting_keys
    return animated_paths(keys) - {key.path_from_id("value") for key in settings} if keys else set()


def _is_posed(armature: Object) -> bool:
    posed, bones = armature.pose.bones, armature.data.bones
    now = read_array(posed, "matrix", 16, np.float32)[[posed.find(name) for name in bones.keys()]]  # noqa: SIM118
    rest = read_array(bones, "matrix_local", 16, np.float32)
    return not np.allclose(now, rest, atol=1e-5 * np.abs(rest).max(initial=1.0))
