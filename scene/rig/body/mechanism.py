"""Building a layout's bones in an armature: in place, so that they keep the user's animation."""

import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from bpy.types import Object, PoseBone
from mathutils import Matrix

from ....solver.checks import diagonal_of
from ....solver.typedefs import Floats
from ...core.naming import free_name
from ...properties.rigs import ROLE
from ...write.drivers import add_driver, drivers_of, property_path, read_property, remove_drivers
from ..build import Build
from ..controls import armatures
from ..controls.animation import OWN_CONSTRAINT, own_constraints
from ..poses import unit_of
from .layout import IK_FK, ROOT, Kind, Layout, Tie, hidden
from .widgets import ROOT_COLOUR, Look, looks_of, widget_mesh

_TURNS: set[Kind] = {"torso", "hips", "head", "fk", "curl", "ik", "heel", "twist", "knee"}
_SHIFTS: set[Kind] = {"torso", "ik", "pole", "knee", "tweak"}
_NEVER_FLAT = 0.02  # in radians: how far a folded knee stays from where its two bones coincide


def bones_by_role(armature: Object | None) -> dict[str, PoseBone]:
    """Return the bones of a layout that an armature has. Of a duplicate, the first counts."""
    bones = reversed(armature.pose.bones) if armature and armature.pose else ()
    return {bone.bone[ROLE]: bone for bone in bones if ROLE in bone.bone}


def channels_of(kind: Kind) -> tuple[bool, bool]:
    """Tell whether a kind of control can be moved, and whether it can be turned."""
    return kind in _SHIFTS, kind in _TURNS


def add_mechanism(
    build: Build, layout: Layout, given: dict[str, PoseBone], names: dict[str, str]
) -> tuple[dict[str, PoseBone], set[str]]:
    """Add the layout's bones to the armature of the `given` root and DEF- bones, by their roles.
    Those that were there before have `names`. Returns all bones, and the roles that are new."""
    armature, to_armature = given[ROOT].id_data, np.array(given[ROOT].bone.matrix_local)
    old = {role: bone.name for role, bone in bones_by_role(armature).items()}
    taken, named = set(armature.data.bones.keys()), {role: b.name for role, b in given.items()}
    for role in layout.bones:  # A deleted control takes up the keyframes that it has left.
        named[role] = old.get(role) or free_name(names.get(role, role), taken)
        taken.add(named[role])
    own = [named[role] for role in layout.bones]
    with armatures.adding_bones(build, armature, own, {*old.values()}) as bones:
        for role, planned in layout.bones.items():
            bone = bones[named[role]]
            bone.parent, bone.use_deform, bone[ROLE] = None, False, role
            armatures.place_bone(bone, to_armature @ planned.frame, planned.length)
            bone.parent = bones[named[planned.parent]] if planned.parent else None
    posed = {role: armature.pose.bones[name] for role, name in named.items()}
    for reach in layout.reaches:
        _hinge(build, posed[reach.solved[1]], reach.joints)
        if IK_FK not in (control := posed[reach.control]):
            build.draft.set_item(control, IK_FK, 0.0)
            text = "At 0 the limb reaches for this control, and at 1 its FK controls turn it"
            control.id_properties_ui(IK_FK).update(min=0.0, max=1.0, default=0.0, description=text)
            control.property_overridable_library_set(f'["{IK_FK}"]', True)
    _untie(build, armature)
    for tie in layout.ties:
        _tie(build, tie, posed)
    return posed, layout.bones.keys() - old.keys()


def carry_tweaks(build: Build, layout: Layout, bones: dict[str, PoseBone], weights: Floats) -> None:
    """Have each tweak handle ride on the DEF- bones, by the weights (T, K) of its vertex."""
    for role, row in zip(layout.tweaks, weights, strict=True):
        skinned = _add_constraint(build, bones[hidden(role)], "ARMATURE")
        for bone in np.flatnonzero(row).tolist():
            target, carrier = skinned.targets.new(), bones[layout.deforming(bone)]
            target.target, target.subtarget = carrier.id_data, carrier.name
            target.weight = row[bone]


