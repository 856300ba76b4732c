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
from pathlib import Path
from typing import NoReturn

import psutil

from . import register
from .solver.errors import InputError, OptHandlesError
from .solver.limits import MAX_HANDLES

_RIGS = ("hooks", "nodes")
_SOURCES = ("auto", "shape-keys", "frames", "actions", "selected")
_DOMAINS = ("auto", "surface", "volume")
_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"opthandles: error: {message} (see {self.prog} --help)\n")


def _handle_count(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= MAX_HANDLES:
        raise argparse.ArgumentTypeError(f"{text!r} is no whole number from 1 to {MAX_HANDLES}")
    return int(text)


def _choice(text: str) -> str:
    """Accept the operators' spelling, SHAPE_KEYS, as well as shape-keys."""
    return text.lower().replace("_", "-")


def _identifier(choice: str) -> str:
    return choice.upper().replace("-", "_")


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = _Parser(prog="opthandles", description="Rig a mesh with a few well-placed handles.")
    commands = parser.add_subparsers(dest="command", required=True)
    summary = "place handles that reproduce a file's examples, and save the rig as a .blend"
    add = commands.add_parser("optimize", help=summary, description=summary).add_argument
    add("file", type=Path, help=".blend, glTF, FBX, Alembic, or a folder of OBJ or PLY poses")
    add("-o", "--output", type=Path, help="the .blend to write (default: NAME-rig.blend, here)")
    add("--count", type=_handle_count, default=16, help="number of handles (default: 16)")
    for flag, choices, meaning in (
        ("--rig", _RIGS, "Hook modifiers or one Geometry Nodes modifier"),
        ("--source", _SOURCES, "where the examples come from"),
        ("--domain", _DOMAINS, "where the weights are smooth"),
    ):
        text = f"{meaning} (default: %(default)s)"
        add(flag, type=_choice, choices=choices, default=choices[0], help=text)
    add("--no-refine", action="store_true", help="keep the plain biharmonic weights")
    add("--object", action="append", default=[], metavar="NAME", help="mesh to rig; repeatable")
    add("--verbose", action="store_true", help="show all that Blender prints")
    return parser.parse_args(arguments)


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    arguments = sys.argv[1:] if arguments is None else arguments
    options = _parse(arguments)
    try:
        print("\n".join(_run_blender(arguments, options.verbose)))
    except (OptHandlesError, OSError) as error:
        print("opthandles: error:", *str(error).splitlines(), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("opthandles: interrupted", file=sys.stderr)
        return _INTERRUPTED
    return 0


def _run_blender(arguments: list[str], verbose: bool) -> list[str]:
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
        sink = None if verbose else subprocess.DEVNULL
        child = psutil.Popen(
            [*command, report, *arguments], env=environment, stdout=sink, stderr=sink
        )
        try:
            code = child.wait()
        except KeyboardInterrupt:
            _kill_family(child)
            raise
        if not report.exists():
            raise OptHandlesError(
                f"Blender stopped unexpectedly (exit code {int(code)}): --verbose shows its output"
            )
        outcome = json.loads(report.read_text(encoding="utf-8"))
    if "error" in outcome:
        raise OptHandlesError(outcome["error"])
    return outcome["lines"]


def _kill_family(parent: psutil.Process) -> None:
    """End Blender and the solver process that it may have started."""
    with contextlib.suppress(psutil.NoSuchProcess):
        for process in [*parent.children(recursive=True), parent]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        parent.wait()


def _work() -> NoReturn:
    """The child process. Its arguments are the report to write, then the command's own."""
    outcome: dict[str, str | list[str]]
    try:
        outcome = {"lines": _optimize(_parse(sys.argv[2:]))}
    except Exception as error:
        traceback.print_exc()
        message = str(error).strip().removeprefix("Error: ")
        if isinstance(error, ImportError):
            message = f"Blender cannot start: {message}"
        elif not isinstance(error, OptHandlesError | OSError | RuntimeError):
            message = f"{type(error).__name__}: {message} (--verbose shows where)"
        outcome = {"error": message}
    Path(sys.argv[1]).write_text(json.dumps(outcome), encoding="utf-8")
    # The bpy wheel can hang while Python shuts down, and nothing is left to tidy.
    sys.stdout.flush()
    os._exit(0)


def _optimize(options: argparse.Namespace) -> list[str]:
    import bpy

    from .scene.files import loading, saving, selection

    inputs = loading.files_read(options.file)
    output = options.output or _default_output(options.file)
    saving.check_output(output, inputs)
    register()
    loading.load(options.file)
    saving.check_output(output, saving.linked_libraries())
    meshes = selection.select_meshes(options.object, _identifier(options.source))
    lines = [f"Meshes: {selection.quoted_names(meshes)}"]
    if options.file.is_dir():
        lines.append(f'Rest shape: "{inputs[0].name}"')

    # Blender prints an operator's reports, which hold the fit error and any warnings.
    with contextlib.redirect_stdout(io.StringIO()) as reports:
        status = bpy.ops.opthandles.optimize(
            count=options.count,
            rig=_identifier(options.rig),
            source=_identifier(options.source),
            domain=_identifier(options.domain),
            refine=not options.no_refine,
        )
    if status != {"FINISHED"}:
        raise OptHandlesError(f"No rig was made. {reports.getvalue()}")
    lines += [line.removeprefix("Info: ") for line in reports.getvalue().splitlines() if line]
    if bpy.app.autoexec_fail:
        lines.append("Warning: the file's scripts and Python drivers were not run")
    saving.save(output)
    return [*lines, f'Saved "{output}"']


def _default_output(source: Path) -> Path:
    output = Path(f"{Path(os.path.normpath(source.absolute())).stem}-rig.blend")
    if output.exists():
        raise InputError(f'"{output}" exists: name it with -o to replace it, or choose another')
    return output


if __name__ == "__main__":
    sys.exit(main())
