"""What to install for a GPU, as commands that each system's own shell accepts."""

import platform
import shlex
import sys
from collections.abc import Sequence

from .bootstrap import ADVISED_PYTHON, why_pip_fails
from .launch import bundled_libraries

# Windows' default torch is a CPU build. Linux's has CUDA, and an Apple chip's has Metal.
_WINDOWS_CUDA = ("--index-url", "https://download.pytorch.org/whl/cu130")
_CARDS = (
    "Without a graphics card, nothing is needed. With a recent NVIDIA one, install torch for it, "
    "a download of a few gigabytes; pytorch.org has the command for other cards"
)


def pip_command(python: str, arguments: Sequence[str]) -> str:
    """Return `python -m pip install` with these arguments, for PowerShell or a POSIX shell."""
    if sys.platform == "win32":  # PowerShell takes a quoted path for a string, unless & calls it.
        program = "& '{}'".format(python.replace("'", "''").replace("\u2019", "\u2019\u2019"))
    else:
        program = shlex.quote(python)
    return " ".join([program, "-m pip install", *arguments])


def how_to_run(python: str, arguments: Sequence[str]) -> str:
    """Return the pip command for these arguments, with where to type it."""
    shell = "PowerShell" if sys.platform == "win32" else "a terminal"
    return f"In {shell}, run: {pip_command(python, arguments)}"


def torch_advice(python: str) -> str:
    """Return advice on giving `python`, this process's interpreter, a torch for the GPU."""
    if sys.platform == "darwin" and platform.machine() != "arm64":
        return "torch has no build for Intel Macs, nor for an Intel Python on an Apple chip"
    if any(folder in sys.path for folder in bundled_libraries()):  # This is Blender's own Python.
        return (
            f"Install {ADVISED_PYTHON}, enter it as Python with Torch, and test again: "
            "that gives the command for torch"
        )
    if obstacle := why_pip_fails():
        return obstacle
    # Without the force, pip would keep a CPU build of the same version.
    arguments = ["--force-reinstall", "torch", *(_WINDOWS_CUDA if sys.platform == "win32" else ())]
    needs = "It needs macOS 14 or later" if sys.platform == "darwin" else _CARDS
    return f"{needs}. {how_to_run(python, arguments)}"