def dress(
    build: Build, layout: Layout, bones: dict[str, PoseBone], new: set[str], points: Floats
) -> None:
    """Give the `new` controls their locks, and all bones that lack them a shape, a colour and a
    collection. The skin's points (N, 3) are in the layout's space."""
    armature, draft = bones[ROOT].id_data, build.draft
    owners = build.recipe.weights[:, :-1].argmax(axis=1)
    looks = looks_of(layout, points, build.recipe.rest.triangles, owners)
    reach = max(np.abs(points[:, :2]).max() / 2, diagonal_of(points) / 5)
    looks[ROOT] = Look("Root", ROOT_COLOUR, np.zeros(3), np.full(3, reach))
    shapes = {each.custom_shape for each in armature.pose.bones} - {None}
    widgets = {
        each["shape"]: each for each in shapes if armatures.is_widget(each) and "shape" in each
    }
    for role, look in looks.items():
        if (bone := bones[role]).custom_shape is None:
            if look.shape not in widgets:
                widgets[look.shape] = armatures.new_widget(build, widget_mesh(look.shape))
                widgets[look.shape]["shape"] = look.shape
            draft.set(bone, custom_shape=widgets[look.shape], use_custom_shape_bone_size=False)
            draft.set(bone, custom_shape_translation=look.centre, custom_shape_scale_xyz=look.size)
            draft.set(bone, custom_shape_wire_width=2.0)
            bone.bone.color.palette, own = "CUSTOM", bone.bone.color.custom
            own.normal, own.select, own.active = look.colour, (0.6, 0.9, 1.0), (1.0, 1.0, 1.0)
    for control in [each for each in layout.controls if each.role in new]:
        bone, (shifts, turns) = bones[control.role], channels_of(control.kind)
        bone.lock_location, bone.lock_rotation = (not shifts,) * 3, (not turns,) * 3
        bone.lock_rotation_w, bone.lock_scale = not turns, (True,) * 3
        if control.kind == "curl":  # It is drawn at the tip that it moves.
            bone.custom_shape_transform = bones[layout.fk(control.bone)]
    groups = {each.role: each.group for each in layout.controls} | {ROOT: "Root"}
    groups |= {
        role: "MCH" if role in layout.bones else "DEF" for role in bones if role not in groups
    }
    resting = {"DEF", "MCH", *(groups[role] for each in layout.reaches for role in each.fk)}
    collections = armature.data.collections
    for group in bones[layout.deforming(0)].bone.collections:  # as Edit Skeleton has left it
        group.is_solo = False
    for role in sorted(groups, key=lambda role: _listed_at(groups[role])):
        if not bones[role].bone.collections:
            if (name := groups[role]) not in armature.data.collections_all:
                collections.new(name).is_visible = name not in resting
            armature.data.collections_all[name].assign(bones[role].bone)


def mechanism_digest(bones: dict[str, PoseBone]) -> str:
    """Return a checksum of how bones are parented, constrained and driven. Names do not count."""
    roles = {bone.name: role for role, bone in bones.items()}
    armature, state = next(iter(bones.values())).id_data, list[Any]()
    curves = {curve.data_path: curve for curve in drivers_of(armature)}
    for role, bone in sorted(bones.items()):
        state.append((role, roles.get(getattr(bone.parent, "name", "")), bone.bone.use_deform))
        for each in own_constraints(bone):
            curve = curves.get(each.path_from_id("influence"))
            driver = curve and (curve.mute, curve.driver.expression, len(curve.driver.variables))
            targets = getattr(each, "targets", [each])
            named = [getattr(each, "pole_subtarget", ""), *(target.subtarget for target in targets)]
            is_whole = each.enabled and all(target.target == armature for target in targets)
            state.append((each.type, is_whole, driver or each.influence, [*map(roles.get, named)]))
    return f"{zlib.crc32(repr(state).encode()):08x}"


