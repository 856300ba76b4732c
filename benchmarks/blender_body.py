"""The body rig as the button makes it, judged through its controls."""

from statistics import median
from typing import Any

import bpy
import numpy as np
from mathutils import Matrix, Vector

from opthandles.scene.core.arrays import evaluated_positions, read_vertex_groups
from opthandles.scene.examples.plan import make_plan
from opthandles.scene.examples.stream import open_source
from opthandles.scene.rig.find import rig_of
from opthandles.scene.write.layers import write_vertex_groups
from opthandles.solver.checks import diagonal_of
from opthandles.solver.mesh.graph import face_edges
from opthandles.solver.typedefs import Floats

from .blender_scene import add_object, blender_session
from .data import ExampleSet, data_folder, load_set
from .measure import Rows, fit_error, timed, timed_with_peak

CREATURES = ("horse", "fox", "dragon", "snake", "body_a")
_POSES, _LEFT_OUT, _FRAMES = 10, 30, 200
_LIFT, _DROP, _SOLE = 0.08, 0.05, 0.005  # of the diagonal
ops = bpy.ops.opthandles


def through_the_controls(creatures: tuple[str, ...] = CREATURES, seed: int = 0) -> Rows:
    """One row a creature, which is rigged from ten of its poses that are drawn at random."""
    rows = []
    with blender_session():
        for name in creatures:
            seen, left_out = draw_poses(load_creature(name), seed)
            mesh = add_object(seen)
            ops.optimize(rig="AUTO")
            bones = rig_of(mesh).armature.pose.bones
            feet = [bone for bone in bones if "IK_FK" in bone and "foot" in bone.name]
            posed = []
            for example in seen.names:
                ops.match_example(name=example)
                posed.append(_shown(mesh))
            sole, stretch = _drag_tests(mesh, seen, feet)
            row = {"creature": name, "bones": sum(bone.bone.use_deform for bone in bones)}
            row |= {"feet": len(feet), "fit error": fit_error(seen, np.array(posed))}
            row |= {"left out": fit_error(left_out, _baked(mesh, left_out))}
            rows.append(row | {"sole off by (%)": sole, "stretch (%)": stretch})
    return rows


def speed() -> Rows:
    """A click on bodies of about 10,000 vertices, and playback beside a plain armature's."""
    bodies = {
        "m2m_horse": load_set("m2m_horse").subdivided().subdivided().decimated(10_000),
        "body_a": load_set("body_a").largest_part().decimated(10_000),
    }
    rows = []
    with blender_session():
        for name, data in bodies.items():
            mesh = add_object(draw_poses(data, 0)[0])
            seconds, peak = timed_with_peak(ops.optimize, rig="AUTO")
            rigged, plain = _frame_times(mesh)
            row = {"set": name, "vertices": len(data.rest), "click (s)": seconds}
            row |= {"peak (GB)": peak, "frame (ms)": 1000 * rigged}
            rows.append(row | {"against a plain armature": rigged / plain})
    return rows


def load_creature(name: str) -> ExampleSet:
    """A set, or all frames of a scene's actions on its meshes as import leaves them."""
    scenes = (data_folder() / "scenes" / f"{name}{end}.glb" for end in ("-animations", ""))
    if not (path := next((each for each in scenes if each.exists()), None)):
        return load_set(name)
    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.import_scene.gltf(filepath=str(path), disable_bone_shape=True)
    plan = make_plan(bpy.context, "ACTIONS")
    with open_source(bpy.context, plan, range(0, 1, 3)) as reading:
        examples = list(reading.examples)
    turn = np.array(plan.meshes[0].matrix_world)[:3, :3].T
    poses, names = np.array([e.positions for e in examples]) @ turn, [e.name for e in examples]
    return ExampleSet(reading.rest.positions @ turn, reading.rest.triangles, poses, names)


def draw_poses(data: ExampleSet, seed: int) -> tuple[ExampleSet, ExampleSet]:
    """Ten poses to rig from, and up to thirty others."""
    order = np.random.default_rng(seed).permutation(len(data.poses))
    return data.examples(order[:_POSES]), data.examples(order[_POSES:][:_LEFT_OUT])


def _shown(mesh: bpy.types.Object) -> Floats:
    return evaluated_positions(mesh, bpy.context.evaluated_depsgraph_get()).astype(np.float64)


