"""Weights for the user's own skeleton: of clothes, and from an animation."""

import bpy
import numpy as np
import pytest
from blender_kit import (
    add_mesh,
    add_object,
    add_waving_sheet,
    animate,
    census,
    gap,
    played,
    select,
    weights_of,
)

ops = bpy.ops.opthandles
HEIGHTS = np.linspace(0, 2, 21)


def add_tube(name, x, radius, heights=HEIGHTS):
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    points = [(x + radius * np.cos(a), radius * np.sin(a), z) for z in heights for a in angles]
    rows = range(0, len(points) - 12, 12)
    quads = [
        (r + i, r + (i + 1) % 12, r + 12 + (i + 1) % 12, r + 12 + i)
        for r in rows
        for i in range(12)
    ]
    return add_mesh(name, points, quads)


def add_legs():
    skeleton = add_object("Skeleton", bpy.data.armatures.new("Skeleton"))
    select(skeleton)
    bpy.ops.object.mode_set(mode="EDIT")
    for side, x in ((".L", 0.21), (".R", -0.21)):
        for name, top in (("thigh", 2), ("shin", 1)):
            bone = skeleton.data.edit_bones.new(name + side)
            bone.head, bone.tail = (x, 0, top), (x, 0, top - 1)
    bpy.ops.object.mode_set(mode="OBJECT")
    return skeleton


def column(obj, name):
    weights = weights_of(obj)[name]
    return np.array([weights.get(index, 0) for index in range(len(obj.data.vertices))])


def test_two_boots_are_not_tied_together():
    boots, skeleton = [add_tube("Boot", x, 0.2) for x in (0.21, -0.21)], add_legs()
    select(*boots, skeleton)
    ops.weigh_armature()
    for boot, own in zip(boots, (".L", ".R"), strict=True):
        assert column(boot, f"thigh{own}") + column(boot, f"shin{own}") == pytest.approx(1)
        assert 0.2 < column(boot, f"shin{own}")[120] < 0.8


@pytest.mark.parametrize("together", [True, False])
def test_clothes_get_the_weights_of_the_skin_under_them(together):
    legs, skeleton = [add_tube("Leg", x, 0.17) for x in (0.21, -0.21)], add_legs()
    sleeve = add_tube("Trouser", 0.21, 0.2, HEIGHTS[5:16])
    select(*legs, skeleton, *[sleeve] * together)
    ops.weigh_armature()
    if not together:  # Painted weights count too.
        legs[0].vertex_groups["shin.L"].add(range(100, 252), 0.5, "ADD")
        select(sleeve, skeleton)
        ops.weigh_armature()
    shin, thigh = (column(legs[0], name) for name in ("shin.L", "thigh.L"))
    assert column(sleeve, "shin.L") == pytest.approx((shin / (shin + thigh))[60:192], abs=0.03)


@pytest.mark.workflow
def test_weights_are_found_again_from_the_motion():
    sheet, skeleton = add_waving_sheet()
    animate(skeleton, "location", [(step, 0, 0) for step in range(4)])
    sheet.location.y = 0.3
    expected, before = played([sheet], range(1, 5)), weights_of(sheet)
    # A second skeleton plays the mesh as a cache would, so no weight is known.
    target = skeleton.copy()
    target.data = skeleton.data.copy()
    target.animation_data.action = skeleton.animation_data.action.copy()
    bpy.context.scene.collection.objects.link(target)
    for bone in target.data.bones:
        bone.name = bone.name.upper()
    select(sheet, target)
    ops.fit_weights()
    copy = bpy.data.objects["Sheet Skinned"]
    assert [modifier.object for modifier in copy.modifiers] == [target]
    assert np.abs(column(copy, "TIP") - column(sheet, "tip")).max() < 0.02
    assert max(map(gap, played([copy], range(1, 5)), expected)) < 2e-3
    assert weights_of(sheet) == before
    assert sheet.hide_get()


def test_helper_bones_add_what_the_skeleton_cannot_do():
    errors = []
    for helpers in (0, 4):
        bpy.ops.wm.read_homefile(use_empty=True)
        sheet, skeleton = add_waving_sheet()
        wave = sheet.modifiers.new("Wave", "WAVE")
        wave.height, wave.width, wave.narrowness, wave.speed = 0.3, 2, 1, 0.5
        skeleton.scale = (2, 2, 2)
        expected = played([sheet], range(1, 5))
        ops.fit_weights(helper_count=helpers)
        assert len(skeleton.data.bones) == 3 + helpers
        errors.append(max(map(gap, played([bpy.context.object], range(1, 5)), expected)))
        assert max(map(gap, played([sheet], range(1, 5)), expected)) < 1e-6
    assert errors[1] < errors[0] / 3


def test_a_skeleton_that_stands_still_is_refused():
    leg, skeleton = add_tube("Leg", 0.21, 0.17), add_legs()
    bpy.context.scene.frame_end = 3
    select(leg, skeleton)
    before = census()
    with pytest.raises(RuntimeError, match="No bone of 'Skeleton' moves"):
        ops.fit_weights()
    assert census() == before
