"""All that a .blend file holds about rigs, read through Blender's own reflection."""

import re

import bpy
import numpy as np

from opthandles.scene.rig.store import tables_of

BLOCKS = [
    "objects", "meshes", "armatures", "shape_keys", "actions", "collections", "node_groups",
    "lattices", "curves", "materials", "images",
]  # fmt: skip
# Derived from other data, or a matter of the user interface alone.
SKIPPED = {
    "rna_type", "original", "session_uid", "tag", "is_runtime_data", "is_evaluated", "preview",
    "bound_box", "dimensions", "execution_time", "persistent_uid", "is_valid", "is_active",
    "loop_triangles", "loop_triangle_polygons", "vertex_normals", "polygon_normals",
    "corner_normals", "texspace_location", "texspace_size", "vertices", "edges", "loops",
    "polygons", "points", "uv_layers", "uv_layer_clone", "uv_layer_stencil", "all_objects",
    "motion_path", "animation_visualization", "cycles", "pixels", "internal_links", "users",
    "error_location", "error_rotation", "id_type", "name_full", "active",
    "active_example", "digest",  # the checksum of texts whose numbers are compared one by one
}  # fmt: skip
_NUMBER = re.compile(r"[-+]?\d+\.\d+(?:e[-+]\d+)?")


def snapshot():
    """A flat dictionary from data paths to values."""
    bpy.context.view_layer.update()
    found = {}
    for kind in BLOCKS:
        for block in getattr(bpy.data, kind):
            _read(block, f"{kind}[{block.name}]", found, SKIPPED, set())
    for obj in bpy.context.view_layer.objects:
        found[f"shown[{obj.name}]"] = obj.visible_get()
        found[f"selected[{obj.name}]"] = obj.select_get(), obj == bpy.context.object
    for obj in [obj for obj in bpy.data.objects if obj.type == "MESH"]:
        weights = np.zeros((len(obj.vertex_groups), len(obj.data.vertices)))
        for vertex in obj.data.vertices:
            for each in vertex.groups:
                weights[each.group, vertex.index] = each.weight
        for group in obj.vertex_groups:
            found[f"weights[{obj.name}][{group.name}]"] = weights[group.index]
    return found


def assert_unchanged(before, tolerance=1e-6):
    found = differences(before, snapshot(), tolerance)
    assert not found, "\n".join(found[:20])


def differences(before, after, tolerance=1e-6):
    """The paths whose values differ, each with both values."""
    paths = sorted(before.keys() | after.keys())
    pairs = ((path, before.get(path, "absent"), after.get(path, "absent")) for path in paths)
    return [f"{p}: {a!s:.600} -> {b!s:.600}" for p, a, b in pairs if not _is_same(a, b, tolerance)]


def _is_same(one, other, tolerance):
    if isinstance(one, float | np.ndarray) and isinstance(other, float | np.ndarray):
        if np.asarray(one).tolist() == np.asarray(other).tolist():  # Most are; allclose is slow.
            return True
        return np.shape(one) == np.shape(other) and np.allclose(one, other, 0, tolerance)
    if isinstance(one, str) and isinstance(other, str) and one != other:  # expressions and JSON
        numbers = [np.array(_NUMBER.findall(each), dtype=float) for each in (one, other)]
        return _NUMBER.sub("", one) == _NUMBER.sub("", other) and _is_same(*numbers, tolerance)
    return type(one) is type(other) and one == other


def _read(struct, path, found, skipped, above):
    if (mark := (struct.as_pointer(), type(struct))) in above:
        return
    if isinstance(struct, bpy.types.Attribute | bpy.types.ShapeKey):
        if getattr(struct, "is_internal", False) and not struct.name.startswith(".OH"):
            return
        found[f"{path}.data"] = _array(struct.data)
        skipped = skipped | {"data"}
    # Blender shows a curve in up to four places. Each curve names its group.
    again = {"channels"} if isinstance(struct, bpy.types.ActionGroup) else set()
    if isinstance(struct, bpy.types.Action) and getattr(struct, "layers", None):
        again = {"fcurves", "groups"}
    if isinstance(struct, bpy.types.ID | bpy.types.PoseBone | bpy.types.Bone):
        for name in set(struct.keys()) - set(struct.bl_rna.properties.keys()):
            value = struct[name]
            found[f"{path}[{name}]"] = _plain(getattr(value, "to_dict", lambda v=value: v)())
    for prop in struct.bl_rna.properties:
        name, at = prop.identifier, f"{path}.{prop.identifier}"
        if name in again:
            continue
        if name in skipped or (name.startswith("opthandles") and not struct.is_property_set(name)):
            continue
        value = getattr(struct, name)
        items = [("", value)] if prop.type == "POINTER" else None
        if prop.type == "COLLECTION":
            items = list(zip(_labels(value), value, strict=True))
        if name == "tables":
            found |= {f"{at}[{key}]": table for key, table in tables_of(struct).items()}
        elif name == "details":  # It has such a checksum too.
            found[at] = re.sub(r'"drivers": \d+', "", value)
        elif items is None:
            found[at] = _plain(value)
        for label, item in items or ():
            is_link = prop.type == "POINTER" and hasattr(item, "name") and not prop.is_runtime
            if item is None or is_link or _is_read_elsewhere(struct, name, item):
                found[at + label] = item and item.name
            else:
                _read(item, at + label, found, skipped, above | {mark})


def _is_read_elsewhere(owner, name, item):
    """Bones and their collections list each other, and the armature lists them all."""
    kinds = bpy.types.Bone | bpy.types.BoneCollection
    is_member = isinstance(owner, kinds) and isinstance(item, kinds)
    return is_member or isinstance(item, bpy.types.ID) or name == "children"


def _labels(items):
    """Only the order of modifiers, constraints and shape keys matters among named things."""
    ordered = bpy.types.Modifier | bpy.types.Constraint | bpy.types.ShapeKey
    labels = [
        f"[{each.data_path} {each.array_index}]"
        if isinstance(each, bpy.types.FCurve)
        else f"[{index}]"
        if isinstance(each, ordered) or not hasattr(each, "name")
        else f"[{each.name}]"
        for index, each in enumerate(items)
    ]
    return labels if len(set(labels)) == len(labels) else [f"[{n}]" for n in range(len(labels))]


def _array(data):
    if not data:
        return None
    prop = next(each for each in data[0].bl_rna.properties if each.identifier != "rna_type")
    kind = {"FLOAT": np.float32, "INT": np.int32, "BOOLEAN": bool}[prop.type]
    values = np.empty(len(data) * max(prop.array_length, 1), kind)
    data.foreach_get(prop.identifier, values)
    return values.astype(float)


def _plain(value):
    if isinstance(value, bpy.types.ID):
        return value.name
    is_array = hasattr(value, "__len__") and not isinstance(value, str | bytes | set | dict)
    return np.array(value, dtype=float) if is_array else value
