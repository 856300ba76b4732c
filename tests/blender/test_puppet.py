"""Puppets in Blender: the baked nodes equal the operator, and the rig behaves as any other."""

import bpy
import numpy as np
import pytest
from blender_kit import (
    active,
    add_mesh,
    add_sheet,
    animate,
    census,
    gap,
    handles,
    optimize,
    select,
    shown,
)
from mathutils import Euler, Vector

import opthandles
from opthandles.operators.puppet.fitting import build_puppet
from opthandles.scene.examples.reading import rest_in_place
from opthandles.scene.pictures.images import packed_image
from opthandles.solver import PuppetSettings, train_puppet
from opthandles.solver.mesh.outline import mesh_outline

ops = bpy.ops.opthandles
QUICK = {"samples": 120, "modes": 24}


def star_mask(size=160):
    y, x = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    return np.hypot(x, y) < 0.6 + 0.33 * np.cos(5 * np.arctan2(x, y))


def star_pixels():
    pixels = np.ones((160, 160, 4), np.float32)
    pixels[..., 0], pixels[..., 2], pixels[..., 3] = np.linspace(0, 1, 160), 0.2, star_mask()
    return pixels


def flat_star(turn=(0, 0, 0)):
    mesh = mesh_outline(star_mask(), 200)
    points = np.c_[mesh.points / 80, np.zeros(len(mesh.points))]
    return points @ np.array(Euler(turn).to_matrix()).T, mesh.faces


def tube():
    bpy.ops.mesh.primitive_uv_sphere_add(segments=12, ring_count=16)
    sphere = active()
    faces = np.array([face.vertices for face in sphere.data.loop_triangles])
    points = shown(sphere) * [0.15, 0.15, 1]
    bpy.data.objects.remove(sphere)
    return points, faces


def baked(points, faces, count=5, vertices=None, **settings):
    """A puppet without the child process: the mesh and the solver's result."""
    obj = add_mesh("Shape", points, faces.tolist())
    settings = PuppetSettings(**QUICK | settings)
    puppet = train_puppet(shown(obj), faces, count=count, handles=vertices, settings=settings)
    build_puppet(bpy.context, rest_in_place([obj]), puppet, [], {})
    return obj, puppet


def place(obj, positions):
    for handle, position in zip(handles(obj), positions, strict=True):
        handle.location = handle.matrix_parent_inverse.inverted() @ Vector(position)


def assert_plays_like(obj, puppet, rest):
    assert gap(shown(obj), rest) < 2e-5
    random = np.random.default_rng(1)
    for spread in (0.03, 0.1, 0.6):  # The last is far out of reach.
        moves = random.normal(size=(len(puppet.vertices), 3)) * spread * puppet.size
        positions = rest[puppet.vertices] + moves
        place(obj, positions)
        miss = shown(obj) - puppet.evaluate(positions)
        assert np.abs(miss).max() < 1e-3 * puppet.size
        # Apart from the order of the limbs, it is as exact as single precision allows.
        assert np.abs(miss @ puppet.axes[: 3 - puppet.is_flat].T).max() < 1e-4 * puppet.size


@pytest.mark.parametrize(
    ("basis", "turn", "scale", "modes"),
    [
        ("thin_plate", (0.5, 0.3, 1), 1, 24),
        ("thin_plate", (0, 0, 0), 1e-3, None),
        ("cubic", (np.pi / 2, 0, 0), 300, 24),
        ("quadratic", (0, np.pi / 2, 0), 1, 24),
        ("linear", (0, 0, 0), 1, 24),
    ],
)
def test_a_flat_mesh_plays_like_the_operator(basis, turn, scale, modes):
    points, faces = flat_star(turn)
    obj, puppet = baked(points * scale, faces, basis=basis, modes=modes)
    obj.rotation_euler, obj.scale = (0.3, 0, 1), (2, 1, -1)
    assert_plays_like(obj, puppet, points * scale)
    for handle in handles(obj):
        assert sum(handle.lock_location) == 1
        locked = handle.matrix_parent_inverse.to_3x3() @ Vector(handle.lock_location)
        assert abs(np.dot(locked, puppet.axes[2])) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("in_line", [True, False])
