"""Sub-panels for game engines: bones, their weights, and export."""

from bpy.types import Context, Panel

from ..scene.bones.keys import bones_of
from ..scene.character import main_mesh
from ..scene.rigs.kinds import KINDS
from ..scene.skinning import selection_to_skin
from .layout import FoldedPanel


class OPTHANDLES_PT_bones(FoldedPanel, Panel):
    bl_label = "Bones and Export"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return main_mesh(context) is not None

    def draw(self, context: Context) -> None:
        layout, settings, mesh = self.layout, context.scene.opthandles, main_mesh(context)
        layout.prop(settings, "max_influences")
        for name in sorted({"hierarchy", "join_skeleton"} & KINDS[settings.rig].settings):
            layout.prop(settings, name)
        if mesh and bones_of(mesh.data.shape_keys):
            layout.operator("opthandles.bones_to_keys")
        elif mesh and mesh.data.shape_keys:
            column = layout.column(align=True)
            column.prop(settings, "bone_count")
            row = column.row(align=True)
            row.prop(settings, "correctives", toggle=True)
            row.prop(settings, "correct_above", slider=False)
            column.operator("opthandles.keys_to_bones")
        if all(selection_to_skin(context)):
            layout.operator("opthandles.weigh_armature").max_influences = settings.max_influences
            column = layout.column(align=True)
            column.prop(settings, "helper_count")
            column.operator("opthandles.fit_weights")
        layout.operator("opthandles.export", icon="EXPORT")
