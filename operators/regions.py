# mypy: disable-error-code="valid-type"
"""Add Region and Remove Region."""

from bpy.props import StringProperty
from bpy.types import Context, Operator

from ..scene.plan import main_mesh


class RegionOperator:
    """A mix-in for the operators on the list of regions."""

    bl_options = {"REGISTER", "UNDO"}

    group: StringProperty(
        name="Vertex Group",
        description="The region's vertex group. If empty, the active one",
        options={"SKIP_SAVE"},
    )

    @classmethod
    def poll(cls, context: Context) -> bool:
        if main_mesh(context) is None:
            cls.poll_message_set("Select a mesh")  # type: ignore[attr-defined]
        return main_mesh(context) is not None


class OPTHANDLES_OT_add_region(RegionOperator, Operator):
    """Have the active vertex group move as one rigid piece, with a handle of its own"""

    bl_idname = "opthandles.add_region"
    bl_label = "Add Region"

    def execute(self, context: Context) -> set[str]:
        mesh = main_mesh(context)
        assert mesh is not None
        groups, regions = mesh.vertex_groups, mesh.opthandles.direction.regions
        group = groups.get(self.group) if self.group else groups.active
        if group is None:
            self.report(
                {"ERROR"},
                f"'{mesh.name}' has no vertex group named '{self.group}'"
                if self.group
                else "Make a vertex group for the region first",
            )
            return {"CANCELLED"}
        if group.name not in regions:
            regions.add().name = group.name
        return {"FINISHED"}


class OPTHANDLES_OT_remove_region(RegionOperator, Operator):
    """Stop treating this vertex group as a rigid piece, from the next solve on"""

    bl_idname = "opthandles.remove_region"
    bl_label = "Remove Region"

    def execute(self, context: Context) -> set[str]:
        mesh = main_mesh(context)
        assert mesh is not None
        regions, active = mesh.opthandles.direction.regions, mesh.vertex_groups.active
        index = regions.find(
            self.group if self.properties.is_property_set("group") or not active else active.name
        )
        if index < 0:
            self.report({"ERROR"}, "That vertex group is not a region")
            return {"CANCELLED"}
        regions.remove(index)
        return {"FINISHED"}
