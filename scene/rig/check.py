"""Checking the scene against a rig's recipe. It is free of side effects, so a panel may ask."""

from collections.abc import Iterator

import numpy as np
from bpy.types import HookModifier, Modifier, Object

from ...solver.checks import diagonal_of
from ...solver.errors import InputError
from ...solver.mesh.vectors import longest
from ...solver.notes import Note
from ..character.rigged import Entry, exists, modifiers_of, owner_of, rig_modifiers
from ..character.roles import POSED
from ..character.stack import rig_position
from ..core.arrays import transformed
from ..core.naming import listed
from ..properties.rigs import FORMAT_VERSION
from .controls.parents import OFF_THE_SKIN
from .drivers.weights import LOST_DRIVER
from .edits.groups import RiggedMeshes, rigged_meshes, tags_on
from .edits.keys import KeyChanges, key_changes
from .edits.needs import has_other_settings, is_reshaped
from .migrate import format_1, format_3_keys
from .parts import Fault
from .rig import Rig
from .store import digest_of, mirror_state, working_parts
from .tracking import Tracking, tracking_of

OLDER = Fault("An older OptHandles made this rig, and edits can break it", "INFO")
_LEVELS = ("ERROR", "WARNING", "INFO")


def find_faults(obj: Object | None) -> list[Fault]:
    """Return the faults of all rigs of a mesh, or of a control's mesh. The worst come first."""
    mesh = obj if obj and obj.type == "MESH" else owner_of(obj)
    if mesh is None:
        return []
    faults = [fault for tag in tags_on(mesh) for fault in faults_of(mesh, tag)]
    return _worst_first(faults + [OLDER] * format_3_keys.has_old_key_bones(mesh))


def faults_of(mesh: Object, tag: str) -> list[Fault]:
    """Return the faults of the mesh's rig that has this tag. The worst come first."""
    try:
        if not (group := rigged_meshes(mesh, tag)):
            return [Fault(f"The rig that '{mesh.name}' followed is gone", "ERROR")]
        return _worst_first(_of_group(group))
    except InputError as refusal:
        return [Fault(str(refusal), "ERROR")]


def check_sound(rig: Rig) -> list[Note]:
    """Refuse a rig that plays wrongly. Returns warnings of what else is stale."""
    faults = faults_of(rig.owner, rig.tag)
    if faults and faults[0].level == "ERROR":
        raise InputError(f"{faults[0].text}: press Repair Rig")
    return as_notes(faults)


def as_notes(faults: list[Fault]) -> list[Note]:
    told = [fault for fault in faults if fault.level != "INFO"]
    return [Note("needs_repair", f"{fault.text}: press Repair Rig") for fault in told]


def _worst_first(faults: list[Fault]) -> list[Fault]:
    return sorted(dict.fromkeys(faults), key=lambda fault: _LEVELS.index(fault.level))


def _of_group(group: RiggedMeshes) -> list[Fault]:
    name, rig = group.owner.name, group.rig
    if group.lender:
        return [Fault(f"'{name}' is a duplicate that still uses another mesh's rig", "ERROR")]
    if group.backup:
        return [Fault(f"The mesh that held the rig of '{name}' was joined or deleted", "ERROR")]
    if rig.entry.format_version > FORMAT_VERSION:
        return []
    faults = [Fault(f"'{mesh.name}' is not yet part of the rig") for mesh in group.strays[:1]]
    if group.heirs or not all(link.object for link in rig.stored.members):
        faults.append(Fault("A mesh of the rig was joined or deleted"))
    if group.absorbed:
        faults.append(Fault(f"Another rigged mesh was joined to '{name}'", "ERROR"))
    if faults or not all(mesh.data.vertices for mesh in rig.meshes):
        return faults or [Fault("A mesh of the rig has no vertices left", "ERROR")]
    tracked = {entry.id_data: tracking_of(entry) for entry in rig.entries}
    faults += (fault for part in rig.parts for fault in part.faults(rig))
    for entry in rig.entries:
        faults += _of_generated(rig, entry)
        faults += _of_mesh(rig, entry, tracked[entry.id_data])
    faults += _of_keys(rig, key_changes(rig, tracked))
    if rig.entry.format_version < FORMAT_VERSION:
        faults += [OLDER, *format_3_keys.take_faults(rig)]
    return faults


