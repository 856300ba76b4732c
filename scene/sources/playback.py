"""Reading meshes as they play, and leaving the timeline as it was found."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import bpy
from bpy.types import Context, Object

from ...solver.errors import InputError
from ..animation import Channels, keyed_paths, used_actions
from ..arrays import evaluated_positions, read_geometry, relative_matrices, vertex_positions
from ..copies import undeformed
from ..lookup import rig_modifiers
from ..stack import armatures, split_at_last_deformer
from ..state import overridden, switched_off
from .reading import Example, RestShape, join
from .travel import Travel


class Playback:
    """Samples meshes after their last deformer, so that a later Subdivision stays a modifier."""

    def __init__(self, context: Context, meshes: list[Object], rest: RestShape) -> None:
        self.rest = rest
        self._context, self._meshes = context, meshes
        self._travel = Travel(meshes, rest)

    def sample(self, frame: int, clip: str = "") -> Example:
        """The current frame, which is `frame` of the action `clip` or of the scene."""
        name = f"{clip or 'Frame'} {frame}"
        depsgraph = self._context.evaluated_depsgraph_get()
        shapes = [evaluated_positions(mesh, depsgraph) for mesh in self._meshes]
        for mesh, shape, piece in zip(self._meshes, shapes, self.rest.pieces, strict=True):
            if len(shape) != len(piece.local_rest):
                raise InputError(
                    f"The vertex count of '{mesh.name}' changes in example '{name}': "
                    f"{len(shape):,}, and {len(piece.local_rest):,} at rest"
                )
        to_rig = relative_matrices([mesh.evaluated_get(depsgraph) for mesh in self._meshes])
        positions, travel = self._travel.removed(join(shapes, to_rig), depsgraph)
        return Example(name, positions, clip=clip, frame=frame, travel=travel)


@contextmanager
def timeline_kept(context: Context) -> Iterator[None]:
    """Come back to the current frame, and to what the user has posed and not keyed yet."""
    scene = context.scene
    with ExitStack() as restore:
        for block in [*scene.objects, *bpy.data.shape_keys]:
            if actions := used_actions(block):
                restore.callback(Channels(block, keyed_paths(actions)).restore)
        restore.callback(scene.frame_set, scene.frame_current, subframe=scene.frame_subframe)
        yield


@contextmanager
def open_playback(context: Context, meshes: list[Object]) -> Iterator[Playback]:
    with timeline_kept(context), ExitStack() as restore:
        skeletons = list(dict.fromkeys(obj.data for mesh in meshes for obj in armatures(mesh)))
        rest = _rest_shape(context, meshes, skeletons)
        for skeleton in skeletons:
            restore.enter_context(overridden(skeleton, pose_position="POSE"))
        for mesh in meshes:
            unread = split_at_last_deformer(mesh)[1] + rig_modifiers(mesh)
            restore.enter_context(switched_off(unread))
        yield Playback(context, meshes, rest)


def _rest_shape(
    context: Context, meshes: list[Object], skeletons: list[bpy.types.Armature]
) -> RestShape:
    with ExitStack() as restore:
        # Meshes on bones are put where they are in the rest pose.
        for skeleton in skeletons:
            restore.enter_context(overridden(skeleton, pose_position="REST"))
        geometries = []
        for mesh in meshes:
            with undeformed(context, mesh) as evaluated:
                geometries.append(read_geometry(evaluated.data, vertex_positions(evaluated.data)))
        later = [split_at_last_deformer(mesh)[1] for mesh in meshes]
        return RestShape(meshes, geometries, relative_matrices(meshes), later)
