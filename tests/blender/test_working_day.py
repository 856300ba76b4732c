"""Random edits on every type of rig, beside the same edits on a twin that has none."""

import bpy
import numpy as np
import pytest
from blender_kit import add_key, gap, in_world, select, shown
from edits import EXACT, OTHERS, POSED, add_figure, ops

from opthandles.scene.repair.faults import find_faults
from opthandles.scene.rigs.kinds import rig_of

QUICK = {"domain": "SURFACE", "count": 10}
# Whether each is skinned, and what rigs it.
KINDS = {
    "hooks": (False, lambda: ops.optimize(rig="HOOKS", **QUICK)),
    "nodes": (False, lambda: ops.optimize(rig="NODES", **QUICK)),
    "skinned hooks": (True, lambda: ops.optimize(rig="HOOKS", **QUICK)),
    "control bones": (True, lambda: ops.optimize(rig="NODES", controls="BONES", **QUICK)),
    "face empties": (False, lambda: ops.optimize(drive_keys=True, **QUICK)),
    "face bones": (True, lambda: ops.optimize(drive_keys=True, controls="AUTO", **QUICK)),
    "armature": (False, lambda: ops.optimize(rig="ARMATURE", count=14)),
    "joined": (True, lambda: ops.optimize(rig="ARMATURE", count=14)),
    "key bones": (True, lambda: ops.keys_to_bones(bone_count=12, correct_above=0.1)),
    "puppet": (False, lambda: ops.mesh_to_puppet(count=4, samples=60, modes=6)),
}


class Day:
    """A rigged figure and its twin. Both rest at frame 1, and at frame 2 turn and open the jaw."""

    def __init__(self, kind):
        is_skinned, make_rig = KINDS[kind]
        self.kind, self.is_exact, self.done = kind, True, []
        self.twin = add_figure(is_skinned, is_twin=True)
        self.figure = add_figure(is_skinned)
        make_rig()
        self._animate_rig()
        bpy.context.scene.frame_set(2)
        for mesh, twin in zip(self.figure.meshes, self.twin.meshes, strict=True):
            add_key(twin, POSED, shown(mesh))
        for figure in (self.figure, self.twin) if is_skinned else ():
            head = figure.skeleton.pose.bones["head"]
            for frame, angle in ((1, 0), (2, 0.5)):
                head.rotation_euler.y = angle
                head.keyframe_insert("rotation_euler", frame=frame)
        bpy.context.scene.frame_set(1)
        self.names = self._control_names()

    def _animate_rig(self):
        rig = rig_of(self.figure.face)
        for frame in (2, 1):
            if rig is None:
                for key in self.figure.key_blocks("jawOpen"):
                    key.value = frame - 1
                    key.keyframe_insert("value", frame=frame)
                continue
            if frame == 1:
                ops.reset_pose()
            elif self.kind == "puppet":
                rig.controls[0].location = 0.1, -0.2, 0.1
            else:
                ops.match_example(name="jawOpen")
            for control in rig.posed_controls:
                control.keyframe_insert("location", frame=frame)
                control.keyframe_insert("rotation_quaternion", frame=frame)

    def _control_names(self):
        rig = rig_of(self.figure.face)
        return {c.name.lstrip("x") for c in rig.controls if c} if rig else set()

    def edit(self, edit, seed):
        self.done.append(edit.__name__)
        self.is_exact &= edit in EXACT
        for figure in (self.figure, self.twin):
            edit(figure, np.random.default_rng(seed))
            bpy.context.view_layer.update()

    def faults(self):
        bpy.context.view_layer.update()
        return [fault for mesh in self.figure.meshes for fault in find_faults(mesh)]

    def repair(self):
        for mesh in self.figure.meshes:
            if find_faults(mesh):
                select(mesh)
                assert ops.repair_rig() == {"FINISHED"}
        assert self.faults() == [], self.done
        assert self.names <= self._control_names(), self.done

    def shapes(self, frame, key=""):
        """Both figures in the world, the twin with one key."""
        bpy.context.scene.frame_set(frame)
        for each in self.twin.key_blocks(key):
            each.value = 1
        shapes = [np.vstack(list(map(in_world, f.meshes))) for f in (self.figure, self.twin)]
        for each in self.twin.key_blocks(key):
            each.value = 0
        return shapes

    def missed(self, frame, key):
        """How much of the twin's key the figure misses."""
        posed, wanted = self.shapes(frame, key)
        return np.linalg.norm(posed - wanted) / np.linalg.norm(wanted - self.shapes(frame)[1])

    def assert_right(self):
        assert gap(*self.shapes(1)) < 2e-4, self.done
        is_moved = {"move_bones", "apply_pose_as_rest"} & {*self.done}
        if self.kind == "puppet":  # It is fitted again, to the mesh as it is.
            assert self.missed(2, POSED) < (0.15 if self.is_exact else 0.5), self.done
        elif not (is_moved and self.kind in ("armature", "joined")):
            is_exact = self.is_exact and self.kind != "key bones"
            assert self.missed(2, POSED) < (0.03 if is_exact else 0.3), self.done
        bpy.context.scene.frame_set(1)

    def assert_examples_match(self):
        """Also those that have been renamed or sculpted."""
        if self.kind == "puppet":
            return
        name, rigs = self.figure.keys[0], {r.owner for r in map(rig_of, self.figure.meshes) if r}
        for owner in rigs:
            select(owner)
            ops.match_example(name=name)
        for key in self.figure.key_blocks(name) if not rigs else ():
            key.value = 1
        posed = np.vstack(list(map(in_world, self.figure.meshes)))
        for owner in rigs:
            select(owner)
            ops.reset_pose()
        for key in self.figure.key_blocks(name) if not rigs else ():
            key.value = 0
        rest, wanted = self.shapes(1)[1], self.shapes(1, name)[1]
        most = 0.01 if self.kind.startswith("face") else 0.75
        assert np.linalg.norm(posed - wanted) <= most * np.linalg.norm(wanted - rest) + 1e-3, (
            self.done
        )


