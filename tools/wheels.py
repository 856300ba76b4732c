"""Download the pinned wheels, and name them so that every Blender picks the right ones."""

import shutil
import subprocess
import sys
from pathlib import Path

from .project import ROOT, pinned_wheels

# Oldest first. Blender 4.2 to 5.0 have Python 3.11, later ones 3.13.
PYTHONS = ("311", "313")
# Blender's name for each platform, and the wheel tags that run there.
PLATFORMS = {
    "linux-x64": ("manylinux_2_28_x86_64", "manylinux2014_x86_64"),
    "windows-x64": ("win_amd64",),
    "macos-arm64": ("macosx_12_0_arm64",),
    "macos-x64": ("macosx_11_0_x86_64",),
}


def download(platform: str, python: str) -> list[Path]:
    """The pinned wheels for one platform and Python, fetched unless they are there already."""
    folder = ROOT / "vendor" / "wheels" / f"{platform}-cp{python}"
    tags = [f"--platform={tag}" for tag in PLATFORMS[platform]]
    request = [f"--python-version={python}", *tags, *pinned_wheels()]
    record = folder / "request.txt"
    if not record.exists() or record.read_text(encoding="utf-8").splitlines() != request:
        print(f"Downloading wheels for {folder.name}", flush=True)
        if folder.exists():
            shutil.rmtree(folder)
        pip = [sys.executable, "-m", "pip", "download", "--quiet", "--only-binary=:all:"]
        subprocess.run([*pip, "--no-deps", "--dest", str(folder), *request], check=True)
        record.write_text("\n".join(request), encoding="utf-8")
    return sorted(folder.glob("*.whl"))


def bundled_name(filename: str, pythons: list[str]) -> str:
    """The name in the zip of a wheel that serves `pythons`. Blender reads only the name.

    Blender 4.3.0 knows no stable ABI and skips `cp36-abi3`, so the name lists the exact Pythons.
    Blender 4.2.0 ignores the Python tag and takes the name that sorts last, so a wheel that it
    cannot load gets the build tag 0, which sorts before `cp311`.
    """
    library, version, *_, abi, platform = filename.split("-")
    if platform == "any.whl":
        return filename
    build = [] if PYTHONS[0] in pythons else ["0"]
    python_tag = ".".join(f"cp{python}" for python in pythons)
    return "-".join([library, version, *build, python_tag, abi, platform])


def wheels_to_bundle(platform: str) -> dict[str, Path]:
    """Each wheel of a platform's zip, by its name there."""
    paths: dict[str, Path] = {}
    served: dict[str, list[str]] = {}
    for python in PYTHONS:
        for path in download(platform, python):
            paths[path.name] = path
            served.setdefault(path.name, []).append(python)
    return {bundled_name(name, served[name]): path for name, path in sorted(paths.items())}
