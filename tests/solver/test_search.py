"""Swap scores against brute force, and the search against enumeration and the baselines."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from shapes import QUICK, ball, prepared, quick_solve, rebuild, rms_percent, sheet, waves

from benchmarks.baselines import Baselines
from benchmarks.data import ExampleSet
from opthandles.solver import HandleSolver, optimize_handles
from opthandles.solver.backend import NUMPY
from opthandles.solver.handles import problem as problem_module
from opthandles.solver.handles.swaps import SwapScorer
from opthandles.solver.handles.weights import biharmonic_weights


def squared_error(problem, domain, handles):
    weights = biharmonic_weights(problem.green(domain), np.array(handles))
    return np.sum((problem.examples.motion - weights @ problem.examples.motion[list(handles)]) ** 2)


@pytest.mark.parametrize(
    ("domain", "count"), [("surface", 1), ("surface", 5), ("volume", 4), ("volume", 7)]
)
def test_swap_scores_equal_brute_force(domain, count):
    rest, faces = ball(2)
    problem = prepared(rest, faces, waves(rest))
    (grams,) = problem.candidates(domain, 24, NUMPY).grams
    places = np.random.default_rng(1).choice(24, count, replace=False)
    (error,), (changes,) = SwapScorer(grams, NUMPY).score(places[None])

    assert error == pytest.approx(squared_error(problem, domain, grams.sites[places]), rel=1e-7)
    for handle in range(count):
        for candidate in range(24):
            swapped = places.copy()
            swapped[handle] = candidate
            if candidate in places:
                assert changes[handle, candidate] == np.inf
            else:
                expected = squared_error(problem, domain, grams.sites[swapped])
                assert error + changes[handle, candidate] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("seed", "count"), [(0, 2), (1, 3), (2, 3), (3, 4), (4, 4)])
def test_the_search_finds_the_optimum_of_a_small_mesh(seed, count):
    rest, faces = sheet(5, 4)
    rest = rest + np.random.default_rng(seed).normal(scale=0.03, size=rest.shape)
    examples = waves(3 * rest, seed=seed) - 2 * rest
    problem = prepared(rest, faces, examples)
    best = min(
        combinations(range(len(rest)), count), key=lambda s: squared_error(problem, "surface", s)
    )
    fit = optimize_handles(rest, faces, examples, count, "surface", refine=False)
    assert tuple(fit.vertices) == best


def test_reported_errors_are_those_of_the_rebuilt_examples():
    rest, faces = ball(3)
    examples = waves(rest, 80)
    fit = quick_solve(rest, faces, examples)
    rebuilt = rebuild(rest, examples, fit)
    assert fit.error == pytest.approx(rms_percent(rest, rebuilt, examples), rel=1e-5)
    assert fit.example_errors[17] == pytest.approx(
        rms_percent(rest, rebuilt[17], examples[17]), 1e-5
    )
    assert fit.error < fit.even_error


def test_a_seed_gives_the_same_handles_whatever_was_solved_before():
    rest, faces = ball(3)
    solver = HandleSolver(rest, faces, waves(rest), effort=QUICK)
    for count in (5, 90):
        solver.solve(count, seed=1)
    again, fresh = solver.solve(9, seed=3), quick_solve(rest, faces, waves(rest), 9, seed=3)
    assert np.array_equal(again.vertices, fresh.vertices)
    assert np.array_equal(again.weights, fresh.weights)


def test_another_count_reuses_the_factors_and_candidates(monkeypatch):
    rest, faces = ball(3)
    solver = HandleSolver(rest, faces, waves(rest), effort=QUICK)
    solver.solve(8, "volume")
    kept = dict(solver.problem._candidates)
    for name in ("volume_green", "farthest_points", "constrain"):
        monkeypatch.delattr(problem_module, name)
    assert len(solver.solve(12, "volume").vertices) == 12
    assert all(grams is kept[key] for key, grams in solver.problem._candidates.items())


def test_auto_picks_the_domain_that_fits():
    rest, faces = ball(3)
    rng = np.random.default_rng(0)
    sheared = rest + rest @ rng.normal(scale=0.2, size=(6, 3, 3))
    assert quick_solve(rest, faces, sheared).domain == "volume"
    # Examples that six surface handles make are fitted exactly only on the surface.
    made = quick_solve(rest, faces, None, 6, domain="surface")
    bumped = rest + made.weights @ rng.normal(scale=0.1, size=(6, 6, 3))
    fit = quick_solve(rest, faces, bumped, 6, refine=False)
    assert fit.domain == "surface"
    assert set(fit.vertices) == set(made.vertices)


def test_a_weighted_example_is_fitted_better():
    rest, faces = ball(2)
    examples = waves(2 * rest, 6) - rest
    errors = [
        optimize_handles(
            rest, faces, examples, 5, "surface", example_weights=weights
        ).example_errors
        for weights in ([1] * 6, [100, 1, 1, 1, 1, 1])
    ]
    assert errors[1][0] < 0.9 * errors[0][0]


def test_refinement_helps_on_unseen_examples():
    rest, faces = ball(3)
    seen, unseen = waves(rest, 40), waves(rest, 40, seed=1)
    plain, refined = (quick_solve(rest, faces, seen, 20, refine=flag) for flag in (False, True))
    errors = [rms_percent(rest, rebuild(rest, unseen, fit), unseen) for fit in (plain, refined)]
    assert errors[1] < 0.9 * errors[0]


def test_refinement_does_not_fit_noise():
    rest, faces = ball(3)
    noise = rest + np.random.default_rng(0).normal(scale=0.01, size=(6, *rest.shape))
    made = quick_solve(rest, faces, None, 8, domain="surface")
    examples = noise + made.weights @ np.random.default_rng(1).normal(size=(6, 8, 3))
    plain, refined = (
        quick_solve(rest, faces, examples, domain="surface", refine=flag) for flag in (False, True)
    )
    assert np.abs(refined.weights - plain.weights).max() < 0.02


@pytest.mark.parametrize("domain", ["surface", "volume"])
def test_a_proxy_search_is_weighted_at_full_resolution(domain):
    rest, faces = ball(4)
    solver = HandleSolver(rest, faces, waves(rest), effort=replace(QUICK, proxy_sites=1000))
    fit = solver.solve(12, domain, refine=False)
    assert len(solver.problem.proxy.points) <= 1000
    assert np.allclose(fit.weights, biharmonic_weights(solver.problem.green(domain), fit.vertices))
    assert (
        fit.error
        < 1.05 * quick_solve(rest, faces, waves(rest), 12, domain=domain, refine=False).error
    )


def test_compression_keeps_the_examples_covariance():
    rest, faces = ball(3)
    examples = waves(rest, 300)
    motion = prepared(rest, faces, examples).examples.motion
    full = np.hstack(list(examples - rest)) / np.linalg.norm(np.ptp(rest, axis=0))
    assert motion.shape[1] < full.shape[1] / 4
    assert np.linalg.norm(motion @ motion.T - full @ full.T) < 1e-4 * np.linalg.norm(full @ full.T)


def test_baselines_rank_as_in_the_paper_and_the_closed_form_is_the_refit():
    rest, faces = ball(2)
    examples = waves(rest * [3, 1, 1] + 1) - rest * [2, 0, 0] - 1
    others = Baselines(ExampleSet(rest, faces, examples, []), "surface")
    swept = others.algorithm_1(6, 0, others.refit_trials())
    assert np.array_equal(swept, others.algorithm_1(6, 0, others.closed_form_trials))
    even = others.error(others.farthest_points(6))
    ours = optimize_handles(rest, faces, examples, 6, "surface", refine=False).error
    assert ours <= others.error(swept) < even
    assert ours <= others.error(others.random_search(6, 0)) < even
