"""Rig a face and a creature as the buttons do, and write the .blend and a picture of the rigs."""

import argparse
from math import radians
from pathlib import Path

import bpy

# isort: split
# It exists only once bpy is imported.
from mathutils import Euler, Matrix

import opthandles
from opthandles.scene.core.state import select_alone
from opthandles.scene.rig.body.view import Body
from opthandles.scene.rig.find import active_rig
from opthandles.scene.rig.rig import Rig

from .controls import widgets_of
from .project import ROOT
from .studio import Studio, silenced

# Each figure's caption, the keys whose controls are dragged, and the bones' turns in degrees.
EXPRESSIONS = (
    ("a face rig, from shape keys", ("smile.L", "smile.R", "jawOpen", "browUp.L", "browUp.R"), {}),
    (
        "a wink, on a turned head",
        ("blink.L", "smile.L", "browUp.R", "earFlop.L"),
        {"head": (0, 24, 9), "upper_arm.R": (25, 0, 0), "forearm.R": (50, 0, 0)},
    ),
)
# A pose that is none of the dog's examples: its controls' drags, and their turns in degrees.
DRAGS = {"torso": (0, 0, -0.015), "front_foot_ik.R": (0, -0.27, 0.2), "foot_ik.L": (0, 0.08, 0)}
TURNS = {
    "torso": (-5, 0, 0),
    "neck_curl": (0, 0, -16),
    "head": (0, 10, 0),
    "tail_curl": (-14, 0, 0),
}
MAIN_CONTROLS = ("torso", "tail_curl", "foot_ik", "front_foot_ik")  # All would be a thicket.
DOG_PLACE = (2, 0, 0)


def pose_like(rig: Rig, keys: tuple[str, ...], turns: dict[str, tuple[float, ...]]) -> None:
    """Move only controls and bones, as an animator would. Drivers set the shape keys."""
    controls = [control for control in rig.posed_controls if control]
    offsets = []
    for name in keys:
        bpy.ops.opthandles.match_example(name=name)
        offsets.append([control.location.copy() for control in controls])
    bpy.ops.opthandles.reset_pose()
    for row in offsets:
        for control, offset in zip(controls, row, strict=True):
            control.location += offset
    for bone in rig.owner.parent.pose.bones:
        angles = map(radians, turns.get(bone.name, (0, 0, 0)))
        bone.rotation_quaternion = Euler(tuple(angles)).to_quaternion()
    bpy.context.view_layer.update()


def photograph_face(studio: Studio, rig: Rig) -> None:
    select_alone(bpy.context, rig.owner)
    meshes = [child for child in rig.owner.parent.children if child.type == "MESH"]
    for caption, keys, turns in EXPRESSIONS:
        pose_like(rig, keys, turns)
        stance = Matrix.Rotation(radians(-10), 4, "Z")
        # At this size, the controls' arrows would be smudges.
        dots = [each._replace(lines=each.lines[:0]) for each in widgets_of(rig.controls)]
        studio.add_figure(meshes, dots, caption, stance, 1.6)


def photograph_creature(studio: Studio, rig: Rig) -> None:
    body, to_origin = Body(rig), rig.owner.matrix_world.inverted()
    shown = [bone for role, bone in body.bones.items() if role.startswith(MAIN_CONTROLS)]
    stance = Matrix.Rotation(radians(-58), 4, "Z") @ Matrix.Scale(1.4, 4) @ to_origin
    caption = f"a body rig, from {len(rig.stored.examples)} poses"
    studio.add_figure(rig.meshes, widgets_of(shown), caption, stance, 2.3)
    for name, offset in DRAGS.items():
        body.bones[name].location = offset
    for name, angles in TURNS.items():
        body.bones[name].rotation_quaternion = Euler(tuple(map(radians, angles))).to_quaternion()
    bpy.context.view_layer.update()
    studio.add_figure(rig.meshes, widgets_of(shown), "a new pose, with IK legs", stance, 2.3)


def rig_the_dog() -> Rig:
    """Press Add Sample Animal and Optimize Handles."""
    bpy.context.scene.cursor.location = DOG_PLACE
    bpy.ops.opthandles.add_sample(kind="ANIMAL")
    bpy.ops.opthandles.optimize(rig="AUTO")
    rig = active_rig(bpy.context)
    assert rig is not None
    return rig


def rig_the_character(count: int | None) -> Rig:
    """Press Add Sample, Optimize Handles and, with the shirt selected, Transfer to Selected."""
    context, operators = bpy.context, bpy.ops.opthandles
    operators.add_sample(kind="CHARACTER")
    panel = context.scene.opthandles
    names = "auto_count", "drive_keys", "named_controls", "controls"
    settings = {name: getattr(panel, name) for name in names}
    plain = {"count": count, "auto_count": False, "drive_keys": False} if count else {}
    operators.optimize(**settings | plain)
    bpy.data.objects["Shirt"].select_set(True)
    operators.transfer_to_selected()
    rig = active_rig(context)
    assert rig is not None
    return rig


def main() -> None:
    parser = argparse.ArgumentParser(prog="dev.py demo", description=__doc__)
    parser.add_argument("--count", type=int, help="so many plain handles, and no face rig")
    parser.add_argument("--samples", type=int, default=16, help="render samples a pixel")
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "out", help="folder")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    blend, picture = (options.output.resolve() / name for name in ("demo.blend", "demo.png"))

    bpy.ops.wm.read_factory_settings(use_empty=True)
    opthandles.register()
    try:
        face, dog = rig_the_character(options.count), rig_the_dog()
        with silenced():
            bpy.ops.wm.save_as_mainfile(filepath=str(blend), compress=True)
        studio = Studio()
        photograph_face(studio, face)
        photograph_creature(studio, dog)
        studio.render(picture, options.samples)
    finally:
        opthandles.unregister()  # The bpy wheel hangs on exit while an add-on is registered.
    print(f"Wrote {blend} and {picture}")


if __name__ == "__main__":
    main()
