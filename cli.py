"""The `opthandles` command. It drives the add-on's operators in the bpy wheel.

Blender runs in a child process: it prints from C, even while it exits, and can crash on a damaged
file. The command itself prints only the result, or one line that names what went wrong.
"""

import argparse
import contextlib
import importlib.util
import io
import json
import os
import signal
import subprocess
import sys
import tempfile
import traceback
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import psutil

from .scene.core.paths import remove_drafts
from .solver.errors import OptHandlesError
from .solver.face.meanings import REGIONS
from .solver.face.result import CLICKS
from .solver.limits import MAX_HANDLES
from .solver.process import warm_children

_RIGS = ("hooks", "nodes", "armature", "body", "auto")
_CONTROLS = ("empties", "bones", "auto")
_SOURCES = ("auto", "shape-keys", "frames", "actions", "selected")
_DOMAINS = ("auto", "surface", "volume")
_DEVICES = ("cpu", "gpu")
_RESULTS = ("auto", "shape-keys", "frames", "rig")
_METHODS = ("auto", "markers", "worn")
_CLASHES = ("keep", "replace", "rename")
_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"opthandles: error: {message} (see {self.prog} --help)\n")


def _handle_count(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= MAX_HANDLES:
        raise argparse.ArgumentTypeError(f"{text!r} is no whole number from 1 to {MAX_HANDLES}")
    return int(text)


def _number(kind: type, low: float, high: float, text: str) -> Any:
    with contextlib.suppress(ValueError):
        if low <= (number := kind(text)) <= high:
            return number
    raise argparse.ArgumentTypeError(f"{text!r} is no number from {low} to {high}")


def _choice(text: str) -> str:
    """Accept the operators' spelling, SHAPE_KEYS, as well as shape-keys."""
    return text.lower().replace("_", "-")


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = _Parser(prog="opthandles", description="Rig a mesh with a few well-placed handles.")
    commands = parser.add_subparsers(dest="command", required=True)
    _add_optimize(commands)
    _add_transfer(commands)
    _add_arkit(commands)
    _add_take(commands)
    return parser.parse_args(arguments)


def _add_optimize(commands: Any) -> None:
    summary = "place handles that reproduce a file's examples, and save or export the rig"
    add = commands.add_parser("optimize", help=summary, description=summary).add_argument
    add("file", type=Path, help=".blend, glTF, FBX, Alembic, or a folder of OBJ or PLY poses")
    add("-o", "--output", type=Path, help="a .blend, .glb or .fbx (default: NAME-rig.blend, here)")
    add("--count", type=_handle_count, help="number of handles (default: 16)")
    add("--auto-count", action="store_true", help="as few as will do, up to --count or else 64")
    add("--drive-keys", action="store_true", help="drive the shape keys by controls on the skin")
    add("--no-hold", action="store_true", help="let handles move what no example moves")
    for flag, choices, meaning in (
        (
            "--rig",
            _RIGS,
            "hooks, nodes, free bones, a skeleton with IK, or what suits the examples",
        ),
        ("--source", _SOURCES, "where the examples come from"),
        ("--domain", _DOMAINS, "where the weights are smooth"),
        ("--device", _DEVICES, "what to solve on; the GPU needs torch"),
    ):
        text = f"{meaning} (default: %(default)s)"
        add(flag, type=_choice, choices=choices, default=choices[0], help=text)
    text = (
        "what the animator drags; auto takes bones on a skinned mesh and for a face's named "
        "controls (default: auto with --rig auto, otherwise empties)"
    )
    add("--controls", type=_choice, choices=_CONTROLS, help=text)
    add("--no-refine", action="store_true", help="keep the plain biharmonic weights")
    add("--object", action="append", default=[], metavar="NAME", help="mesh to rig; repeatable")
    add("--verbose", action="store_true", help="show all that Blender prints")


def _add_transfer(commands: Any) -> None:
    summary = "carry one file's shape keys, frames or rig to another file's mesh"
    parser = commands.add_parser("transfer", help=summary, description=summary)
    add = parser.add_argument
    add("source", type=Path, help="the file or folder of poses that has the shapes")
    add("target", type=Path, help="the file whose mesh gets them")
    add("-o", "--output", type=Path, help="a .blend, .glb or .fbx (default: TARGET-transfer.blend)")
    either = parser.add_mutually_exclusive_group().add_argument
    either("--markers", type=Path, metavar="FILE", help="a marker table (default: propose them)")
    either("--count", type=_handle_count, help="number of key points (default: as needed)")
    add("--result", type=_choice, choices=_RESULTS, default="auto", help="what to carry across")
    add(
        "--method",
        type=_choice,
        choices=_METHODS,
        default="auto",
        help="how the meshes are matched",
    )
    add("--no-follow", action="store_true", help="do not drive a worn mesh's keys by the body's")
    add(
        "--keys",
        default="",
        metavar="NAMES",
        help='which keys go, as in "jawOpen, eye*, -eyeWide*"',
    )
    either = parser.add_mutually_exclusive_group().add_argument
    either("--replace", action="store_true", help="replace the target's keys of the same names")
    either("--clash", type=_choice, choices=_CLASHES, help="what to do with keys of the same names")
    add("--mirror", type=_choice, choices=("apply", "half"), help="what to do with a live Mirror")
    for role in ("source", "target"):
        add(f"--{role}-object", metavar="NAME", help=f"the {role}'s mesh (default: the main one)")
    add("--verbose", action="store_true", help="show all that Blender prints")


def _add_arkit(commands: Any) -> None:
    summary = "give a file's character ARKit's 52 shape keys, and save or export it"
    parser = commands.add_parser("arkit", help=summary, description=summary)
    add = parser.add_argument
    add("file", type=Path, help="a .blend, glTF, FBX, OBJ or PLY file with a head or a character")
    add("-o", "--output", type=Path, help="a .blend, .glb or .fbx (default: NAME-arkit.blend)")
    add("--object", action="append", default=[], metavar="NAME", help="its mesh; repeatable")
    add("--keys", default="", metavar="NAMES", help='which to add, as in "jawOpen, eye*"')
    either = parser.add_mutually_exclusive_group().add_argument
    either("--replace", action="store_true", help="replace its keys of the same names")
    either("--clash", type=_choice, choices=_CLASHES, help="what to do with keys of the same names")
    add(
        "--no-follow", action="store_true", help="do not drive eyes' and teeth's keys by the face's"
    )
    add("--mirror", type=_choice, choices=("apply",), help="apply live Mirror modifiers first")
    add("--no-own-keys", action="store_true", help="do not build on its blink, smile and vowels")
    for region in REGIONS:
        add(
            f"--{region}",
            type=float,
            default=1.0,
            metavar="X",
            help=f"strength of the {region} (default: 1)",
        )
    add(
        "--click",
        action="append",
        default=[],
        nargs=4,
        metavar=("NAME", "X", "Y", "Z"),
        help=f"a point of a face that is not found; repeatable. The names: {'; '.join(CLICKS)}",
    )
    add("--verbose", action="store_true", help="show all that Blender prints")


def _add_take(commands: Any) -> None:
    summary = "play a recorded take on a file's face, and save or export the animation"
    add = commands.add_parser("take", help=summary, description=summary).add_argument
    add("file", type=Path, help="a file with a head; it gets ARKit's keys if it has none to play")
    add("take", type=Path, help="from Live Link Face, Face Cap, Audio2Face, MediaPipe or Rhubarb")
    add("-o", "--output", type=Path, help="a .blend, .glb or .fbx (default: NAME-take.blend, here)")
    add("--object", action="append", default=[], metavar="NAME", help="its mesh; repeatable")
    for flag, kind, low, high, default, meaning in (
        ("--fps", float, 1, 1000, 0, "the scene's frames a second (default: as it is)"),
        ("--file-rate", float, 1, 1000, 0, "those of the take, if it does not tell"),
        ("--neutral-frame", int, 1, 10**7, 0, "the take's frame, from 1, with the actor at rest"),
        ("--smoothing", float, 0, 1, 0, "from 0 to 1; blinks stay sharp (default: 0)"),
        *((f"--{r}", float, 0, 4, 1, f"strength of the {r} (default: 1)") for r in REGIONS),
    ):
        add(
            flag, type=partial(_number, kind, low, high), default=default, metavar="X", help=meaning
        )
    add("--mirror", action="store_true", help="swap left and right")
    add("--turn-head", action="store_true", help="play the head's rotation on its bone")
    add("--head-bone", default="", metavar="NAME", help="that bone (default: found by its name)")
    add("--turn-eyes", action="store_true", help="play the gaze on the eyes' bones or objects")
    add("--verbose", action="store_true", help="show all that Blender prints")


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    arguments = sys.argv[1:] if arguments is None else arguments
    _print_any_name()
    options = _parse(arguments)
    try:
        print("\n".join(_run_blender(arguments, options)))
    except (OptHandlesError, OSError) as error:
        print("opthandles: error:", *str(error).splitlines(), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("opthandles: interrupted", file=sys.stderr)
        return _INTERRUPTED
    return 0


def _print_any_name() -> None:
    """Make stdout escape the characters that its code page lacks, as Windows' cp1252 lacks most."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def _run_blender(arguments: list[str], options: argparse.Namespace) -> list[str]:
    """Do the job in a child process, and return the lines to print."""
    if importlib.util.find_spec("bpy") is None:
        raise OptHandlesError(
            "This command needs Blender's bpy wheel: install opthandles with its extra, "
            'as in pip install ".[bpy]"'
        )
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="opthandles-") as scratch:
        report = Path(scratch) / "report.json"
        # -P: no module is imported from the working folder, which may be someone else's data.
        command = [sys.executable, "-P", "-c", f"import {__package__}.cli as cli; cli._work()"]
        # Temporary files then go with this folder, however the child ends.
        environment = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), scratch)
        sink = None if options.verbose else subprocess.DEVNULL
        child = psutil.Popen(
            [*command, report, *arguments], env=environment, stdout=sink, stderr=sink
        )
        try:
            code = child.wait()
        except KeyboardInterrupt:
            _kill_process_tree(child)
            raise
        finally:
            remove_drafts(options.output.parent if options.output else Path(), child.pid)
        if not report.exists():
            raise OptHandlesError(
                f"Blender stopped unexpectedly (exit code {int(code)}): --verbose shows its output"
            )
        outcome = json.loads(report.read_text(encoding="utf-8"))
    if "error" in outcome:
        raise OptHandlesError(outcome["error"])
    return outcome["lines"]


def _kill_process_tree(parent: psutil.Process) -> None:
    """End Blender and the solver process that it may have started."""
    with contextlib.suppress(psutil.NoSuchProcess):
        for process in [*parent.children(recursive=True), parent]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        parent.wait()


def _work() -> NoReturn:
    """Run the job in the child process, whose arguments are a report's path and the command's."""
    _print_any_name()  # Blender's importers print names too.
    outcome: dict[str, str | list[str]]
    try:
        from . import cli_jobs  # It imports bpy, which the command itself does without.

        options = _parse(sys.argv[2:])
        outcome = {"lines": getattr(cli_jobs, options.command)(options)}
    except Exception as error:
        traceback.print_exc()
        message = str(error).strip().removeprefix("Error: ")
        if isinstance(error, ImportError):
            message = f"Blender cannot start: {message}"
        elif not isinstance(error, OptHandlesError | OSError | RuntimeError):
            message = f"{type(error).__name__}: {message} (--verbose shows where)"
        outcome = {"error": message}
    Path(sys.argv[1]).write_text(json.dumps(outcome), encoding="utf-8")
    warm_children.stop()
    # The bpy wheel can hang while Python shuts down, and nothing is left to tidy.
    sys.stdout.flush()
    os._exit(0)


if __name__ == "__main__":
    sys.exit(main())