def test_a_solid_plays_like_the_operator(in_line):
    points, faces = tube()
    points[:, 0] += 0 if in_line else 0.8 * points[:, 2] ** 2
    vertices = [points[:, 2].argmin(), np.abs(points[:, 2]).argmin(), points[:, 2].argmax()]
    obj, puppet = baked(points, faces, vertices=vertices, samples=30)
    assert_plays_like(obj, puppet, points)


def test_depth_decides_what_is_in_front_and_equal_depths_still_have_an_order():
    points, faces = flat_star()
    obj, puppet = baked(points, faces)
    first, second = handles(obj)[:2]
    first.location.x = 0.2
    heights = np.sort(shown(obj)[puppet.vertices, 2])
    assert np.diff(heights).min() > 2e-4 * puppet.size
    for front, back in ((first, second), (second, first)):
        front["depth"], back["depth"] = 1.0, 0.0
        front.update_tag(), back.update_tag()
        heights = dict(zip(handles(obj), shown(obj)[puppet.vertices, 2], strict=True))
        assert heights[front] - heights[back] > 0.005 * puppet.size


@pytest.mark.workflow
def test_an_image_becomes_a_puppet_that_plays_without_the_add_on(tmp_path):
    image = packed_image("Star", star_pixels())
    image.save(filepath=str(tmp_path / "étoile ü.png"))
    bpy.data.images.remove(image)
    ops.image_to_puppet(filepath=str(tmp_path / "étoile ü.png"), count=5, vertex_count=300, **QUICK)
    obj = active()
    rest = shown(obj)
    assert (obj.name, len(handles(obj))) == ("étoile ü", 5)
    assert 0 < obj.opthandles.rig.error < 0.5
    assert obj.active_material.node_tree.nodes.active.image.size[:] == (160, 160)
    uvs = np.array([corner.uv for corner in obj.data.uv_layers[0].data])
    corners = rest[[loop.vertex_index for loop in obj.data.loops]][:, [0, 2]]
    assert np.ptp(corners / np.ptp(corners) * np.ptp(uvs) - uvs, axis=0).max() < 0.1
    assert all(polygon.normal.y < -0.99 for polygon in obj.data.polygons)

    animate(handles(obj)[0], "location", [(0, 0, 0), (0.3, 0, 0.2)])
    handles(obj)[0]["depth"] = 2.0
    handles(obj)[0].update_tag()
    bpy.context.scene.frame_set(2)
    posed = shown(obj)
    assert gap(posed, rest) > 0.1
    bpy.context.scene.frame_set(1)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "puppet.blend"))
    opthandles.unregister()
    try:
        bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "puppet.blend"), use_scripts=False)
        bpy.context.scene.frame_set(2)
        assert gap(shown(active()), posed) < 1e-6
    finally:
        opthandles.register()


def test_a_packed_image_without_alpha_gets_a_matte():
    pixels = star_pixels()
    pixels[~star_mask()] = 1
    packed_image("Scan", pixels)
    ops.image_to_puppet(image="Scan", count=3, vertex_count=100, **QUICK)
    matte = np.array(bpy.data.images["Scan Matte"].pixels[:]).reshape(160, 160, 4)[..., 3]
    assert np.mean((matte > 0.5) != star_mask()) < 0.002


def test_bad_input_is_named_and_leaves_nothing(tmp_path):
    packed_image("Clear", np.zeros((8, 8, 4))).save(filepath=str(tmp_path / "clear.png"))
    (tmp_path / "text.png").write_text("not a picture")
    add_sheet(keys=None)
    before, images = census(), bpy.data.images.keys()
    for operator, arguments, message in (
        (ops.image_to_puppet, {"filepath": str(tmp_path / "clear.png")}, "image is empty"),
        (ops.image_to_puppet, {"filepath": str(tmp_path / "text.png")}, "damaged"),
        (ops.image_to_puppet, {"filepath": str(tmp_path / "none.png")}, "no image file"),
        (ops.image_to_puppet, {"image": "Other"}, "no image named"),
        (ops.mesh_to_puppet, {"samples": 0}, "sample count"),
        (ops.mesh_to_puppet, {"placement": "SHAPE_KEYS"}, "no shape key"),
        (ops.mesh_to_puppet, {"use_animation": True}, "already animated"),
    ):
        with pytest.raises(RuntimeError, match=message):
            operator(**arguments)
    assert (census(), bpy.data.images.keys()) == (before, images)


