"""Install the zip into a real Blender, and drive its window with simulated events."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from . import extension
from .project import ROOT, this_platform

_RUNNER = ROOT / "tests" / "window" / "run.py"
_WIDTH, _HEIGHT = 1400, 1000
_SECONDS = 1500


@contextmanager
def display(folder: Path) -> Iterator[dict[str, str]]:
    """The variables that give Blender a screen: the user's own, or else a virtual one."""
    if sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        yield {}
        return
    if not shutil.which("Xvfb"):
        sys.exit("There is no display: install Xvfb, or run this on a desktop")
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
            # Blender's own screenshots come out black here, so the screen's memory is read.
            number, pixels = server.stdout.readline().strip(), folder / "Xvfb_screen0"
            yield {"DISPLAY": f":{number}", "OPTHANDLES_FRAMEBUFFER": str(pixels)}
        finally:
            server.terminate()


def main() -> int:
    parser = argparse.ArgumentParser(prog="dev.py window", description=__doc__)
    parser.add_argument("blender", help="the Blender executable")
    parser.add_argument("names", nargs="*", help="the scenarios to run; by default all")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=ROOT / "out" / "window",
        help="where the screenshots go; docs/images updates the manual",
    )
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, display(Path(scratch)) as screen:
        archive = extension.build(this_platform(), Path(scratch))
        command = [
            options.blender,
            "--factory-startup",
            "--offline-mode",
            "--enable-event-simulate",
        ]
        command += ["--window-geometry", "0", "0", str(_WIDTH), str(_HEIGHT)]
        command += ["--python", _RUNNER, "--", archive, options.output.resolve(), *options.names]
        run = subprocess.run(
            command,
            env=os.environ | screen | {"BLENDER_USER_RESOURCES": str(Path(scratch) / "user")},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            timeout=_SECONDS,
            check=False,
        )
    print(run.stdout)
    # An error in a panel's drawing does not stop Blender; it is only printed.
    return int(run.returncode != 0 or "Traceback" in run.stdout or ", 0 failed" not in run.stdout)


if __name__ == "__main__":
    sys.exit(main())
