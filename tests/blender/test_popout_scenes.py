"""Point clouds and popped-out pictures in real Blender."""

import bpy
import numpy as np
import pytest
from blender_kit import (
    active,
    add_mesh,
    add_object,
    add_sheet,
    assert_follows,
    census,
    gap,
    handles,
    optimize,
    select,
    sheet_points,
    sheet_shapes,
    shown,
)
from mathutils import Matrix

from benchmarks.popout_picture import render_psnr
from opthandles.operators.job import Job
from opthandles.operators.popout.picture_steps import PictureOptions, inflate_steps
from opthandles.scene.pictures.images import packed_image
from opthandles.scene.rig.find import rig_of
from opthandles.scene.solving.options import SolveOptions, options_of

Y, X = np.mgrid[:72, :96] + 0.5
needs_point_clouds = pytest.mark.skipif(
    bpy.app.version < (4, 5), reason="Blender converts to point clouds from 4.5 on"
)


def save_picture(path, mask):
    """A subject of hard-edged checks, which any blur or shift would spoil."""
    checks = (X // 6 + Y // 6) % 2
    image = packed_image("Picture", np.dstack([checks, X / 96, 1 - Y / 72, mask]))
    image.save(filepath=str(path))
    bpy.data.images.remove(image)
    return path


@pytest.fixture
def figure(tmp_path):
    arms, trunk = (abs(Y - 46) < 5) & (abs(X - 44) < 40), (abs(X - 44) < 9) & (abs(Y - 34) < 30)
    return save_picture(tmp_path / "héro 1.png", arms | trunk)


def everything():
    kinds = ("images", "materials", "cameras", "armatures")
    return census(), [getattr(bpy.data, kind).keys() for kind in kinds], bpy.context.scene.camera


def add_cloud(name, points):
    obj = add_mesh(name, points, [])
    obj.data.attributes.new("heat", "FLOAT", "POINT").data.foreach_set("value", points[:, 0].copy())
    bpy.ops.object.convert(target="POINTCLOUD")
    return active()


@pytest.mark.parametrize("rig", ["HOOKS", "NODES"])
@pytest.mark.workflow
def test_bare_vertices_follow_their_shape_keys(rig, solves):
    obj = add_mesh("Cloud", sheet_points(), [], sheet_shapes())
    optimize(rig=rig, count=8, symmetry="OFF")
    assert solves[-1].fit.error < solves[-1].fit.even_error
    assert_follows(obj, solves[-1], "bend")


def test_ignoring_topology_frees_what_wrong_edges_tie(solves):
    obj = add_sheet(keys=None)
    left, right = (
        np.flatnonzero(sheet_points()[:, 0] == 0),
        np.flatnonzero(sheet_points()[:, 0] == 2),
    )
    mesh = bpy.data.meshes.new("Wrong")
    fused = [(a, b, c) for a, b, c in zip(left[:-1], left[1:], right[:-1], strict=True)]
    mesh.from_pydata(sheet_points().tolist(), [], np.array(fused).tolist())
    obj.data = mesh
    add_mesh("Bare", sheet_points(), [])
    optimize(count=3, laplacian="GEOMETRIC", symmetry="OFF")
    select(obj)
    optimize(count=3, laplacian="GEOMETRIC", symmetry="OFF", ignore_topology=True)
    assert np.allclose(solves[1].fit.weights, solves[0].fit.weights)
    assert len(obj.data.polygons) == len(fused)
    again = options_of(rig_of(obj))
    assert (again.ignore_topology, again.laplacian) == (True, "GEOMETRIC")


@needs_point_clouds
@pytest.mark.parametrize("rig", ["NODES", "ARMATURE"])
def test_a_point_cloud_object_is_rigged_on_a_copy_that_is_still_points(rig):
    poses = [add_cloud(name, shape) for name, shape in sheet_shapes().items()]
    cloud = add_cloud("Scan", sheet_points())
    select(cloud, *poses)
    copy = optimize(rig=rig, count=12, symmetry="OFF")
    assert (copy.name, cloud.type, cloud.hide_get()) == ("Scan Rigged", "POINTCLOUD", True)
    bpy.ops.opthandles.match_example(name="bend")
    instances = bpy.context.evaluated_depsgraph_get().object_instances
    ((points, heat),) = (
        ([p.co[:] for p in data.points], [item.value for item in data.attributes["heat"].data])
        for instance in instances
        if instance.parent and (data := instance.object.data).id_type == "POINTCLOUD"
    )
    assert gap(np.array(points), sheet_shapes()["bend"]) < 0.04
    assert np.allclose(heat, sheet_points()[:, 0])


@needs_point_clouds
def test_a_refused_point_cloud_leaves_the_scene_as_it_was():
    other, cloud = add_cloud("Other", sheet_points()[:9]), add_cloud("Scan", sheet_points())
    for selected, options, message in [
        ([cloud, other], {}, "not a pose"),
        ([cloud], {"count": 0}, "at least 1"),
        ([cloud], {"source": "FRAMES"}, "cannot use the source"),
    ]:
        select(*selected)
        before = everything()
        with pytest.raises(RuntimeError, match=message):
            optimize(**options)
        assert everything() == before


@pytest.mark.workflow
def test_a_popped_picture_renders_as_drawn_and_its_arm_turns_to_the_camera(figure):
    bpy.context.scene.cursor.location = (1, 2, 3)
    assert bpy.ops.opthandles.pop_out_image(filepath=str(figure), count=6) == {"FINISHED"}
    shape, rest = active(), shown(active())
    assert render_psnr(figure, samples=8) > 30
    bone = max(shape.parent.pose.bones, key=lambda bone: bone.tail.x)
    pivot = Matrix.Translation(bone.head)
    bone.matrix = pivot @ Matrix.Rotation(-1.2, 4, "Z") @ pivot.inverted() @ bone.matrix
    moves = shown(shape) - rest
    assert moves[rest[:, 0].argmax(), 1] < -0.2
    assert np.abs(moves[rest[:, 0] < 0]).max() < 0.01


@pytest.mark.parametrize("view", ["FRONT", "CAMERA"])
def test_a_reconstruction_takes_the_picture_on_a_copy(view, tmp_path):
    path = save_picture(tmp_path / "ball.png", np.hypot(X - 48, Y - 36) < 28)
    camera = bpy.context.scene.camera = add_object("Camera", bpy.data.cameras.new("Camera"))
    camera.location, camera.rotation_euler = (10, 0, 0), (np.pi / 2, 0, np.pi / 2)
    bpy.ops.mesh.primitive_uv_sphere_add(segments=64, ring_count=32, location=(1, 0, 0))
    original = active()
    original.scale = (2, 2, 2)
    original.data.materials.append(bpy.data.materials.new("Own"))
    options = {"filepath": str(path), "view": view, "hidden": "KEEP", "rig": "NODES", "count": 3}
    assert bpy.ops.opthandles.project_image(**options) == {"FINISHED"}
    assert (bpy.context.scene.camera == camera) == (view == "CAMERA")
    assert len(handles(active())) == 3
    assert (original.data.materials.keys(), original.hide_render) == (["Own"], True)
    back = min(active().data.polygons, key=lambda face: face.center.x - face.center.y)
    assert active().data.materials[back.material_index].name == "Own"
    assert render_psnr(path, samples=8) > 30


def test_a_failed_or_cancelled_pop_out_leaves_the_scene_as_it_was(figure, tmp_path):
    add_sheet()
    before = everything()
    for options, message in [
        ({"filepath": str(tmp_path / "missing.png")}, "no image file"),
        ({"filepath": str(figure), "count": 0}, "at least 1"),
    ]:
        with pytest.raises(RuntimeError, match=message):
            bpy.ops.opthandles.pop_out_image(**options)
        assert everything() == before
    options = PictureOptions(str(figure), "PLAIN", True, SolveOptions(source="NONE"))
    job = Job(bpy.context, lambda job: inflate_steps(job, options, thickness=1.0))
    while not bpy.data.cameras:
        job.advance()
    job.stop()
    assert everything() == before
