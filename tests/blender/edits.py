"""What riggers do to a character after the click, done with Blender's own operators."""

from contextlib import contextmanager
from dataclasses import dataclass, field

import bmesh
import bpy
import numpy as np
from blender_kit import add_face, add_key, add_mesh, add_object, select
from mathutils import Vector

ops = bpy.ops.opthandles
CUBE = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
POSED = "as the rig posed it"  # A twin has this key beside the character's own.


@dataclass
class Figure:
    """A character. Its twin has no rig, and is given the same edits."""

    meshes: list
    skeleton: object
    is_twin: bool = False
    keys: list = field(default_factory=list)

    @property
    def face(self):
        return self.meshes[0]

    def key_blocks(self, name):
        blocks = (mesh.data.shape_keys for mesh in self.meshes)
        return [keys.key_blocks[name] for keys in blocks if keys and name in keys.key_blocks]


def add_figure(is_skinned, is_twin=False):
    meshes, skeleton = add_face()
    face = meshes[0]
    face.shape_key_remove(face.data.shape_keys.key_blocks["tongue"])
    if not is_skinned:
        bpy.data.batch_remove([meshes.pop(), skeleton])
        face.modifiers.clear()
        face.vertex_groups.clear()
        skeleton = None
    top = skeleton or face
    top.location, top.rotation_euler.z, top.scale = (0.3, 0.2, 1), 0.1, (1.5, 1.5, 1.5)
    select(*meshes)
    return Figure(meshes, skeleton, is_twin, face.data.shape_keys.key_blocks.keys()[2:])


@contextmanager
def editing(mesh, rng=None, radius=0.2):
    """Edit Mode on the basis, with a random patch selected, or else everything."""
    select(mesh)
    mesh.active_shape_key_index = 0
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.mesh.select_mode(type="VERT")
    bpy.ops.mesh.select_all(action="DESELECT" if rng else "SELECT")
    shape = bmesh.from_edit_mesh(mesh.data)
    if rng:
        points = np.array([vertex.co for vertex in shape.verts])
        gaps = np.linalg.norm(points - points[rng.integers(len(points))], axis=1)
        for vertex, gap in zip(shape.verts, gaps, strict=True):
            vertex.select = bool(gap <= np.quantile(gaps, radius**2) * (1 + 1e-3))
        shape.select_flush(True)
    yield shape
    bpy.ops.object.mode_set(mode="OBJECT")


def some(rng, items):
    return items[rng.integers(len(items))]


def apply_to_mesh(figure, rng):
    mesh = some(rng, figure.meshes)
    select(mesh)
    location, rotation = (rng.random(2) < 0.7).tolist()
    bpy.ops.object.transform_apply(location=location, rotation=rotation, scale=True)


def apply_to_armature(figure, _rng):
    armatures = {m.object for m in figure.face.modifiers if m.type == "ARMATURE" and m.object}
    if armatures:
        select(*armatures)
        bpy.ops.object.transform_apply()


def apply_to_all(figure, _rng):
    tops = {top_of(mesh) for mesh in figure.meshes}
    below = [obj for top in tops for obj in [top, *top.children_recursive]]
    select(*(obj for obj in below if obj.visible_get()))
    bpy.ops.object.transform_apply()


def top_of(obj):
    return top_of(obj.parent) if obj.parent else obj


def set_origin(figure, rng):
    select(some(rng, figure.meshes))
    bpy.context.scene.cursor.location = rng.normal(size=3)
    bpy.ops.object.origin_set(type="ORIGIN_CURSOR")


def parent(figure, rng):
    holder = add_object("Holder")
    holder.location = rng.normal(size=3)
    select(holder, *{top_of(mesh) for mesh in figure.meshes})
    bpy.ops.object.parent_set(keep_transform=True)
    holder.rotation_euler, holder.scale = rng.normal(size=3) / 3, [rng.uniform(0.5, 2)] * 3


def unparent(figure, _rng):
    select(figure.face)
    bpy.ops.object.parent_clear(type="CLEAR_KEEP_TRANSFORM")


def change_units(_figure, rng):
    bpy.context.scene.unit_settings.scale_length = some(rng, [0.01, 10.0])


