"""An animator's controls on a fitted skeleton: a torso, FK chains that curl, and limbs with IK."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from bpy.types import PoseBone

from ....solver.typedefs import Floats
from ...character.rigged import all_entries, exists
from ...core.animation import animated_paths
from ...core.arrays import transformed
from ...properties.rigs import ROOT_NUMBER
from ..body import mechanism
from ..body.joints import BODY, moved_ends, rejoined, rests_of, skeleton_of
from ..body.layout import ROOT
from ..body.pose_assets import drop_pose_assets, keep_pose_assets, pose_assets
from ..body.view import TWEAKS, Body, as_controls, layout_for
from ..build import Build
from ..parts import Fault
from ..poses import Control, Pose, Rests, frame_at, unit_of, with_root
from ..recipe import Recipe
from ..rig import Rig
from .animation import WRONG_ROTATION_MODE, keyed_rotation_mode
from .fitted import FittedBones, intended_rests, keep_poses, stored_rests

MOVED_JOINTS = Fault("A joint of the skeleton was moved, and the weights are still the old ones")
_NAMES, _DIGEST = "control names", "mechanism"


class BodyControls(FittedBones):
    name, title = "BODY", "A body rig"
    lacks, offers = {"pose_live", "share", "bend", "place"}, {"reach"}

    def build(self, build: Build) -> None:
        unit = unit_of(build.recipe.bones[0].frame)
        super().build(build)
        recipe, count = build.recipe, len(build.recipe.handles)
        assert recipe.root_bone is not None
        rests, armature = with_root(recipe.bones, recipe.root_bone), build.controls[0].id_data
        points = transformed(np.linalg.inv(recipe.root_bone.frame), recipe.rest.positions)
        vertices = recipe.tweak_weights.argmax(axis=0)
        places = dict(zip(recipe.details[TWEAKS], points[vertices].tolist(), strict=True))
        details = recipe.details | {TWEAKS: places}
        layout = layout_for(details, rests)
        given = {layout.deforming(number): bone for number, bone in enumerate(build.bones)}
        given[ROOT] = armature.pose.bones[recipe.root_bone.name]
        bones, new = mechanism.add_mechanism(build, layout, given, details.get(_NAMES, {}))
        controls = [bones[each.role] for each in layout.controls]
        mechanism.carry_tweaks(build, layout, bones, recipe.weights[vertices, :count])
        mechanism.dress(build, layout, bones, new, points)
        hidden = [bone for role, bone in bones.items() if role != ROOT and bone not in controls]
        mechanism.rest_hidden_bones(build, hidden)
        keep_poses(build, dict.fromkeys(controls, unit / unit_of(recipe.root_bone.frame)))
        build.tweaks = [bones[role] for role in layout.tweaks]
        details |= {_NAMES: {role: bones[role].name for role in layout.bones}}
        details |= {_DIGEST: mechanism.mechanism_digest(bones)}
        build.new = replace(recipe, details=details)
        if recipe.findings["source"] not in ("FRAMES", "ACTIONS"):  # Those are too many.
            examples = [each.name for each in recipe.examples]
            poses = as_controls(layout, rests, recipe.poses)
            keep_pose_assets(build.draft, recipe.tag, controls, examples, poses)

    def armature_place(self, recipe: Recipe) -> Floats:
        """Return the place that X-Mirror needs: in the mirror plane, with X to the left."""
        assert recipe.root_bone is not None
        root = recipe.root_bone.frame
        left = root[:3, 0] / unit_of(root)
        return frame_at(root[:3, :3], root[:3, 3] @ left * left)

    def dress(self, build: Build, bones: dict[int, PoseBone], diagonal: float) -> None:
        """Leave the DEF- bones plain: the controls get the shapes."""

    def retire(self, rig: Rig, build: Build) -> None:
        super().retire(rig, build)
        if (armature := rig.armature) and not rig.is_duplicate:
            own = (bone.name for bone in mechanism.bones_by_role(armature).values())
            build.old_bones.setdefault(armature, set()).update(own)
        is_shared = any(entry.id_data not in rig.meshes for entry in all_entries(rig.tag))
        if not (is_shared or (build.new and build.new.tag == rig.tag)):
            drop_pose_assets(build.draft, list(pose_assets(rig.tag).values()))

    def rests(self, rig: Rig) -> Rests:
        """Return how the bones are to rest: at the user's joints, and in the skeleton's tree."""
        anatomy, then, now = rig.details[BODY], stored_rests(rig), intended_rests(rig)
        skeleton = rejoined(skeleton_of(anatomy, then), skeleton_of(anatomy, now))
        rests = rests_of(skeleton, unit_of(now[0].frame))
        root = replace(then[ROOT_NUMBER], name=now[ROOT_NUMBER].name)
        return with_root({n: replace(rest, name=now[n].name) for n, rest in rests.items()}, root)

    def has_other_joints(self, rig: Rig) -> bool:
        anatomy = rig.details[BODY]
        then, now = skeleton_of(anatomy, stored_rests(rig)), skeleton_of(anatomy, self.rests(rig))
        return bool(moved_ends(then, now).any())

    def posed_controls(self, rig: Rig) -> list[Control | None]:
        return list(Body(rig).controls)

    def control_poses(self, rig: Rig, poses: Pose) -> Pose:
        body = Body(rig)
        return as_controls(body.layout, body.rests, poses)

    def example_poses(self, rig: Rig, examples: list[Any]) -> Pose:
        return Pose.of_examples(examples)

    def posed_rests(self, rig: Rig) -> Rests:
        return stored_rests(rig)

    def faults(self, rig: Rig) -> Iterator[Fault]:
        shared = list(super().faults(rig))
        yield from shared
        body = Body(rig)
        if shared or not exists(armature := rig.armature):
            return
        layout, bones, paths = body.layout, body.bones, animated_paths(armature)
        into = np.linalg.inv(bones[ROOT].bone.matrix_local)
        if layout.bones.keys() - bones.keys():
            yield Fault("A bone of the rig was deleted")
        elif self.has_other_joints(rig):
            yield MOVED_JOINTS
        elif mechanism.has_strayed(layout, bones, into):
            yield Fault("A handle was given another parent or rest place")
        elif mechanism.mechanism_digest(bones) != rig.details[_DIGEST]:
            yield Fault("A constraint, a driver or a parent in the rig's armature was altered")
        elif any(keyed_rotation_mode(b, paths) != b.rotation_mode for b in bones.values()):
            yield WRONG_ROTATION_MODE
