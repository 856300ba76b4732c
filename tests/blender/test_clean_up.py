"""Correcting a take with a face rig's controls."""

import bpy
import numpy as np
import pytest
from blender_kit import add_face, animate, gap, played, select, shown, world_place
from pressing import press
from repair_kit import faults

from opthandles.scene.core.animation import curves_of
from opthandles.scene.rig.drivers import key_expressions
from opthandles.scene.rig.find import rig_of

ops = bpy.ops.opthandles


def value(mesh, name):
    bpy.context.view_layer.update()
    return mesh.data.shape_keys.key_blocks[name].value


def key_take(meshes, **values):
    for keys in (mesh.data.shape_keys.key_blocks for mesh in meshes):
        for name in values.keys() & keys.keys():
            animate(keys[name], "value", values[name])


def control_and_drag(rig, name):
    example = rig.stored.examples[name]
    column = example.control if example.control >= 0 else len(rig.controls)
    return rig.posed_controls[column], rig.example_pose(example).locations[column]


@pytest.mark.parametrize(
    ("controls", "longest", "is_named"),
    [("EMPTIES", 255, False), ("BONES", 255, False), ("BONES", 0, False), ("BONES", 255, True)],
)
def test_a_drag_against_a_take_undoes_it_and_then_plays_the_opposite(
    controls, longest, is_named, monkeypatch, capfd
):
    monkeypatch.setattr(key_expressions, "LONGEST_EXPRESSION", longest)
    meshes, _ = add_face()
    face, teeth = meshes
    rest = shown(face)
    key_take(meshes, **{"jawOpen": [0.6], "smile.L": [0.5], "tongue": [0.4]})
    bpy.context.scene.frame_set(1)
    taken = shown(face)
    select(*meshes)
    ops.optimize(drive_keys=True, named_controls=is_named, controls=controls, domain="SURFACE")
    rig = rig_of(face)
    assert gap(shown(face), taken) < 1e-6
    for name, taken_value in (("jawOpen", 0.6), ("smile.L", 0.5), ("tongue", 0.4)):
        control, drag = control_and_drag(rig, name)
        control.location = 0.25 * drag
        assert value(teeth if name == "tongue" else face, name) == pytest.approx(
            taken_value + 0.25, abs=1e-3
        )
        control.location = -taken_value * drag
    left = [value(mesh, key.name) for mesh in meshes for key in mesh.data.shape_keys.key_blocks[1:]]
    assert left == pytest.approx(np.zeros(len(left)), abs=1e-3)
    assert np.abs(shown(face) - rest).max() < 1e-3
    jaw = control_and_drag(rig, "jawOpen")[0]
    on_skin = shown(face)[rig.stored.handles[rig.controls.index(jaw)].vertex]
    assert world_place(jaw) == pytest.approx(on_skin, abs=1e-3)
    corner, frown = control_and_drag(rig, "frown.L")
    corner.location = np.array(corner.location) + 0.3 * frown
    assert (value(face, "smile.L"), value(face, "frown.L")) == pytest.approx((0, 0.3), abs=1e-3)
    assert not faults(face)
    assert "cycle" not in "".join(capfd.readouterr())


@pytest.mark.workflow
@pytest.mark.parametrize(("controls", "is_named"), [("EMPTIES", False), ("BONES", True)])
def test_a_corrected_take_moves_onto_the_controls(controls, is_named):
    meshes, _ = add_face()
    face, frames, times = meshes[0], range(1, 61), np.linspace(0, 1, 60)
    ops.optimize(drive_keys=True, named_controls=is_named, controls=controls, domain="SURFACE")
    press("take_to_controls", "No take plays")
    jitter = 0.005 * np.random.default_rng(0).uniform(size=60)
    take = {"jawOpen": 0.9 * np.sin(np.pi * times) + jitter, "tongue": times}
    key_take(meshes, **take, **{"smile.L": 0.8 * times, "frown.L": 0.3 + jitter})
    press("take_to_controls", "press Repair Rig")
    ops.repair_rig()
    rig, block = rig_of(face), face.data.shape_keys
    jaw, drag = control_and_drag(rig, "jawOpen")
    for frame, share in ((20, 0), (30, -0.5), (40, 0)):
        jaw.location = share * drag
        jaw.keyframe_insert("location", frame=frame)

    def sampled():
        keys = rig.driven_keys
        return np.array([bpy.context.scene.frame_set(f) or [k.value for k in keys] for f in frames])

    before, shapes, action = sampled(), played(meshes, frames), block.animation_data.action
    track = block.animation_data.nla_tracks.new()
    track.strips.new("Again", 100, action)
    press("take_to_controls", "NLA tracks or drivers of 'Face'")
    block.animation_data.nla_tracks.remove(track)
    press("take_to_controls", tolerance=0.02)
    assert np.abs(sampled() - before).max() <= 0.02
    assert max(map(gap, played(meshes, frames), shapes)) < 0.005
    assert (block.animation_data.action, action.use_fake_user) == (None, True)
    curves = curves_of(jaw.id_data, jaw.path_from_id("location"))
    assert 3 < max(len(curve.keyframe_points) for curve in curves) < 15
    assert any(each.name.endswith(" Before") for each in bpy.data.actions)
    assert not faults(face)
