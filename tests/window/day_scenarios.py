"""A working day: a creature and a face go from import to an engine's file, and through a Blender
without the add-on. Where the real data is missing, our samples stand in for it."""

from pathlib import Path

import bpy
import driver as user
import numpy as np
import sidebar
from files import choose_file, close_browser, name_file
from mathutils import Vector
from mathutils.kdtree import KDTree
from steps import (
    click_frame,
    control_place,
    correct,
    drag_box,
    faults_of,
    keys_of,
    picture,
    rig_of,
    run,
    scenario,
    select,
    settings,
    type_keys,
)

_FOLDER = Path(__file__).parents[1]  # the run's own
_DATA = _FOLDER / "data"
_TAKE = "time,jawOpen,eyeBlinkLeft,mouthSmileLeft\n0,0,0,0\n1,0.8,1,0.6\n2,0,0,0\n"


def bring(name, sample, side="FRONT"):
    """Import a real character, or else add a sample."""
    if (_DATA / name).exists():
        bpy.ops.import_scene.gltf(filepath=str(_DATA / name))
    else:
        print(f"{name} is missing, so a sample stands in for it")
        yield from user.click(*(yield from sidebar.find(f"kind='{sample}'")))
    yield from user.look_at_selection(side=side)


def in_world(name):
    mesh = bpy.data.objects[name]
    matrix = np.array(mesh.matrix_world)
    return user.shown(mesh) @ matrix[:3, :3].T + matrix[:3, 3]


def played(name, frames):
    """The mesh's vertices in the world at each frame."""
    shapes = {}
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        shapes[frame] = in_world(name)
    return shapes


def assert_plays(name, shapes, share=1e-4):
    """The mesh has these shapes at their frames, to a share of how far they differ."""
    first, *_, last = shapes.values()
    for frame, shape in played(name, shapes).items():
        assert np.abs(shape - shapes[frame]).max() <= share * np.abs(last - first).max(), frame


def scene_state():
    kinds = ("objects", "meshes", "armatures", "actions", "collections", "scenes", "shape_keys")
    states = [
        (o.name, o.mode, o.select_get(), o.hide_get(), [m.show_viewport for m in o.modifiers])
        for o in bpy.context.view_layer.objects
    ]
    playing = [(o.name, getattr(o.animation_data, "action", None)) for o in bpy.data.objects]
    names = [getattr(bpy.data, kind).keys() for kind in kinds]
    return names, states, playing, user.active().name, bpy.context.scene.frame_current


def export(name):
    """Export through the file browser, into a folder of its own. Returns the file."""
    path = _FOLDER / name / f"{name}.glb"
    path.parent.mkdir(exist_ok=True)
    path.unlink(missing_ok=True)  # A run that goes on after a crash may have left it.
    yield from sidebar.choose_task("EXPORT")
    yield from sidebar.click_button("export")
    yield from name_file(path)
    yield from close_browser()
    return path


def stop_an_export(name, mesh):
    """Press Esc while the clips are sampled. Neither a file nor a change may be left."""
    scene, end = bpy.context.scene, bpy.context.scene.frame_end
    marker = bpy.data.objects[mesh]
    for frame in (1, 5000):  # A clip that is long enough to press Esc in.
        marker.keyframe_insert("delta_scale", frame=frame)
    scene.frame_end = 5000
    before, shape, folders = scene_state(), in_world(mesh), user.job_folders()
    path = yield from export(name)
    yield from user.until(lambda: scene.frame_current > 50, seconds=60)
    assert user.is_busy()
    yield from user.press("ESC")
    yield from user.until_done()
    assert not list(path.parent.iterdir())
    assert user.job_folders() <= folders
    assert scene_state() == before
    assert np.allclose(in_world(mesh), shape, atol=1e-6)
    bpy.data.actions.remove(marker.animation_data.action)
    scene.frame_end = end


