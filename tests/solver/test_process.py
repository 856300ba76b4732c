"""The child process: its results, its life between jobs, and every way in which it can end."""

import copy
import os
import shutil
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

from opthandles.solver import Direction, InputError, SolverError, optimize_handles
from opthandles.solver.examples import Examples
from opthandles.solver.notes import Note
from opthandles.solver.process import SolverJob, bootstrap, launch, tasks, warm_children
from opthandles.solver.process import warm as warm_module
from opthandles.solver.process.advice import pip_command
from opthandles.solver.process.child import Child, explain_exit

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
        job.start(tasks.optimize(count=6, domain="surface"))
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


@pytest.fixture
def warm(monkeypatch):
    monkeypatch.setattr(warm_children, "enabled", True)
    yield
    warm_children.stop()


def solved(examples=EXAMPLES, count=6):
    """The number of the child that solved, and its fit."""
    with fed(SolverJob(), examples) as job:
        job.start(tasks.optimize(count=count, domain="surface"))
        return job.pid, job.result()


def test_a_warm_child_gives_what_a_new_one_gives(warm):
    pids = set()
    for examples, count in [(EXAMPLES, 6), (EXAMPLES, 9), (EXAMPLES[4:], 9)]:
        pid, fit = solved(examples, count)
        pids.add(pid)
        expected = optimize_handles(REST, FACES, examples, count, "surface")
        assert np.allclose(fit.weights, expected.weights, atol=1e-5)
    assert len(pids) == 1


def test_what_was_prepared_serves_the_same_input_only(monkeypatch):
    monkeypatch.setattr(tasks, "_prepared", {})
    problems = []
    for fingerprint in ("one", "one", "another"):
        given = tasks.Given(FACES, None, Examples(REST, EXAMPLES), fingerprint, lambda *_: None)
        tasks.BODIES["optimize"](given, domain="surface")
        problems += tasks._prepared.values()
    assert problems[0] is problems[1] is not problems[2]


def test_a_second_face_rig_keeps_the_factors_and_gives_the_same(monkeypatch):
    monkeypatch.setattr(tasks, "_prepared", {})
    given = tasks.Given(FACES, None, Examples(REST, EXAMPLES[:3]), "one", lambda *_: None)
    fits, factors = [], []
    for _ in range(2):
        fits.append(tasks.BODIES["fit_controls"](given, Direction(), None, {}, [], [*"abc"]))
        factors.append(tasks._prepared["one"].green("surface"))
    assert factors[0] is factors[1]
    assert np.array_equal(fits[0].vertices, fits[1].vertices)
    assert np.array_equal(fits[0].weights, fits[1].weights)


def test_closing_an_unfinished_job_kills_a_warm_child(warm):
    pid = solved()[0]
    with fed(SolverJob()) as job:
        assert job.pid == pid
    assert not psutil.pid_exists(pid)


@pytest.mark.parametrize("fate", ["killed", "idle for long"])
def test_a_warm_child_that_is_gone_or_going_is_replaced(fate, warm, monkeypatch):
    pid = solved()[0]
    if fate == "killed":
        psutil.Process(pid).kill()
        wait_for_the_end_of(pid)
    else:
        monkeypatch.setattr(warm_module, "IDLE_SECONDS", 0)
    assert solved()[0] != pid
    assert not psutil.pid_exists(pid)


@pytest.fixture
def update_folder(warm, tmp_path, monkeypatch):
    """Where Blender would unpack an update of the copy that children now run from."""
    solver = tmp_path / "opthandles" / "solver"
    shutil.copytree(Path(bootstrap.__file__).parents[1], solver)
    monkeypatch.setattr(bootstrap, "__file__", str(solver / "process" / "bootstrap.py"))
    return tmp_path / "opthandles@"


def test_a_waiting_child_makes_way_for_an_update(update_folder):
    pid = solved()[0]
    assert solved()[0] == pid
    update_folder.mkdir()
    wait_for_the_end_of(pid)
    # An update that failed may leave its folder. Jobs must still finish.
    assert len(solved()[1].vertices) == 6


def test_a_job_outlives_a_child_that_retires_as_it_comes(update_folder, monkeypatch):
    pid = solved()[0]
    with SolverJob() as job:
        with monkeypatch.context() as patch:
            patch.setattr(Child, "send", lambda *_: None)  # The child does not hear in time.
            assert fed(job).pid == pid
        update_folder.mkdir()
        wait_for_the_end_of(pid)
        job.start(tasks.optimize(count=6, domain="surface"))
        assert len(job.result().vertices) == 6


def test_an_idle_child_ends_by_itself():
    script = (
        "import os; from opthandles.solver.process import worker\n"
        "worker.IDLE_SECONDS = 0; worker.serve(os.getppid())"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE) as child:
        assert child.wait(60) == 0


