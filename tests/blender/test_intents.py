"""What the panel says that its buttons are about to do."""

import bpy
import pytest
from blender_kit import active, add_sheet, add_waving_sheet, optimize, select

from opthandles.panels import intents
from opthandles.solver.errors import InputError


def said(button="optimize"):
    return getattr(intents, button)(bpy.context)


def test_it_says_what_auto_picks():
    bare = add_sheet("Bare", keys=None)
    assert said() == (
        "Spreads handles over Bare, by the shape alone. For a face rig, press Add ARKit Keys first."
    )
    add_waving_sheet()
    assert said().startswith(
        "Keeps its skeleton: set Rig to Body to learn a new one. Spreads handles"
    )
    bpy.context.scene.opthandles.rig = "HOOKS"
    assert said() == "Fits up to 64 handles to the actions of Sheet, on a copy."
    select(add_sheet("Keyed"), bare)
    assert said() == (
        "Adds controls that play 3 shape keys on Keyed, Bare. "
        "For a face, press Identify Keys first."
    )


def test_it_follows_the_settings_and_warns_of_replacing():
    sheet, settings = add_sheet(), bpy.context.scene.opthandles
    settings.rig, settings.count = "ARMATURE", 1
    assert said() == "Fits 1 bone to 3 shape keys of Sheet."
    optimize()
    sheet.opthandles.key_options["bump"].use = False
    assert said() == "Fits 1 bone to 2 shape keys of Sheet. Replaces the rig."


def test_it_names_the_whole_characters_meshes():
    bpy.ops.opthandles.add_sample(kind="CHARACTER")
    reason, plan = said().split(". ")
    assert reason == "Local keys make a face rig"
    assert plan == "Adds control bones that play 16 shape keys on Body, Eyes, Teeth."
    assert said("keys_to_bones") == "Has 40 new bones play 16 shape keys of Body, Eyes, Teeth."
    assert said("export").startswith("Writes Body, Eyes, Shirt and 1 more as glTF or FBX")
    select(active(), bpy.data.objects["Shirt"])
    bpy.context.scene.opthandles_transfer.only_keys = "belly, smile*"
    assert "up to 3 keys from Body to Shirt" in said("transfer_to_selected")


def test_it_says_what_happens_to_keys_that_exist():
    add_sheet().data.shape_keys.key_blocks["bump"].name = "jawOpen"
    has = "The character has 1 of these 52 keys already."
    assert said("add_arkit_keys") == f"{has} Asks whether to replace them."
    bpy.context.scene.opthandles_transfer.clash = "KEEP"
    assert said("add_arkit_keys") == f"{has} Adds the others."
    select(add_sheet("Body"), bpy.data.objects["Sheet"])
    assert said("transfer_to_selected") == "Sheet has 2 of Body's 3 keys already. Adds the others."


def test_it_says_when_nothing_could_drive_a_corrective():
    add_sheet("Bare", keys=None)
    with pytest.raises(InputError, match="no bones or shape keys"):
        said("sculpt_pose")
    sheet = add_sheet()
    assert said("sculpt_pose").startswith("Pose Sheet first")
    sheet.data.shape_keys.key_blocks["bump"].value = 1
    assert said("sculpt_pose").startswith("Lets you sculpt Sheet")


def test_it_says_whether_a_take_has_keys_to_play():
    add_sheet("Bare", keys=None)
    assert not intents.has_face_keys(bpy.context)
    sheet = add_sheet()
    assert intents.has_face_keys(bpy.context)
    assert "Identify Keys" in said("import_take")
    sheet.data.shape_keys.key_blocks["bump"].name = "jawOpen"
    assert "plays it on 1 key" in said("import_take")


def test_a_creatures_poses_are_no_keys_for_a_face():
    bpy.ops.opthandles.add_sample(kind="ANIMAL")
    assert "make a body rig" in said("keys_to_bones")
    bpy.ops.opthandles.optimize(rig="AUTO")
    assert not intents.has_face_keys(bpy.context)
    assert said("sculpt_pose").startswith("Pose Animal first")
    bpy.ops.opthandles.match_example(name="paw_up")
    bpy.context.view_layer.update()
    assert said("sculpt_pose").startswith("Lets you sculpt Animal")


@pytest.mark.parametrize(
    "button",
    [
        "optimize",
        "add_arkit_keys",
        "transfer_to_selected",
        "sculpt_pose",
        "keys_to_bones",
        "export",
    ],
)
def test_a_grey_button_says_what_to_select(button):
    assert not getattr(bpy.ops.opthandles, button).poll()
    with pytest.raises(InputError, match=r"^Select "):
        said(button)
