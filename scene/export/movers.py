"""Finding all that can move a character: its own data-blocks, and other characters'."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import bpy
from bpy.types import Constraint, Key, Modifier, NodesModifier, Object

from ..character.meshes import Character
from ..character.stack import plays_by_itself
from ..core.animation import used_actions
from ..rig.find import rigs_on
from ..rig.poses import Control
from ..write.node_trees import input_objects

_POINTERS = ("object", "object_from", "object_to", "origin", "target", "pole_target", "node_group")


@dataclass(frozen=True)
class Movers:
    """The data-blocks that a character's shape depends on."""

    character: Character
    own: list[Any]  # whose actions are its clips; the body's come first
    foreign: list[Any]  # other characters', which a parent, a constraint or a driver leads to
    controls: list[Control]  # of our rigs

    @classmethod
    def of(cls, character: Character) -> "Movers":
        """Find all that a character depends on, through modifiers, parents, constraints and
        drivers."""
        rigs = rigs_on(character.meshes)
        controls = [each for rig in rigs for each in [*rig.posed_controls, rig.root] if each]
        holders = [control.id_data for control in controls]
        own: list[Any] = list(dict.fromkeys([*character.armatures, *character.meshes, *holders]))
        meshes = (obj for obj in bpy.data.objects if obj.type == "MESH")
        others = Character([mesh for mesh in meshes if mesh not in character.meshes])
        strangers = {*others.armatures, *others.key_blocks}
        strangers |= {mesh for mesh in others.meshes if mesh.data.shape_keys}
        seen, foreign = set(own), list[Any]()
        for block in own:
            for other, is_part in _needs(block):
                if other not in seen:
                    seen.add(other)
                    (own if is_part or other not in strangers else foreign).append(other)
        for block in foreign:
            found = [each for each in dict(_needs(block)) if each not in seen]
            seen.update(found)
            foreign += found
        return cls(character, own, foreign, controls)

    @property
    def blocks(self) -> list[Any]:
        return [*self.own, *self.foreign]

    @property
    def moves_by_itself(self) -> bool:
        """Tell whether the timeline moves the character without any action."""
        objects = [block for block in self.own if isinstance(block, Object)]
        data = filter(None, (block.animation_data for block in self.own))
        drivers = [curve.driver for each in data for curve in each.drivers]
        texts = [driver.expression for driver in drivers]
        texts += [v.targets[0].data_path for driver in drivers for v in driver.variables]
        return any(plays_by_itself(obj) or obj.rigid_body for obj in objects) or any(
            re.search(r"\bframe(_current\w*|_float)?\b", text) for text in texts
        )

    @property
    def follows_others(self) -> bool:
        """Tell whether the character depends on another that has an action."""
        return any(map(used_actions, self.foreign))


def _needs(block: Any) -> Iterator[tuple[Any, bool]]:
    """Yield each data-block that one depends on directly, and whether it counts as a part of it, as
    its data and its modifiers' objects do, but not its parent or a constraint's target."""
    parts, leaders = [getattr(block, "shape_keys", None)], []
    if isinstance(block, Object):
        parts += [block.data, *(each for m in block.modifiers for each in _pointed_to(m))]
        leaders += [block.parent, *(each for c in constraints_of(block) for each in _pointed_to(c))]
    elif isinstance(block, Key):
        leaders += [obj for obj in bpy.data.objects if obj.data == block.user][:1]
    for curve in block.animation_data.drivers if block.animation_data else ():
        leaders += [target.id for each in curve.driver.variables for target in each.targets]
    for found, is_part in ((parts, True), (leaders, False)):
        yield from ((each, is_part) for each in found if hasattr(each, "animation_data"))


def constraints_of(obj: Object) -> list[Constraint]:
    """Return an object's constraints, and those of its bones."""
    holders: list[Any] = [obj, *(obj.pose.bones if obj.pose else ())]
    return [constraint for holder in holders for constraint in holder.constraints]


def _pointed_to(user: Modifier | Constraint) -> list[Any]:
    """Return the objects and node groups that a modifier or a constraint uses."""
    found = [getattr(user, name, None) for name in _POINTERS]
    found += [each.target for each in getattr(user, "targets", ())]
    if isinstance(user, NodesModifier):
        found += input_objects(user)
    return found