def import_again(path, shapes):
    """The file's first clip shows the scene's shapes. Its vertices have another order."""
    yield from user.new_file(())
    with user.in_viewport():
        bpy.ops.import_scene.gltf(filepath=str(path))
    meshes = [obj for obj in bpy.context.selected_objects if obj.type == "MESH"]
    first, *_, last = shapes.values()
    for frame, shape in shapes.items():
        bpy.context.scene.frame_set(frame - 1)  # A file's clips start at time 0.
        points = np.vstack([in_world(mesh.name) for mesh in meshes])
        tree = KDTree(len(points))
        for index, point in enumerate(points):
            tree.insert(point, index)
        tree.balance()
        gap = max(tree.find(point)[2] for point in shape)
        assert gap < 0.01 * np.abs(last - first).max(), (frame, gap)


def open_file(path):
    bpy.ops.wm.open_mainfile(filepath=str(path), load_ui=False, use_scripts=False)
    yield 1.0


def save(name):
    path = _FOLDER / f"{name}.blend"
    bpy.ops.wm.save_as_mainfile(filepath=str(path))
    return path


def without_the_add_on(name, path, mesh, shapes, control, edit):
    """Open the file without the add-on, play it, pose it and `edit` it. Then open it with the
    add-on, and repair it."""
    bpy.ops.preferences.addon_disable(module=user.ADDON)
    try:
        yield from open_file(path)
        assert not hasattr(bpy.data.objects[mesh], "opthandles")
        assert_plays(mesh, shapes)
        yield from picture(f"day-{name}-without", is_whole=True)
        armature, bone = control
        bpy.data.objects[armature].pose.bones[bone].location += Vector((0.02, 0.02, 0.02))
        assert np.abs(in_world(mesh) - shapes[max(shapes)]).max() > 1e-3
        bpy.data.objects[armature].pose.bones[bone].location -= Vector((0.02, 0.02, 0.02))
        edit()
        path = save(f"{name}-edited")
    finally:
        bpy.ops.preferences.addon_enable(module=user.ADDON)
    yield from user.new_file(())
    yield from open_file(path)
    yield from select(bpy.data.objects[mesh])
    assert bone in [each.name for each in rig_of(mesh).armature.pose.bones]
    assert faults_of(mesh)
    yield from picture(f"day-{name}-faults", is_whole=True)
    yield from run("repair_rig")
    assert not faults_of(mesh)


@scenario("main")
def creature_day():
    yield from bring("fox-animations.glb", "ANIMAL", side="RIGHT")
    yield from user.click(*(yield from sidebar.find("opthandles.rig", columns=(0.7,))))
    yield from user.press("B")
    assert settings().rig == "BODY"
    yield from run("optimize")
    mesh, armature = user.active().name, rig_of(user.active().name).armature
    yield from sidebar.choose_task("ANIMATE")
    yield from run("pose_controls")

    rest = in_world(mesh)
    yield from type_keys("A", "I")
    yield from click_frame(20)
    yield from drag_box(armature, "front_foot_ik.L", -25, 40)
    yield from type_keys("A", "I")
    soles = rest[:, 2] < rest[:, 2].min() + 0.02 * np.ptp(rest[:, 2])
    has_stepped = (rest[:, 0] > 0) & (rest[:, 1] < rest[soles, 1].mean())
    moves = np.linalg.norm(in_world(mesh) - rest, axis=1)
    assert moves[soles & has_stepped].min() > 20 * moves[soles & ~has_stepped].max()
    yield from picture("day-creature-step", is_whole=True)

    elbow = armature.matrix_world @ armature.pose.bones["DEF-front_shin.L"].head
    made = yield from correct(mesh, elbow, "day-creature-keep")
    assert {name[-2:] for name in made} == {".L", ".R"}
    shapes = played(mesh, (1, 10, 20))
    assert np.allclose(shapes[1], rest, atol=1e-4)

    yield from stop_an_export("creature", mesh)
    path = yield from export("creature")
    yield from user.until_done()
    saved, rig_name = save("creature"), armature.name
    yield from import_again(path, shapes)
    yield from user.look_at_selection(side="RIGHT")
    yield from picture("day-creature-imported", is_whole=True)

    def delete_a_pole():
        with user.in_viewport():
            bpy.ops.object.mode_set(mode="EDIT")
            bones = bpy.data.objects[rig_name].data.edit_bones
            bones.remove(bones["front_thigh_ik_target.L"])
            bpy.ops.object.mode_set(mode="OBJECT")

    control = rig_name, "torso"
    yield from without_the_add_on("creature", saved, mesh, shapes, control, delete_a_pole)
    assert_plays(mesh, shapes, share=0.01)


