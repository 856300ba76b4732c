"""The child process: its results, its cache, and every way in which it can end."""

import os
import signal
import subprocess
import sys
import time
import venv
from pathlib import Path

import numpy as np
import psutil
import pytest
from shapes import ball, waves

from opthandles.solver import InputError, SolverError, optimize_handles
from opthandles.solver.process import SolverCache, SolverJob

REST, FACES = ball(2)
EXAMPLES = waves(REST)
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="sets another process's limits")


def fed(job, examples=EXAMPLES):
    job.begin(REST, FACES, example_count=len(examples), handle_count=6)
    for index, example in enumerate(examples):
        job.add_example(f"key {index}", example)
    return job


def test_the_child_gives_the_solvers_result_and_leaves_nothing():
    with fed(SolverJob()) as job:
        job.solve(count=6, domain="surface")
        fit = job.result()
        assert job.progress[0] > 0.9
        assert np.allclose(
            job.offsets_at(fit.vertices), (EXAMPLES - REST)[:, fit.vertices], atol=1e-7
        )
    expected = optimize_handles(REST, FACES, EXAMPLES, 6, "surface")
    assert np.array_equal(fit.vertices, expected.vertices)
    assert np.allclose(fit.weights, expected.weights, atol=1e-5)
    assert not job.folder.path.exists()
    assert not psutil.pid_exists(job.pid)


def test_the_cache_serves_the_same_input_only():
    cache, used, fits = SolverCache(), [], []
    for examples, count in [(EXAMPLES, 6), (EXAMPLES, 9), (EXAMPLES[1:], 9)]:
        with fed(SolverJob(), examples) as job:
            job.solve(count=count, domain="surface", cache=cache)
            fits.append(job.result())
            used.append((job.folder.cache_in.exists(), job.folder.cache_out.exists()))
    assert used == [(False, True), (True, False), (False, True)]
    expected = optimize_handles(REST, FACES, EXAMPLES, 9, "surface")
    assert np.allclose(fits[1].weights, expected.weights, atol=1e-5)


def test_bad_examples_are_refused_by_name():
    with fed(SolverJob()) as job:
        with pytest.raises(InputError, match="Example 'smile' has a non-finite"):
            job.add_example("smile", REST * np.nan)
        with pytest.raises(InputError, match="Example 'frown' has 161 vertices"):
            job.add_example("frown", REST[1:])


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize(
    ("name", "message"),
    [("SIGKILL", "was killed"), ("SIGSEGV", r"crashed \(SIGSEGV"), ("SIGTERM", "was stopped")],
)
def test_a_dead_child_is_explained(name, message):
    with fed(SolverJob()) as job:
        os.kill(job.pid, getattr(signal, name))
        job.solve(count=6)
        with pytest.raises(SolverError, match=message):
            job.result()


@linux_only
def test_a_child_out_of_disk_is_explained():
    with fed(SolverJob()) as job:
        psutil.Process(job.pid).rlimit(psutil.RLIMIT_FSIZE, (2000, 2000))
        job.solve(count=6, domain="surface")
        with pytest.raises(SolverError, match="out of disk space"):
            job.result()


@linux_only
def test_a_child_out_of_memory_is_explained():
    rest, faces = ball(5)
    with SolverJob() as job:
        job.begin(rest, faces, example_count=1, handle_count=6)
        job.add_example("wave", waves(rest)[0])
        job.solve(count=6, domain="surface")
        while job.progress[0] < 0.3:
            assert not job.wait(0.002)
        child = psutil.Process(job.pid)
        child.rlimit(psutil.RLIMIT_AS, (child.memory_info().vms,) * 2)
        with pytest.raises(SolverError, match="memory"):
            job.result()


@pytest.mark.parametrize("kind", ["absent", "bare"])
def test_a_broken_python_falls_back_and_says_what_to_install(kind, tmp_path):
    folder = tmp_path / "my python é"
    if kind == "bare":
        venv.create(folder)
    python = str(folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python"))
    cause = "Cannot start" if kind == "absent" else f'"{python}" -m pip install numpy scipy libigl'
    with fed(SolverJob(python)) as job:
        job.solve(count=6, domain="surface", device="gpu")
        fit = job.result()
    assert fit.device == "CPU (NumPy)"
    assert len(fit.notes) == 1
    assert cause in fit.notes[0]
    with SolverJob(python) as job:
        job.test_device()
        report = job.device_report()
    assert not report.usable
    assert cause in report.message


def test_another_python_runs_the_solver_on_torch():
    pytest.importorskip("torch")
    with fed(SolverJob(sys.executable)) as job:
        job.solve(count=6, domain="surface", device="torch")
        assert (job.result().device, job.result().notes) == ("CPU (torch)", [])


def test_the_child_and_its_folder_end_with_a_killed_parent():
    script = (
        "import os, numpy as np; from opthandles.solver.process import SolverJob\n"
        "job = SolverJob(); job.begin(np.eye(3), [[0, 1, 2]], example_count=0, handle_count=1)\n"
        "print(job.pid, job.folder.path, flush=True); os._exit(1)"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=False
    )
    pid, folder = run.stdout.strip().split(" ", 1)

    def alive():
        try:
            return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    for _ in range(600):
        if not alive():
            break
        time.sleep(0.05)
    assert not alive()
    assert not Path(folder).exists()
