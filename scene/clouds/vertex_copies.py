"""Point-cloud objects, which take no hook, armature or shape key, as meshes of bare vertices."""

import bpy
import numpy as np
from bpy.types import Context, Material, Mesh, NodeTree, Object, PointCloud

from ...solver.errors import InputError
from ..character.rigged import active_object
from ..core.arrays import check_invertible, read_array
from ..core.naming import home_collections, suffixed
from ..core.state import evaluable, select_alone
from ..write.draft import Draft
from ..write.node_trees import GEOMETRY, Group
from ..write.shape_keys import add_shape

_DEFAULT_RADIUS = 0.01  # Blender's, for points without the attribute.
# Each attribute type's field, width and element type.
_LAYOUTS = {
    "FLOAT": ("value", 1, np.float32),
    "INT": ("value", 1, np.int32),
    "INT8": ("value", 1, np.int32),
    "BOOLEAN": ("value", 1, bool),
    "FLOAT2": ("vector", 2, np.float32),
    "INT32_2D": ("value", 2, np.int32),
    "FLOAT_VECTOR": ("vector", 3, np.float32),
    "FLOAT_COLOR": ("color", 4, np.float32),
    "BYTE_COLOR": ("color", 4, np.float32),
    "QUATERNION": ("value", 4, np.float32),
}


def active_cloud(context: Context) -> Object | None:
    """Return the active object, if it is a point cloud."""
    active = active_object(context)
    return active if active and active.type == "POINTCLOUD" else None


def other_clouds(context: Context, cloud: Object) -> list[Object]:
    """Return the selected point clouds beside `cloud`, by name."""
    selected = context.view_layer.objects.selected
    others = [obj for obj in selected if obj.type == "POINTCLOUD" and obj != cloud]
    return sorted(others, key=lambda obj: obj.name)


def add_vertex_copy(context: Context, cloud: Object, poses: list[Object], draft: Draft) -> Object:
    """Add a mesh that looks like `cloud` does now, with a shape key for each of the `poses`."""
    name = suffixed(cloud.name, " Rigged")
    mesh = draft.add(bpy.data.meshes.new(name))
    copy = draft.add(bpy.data.objects.new(name, mesh))
    with evaluable(context, [cloud, *poses]):
        check_invertible(cloud)
        depsgraph = context.evaluated_depsgraph_get()
        _copy_points(cloud.evaluated_get(depsgraph), mesh)
        copy.matrix_world = cloud.matrix_world
        for pose in poses:
            points = _points_of(pose.evaluated_get(depsgraph))
            if len(points.points) != len(mesh.vertices):
                raise InputError(
                    f"'{pose.name}' is not a pose of '{cloud.name}': it has {len(points.points):,} "
                    f"points, not {len(mesh.vertices):,}. Deselect it"
                )
            positions = read_array(points.attributes["position"].data, "vector", 3, np.float32)
            add_shape(copy, pose.name, positions)
    material = cloud.material_slots[0].material if cloud.material_slots else None
    tree = draft.add(_points_tree(material, has_radius="radius" in mesh.attributes))
    copy.modifiers.new("Points", "NODES").node_group = tree
    home_collections(context, cloud)[0].objects.link(copy)
    select_alone(context, copy)
    return copy


def _points_of(cloud: Object) -> PointCloud:
    assert isinstance(cloud.data, PointCloud)
    return cloud.data


def _copy_points(cloud: Object, mesh: Mesh) -> None:
    if not (count := len(_points_of(cloud).points)):
        raise InputError(f"'{cloud.name}' has no points")
    mesh.vertices.add(count)
    for attribute in cloud.data.attributes:
        name, kind = attribute.name, attribute.data_type
        if kind in _LAYOUTS and not name.startswith("."):
            field, width, element = _LAYOUTS[kind]
            layer = mesh.attributes.get(name) or mesh.attributes.new(name, kind, "POINT")
            layer.data.foreach_set(field, read_array(attribute.data, field, width, element).ravel())
    mesh.update()


def _points_tree(material: Material | None, has_radius: bool) -> NodeTree:
    """Return a node group that turns vertices back into points, since a render shows no vertex."""
    group = Group("Vertices as Points", GEOMETRY, GEOMETRY)
    radius = group.node("GeometryNodeInputRadius").outputs[0] if has_radius else _DEFAULT_RADIUS
    points = group.node("GeometryNodeMeshToPoints", {0: group.given[0], "Radius": radius})
    painted = group.node("GeometryNodeSetMaterial", {0: points.outputs[0], "Material": material})
    return group.finish(painted.outputs[0])