def write_take():
    """Two seconds of an actor's recording, or else a yawn."""
    path, real = _FOLDER / "acting.csv", _DATA / "livelink.csv"
    if real.exists():
        heading, *rows = real.read_text().splitlines()
        column = heading.split(",").index("JawOpen")
        widest = max(range(len(rows)), key=lambda i: float(rows[i].split(",")[column]))
        path.write_text("\n".join([heading, *rows[widest - 30 : widest + 30]]))
    else:
        path.write_text(_TAKE)
    return path


@scenario("main")
def face_day():
    yield from sidebar.choose_task("KEYS")
    yield from bring("Godette.glb", "HEAD")
    for obj in bpy.context.selected_objects:
        if obj.type == "MESH":
            obj.shape_key_clear()
    yield from run("add_arkit_keys")
    mesh = user.active().name
    assert len(keys_of(mesh)) == 53
    yield from sidebar.choose_task("RIG")
    yield from run("optimize")
    yield from run("pose_controls")
    yield from type_keys("A")
    side = "BACK" if control_place(mesh, "jawOpen").y > 0 else "FRONT"  # VRM files face +Y.
    yield from user.look_at_selection(distance=0.8, side=side)
    yield from user.drag(control_place(mesh, "jawOpen"), 0, -40)
    assert keys_of(mesh)["jawOpen"].value > 0.5
    yield from picture("day-face-rig", is_whole=True)
    yield from run("reset_pose")

    yield from sidebar.choose_task("ANIMATE")
    yield from sidebar.click_button("import_take")
    yield from choose_file(write_take())
    assert bpy.context.mode == "POSE"
    yield from click_frame(25)
    assert keys_of(mesh)["jawOpen"].value > 0.5
    yield from picture("day-face-take", is_whole=True)

    corner = rig_of(mesh).armature.pose.bones["lip_corner.L"]
    point = corner.id_data.matrix_world @ corner.head
    made = yield from correct(mesh, point, "day-face-keep", radius=0.01, is_symmetric=True)
    kept = user.addon("scene.correctives.sculpted").correctives_of(bpy.data.objects[mesh])
    assert min(value for each in kept for (value,) in each.causes.values()) > 0.15  # no noise
    assert max(keys_of(mesh)[name].value for name in made) > 0.95
    shapes = played(mesh, (1, 12, 25))

    path = yield from export("face")
    yield from user.until_done()
    saved, control = save("face"), (corner.id_data.name, "brow_inner.L")
    yield from import_again(path, shapes)
    yield from user.look_at_selection(distance=0.6, side=side)
    yield from picture("day-face-imported", is_whole=True)

    def delete_a_key():
        for obj in bpy.data.objects:
            if obj.type == "MESH" and obj.data.shape_keys and "cheekPuff" in keys_of(obj.name):
                obj.shape_key_remove(keys_of(obj.name)["cheekPuff"])

    yield from without_the_add_on("face", saved, mesh, shapes, control, delete_a_key)
    assert "cheekPuff" not in rig_of(mesh).stored.examples
    assert_plays(mesh, shapes, share=0.05)
