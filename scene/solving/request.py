"""What a click asks for: the design that its options come to, and the rigs that it replaces."""

from dataclasses import dataclass, replace
from typing import Any

from bpy.types import Object

from ...solver.controls.named import keys_by_control
from ...solver.errors import ConsentError, InputError
from ..character.meanings import key_meanings
from ..character.roles import bones_of, driver_of, has_pose_driver
from ..character.skin import why_not_joinable
from ..examples.plan import Plan
from ..examples.reading import RestShape
from ..rig.controls.animation import has_animation, is_driven
from ..rig.edits.reading import HandleEdit
from ..rig.find import rig_of, rigs_on
from ..rig.recipe import Design, Handle
from ..rig.rig import Rig
from .options import SolveOptions
from .poses import poses_among

# The panel's settings that only some kinds of rig heed.
_OF_BONES = {"max_influences", "hierarchy", "join_skeleton", "hold_unmoved"}
_OF_POINTS = {"auto_count", "domain", "hold_unmoved", "refine", "visible"}
_HEEDED = {"ARMATURE": _OF_BONES, "BODY": {"max_influences"}}
_CHOSEN_BY_OPTIONS = {
    "EMPTIES", "BONES", "FITTED", "NONE", "WEIGHTS", "KEYS", "HOOKS", "NODES", "ARMATURE", "SKIN",
}  # fmt: skip
BODY_DESIGN = Design("BODY", "TWEAKS", "BODY")
# Each hook visits every vertex. Past this many vertices times handles, playback stutters.
_SMOOTH_PLAYBACK_LIMIT = 400_000


@dataclass(frozen=True)
class Request:
    """One solve for a rig."""

    plan: Plan
    options: SolveOptions
    design: Design
    replaced: list[Rig]
    old: Rig | None = None  # the one among them whose controls may stay
    edit: HandleEdit | None = None  # With one, they all do, and no handle is searched for.
    is_passive: bool = False

    @property
    def keeps_controls(self) -> bool:
        """Tell whether the old rig's controls are of the kind that the new one has."""
        old, new = self.old and self.old.design, self.design
        is_merged = [each.deformer == "SKIN" for each in (old, new) if each]
        return bool(old and old.controls == new.controls and is_merged[0] == is_merged[1])

    def afresh(self) -> "Request":
        """Return the request with new views of its rigs, which may have changed during a solve."""
        replaced = [Rig(rig.owner, rig.tag) for rig in self.replaced]
        return replace(self, replaced=replaced, old=self.old and Rig(self.old.owner, self.old.tag))


def make_request(
    plan: Plan, options: Any, rig: Rig | None = None, edit: HandleEdit | None = None
) -> Request:
    """Return what the options, or the panel's settings, come to. A `rig` is solved again; without
    one, the plan's rigs are replaced. Free of side effects, since the panel calls it to draw."""
    replaced = [rig] if rig else [] if options.keep_rigs else replaced_rigs(plan)
    others = [each for each in rigs_on(plan.meshes) if each not in replaced and not each.is_passive]
    keyed = [each for each in others if each.stored.source == "SHAPE_KEYS"]
    left_out = {name for each in keyed for name in each.stored.examples.keys()}  # noqa: SIM118
    if rig and rig.is_passive:  # It plays the keys of any rig, but no new ones.
        left_out = {*plan.character.keys} - {*rig.stored.examples.keys()}
    plan = replace(plan, left_out=plan.left_out | left_out)
    if keyed and replaced and (rig or not plan.key_weights):  # The ticks were for another rig.
        plan = with_keys_of(replaced[0], plan)
    if rig and rig.design == BODY_DESIGN and plan.source == "SHAPE_KEYS":
        own = poses_among(plan) | {*rig.stored.examples.keys()}  # It takes in no new local key.
        plan = plan.with_only(own)
    design = _design_for(plan, options, foreign_examples(plan, replaced))
    if rig:  # Parts that no option chooses stay.
        pairs = zip(design, rig.design, strict=True)
        design = Design(*(new if old in _CHOSEN_BY_OPTIONS else old for new, old in pairs))
    old = rig or rig_of(directed_mesh(plan))
    old = old if old and old in replaced and old.stored.handles and not old.is_duplicate else None
    return Request(plan, options, design, replaced, old, edit, bool(rig and rig.is_passive))


