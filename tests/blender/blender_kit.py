"""Small scenes to test on, and ways to look at them that do not go through the add-on."""

from types import SimpleNamespace

import bpy
import numpy as np

from opthandles.scene.examples.plan import make_plan
from opthandles.scene.examples.stream import open_source
from opthandles.scene.transfer.pair import Pair
from opthandles.scene.transfer.table import Marker

SIDE = 9
SPREAD = [0, SIDE - 1, SIDE * (SIDE - 1), SIDE**2 - 1, 40, 22, 57, 33]
# The target's own space is the source's, twice as large and lying on its side.
TO_TARGET = 2 * np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])


def sheet_points():
    """A domed sheet over x in [0, 2] and y in [-1, 1]."""
    x, y = (a.ravel() for a in np.meshgrid(np.linspace(0, 2, SIDE), np.linspace(-1, 1, SIDE)))
    return np.c_[x, y, 0.3 * np.cos(x) * np.cos(y)]


def sheet_shapes(points=None):
    points = sheet_points() if points is None else points
    x, y, _ = points.T
    bump = np.exp(-4 * ((x - 1.2) ** 2 + (y - 0.3) ** 2))
    return {
        "bend": points + np.outer(x**2, [0, 0, 0.2]),
        "bump": points + np.outer(bump * x, [0.1, 0.2, 0.4]),
        "twist": points + np.outer(x * y, [0.05, 0, 0.3]),
    }


def add_object(name, data=None):
    obj = bpy.data.objects.new(name, data)
    bpy.context.scene.collection.objects.link(obj)
    return obj


def add_mesh(name, points, faces, shapes=None, edges=()):
    mesh = bpy.data.meshes.new(name)
    mesh.from_pydata(np.asarray(points).tolist(), edges, faces)
    obj = add_object(name, mesh)
    for key_name, shape in (shapes or {}).items():
        add_key(obj, key_name, shape)
    select(obj)
    return obj


def add_sheet(name="Sheet", points=None, keys=True):
    points = sheet_points() if points is None else points
    corners = [row * SIDE + column for row in range(SIDE - 1) for column in range(SIDE - 1)]
    quads = [(at, at + 1, at + SIDE + 1, at + SIDE) for at in corners]
    return add_mesh(name, points, quads, sheet_shapes(points) if keys is True else keys)


def add_key(obj, name, points):
    if not obj.data.shape_keys:
        obj.shape_key_add(name="Basis")
    key = obj.shape_key_add(name=name, from_mix=False)
    key.value = 0.0
    key.data.foreach_set("co", np.asarray(points, np.float32).ravel())
    return key


def add_skeleton(obj):
    """Skin a sheet to root > base > tip. The root carries no weights."""
    skeleton = add_object("Skeleton", bpy.data.armatures.new("Skeleton"))
    select(skeleton)
    bpy.ops.object.mode_set(mode="EDIT")
    parent = None
    for name, start in (("root", -1), ("base", 0), ("tip", 1)):
        bone = skeleton.data.edit_bones.new(name)
        bone.head, bone.tail, bone.parent = (start, 0, 0), (start + 1, 0, 0), parent
        parent = bone
    bpy.ops.object.mode_set(mode="OBJECT")
    for bone in skeleton.pose.bones:
        bone.rotation_mode = "XYZ"
    base, tip = (obj.vertex_groups.new(name=name) for name in ("base", "tip"))
    for vertex in obj.data.vertices:
        share = min(max(vertex.co.x - 0.5, 0), 1)
        tip.add([vertex.index], share, "REPLACE")
        base.add([vertex.index], 1 - share, "REPLACE")
    obj.modifiers.new("Armature", "ARMATURE").object = skeleton
    obj.parent = skeleton
    select(obj)
    return skeleton


def add_character():
    """Two sheets with the same keys, one above the other in a space of its own, on one skeleton."""
    body = add_sheet("Body")
    skeleton = add_skeleton(body)
    cape = add_sheet("Cape")
    for group in body.vertex_groups:
        own = cape.vertex_groups.new(name=group.name)
        for index in range(len(cape.data.vertices)):
            own.add([index], group.weight(index), "REPLACE")
    cape.modifiers.new("Armature", "ARMATURE").object = skeleton
    cape.parent, cape.location.z, cape.scale = skeleton, 0.25, (0.9, 0.9, 0.9)
    select(body, cape)
    return [body, cape], skeleton


