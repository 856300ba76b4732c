"""Fixtures for the tests that run inside real Blender."""

import typing
from types import SimpleNamespace

import products
import pytest

bpy = pytest.importorskip("bpy")
pytest.register_assert_rewrite("export_kit")

import shared_solver  # noqa: E402

import opthandles  # noqa: E402
from opthandles.solver.process import SolverJob  # noqa: E402


@pytest.fixture(autouse=True, scope="session")
def no_hang_at_exit():
    """Blender's glTF exporter leaves its classes in `typing`'s caches, which SciPy keeps alive."""
    yield
    for clear in typing._cleanups:
        clear()


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(item, nextitem):
    if nextitem is None or nextitem.path.parent != item.path.parent:
        shared_solver.stop()


@pytest.fixture(autouse=True)
def solver_process(request, monkeypatch):
    if request.node.get_closest_marker("own_solver"):
        shared_solver.stop()
    else:
        shared_solver.share(monkeypatch, bool(request.node.get_closest_marker("solves_once")))


@pytest.fixture(autouse=True)
def empty_file(solver_process):
    """An empty file, with the add-on registered as a pip package would register it."""
    bpy.ops.wm.read_factory_settings(use_empty=True)
    opthandles.register()
    yield
    opthandles.unregister()


@pytest.fixture(autouse=True)
def no_product_needs_blas(monkeypatch):
    products.found.clear()
    products.watch_functions(monkeypatch)
    yield
    assert not products.found, "slow in blender.org's NumPy: use solver/blas.py, or the child"


@pytest.fixture
def solves(monkeypatch):
    """Records what each real solve was given and gave: job, rest, examples, weights and fit."""
    records = []
    begin, add_example, result = SolverJob.begin, SolverJob.add_example, SolverJob.result

    def record_begin(job, rest, *args, **kwargs):
        records.append(SimpleNamespace(job=job, rest=rest, examples={}, weights={}))
        begin(job, rest, *args, **kwargs)

    def record_example(job, name, positions, weight=1.0):
        records[-1].examples[name], records[-1].weights[name] = positions, weight
        add_example(job, name, positions, weight)

    def record_result(job):
        records[-1].fit = result(job)
        return records[-1].fit

    monkeypatch.setattr(SolverJob, "begin", record_begin)
    monkeypatch.setattr(SolverJob, "add_example", record_example)
    monkeypatch.setattr(SolverJob, "result", record_result)
    return records
