"""The Hooks rig: for each handle, one hook for its positive weights and one for its negative."""

import numpy as np
from bpy.types import Context, Object
from mathutils import Matrix

from ...solver.typedefs import Floats
from ..layers import free_prefix, write_vertex_groups
from .empties import add_helper, follow
from .parts import Parts, Skin

# Each hook visits every vertex. Past this many vertices times handles, playback stutters.
_SMOOTH_PLAYBACK_LIMIT = 400_000


def plays_slowly(vertex_count: int, handle_count: int) -> bool:
    return vertex_count * handle_count > _SMOOTH_PLAYBACK_LIMIT


def bind_hooks(context: Context, skin: Skin, parts: Parts) -> None:
    prefix = free_prefix(skin.mesh)
    groups: dict[str, Floats] = {}
    hooks: list[tuple[str, Object, Floats]] = []
    for index, handle in enumerate(skin.handles):
        column = np.ascontiguousarray(skin.weights[:, index])
        for sign, symbol in ((1.0, "+"), (-1.0, "-")):
            weights = np.maximum(sign * column, 0.0)
            if not weights.any():
                continue
            # Groups clamp to [0, 1], so the helper's motion carries the sign and the excess.
            scale = max(1.0, float(weights.max()))
            name = f"{prefix}Handle {index + 1:02}{symbol}"
            helper = add_helper(skin, parts, name)
            follow(helper, handle, sign * scale * skin.from_rig)
            groups[name] = weights / scale
            parts.add_layer(name, index, sign * scale)
            hooks.append((name, helper, np.eye(4)))
    _add_hooks(context, skin, parts, groups, hooks)
    close_seams(context, skin, parts, prefix)


def close_seams(context: Context, skin: Skin, parts: Parts, prefix: str) -> None:
    """A hook for each mirror seam, which puts it back on its plane."""
    seams = {f"{prefix}Seam {index + 1}": seam for index, seam in enumerate(skin.seams)}
    parts.layers.extend(seams)
    groups = {name: seam.mask(len(skin.weights)) for name, seam in seams.items()}
    hooks = [
        (name, add_helper(skin, parts, name), seam.projection()) for name, seam in seams.items()
    ]
    if seams:
        _add_hooks(context, skin, parts, groups, hooks)


def _add_hooks(
    context: Context,
    skin: Skin,
    parts: Parts,
    groups: dict[str, Floats],
    hooks: list[tuple[str, Object, Floats]],
) -> None:
    write_vertex_groups(context, skin.mesh, groups)
    for name, helper, matrix in hooks:
        hook = parts.add_modifier(name, "HOOK")
        hook.object, hook.vertex_group, hook.falloff_type = helper, name, "NONE"
        # Setting the object has guessed this from a matrix that was never evaluated.
        hook.matrix_inverse = Matrix(matrix.tolist())
