"""The Pop Out panel, and what the main panels say about point clouds."""

from bpy.types import Context, Object, Panel, UILayout

from ..scene.character import main_mesh
from ..scene.point_clouds import active_cloud, other_clouds
from .layout import FoldedPanel, paragraph


class OPTHANDLES_PT_pop_out(FoldedPanel, Panel):
    bl_label = "Pop Out"

    def draw(self, _context: Context) -> None:
        column = self.layout.column(align=True)
        column.operator("opthandles.pop_out_image", icon="IMAGE_DATA")
        column.operator("opthandles.project_image", icon="MOD_UVPROJECT")


def describe_cloud(context: Context, cloud: Object) -> str:
    """What Optimize Handles will do with a point-cloud object."""
    has_poses = context.scene.opthandles.source != "NONE" and other_clouds(context, cloud)
    examples = "Examples: the other selected clouds." if has_poses else "No examples."
    return f"{examples} The rig goes on a copy that is made of vertices."


def draw_topology(layout: UILayout, context: Context) -> None:
    """The Solver panel's choices for points that have no connections, or wrong ones."""
    settings, mesh = context.scene.opthandles, main_mesh(context)
    is_bare = active_cloud(context) or (mesh and not mesh.data.edges)
    if not is_bare:
        layout.prop(settings, "ignore_topology")
    if is_bare or settings.ignore_topology:
        paragraph(layout, context, "Connect the points by:")
        layout.row().prop(settings, "laplacian", expand=True)
