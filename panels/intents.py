"""What each main button is about to do with the selection. An InputError says what it lacks."""

from typing import Any

import numpy as np
from bpy.types import ArmatureModifier, Context, Object

from ..operators.correctives.learn import extras_to_learn
from ..operators.correctives.sculpt import sculpted_mesh
from ..operators.key_bones import OPTHANDLES_OT_keys_to_bones
from ..scene.character.meanings import key_meanings
from ..scene.character.meshes import Character, main_mesh, shape_keys
from ..scene.character.roles import bones_of, driver_of
from ..scene.clouds.vertex_copies import active_cloud, other_clouds
from ..scene.core.naming import counted, listed
from ..scene.examples.actions import has_actions
from ..scene.examples.plan import Plan, make_plan
from ..scene.export.selection import exported_character
from ..scene.face.clicks import stored_clicks
from ..scene.face.meshes import face_character
from ..scene.rig.find import rigs_on
from ..scene.solving.choice import choose_rigs
from ..scene.solving.options import SolveOptions
from ..scene.solving.poses import poses_among
from ..scene.solving.request import (
    BODY_DESIGN,
    Request,
    advice,
    bones_for_keys,
    check_request,
    foreign_examples,
    heeds,
    no_poses,
)
from ..scene.takes.face import acting_character
from ..scene.transfer.choice import KeyChoice
from ..scene.transfer.pair import selected_pair
from ..solver.errors import InputError
from ..solver.face.result import ARKIT_KEYS

_AT_REST = 1e-3
_UPRIGHT = "It must stand upright in Rest Position."
_ON_CLASH = {
    "ASK": "Asks whether to replace them.",
    "KEEP": "Adds the others.",
    "REPLACE": "Replaces them.",
    "RENAME": "Adds them under other names.",
}


def panel_plan(context: Context) -> Plan | None:
    """Return the plan that Optimize Handles would follow, or None unless a mesh is selected."""
    settings = context.scene.opthandles
    if active_cloud(context) or not main_mesh(context):
        return None
    return make_plan(context, settings.source, settings.whole_character)


def chooses_count(settings: Any) -> bool:
    """Tell whether the setting Auto Count has any effect beside the other settings."""
    return heeds(settings.rig, "auto_count") and not settings.use_target_error


def optimize(context: Context) -> str:
    settings = context.scene.opthandles
    if cloud := active_cloud(context):
        has_poses = settings.source != "NONE" and other_clouds(context, cloud)
        fitted = ", fitted to the other selected clouds" if has_poses else ""
        return f"Rigs a copy of {cloud.name} that is made of vertices{fitted}."
    if not (plan := panel_plan(context)):
        raise InputError("Select a mesh, or press Add Sample")
    choice = choose_rigs(plan, SolveOptions.of(settings))
    for request in choice.requests:
        check_request(request)
    plan, replaced = choice.requests[0].plan, [r for e in choice.requests for r in e.replaced]
    texts = [choice.reason, *(_rig_text(each, settings) for each in choice.requests)]
    if others := [r for r in rigs_on(plan.meshes) if r not in replaced and not r.is_passive]:
        texts.append(f"Keeps {counted(len(others), 'other rig')}.")
    if replaced:
        texts.append("Replaces the chosen rig." if others else "Replaces the rig.")
    is_auto = chooses_count(settings) and settings.auto_count
    count = settings.max_count // 2 if is_auto else settings.count
    texts.append(advice(choice.requests[-1].options.rig, plan.character.vertex_count, count))
    return " ".join(filter(None, texts))


def _rig_text(request: Request, settings: Any) -> str:
    plan, design = request.plan, request.design
    is_auto = chooses_count(settings) and settings.auto_count
    placed = "up to " * (is_auto or settings.use_target_error)
    count = settings.max_count if is_auto else settings.count
    placed += counted(count, "bone" if design.controls == "FITTED" else "handle")
    meshes = _names(plan.meshes)
    if design.drivers == "KEYS":
        keys = counted(
            len(plan.key_weights.keys() - {*foreign_examples(plan, request.replaced)}), "shape key"
        )
        controls = "control bones" if design.controls == "BONES" else "controls"
        text = f"Adds {controls} that play {keys} on {meshes}."
        is_unknown = settings.named_controls and not key_meanings(plan.character)
        return text + " For a face, press Identify Keys first." * is_unknown
    if design == BODY_DESIGN:
        if plan.source == "NONE":
            raise no_poses(plan)
        if plan.source == "ACTIONS":  # The user sees an action, and may never have seen the rest.
            return f"Fits a skeleton to the actions of {meshes}, on a copy. {_UPRIGHT}"
        placed = "a skeleton"
    elif plan.source == "NONE":
        text = f"Spreads {'handles' if is_auto else placed} over {meshes}, by the shape alone."
        is_bare = not (any(map(shape_keys, plan.meshes)) or has_actions(plan.character))
        is_cloud = not plan.meshes[0].data.polygons
        return text + " For a face rig, press Add ARKit Keys first." * (is_bare and not is_cloud)
    return f"Fits {placed} to {_examples(plan)} of {meshes}{', on a copy' * plan.rigs_copies}."


