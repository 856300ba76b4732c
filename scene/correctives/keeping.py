"""Making a sculpt a corrective, with its twin on the other side."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from bpy.types import Object, ShapeKey

from ...solver.checks import diagonal_of
from ...solver.correctives.firing import firing, key_values
from ...solver.notes import Note
from ...solver.typedefs import Floats
from ..character.key_names import split_side, twin_name
from ..character.meshes import Character, shape_keys, stored_offsets
from ..character.symmetry import Sides
from ..core.arrays import relative_matrices
from ..core.naming import free_name, suffixed
from ..write.draft import Draft
from ..write.shape_keys import change_key, draft_key
from .causes import Cause, is_posed, name_of, value_of
from .joints import Joint
from .poses import Notes
from .sculpted import Corrective, correctives_of, write_correctives

Values = dict[Cause, list[float]]
_SAME_POSE = 0.95  # the product of how much two correctives fire in each other's poses
_OTHER_POSE = 0.5
_MOST_NAMED = 3  # of a corrective's causes, in its name
_SOFT_MIDDLE = 0.3
_SCULPTED = 0.1  # of the sculpt's largest motion
_APART = 0.25  # Two sides that differ by more were sculpted each by itself.
_OFF_ITS_IMAGE = 0.02  # of the diagonal
_UNSEEN = 1e-5


@dataclass(frozen=True)
class _Part:
    """The offsets (N, 3) that a mesh's correctives are to add in one pose of their causes."""

    causes: Values
    offsets: Floats
    is_mirrored: bool = False


def keep_corrective(
    mesh: Object, offsets: Floats, causes: Values, pose: Notes, mirror: bool, draft: Draft
) -> tuple[list[ShapeKey], list[Note]]:
    """Add offsets (N, 3) to what the mesh's correctives give in a pose, and return the keys.

    A pose that has a corrective already keeps that key.
    """
    kept, changed = correctives_of(mesh), []
    poses = [each.causes for each in kept]

    def given(values: Values) -> Floats:
        """Return what the correctives so far add (N, 3) where the causes have these values."""
        shares = zip(key_values(poses, values), kept, strict=True)
        return sum(
            (by * stored_offsets(each.key) for by, each in shares if by > _UNSEEN), 0 * offsets
        )

    parts, notes = [_Part(causes, offsets + given(causes))], list[Note]()
    if mirror and all(twins := [_twin(cause) for cause in causes]):
        sides = Sides(Character([mesh]))
        if halves := _halves(mesh, offsets, causes, sides):
            parts = [_Part(own, half + given(own)) for own, half in halves]
        elif image := _mirrored_pose(mesh, causes, twins, sides):
            before, theirs = sides.mirrored(given(causes)), given(image)
            differs = np.linalg.norm(theirs - (0 if before is None else before))
            if differs > _APART * np.linalg.norm(theirs) > 0:
                note = "The other side has a sculpt of its own in that pose, and stays as it is"
                notes.append(Note("sculpt_kept", note, "INFO"))
            elif (flipped := sides.mirrored(parts[0].offsets)) is None:
                note = (
                    f"'{mesh.name}' has no mirror image of the sculpt, so that side got nothing: "
                    "sculpt it by itself"
                )
                notes.append(Note("no_symmetry", note, "INFO"))
            else:
                parts.append(_Part(image, flipped, is_mirrored=True))
    for part in parts:
        alike = [_likeness(part.causes, each) for each in poses]
        if max(alike, default=0.0) > _SAME_POSE:
            old = kept[at := int(np.argmax(alike))]
            change_key(old.key, part.offsets - stored_offsets(old.key), draft)
            new = kept[at] = Corrective(old.key, part.causes, pose, part.is_mirrored, old.tag)
        else:
            key = draft_key(mesh, _name(mesh, part.causes), part.offsets, draft)
            kept.append(new := Corrective(key, part.causes, pose, part.is_mirrored))
        changed.append(new.key)
    write_correctives(mesh.data.shape_keys, kept, draft)
    return changed, notes


def _likeness(one: Values, other: Values) -> float:
    return firing(one, other) * firing(other, one)