def test_reset_pose_and_remove_rig():
    points, faces = flat_star()
    obj, _ = baked(points, faces)
    handles(obj)[1].location.x = 0.3
    select(handles(obj)[1])
    ops.reset_pose()
    assert gap(shown(obj), points) < 2e-5
    ops.remove_rig()
    assert bpy.data.objects.keys() == ["Shape"]
    assert [*obj.modifiers, *bpy.data.node_groups, *bpy.data.collections] == []
    assert not [name for name in obj.data.attributes.keys() if name.startswith("OH")]  # noqa: SIM118


def test_handles_can_be_chosen_deleted_and_added_and_keep_their_animation():
    points, faces = flat_star()
    obj = add_mesh("Star", points, faces.tolist())
    chosen = sorted(int((points @ axis).argmax()) for axis in ([1, 0, 0], [-1, 0, 0], [0, 1, 0]))
    for vertex in obj.data.vertices:
        vertex.select = vertex.index in chosen
    ops.mesh_to_puppet(placement="SELECTED", basis="QUADRATIC", **QUICK)
    assert [record.vertex for record in obj.opthandles.rig.handles] == chosen
    kept, gone, other = handles(obj)
    bpy.data.objects.remove(gone)
    assert gap(shown(obj), points) < 2e-5
    animate(kept, "location", [(0, 0, 0), (0.1, 0.1, 0)])
    bpy.context.scene.cursor.location = points[7]
    ops.add_puppet_handle()
    assert handles(obj)[:2] == [kept, other]
    assert obj.opthandles.rig.handles[2].vertex == 7
    assert "QUADRATIC" in obj.opthandles.rig.options
    assert (len(obj.modifiers), len(bpy.data.meshes), len(bpy.data.node_groups)) == (1, 2, 3)
    assert len(bpy.data.collections) == 2
    bpy.context.scene.frame_set(2)
    assert shown(obj)[chosen[0], :2] == pytest.approx(points[chosen[0], :2] + 0.1, abs=1e-5)
    with pytest.raises(RuntimeError, match="animated"):
        ops.mesh_to_puppet(placement="SHAPE")


def test_samples_from_the_animation_reach_a_pose_that_discs_do_not(solves):
    points, faces = flat_star()
    obj, by_discs = baked(points, faces)
    arm = points[by_discs.vertices[0]] - points.mean(axis=0)
    swings = [np.array(Euler((0, 0, a)).to_matrix()) @ arm - arm for a in np.linspace(0, 1.2, 6)]
    animate(handles(obj)[0], "location", swings)
    ops.refit_puppet(use_animation=True, **QUICK)
    assert bpy.context.scene.frame_current == 1
    assert solves[-1].fit.operator.reach[0] > 1.5 * by_discs.operator.reach[0]


def test_a_handle_rig_on_a_solid_keeps_its_handles_and_can_go_back():
    obj = add_sheet()
    optimize(count=4)
    old = handles(obj)
    ops.mesh_to_puppet(samples=24, modes=8)
    assert (obj.opthandles.rig.kind, handles(obj)) == ("PUPPET", old)
    assert [modifier.type for modifier in obj.modifiers] == ["NODES"]
    rest = shown(obj)
    vertices = [record.vertex for record in obj.opthandles.rig.handles]
    turn = np.array(Euler((2, 1, 0.5)).to_matrix())
    place(obj, rest[vertices] @ turn.T)
    assert gap(shown(obj), rest @ turn.T) < 1e-4
    assert optimize(count=4, rig="NODES").opthandles.rig.kind == "NODES"
    assert len(obj.modifiers) == 1