@pytest.mark.parametrize("python", [None, sys.executable])
@pytest.mark.parametrize("stray", ["PYTHONHOME", "PYTHONPATH"])
def test_stray_variables_do_not_reach_the_child(stray, python, tmp_path, monkeypatch):
    (tmp_path / "json.py").write_text("raise SystemExit('not the standard library')")
    monkeypatch.setenv(stray, str(tmp_path))
    with fed(SolverJob(python)) as job:
        job.start(tasks.optimize(count=6, domain="surface"))
        assert (len(job.result().vertices), job.result().notes) == (6, [])


@pytest.mark.parametrize("code", [0xC0000135, 0xC0000135 - 2**32])
def test_a_missing_dll_is_explained_in_words(code):
    message = str(explain_exit(code, ""))
    assert "DLL" in message
    assert "Visual C++ Redistributable" in message
    assert str(explain_exit(0xC0000005, "")) == (
        "The solver crashed (exit code 0xC0000005): please report this with the mesh"
    )


def test_a_library_that_gives_up_for_lack_of_memory_is_no_crash():
    log = "OpenBLAS error: Memory allocation still failed after 10 retries, giving up.\n"
    assert "ran out of memory" in str(explain_exit(1, log))


def test_blenders_c_runtime_is_put_within_reach_on_windows(tmp_path, monkeypatch):
    (tmp_path / "blender.crt").mkdir()
    monkeypatch.setattr(sys, "executable", str(tmp_path / "4.5" / "python" / "bin" / "python.exe"))
    monkeypatch.setattr(sys, "platform", "win32")
    variables = launch.environment(None)
    assert variables["PATH"].split(os.pathsep)[0] == str(tmp_path / "blender.crt")
    assert variables[bootstrap.RUNTIME_VARIABLE] == str(tmp_path / "blender.crt")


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
        job.start(tasks.optimize(count=6))
        with pytest.raises(SolverError, match=message):
            job.result()


@linux_only
def test_a_child_out_of_disk_is_explained():
    with fed(SolverJob()) as job:
        psutil.Process(job.pid).rlimit(psutil.RLIMIT_FSIZE, (2000, 2000))
        job.start(tasks.optimize(count=6, domain="surface"))
        with pytest.raises(SolverError, match="out of disk space"):
            job.result()


@linux_only
def test_a_child_out_of_memory_is_explained():
    rest, faces = ball(5)
    with SolverJob() as job:
        job.begin(rest, faces, example_count=1, handle_count=6)
        job.add_example("wave", waves(rest)[0])
        job.start(tasks.optimize(count=6, domain="surface"))
        while job.progress[0] < 0.3:
            assert not job.wait(0.002)
        child = psutil.Process(job.pid)
        child.rlimit(psutil.RLIMIT_AS, (child.memory_info().vms,) * 2)
        with pytest.raises(SolverError, match="memory"):
            job.result()


@pytest.mark.parametrize("kind", ["absent", "bare", "without pip"])
def test_a_broken_python_falls_back_and_says_what_to_install(kind, tmp_path):
    folder = tmp_path / "my python é"
    if kind != "absent":
        venv.create(folder, with_pip=kind == "bare")
    python = str(folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python"))
    others = {"absent": "Cannot start", "without pip": "-m venv FOLDER"}
    cause = others.get(kind, pip_command(python, ["numpy", "scipy"]))
    with fed(SolverJob(python)) as job:
        job.start(tasks.optimize(count=6, domain="surface", device="gpu"))
        fit = job.result()
    assert fit.device == "CPU (NumPy)"
    assert len(fit.notes) == 1
    assert cause in fit.notes[0]
    with SolverJob(python) as job:
        job.start(tasks.check_device())
        report = job.device_report()
    assert not report.usable
    assert cause in report.message


def test_another_python_runs_the_solver_on_torch():
    pytest.importorskip("torch")
    with fed(SolverJob(sys.executable)) as job:
        job.start(tasks.optimize(count=6, domain="surface", device="torch"))
        assert (job.result().device, job.result().notes) == ("CPU (torch)", [])


@pytest.mark.parametrize(
    "then", ["pass", "job.start(tasks.optimize(count=1)); job.result(); job.close()"]
)
def test_a_busy_or_warm_child_and_its_folder_end_with_a_killed_parent(then):
    script = (
        "import os, numpy as np\n"
        "from opthandles.solver.process import SolverJob, tasks, warm_children\n"
        "warm_children.enabled = True\n"
        "job = SolverJob(); job.begin(np.eye(3), [[0, 1, 2]], example_count=0, handle_count=1)\n"
        f"{then}; print(job.pid, job.folder.path, flush=True); os._exit(1)"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=False
    )
    pid, folder = run.stdout.strip().split(" ", 1)
    wait_for_the_end_of(int(pid))
    assert not Path(folder).exists()


def wait_for_the_end_of(pid):
    def alive():
        try:
            process = psutil.Process(pid)
            return process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1
        except psutil.NoSuchProcess:
            return False

    for _ in range(600):
        if not alive():
            break
        time.sleep(0.05)
    assert not alive()


def test_a_note_keeps_its_code_when_copied():
    note = copy.deepcopy(Note("no_volume", "Solved on the surface", "INFO"))
    assert (note, note.code, note.level) == ("Solved on the surface", "no_volume", "INFO")
