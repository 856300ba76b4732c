"""What has become of a rig's meshes and shape keys, going by their marks."""

from dataclasses import dataclass, field

import numpy as np
from bpy.types import Object, ShapeKey

from ...solver.checks import diagonal_of
from ..arrays import transformed
from ..character import own_keys, stored_offsets
from ..key_names import example_names
from ..marks import rounding, summed_motion
from ..rigs.record import peak_of
from ..rigs.rig import Rig
from ..rigs.spots import MarkedMesh, marked, space_matrix

# Shares of the mesh's diagonal, or of the keys' largest motion.
_RESHAPED = 0.05  # Weights outlast a touch of the brush, but not a new limb or a new pose.
OFF_THE_SKIN = 2e-3
_RESCULPTED = 1e-3

# Summing the keys is the one costly check. `watch` forgets a mesh's sum when it is edited.
edited_keys: dict[tuple[int, str], tuple[list[str], bool]] = {}


@dataclass(frozen=True)
class KeyChanges:
    """By the names of examples."""

    renamed: dict[str, str] = field(default_factory=dict)
    added: list[str] = field(default_factory=list)
    deleted: list[str] = field(default_factory=list)
    edited: list[Object] = field(default_factory=list)  # meshes


def own_marks(mesh: Object) -> MarkedMesh | None:
    return marked(mesh, mesh.opthandles.binding.marks)


def has_new_vertices(mesh: Object, own: MarkedMesh | None) -> bool:
    return not own.marks.is_known.all() if own else bool(mesh.opthandles.binding.marks)


def is_reshaped(own: MarkedMesh) -> bool:
    known = own.marks.is_known
    gaps = transformed(own.applied, own.marks.places[known]) - own.basis[known]
    return bool(peak_of(gaps) > _RESHAPED * diagonal_of(own.basis))


def has_left_its_space(own: MarkedMesh) -> bool:
    """As after a move in Edit Mode, or an applied shear, which a child cannot keep."""
    space = space_matrix(own.mesh)
    if space is None or np.array_equal(space, own.applied):
        return False
    places = own.marks.places[own.marks.is_known]
    gaps = transformed(own.applied, places) - transformed(space, places)
    return bool(peak_of(gaps) > OFF_THE_SKIN * diagonal_of(own.basis))


def has_other_motion(own: MarkedMesh, name: str, keys: list[ShapeKey]) -> bool:
    """Whether these keys move the mesh otherwise than its marks of this name say."""
    entry, names = (own.mesh.data.session_uid, name), [key.name for key in keys]
    if edited_keys.get(entry, (None,))[0] != names:
        then = np.einsum("ij,nj->ni", own.applied[:3, :3], own.marks.motion)
        gap = peak_of(summed_motion(keys, len(then)) - then)
        edited_keys[entry] = names, gap > max(_RESCULPTED * peak_of(then), rounding(own.basis))
    return edited_keys[entry][1]


def key_changes(rig: Rig, marks: dict[Object, MarkedMesh | None]) -> KeyChanges:
    if rig.stored.source != "SHAPE_KEYS":
        return KeyChanges()
    present = rig.character.keys
    if not rig.stored.sites:  # Formats 1 and 2 know the examples' names alone.
        return KeyChanges(deleted=[e.name for e in rig.stored.examples if e.name not in present])
    example_of = {key: name for name, keys in present.items() for key in keys.values()}
    recorded = [tuple(mesh.opthandles.binding.shape_keys.keys()) for mesh in marks]
    became: dict[str, list[str]] = {}
    edited = []
    for (mesh, own), examples in zip(marks.items(), example_names(tuple(recorded)), strict=True):
        keys = _same_keys(mesh, own)
        for example, key in zip(examples, keys, strict=True):
            became.setdefault(example, []).extend([example_of[key]] if key else [])
        if not all(keys):
            edited += [mesh] * any(
                e in present for e, k in zip(examples, keys, strict=True) if not k
            )
        elif own and has_other_motion(own, mesh.opthandles.binding.marks, keys):
            edited.append(mesh)
    now = {old: old if old in new else new[0] for old, new in became.items() if new}
    renamed = {old: new for old, new in now.items() if new not in became}
    kept = {*renamed.values(), *(old for old in became if old in present)}
    return KeyChanges(
        renamed,
        added=[name for name in present if name not in kept],
        deleted=[old for old in became if old not in renamed and old not in present],
        edited=edited,
    )


def _same_keys(mesh: Object, own: MarkedMesh | None) -> list[ShapeKey | None]:
    """Each recorded key, by its name or else by its peak."""
    recorded, keys = mesh.opthandles.binding.shape_keys, {key.name: key for key in own_keys(mesh)}
    found = [keys.pop(item.name, None) for item in recorded]
    if all(found):
        return found
    back = np.linalg.inv(own.applied[:3, :3]) if own else np.eye(3)
    peaks = {k: peak_of(np.einsum("ij,nj->ni", back, stored_offsets(k))) for k in keys.values()}
    for index, item in enumerate(recorded):
        alike = (key for key, peak in peaks.items() if np.isclose(peak, item.peak, rtol=1e-3))
        if not found[index] and (key := next(alike, None)):
            found[index] = key
            del peaks[key]
    return found