def _name(mesh: Object, causes: Values) -> str:
    """Return a name like "forearm fix.L", which ends in its side so that Blender can flip it."""
    stems, sides = zip(*(split_side(name_of(cause)) for cause in causes), strict=True)
    side = {1: ".L", -1: ".R"}.get(int(np.sign(sum(sides))), "")
    short = dict.fromkeys(stem.rpartition(":")[2].removeprefix("DEF-") for stem in stems)
    words = "+".join([*short][:_MOST_NAMED]).replace(".", " ")[:46]
    name = suffixed(words, " fix__").removesuffix("__") + side  # This leaves room for a number.
    return free_name(name, [key.name for key in shape_keys(mesh)])


def _halves(
    mesh: Object, offsets: Floats, causes: Values, sides: Sides
) -> list[tuple[Values, Floats]]:
    """Return each side's causes and offsets (N, 3), if both sides are posed and sculpted.

    Each must then also work alone.
    """
    twins = {cause: _twin(cause) for cause in causes}
    posed = {t: value_of(t) for c, t in twins.items() if t != c and is_posed(value_of(t))} | causes
    paired = [cause for cause in posed if _twin(cause) != cause and _twin(cause) in posed]
    travels = np.linalg.norm(offsets, axis=1, keepdims=True)
    left = sides.left_shares(offsets, _SOFT_MIDDLE)
    least = min((travels * (own == 1)).max() for own in (left, 1 - left))
    if not paired or (least < _SCULPTED * travels.max() and not {*paired} <= causes.keys()):
        return []
    halves = []
    for side, own in ((1, left), (-1, 1 - left)):
        others = [cause for cause in paired if _side_of(cause, mesh, sides) != side]
        halves.append(({c: v for c, v in posed.items() if c not in others}, own * offsets))
    return [half for half in halves if half[1].any()] if all(own for own, _ in halves) else []


def _mirrored_pose(mesh: Object, causes: Values, twins: list[Any], sides: Sides) -> Values:
    """Return the mirrored pose, or nothing if it is nearly the same one or cannot be told."""
    pairs = list(zip(causes, twins, strict=True))
    for cause, twin in pairs:
        if isinstance(cause, Joint):  # Its name may hide its side.
            gap = (sides.reflection @ _frame(cause, mesh) - _frame(twin, mesh))[:3, 3]
            if np.linalg.norm(gap) > _OFF_ITS_IMAGE * diagonal_of(sides.points):
                return {}
    image = {twin: _mirrored(cause, twin, causes[cause], mesh, sides) for cause, twin in pairs}
    return image if firing(image, causes) <= _OTHER_POSE else {}


def _twin(cause: Cause) -> Any:
    """Return a cause's twin, itself if its name has no side, or None if the twin is missing."""
    if not isinstance(cause, Joint):
        keys = cause.id_data.key_blocks
        return keys.get(twin_name(cause.name, keys.keys()))
    bones = cause.armature.data.bones.keys()
    twin = Joint(cause.armature, twin_name(cause.bone, bones), twin_name(cause.base, bones))
    return twin if twin.bone in bones and (not twin.base or twin.base in bones) else None


def _side_of(cause: Cause, mesh: Object, sides: Sides) -> int:
    """Return 1 for a cause that lies to the left of its twin, and otherwise -1."""

    def place(each: Cause) -> Floats:
        if isinstance(each, Joint):
            return _frame(each, mesh)[:3, 3]
        travels = np.linalg.norm(stored_offsets(each), axis=1) + 1e-30
        return np.average(sides.points, axis=0, weights=travels)

    return 1 if (place(cause) - place(_twin(cause))) @ sides.left > 0 else -1


def _frame(joint: Joint, mesh: Object) -> Floats:
    """Return the joint's bone at rest (4, 4), in the mesh's space."""
    rest = np.array(joint.armature.data.bones[joint.bone].matrix_local)
    return relative_matrices([mesh, joint.armature])[1] @ rest


def _mirrored(
    cause: Cause, twin: Any, value: list[float], mesh: Object, sides: Sides
) -> list[float]:
    """Return the twin's value in the mirrored pose, whatever the rolls of the two bones."""
    if not isinstance(cause, Joint):
        return value
    across = np.linalg.solve(_frame(twin, mesh), sides.reflection @ _frame(cause, mesh))[:3, :3]
    axis = -across @ value[1:]  # A mirror reverses the sense of a turn.
    return [value[0], *(axis * np.linalg.norm(value[1:]) / np.linalg.norm(axis)).tolist()]