def add_face():
    """A mask that looks along -Y and teeth behind it, with keys, both skinned to a head bone."""
    x, z = (a.ravel() for a in np.meshgrid(np.linspace(-1, 1, 21), np.linspace(-1, 1, 21)))
    points = np.c_[x, -0.5 * np.cos(x) * np.cos(z), z]
    corners = [row * 21 + column for row in range(20) for column in range(20)]
    quads = [(at, at + 1, at + 22, at + 21) for at in corners]

    def key(at_x, at_z, radius, motion):
        near = np.clip(1 - ((x - at_x) ** 2 + (z - at_z) ** 2) / radius**2, 0, None) ** 2
        return points + np.outer(near, motion)

    shapes = {"jawOpen": key(0, -0.8, 0.7, [0, 0.05, -0.3]), "tongue": points}
    for end, side in ((".L", 1), (".R", -1)):
        shapes["smile" + end] = key(0.5 * side, -0.3, 0.4, [0.05 * side, 0.02, 0.12])
        shapes["frown" + end] = key(0.5 * side, -0.3, 0.4, [0.02 * side, 0, -0.12])
        shapes["blink" + end] = key(0.4 * side, 0.5, 0.3, [0, -0.04, -0.1])
    face = add_mesh("Face", points, quads, shapes)
    inside = 0.1 * np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)])
    cube = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
    moved = {"jawOpen": np.add(inside, [0, 0, -0.1]), "tongue": inside * [1, 1.5, 1]}
    teeth = add_mesh("Teeth", inside, cube, moved)
    teeth.location = 0, -0.25, -0.3
    skeleton = add_object("Skeleton", bpy.data.armatures.new("Skeleton"))
    select(skeleton)
    bpy.ops.object.mode_set(mode="EDIT")
    skeleton.data.edit_bones.new("head").tail = 0, 0, 1
    bpy.ops.object.mode_set(mode="OBJECT")
    skeleton.pose.bones["head"].rotation_mode = "XYZ"
    for mesh in (face, teeth):
        mesh.vertex_groups.new(name="head").add(range(len(mesh.data.vertices)), 1, "REPLACE")
        mesh.modifiers.new("Armature", "ARMATURE").object = mesh.parent = skeleton
    select(face, teeth)
    return [face, teeth], skeleton


def add_head():
    """That face, with a neck under the head that has part of the chin, in a space of its own."""
    meshes, skeleton = add_face()
    select(skeleton)
    bpy.ops.object.mode_set(mode="EDIT")
    root, neck = (skeleton.data.edit_bones.new(name) for name in ("root", "neck"))
    root.head, root.tail, root.use_deform = (0, 0, -3), (0, 1, -3), False
    neck.head, neck.tail, neck.parent = (0, 0, -1), (0, 0, 0), root
    skeleton.data.edit_bones["head"].parent = neck
    bpy.ops.object.mode_set(mode="OBJECT")
    skeleton.pose.bones["neck"].rotation_mode = "XYZ"
    face = meshes[0]
    face.vertex_groups.new(name="neck")
    for vertex in face.data.vertices:
        if (share := -0.5 * vertex.co.z - 0.3) > 0.01:  # Their sum is not one.
            face.vertex_groups["neck"].add([vertex.index], share, "REPLACE")
            face.vertex_groups["head"].add([vertex.index], 0.9 - share, "REPLACE")
    face.rotation_euler.z, face.scale = 0.2, (1.1, 1.1, 1.1)
    skeleton.location, skeleton.scale = (1, 2, 3), (0.5, 0.5, 0.5)
    select(*meshes)
    return meshes, skeleton


def animate(owner, path, values):
    """Key a property at the frames 1, 2, ..."""
    for frame, value in enumerate(values, start=1):
        setattr(owner, path, value)
        owner.keyframe_insert(path, frame=frame)
    bpy.context.scene.frame_end = len(values)
    bpy.context.scene.frame_set(1)


def add_waving_sheet():
    obj = add_sheet(keys=None)
    skeleton = add_skeleton(obj)
    angles = [(0, 0, 0), (0.4, 0, 0), (0.8, 0.2, 0), (0.2, 0, 0.5)]
    animate(skeleton.pose.bones["tip"], "rotation_euler", angles)
    return obj, skeleton


def add_talking_sheet():
    obj = add_sheet()
    keys = obj.data.shape_keys.key_blocks
    animate(keys["bend"], "value", [0, 0.5, 1, 0.2])
    animate(keys["twist"], "value", [0.3, 1, 0, 0])
    return obj


def drive(key, block, path):
    variable = key.driver_add("value").driver.variables.new()
    variable.targets[0].id_type, variable.targets[0].id = block.id_type, block
    variable.targets[0].data_path = path
    key.id_data.animation_data.drivers[-1].driver.type = "SUM"


def choose(source, target=None, marked=True):
    """Make a transfer's pair, by default with a new target."""
    target = target or add_sheet("Target", sheet_points() @ TO_TARGET.T, keys=None)
    target.location, target.scale = (5, 0, 0), (0.3, 0.3, 0.3)
    settings = bpy.context.scene.opthandles_transfer
    settings.source, settings.target = source, target
    pair = Pair(source, target)
    if marked:
        pair.store([Marker(vertex, vertex) for vertex in SPREAD])
    return pair


