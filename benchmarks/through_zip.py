"""Whole clicks through the installed zip, with pip's NumPy and with one that has no BLAS."""

import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

from tools import bare_python, extension, no_blas, project

from . import zip_jobs
from .data import data_folder
from .measure import Rows

_RELEASE = "af23266"  # 1.1
_FACE = "Handles, ict"
_SAMPLE_SECONDS = 0.02


class Blender:
    """The bpy wheel in a Python that has only it and a NumPy, with a zip installed."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self._process = process

    def seconds(self, job: str) -> float:
        self._prepare(job)
        return float(self._answer())

    def peak_bytes(self, job: str) -> int:
        """The most that Blender and the solver hold together during the job."""
        self._prepare(job)
        blender, peak = psutil.Process(self._process.pid), 0
        with ThreadPoolExecutor() as grams:
            answer = grams.submit(self._answer)
            while not answer.done():
                with suppress(psutil.NoSuchProcess, TimeoutError):
                    # A child that has not yet started its program shows its parent's memory.
                    solvers = [p for p in blender.children() if p.cmdline() != blender.cmdline()]
                    peak = max(peak, sum(p.memory_info().rss for p in (blender, *solvers)))
                    answer.result(_SAMPLE_SECONDS)
        return peak

    def _prepare(self, job: str) -> None:
        print(job, file=self._process.stdin, flush=True)
        self._answer()

    def _answer(self) -> str:
        for line in self._process.stdout or ():
            if line.startswith(zip_jobs.ANSWER):
                return line.removeprefix(zip_jobs.ANSWER)
        raise RuntimeError("Blender stopped: see its error above")


@contextmanager
def blender_with(archive: Path, *, blas: bool) -> Iterator[Blender]:
    with tempfile.TemporaryDirectory() as scratch:
        python = bare_python.make_python(Path(scratch) / "python", "bpy")
        with zipfile.ZipFile(no_blas.numpy_wheel(blas=blas)) as wheel:
            wheel.extractall(bare_python.site_packages(python))
        environment = os.environ | {"BLENDER_USER_RESOURCES": scratch}
        environment.pop("OPTHANDLES_LIBRARIES", None)
        command = [python, "-P", zip_jobs.__file__, archive, data_folder().resolve()]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, env=environment, **pipes) as process:
            blender = Blender(process)
            blender.seconds(_FACE)  # Python compiles the libraries on their first use.
            yield blender


def median_seconds(blenders: list[Blender], job: str, repeats: int) -> list[float]:
    """Of each Blender. They take turns, so that a slow spell of the machine falls on all."""
    seconds = [[blender.seconds(job) for blender in blenders] for _ in range(repeats)]
    return np.median(seconds, axis=0).tolist()


def without_blas() -> Rows:
    """Time every capability in the installed zip, with pip's NumPy and with one that has no BLAS.

    blender.org builds Blender so for Windows and Linux. The two take turns, and each job starts in
    a new file with no solver waiting. A drag is a hundred evaluated steps.
    """
    rows = []
    with ExitStack() as stack:
        archive = _build(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        blenders = [stack.enter_context(blender_with(archive, blas=b)) for b in (True, False)]
        for job in zip_jobs.JOBS:
            pip, bare = median_seconds(blenders, job, 3)
            rows.append(
                {"job": job, "pip's NumPy (s)": pip, "no BLAS (s)": bare, "time ratio": bare / pip}
            )
    return rows


def beside_release() -> Rows:
    """The first click in a file, on `ict`, in the last release and now."""
    rows = []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        archives = _build_release(folder), _build(folder)
        blenders = [stack.enter_context(blender_with(each, blas=True)) for each in archives]
        for job in zip_jobs.CLICKS:
            before, now = median_seconds(blenders, job, 3)
            peaks = " / ".join(f"{blender.peak_bytes(job) / 1e9:.2f}" for blender in blenders)
            times = {"1.1 (s)": before, "now (s)": now, "of 1.1's": now / before}
            rows.append({"click": job, **times, "peak (GB), 1.1 / now": peaks})
    return rows


def _build(folder: Path) -> Path:
    return extension.build(project.this_platform(), folder)


def _build_release(folder: Path) -> Path:
    """The last release's zip, made by its own tools from this repository's history."""
    source, output = folder / "source", folder / "release"
    git = ["git", "archive", "--format=zip", "-o", folder / "source.zip", _RELEASE]
    subprocess.run(git, cwd=project.ROOT, check=True)
    with zipfile.ZipFile(folder / "source.zip") as files:
        files.extractall(source)
    build = ["-m", "tools.extension", "--platform", project.this_platform(), "-o", output]
    subprocess.run([sys.executable, *build], cwd=source, check=True)
    (archive,) = output.glob("*.zip")
    return archive
