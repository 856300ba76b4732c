"""What a click means: which meshes get the rig, and where their examples come from."""

from collections.abc import Container
from dataclasses import dataclass, field, replace

from bpy.types import Context, Object

from ...solver.errors import InputError
from ..character.meshes import Character, has_examples, keyed_character, selected_character
from ..character.rigged import (
    Entry,
    active_entry,
    check_editable,
    exists,
    is_rigged,
    linked_objects,
    meshes_in,
    meshes_of,
    original_of,
    owner_of,
)
from ..character.roles import is_our_corrective
from ..character.stack import follows_animation, plays_by_itself
from ..core.arrays import check_invertible
from .actions import has_actions
from .selected import looks_like_poses


@dataclass(frozen=True)
class Plan:
    """The meshes that get a rig, and the source of their examples."""

    source: str  # never "AUTO"
    character: Character  # the meshes that are read
    copies: dict[Object, Object] = field(default_factory=dict)  # those that they already have
    poses: list[Object] = field(default_factory=list)  # the examples, for the source "SELECTED"
    to_pose: bool = False  # Nothing is to be rigged, so a library override will do.
    left_out: frozenset[str] = frozenset()  # shape keys that are another rig's examples

    @property
    def meshes(self) -> list[Object]:
        return self.character.meshes

    @property
    def key_weights(self) -> dict[str, float]:
        """Return how much each example counts, for the shape keys that are to be read."""
        keys, weights = self.character.keys, self.character.key_weights
        read = (name for name, weight in weights.items() if weight and name not in self.left_out)
        return {name: weights[name] for name in read if not is_our_corrective(keys[name][0])}

    def with_only(self, keys: Container[str]) -> "Plan":
        """Return the plan with all other shape keys left out."""
        others = (name for name in self.character.keys if name not in keys)
        return replace(self, left_out=self.left_out.union(others))

    @property
    def rigs_copies(self) -> bool:
        return self.source in {"FRAMES", "ACTIONS"}


def make_plan(context: Context, source: str, whole_character: bool = True) -> Plan:
    """Return the plan for the selection.

    This is cheap and free of side effects, since the panel calls it to draw.
    """
    shown = selected_character(context).meshes
    main, first = shown[0], original_of(shown[0]) or shown[0]
    mates = meshes_of(main) if is_rigged(main) else [main]
    poses = [mesh for mesh in shown if mesh not in mates]
    if not poses and is_rigged(main) and (entry := active_entry(main)):
        poses = list(filter(exists, linked_objects(entry.rig.poses)))
    if source == "SELECTED" or (source == "AUTO" and looks_like_poses(first, poses)):
        return _plan("SELECTED", [main], sorted(poses, key=lambda obj: obj.name))
    plan = _plan(source, shown, [])
    if whole_character and plan.source == "SHAPE_KEYS" and not plan.copies:
        return Plan(plan.source, keyed_character(plan.character).with_examples())
    return plan


def plan_of_rig(entry: Entry) -> Plan:
    """Return the plan that made the rig of an owner's entry, whatever is selected now."""
    owner, rig, rigged = entry.id_data, entry.rig, meshes_in(entry)
    if gone := [mesh.name for mesh in rigged if not mesh.users_collection]:
        raise InputError(f"'{gone[0]}' was joined or deleted: press Repair Rig")
    plan = _plan(rig.source, rigged, list(filter(exists, linked_objects(rig.poses))))
    if plan.rigs_copies and len(plan.copies) < len(rigged):
        raise InputError(
            f"The animated mesh that '{owner.name}' is a copy of has been deleted: the rig still "
            "plays, but the examples went with it. To edit or bake the rig, undo the deletion"
        )
    return plan


def check_plan(plan: Plan) -> None:
    """Refuse meshes that cannot be rigged. Needs Object Mode and up-to-date matrices."""
    owners = filter(None, (owner_of(plan.copies.get(mesh, mesh)) for mesh in plan.meshes))
    old_meshes = [mesh for owner in dict.fromkeys(owners) for mesh in meshes_of(owner)]
    for mesh in [*plan.meshes, *old_meshes]:
        check_editable(mesh, to_pose=plan.to_pose)
    for mesh in plan.meshes:
        check_invertible(mesh)
        if not mesh.data.vertices:
            raise InputError(f"'{mesh.name}' has no vertices")


def _plan(source: str, shown: list[Object], poses: list[Object]) -> Plan:
    copies = {original: mesh for mesh in reversed(shown) if (original := original_of(mesh))}
    character = Character(list(dict.fromkeys(original_of(mesh) or mesh for mesh in shown)))
    character = character.with_examples() if source == "SHAPE_KEYS" else character
    return Plan(_pick_source(character) if source == "AUTO" else source, character, copies, poses)


def _pick_source(character: Character) -> str:
    if any(map(has_examples, character.meshes)):
        return "SHAPE_KEYS"
    if any(map(plays_by_itself, character.meshes)):
        return "FRAMES"
    if has_actions(character):
        return "ACTIONS"
    return "FRAMES" if any(map(follows_animation, character.meshes)) else "NONE"