def _of_generated(rig: Rig, entry: Entry) -> Iterator[Fault]:
    """Yield whether the helpers, layers and modifiers of one mesh are all there, and in order."""
    mesh, binding, own = entry.id_data, entry.binding, modifiers_of(entry)
    helpers, present = binding.helpers, {*mesh.vertex_groups.keys(), *mesh.data.attributes.keys()}
    # A bone's group goes by the bone's name, and the deformer checks those.
    layers = [each for each in binding.layers if not (rig.has_bones and each.column >= 0)]
    is_whole = all(exists(link.object) and link.object.parent for link in helpers)
    if not is_whole or (binding.space and not exists(binding.space)):
        yield Fault("A hidden helper of the rig was deleted", "ERROR")
    elif any(each.name not in present for each in layers):
        yield Fault(f"Weights of the rig were deleted from '{mesh.name}'", "ERROR")
    elif _has_lost_modifiers(entry, own):
        yield Fault(f"A modifier of the rig on '{mesh.name}' was deleted or changed", "ERROR")
    elif any(np.less(working_parts(e.object), (e.drivers, e.constraints)).any() for e in helpers):
        yield LOST_DRIVER if all(rig.posed_controls) else Fault("A handle was deleted")
    elif ahead := _modifier_ahead(entry, own):
        yield Fault(f"The modifier '{ahead.name}' is too early in the stack of '{mesh.name}'")
    elif binding.digest and binding.digest != digest_of(entry):
        yield Fault(f"A modifier or a hidden helper of the rig on '{mesh.name}' was altered")


def _has_lost_modifiers(entry: Entry, own: list[Modifier]) -> bool:
    """Tell whether a modifier is gone, is there twice, or has lost what it follows."""
    binding = entry.binding
    if any(isinstance(m, HookModifier) and not (m.object and m.vertex_group) for m in own):
        return True
    if entry.format_version > 1:
        return bool(len(own) != binding.modifiers)
    is_hooked = not (binding.tree or getattr(binding.anchor, "pose", None))
    return len(own) < (len(binding.layers) if is_hooked else bool(binding.layers))


def _modifier_ahead(entry: Entry, own: list[Modifier]) -> Modifier | None:
    """Return a modifier that comes before one of the rig's, and must come after it."""
    mesh, layers = entry.id_data, entry.binding.layers
    if not own:
        return None
    stack, start = list(mesh.modifiers), rig_position(mesh)
    if stack.index(own[0]) < start:  # A cache overwrites it.
        return own[0]
    # Another rig's offsets may come first, and its bones may come before bones.
    is_skin = any(each.type == "ARMATURE" for each in own)
    allowed = [*own, *(m for m in rig_modifiers(mesh) if is_skin or m.type != "ARMATURE")]
    ahead = [each for each in stack[start : stack.index(own[-1])] if each not in allowed]
    ahead = [each for each in ahead if POSED not in (getattr(each, "node_group", None) or ())]
    is_seam = [getattr(layers.get(getattr(m, "vertex_group", "")), "column", 0) < 0 for m in own]
    return next(iter(ahead), own[is_seam.index(True)] if is_seam != sorted(is_seam) else None)


def _of_mesh(rig: Rig, entry: Entry, own: Tracking | None) -> Iterator[Fault]:
    mesh, binding = entry.id_data, entry.binding
    is_applied = entry.format_version == 1 and not np.allclose(rig.applied, np.eye(4), atol=1e-4)
    if not rig.has_bones and (is_applied or format_1.has_moved_helpers(entry)):
        yield Fault(f"A transform was applied to '{mesh.name}'", "ERROR")
    if not own.is_known.all() if own else binding.marks:
        yield Fault(f"'{mesh.name}' has new vertices, which have no weights")
    elif own and is_reshaped(own):
        yield Fault(f"'{mesh.name}' has another shape than its weights were made for")
    if binding.marks and rig.parts[2].keeps_seams and binding.mirrors != mirror_state(mesh):
        yield Fault(f"The Mirror seam of '{mesh.name}' has changed")
    is_left = bool(binding.space and binding.space.parent != mesh)
    if not rig.has_bones and (is_left or (own and _has_left_its_space(own))):
        yield Fault(f"The handles are no longer on '{mesh.name}'")


def _has_left_its_space(own: Tracking) -> bool:
    """Tell whether the mesh was moved in Edit Mode, or given a shear, which no child can keep."""
    if own.guess is None or np.array_equal(own.guess, own.applied):
        return False
    places = own.places[own.is_known]
    gaps = transformed(own.applied, places) - transformed(own.guess, places)
    return bool(longest(gaps) > OFF_THE_SKIN * diagonal_of(own.basis))


def _of_keys(rig: Rig, keys: KeyChanges) -> Iterator[Fault]:
    are_read = rig.design.drivers in ("KEYS", "FROM_KEYS")
    for mesh in keys.edited[:1]:
        yield Fault(f"The shape keys of '{mesh.name}' were edited")
    if keys.deleted:  # A driver that reads a deleted key stops altogether.
        yield Fault(
            f"Shape keys were deleted: {listed(keys.deleted)}", "ERROR" if are_read else "INFO"
        )
    if keys.added:
        yield Fault(f"Shape keys were added: {listed(keys.added)}", "INFO")
    if renamed := list(dict.fromkeys([*keys.renamed, *keys.parted.values()])):
        yield Fault(f"Shape keys were renamed: {listed(renamed)}", "INFO")
    if not (are_read or rig.has_bones) and has_other_settings(rig):
        yield Fault("A shape key that is part of the rest shape has another value", "INFO")