def with_keys_of(rig: Rig, plan: Plan) -> Plan:
    """Return the plan with all of a rig's own keys, ticked or not."""
    if rig.is_passive:  # Keys to Bones has left out what joints drive.
        keys, own = plan.character.keys, rig.stored.examples
        plan = plan.with_only([n for n in keys if n in own or not has_pose_driver(keys[n][0])])
    return replace(plan, character=replace(plan.character, as_ticked=rig.character.as_ticked))


def replaced_rigs(plan: Plan) -> list[Rig]:
    """Return the chosen rig of each of the plan's meshes. One that shares a mesh with the first
    mesh's rig was added beside it, and stays."""
    rigs = list(dict.fromkeys(filter(None, (rig_of(plan.copies.get(m, m)) for m in plan.meshes))))
    return rigs[:1] + [rig for rig in rigs[1:] if rig not in rigs_on(rigs[0].meshes)]


def bones_for_keys(plan: Plan) -> Rig | None:
    """Return the rig whose bones Keys to Bones would use: an Armature rig that is the only one."""
    rigs = rigs_on(plan.meshes)
    return rigs[0] if len(rigs) == 1 and rigs[0].design.controls == "FITTED" else None


def directed_mesh(plan: Plan) -> Object:
    """Return the mesh whose direction counts: the one that the user sees and paints."""
    return plan.copies.get(plan.meshes[0], plan.meshes[0])


def has_regions(plan: Plan) -> bool:
    mesh = plan.meshes[0]
    return bool(mesh.is_property_set("opthandles") and mesh.opthandles.direction.regions)


def foreign_examples(plan: Plan, replaced: list[Rig]) -> list[str]:
    """Return the examples whose first key has a driver that none of the replaced rigs has made."""
    ours = {key for rig in replaced for key in rig.driven_keys}
    leaders = {
        name: keys[0] for name, keys in plan.character.keys.items() if name not in plan.left_out
    }
    return [name for name, key in leaders.items() if driver_of(key) and key not in ours]


def heeds(kind: str, setting: str) -> bool:
    """Tell whether a kind of rig heeds one of the settings that not all kinds do."""
    return setting in _HEEDED.get(kind, _OF_POINTS)


def advice(kind: str, vertex_count: int, count: int) -> str:
    """Return what the user might choose in place of this kind of rig, if anything."""
    is_slow = kind == "HOOKS" and vertex_count * count > _SMOOTH_PLAYBACK_LIMIT
    return "Hooks will play slowly on this mesh. Geometry Nodes is faster." * is_slow


def adds_to_skin(plan: Plan, options: Any) -> bool:
    """Tell whether the options put deforming bones on meshes that a skeleton deforms already."""
    is_skinned = not plan.rigs_copies and plan.character.skinning_armatures
    return bool(options.rig == "ARMATURE" and is_skinned)


def why_separate(plan: Plan, options: Any) -> str:
    """Return why those bones get an armature of their own, or nothing if they join the skeleton."""
    if not options.join_skeleton:
        return "Join the Skeleton is off"
    if options.ignore_topology or not any(mesh.data.polygons for mesh in plan.meshes):
        return "a point cloud cannot join a skeleton"
    return why_not_joinable(plan.character)


def check_request(request: Request) -> None:
    """Refuse a rig that the character's other rigs leave no room for."""
    plan, name = request.plan, request.plan.character.name
    if request.options.keep_rigs and (plan.copies or (plan.rigs_copies and rigs_on(plan.meshes))):
        raise InputError(
            "Frames and Actions rig a copy, which has one rig only: untick Keep Other Rigs"
        )
    others = [rig for rig in rigs_on(plan.meshes) if rig not in request.replaced]
    if request.design == BODY_DESIGN:
        _check_body(plan, others)
    elif request.design.controls == "FITTED" and any(rig.can("reach") for rig in others):
        raise InputError(f"'{name}' has a body rig, which takes no further bones: remove it first")
    is_replayed = request.design.drivers == "FROM_KEYS" or any(
        rig.has_bones and not rig.is_passive for rig in request.replaced
    )
    is_on_bones = any(map(bones_of, plan.character.key_blocks))
    if request.design.controls == "FITTED" and is_on_bones and not is_replayed:
        raise InputError(f"Bones play the keys of '{name}' already: press Bones to Keys first")
    if plan.source == "SHAPE_KEYS" and plan.left_out and not plan.key_weights:
        raise InputError(
            f"The other rigs of '{name}' have all of its ticked keys: "
            "tick more, or choose another source"
        )


