"""What a click means: which meshes get the rig, and where their examples come from."""

from dataclasses import dataclass

from bpy.types import Context, Object

from ..solver.errors import InputError
from .arrays import check_invertible
from .lookup import (
    active_object,
    check_editable,
    copies_of,
    exists,
    is_rigged,
    linked_objects,
    meshes_of,
    original_of,
    owner_of,
)
from .sources.actions import has_actions
from .sources.selected import looks_like_poses
from .sources.shape_keys import has_examples
from .stack import follows_animation, plays_by_itself


@dataclass(frozen=True)
class Plan:
    """The outcome of reading the selection."""

    source: str  # never "AUTO"
    meshes: list[Object]  # those that are read; the first one's space is the rig's
    copies: dict[Object, Object]  # the rigged copies that some of them already have
    poses: list[Object]  # the examples, for the source "SELECTED"

    @property
    def rigs_copies(self) -> bool:
        return self.source in {"FRAMES", "ACTIONS"}

    def old_owners(self) -> list[Object]:
        """The owners of the rigs that the new one replaces."""
        rigged = [self.copies.get(mesh, mesh) for mesh in self.meshes]
        return [owner for owner in dict.fromkeys(map(owner_of, rigged)) if owner]


def main_mesh(context: Context) -> Object | None:
    """The active mesh or the active handle's; after an import, the largest selected mesh."""
    active = active_object(context)
    if owner := owner_of(active):
        return owner
    if active and active.type == "MESH":
        return active
    return max(_selected_meshes(context), key=lambda obj: len(obj.data.vertices), default=None)


def make_plan(context: Context, source: str) -> Plan:
    """Read the selection. Cheap and free of side effects, since the panel calls it to draw."""
    main = main_mesh(context)
    if main is None:
        raise InputError("Select a mesh")
    main = _rigged_form(main)
    rigged = _with_rig_mates([main])
    others = [obj for obj in _selected_meshes(context) if _rigged_form(obj) not in rigged]
    first = original_of(main) or main

    poses = others
    if not others and is_rigged(main):
        poses = [obj for obj in linked_objects(main.opthandles.rig.poses) if exists(obj)]
    if source == "SELECTED" or (source == "AUTO" and looks_like_poses(first, poses)):
        copies = {first: main} if first != main else {}
        return Plan("SELECTED", [first], copies, sorted(poses, key=lambda obj: obj.name))

    # Sorted, so that the order of clicking does not change the result.
    rigged = _with_rig_mates([main, *map(_rigged_form, others)])
    rigged[1:] = sorted(rigged[1:], key=lambda obj: (original_of(obj) or obj).name)
    copies = {original: obj for obj in reversed(rigged) if (original := original_of(obj))}
    meshes = list(dict.fromkeys(original_of(obj) or obj for obj in rigged))
    return Plan(_pick_source(meshes) if source == "AUTO" else source, meshes, copies, [])


def plan_of_rig(owner: Object) -> Plan:
    """The plan that made a rig, whatever is selected now."""
    rig, rigged = owner.opthandles.rig, meshes_of(owner)
    copies = {original: mesh for mesh in rigged if (original := original_of(mesh))}
    poses = [obj for obj in linked_objects(rig.poses) if exists(obj)]
    plan = Plan(rig.source, [original_of(mesh) or mesh for mesh in rigged], copies, poses)
    if plan.rigs_copies and len(copies) < len(rigged):
        raise InputError(f"The animated mesh that '{owner.name}' is a copy of has been deleted")
    return plan


def check_plan(plan: Plan) -> None:
    """Refuse meshes that cannot be rigged. Needs Object Mode and up-to-date matrices."""
    old_meshes = [mesh for owner in plan.old_owners() for mesh in meshes_of(owner)]
    for mesh in [*plan.meshes, *old_meshes]:
        check_editable(mesh)
    for mesh in plan.meshes:
        check_invertible(mesh)
        if not mesh.data.vertices:
            raise InputError(f"'{mesh.name}' has no vertices")


def _pick_source(meshes: list[Object]) -> str:
    if any(has_examples(mesh) for mesh in meshes):
        return "SHAPE_KEYS"
    if any(plays_by_itself(mesh) for mesh in meshes):
        return "FRAMES"
    if has_actions(meshes):
        return "ACTIONS"
    return "FRAMES" if any(follows_animation(mesh) for mesh in meshes) else "NONE"


def _selected_meshes(context: Context) -> list[Object]:
    selected = getattr(context, "selected_objects", context.view_layer.objects.selected)
    return [obj for obj in selected if obj.type == "MESH" and obj.data.vertices]


def _rigged_form(mesh: Object) -> Object:
    """The copy that carries the rig of `mesh`, or `mesh` itself."""
    return mesh if is_rigged(mesh) else next(iter(copies_of(mesh)), mesh)


def _with_rig_mates(meshes: list[Object]) -> list[Object]:
    found = []
    for mesh in meshes:
        owner = owner_of(mesh)
        found += [mate for mate in meshes_of(owner) if exists(mate)] if owner else [mesh]
    return list(dict.fromkeys(found))
