"""Where the bones of a fit rest, and which skin weights they may share."""

from dataclasses import replace

import numpy as np
from bpy.types import Object

from ...solver.checks import diagonal_of
from ...solver.errors import InputError
from ...solver.skinning.result import SkinFit
from ...solver.typedefs import Floats
from ..character.meshes import Character
from ..character.skin import Skinning, read_skinning, why_not_joinable
from ..core.arrays import armature_to_mesh, transformed
from ..pictures.limb_bones import wrist_stiffnesses
from ..properties.rigs import ROOT_NUMBER
from ..rig.controls.fitted import intended_rests
from ..rig.poses import BoneRest, bone_poses, frame_at, unit_of
from ..rig.recipe import Recipe
from .request import Request

_SHORTEST_BONE = 0.02  # of the diagonal


def joinable_skinning(character: Character) -> Skinning:
    """Return the skin weights that added bones can take their share of."""
    armature = character.skinning_armatures[0]
    skinning = read_skinning(character.meshes, armature)
    if not skinning.names:
        raise InputError(
            f"No rigid bone of '{armature.name}' has weights on '{character.name}': paint some, "
            "or untick Join the Skeleton"
        )
    return skinning


def with_bones(recipe: Recipe, request: Request, fit: SkinFit, skinning: Skinning | None) -> Recipe:
    """Return the recipe with a bone for each handle, under each other or under their root or the
    skeleton's bones. A kept bone rests as it did, or its keyframes would mean something else."""
    handles, rest, hierarchy = recipe.handles, recipe.rest, request.options.hierarchy
    carriers = (
        [skinning.names[each] for each in fit.hosts[: len(handles)]]
        if skinning
        else [""] * len(handles)
    )
    skeleton = _skeleton(request.plan.character, carriers) if skinning else None
    to_rig = armature_to_mesh(rest.meshes[0], skeleton) if skeleton else np.eye(4)
    into, is_moved = np.linalg.inv(to_rig), recipe.weights[:, :-1].any(axis=1) | (not skeleton)
    size = (diagonal_of(rest.positions[is_moved]) or rest.diagonal) * unit_of(into)
    heads, tails = (
        transformed(into, ends) for ends in (fit.joints if hierarchy else fit.heads, fit.tails)
    )
    renumbered = {each.number: number for number, each in enumerate(handles) if each.bone}
    rests: dict[int, BoneRest] = {}
    for number, handle in enumerate(handles):
        parent = int(fit.parents[number]) if hierarchy else -1
        if old := handle.bone:
            frame, length = old.frame, old.length
            parent = (
                renumbered.get(old.parent_number, parent)
                if old.parent_number not in (None, ROOT_NUMBER)
                else parent
            )
        else:
            along = tails[number] - heads[number]
            frame = to_rig @ frame_at(
                _axes_along(along, getattr(fit, "front", None)), heads[number]
            )
            length = max(float(np.linalg.norm(along)), _SHORTEST_BONE * size)
        above = parent
        while above in rests and above != number:
            above = rests[above].parent_number  # type: ignore[assignment]
        is_chained = (
            0 <= parent < len(handles) and carriers[parent] == carriers[number] and above != number
        )
        top = None if skeleton else ROOT_NUMBER
        rests[number] = BoneRest("", carriers[number], parent if is_chained else top, frame, length)
    root = None
    if not skeleton:
        foot = np.array([*rest.positions.mean(axis=0)[:2], rest.positions[:, 2].min()])
        kept = intended_rests(request.old) if request.old and recipe.holders else {}
        root = kept.get(ROOT_NUMBER) or BoneRest("", "", None, frame_at(np.eye(3), foot), size / 4)
    return replace(
        recipe,
        handles=[replace(each, bone=rests[number]) for number, each in enumerate(handles)],
        poses=bone_poses(rests, fit.transforms[:, : len(handles)]),
        skeleton=skeleton,
        root_bone=root,
        details=recipe.details | {"limbs": wrist_stiffnesses(fit)},
    )


def _skeleton(character: Character, bones: list[str]) -> Object:
    """Return the character's skeleton, unless it has been changed so that bones cannot join it."""
    armatures = character.skinning_armatures
    if not armatures or why_not_joinable(character) or {*bones} - {*armatures[0].data.bones.keys()}:
        raise InputError("The armature was changed during the solve: press the button again")
    return armatures[0]


def _axes_along(along: Floats, front: Floats | None) -> Floats:
    """Return a bone's axes (3, 3), with Y along a direction (3,). Z is up on both sides, so that
    poses paste flipped; or to a picture's `front` (3,), so that a limb turns about it."""
    y = along / np.linalg.norm(along) if along.any() else np.array([0.0, 1.0, 0.0])
    up = np.array([0.0, 0.0, 1.0] if abs(y[2]) < 0.9 else [0.0, -1.0, 0.0])
    x = np.cross(y, up if front is None or abs(front @ y) > 0.999 else front)
    x /= np.linalg.norm(x)
    return np.column_stack([x, y, np.cross(x, y)])
