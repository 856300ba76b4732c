"""Auto looks at the examples, says which rig it will make and why, and makes that."""

import bpy
import numpy as np
import pytest
from blender_kit import (
    add_face,
    add_key,
    add_mesh,
    add_sheet,
    animate,
    gap,
    in_world,
    notes,
    played,
    select,
)
from body_kit import FEET, add_dog, armature_of, fit_error, key_shape, ops
from edits import CUBE
from pressing import press
from snapshot import assert_unchanged, snapshot

from opthandles.panels import intents
from opthandles.scene.rig import generate
from opthandles.scene.rig.check import find_faults
from opthandles.scene.rig.find import rigs_on
from opthandles.solver.errors import InputError


def said():
    return intents.optimize(bpy.context)


def click():
    assert ops.optimize(rig="AUTO") == {"FINISHED"}
    return [rig.design.drivers for rig in rigs_on([bpy.context.object])]


def add_expressions(dog):
    rest = key_shape(dog, "Basis")
    for name, place, motion in (
        ("sniff_up", (0, -0.78, 0.95), (0, 0, 0.03)),
        ("brow.L", (0.06, -0.6, 1.07), (0, 0, 0.02)),
        ("brow.R", (-0.06, -0.6, 1.07), (0, 0, 0.02)),
    ):
        near = np.clip(1 - np.square(rest - place).sum(axis=1) / 0.07**2, 0, 1) ** 2
        add_key(dog, name, rest + np.outer(near, motion))


def poses_apart(dog):
    """The dog without keys, and its poses."""
    shapes = {key.name: key_shape(dog, key.name) for key in dog.data.shape_keys.key_blocks[1:]}
    dog.shape_key_clear()
    return shapes


@pytest.mark.parametrize("kind", ["MESH", "CHARACTER"])
def test_local_keys_get_a_face_rig(kind):
    ops.add_sample(kind=kind)
    assert bpy.context.scene.opthandles.rig == "AUTO"
    assert said().startswith("Local keys make a face rig.")
    assert click() == ["KEYS"]
    (armature,) = bpy.data.armatures  # The character's own, or one for the controls alone.
    assert not armature.bones["jaw"].use_deform
    assert any(bone.use_deform for bone in armature.bones) == (kind == "CHARACTER")


def test_a_script_that_names_no_rig_gets_hooks_as_ever():
    dog = add_dog()
    ops.optimize(count=6, domain="SURFACE")
    assert dog.opthandles.rig.kind == "HOOKS"


@pytest.mark.parametrize("name", ["ict", "mh_face", "mh_body", "body_a", "m2m_horse", "m2m_fox"])
def test_real_poses_are_told_from_real_expressions_and_body_shapes(load_set, name):
    data = load_set(name)
    shapes = dict(zip(data["names"].tolist(), data["poses"], strict=True))
    add_mesh(name, data["rest"], data["faces"].tolist(), shapes)
    is_body = name.startswith(("body", "m2m"))
    assert said().startswith(
        "Whole-body poses make a body" if is_body else "Local keys make a face"
    )


def test_poses_and_local_keys_get_both_rigs_and_each_is_solved_again_alone():
    dog = add_dog()
    add_expressions(dog)
    assert "two rigs" in said()
    assert click() == ["TWEAKS", "KEYS"]
    body, face = rigs_on([dog])
    assert (len(body.stored.examples), len(face.stored.examples)) == (10, 3)
    assert find_faults(dog) == []
    ops.match_example(name="look_back")
    turned, control = in_world(dog), face.controls[face.stored.examples["sniff_up"].control]
    place = np.array(control.id_data.matrix_world @ control.head)
    assert np.linalg.norm(turned - place, axis=1).min() < 0.01
    ops.choose_rig(index=1)
    ops.match_example(name="sniff_up")
    assert gap(in_world(dog), turned) * 2 == pytest.approx(0.03, rel=0.3)
    armature = body.armature
    assert said().startswith("Local keys make a face rig.")
    assert click() == ["TWEAKS", "KEYS"]
    assert armature_of(dog) == armature


def test_a_face_rig_on_poses_gives_way_to_both_or_stays_if_one_fails(monkeypatch):
    dog = add_dog()
    add_expressions(dog)
    ops.optimize(drive_keys=True, domain="SURFACE")
    before = snapshot()

    def fail_for_the_face(build):
        if build.recipe.design.drivers == "KEYS":
            raise InputError("The face has failed")

    with monkeypatch.context() as patch:
        patch.setattr(generate, "STAGES", [*generate.STAGES, fail_for_the_face])
        with pytest.raises(RuntimeError, match="The face has failed"):
            click()
    assert_unchanged(before)
    assert sorted(click()) == ["KEYS", "TWEAKS"]
    assert find_faults(dog) == []


def test_posed_copies_get_a_body_rig():
    dog = add_dog()
    faces, rest = [polygon.vertices[:] for polygon in dog.data.polygons], in_world(dog)
    shapes = poses_apart(dog)
    select(dog, *(add_mesh(name, shape, faces) for name, shape in shapes.items()))
    assert said().startswith("Whole-body poses make a body rig.")
    assert click() == ["TWEAKS"]
    ops.match_example(name="sit")
    assert fit_error(in_world(dog), shapes["sit"], rest) < 0.45