def select(*objects):
    """The first one becomes active."""
    bpy.context.view_layer.update()
    for obj in bpy.context.view_layer.objects:
        obj.select_set(obj in objects)
    bpy.context.view_layer.objects.active = objects[0]


def active():
    return bpy.context.view_layer.objects.active


def optimize(**options):
    """Press the button, with a solve that is quick. Returns the rigged mesh."""
    options = {"count": 6, "domain": "SURFACE", "refine": False, "device": "CPU", **options}
    assert bpy.ops.opthandles.optimize(**options) == {"FINISHED"}
    return active()


def read(source="AUTO", frames=None):
    """What a click would hand to the solver."""
    scene = bpy.context.scene
    frames = frames or range(scene.frame_start, scene.frame_end + 1)
    plan = make_plan(bpy.context, source)
    with open_source(bpy.context, plan, frames) as reading:
        examples = {example.name: example.positions for example in reading.examples}
    return SimpleNamespace(
        source=plan.source, rest=reading.rest.positions, examples=examples, notes=reading.notes
    )


def shown(obj, space=None):
    """The evaluated vertices, in the object's own space or in that of `space`."""
    mesh = obj.evaluated_get(bpy.context.evaluated_depsgraph_get()).data
    points = np.empty(len(mesh.vertices) * 3, np.float32)
    mesh.vertices.foreach_get("co", points)
    matrix = np.linalg.inv(np.array((space or obj).matrix_world)) @ np.array(obj.matrix_world)
    return points.reshape(-1, 3) @ matrix[:3, :3].T + matrix[:3, 3]


def in_world(obj):
    points, matrix = shown(obj), np.array(obj.matrix_world)
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def played(objects, frames):
    """The vertices of all objects in the world, at each frame."""
    shapes = []
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        shapes.append(np.concatenate([in_world(obj) for obj in objects]))
    return shapes


def world_place(control):
    """Of an object or a pose bone."""
    bpy.context.view_layer.update()
    world = control.id_data.matrix_world
    return np.array(world.translation if control == control.id_data else world @ control.head)


def handles(obj):
    return [handle.object for handle in obj.opthandles.rig.handles]


def notes(obj):
    return " ".join(obj.opthandles.rig.notes.keys())


def predicted(solve, name):
    offsets = (solve.examples[name] - solve.rest)[solve.fit.vertices]
    return solve.rest + solve.fit.weights @ offsets


def gap(points, expected):
    """The largest vertex distance, as a fraction of the diagonal."""
    diagonal = np.linalg.norm(np.ptp(expected, axis=0))
    return np.linalg.norm(points - expected, axis=1).max() / diagonal


def assert_follows(obj, solve, name):
    """Posed like the example, the mesh is where the solver says."""
    bpy.ops.opthandles.match_example(name=name)
    assert gap(predicted(solve, name), solve.rest) > 0.01
    assert gap(shown(obj), predicted(solve, name)) < 1e-3


def weights_of(obj):
    """Each group's members, with their weights."""
    groups = {group.name: {} for group in obj.vertex_groups}
    for vertex in obj.data.vertices:
        for each in vertex.groups:
            groups[obj.vertex_groups[each.group].name][vertex.index] = each.weight
    return groups


def census():
    """Everything that a rig or a solve could leave behind or disturb."""
    bpy.context.view_layer.update()
    kinds = ("objects", "meshes", "collections", "node_groups", "actions", "shape_keys", "scenes")
    state = {kind: sorted(getattr(bpy.data, kind).keys()) for kind in kinds}
    state["frame"], state["active"] = bpy.context.scene.frame_current, active() and active().name
    for obj in bpy.data.objects:
        data = obj.animation_data
        state[f"object {obj.name}"] = [
            (obj.mode, obj.hide_viewport, obj.hide_render, obj.visible_get(), obj.select_get()),
            [collection.name for collection in obj.users_collection],
            [(modifier.name, modifier.show_viewport) for modifier in obj.modifiers],
            data and (data.action and data.action.name, data.use_nla, len(data.drivers)),
            [np.array(bone.matrix_basis).tolist() for bone in obj.pose.bones] if obj.pose else None,
        ]
        if obj.type == "MESH":
            keys = obj.data.shape_keys.key_blocks if obj.data.shape_keys else ()
            state[f"mesh {obj.name}"] = [
                (obj.vertex_groups.keys(), obj.vertex_groups.active_index),
                sorted(name for name in obj.data.attributes.keys() if name[0] != "."),  # noqa: SIM118
                [(key.name, key.value, key.mute) for key in keys],
                np.array([vertex.co for vertex in obj.data.vertices]).tobytes(),
            ]
    return state
