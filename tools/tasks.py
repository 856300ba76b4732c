"""The commands of dev.py. This runs inside the environment that dev.py made."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from .dev import DEFAULT_BPY
from .no_blas import numpy_wheel
from .project import (
    ROOT,
    WHEEL_LIST,
    copy_files,
    pinned_wheels,
    read_toml,
    source_files,
    this_platform,
)
from .stubs import write_stubs
from .wheels import unpack_solver_libraries


def run_module(*arguments: str | Path, cwd: Path = ROOT) -> None:
    subprocess.run([sys.executable, "-m", *arguments], cwd=cwd, check=True)


def install(groups: tuple[str, ...]) -> None:
    """Install the package and these dependency groups, unless their requirements are as before."""
    settings = read_toml("pyproject.toml")
    project = settings["project"]
    wanted = {group: settings["dependency-groups"][group] for group in groups}
    # The editable install points at this checkout, so a moved one must install again.
    package = [str(ROOT), project["dependencies"], project["scripts"], pinned_wheels()]
    record = Path(sys.prefix) / "installed.json"
    installed = json.loads(record.read_text(encoding="utf-8")) if record.exists() else {}
    if installed.get("package") != package:
        installed = {}
    if all(installed.get(group) == wanted[group] for group in groups):
        return
    requirements = [requirement for group in groups for requirement in wanted[group]]
    print(f"Installing opthandles, {', '.join(requirements)}", flush=True)
    run_module("pip", "install", "--quiet", "-r", WHEEL_LIST, "-e", ROOT, *requirements)
    record.write_text(json.dumps(installed | wanted | {"package": package}), encoding="utf-8")


def install_newest() -> None:
    """Install the package and the tests' tools, with the newest libraries that they allow."""
    tools = read_toml("pyproject.toml")["dependency-groups"]["test"]
    print("Installing opthandles with the newest libraries", flush=True)
    upgrade = ["--upgrade", "--upgrade-strategy=eager"]
    run_module("pip", "install", "--quiet", *upgrade, "-e", ROOT, *tools)
    run_module("pip", "list")  # A failure here is about versions, so the log names them.


def go_without_blas() -> None:
    """Give this environment blender.org's NumPy, and its solver's process what the zip would."""
    libraries = Path(sys.prefix) / "solver-libraries"
    if not libraries.exists():
        run_module("pip", "install", "--quiet", "--force-reinstall", numpy_wheel(blas=False))
    unpack_solver_libraries(this_platform(), libraries)
    os.environ["OPTHANDLES_LIBRARIES"] = str(libraries)


def lint(arguments: list[str]) -> None:
    """Run ruff on all code and mypy on the source. `arguments` go to `ruff check`."""
    run_module("ruff", "check", *arguments)
    run_module("ruff", "format", "--check")
    write_stubs()
    # mypy names a package after its folder, and the checkout may have any name.
    with tempfile.TemporaryDirectory() as scratch:
        copy_files(source_files(), Path(scratch) / "opthandles")
        options = ["--config-file", ROOT / "pyproject.toml", "--cache-dir", ROOT / ".mypy_cache"]
        run_module("mypy", *options, "--package", "opthandles", cwd=Path(scratch))


def test(arguments: list[str]) -> None:
    """Run pytest, on all cores unless the arguments say otherwise."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    options = ["--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"]
    if os.environ.get("OPTHANDLES_NEWEST"):  # That environment has no bpy.
        options.append("--override-ini=testpaths=tests/solver")
    run_module("pytest", *options, *arguments)


def module(name: str) -> Callable[[list[str]], None]:
    return lambda arguments: run_module(name, *arguments)


@dataclass(frozen=True)
class Task:
    summary: str
    groups: tuple[str, ...]
    run: Callable[[list[str]], None]
    needs_template: bool = False  # of ARKit's keys; a build makes it by itself


TASKS = {
    "demo": Task("rig two samples into out/", ("blender",), module("tools.demo")),
    "gallery": Task(
        "rig, pose and draw every character into out/",
        ("blender", "test"),
        module("tools.gallery"),
        needs_template=True,
    ),
    "test": Task("run the tests", ("blender", "torch", "test"), test, needs_template=True),
    "build": Task(
        "make the zips and their index in dist/", ("blender",), module("tools.extension")
    ),
    "bench": Task(
        "run the benchmarks",
        ("blender", "torch", "bench"),
        module("benchmarks"),
        needs_template=True,
    ),
    "train": Task("train the learned Laplacian", ("torch", "train"), module("tools.training")),
    "window": Task("drive a real Blender's window", ("blender",), module("tools.window")),
    "wine": Task("try the Windows zip under Wine", ("blender",), module("tools.wine")),
    "lint": Task("run ruff and mypy", ("blender", "lint"), lint),
}


def groups_for(task: Task, bpy: str) -> tuple[str, ...]:
    """Return the task's groups.

    Other versions of bpy go without torch, which never runs in Blender.
    """
    if bpy == DEFAULT_BPY:
        return task.groups
    return (f"blender{bpy}", *(group for group in task.groups if group not in ("blender", "torch")))


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="dev.py", epilog="Arguments after the command are passed on to it."
    )
    commands = parser.add_subparsers(dest="command", required=True)
    for name, task in TASKS.items():
        commands.add_parser(name, help=task.summary)
    task = TASKS[parser.parse_args(sys.argv[1:2]).command]
    try:
        if os.environ.get("OPTHANDLES_NEWEST"):
            install_newest()
        else:
            install(groups_for(task, os.environ.get("OPTHANDLES_BPY", DEFAULT_BPY)))
        if task.needs_template:
            run_module("tools.face_template")
        if os.environ.get("OPTHANDLES_NO_BLAS"):
            go_without_blas()
        task.run(sys.argv[2:])
    except subprocess.CalledProcessError as error:
        print(f"dev.py: {error.cmd[2]} failed with exit code {error.returncode}", file=sys.stderr)
        return error.returncode
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
