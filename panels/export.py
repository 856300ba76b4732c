"""The task Export: what game engines need, and the file."""

from bpy.types import Context, Panel, UILayout

from ..scene.character.meshes import required_mesh, shape_keys, whole_character
from ..scene.rig.find import active_rig
from . import intents
from .layout import MeshPanel, greyed, main_button


def draw(layout: UILayout, context: Context) -> None:
    main_button(layout, context, "export", intents.export)


class OPTHANDLES_PT_keys_to_bones(MeshPanel, Panel):
    bl_label = "Keys to Bones"
    tasks = {"EXPORT"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        return super().poll(context) and any(
            map(shape_keys, whole_character(required_mesh(context)).meshes)
        )

    def draw(self, context: Context) -> None:
        layout, settings = self.layout, context.scene.opthandles
        if has_bones := intents.keys_on_bones(context):
            main_button(layout, context, "bones_to_keys", intents.bones_to_keys)
        else:
            main_button(layout, context, "keys_to_bones", intents.keys_to_bones)
        column = layout.column(align=True)
        column.active = not has_bones
        column.prop(settings, "bone_count")
        column.prop(settings, "max_influences")
        row = column.row(align=True)
        row.prop(settings, "correctives", toggle=True)
        greyed(row, unless=settings.correctives).prop(settings, "correct_above", slider=False)


class OPTHANDLES_PT_bake(MeshPanel, Panel):
    bl_label = "Bake"
    tasks = {"EXPORT"}

    def draw(self, context: Context) -> None:
        column, rig = self.layout.column(align=True), active_rig(context)
        column.operator("opthandles.bake_poses")
        baked = "Bake to Shape Keys" if rig and rig.can("assign") else "Bake Animation"
        column.operator("opthandles.bake_animation", text=baked)
        column.operator("opthandles.pose_to_shape_key")


class OPTHANDLES_PT_skin(MeshPanel, Panel):
    bl_label = "Skin Weights"
    tasks = {"EXPORT"}

    def draw(self, context: Context) -> None:
        layout, settings = self.layout, context.scene.opthandles
        layout.prop(settings, "max_influences")
        layout.operator("opthandles.weigh_armature").max_influences = settings.max_influences
        column = layout.column(align=True)
        column.prop(settings, "helper_count")
        column.operator("opthandles.fit_weights")
