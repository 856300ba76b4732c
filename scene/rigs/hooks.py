"""The Hooks rig: for each handle, one hook for its positive weights and one for its negative."""

import numpy as np
from bpy.types import Context, Object
from mathutils import Matrix

from ...solver.typedefs import Floats
from ..write.layers import free_prefix, write_vertex_groups
from .binding import Binding, Skin
from .empties import EmptiesRig, follow

# Each hook visits every vertex. Past this many vertices times handles, playback stutters.
_SMOOTH_PLAYBACK_LIMIT = 400_000


class HookRig(EmptiesRig):
    kind, title = "HOOKS", "A Hooks rig"

    @classmethod
    def advice(cls, vertex_count: int, count: int) -> str:
        is_slow = vertex_count * count > _SMOOTH_PLAYBACK_LIMIT
        return "Hooks will play slowly on this mesh. Geometry Nodes is faster." * is_slow

    def bind(self, context: Context, binding: Binding, skin: Skin) -> None:
        prefix, hooks = free_prefix(binding.mesh), {}
        for index, handle in enumerate(skin.handles):
            column = np.ascontiguousarray(skin.weights[:, index])
            for sign, symbol in ((1.0, "+"), (-1.0, "-")):
                weights = np.maximum(sign * column, 0.0)
                if not weights.any():
                    continue
                # Groups clamp to [0, 1], so the helper's motion carries the sign and the excess.
                scale = max(1.0, float(weights.max()))
                name = f"{prefix}Handle {index + 1:02}{symbol}"
                helper = binding.add_helper(name)
                follow(helper, handle, sign * scale * skin.to_mesh(index))
                binding.add_layer(name, index, sign * scale)
                hooks[name] = weights / scale, helper
        _add_hooks(context, binding, hooks)
        close_seams(context, binding, skin, prefix)


def close_seams(context: Context, binding: Binding, skin: Skin, prefix: str) -> None:
    """A hook for each mirror seam, which puts it back on its plane."""
    for number, seam in enumerate(skin.seams, 1):
        name = f"{prefix}Seam {number}"
        hook = seam.mask(len(skin.weights)), binding.add_seam_helper(name, seam)
        _add_hooks(context, binding, {name: hook})


def _add_hooks(context: Context, binding: Binding, hooks: dict[str, tuple[Floats, Object]]) -> None:
    """Each has a name, weights (n,) and a helper to follow."""
    write_vertex_groups(context, binding.mesh, {name: hook[0] for name, hook in hooks.items()})
    for name, (_, helper) in hooks.items():
        hook = binding.add_modifier(name, "HOOK")
        hook.object, hook.vertex_group, hook.falloff_type = helper, name, "NONE"
        # Setting the object has guessed this from a matrix that was never evaluated.
        hook.matrix_inverse = Matrix.Identity(4)
