"""Drivers whose expressions are composed of parts, and may outgrow Blender's 255 characters."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from bpy.types import Object

from .draft import Draft
from .drivers import (
    LONGEST_EXPRESSION,
    Read,
    add_driver,
    drivers_of,
    property_path,
    read_property,
    read_transform,
    remove_drivers,
)

_LONGEST = LONGEST_EXPRESSION - 15  # This leaves room for a function around it.
_VARIABLE = re.compile(r"\b[a-z]\d*\b")


@dataclass(frozen=True)
class Channel:
    """A member of a bone's quaternion, after constraints and IK."""

    armature: Object
    bone: str
    member: str  # "W", "X", "Y" or "Z"
    space: Literal["LOCAL_SPACE", "WORLD_SPACE"] = "LOCAL_SPACE"


class Formulas:
    """A writer of simple expressions, which run with scripts disabled.

    A part that is too long or is shared goes through a driven custom property of `owner`. Those
    of an earlier writer with the same `stem` are removed.
    """

    def __init__(self, owner: Any, stem: str, draft: Draft) -> None:
        self._owner, self._stem, self._draft = owner, stem, draft
        self._sources: dict[str, Read | Channel] = {}
        self._stored: dict[str, str] = {}
        block = owner.id_data
        draft.keep_drivers(block)
        for name in [each for each in owner.keys() if re.fullmatch(rf"{stem} \d+", each)]:  # noqa: SIM118
            remove_drivers(block, drivers_of(block, property_path(owner, name)), draft)
            draft.callback(owner.__setitem__, name, owner.pop(name))

    def variable(self, source: Read | Channel, letter: str = "k") -> str:
        """Return the name by which expressions read a number."""
        if known := [name for name, each in self._sources.items() if each == source]:
            return known[0]
        name = letter + str(sum(each[0] == letter for each in self._sources) or "")
        self._sources[name] = source
        return name

    def stored(self, text: str) -> str:
        """Return a variable that holds the value of an expression."""
        if text not in self._stored:
            name = f"{self._stem} {len(self._stored) + 1}"
            self._draft.set_item(self._owner, name, 0.0)
            self.drive(self._owner, f'["{name}"]', text)
            path = property_path(self._owner, name)
            self._stored[text] = self.variable((self._owner.id_data, path), "p")
        return self._stored[text]

    def joined(self, parts: Iterable[str], sign: str) -> str:
        """Return the sum or the product of expressions, as one that is short enough."""
        text = ""
        for part in parts:
            if text and len(text) + len(part) >= _LONGEST:
                text = self.stored(text)
            text += sign * bool(text) + (self.stored(part) if len(part) >= _LONGEST else part)
        return text.replace("+-", "-")

    def drive(
        self, owner: Any, path: str, text: str, index: int = -1, **ignored: Read | Channel
    ) -> None:
        """Drive a property to an expression. `ignored` are variables that only identify it."""
        driver = add_driver(owner, path, text, index).driver
        used = {name: self._sources[name] for name in _VARIABLE.findall(text)}
        for name, source in (used | ignored).items():
            if isinstance(source, Channel):
                read_transform(driver, name, source.armature, f"ROT_{source.member}", source.space)
                driver.variables[name].targets[0].bone_target = source.bone
            else:
                read_property(driver, name, *source)
