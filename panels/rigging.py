"""The task Rig: the button, the kind of rig that it makes, and its options."""

from typing import Any

from bpy.types import Context, Panel, UILayout, UIList

from ..scene.character.meanings import explained_meanings
from ..scene.character.meshes import main_mesh
from ..scene.character.roles import Role
from ..scene.clouds.vertex_copies import active_cloud
from ..scene.rig.recipe import Design
from ..scene.solving.choice import choose_rigs
from ..scene.solving.options import SolveOptions
from ..scene.solving.request import BODY_DESIGN, heeds
from . import intents
from .keys import meaning_button
from .layout import FoldedPanel, RowList, fixed_list, greyed, main_button, offer_sample


def draw(layout: UILayout, context: Context) -> None:
    if not _has_subject(context):
        offer_sample(layout, context, "optimize", "Select a mesh, or press Add Sample.", "ANIMAL")
        return
    main_button(layout, context, "optimize", intents.optimize, height=5)
    layout.prop(context.scene.opthandles, "rig")


def _has_subject(context: Context) -> bool:
    return bool(main_mesh(context) or active_cloud(context))


def chosen_designs(context: Context) -> list[Design]:
    """Return the designs of the rigs that Optimize Handles would make. A point cloud has none."""
    plan, options = intents.panel_plan(context), SolveOptions.of(context.scene.opthandles)
    return [request.design for request in choose_rigs(plan, options).requests] if plan else []


class OPTHANDLES_PT_options(FoldedPanel, Panel):
    bl_label = "Options"
    tasks = {"RIG"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        return super().poll(context) and _has_subject(context)

    def draw(self, context: Context) -> None:
        layout, settings, plan = self.layout, context.scene.opthandles, intents.panel_plan(context)
        design = next(reversed(chosen_designs(context)), None)
        has_points = settings.rig != "ARMATURE" and design != BODY_DESIGN
        has_keys = plan and plan.source == "SHAPE_KEYS"
        plays_keys = design and design.drivers == "KEYS"
        _draw_count(greyed(layout, unless=not plays_keys and design != BODY_DESIGN), settings)
        greyed(layout, unless=has_points).prop(settings, "controls")
        greyed(layout, unless=has_points and has_keys).prop(settings, "drive_keys")
        greyed(layout, unless=plays_keys).prop(settings, "named_controls")
        layout.prop(settings, "keep_rigs")
        for name in ("max_influences", "hierarchy", "join_skeleton"):
            if heeds(settings.rig, name):
                layout.prop(settings, name)


class OptionsPanel(FoldedPanel):
    """A mix-in for closed panels under Options."""

    bl_parent_id = "OPTHANDLES_PT_options"


class OPTHANDLES_PT_examples(OptionsPanel, Panel):
    bl_label = "Examples"

    def draw(self, context: Context) -> None:
        layout, settings, plan = self.layout, context.scene.opthandles, intents.panel_plan(context)
        source = plan and plan.source
        layout.prop(settings, "source", text="")
        is_heeded = source == "SHAPE_KEYS" or (source == "ACTIONS" and settings.rig == "BODY")
        greyed(layout, unless=is_heeded).prop(settings, "whole_character")
        OPTHANDLES_UL_keys.roles = roles = plan.character.roles if plan else {}
        stored = plan.meshes[0].opthandles if plan and roles else None
        fixed_list(layout, context, "OPTHANDLES_UL_keys", stored, "key_options", "active_key")
        active = "".join(stored.key_options.keys()[stored.active_key :][:1]) if stored else ""
        row = layout.split(factor=0.3)
        row.enabled = bool(active)
        row.label(text="Means")
        meaning_button(row, active, explained_meanings(plan.character) if plan and active else {})
        # Drawing may not write data, so the list is filled by a button, and by each solve.
        is_stale = plan and stored and stored.key_options.keys() != list(roles)
        greyed(layout, unless=is_stale).operator("opthandles.list_keys", icon="FILE_REFRESH")
        greyed(layout, unless=source == "FRAMES").prop(settings, "use_frame_range")
        limits = greyed(layout, unless=source == "FRAMES" and settings.use_frame_range)
        limits.prop(settings, "frame_start")
        limits.prop(settings, "frame_end")
        greyed(layout, unless=plan and plan.rigs_copies).prop(settings, "frame_step")


class OPTHANDLES_PT_advanced(OptionsPanel, Panel):
    bl_label = "Advanced"

    def draw(self, context: Context) -> None:
        layout, settings, mesh = self.layout, context.scene.opthandles, main_mesh(context)
        layout.prop(settings, "use_target_error")
        greyed(layout, unless=settings.use_target_error).prop(
            settings, "target_error", text="Error"
        )
        has_domain = heeds(settings.rig, "domain")
        layout.label(text="Spread the weights through:")
        greyed(layout, unless=has_domain).prop(settings, "domain", expand=True)
        greyed(layout, unless=has_domain).prop(settings, "refine")
        is_bare = active_cloud(context) or (mesh and not mesh.data.edges)
        greyed(layout, unless=not is_bare).prop(settings, "ignore_topology")
        layout.label(text="Connect the points by:")
        connect = greyed(layout, unless=is_bare or settings.ignore_topology)
        connect.prop(settings, "laplacian", expand=True)
        layout.prop(settings, "seed")


class OPTHANDLES_UL_keys(RowList, UIList):
    roles: dict[str, Role] = {}  # The panel finds them once for all rows.

    def draw_row(self, layout: UILayout, item: Any) -> None:
        role, split = self.roles.get(item.name, Role.IGNORED), layout.split(factor=0.42)
        split.prop(item, "use", text=item.name, translate=False)
        split = split.split(factor=0.75)
        split.prop_menu_enum(item, "role", text=role.title())
        greyed(split, unless=role.is_read).prop(item, "weight", text="", emboss=False)


def _draw_count(row: UILayout, settings: Any) -> None:
    can_choose = intents.chooses_count(settings)
    split = row.split(factor=0.3, align=True)
    greyed(split, unless=can_choose).prop(settings, "auto_count", text="Auto", toggle=True)
    if can_choose and settings.auto_count:
        split.prop(settings, "max_count")
    else:
        split.prop(settings, "count", text="At Most" if settings.use_target_error else "Handles")
