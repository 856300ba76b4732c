"""Pools made in float32 against those made in float64."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from shapes import ball, prepared, quick_solve, rebuild, rms_percent, waves

from opthandles.solver.backend import NUMPY
from opthandles.solver.handles import reduction
from opthandles.solver.handles.swaps import SwapScorer
from opthandles.solver.handles.weights import biharmonic_weights
from opthandles.solver.mesh.green import Green


@pytest.fixture
def precisions(monkeypatch):
    """The precision of each solve for more than the reference handles."""
    used, responses = [], Green.responses

    def record(green, loads, backend, dtype):
        used.extend([dtype] * (loads.shape[0] > reduction.REFERENCE_COUNT))
        return responses(green, loads, backend, dtype)

    monkeypatch.setattr(Green, "responses", record)
    return used


def grams_of(domain, count=300):
    rest, faces = ball(4)
    problem = prepared(rest, faces, waves(rest))
    return problem, problem.candidates(domain, count, NUMPY).grams[0]


@pytest.mark.parametrize("domain", ["surface", "volume"])
@pytest.mark.parametrize("seed", range(3))
def test_float32_scores_equal_a_refit_in_float64(domain, seed, precisions):
    problem, grams = grams_of(domain)
    assert precisions == [np.float32]
    places = np.random.default_rng(seed).choice(len(grams.sites), 20, replace=False)
    (error,), (changes,) = SwapScorer(grams, NUMPY).score(places[None])

    def refitted():
        handles, motion = grams.sites[places], problem.examples.motion
        weights = biharmonic_weights(problem.green(domain), handles)
        return np.sum((motion - weights @ motion[handles]) ** 2)

    assert error == pytest.approx(refitted(), rel=1e-3)
    handle, places[handle] = np.unravel_index(changes.argmin(), changes.shape)
    assert error + changes.min() == pytest.approx(refitted(), rel=1e-3)


def test_float32_tells_the_same_candidates_apart_in_a_crowded_grid(monkeypatch):
    kept = len(grams_of("volume", 1500)[1].sites)
    monkeypatch.setattr(reduction, "_MOST_ROUNDING", 0)
    # A candidate right at the threshold may fall either way.
    assert kept == pytest.approx(len(grams_of("volume", 1500)[1].sites), abs=2)
    assert kept < 1000


def test_too_much_rounding_is_noticed_and_solved_again(precisions, monkeypatch):
    responses = Green.responses

    def coarsely(green, loads, backend, dtype):
        values = responses(green, loads, backend, dtype)
        noise = np.random.default_rng(0).normal(1, 1e-2, values.shape)
        return (values * noise).astype(dtype) if dtype is np.float32 else values

    monkeypatch.setattr(Green, "responses", coarsely)
    grams_of("surface")
    assert precisions == [np.float32, np.float64]


def test_a_faint_deformation_is_not_lost_under_large_turns():
    rest, faces = ball(3)
    faint = rest + 1e-4 * (waves(rest) - rest)
    turned = faint + rest @ (Rotation.random(len(faint), rng=0).as_matrix() - np.eye(3))
    fits = [
        quick_solve(rest, faces, shapes, 10, domain="volume", refine=False)
        for shapes in (faint, turned)
    ]
    alone, under_turns = (rms_percent(rest, rebuild(rest, faint, fit), faint) for fit in fits)
    assert under_turns < 1.05 * alone
