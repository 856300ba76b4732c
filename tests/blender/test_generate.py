"""The generator is all or nothing, and generating twice changes nothing."""

import bpy
import pytest
from blender_kit import animate, select
from body_kit import add_dog, key_walk, open_dog
from edits import add_figure, ops
from snapshot import assert_unchanged, differences, snapshot
from test_working_day import KINDS, QUICK, Day

from opthandles.scene.core.animation import active_curves
from opthandles.scene.rig import generate
from opthandles.scene.rig.find import rigs_on
from opthandles.solver.errors import InputError

pytestmark = pytest.mark.solves_once
STAGES = [stage.__name__ for stage in generate.STAGES]


def add_rigged(kind):
    """A figure with an animated rig, at a frame where that is posed. Returns the rigged mesh."""
    if kind == "copies":
        figure = add_figure(is_skinned=True)
        animate(figure.skeleton.pose.bones["head"], "rotation_euler", [(0, 0, 0), (0, 0.5, 0)])
        ops.optimize(source="FRAMES", **QUICK)
        ops.bake_animation()
        face = bpy.context.object
    elif kind == "face with a take":
        face = add_figure(is_skinned=True).face
        animate(face.data.shape_keys.key_blocks["jawOpen"], "value", [0, 0.7])
        KINDS["face bones"][1]()
    elif kind == "body":
        face, bones = open_dog()
        key_walk(bones)
    else:
        face = Day(kind).figure.face
    bpy.context.scene.frame_set(2)
    select(face)
    return face


every_kind = pytest.mark.parametrize("kind", [*KINDS, "copies", "face with a take", "body"])


def fail_after(stage, patch):
    """Have a stage do all its work, and then fail."""
    work = getattr(generate, stage)

    def failing(*arguments):
        work(*arguments)
        raise InputError(f"{stage} has failed")

    patch.setattr(generate, stage, failing)
    patch.setattr(generate, "STAGES", [failing if s is work else s for s in generate.STAGES])


def assert_fails_cleanly(action, stages):
    before = snapshot()
    for stage in stages:
        with pytest.MonkeyPatch.context() as patch:
            fail_after(stage, patch)
            with pytest.raises(RuntimeError, match=f"{stage} has failed"):
                action()
        print(stage)
        assert_unchanged(before)


def test_the_snapshot_notices_small_changes():
    face = add_rigged("face bones")
    keys, bone = face.data.shape_keys, rigs_on([face])[0].controls[0]
    changes = [
        lambda: setattr(keys.animation_data.drivers[0].driver.variables[0], "name", "other"),
        lambda: setattr(keys.key_blocks[1].data[3], "co", (1, 2, 3)),
        lambda: setattr(bone.bone, "use_deform", not bone.bone.use_deform),
        lambda: face.vertex_groups[0].add([0], 0.123, "REPLACE"),
        lambda: setattr(face.opthandles.rig.handles[0], "pinned", True),
        lambda: bone.keyframe_insert("location", frame=9),
        lambda: setattr(active_curves(bone.id_data.animation_data)[0], "mute", True),
        lambda: bone.id_data.data.collections.new("Mine"),
        lambda: bone.id_data.data.collections["Mine"].assign(bone),
        lambda: face.modifiers.move(0, 1),
    ]
    for change in changes:
        before = snapshot()
        change()
        assert differences(before, snapshot())


@pytest.mark.parametrize("kind", KINDS)
def test_a_first_rig_that_fails_leaves_nothing(kind):
    is_skinned, make_rig = KINDS[kind]
    figure = add_figure(is_skinned)
    for key in figure.key_blocks("jawOpen"):
        animate(key, "value", [0, 0.7])
    assert_fails_cleanly(make_rig, STAGES)


def test_a_first_body_rig_that_fails_leaves_nothing():
    add_dog()
    assert_fails_cleanly(lambda: ops.optimize(rig="BODY"), ["add_controls", "present"])


@every_kind
@pytest.mark.workflow
def test_a_repair_that_fails_leaves_the_rig_as_it_was(kind):
    add_rigged(kind)
    assert_fails_cleanly(ops.repair_rig, ["retire", *STAGES])


@every_kind
def test_a_removal_that_fails_leaves_the_rig_as_it_was(kind):
    add_rigged(kind)
    assert_fails_cleanly(ops.remove_rig, ["retire"])


@every_kind
@pytest.mark.parametrize(
    "options",
    [{"rig": "ARMATURE"}, {"drive_keys": True, "controls": "BONES"}, {"source": "FRAMES"}],
)
def test_another_rig_that_fails_leaves_the_old_one(kind, options):
    face = add_rigged(kind)
    if kind == "key bones":  # They are no old rig to these, which are built on top of them.
        ops.optimize(rig="NODES", **QUICK)
        options = options | {"rig": "HOOKS"}
    if "source" in options and kind != "copies":
        wave = face.modifiers.new("Wave", "WAVE")
        wave.height = 0.05

    bpy.context.scene.frame_set(2)
    arguments = {"source": "SHAPE_KEYS", "discard_animation": True} | QUICK | options
    assert_fails_cleanly(lambda: ops.optimize(**arguments), ["retire", "add_controls", "present"])


@every_kind
@pytest.mark.workflow
def test_generating_twice_changes_nothing(kind):
    add_rigged(kind)
    before = snapshot()
    assert ops.repair_rig() == {"FINISHED"}
    # Blender rounds a bone that points nearly along -Y by 1.5e-5, and this kind has one.
    assert_unchanged(before, tolerance=1e-4 if kind == "joined" else 1e-5)
