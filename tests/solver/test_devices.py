"""The torch path against NumPy, and falling back when it fails."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from shapes import ball, quick_solve, waves

from opthandles.solver import Direction, devices, fit_bones, fit_weights
from opthandles.solver.backend import Backend
from opthandles.solver.device_check import check_device
from opthandles.solver.devices import Measured
from opthandles.solver.handles.swaps import SwapScorer
from opthandles.solver.threads import thread_count
from opthandles.solver.timings import DeviceTimings, Workload

torch = pytest.importorskip("torch")
needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA or ROCm device")


def solve(device, level=3, **options):
    rest, faces = ball(level)
    # More examples than the compressed rank, so that compression runs too.
    return quick_solve(rest, faces, waves(rest, 80), 18, device=device, **options)


@pytest.mark.parametrize("domain", ["surface", "volume"])
@pytest.mark.parametrize(
    "device", ["torch", pytest.param("gpu", marks=[pytest.mark.gpu, needs_gpu])]
)
def test_torch_agrees_with_numpy(device, domain):
    fit, expected = solve(device, domain=domain), solve("cpu", domain=domain)
    assert fit.device.endswith("(torch)")
    assert expected.device == "CPU (NumPy)"
    assert np.array_equal(fit.vertices, expected.vertices)
    assert np.allclose(fit.weights, expected.weights, atol=1e-6)
    assert fit.error == pytest.approx(expected.error, rel=1e-4)


class StrictDevice(torch.overrides.TorchFunctionMode):
    """Fails where a GPU would: on a stray tensor, or on NumPy mixed with tensors."""

    def __init__(self):
        super().__init__()
        self.called, self.dtypes = [], set()

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name = getattr(function, "__name__", "")
        self.called.append(name)
        assert name != "__array__", "a tensor slipped back to NumPy"
        leaves = torch.utils._pytree.tree_leaves((args, kwargs))
        assert name == "asarray" or not any(isinstance(leaf, np.ndarray) for leaf in leaves), name
        result = function(*args, **(kwargs or {}))
        assert not (isinstance(result, torch.Tensor) and result.is_meta), f"{name}: wrong device"
        self.dtypes.add(getattr(result, "dtype", None) if torch.is_tensor(result) else None)
        return result


def strictly(work):
    # Any tensor made without naming the backend's device lands on "meta".
    with torch.device("meta"), StrictDevice() as mode:
        return work(), mode.called


@pytest.mark.parametrize(
    "slip",
    [lambda: torch.zeros(2), lambda: np.sum(np.asarray(torch.ones(2, device="cpu")))],
)
def test_the_strict_device_catches_slips(slip):
    with pytest.raises(AssertionError):
        strictly(slip)


def test_dense_work_stays_on_the_device():
    transfers = []
    for level in (3, 5):
        fit, called = strictly(lambda level=level: solve("torch", level, domain="volume"))
        assert (fit.device, fit.notes) == ("CPU (torch)", [])
        assert {"embedding_bag", "linalg_inv_ex", "linalg_solve_ex", "matmul"} <= set(called)
        transfers.append(called.count("cpu"))
    assert max(transfers) < 150
    assert transfers[1] < 2 * transfers[0], "16 times the vertices must not mean more transfers"


def test_restarts_are_scored_in_batches(monkeypatch):
    batches, score = [], SwapScorer.score
    monkeypatch.setattr(
        SwapScorer, "score", lambda self, sets: batches.append(len(sets)) or score(self, sets)
    )
    solve("torch")
    assert max(batches) == 4


def test_a_device_out_of_memory_falls_back(monkeypatch):
    put, calls = Backend.put, []

    def fills_up(self, array, dtype=None):
        calls.append(1)
        if self.batched and len(calls) > 30:
            raise torch.OutOfMemoryError("CUDA out of memory.\nTried to allocate 2 GiB")
        return put(self, array, dtype)

    monkeypatch.setattr(Backend, "put", fills_up)
    fit = solve("torch")
    assert fit.device == "CPU (NumPy)"
    assert fit.notes == ["Solved on the CPU: CPU (torch) failed (CUDA out of memory.)"]
    assert fit.error == pytest.approx(solve("cpu").error, rel=1e-3)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("raise OSError('fbgemm.dll is missing')", "torch does not load (fbgemm.dll is missing)"),
        ("raise ModuleNotFoundError(name='torch')", "torch is not installed"),
    ],
)
def test_a_missing_or_broken_torch_falls_back(source, cause, monkeypatch, tmp_path):
    (tmp_path / "torch.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "torch")
    fit = solve("gpu", 2)
    assert (fit.device, fit.notes) == ("CPU (NumPy)", [f"Solved on the CPU: {cause}"])


def test_the_bone_fit_runs_on_the_device_and_agrees_with_numpy():
    rest, faces = ball(3)
    problem = rest, faces, waves(rest, 12), 6
    options = {"direction": Direction(pinned=[0], still=[5])}
    fit, called = strictly(lambda: fit_bones(*problem, device="torch", **options))
    expected = fit_bones(*problem, device="cpu", **options)
    assert (fit.device, expected.device) == ("CPU (torch)", "CPU (NumPy)")
    assert {"embedding_bag", "matmul", "argmin"} <= set(called)
    assert np.allclose(fit.weights, expected.weights, atol=1e-6)


def test_a_riggers_bones_in_a_skin_are_as_good_on_the_device():
    rest, faces = ball(2)
    upper = (0.5 + 2 * rest[:, :1]).clip(0, 1)
    options = {"direction": Direction(even_examples=True), "skin": np.hstack([upper, 1 - upper])}
    problem = rest, faces, waves(rest, 12), 4
    fit, _ = strictly(lambda: fit_bones(*problem, device="torch", **options))
    expected = fit_bones(*problem, device="cpu", **options)
    assert (fit.device, fit.notes) == ("CPU (torch)", [])
    assert fit.error == pytest.approx(expected.error, rel=0.01)


def test_weights_for_locked_bones_agree_on_the_device():
    rest, faces = ball(2)
    problem = rest, faces, waves(rest), fit_bones(rest, faces, waves(rest), 3).transforms
    fit, _ = strictly(lambda: fit_weights(*problem, helpers=2, device="torch"))
    assert (fit.device, fit.notes) == ("CPU (torch)", [])
    assert np.allclose(
        fit.weights, fit_weights(*problem, helpers=2, device="cpu").weights, atol=1e-6
    )


@pytest.mark.parametrize("domain", ["auto", "volume"])
def test_a_device_without_float64_is_given_none(domain, monkeypatch):
    single = replace(devices.choose_backend("torch"), has_float64=False)
    expected = solve("cpu", domain=domain)
    monkeypatch.setattr(devices, "choose_backend", lambda _: single)
    with StrictDevice() as mode:
        fit = solve("gpu", domain=domain)
    assert (fit.device, fit.notes) == ("CPU (torch)", [])
    assert torch.float32 in mode.dtypes
    assert torch.float64 not in mode.dtypes
    assert "embedding_bag" in mode.called
    assert np.array_equal(fit.vertices, expected.vertices)


def test_the_device_check_times_both_and_auto_remembers(monkeypatch):
    monkeypatch.setattr(Measured, "timings", None)
    report = check_device("torch", sizes=(300, 600))
    assert report.usable
    assert "against the CPU's" in report.message
    assert Measured.timings == report.timings == DeviceTimings.from_json(report.timings.to_json())
    assert {*report.timings.samples} == {"controls", "handles", "bones", "body", "correctives"}
    for samples in report.timings.samples.values():
        assert np.shape(samples) == (2, 3)
        assert np.min(samples) > 0
    if not (torch.cuda.is_available() or torch.backends.mps.is_available()):
        report = check_device("gpu")
        assert (report.usable, Measured.timings) == (False, None)
        assert report.message.startswith("torch finds no GPU. ")


def test_the_device_check_notices_wrong_sums(monkeypatch):
    put = Backend.put
    monkeypatch.setattr(
        Backend,
        "put",
        lambda self, array, dtype=None: put(
            self,
            0.9 * array if self.batched and dtype is np.float32 and array.ndim == 2 else array,
            dtype,
        ),
    )
    report = check_device("torch", sizes=(300,))
    assert not report.usable
    assert "disagrees with the CPU" in report.message


def test_auto_takes_the_device_only_where_it_wins(monkeypatch):
    small, large = (Workload("handles", vertices, 70, 16) for vertices in (2000, 20_000))
    samples = {"handles": [[small.size, 1.0, 1.5], [large.size, 5.0, 2.0]]}
    timings = DeviceTimings("torch", thread_count(), 4.0, samples)
    huge = Workload("handles", 500_000, 1000, 32)
    assert [timings.wins(job, started=True) for job in (small, large, huge)] == [False, True, True]
    assert [timings.wins(job, started=False) for job in (large, huge)] == [False, True]
    assert not timings.wins(replace(huge, kind="bones"), started=True)
    for known, device in ((None, "cpu"), (timings, "torch"), (replace(timings, threads=99), "cpu")):
        monkeypatch.setattr(Measured, "timings", known)
        assert devices.fastest_device(large) == device
