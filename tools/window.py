"""Install the zip into a real Blender, and drive its window with simulated events."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from . import debian, extension
from .project import ROOT, this_platform

_SCENARIOS, _MANUAL = ROOT / "tests" / "window", ROOT / "docs" / "images"
_WIDTH, _HEIGHT = 1366, 768  # a small laptop's
_SECONDS = 2400
_DEBIAN = "debian"
# Scenarios take our samples in place of those that are missing.
_REAL_FILES = ("scenes/fox-animations.glb", "scenes/Godette.glb", "takes/livelink.csv")


@contextmanager
def virtual_display(folder: Path) -> Iterator[str]:
    """Run an X server whose pixels are a file in `folder`. Yields the display's name."""
    if not shutil.which("Xvfb"):
        sys.exit("The window needs a virtual screen: install Xvfb")
    screen = f"{_WIDTH}x{_HEIGHT}x24"
    command = [
        "Xvfb",
        "-displayfd",
        "1",
        "-nocursor",
        "-nolisten",
        "tcp",
        "-screen",
        "0",
        screen,
        "-fbdir",
        str(folder),
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout is not None
        try:
            yield f":{server.stdout.readline().strip()}"
        finally:
            server.terminate()


def play(blender: str, scratch: Path, names: list[str]) -> bool:
    """Run scenarios, with all their files in `scratch`. Returns whether they passed."""
    is_debian = blender == _DEBIAN
    seen = debian.inside(scratch) if is_debian else scratch
    archive = extension.build(this_platform(), scratch)
    shutil.copytree(_SCENARIOS, scratch / "scenarios")
    _copy_real_files(scratch / "data")
    variables = {"BLENDER_USER_RESOURCES": str(seen / "user"), "TMPDIR": str(seen)}
    has_desktop = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    with ExitStack() as stack:
        if is_debian or not has_desktop:
            variables["DISPLAY"] = stack.enter_context(virtual_display(scratch))
            # Blender's own screenshots come out black here, so the screen's memory is read.
            variables["OPTHANDLES_FRAMEBUFFER"] = str(seen / "Xvfb_screen0")
        command = (
            debian.blender_command(variables | {"HOME": str(seen)}) if is_debian else [blender]
        )
        command += ["--factory-startup", "--offline-mode", "--enable-event-simulate"]
        command += ["--window-geometry", "0", "0", str(_WIDTH), str(_HEIGHT)]
        command += ["--python", str(seen / "scenarios" / "run.py"), "--"]
        command += [str(seen / archive.name), str(seen / "pictures"), *names]
        status, output = _run(command, variables)
        if _show_crash(scratch):
            print("Blender has crashed. A new one goes on with the same scenario.", flush=True)
            done = [f"-{name}" for name in re.findall(r"^passed: (\w+)", output, re.MULTILINE)]
            status, more = _run(command + done, variables)
            output += more
            _show_crash(scratch)
    # An error in a panel's drawing does not stop Blender; it is only printed.
    return status == 0 and "Traceback" not in output and ", 0 failed" in output


def _copy_real_files(folder: Path) -> None:
    """Copy the real data that scenarios use into `folder`, where Debian's Blender can see it."""
    data = Path(os.environ.get("OPTHANDLES_DATA") or ROOT.parent / "shared" / "data")
    folder.mkdir()
    for path in filter(Path.exists, (data / name for name in _REAL_FILES)):
        shutil.copyfile(path, folder / path.name)


def _show_crash(folder: Path) -> bool:
    """Print and delete Blender's crash logs, and tell whether there was any."""
    logs = list(folder.glob("*.crash.txt"))
    for log in logs:
        print(log.read_text(encoding="utf-8", errors="replace"))
        log.unlink()
    return bool(logs)


def _run(command: list[str], variables: dict[str, str]) -> tuple[int, str]:
    """Run Blender, and show its output as it comes. Return its exit status and that output."""
    with subprocess.Popen(
        command,
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    ) as process:
        assert process.stdout is not None
        watchdog, output = threading.Timer(_SECONDS, process.terminate), ""
        watchdog.start()
        try:
            for line in process.stdout:
                print(line, end="", flush=True)
                output += line
        finally:
            watchdog.cancel()
    return process.returncode, output


def main() -> int:
    parser = argparse.ArgumentParser(prog="dev.py window", description=__doc__)
    parser.add_argument("blender", help=f"a Blender executable, or {_DEBIAN} to install Debian's")
    parser.add_argument("names", nargs="*", help="scenarios, or groups of them; by default all")
    parser.add_argument(
        "-o", "--output", type=Path, default=ROOT / "out" / "window", help="for the screenshots"
    )
    parser.add_argument("--renew", action="store_true", help="replace the manual's pictures too")
    options = parser.parse_intermixed_args()
    if options.blender == _DEBIAN:
        debian.install()
    parent = debian.SYSTEM / "tmp" if options.blender == _DEBIAN else None
    with tempfile.TemporaryDirectory(dir=parent) as scratch:
        pictures = Path(scratch) / "pictures"
        pictures.mkdir()
        has_passed = play(options.blender, Path(scratch), options.names)
        shutil.copytree(pictures, options.output, dirs_exist_ok=True)
        for picture in pictures.iterdir() if has_passed and options.renew else ():
            if (_MANUAL / picture.name).exists():
                shutil.copyfile(picture, _MANUAL / picture.name)
    return int(not has_passed)


if __name__ == "__main__":
    sys.exit(main())