def check_copies_fit(request: Request, rest: RestShape) -> None:
    """Refuse to edit a rig whose copies no longer match the originals that hold its examples."""
    if request.edit and request.old and request.plan.rigs_copies:
        request.old.check_fits(rest)


def no_poses(plan: Plan) -> InputError:
    """Return the refusal of a body rig that has nothing to learn from."""
    return InputError(
        f"A body rig needs poses, and '{plan.character.name}' has none: give it shape keys or an "
        "animation, or select posed copies with it"
    )


def _check_body(plan: Plan, others: list[Rig]) -> None:
    name = plan.character.name
    if not any(mesh.data.polygons for mesh in plan.meshes):
        raise InputError(
            f"A body rig needs a surface, and '{name}' has no faces: choose another rig"
        )
    mirrors = (m for mesh in plan.meshes for m in mesh.modifiers if m.type == "MIRROR")
    if not plan.rigs_copies and (
        half := next((m.id_data for m in mirrors if m.show_viewport), None)
    ):
        raise InputError(f"'{half.name}' has a live Mirror: press Apply Modifier, Keep Keys")
    if not plan.rigs_copies and (
        plan.character.skinning_armatures or any(r.has_bones for r in others)
    ):
        raise InputError(
            f"'{name}' has a skeleton already: remove it, or choose the source Actions to learn "
            "a new one on a copy"
        )


def check_animation_stays(request: Request, kept: list[Handle]) -> None:
    """Refuse a new rig, with these of the old controls, that would lose their animation."""
    staying = {(each.holder, each.name) for each in kept if each.holder}
    for old in [] if request.options.discard_animation else request.replaced:
        controls = list(filter(None, [*old.controls, *old.extras.values()]))
        leaving = [each for each in controls if (each.id_data, each.name) not in staying]
        if any(map(is_driven, leaving)) if len(leaving) < len(controls) else has_animation(old):
            raise ConsentError(
                f"The handles of '{old.owner.name}' are animated, and that would be lost",
                "Go On and Lose Their Animation",
                "discard_animation",
            )


def _has_face_keys(plan: Plan) -> bool:
    meanings, used = key_meanings(plan.character), plan.key_weights
    known = {each.name: 0 for name, each in meanings.items() if name in used}
    return any(keys_by_control(known).values())


def _design_for(plan: Plan, options: Any, foreign: list[str]) -> Design:
    character = plan.character
    if options.rig == "BODY":
        return BODY_DESIGN
    if options.rig == "ARMATURE":
        is_merged = adds_to_skin(plan, options) and not why_separate(plan, options)
        return Design("FITTED", "NONE", "SKIN" if is_merged else "ARMATURE")
    if has_regions(plan):
        return Design("EMPTIES", "WEIGHTS", options.rig)
    drives_keys = (
        options.drive_keys
        and plan.source == "SHAPE_KEYS"
        and not options.ignore_topology
        and any(mesh.data.polygons for mesh in plan.meshes)
        and all(block.use_relative for block in character.key_blocks)
        and plan.key_weights.keys() - {*foreign}
    )
    has_bones = options.controls == "BONES"
    if options.controls == "AUTO":  # Only bones have the widgets of a face's named controls.
        may_be_named = drives_keys and options.named_controls
        has_bones = bool(character.armatures or (may_be_named and _has_face_keys(plan)))
    return Design(
        "BONES" if has_bones else "EMPTIES", "KEYS" if drives_keys else "WEIGHTS", options.rig
    )