def _drag_tests(mesh: bpy.types.Object, data: ExampleSet, feet: list[Any]) -> tuple[Any, Any]:
    """Lift each foot in turn, and lower the torso. Returns the worst sole's distance from where it
    should be, and the worst of the changes in length that nine edges in ten stay under."""
    if not feet:
        return "", ""
    rest, size, edges = data.rest, diagonal_of(data.rest), face_edges(data.faces)
    armature, lengths = feet[0].id_data, np.linalg.norm(np.diff(rest[edges], axis=1), axis=2)
    places = np.array([armature.matrix_world @ foot.bone.head_local for foot in feet])
    nearest = np.linalg.norm(rest[:, None] - places, axis=2).argmin(axis=1)
    lowest = np.array([rest[nearest == index, 2].min() for index in range(len(feet))])
    soles, worst = rest[:, 2] < lowest[nearest] + _SOLE * size, []
    for index, control in [*enumerate(feet), (-1, armature.pose.bones["torso"])]:
        ops.reset_pose()
        bpy.context.view_layer.update()
        height = size * (_LIFT if index >= 0 else -_DROP)
        control.matrix = Matrix.Translation(Vector((0, 0, height))) @ control.matrix
        posed = _shown(mesh)
        misses = posed - rest - np.outer(nearest == index, [0, 0, height])
        now = np.linalg.norm(np.diff(posed[edges], axis=1), axis=2)
        stretch = np.quantile(np.abs(now / lengths.clip(1e-12) - 1), 0.9)
        worst.append([np.linalg.norm(misses[soles], axis=1).max() / size, stretch])
    sole, stretch = 100 * np.max(worst, axis=0)
    return sole, stretch


def _baked(mesh: bpy.types.Object, data: ExampleSet) -> Floats:
    """The mesh (M, N, 3) as the controls pose it, after Bake Animation of these poses."""
    bpy.context.scene.frame_end = len(data.poses)
    for frame, pose in enumerate(data.poses, start=1):
        key = mesh.shape_key_add(from_mix=False)
        key.points.foreach_set("co", pose.astype(np.float32).ravel())
        for step in (-1, 0, 1):
            key.value = step == 0
            key.keyframe_insert("value", frame=frame + step)
    ops.bake_animation()
    shapes = []
    for frame in range(1, len(data.poses) + 1):
        bpy.context.scene.frame_set(frame)
        shapes.append(_shown(mesh))
    return np.array(shapes)


def _frame_times(mesh: bpy.types.Object) -> tuple[float, float]:
    """Seconds a frame with every control keyed, and with the same weights on the DEF- bones
    alone. The two take turns, in scenes of their own."""
    rig, scenes = rig_of(mesh), [bpy.context.scene, bpy.data.scenes.new("Plain")]
    armature, names = rig.armature, [bone.name for bone in rig.control_bones]
    skeleton = bpy.data.objects.new("Plain", armature.data.copy())
    scenes[0].collection.objects.link(skeleton)
    bpy.context.view_layer.objects.active = skeleton
    bpy.ops.object.mode_set(mode="EDIT")
    for bone in [each for each in skeleton.data.edit_bones if each.name not in names]:
        skeleton.data.edit_bones.remove(bone)
    bpy.ops.object.mode_set(mode="OBJECT")
    twin = bpy.data.objects.new("Twin", bpy.data.meshes.new("Twin"))
    twin.data.from_pydata(_shown(mesh).tolist(), [], [p.vertices[:] for p in mesh.data.polygons])
    write_vertex_groups(bpy.context, twin, read_vertex_groups(mesh, names))
    twin.modifiers.new("Armature", "ARMATURE").object = skeleton
    for key in mesh.data.shape_keys.key_blocks:  # Both have the poses as keys at zero.
        twin.shape_key_add(name=key.name).value = 0.0
    for frame, example in zip((0, _FRAMES), rig.stored.examples, strict=False):
        rig.set_pose(rig.example_pose(example))
        for bone in skeleton.pose.bones:
            bone.rotation_quaternion = 1, frame / _FRAMES / 5, 0, 0
        for bone in [*rig.posed_controls, *skeleton.pose.bones]:
            for channel in ("location", "rotation_quaternion"):
                bone.keyframe_insert(channel, frame=frame)
    scenes[0].collection.objects.unlink(skeleton)
    for obj in (skeleton, twin):
        scenes[1].collection.objects.link(obj)
    seconds: list[list[float]] = [[], []]
    for frame in range(_FRAMES):
        for scene, own in zip(scenes, seconds, strict=True):
            own.append(timed(scene.frame_set, frame)[1])
    return median(seconds[0]), median(seconds[1])
