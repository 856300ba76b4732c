"""Rig the sample character, and write the .blend and a picture of the rig at work."""

import argparse
from pathlib import Path

import bpy

import opthandles

from .project import ROOT
from .studio import Studio

# Each figure is posed by adding up the handles' offsets in these examples.
POSES = (
    ("jawOpen", "wave.L"),
    ("earFlop.R", "lean.R", "kick.L"),
    ("squash", "smile.L", "smile.R"),
)


def pose_like(handles: list[bpy.types.Object], examples: tuple[str, ...]) -> None:
    """Move only the handles, as an animator would. The shape keys stay at zero."""
    bpy.ops.opthandles.reset_pose()
    rest = [handle.location.copy() for handle in handles]
    posed = [location.copy() for location in rest]
    for name in examples:
        bpy.ops.opthandles.match_example(name=name)
        for index, handle in enumerate(handles):
            posed[index] += handle.location - rest[index]
    for handle, location in zip(handles, posed, strict=True):
        handle.location = location
    bpy.context.view_layer.update()


def photograph(model: bpy.types.Object, path: Path, samples: int) -> None:
    handles = [item for item in bpy.context.selectable_objects if item.type == "EMPTY"]
    studio = Studio()
    for examples in ((), *POSES):
        pose_like(handles, examples)
        markers = [handle.matrix_world.translation for handle in handles]
        studio.add_figure(model, markers, " + ".join(examples) or f"{len(handles)} handles at rest")
    studio.render(path, samples)


def main() -> None:
    parser = argparse.ArgumentParser(prog="dev.py demo", description=__doc__)
    parser.add_argument("--count", type=int, default=32, help="number of handles")
    parser.add_argument("--samples", type=int, default=16, help="render samples a pixel")
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "out", help="folder")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    blend, picture = (options.output.resolve() / name for name in ("demo.blend", "demo.png"))

    bpy.ops.wm.read_factory_settings(use_empty=True)
    opthandles.register()
    try:
        bpy.ops.opthandles.add_sample()
        bpy.ops.opthandles.optimize(count=options.count)
        bpy.ops.wm.save_as_mainfile(filepath=str(blend), compress=True)
        photograph(bpy.context.active_object, picture, options.samples)
    finally:
        opthandles.unregister()  # The bpy wheel hangs on exit while an add-on is registered.
    print(f"Wrote {blend} and {picture}")


if __name__ == "__main__":
    main()
