"""Keeping a face's controls on the skin while its shape keys move it.

A control's MCH- parent rides on the skin by what all else does to the keys. Its remainder, which
the weights spread, is x less what x does through the keys.

A drag in the front view has no depth, while a lid or a jaw moves on an arc. So between no depth
and that of its own keys, a control slides along with the skin and leaves no remainder.
"""

import numpy as np
from bpy.types import Object

from ....solver.controls.named import FLOATING, GAZE
from ....solver.typedefs import Floats
from ...character.meshes import Character
from ...examples.shape_keys import KeyReader
from ...write.drivers import Read, Sum, Term, drive_expression, drive_sum, drive_sums, store_sum
from ..build import Build
from ..controls.board import Board
from .limits import Range
from .sliders import FADE
from .weights import add_remainder

# Of the face's size: a parent ignores a key that moves it less. Set so that controls stay within
# half a percent of the skin in the benchmarks' mixed expressions.
_UNFELT = 1e-3


def ride_on_skin(
    build: Build,
    offsets: list[list[Read]],
    added: dict[str, list[Read]],
    ranges: dict[int, Range],
    fade: Read,
) -> None:
    """Drive each control's remainder and its parent. Every key moves the parents, also one that
    is no example."""
    recipe, front = build.recipe, build.recipe.tables["facing"][2]
    with KeyReader(build.context, Character(build.meshes)) as reader:
        leaders = {name: keys[0] for name, keys in reader.keys.items()}
        motions = np.array([reader.offsets(name, 1.0)[recipe.vertices] for name in leaders])
    motions = np.nan_to_num(motions, posinf=0.0, neginf=0.0)
    values = {name: (key.id_data, key.path_from_id("value")) for name, key in leaders.items()}
    settings = {name: key.value for name, key in leaders.items() if key in build.settings}
    owners = {each.name: each.control for each in recipe.examples if added.get(each.name)}
    least = _UNFELT * Board(recipe.tables["board"]).size
    build.gate = build.add_helper(FADE)
    drive_sum(build.gate, "scale", 0, [(1.0, fade)])
    rides: list[Sum] = []
    for column, (handle, offset) in enumerate(zip(recipe.handles, offsets, strict=True)):
        own, others, settled = [], [], []  # each (motion (3,), what it is multiplied by)
        for number, (name, value) in enumerate(
            values.items() if handle.role not in FLOATING else ()
        ):
            motion = motions[number, column]
            is_own = owners.get(name) == column and not handle.role
            others += [(motion, read) for read in (added[name] if is_own else [value])]
            own += [(motion, value), *((-motion, read) for read in added[name])] if is_own else []
            settled += [(motion, settings[name])] if name in settings else []
        remainder, axes = add_remainder(build, build.controls[column]), handle.own_axes
        slide = _drive_slide(remainder, offset, axes, own, front) if own else []
        carried = [(front, read) for read in slide]  # what the parent does for the control itself
        if handle.role not in ("", *FLOATING):  # Its keys move the skin, and that carries it.
            carried = [(-axes[:, n], read) for n, read in ranges[column].within(remainder, offset)]
        for axis in range(3) if handle.role not in FLOATING else ():
            terms: list[Term] = [(-motion[axis], read) for motion, read in own]
            terms += zip(axes[axis], offset, strict=True)
            terms += [(way[axis], read) for way, read in carried]
            drive_sum(remainder, "location", axis, terms, fade)
        if handle.role.startswith(f"{GAZE}."):
            masters = [n for n, each in enumerate(recipe.handles) if each.role == GAZE]
            carried = [
                t
                for n in masters
                for t in zip(recipe.handles[n].own_axes.T, offsets[n], strict=True)
            ]
        parent, felt = build.parents[column], np.reshape([each[0] for each in others], (-1, 3))
        to_parent = np.linalg.inv(build.under(handle.vertices[0])[0].piece.to_rig[:3, :3])
        for axis, row in enumerate(to_parent):
            floor = least * np.linalg.norm(row)
            along = np.einsum("ki,i->k", felt, row)
            terms = [(along[k], others[k][1]) for k in np.flatnonzero(np.abs(along) > floor)]
            terms += [(way @ row, read) for way, read in carried]
            rides.append((parent, "delta_location", axis, terms))
            # The rest shape has the settings in it already.
            parent.location[axis] -= sum(by * at for m, at in settled if abs(by := m @ row) > floor)
    drive_sums(rides)


def _drive_slide(
    remainder: Object,
    offset: list[Read],
    axes: Floats,
    own: list[tuple[Floats, Read]],
    front: Floats,
) -> list[Read]:
    """Return where to read how far a control slides to the front."""
    by_keys = store_sum(remainder, "depth", [(float(motion @ front), read) for motion, read in own])
    remainder["slide"] = 0.0
    depth = "{:.6g}*x{:+.6g}*y{:+.6g}*z".format(*(front @ axes))
    names = dict(zip([*offset, by_keys], "xyzd", strict=True))
    drive_expression(remainder, '["slide"]', f"d-clamp({depth},min(d,0),max(d,0))", names)
    return [(remainder, '["slide"]')]
