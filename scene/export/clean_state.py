"""The clean state that each clip starts from, which depends on no frame and on no earlier clip."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from bpy.types import FCurve, Key, Object, PoseBone, ShapeKey
from mathutils import Matrix

from ..core.animation import POSE_CHANNELS, Channels, assign_action
from ..rig.drivers.takes import TAKE
from ..rig.poses import Control, can_turn
from ..takes.bones import TURN
from ..write.drivers import property_path
from .clips import Source


@dataclass(frozen=True)
class CleanState:
    """The state of one data-block before any clip plays.

    Its bones, controls and expressions are at rest, and whatever else has keyframes stands as on
    the first of them.
    """

    block: Any
    sources: list[Source]  # all its actions, the active one first
    controls: list[Control]  # of our rigs, among the block and its bones
    examples: list[ShapeKey]  # among its keys; a setting keeps its value

    @property
    def _bones(self) -> list[PoseBone]:
        return list(self.block.pose.bones) if getattr(self.block, "pose", None) else []

    @property
    def _curves(self) -> list[FCurve]:
        return [curve for source in self.sources for curve in source.curves]

    @property
    def _take_properties(self) -> list[str]:
        names = self.block.keys() if isinstance(self.block, Key) else ()
        return [name for name in names if name.startswith((TAKE, TURN))]

    def paths(self) -> set[str]:
        """Return the data paths that an action or the clean state may change."""
        paths = {curve.data_path for curve in self._curves}
        paths.update(bone.path_from_id(name) for bone in self._bones for name in POSE_CHANNELS)
        paths.update(key.path_from_id("value") for key in self.examples)
        paths.update(POSE_CHANNELS if self.block in self.controls else ())
        return paths | {property_path(self.block, name) for name in self._take_properties}

    def posed_without_keyframes(self) -> list[Any]:
        """Return the bones, controls and keys that are posed, though nothing animates them."""
        data = self.block.animation_data
        curves = [*(data.drivers if data else ()), *self._curves]
        animated = {curve.data_path.rpartition(".")[0] for curve in curves}
        if self.block in self.controls and not curves and self.block.location.length:
            return [self.block]
        posed: list[Any] = [*filter(_is_posed, self._bones), *(k for k in self.examples if k.value)]
        return [each for each in posed if each.path_from_id() not in animated]

    def has_stance(self) -> bool:
        """Tell whether an armature was imported with a default pose that is not its bind pose.

        Files leave out the curves that stay at that pose, and importers make linear keyframes. At
        rest, such a character would fall apart.
        """
        if not (self._bones and set(self.posed_without_keyframes()) - set(self.controls)):
            return False
        ours = tuple(each.path_from_id() for each in self.controls if isinstance(each, PoseBone))
        curves = [curve for curve in self._curves if not curve.data_path.startswith(ours)]
        kinds = {point.interpolation for curve in curves for point in curve.keyframe_points[:1]}
        return "LINEAR" in kinds and kinds <= {"LINEAR", "CONSTANT"}

    def enter(self, show: Callable[[float], None]) -> None:
        """Put the block, which must play no action, in this state. `show` goes to a frame."""
        block, has_stance = self.block, self.has_stance()
        for source in reversed(self.sources):
            if not all(_has_rest(curve.data_path) for curve in source.curves):
                assign_action(block.animation_data, *source)
                show(source.frame_range[0])
                block.animation_data.action = None
        if has_stance:
            self._take_stance()
        else:
            Channels(block, self.paths()).reset_pose(properties_too=True)
        for name in self._take_properties:
            block[name] = [0.0] * 3 if name.startswith(TURN) else 0.0
            block.update_tag()
        for control in self.controls:
            if isinstance(control, Object):
                control.location = 0, 0, 0
                if can_turn(control):
                    control.rotation_quaternion = 1, 0, 0, 0
            else:
                control.matrix_basis = Matrix.Identity(4)

    def _take_stance(self) -> None:
        """Set each keyed channel of the bones to the value that is most usual at a clip's start."""
        starts: dict[str, list[dict[int, float]]] = {}
        for source in self.sources:
            own: dict[str, dict[int, float]] = {}
            for curve in source.curves:
                own.setdefault(curve.data_path, {})[curve.array_index] = curve.evaluate(
                    curve.range()[0]
                )
            for path, values in own.items():
                starts.setdefault(path, []).append(values)
        for bone, name in ((bone, name) for bone in self._bones for name in POSE_CHANNELS):
            if found := starts.get(bone.path_from_id(name)):
                now = list(enumerate(getattr(bone, name)))
                rows = np.array(
                    sorted([each.get(at, value) for at, value in now] for each in found)
                )
                gaps = np.linalg.norm(rows - np.median(rows, axis=0), axis=1)
                setattr(bone, name, rows[gaps.argmin()].tolist())


def _has_rest(path: str) -> bool:
    """Tell whether the property at a data path has a rest value, as bones and shape keys do."""
    if path.startswith("pose.bones["):
        return ".constraints[" not in path and path.endswith((*POSE_CHANNELS, '"]'))
    return path.startswith((f'["{TAKE}', f'["{TURN}')) or path.endswith("].value")


def _is_posed(bone: PoseBone) -> bool:
    change = np.array(bone.matrix_basis - Matrix())
    return bool(np.abs(change[:3, :3]).max() > 1e-3 or bone.location.length > 1e-3 * bone.length)
