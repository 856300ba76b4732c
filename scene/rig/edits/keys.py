"""What has become of a rig's shape keys, and following them to their new names."""

from dataclasses import dataclass, field
from itertools import chain

import numpy as np
from bpy.types import Object, ShapeKey

from ....solver.mesh.vectors import longest
from ...character.meshes import own_keys, stored_offsets
from ...character.rigged import Entry
from ...character.roles import is_our_corrective
from ..drivers.key_inputs import slider_of
from ..rig import Rig
from ..tracking import Tracking

# Summing the keys is the one costly check. `watch` forgets a mesh's sum when it is edited.
edited_keys: dict[tuple[int, str], tuple[list[str], bool]] = {}


@dataclass(frozen=True)
class KeyChanges:
    """The differences between a rig's keys and those that it was built with, by examples' names."""

    renamed: dict[str, str] = field(default_factory=dict)
    parted: dict[str, str] = field(default_factory=dict)  # by the key whose name has left it
    added: list[str] = field(default_factory=list)
    deleted: list[str] = field(default_factory=list)
    edited: list[Object] = field(default_factory=list)  # meshes


def key_changes(rig: Rig, tracked: dict[Object, Tracking | None]) -> KeyChanges:
    if rig.stored.source != "SHAPE_KEYS":
        return KeyChanges()
    present = rig.character.keys
    if not rig.stored.sites:  # Format 1 knows the examples' names alone.
        return KeyChanges(deleted=[e.name for e in rig.stored.examples if e.name not in present])
    entries = {entry.id_data: entry for entry in rig.entries}
    example_of = {key: name for name, keys in present.items() for key in keys}
    recorded = [entry.binding.shape_keys.keys() for entry in entries.values()]
    old_names = dict(zip(entries, rig.character.examples_of(recorded), strict=True))
    same = {mesh: _same_keys(entry, tracked[mesh]) for mesh, entry in entries.items()}
    became: dict[str, list[ShapeKey]] = {}
    for old, key in zip(chain(*old_names.values()), chain(*same.values()), strict=True):
        became.setdefault(old, []).extend(filter(None, [key]))
    now = {old: [example_of[key] for key in keys] for old, keys in became.items() if keys}
    renamed = {old: new[0] for old, new in now.items() if old not in new and new[0] not in became}
    renamed |= _renamed_by_drivers(rig, present)
    parted = {
        key.name: old
        for old, keys in became.items()
        for key in keys
        if example_of[key] not in became and example_of[key] != renamed.get(old)
    }
    kept = {*chain(*now.values()), *(old for old in became if old in present)}

    new = [name for name in present if name not in kept]

    def is_edited(mesh: Object) -> bool:
        keys, own = same[mesh], tracked[mesh]
        if any(example_of[key] in kept for key in {*own_keys(mesh)} - {*keys}):
            return True  # An example has a new key, as after a join.
        if not all(keys):
            return any(e in present for e, k in zip(old_names[mesh], keys, strict=True) if not k)
        return bool(own and _has_other_motion(own, list(filter(None, keys))))

    return KeyChanges(
        renamed,
        parted,
        added=[] if rig.is_passive else [n for n in new if not is_our_corrective(present[n][0])],
        deleted=[old for old in became if old not in renamed and old not in present],
        edited=list(filter(is_edited, entries)),
    )


def rename_examples(rig: Rig, changes: KeyChanges) -> None:
    """Give stored examples their keys' new names, with the rigger's choices for them. An example
    stays whole if only one of its keys has a new name."""
    choices, renamed = rig.owner.opthandles, changes.renamed
    for name, example in changes.parted.items():
        tie = choices.key_ties.get(name) or choices.key_ties.add()
        tie.name, tie.example = name, example
    for tie in choices.key_ties:
        tie.example = renamed.get(tie.example, tie.example)
    for item in [*rig.stored.examples, *rig.stored.sliders, *choices.key_options]:
        item.name = renamed.get(item.name, item.name)


def _renamed_by_drivers(rig: Rig, present: dict[str, list[ShapeKey]]) -> dict[str, str]:
    """Return the new names of keys that a face rig drives. A driver tells a key that was sculpted
    too, or that has swapped names with another."""
    examples, board = rig.stored.examples, rig.board
    sliders = {each.slider or each.name: each.name for each in examples} if board else {}
    first_last = reversed(present.items()) if board else ()  # An example is named by its first key.
    found = {sliders.get(slider_of(keys[0], board), ""): name for name, keys in first_last}
    moved = {old: new for old, new in found.items() if old and old != new}
    return {
        o: n
        for o, n in moved.items()
        if (o not in present or o in moved.values()) and (n not in examples or n in moved)
    }


def _has_other_motion(own: Tracking, keys: list[ShapeKey]) -> bool:
    entry, names = (own.mesh.data.session_uid, own.name), [key.name for key in keys]
    if edited_keys.get(entry, (None,))[0] != names:
        edited_keys[entry] = names, bool(own.resculpted(keys).any())
    return edited_keys[entry][1]


def _same_keys(entry: Entry, own: Tracking | None) -> list[ShapeKey | None]:
    """Find each recorded key of a mesh, by its name or else by its peak."""
    recorded, keys = entry.binding.shape_keys, {key.name: key for key in own_keys(entry.id_data)}
    found = [keys.pop(item.name, None) for item in recorded]
    if all(found):
        return found
    back = np.linalg.inv(own.applied[:3, :3]) if own else np.eye(3)
    peaks = {k: longest(np.einsum("ij,nj->ni", back, stored_offsets(k))) for k in keys.values()}
    for index, item in enumerate(recorded):
        alike = (key for key, peak in peaks.items() if np.isclose(peak, item.peak, rtol=1e-3))
        if not found[index] and (key := next(alike, None)):
            found[index] = key
            del peaks[key]
    return found
