"""Which rigs a click makes: a body rig for whole-body poses, a face rig for local keys, or both."""

from dataclasses import dataclass, replace

import numpy as np
from bpy.types import Object

from ..character.meshes import whole_character
from ..character.rigged import is_rigged
from ..character.stack import blocks_nodes, plays_by_itself, user_modifiers
from ..core.arrays import relative_matrices, transformed
from ..examples.actions import has_actions
from ..examples.plan import Plan
from ..rig.find import rigs_on
from .options import SolveOptions
from .poses import could_be_a_body, poses_among
from .request import BODY_DESIGN, Request, foreign_examples, has_regions, make_request


@dataclass(frozen=True)
class Choice:
    """What one click solves for, with the body first."""

    requests: list[Request]
    reason: str = ""  # why Auto has chosen so, as a sentence


def choose_rigs(plan: Plan, options: SolveOptions, frames_are_poses: bool = True) -> Choice:
    """Return what the options come to. This is free of side effects, since the panel calls it to
    draw; so it cannot look at frames, and is told whether they are poses."""
    if options.rig not in ("AUTO", "BODY"):
        return Choice([make_request(plan, options)])
    # Nodes play fastest, but cannot come before every modifier.
    is_blocked = blocks_nodes([each for mesh in plan.meshes for each in user_modifiers(mesh)])
    plain = make_request(plan, replace(options, rig="HOOKS" if is_blocked else "NODES"))
    body = replace(plain, options=replace(options, rig="BODY"), design=BODY_DESIGN)
    plan = plain.plan
    poses = poses_among(plan) if plan.source in ("SHAPE_KEYS", "SELECTED") else set()
    if poses and plan.source == "SHAPE_KEYS":
        body = replace(body, plan=plan.with_only(poses))
    if options.rig == "BODY":
        is_posed_by_keys = poses or options.source != "AUTO" or plan.source != "SHAPE_KEYS"
        # A torso is no body without the meshes of its limbs, and a sword would stay behind.
        is_a_part = plan.source == "ACTIONS" and options.whole_character and not plan.copies
        wants_whole = is_a_part or not is_posed_by_keys
        if wants_whole and has_actions(whole := whole_character(plan.meshes[0])):
            return Choice([make_request(Plan("ACTIONS", whole, plan.copies), options)])
        return Choice([_with_passengers(body)])
    if _keeps_its_skeleton(plain):
        return _on_its_skeleton(plain, poses)
    has_poses = poses or (plan.rigs_copies and frames_are_poses)
    if not (has_poses and could_be_a_body(plan)) or options.ignore_topology or has_regions(plan):
        return Choice([plain], "Local keys make a face rig." * (plain.design.drivers == "KEYS"))
    if plan.rigs_copies:
        return Choice([body], "Frames that bend limbs make a body rig, and others handles.")
    if plan.source == "SELECTED" or not (face := _for_local_keys(plain, poses)):
        return Choice([_with_passengers(body)], "Whole-body poses make a body rig.")
    # Empties cannot be grabbed in Pose Mode, beside the body's controls.
    controls = "BONES" if options.controls == "AUTO" else options.controls
    face = make_request(face.plan, replace(face.options, controls=controls))
    if any(rig.has_bones for rig in plain.replaced):
        face = replace(face, replaced=[], old=None)
    else:
        body = replace(body, replaced=[], old=None)
    return Choice([_with_passengers(body), face], "Poses and local keys make two rigs.")


def _with_passengers(body: Request) -> Request:
    """Return the request with the character's meshes that have no poses, such as eyes or a hat."""
    plan, main = body.plan, body.plan.meshes[0]
    if plan.source != "SHAPE_KEYS" or not body.options.whole_character:
        return body
    others = [mesh for mesh in whole_character(main).meshes if mesh not in plan.meshes]
    free = [mesh for mesh in others if not (is_rigged(mesh) or mesh.library)]
    passengers = [mesh for mesh in free if mesh.parent in plan.meshes or _lies_within(mesh, main)]
    character = replace(plan.character, meshes=[*plan.meshes, *passengers])
    return replace(body, plan=replace(plan, character=character))


def _lies_within(mesh: Object, body: Object) -> bool:
    """Tell whether the middle of a mesh's box is in the body's box."""
    middle = transformed(relative_matrices([body, mesh])[1], np.array(mesh.bound_box)).mean(axis=0)
    corners = np.array(body.bound_box)
    return bool((corners.min(axis=0) < middle).all() and (middle < corners.max(axis=0)).all())


def _keeps_its_skeleton(plain: Request) -> bool:
    """Tell whether bones skin the meshes, and the user has asked for no rigged copy of them."""
    plan, options = plain.plan, plain.options
    if plan.rigs_copies:
        is_asked = plan.copies or options.source != "AUTO" or any(map(plays_by_itself, plan.meshes))
        return bool(plan.character.skinning_armatures and not is_asked)
    staying = (rig for rig in rigs_on(plan.meshes) if rig not in plain.replaced)
    return bool(plan.character.skinning_armatures or any(rig.has_bones for rig in staying))


def _on_its_skeleton(plain: Request, poses: set[str]) -> Choice:
    """Return controls that ride on the character's skeleton."""
    plan, options, reason = plain.plan, plain.options, "Keeps its skeleton."
    if plan.rigs_copies:
        alone = make_request(Plan("NONE", plan.character), options)
        return Choice([alone], "Keeps its skeleton: set Rig to Body to learn a new one.")
    if poses and plan.source == "SHAPE_KEYS":  # Between its ends, a pose as a key is a lump.
        handles = make_request(plan, replace(options, drive_keys=False))
        return Choice([_for_local_keys(plain, poses) or handles], reason)
    return Choice(
        [plain], "Local keys make a face rig." if plain.design.drivers == "KEYS" else reason
    )


def _for_local_keys(plain: Request, poses: set[str]) -> Request | None:
    """Return the request for the keys that are no poses, unless drivers have all of those."""
    plan = plain.plan.with_only(plain.plan.key_weights.keys() - poses)
    is_needed = plan.key_weights.keys() - {*foreign_examples(plan, plain.replaced)}
    return make_request(plan, plain.options) if is_needed else None