def work(kind, edits, rng):
    day = Day(kind)
    for edit in edits:
        day.edit(edit, int(rng.integers(1 << 30)))
        if all(fault.level == "INFO" for fault in day.faults()):
            day.assert_right()
        elif rng.random() < 0.5:  # Otherwise faults pile up.
            day.repair()
            day.assert_right()
    day.repair()
    day.assert_right()
    day.assert_examples_match()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_after_random_edits_a_rig_is_right_or_says_so_and_is_mended(kind, seed):
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    edits = EXACT + OTHERS * bool(seed)
    work(kind, [edits[index] for index in rng.integers(len(edits), size=6)], rng)


# All that works on a rig. Those that leave no rig come last.
OPERATORS = [
    "match_example", "reset_pose", "show_error", "show_influence", "hide_map", "pin_handles",
    "pose_to_shape_key", "bake_poses", "bake_animation", "start_posing", "stop_posing",
    "use_weights", "move_key", "refit_puppet", "recompute_weights", "delete_handles",
    "keys_to_bones", "bones_to_keys", "remove_rig",
]  # fmt: skip


def press_everything(kind, edits, rng, folder):
    day = Day(kind)
    for edit in edits:
        day.edit(edit, int(rng.integers(1 << 30)))
    calls = [lambda: ops.export(filepath=str(folder / "figure.glb"))]
    calls += [getattr(ops, name) for name in OPERATORS]
    mesh, finished = day.figure.meshes[rng.integers(len(day.figure.meshes))], 0
    for call in calls:
        select(mesh)
        try:
            finished += call() == {"FINISHED"}
        except RuntimeError as refusal:
            assert "Traceback" not in str(refusal), day.done  # noqa: PT017
            assert "The solver failed" not in str(refusal), day.done  # noqa: PT017
    assert finished


@pytest.mark.parametrize("kind", KINDS)
def test_no_operator_fails_on_a_rig_that_was_not_repaired(kind, tmp_path):
    rng = np.random.default_rng(list(KINDS).index(kind))
    press_everything(kind, rng.choice(EXACT + OTHERS, size=4), rng, tmp_path)
