"""The buttons' solves on procedural characters, and the command that measures a GPU with them."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import igl
import numpy as np
import pytest
from scipy.spatial import KDTree

from opthandles import solver
from opthandles.solver import devices
from opthandles.solver.notes import Note
from opthandles.solver.threads import thread_count
from opthandles.solver.timings import DeviceTimings, Workload
from opthandles.solver.trials import __main__ as command
from opthandles.solver.trials import jobs
from opthandles.solver.trials.creature import make_creature
from opthandles.solver.trials.face import make_face


@pytest.mark.parametrize("vertices", [2000, 12_000])
def test_the_face_is_symmetric_and_its_keys_move_what_they_name(vertices):
    face = make_face(vertices)
    assert len(face.rest) == pytest.approx(vertices, rel=0.1)
    gaps, images = KDTree(face.rest).query(face.rest * (-1, 1, 1))
    assert gaps.max() < 1e-9
    moves = dict(zip(face.names, face.keys - face.rest, strict=True))
    left, right = moves["mouthSmileLeft"], moves["mouthSmileRight"]
    assert np.allclose(left[images] * (-1, 1, 1), right, atol=1e-6)
    assert face.rest[left[:, 2].argmax(), 0] > 0.1
    assert moves["jawOpen"][:, 2].min() < -0.05
    assert min(np.abs(each).max() for each in moves.values()) > 0.01


def test_the_creature_is_its_skinning_but_for_muscles_at_the_joints():
    body = make_creature(2000, 5)
    assert len(body.rest) == pytest.approx(2000, rel=0.1)
    assert np.allclose(body.poses[0], body.rest, atol=1e-6)
    assert igl.fast_winding_number(body.rest, body.faces, np.array([[0, 0, 0.88]])) > 0.9
    points = np.column_stack([body.rest, np.ones(len(body.rest))])
    skinned = np.einsum("nb,pbij,nj->pni", body.weights, body.transforms, points)
    misses = np.linalg.norm(body.poses - skinned, axis=2)
    assert misses[:, body.weights.max(axis=1) == 1].max() < 1e-5
    assert misses.max() > 0.01


class AskedError(Exception):
    pass


@pytest.mark.parametrize("job", jobs.JOBS, ids=lambda job: job.name)
def test_a_trial_is_filed_under_the_workload_that_its_solve_asks_about(job, monkeypatch):
    def tell(workload):
        raise AskedError(workload)

    monkeypatch.setattr(devices, "fastest_device", tell)
    trial = job.trial(300)
    with pytest.raises(AskedError) as asked:
        trial.run("auto")
    assert asked.value.args == (trial.workload,)


def test_timings_of_release_1_1_are_ignored():
    timings = DeviceTimings("gpu", thread_count(), 1.0, {"handles": [[1e6, 9.0, 1.0]]})
    assert DeviceTimings.from_json(timings.to_json()) == timings
    for text in (json.dumps(vars(timings)), "", "[]", "3", "{}"):
        assert DeviceTimings.from_json(text) is None


def test_the_command_runs_from_a_bare_folder_of_any_name(tmp_path):
    pytest.importorskip("torch")
    clone = tmp_path / "my clone-2"
    shutil.copytree(Path(solver.__file__).parent, clone / "solver")
    arguments = ["-E", "-m", "solver.trials", "--device", "torch", "--sizes", "300"]
    arguments += ["--seconds", "3600"]  # A busy machine must not make it skip a solve.
    done = subprocess.run(
        [sys.executable, *arguments], cwd=clone, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    solves, stages = done.stdout.split("Where the time goes")
    assert solves.count(" agree\n") == len(jobs.JOBS)
    assert all(job.name in stages for job in jobs.JOBS)


@pytest.mark.parametrize(
    ("on_device", "code", "word"),
    [
        ((1.01, []), 0, " agree"),
        ((1.5, []), 1, "DISAGREE"),
        ((np.nan, []), 1, "DISAGREE"),
        ((1.0, [Note("device_failed", "Solved on the CPU")]), 1, "FAILED: Solved on the CPU"),
    ],
)
def test_the_exit_code_says_whether_the_results_agree(monkeypatch, capsys, on_device, code, word):
    pytest.importorskip("torch")
    trial = jobs.Trial(
        Workload("handles", 300, 1, 1),
        lambda device, _: (1.0, []) if device == "cpu" else on_device,
    )
    monkeypatch.setattr(jobs, "JOBS", [replace(jobs.JOBS[0], trial=lambda _: trial)])
    assert command.main(["--device", "torch", "--sizes", "300"]) == code
    assert word in capsys.readouterr().out


def test_the_command_keeps_to_its_time_and_refuses_bad_input(capsys):
    pytest.importorskip("torch")
    assert command.main(["--device", "torch", "--seconds", "0"]) == 1
    assert capsys.readouterr().out.count("skipped") == 2 * len(jobs.JOBS)
    for wrong in (["--device", "cpu"], ["--device", "abacus"], ["--sizes", "3"]):
        with pytest.raises(SystemExit, match="2"):
            command.main(wrong)


def test_without_a_gpu_the_command_says_what_to_do(monkeypatch, capsys):
    monkeypatch.setattr(pytest.importorskip("torch").cuda, "is_available", lambda: False)
    with pytest.raises(SystemExit, match="2"):
        command.main(["--device", "cuda"])
    said = capsys.readouterr().err
    assert said.startswith("torch finds no GPU. ")
    assert "--device torch" in said