def join_a_hat(figure, rng):
    corners = np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)])
    hat = add_mesh("Hat", 0.1 * corners + [rng.uniform(-1, 1), 0, 1.3], CUBE)
    hat.matrix_world = figure.face.matrix_world
    into_hat = rng.random() < 0.3 and not figure.skeleton
    select(*[figure.face, hat][:: -1 if into_hat else 1])
    bpy.ops.object.join()
    figure.meshes[0] = bpy.context.object


def join_the_meshes(figure, rng):
    if figure.skeleton and len(figure.meshes) == 2:
        select(*figure.meshes[:: some(rng, [1, -1])])
        bpy.ops.object.join()
        figure.meshes = [bpy.context.object]


def separate(figure, rng):
    if len(figure.face.data.vertices) > 200:
        before = set(bpy.data.objects)
        with editing(figure.face, rng, radius=0.45):
            bpy.ops.mesh.separate(type="SELECTED")
        figure.meshes += set(bpy.data.objects) - before


def duplicate(figure, _rng):
    if len(figure.meshes) < 3:
        select(figure.face)
        bpy.ops.object.duplicate()
        figure.meshes.append(bpy.context.object)


def add_vertices(figure, _rng):
    with editing(figure.face) as shape:
        highest = max(vertex.co.z for vertex in shape.verts)
        bmesh.ops.translate(
            shape, verts=bmesh.ops.create_cube(shape, size=0.1)["verts"], vec=(0, 0, highest + 0.1)
        )


def delete_vertices(figure, rng):
    with editing(figure.face, rng):
        bpy.ops.mesh.delete(type="VERT")


def merge_vertices(figure, rng):
    with editing(figure.face, rng, radius=0.08):
        bpy.ops.mesh.merge(type="CENTER")


def dissolve_vertices(figure, rng):
    with editing(figure.face, rng, radius=0.1):
        bpy.ops.mesh.dissolve_verts()


def reorder_vertices(figure, rng):
    with editing(some(rng, figure.meshes)):
        bpy.ops.mesh.sort_elements(type="RANDOMIZE", elements={"VERT"}, seed=int(rng.integers(99)))


def subdivide(figure, rng):
    with editing(figure.face, rng, radius=0.6):
        bpy.ops.mesh.subdivide()


def sculpt_basis(figure, rng):
    with editing(figure.face, rng, radius=0.4) as shape:
        size = np.ptp([vertex.co for vertex in shape.verts], axis=0).max()
        for vertex in shape.verts:
            vertex.co.y -= 0.02 * size * vertex.select


def apply_modifier(figure, _rng):
    if len(figure.face.data.vertices) < 600:
        modifier = figure.face.modifiers.new("Finer", "SUBSURF")
        modifier.subdivision_type, modifier.levels = "SIMPLE", 1
        select(figure.face)
        ops.apply_modifier(modifier=modifier.name)


def add_a_key(figure, rng):
    basis = np.array([point.co for point in figure.face.data.shape_keys.reference_key.data])
    other = np.array([point.co for point in figure.key_blocks(some(rng, figure.keys))[0].data])
    name = f"new {rng.integers(1000)}"
    add_key(figure.face, name, basis + np.cross(other - basis, [0, 1, 0]))


def delete_a_key(figure, rng):
    if len(figure.keys) > 3:
        name = figure.keys.pop(rng.integers(len(figure.keys)))
        for mesh in figure.meshes:
            if name in mesh.data.shape_keys.key_blocks:
                select(mesh)
                mesh.active_shape_key_index = mesh.data.shape_keys.key_blocks.find(name)
                bpy.ops.object.shape_key_remove()


def rename_a_key(figure, rng):
    index = rng.integers(len(figure.keys))
    keys, figure.keys[index] = figure.key_blocks(figure.keys[index]), f'"{rng.integers(1000)}\\ é'
    for key in keys:
        key.name = figure.keys[index]


def reorder_keys(figure, rng):
    select(figure.face)
    blocks = figure.face.data.shape_keys.key_blocks
    figure.face.active_shape_key_index = blocks.find(some(rng, figure.keys))
    bpy.ops.object.shape_key_move(type="BOTTOM")