def test_a_cache_gets_a_body_rig_on_a_copy_and_is_baked_onto_it(tmp_path):
    dog = add_dog()
    rest, shapes = in_world(dog), np.array([*poses_apart(dog).values()], dtype="<f4")
    header = np.array([1, len(rest), 0, 0, len(shapes)], dtype="<i4")
    header[2:4] = np.array([0, 1], dtype="<f4").view("<i4")
    (path := tmp_path / "dog.pc2").write_bytes(
        b"POINTCACHE2\0" + header.tobytes() + shapes.tobytes()
    )
    cache = dog.modifiers.new("Cache", "MESH_CACHE")
    cache.cache_format, cache.filepath, cache.frame_start = "PC2", str(path), 1
    bpy.context.scene.frame_end = 10
    assert "body rig" in said()
    assert click() == ["TWEAKS"]
    copy = bpy.context.object
    assert copy != dog
    assert set(FEET) <= set(armature_of(copy).pose.bones.keys())
    ops.bake_animation()
    errors = list(map(fit_error, played([copy], range(1, 11)), shapes, [rest] * 10))
    assert np.sqrt(np.mean(np.square(errors))) < 0.45


def test_frames_that_bend_no_limb_get_handles():
    sheet = add_sheet(keys=False)
    bulge = sheet.modifiers.new("Bulge", "CAST")
    animate(bulge, "factor", [0, 0.2, 0.4])
    bpy.context.scene.frame_end = 3
    assert click() == ["WEIGHTS"]


@pytest.mark.parametrize("has_poses", [False, True], ids=["actions", "keys"])
def test_a_character_keeps_its_skeleton(has_poses):
    dog = add_dog()
    if not has_poses:
        poses_apart(dog)
    bpy.ops.object.armature_add()
    skeleton = bpy.context.object
    dog.vertex_groups.new(name="Bone").add(range(2000), 1.0, "REPLACE")
    dog.modifiers.new("Armature", "ARMATURE").object = skeleton
    animate(skeleton.pose.bones[0], "location", [(0, 0, 0), (0, 0.3, 0)])
    before = played([dog], [1, 2])
    select(dog)
    assert said().startswith("Keeps its skeleton")
    assert click() == ["WEIGHTS"]
    assert (bpy.context.object, armature_of(dog), len(bpy.data.armatures)) == (dog, skeleton, 1)
    assert max(map(gap, played([dog], [1, 2]), before)) < 1e-5


@pytest.mark.parametrize("how", ["selected", "a child"])
def test_a_hat_without_poses_goes_with_the_head(how):
    dog = add_dog()
    top = np.array([0, -0.52, 1.14])
    corners = np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)])
    hat = add_mesh("Hat", top + 0.04 * corners, CUBE)
    hat.parent = dog if how == "a child" else None
    select(dog, *[hat] * (how != "a child"))
    under = np.linalg.norm(in_world(dog) - top, axis=1).argmin()
    assert click() == ["TWEAKS"]
    assert dog.opthandles.rig.error < 0.45
    ops.match_example(name="sniff")
    skin, posed = in_world(dog)[under], in_world(hat)
    assert np.linalg.norm(skin - top) > 0.3
    assert np.linalg.norm(posed.mean(axis=0) - skin) < 0.05
    assert np.linalg.norm(posed[0] - posed[7]) == pytest.approx(0.08 * 3**0.5, rel=0.02)


def test_half_a_body_is_refused_until_its_mirror_is_applied():
    add_dog().modifiers.new("Mirror", "MIRROR")
    press("optimize", "has a live Mirror", rig="AUTO")


def test_body_learns_from_the_actions_of_a_character_whose_keys_are_no_poses(data_dir, tmp_path):
    bpy.ops.import_scene.gltf(filepath=str(data_dir / "scenes" / "Fox.glb"))
    fox = bpy.data.objects["fox"]
    add_key(fox, "sniff", [v.co * (1 + 0.01 * (v.index < 9)) for v in fox.data.vertices])
    select(fox)
    ops.optimize(rig="BODY", frame_step=6)
    ops.bake_animation()
    ops.export(filepath=str(tmp_path / "fox.fbx"))
    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.import_scene.fbx(filepath=str(tmp_path / "fox.fbx"))
    (mesh,) = (obj for obj in bpy.data.objects if obj.type == "MESH")
    assert all(bone.name.startswith("DEF-") for bone in armature_of(mesh).data.bones)
    assert len(bpy.data.armatures) == 1


@pytest.mark.parametrize(("modifier", "deformer"), [("SUBSURF", "NODES"), ("MULTIRES", "HOOKS")])
def test_auto_takes_the_fastest_deformer_that_can_be(modifier, deformer):
    (face, _), _ = add_face()
    face.modifiers.new("Detail", modifier)
    ops.optimize(rig="AUTO")
    assert [rig.design.deformer for rig in rigs_on([face])] == [deformer]
    assert "Built hooks" not in notes(face)


def test_a_driven_key_that_moves_one_vertex_gets_a_handle_there():
    bpy.ops.mesh.primitive_cube_add()
    cube = bpy.context.object
    cube.shape_key_add(name="Basis")
    key = cube.shape_key_add(name="Corner")
    key.data[7].co.z += 1
    key.value = 0
    key.driver_add("value").driver.expression = "0"
    assert bpy.ops.opthandles.optimize(rig="AUTO") == {"FINISHED"}
    (handle,) = rigs_on([cube])[0].controls
    assert tuple(handle.matrix_world.translation) == pytest.approx((1, 1, 1))
