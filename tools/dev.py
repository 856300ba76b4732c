"""Run a development command in the project's own virtual environment.

    python tools/dev.py demo|test|build|bench|lint [ARGUMENTS]

This file only makes the environment, so that any Python from 3.8 on can start it.
The commands are in tasks.py.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv-dev"
VENV_PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# The bpy 4.5 wheel exists for this one version.
PYTHON_VERSION = "3.11"


def succeeds(command: list[str]) -> bool:
    try:
        return subprocess.run(command, capture_output=True, check=False).returncode == 0
    except OSError:
        return False


def find_python() -> list[str]:
    """The command that starts a Python of the version that bpy needs."""
    probe = f"import sys; sys.exit(not sys.version.startswith('{PYTHON_VERSION}.'))"
    # Every folder is tried, since the first match may be a version manager's dead shim.
    on_path = [shutil.which(f"python{PYTHON_VERSION}", path=path) for path in os.get_exec_path()]
    candidates = [[sys.executable], *([path] for path in on_path if path)]
    for command in [*candidates, ["py", f"-{PYTHON_VERSION}"]]:
        if succeeds([*command, "-c", probe]):
            return command
    sys.exit(
        f"dev.py: Blender's bpy wheel needs Python {PYTHON_VERSION}, and none was found: "
        f"install it, then run this again with python{PYTHON_VERSION}"
    )


def make_venv() -> None:
    """Create the environment, unless a working one is there."""
    if succeeds([str(VENV_PYTHON), "-c", "import pip"]):
        return
    python = find_python()
    print(f"Creating {VENV}", flush=True)
    if subprocess.run([*python, "-m", "venv", "--clear", str(VENV)], check=False).returncode:
        sys.exit(
            f"dev.py: could not create {VENV}; "
            f"on Debian and Ubuntu this needs the package python{PYTHON_VERSION}-venv"
        )


def main() -> int:
    make_venv()
    command = [str(VENV_PYTHON), "-m", "tools.tasks", *sys.argv[1:]]
    try:
        return subprocess.run(command, cwd=ROOT, check=False).returncode
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
