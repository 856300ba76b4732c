"""A mesh's sculpted correctives: what is stored of them, and their drivers.

Bones and keys may be renamed, and Blender then mends the drivers that read them. So a corrective's
causes are variables of its driver, and only their values and its pose are in a record.
"""

import json
import secrets
from dataclasses import dataclass, field
from typing import Any

from bpy.types import DriverVariable, Key, Object, ShapeKey

from ...solver.correctives.firing import blending, share_text
from ..character.meshes import shape_keys
from ..character.roles import SCULPTED, driver_of, key_read_by
from ..write.draft import Draft
from ..write.drivers import Read, remove_drivers
from ..write.formulas import Channel, Formulas
from .causes import Cause
from .joints import Joint
from .poses import Notes

_RECORDS = "opthandles_correctives"
_UNSEEN = 1e-3  # of a key's value


@dataclass(frozen=True)
class Corrective:
    """A shape key that stands at 1 when its causes have these values."""

    key: ShapeKey
    causes: dict[Cause, list[float]]
    pose: Notes  # of the controls; for a mirrored twin, that of the other side
    is_mirrored: bool = False
    tag: str = field(default_factory=lambda: secrets.token_hex(4))


def correctives_of(mesh: Object) -> list[Corrective]:
    """Return the mesh's sculpted correctives whose drivers are intact and still the add-on's."""
    keys = mesh.data.shape_keys
    records = json.loads(keys[_RECORDS]) if keys and _RECORDS in keys else {}
    found = (_read(key, records) for key in (shape_keys(mesh) if records else ()))
    return list(filter(None, found))


def tag_of(key: ShapeKey) -> str:
    """Return the tag by which a sculpted corrective finds its record, or "" for any other key."""
    curve = driver_of(key)
    names = curve.driver.variables.keys() if curve else ()
    return next((name.split("_")[1] for name in names if name.startswith(SCULPTED)), "")


def _read(key: ShapeKey, records: dict[str, Any]) -> Corrective | None:
    curve, tag = driver_of(key), tag_of(key)
    if not (curve and tag in records):
        return None
    variables, record, causes = curve.driver.variables, records[tag], {}
    for number, value in enumerate(record["values"]):
        names = _mark(tag, number), f"base_{number}"
        if (cause := _cause(*map(variables.get, names))) is None:
            return None
        causes[cause] = value
    return Corrective(key, causes, record["pose"], record["mirrored"], tag)


def _mark(tag: str, number: int) -> str:
    return f"{SCULPTED}{tag}_{number}"


def _cause(own: DriverVariable | None, base: DriverVariable | None) -> Cause | None:
    if own is None or own.type != "TRANSFORMS":
        return key_read_by(own) if own else None
    armature, bones = own.targets[0].id, [v.targets[0].bone_target for v in (own, base) if v]
    if isinstance(armature, Object) and armature.pose and {*bones} <= {*armature.pose.bones.keys()}:
        return Joint(armature, bones[0], "".join(bones[1:]))
    return None


def write_correctives(keys: Key, correctives: list[Corrective], draft: Draft) -> None:
    """Store all of a mesh's correctives, and give them drivers that blend between their poses."""
    remove_drivers(keys, list(filter(None, (driver_of(each.key) for each in correctives))), draft)
    formulas = Formulas(keys, "corrective", draft)
    firings = [_firing_text(each, formulas) for each in correctives]
    for index, row in enumerate(blending([each.causes for each in correctives])):
        own, text = correctives[index], firings[index]
        if len(others := [at for at, by in enumerate(row) if abs(by) > _UNSEEN]) > 1:
            terms = [f"{row[at]:.5g}*{formulas.stored(firings[at])}" for at in others]
            text = f"min({formulas.stored(text)},{formulas.joined(terms, '+')})"
        formulas.drive(own.key, "value", text, **_marks(own))
    records = {
        each.tag: {
            "values": [*each.causes.values()],
            "pose": each.pose,
            "mirrored": each.is_mirrored,
        }
        for each in correctives
    }
    draft.set_item(keys, _RECORDS, json.dumps(records))
    if not records:
        draft.afterwards(keys.pop, _RECORDS)


def _firing_text(corrective: Corrective, formulas: Formulas) -> str:
    shares = []
    for cause, value in corrective.causes.items():
        if isinstance(cause, Joint):
            shares.append(share_text(value, cause.variables(formulas)))
        else:
            shares.append(share_text(value, [formulas.variable(_value(cause))]))
    return formulas.joined(shares, "*")


def _value(key: Any) -> Read:
    return key.id_data, key.path_from_id("value")


def _marks(corrective: Corrective) -> dict[str, Any]:
    marks: dict[str, Read | Channel] = {}
    for number, cause in enumerate(corrective.causes):
        if not isinstance(cause, Joint):
            marks[_mark(corrective.tag, number)] = _value(cause)
            continue
        marks[_mark(corrective.tag, number)] = Channel(cause.armature, cause.bone, "W")
        if cause.base:
            marks[f"base_{number}"] = Channel(cause.armature, cause.base, "W")
    return marks
