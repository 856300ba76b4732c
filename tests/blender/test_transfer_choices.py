"""Choosing a transfer's keys and their names, and applying a modifier under keys."""

import bpy
import numpy as np
import pytest
from blender_kit import (
    SIDE,
    TO_TARGET,
    add_key,
    add_object,
    add_sheet,
    animate,
    census,
    choose,
    drive,
    gap,
    optimize,
    select,
    sheet_points,
    shown,
)

ops = bpy.ops.opthandles
OWN = 2 * sheet_points() @ TO_TARGET.T


def keys_of(mesh):
    return mesh.data.shape_keys.key_blocks


def points_of(key):
    return np.array([point.co for point in key.data])


def assert_refused(message, operator, **arguments):
    before = census()
    with pytest.raises(RuntimeError, match=message):
        operator(**arguments)
    assert census() == before


@pytest.mark.parametrize(
    ("clash", "added"), [("KEEP", ["bump", "twist"]), ("RENAME", ["bend.002", "bump", "twist"])]
)
def test_the_targets_key_and_its_animation_survive_a_clash(clash, added):
    pair = choose(add_sheet())
    animate(keys_of(pair.source)["bend"], "value", [0.0, 1.0])
    animate(add_key(pair.target, "bend", OWN), "value", [0.5, 0.0])
    add_key(pair.target, "bend.001", OWN)
    bpy.context.scene.opthandles_transfer.replace = True  # The argument overrules it.
    ops.transfer(clash=clash)
    keys = keys_of(pair.target)
    assert keys.keys() == ["Basis", "bend", "bend.001", *added]
    np.testing.assert_allclose(points_of(keys["bend"]), OWN, atol=1e-5)
    bpy.context.scene.frame_set(2)
    expected = shown(pair.source) if clash == "RENAME" else sheet_points()
    assert gap(shown(pair.target), expected @ TO_TARGET.T) < 2e-3


@pytest.mark.parametrize(("name", "value"), [("replace", True), ("clash", "REPLACE")])
def test_either_setting_replaces_unless_the_call_forbids_it(name, value):
    pair = choose(add_sheet())
    add_key(pair.target, "bend", OWN)
    setattr(bpy.context.scene.opthandles_transfer, name, value)
    assert_refused("clash='KEEP'", ops.transfer, replace=False)
    ops.transfer()
    made, original = (points_of(keys_of(mesh)["bend"]) for mesh in (pair.target, pair.source))
    assert gap(made, original @ TO_TARGET.T) < 2e-3


def test_each_garment_keeps_only_its_own_key():
    body = add_sheet("Body")
    coat, vest = (
        add_sheet(n, sheet_points() + np.array([0, 0, z]), None)
        for n, z in (("Coat", 0.04), ("Vest", 0.02))
    )
    add_key(coat, "bend", OWN)
    select(body, coat, vest)
    ops.transfer_to_selected(clash="KEEP", only_keys="bend")
    np.testing.assert_allclose(points_of(keys_of(coat)["bend"]), OWN, atol=1e-5)
    assert keys_of(vest).keys() == ["Basis", "bend"]
    assert not coat.data.shape_keys.animation_data


@pytest.mark.parametrize(
    ("text", "going"),
    [
        ("b*, -bump", ["bend"]),
        ("-b???", ["a, [1]"]),
        ("a, [1]", ["a, [1]"]),
        ("*[1],bump", ["bump", "a, [1]"]),
    ],
)
def test_only_the_chosen_keys_go(text, going):
    pair = choose(add_sheet())
    keys_of(pair.source)["twist"].name = "a, [1]"
    ops.transfer(only_keys=text)
    assert keys_of(pair.target).keys()[1:] == going
    for name in going:
        made, original = (points_of(keys_of(mesh)[name]) for mesh in (pair.target, pair.source))
        assert gap(made, original @ TO_TARGET.T) < 2e-3


def test_a_choice_that_cannot_be_met_is_refused():
    pair = choose(add_sheet())
    assert_refused("matches 'bnd'", ops.transfer, only_keys="bump, bnd")
    assert_refused("is left out", ops.transfer, only_keys="-*")
    pair.source.data.shape_keys.use_relative = False
    assert_refused("all of them must go", ops.transfer, only_keys="bump")


