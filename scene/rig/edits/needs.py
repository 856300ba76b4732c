"""Deciding how much of a rig a repair can keep."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from bpy.types import Context

from ....solver.checks import diagonal_of
from ....solver.mesh.vectors import longest
from ....solver.typedefs import Mask
from ...character.meshes import own_keys
from ...character.rigged import exists
from ...core.arrays import transformed
from ...examples.shape_keys import KeyReader
from ...write.draft import Draft
from ..controls.animation import is_driven
from ..controls.fitted import is_stretched
from ..controls.parents import OFF_THE_SKIN
from ..drivers import correctives
from ..drivers.key_bones import mark_played_keys
from ..recipe import Recipe
from ..rig import Rig
from ..tracking import Tracking, summed_motion, tracking_of
from .gather import gather
from .groups import RiggedMeshes
from .joins import keeping_edit
from .keys import KeyChanges, key_changes, rename_examples
from .reading import HandleEdit, read_recipe

OWN_SOURCES = ("SHAPE_KEYS", "NONE")  # Other examples are not edited along with the mesh.
_RESHAPED = 0.05  # Of the diagonal. Weights outlast a touch of the brush, but not a new limb.
_FOLLOWS = 0.8  # the least weight of a handle at its own vertex
_MUCH = 0.1  # of the largest motion


@dataclass(frozen=True)
class Repair:
    """A rig's recipe with the user's edits, and what must be solved before it can be generated:
    nothing, new poses for its bones, or new weights with its controls in place."""

    rig: Rig
    recipe: Recipe
    needs: Literal["nothing", "poses", "weights"]
    edit: HandleEdit
    stays: Mask  # (N,) the rows of the weights that no solve replaces
    lost: set[int]  # but for these columns


def plan_repair(context: Context, group: RiggedMeshes, draft: Draft) -> Repair:
    """Read a rig for its repair. What that changes in the meshes' entries, the draft can undo."""
    rig = gather(context, group, draft)
    mark_played_keys(rig, draft)
    correctives.mark_again(rig, draft)
    tracked = {entry.id_data: tracking_of(entry) for entry in rig.entries}
    keys = key_changes(rig, tracked)
    rename_examples(rig, keys)
    read, edit = read_recipe(rig), keeping_edit(group, rig)
    recipe = read.recipe
    assert recipe.painted is not None
    repair = Repair(rig, recipe, "weights", edit, recipe.painted, read.lost)
    is_remeshed = any(not tracked[each.id_data] and each.binding.marks for each in rig.entries)
    lacks_bones = rig.has_bones and (read.lost or not _has_bones(rig, recipe))
    if edit.adopted or is_remeshed or lacks_bones:
        return repair
    is_outdated = _is_outdated(context, rig, keys, list(filter(None, tracked.values())))
    if rig.can("reach") and (is_outdated or rig.parts[0].has_other_joints(rig)):
        return repair  # A skeleton keeps its joints, so its controls' keyframes mean the same.
    if rig.can("refit"):
        is_whole = recipe.tables and not (read.lost or read.is_new.any() or has_other_settings(rig))
        is_outdated |= not is_whole or any(each.is_lost for each in rig.handle_vertices)
    if is_outdated and rig.has_bones and _is_keyed(rig) and not _keys_move(rig, read.is_new):
        # New weights would have other transforms, and bones' keyframes would play something else.
        return replace(repair, needs="nothing" if rig.stored.source == "NONE" else "poses")
    if is_outdated or (not group.lender and _has_stranded_handles(rig, recipe)):
        return repair
    lacks_rules = rig.can("assign") and not recipe.tables  # Format 3 did not store them.
    needs: Literal["nothing", "weights"] = "weights" if read.lost or lacks_rules else "nothing"
    return replace(repair, needs=needs, stays=np.ones_like(recipe.painted))


def is_reshaped(own: Tracking) -> bool:
    """Tell whether a mesh has another shape than its weights were made for."""
    gaps = transformed(own.applied, own.places[own.is_known]) - own.basis[own.is_known]
    return bool(longest(gaps) > _RESHAPED * diagonal_of(own.basis))


def has_other_settings(rig: Rig) -> bool:
    """Tell whether the keys that are part of the rest shape stand otherwise than they did."""
    then, now = rig.details.get("settings"), rig.character.setting_keys
    return then is not None and then != {key.name: key.value for key in now}


def _has_bones(rig: Rig, recipe: Recipe) -> bool:
    """Tell whether all fitted bones can be brought back as they were."""
    has_skeleton = recipe.design.deformer != "SKIN" or exists(recipe.skeleton)
    return has_skeleton and len(recipe.bones) == len(recipe.handles) and not is_stretched(rig)


def _keys_move(rig: Rig, vertices: Mask) -> bool:
    """Tell whether the keys move any of these joined vertices (N,) by much."""
    motion = np.vstack([summed_motion(own_keys(m), len(m.data.vertices)) for m in rig.meshes])
    return longest(motion[vertices]) > _MUCH * longest(motion)


def _is_keyed(rig: Rig) -> bool:
    return rig.is_passive or any(map(is_driven, filter(None, rig.controls)))


def _is_outdated(context: Context, rig: Rig, keys: KeyChanges, tracked: list[Tracking]) -> bool:
    """Tell whether the weights were made for other keys or for another shape."""
    source = rig.stored.source
    if source not in OWN_SOURCES:
        return False
    if source == "SHAPE_KEYS" and not any(rig.character.key_weights.values()):
        return rig.can("assign")  # Handles and bones outlast their examples.
    if keys.edited or keys.added or keys.deleted:
        return True
    if not rig.stored.sites:
        return source == "SHAPE_KEYS" and not rig.has_bones and _has_stale_poses(context, rig)
    return any(map(is_reshaped, tracked))


def _has_stale_poses(context: Context, rig: Rig) -> bool:
    """Tell whether keys have changed under format 1, by each point handle's vertex."""
    points = [index for index, record in enumerate(rig.stored.handles) if not record.region]
    with KeyReader(context, rig.character) as reader:
        rows, axes = (each[points] for each in rig.placed(reader.rest))
        for example in rig.stored.examples:
            posed = np.einsum("kij,kj->ki", axes, rig.example_pose(example).locations[points])
            gaps = posed - reader.offsets(example.name)[rows]
            if np.abs(gaps).max(initial=0) > OFF_THE_SKIN * reader.rest.diagonal:
                return True
    return False


def _has_stranded_handles(rig: Rig, recipe: Recipe) -> bool:
    """Tell whether a handle has lost its vertex, and the nearest that is left hardly follows it."""
    lost = [column for column, each in enumerate(rig.handle_vertices) if each.is_lost]
    if not lost or rig.has_bones or rig.stored.source not in OWN_SOURCES:
        return False
    return bool(recipe.weights[np.array(recipe.vertices)[lost], lost].min() < _FOLLOWS)