def has_strayed(layout: Layout, bones: dict[str, PoseBone], into: Floats) -> bool:
    """Tell whether any bone rests elsewhere than the layout says, or a hidden one has been posed.
    `into` (4, 4) maps from the armature's space to the layout's."""
    size = float(layout.lengths.mean())
    for role, planned in layout.bones.items():
        frame = into @ np.array(bones[role].bone.matrix_local)
        gaps = (frame - planned.frame)[:3] / [1, 1, 1, size]
        if planned.kind == "mch":
            gaps = np.abs(gaps) + np.abs(np.array(bones[role].matrix_basis) - np.eye(4))[:3]
        if np.abs(gaps).max() > 2e-3 * unit_of(frame):
            return True
    return False


def _listed_at(group: str) -> tuple[int, str]:
    """Return a key that sorts bone collections as Rigify does: torso, limbs, root, mechanics."""
    last = ["Tweak", "Root", "DEF", "MCH"]
    return (last.index(group) + 2 if group in last else not group.startswith("Torso")), group


def _hinge(build: Build, lower: PoseBone, joints: Floats) -> None:
    """Let the IK turn a knee only about its X axis, and only to the side that it rests on."""
    first, second = np.diff(joints, axis=0)
    bent = float(np.arctan2(np.linalg.norm(np.cross(first, second)), first @ second))
    build.draft.set(lower, lock_ik_y=True, lock_ik_z=True, use_ik_limit_x=True)
    build.draft.set(lower, ik_min_x=_NEVER_FLAT - bent, ik_max_x=np.pi - _NEVER_FLAT - bent)


def _untie(build: Build, armature: Object) -> None:
    """Take off the constraints of an earlier generation, and their drivers."""
    owned = [(bone, each) for bone in armature.pose.bones for each in own_constraints(bone)]
    starts = tuple(
        f'{bone.path_from_id()}.constraints["{OWN_CONSTRAINT}' for bone in armature.pose.bones
    )
    remove_drivers(armature, drivers_of(armature, starts), build.draft)
    for bone, constraint in owned:
        build.draft.free_name(constraint)
        build.draft.set(constraint, enabled=False)
        if bone.name not in build.old_bones[armature]:  # Those are deleted whole.
            build.draft.afterwards(bone.constraints.remove, constraint)


def _add_constraint(build: Build, bone: PoseBone, kind: Any) -> Any:
    """Add a constraint before any of the user's."""
    place = len(own_constraints(bone))
    constraint = bone.constraints.new(kind)
    build.draft.callback(bone.constraints.remove, constraint)
    constraint.name, constraint.show_expanded = f"{OWN_CONSTRAINT}{constraint.name}", False
    bone.constraints.move(len(bone.constraints) - 1, place)
    return constraint


def _tie(build: Build, tie: Tie, bones: dict[str, PoseBone]) -> None:
    armature = bones[ROOT].id_data
    constraint = _add_constraint(build, bones[tie.owner], tie.kind)
    for name, value in tie.settings.items():
        if name.endswith("subtarget"):
            setattr(constraint, name.replace("subtarget", "target"), armature)
        setattr(constraint, name, bones[value].name if name.endswith("subtarget") else value)
    if tie.switch:
        constraint.name = f"{OWN_CONSTRAINT}Follow IK"
        driver = add_driver(constraint, "influence", "1 - fk").driver
        read_property(driver, "fk", armature, property_path(bones[tie.switch], IK_FK))


def rest_hidden_bones(build: Build, bones: Iterable[PoseBone]) -> None:
    """Clear any pose that bones which only follow constraints have been given."""
    for bone in bones:
        build.draft.keep_transform(bone)
        bone.matrix_basis = Matrix.Identity(4)
