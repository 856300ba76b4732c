"""Random sequences of operators on a skinned character of several meshes.

After each step the scene is right, or the step was refused in words and changed nothing.
"""

import random

import bpy
import numpy as np
import pytest
from blender_kit import (
    SPREAD,
    add_character,
    add_sheet,
    animate,
    census,
    gap,
    in_world,
    select,
    weights_of,
)

from opthandles.scene.rigs.kinds import rig_of
from opthandles.scene.transfer.pair import Pair
from opthandles.scene.transfer.table import Marker

STEP_COUNT = 14
FRAMES = (1, 2, 3)
ops = bpy.ops.opthandles


class Day:
    """The character, what it showed before any step, and the steps."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.meshes, skeleton = add_character()
        animate(skeleton.pose.bones["tip"], "rotation_euler", [(0, 0, 0), (0.3, 0, 0), (0.6, 0, 0)])
        for mesh in self.meshes:
            animate(mesh.data.shape_keys.key_blocks["bend"], "value", [0, 0.6, 1])
        self.wanted = self.played(self.meshes)
        self.target = add_sheet("Target", keys=None)
        settings = bpy.context.scene.opthandles_transfer
        settings.source, settings.target = self.meshes[0], self.target
        Pair(self.meshes[0], self.target).store([Marker(vertex, vertex) for vertex in SPREAD])
        self.objects, self.weights = set(bpy.data.objects), list(map(weights_of, self.meshes))

    def played(self, meshes):
        scene = bpy.context.scene
        return [scene.frame_set(at) or np.vstack([in_world(m) for m in meshes]) for at in FRAMES]

    @property
    def shown(self):
        """The meshes, or the copies that stand in for them."""
        copies = {
            obj.opthandles.copied.original: obj
            for obj in bpy.data.objects
            if obj.is_property_set("opthandles")
        }
        return [copies.get(mesh, mesh) for mesh in self.meshes]

    def optimize(self):
        ops.optimize(
            count=self.random.randint(12, 16),
            rig=self.random.choice(["HOOKS", "NODES", "ARMATURE"]),
            source=self.random.choice(["AUTO", "AUTO", "FRAMES"]),
            drive_keys=self.random.random() < 0.4,
            controls=self.random.choice(["EMPTIES", "EMPTIES", "BONES"]),
            domain="SURFACE",
            join_skeleton=self.random.random() < 0.7,
            discard_animation=self.random.random() < 0.5,
        )
        rig = rig_of(self.shown[0])
        if rig.has_animation and not rig.driven_keys:  # Only pinned handles have kept theirs.
            ops.bake_animation()

    def pin(self):
        ops.pin_handles(handle=self.random.randrange(4))

    def delete_handle(self):
        ops.delete_handles(handle=self.random.randrange(4))

    def pose_and_reset(self):
        ops.match_example()
        ops.reset_pose()

    def pose_live(self):
        ops.start_posing(mode="BLEND")
        ops.stop_posing()

    def transfer(self):
        result = self.random.choice(["SHAPE_KEYS", "SHAPE_KEYS", "FRAMES"])
        ops.transfer(result=result, replace=True)
        if result == "SHAPE_KEYS":
            bpy.context.scene.frame_set(2)
            assert self.target.data.shape_keys.key_blocks["bend"].value == pytest.approx(0.6)

    def play_on_bones(self):
        ops.keys_to_bones(bone_count=8, correct_above=0)
        assert max(map(gap, self.played(self.shown), self.wanted)) < 0.05
        ops.bones_to_keys()

    def export(self):
        before = census()
        ops.export(filepath=f"{bpy.app.tempdir}day.{self.random.choice(['glb', 'fbx'])}")
        assert census() == before

    def steps(self):
        return [
            *(self.optimize, self.optimize, self.optimize, ops.bake_animation, ops.bake_animation),
            *(self.pin, self.delete_handle, ops.recompute_weights, ops.show_error, ops.hide_map),
            *(self.pose_and_reset, self.pose_live, self.transfer, ops.remove_rig),
            *(self.play_on_bones, self.export),
        ]

    def check(self):
        """The character plays as it did, unless it is a copy that waits for its bake."""
        shown = self.shown
        rig = rig_of(shown[0])
        assert all(mesh.visible_get() for mesh in shown)
        assert [mesh.visible_get() for mesh in self.meshes] == [shown == self.meshes] * 2
        if rig:
            assert rig.meshes == shown
            assert all(rig.controls)
            assert "Skeleton" in {shown[0].parent.name, getattr(shown[0].parent.parent, "name", "")}
        else:
            assert [mesh.parent.name for mesh in shown] == ["Skeleton"] * 2
            assert set(bpy.data.objects) == self.objects
            assert shown[0].parent.data.bones.keys() == ["root", "base", "tip"]
            assert [mesh.modifiers.keys() for mesh in shown] == [["Armature"]] * 2
            assert [mesh.vertex_groups.keys() for mesh in shown] == [["base", "tip"]] * 2
            assert list(map(weights_of, shown)) == self.weights
        is_baked = bool(rig and rig.has_animation)
        waits = shown != self.meshes and not is_baked
        wanted = self.wanted[:1] * len(FRAMES) if waits else self.wanted
        # A bake's worst vertex may be a few times the fit error, which is in %, off.
        allowed = 0.03 + 0.05 * rig.stored.error if is_baked else 1e-5
        assert max(map(gap, self.played(shown), wanted)) < allowed


@pytest.mark.parametrize("seed", [1, 3, 14, 22, 25, 42, 48, 49])
def test_each_step_leaves_the_scene_right_or_as_it_was(seed):
    day, refusals = Day(seed), []
    for step in [day.optimize, *day.random.choices(day.steps(), k=STEP_COUNT)]:
        select(*day.shown)
        before = census()
        print(step)
        try:
            step()
        except RuntimeError as refusal:
            refusals.append(str(refusal))
            assert census() == before
        day.check()
    assert len(refusals) < STEP_COUNT
    assert not [text for text in refusals if "Traceback" in text or "context is incorrect" in text]
