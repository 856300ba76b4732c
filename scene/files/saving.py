"""The command's output, which never replaces what it was read from."""

from pathlib import Path

import bpy

from ...solver.errors import InputError


def check_output(output: Path, inputs: list[Path]) -> None:
    """Refuse an `output` that cannot be written, or whose writing would replace an input."""
    if output.suffix.lower() not in {".blend", ".glb", ".fbx"} or output.is_dir():
        raise InputError(f'The output must be a .blend, .glb or .fbx file, not "{output}"')
    if not output.parent.is_dir():
        raise InputError(f'There is no folder "{output.parent}" for the output')
    # Blender writes NAME@ first, and keeps the file that it replaces as NAME1.
    written = [output.with_name(output.name + ending) for ending in ("", "@", "1")]
    for path in filter(Path.exists, written):
        for source in inputs:
            if source.exists() and path.samefile(source):
                raise InputError(
                    f'Writing "{output}" would overwrite the input "{source}": '
                    "choose another output with -o"
                )


def linked_libraries() -> list[Path]:
    """The other .blend files that the open one reads."""
    return [Path(bpy.path.abspath(library.filepath)) for library in bpy.data.libraries]


def save(output: Path) -> None:
    """Save to `output`. A file that is there stays beside it, as Blender's .blend1 backup."""
    bpy.context.preferences.filepaths.save_version = 1
    bpy.ops.wm.save_as_mainfile(filepath=str(output.absolute()), compress=True)
