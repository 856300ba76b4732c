"""Build one extension zip a platform, and their repository's index, with Blender's own tools."""

import argparse
import importlib.util
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from .face_template import provide_template
from .project import ROOT, copy_files, read_toml, source_files
from .wheels import FOR_BLENDER, PLATFORMS, unpack_solver_libraries, wheels_of

MANIFEST = "blender_manifest.toml"


def run_extension_tool(*arguments: str | Path, quietly: bool = False) -> None:
    """Run what `blender --command extension` runs. The bpy wheel ships it as a script."""
    bpy = importlib.util.find_spec("bpy")
    if bpy is None or bpy.origin is None:
        sys.exit("Building needs the bpy wheel: run `python tools/dev.py build`")
    (script,) = Path(bpy.origin).parent.glob("*/scripts/addons_core/bl_pkg/cli/blender_ext.py")
    done = subprocess.run([sys.executable, script, *arguments], capture_output=quietly, check=False)
    if done.returncode:
        sys.exit((done.stdout + done.stderr).decode() if quietly else done.returncode)


def stage(platform: str, folder: Path) -> None:
    """Fill `folder` with all that one platform's zip holds."""
    licences = ("LICENSE", "vendor/NOTICES.md", "vendor/Apache-2.0.txt", "vendor/MPL-2.0.txt")
    copy_files([*source_files(), provide_template(), *(ROOT / name for name in licences)], folder)
    unpack_solver_libraries(platform, folder / "vendor" / "solver")
    wheels = {f"./wheels/{name}": path for name, path in wheels_of(platform, FOR_BLENDER).items()}
    (folder / "wheels").mkdir()
    for name, path in wheels.items():
        shutil.copyfile(path, folder / name)
    # These go first, since a key after a table's header would belong to that table.
    added = f'platforms = ["{platform}"]\nwheels = {json.dumps(list(wheels), indent=2)}\n\n'
    manifest = (ROOT / MANIFEST).read_text(encoding="utf-8")
    (folder / MANIFEST).write_text(added + manifest, encoding="utf-8")


def build(platform: str, output: Path) -> Path:
    """Write the platform's validated zip into the folder `output`, and return its path."""
    manifest = read_toml(MANIFEST)
    name = f"{manifest['id']}-{manifest['version']}-{platform}.zip"
    with tempfile.TemporaryDirectory() as scratch:
        source, archive = Path(scratch) / "source", Path(scratch) / name
        stage(platform, source)
        run_extension_tool("build", "--source-dir", source, "--output-filepath", archive)
        run_extension_tool("validate", archive)
        output.mkdir(parents=True, exist_ok=True)
        return Path(shutil.move(archive, output / name))


def write_index(folder: Path) -> Path:
    """Make the zips in `folder` an extension repository that any static host can serve.

    Return its index, which lists the newest zip for each platform.
    """
    # It would warn of the older zips, which are taken off the list below.
    run_extension_tool("server-generate", "--repo-dir", folder, quietly=True)
    path = folder / "index.json"
    index = json.loads(path.read_text(encoding="utf-8"))
    # Blender lists every zip, and would then install whichever of them comes last.
    by_age = sorted(index["data"], key=_version)
    newest = {(entry["id"], *entry.get("platforms", ())): entry for entry in by_age}
    index["data"] = [newest[key] for key in sorted(newest)]
    path.write_text(json.dumps(index, indent=2) + "\n", encoding="utf-8")
    return path


def _version(entry: dict[str, Any]) -> tuple[list[int], bool]:
    """Return a key that orders entries by version, with a pre-release before its release."""
    release, _, suffix = entry["version"].partition("+")[0].partition("-")
    return [int(number) for number in release.split(".")], not suffix


def main() -> None:
    parser = argparse.ArgumentParser(prog="dev.py build", description=__doc__)
    parser.add_argument(
        "--platform", action="append", choices=PLATFORMS, help="may be repeated (default: all)"
    )
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "dist", help="folder")
    options = parser.parse_args()
    for platform in options.platform or PLATFORMS:
        archive = build(platform, options.output)
        print(f"Built {archive} ({archive.stat().st_size / 1e6:.0f} MB)", flush=True)
    print(f"Wrote {write_index(options.output)}")


if __name__ == "__main__":
    main()
