"""What holds for every control of the add-on."""

import bpy
import pytest
from blender_kit import add_sheet

from opthandles.panels import menus


def operator_names():
    return dir(bpy.ops.opthandles)


def shown_properties():
    """Every operator's arguments, and the settings that panels draw."""
    owners = [getattr(bpy.ops.opthandles, name).get_rna_type() for name in operator_names()]
    for holder in (bpy.types.Scene, bpy.types.WindowManager):
        groups = [each for each in holder.bl_rna.properties if "opthandles" in each.identifier]
        owners += [group.fixed_type for group in groups]
    stored = bpy.types.Object.bl_rna.properties["opthandles"].fixed_type.properties
    owners += [stored["direction"].fixed_type, stored["key_options"].fixed_type]
    return [
        (owner.identifier, each)
        for owner in owners
        for each in owner.properties
        if each.is_runtime and not each.is_hidden and each.type != "COLLECTION"
    ]


def test_every_control_has_a_tooltip():
    operators = {name: getattr(bpy.ops.opthandles, name) for name in operator_names()}
    assert len(operators) > 30
    bare = [
        name for name, op in operators.items() if "undocumented" in op.get_rna_type().description
    ]
    for owner, each in shown_properties():
        items = each.enum_items if each.type == "ENUM" else ()
        bare += [f"{owner}.{each.identifier}" for part in (each, *items) if not part.description]
    assert bare == []


@pytest.mark.parametrize("with_mesh", [False, True])
def test_every_greyed_out_button_says_why(with_mesh):
    if with_mesh:
        add_sheet(keys=None)
    greyed = [name for name in operator_names() if not getattr(bpy.ops.opthandles, name).poll()]
    assert len(greyed) > 10
    for name in greyed:
        with pytest.raises(RuntimeError, match=r"poll\(\) (?!failed)\w"):
            getattr(bpy.ops.opthandles, name)()


def test_every_operator_is_in_the_menu_and_so_in_the_search():
    listed = [name for names in (menus.MAIN, *menus.GROUPS.values()) for name in names]
    assert sorted(listed) == sorted(operator_names())


def test_the_tab_opens_on_one_panel_and_the_rig():
    panels = [
        getattr(bpy.types, name) for name in dir(bpy.types) if name.startswith("OPTHANDLES_PT")
    ]
    opened = {p.bl_label for p in panels if "DEFAULT_CLOSED" not in getattr(p, "bl_options", ())}
    assert opened == {"OptHandles", "Rig", "Report"}