def resculpt_a_key(figure, rng):
    for key in figure.key_blocks(some(rng, figure.keys)):
        for point, start in zip(key.data, key.relative_key.data, strict=True):
            point.co += 0.5 * (point.co - start.co)


def armatures_of(figure):
    found = [m.object for m in figure.face.modifiers if m.type == "ARMATURE" and m.object]
    return found[:1]


def rename_bones(figure, _rng):
    for armature in armatures_of(figure):
        for bone in list(armature.data.bones):
            bone.name = f"x{bone.name}"[:40]


def move_bones(figure, _rng):
    for armature in armatures_of(figure):
        select(armature)
        bpy.ops.object.mode_set(mode="EDIT")
        for index, bone in enumerate(armature.data.edit_bones):
            bone.translate(0.1 * bone.length * Vector([1, index % 2, index % 3]))
        bpy.ops.object.mode_set(mode="OBJECT")


def apply_pose_as_rest(figure, _rng):
    for armature in armatures_of(figure):
        bpy.context.scene.frame_set(2)
        select(armature)
        bpy.ops.object.mode_set(mode="POSE")
        bpy.ops.pose.armature_apply()
        bpy.ops.object.mode_set(mode="OBJECT")
        bpy.context.scene.frame_set(1)


def on_the_rig(edit):
    def do(figure, rng):
        if not figure.is_twin:
            edit(figure, rng)

    do.__name__ = edit.__name__
    return do


@on_the_rig
def delete_a_helper(figure, rng):
    binding = figure.face.opthandles.binding
    if helpers := [obj for obj in [binding.space, *(h.object for h in binding.helpers)] if obj]:
        bpy.data.objects.remove(some(rng, helpers))


@on_the_rig
def delete_a_handle(figure, rng):
    empties = [r.object for r in figure.face.opthandles.rig.handles if r.object]
    if empties := [each for each in empties if each.type == "EMPTY" and each.users_collection]:
        select(some(rng, empties))
        bpy.ops.object.delete()


@on_the_rig
def unparent_a_handle(figure, rng):
    empties = [r.object for r in figure.face.opthandles.rig.handles if r.object]
    if empties := [each for each in empties if each.type == "EMPTY" and each.users_collection]:
        select(some(rng, empties))
        bpy.ops.object.parent_clear(type=some(rng, ["CLEAR", "CLEAR_KEEP_TRANSFORM"]))


@on_the_rig
def delete_a_group(figure, rng):
    face = figure.face
    if groups := [group for group in face.vertex_groups if not group.name.endswith("head")]:
        face.vertex_groups.remove(some(rng, groups))
    elif names := [name for name in face.data.attributes.keys() if name.startswith("OH")]:  # noqa: SIM118
        face.data.attributes.remove(face.data.attributes[some(rng, names)])


@on_the_rig
def delete_a_driver(_figure, rng):
    blocks = [*bpy.data.objects, *bpy.data.shape_keys]
    if lists := [
        b.animation_data.drivers for b in blocks if b.animation_data and b.animation_data.drivers
    ]:
        drivers = some(rng, lists)
        drivers.remove(some(rng, drivers))


@on_the_rig
def delete_a_modifier(figure, rng):
    if own := [each for each in figure.face.modifiers if each.name != "Armature"]:
        figure.face.modifiers.remove(some(rng, own))


@on_the_rig
def reorder_the_stack(figure, _rng):
    if len(stack := figure.face.modifiers) > 1:
        stack.move(len(stack) - 1, 0)


# After these, the handles' animation must play exactly as before.
EXACT = [
    apply_to_mesh, apply_to_armature, apply_to_all, set_origin, parent, unparent, change_units,
    reorder_vertices, subdivide, sculpt_basis, apply_modifier, rename_a_key, reorder_keys,
    rename_bones, duplicate, separate, delete_a_helper, delete_a_handle, unparent_a_handle,
    delete_a_driver, delete_a_modifier, reorder_the_stack,
]  # fmt: skip
# These may have the weights solved again, or move what bones turn about.
OTHERS = [
    join_a_hat, join_the_meshes, add_vertices, delete_vertices, merge_vertices, dissolve_vertices,
    add_a_key, delete_a_key, resculpt_a_key, move_bones, apply_pose_as_rest, delete_a_group,
]  # fmt: skip
