"""Solving for a rig that is being repaired: which examples it still has, and new poses for them."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from bpy.types import Context

from ...solver.errors import InputError
from ...solver.mesh.vectors import longest
from ...solver.typedefs import Floats
from ..character.meshes import Character
from ..examples.plan import Plan, plan_of_rig
from ..examples.shape_keys import KeyReader
from ..examples.stream import open_source
from ..rig.poses import bone_poses, skinned
from ..rig.recipe import Example, Recipe
from ..rig.rig import Rig
from .options import options_of
from .problem import fit_figures
from .request import with_keys_of


def plan_again(context: Context, rig: Rig) -> Plan:
    """Return the rig's own examples if they still fit its meshes, or else their shape alone."""
    with suppress(InputError):
        plan = with_keys_of(rig, plan_of_rig(rig.entry))
        if plan.source != "SHAPE_KEYS" or plan.key_weights:
            with open_source(context, plan, options_of(rig).frames) as reading:
                rig.check_fits(reading.rest)
            return plan
    return Plan("NONE", rig.character)


def with_new_poses(context: Context, recipe: Recipe, names: list[str], moves: Floats) -> Recipe:
    """Return a recipe of bones with these shape keys for examples, and with new figures. The
    bones move by `moves` (M, K, 4, 4) in them."""
    rest, examples, largest = recipe.rest, [], 0.0
    with KeyReader(context, Character(rest.meshes)) as reader:
        for name, move in zip(names, moves, strict=True):
            offsets = reader.offsets(name)
            misses = skinned(move, rest.positions, recipe.weights)[0] - rest.positions - offsets
            size, largest = float(np.linalg.norm(misses)), max(largest, longest(misses))
            error = 100 * size / np.sqrt(len(misses)) / rest.diagonal
            examples.append(Example(name, error, size / float(np.linalg.norm(offsets))))
    scale, error = (
        rest.meshes[0].matrix_world.median_scale,
        np.sqrt(np.mean([e.error**2 for e in examples])),
    )
    figures = {
        "error": error,
        "distance": scale * error / 100 * rest.diagonal,
        "largest_distance": scale * largest,
    }
    figures |= fit_figures(np.array([each.missed for each in examples]))
    poses = bone_poses(recipe.bones, moves)
    return replace(recipe, examples=examples, poses=poses, findings=recipe.findings | figures)