def add_arkit_keys(context: Context) -> str:
    character = face_character(context)
    names, choice = _key_choice(context).among(list(ARKIT_KEYS), "ARKit"), _clash(context)
    if taken := len(character.keys.keys() & names):
        has = f"The character has {taken} of these {counted(len(names), 'key')} already."
        return f"{has} {_ON_CLASH[choice]}"
    clicks = stored_clicks(character)
    how = f"by your {len(clicks)} clicks" if clicks else "if it finds a human face"
    keys = counted(len(names), "key")
    return f"Adds {keys} for face tracking, {how} on {_names(character.meshes)}."


def transfer_to_selected(context: Context) -> str:
    body, worn = selected_pair(context).characters
    names = _key_choice(context).chosen(body)
    if taken := len(worn.keys.keys() & names):
        has = f"{worn.name} has {taken} of {body.name}'s {counted(len(names), 'key')} already."
        return f"{has} {_ON_CLASH[_clash(context)]}"
    keys = counted(len(names), "key")
    return f"Carries up to {keys} from {body.name} to {_names(worn.meshes)}: those that reach."


def sculpt_pose(context: Context) -> str:
    mesh = sculpted_mesh(context)
    skins = [m.object for m in mesh.modifiers if isinstance(m, ArmatureModifier) and m.object]
    bones = [bone for armature in skins for bone in armature.pose.bones if bone.bone.use_deform]
    if not (bones or shape_keys(mesh)):
        raise InputError(f"{mesh.name} has no bones or shape keys to drive a corrective: rig it")
    is_bent = any(not np.allclose(b.matrix, b.bone.matrix_local, atol=_AT_REST) for b in bones)
    if not (is_bent or any(key.value for key in shape_keys(mesh))):
        return f"Pose {mesh.name} first: at rest, nothing could drive a corrective."
    return f"Lets you sculpt {mesh.name} in this pose. Keep then makes a corrective of it."


def keep_sculpt(context: Context) -> str:
    return f"Sculpt or edit the copy of {sculpted_mesh(context).name}, and press Keep."


def learn_correctives(context: Context) -> str:
    names = [name for own in extras_to_learn(context).values() for name in own.names]
    return f"Makes keys of {listed(list(dict.fromkeys(names)), 2)}."


def has_face_keys(context: Context) -> bool:
    """Tell whether the selection has keys for a take, and not only poses or correctives."""
    try:
        character = acting_character(context)
    except InputError:
        return False
    rigs = rigs_on(character.meshes)
    if any(rig.driven_keys for rig in rigs):
        return True
    poses = {example.name for rig in rigs if rig.can("reach") for example in rig.stored.examples}
    keys = [key for name, own in character.keys.items() if name not in poses for key in own]
    return not all(map(driver_of, keys))


def import_take(context: Context) -> str:
    character = acting_character(context)
    if not (known := key_meanings(character)):
        return "No key's meaning is known: press Identify Keys, under Keys."
    return f"Asks for a recording, and plays it on {counted(len(known), 'key')} of the face."


def keys_to_bones(context: Context) -> str:
    plan = OPTHANDLES_OT_keys_to_bones.require(context)
    if poses_among(plan):
        return "These keys are whole-body poses. For those, make a body rig under Rig."
    count = context.scene.opthandles.bone_count
    bones = "the rig's bones" if bones_for_keys(plan) else counted(count, "new bone")
    return f"Has {bones} play {_examples(plan)} of {_names(plan.meshes)}."


def keys_on_bones(context: Context) -> Character | None:
    """Return the selected character, if bones play its keys."""
    character = make_plan(context, "SHAPE_KEYS").character
    return character if any(map(bones_of, character.key_blocks)) else None


def bones_to_keys(context: Context) -> str:
    character = keys_on_bones(context)
    assert character is not None
    return f"Bones play the keys of {_names(character.meshes)}. This undoes that."


def export(context: Context) -> str:
    meshes = exported_character(context).meshes
    return f"Writes {_names(meshes)} as glTF or FBX, with all clips, and checks it."


def image_to_puppet(context: Context) -> str:
    settings = context.scene.opthandles_puppet
    start = (
        f"Cuts {settings.image.name} out" if settings.image else "Asks for a drawing, cuts it out"
    )
    return f"{start}, and adds {counted(settings.count, 'handle')} that bend it in its plane."


def pop_out_image(_context: Context) -> str:
    return "Asks for a picture, and inflates its subject into a 3D shape with bones."


def _examples(plan: Plan) -> str:
    if plan.source == "SHAPE_KEYS":
        return counted(len(plan.key_weights), "shape key")
    if plan.source == "SELECTED":
        return counted(len(plan.poses), "selected pose")
    return "the actions" if plan.source == "ACTIONS" else "the animation"


def _key_choice(context: Context) -> KeyChoice:
    return KeyChoice(keys=context.scene.opthandles_transfer.only_keys)


def _clash(context: Context) -> str:
    settings = context.scene.opthandles_transfer
    return "REPLACE" if settings.replace else str(settings.clash)


def _names(meshes: list[Object]) -> str:
    return listed([mesh.name for mesh in meshes], most=3)