@pytest.mark.parametrize("kind", ["MIRROR", "SOLIDIFY", "SUBSURF", "ARRAY", "TRIANGULATE"])
def test_applying_changes_nothing_that_shows_or_plays(kind):
    mesh = add_sheet()
    keys, control = mesh.data.shape_keys, add_object("Control")
    bend, bump, twist = keys.key_blocks[1:]
    mesh.data.uv_layers.new(name="Map")
    mesh.vertex_groups.new(name="mask").add(range(SIDE**2), 0.5, "REPLACE")
    twist.vertex_group, bend.slider_min = "mask" * (kind != "SOLIDIFY"), -1
    animate(bend, "value", [0.0, 1.0, 0.0, 0.0])
    animate(control, "location", [(0, 0, 0), (0, 0, 0), (1, 0, 0), (0, 1, 0)])
    drive(bump, control, "location[0]")
    drive(twist, control, "location[1]")
    follower = add_sheet("Follower")
    drive(keys_of(follower)["bend"], keys, bend.path_from_id("value"))
    mesh.modifiers.new("Applied", kind)

    def played():
        frames = map(bpy.context.scene.frame_set, (1, 2, 3, 4))
        return [np.vstack([shown(mesh), shown(follower)]) for _ in frames]

    before, blocks = played(), (len(bpy.data.meshes), len(bpy.data.objects))
    ops.apply_modifier(mesh=mesh.name, modifier="Applied")
    assert not mesh.modifiers
    np.testing.assert_allclose(played(), before, atol=1e-5)
    assert keys_of(mesh).keys() == ["Basis", "bend", "bump", "twist"]
    assert (mesh.data.uv_layers.keys(), keys_of(mesh)["bend"].slider_min) == (["Map"], -1)
    assert (len(bpy.data.meshes), len(bpy.data.objects)) == blocks
    assert not mesh.data.validate()


def test_a_key_that_opens_the_seam_is_mirrored_with_the_seam_shut():
    mesh = add_sheet(keys={"wide": sheet_points() + np.array([0.2, 0.1, 0])})
    mesh.modifiers.new("Mirror", "MIRROR")
    ops.apply_modifier()
    rest, wide = map(points_of, keys_of(mesh))
    assert len(rest) == 2 * SIDE**2 - SIDE
    expected = np.outer(np.sign(rest[:, 0]), [0.2, 0, 0]) + np.array([0, 0.1, 0])
    np.testing.assert_allclose(wide - rest, expected, atol=1e-6)


def test_what_cannot_be_applied_is_left_as_it_was():
    mesh = add_sheet()
    assert_refused("no such modifier", ops.apply_modifier)
    mesh.modifiers.new("Remesh", "REMESH").mode = "BLOCKS"
    assert_refused("other faces in the key 'bend'", ops.apply_modifier)
    twin = add_object("Twin", mesh.data)
    assert_refused("single user", ops.apply_modifier)
    bpy.data.objects.remove(twin)
    optimize()
    assert_refused("part of the rig", lambda: ops.apply_modifier(modifier=mesh.modifiers[0].name))


def test_a_half_source_is_refused_until_its_mirror_is_applied():
    half, target = add_sheet("Half"), add_sheet("Whole", keys=None)
    for mesh in (half, target):
        mesh.modifiers.new("Mirror", "MIRROR")
    ops.apply_modifier(mesh="Whole")
    pair = choose(half, target, marked=False)
    assert_refused("'Half' has a live Mirror.*apply_modifier", ops.find_key_points)
    ops.apply_modifier(mesh="Half")
    ops.find_key_points(count=8)
    ops.transfer()
    assert gap(points_of(keys_of(pair.target)["bend"]), points_of(keys_of(half)["bend"])) < 5e-3


def test_a_half_target_goes_on_with_consent():
    pair = choose(add_sheet())
    pair.target.modifiers.new("Mirror", "MIRROR")
    assert_refused("'Target' has a live Mirror", ops.transfer)
    assert ops.transfer(use_half=True) == {"FINISHED"}


def test_a_worn_half_keeps_its_seam_shut(capfd):
    body = add_sheet("Body", keys={"aside": sheet_points() + np.array([0.1, 0, 0.1])})
    vest = add_sheet("Vest", sheet_points() + np.array([0, 0, 0.02]), None)
    vest.modifiers.new("Mirror", "MIRROR")
    select(body, vest)
    ops.transfer_to_selected()
    assert "its sides move alike" in capfd.readouterr().out
    keys_of(body)["aside"].value = 1
    assert len(shown(vest)) == 2 * SIDE**2 - SIDE
    assert shown(vest)[:, 0].max() == pytest.approx(2.1)
