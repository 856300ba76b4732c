"""What deforms a mesh beyond plain skinning, and switching that off and on again."""

import json
from dataclasses import dataclass

from bpy.types import ArmatureModifier, Modifier, Object

from ..character.stack import (
    changes_by_itself,
    deformers,
    followed_object,
    user_modifiers,
    vertex_keeping_modifiers,
)
from ..core.animation import used_actions
from ..write.draft import Draft

RECORD = "opthandles_learned"  # on a mesh object that has learned keys: what was switched off


@dataclass(frozen=True)
class Extras:
    """A mesh's extras: all that deforms it beyond plain skinning, such as Preserve Volume.

    Those that learned keys have replaced count too.
    """

    skin: ArmatureModifier
    modifiers: list[Modifier]
    preserves_volume: bool
    segments: dict[str, int]  # of the bendy bones that carry it

    @classmethod
    def of(cls, mesh: Object) -> "Extras | None":
        """Return a mesh's extras, or None if no Armature modifier skins it."""
        record = json.loads(mesh.get(RECORD, "{}"))
        stack = [m for m in mesh.modifiers if m.show_viewport or m.name in record.get("off", ())]
        skins = [m for m in stack if isinstance(m, ArmatureModifier) and m.object]
        if not skins:
            return None
        skin = skins[0]
        posing = {*vertex_keeping_modifiers(mesh)} & {*user_modifiers(mesh)}
        posing &= {*stack[stack.index(skin) + 1 :], *deformers(mesh)}
        replaced = [m for m in stack if m in posing and m != skin and not _plays(m, skin)]
        bones = [b for b in skin.object.data.bones if b.use_deform and b.name in mesh.vertex_groups]
        segments = {
            b.name: max(b.bbone_segments, record.get("segments", {}).get(b.name, 1)) for b in bones
        }
        is_dual = skin.use_deform_preserve_volume or record.get("volume", False)
        return cls(skin, replaced, is_dual, {name: n for name, n in segments.items() if n > 1})

    @property
    def names(self) -> list[str]:
        """Return the names by which the user knows the extras."""
        settings = ["Preserve Volume"] * self.preserves_volume
        settings += ["bendy bones"] * bool(self.segments)
        return settings + [modifier.name for modifier in self.modifiers]


def _plays(modifier: Modifier, skin: ArmatureModifier) -> bool:
    """Tell whether a modifier has animation of its own, which no pose could explain."""
    target = followed_object(modifier)
    data = target.data if target else None
    blocks = () if target == skin.object else (target, data, getattr(data, "shape_keys", None))
    return changes_by_itself(modifier) or any(used_actions(block) for block in blocks if block)


def switch(mesh: Object, extras: Extras, draft: Draft, is_on: bool) -> None:
    """Switch a mesh's extras on, or switch them off and note which they were."""
    draft.set(extras.skin, use_deform_preserve_volume=is_on and extras.preserves_volume)
    for modifier in extras.modifiers:
        draft.set(modifier, show_viewport=is_on, show_render=is_on)
    for name, count in extras.segments.items():
        draft.set(extras.skin.object.data.bones[name], bbone_segments=count if is_on else 1)
    if not is_on:
        off = [modifier.name for modifier in extras.modifiers]
        record = {"off": off, "volume": extras.preserves_volume, "segments": extras.segments}
        draft.set_item(mesh, RECORD, json.dumps(record))
