"""Bones that join an existing skin."""

import numpy as np
import pytest
from scipy.optimize import minimize
from shapes import ball, rms_percent, soup, waves
from test_meshes import damaged
from test_skinning import chain, skin

from opthandles.solver import Direction, InputError, fit_bones
from opthandles.solver.process import store
from opthandles.solver.skinning import levels
from opthandles.solver.skinning.simplex import Groups, sparse_simplex


def random_skin(rest, rng, count=5):
    """Patchy weights (N, count - 1), and where a further bone that is no parent bone has weight."""
    places = (rest - rest.mean(axis=0)) / np.ptp(rest)
    fields = np.sin(places @ rng.normal(scale=4, size=(3, count)) + rng.uniform(0, 6, count))
    weights = (fields - fields.max(axis=1, keepdims=True) + rng.uniform(0.2, 1.5)).clip(0)
    weights *= weights > 0.01
    weights /= weights.sum(axis=1, keepdims=True)
    return weights[:, 1:], (weights[:, 0] > 0).astype(int)


def assert_joins(rest, examples, fit, existing, others=0, influences=4):
    fitted, hosts = fit.weights[:, :-1], fit.hosts[:-1]
    assert (fit.still_bone, fit.hosts[-1]) == (len(hosts), -1)
    assert (hosts >= 0).all()
    assert (fit.transforms[:, -1] == np.eye(4)).all()
    assert np.allclose(fit.weights.sum(axis=1), 1, atol=1e-9, rtol=0)
    assert ((fitted == 0) | (fitted > 1e-4)).all()
    left = existing - fitted @ np.eye(existing.shape[1])[hosts]
    assert ((np.abs(left) < 1e-9) | (left > 2e-4)).all()
    has = np.count_nonzero(fitted, axis=1) + np.sum(left > 1e-9, axis=1) + others
    assert (has <= np.maximum(influences, np.count_nonzero(existing, axis=1) + others)).all()
    children = np.flatnonzero(fit.parents >= 0)
    assert np.array_equal(fit.hosts[fit.parents[children]], fit.hosts[children])
    if len(examples):
        rebuilt = skin(rest, fit.weights, fit.transforms)
        assert fit.error == pytest.approx(rms_percent(rest, rebuilt, examples), abs=1e-4)


def test_weights_in_groups_match_a_general_optimiser():
    rng = np.random.default_rng(0)
    labels = np.array([0, 1, 2, 0, 1, 0, 0])
    offsets = rng.normal(size=(30, 7, 9))
    offsets[:, :3] = 0  # The parent bones' leftovers do not move, so the matrix is singular.
    quadratic = offsets @ offsets.swapaxes(1, 2)
    linear = np.einsum("nij,nj->ni", quadratic, rng.uniform(-0.05, 0.25, (30, 7)))
    sums = rng.dirichlet(np.ones(4), 30)[:, :3]
    groups = Groups(np.tile(labels[:, None], 30), sums.T[labels], 3)
    terms, members = (quadratic.transpose(1, 2, 0), linear.T), np.eye(3)[labels]
    found, few = (
        sparse_simplex(*terms, np.ones((7, 30), dtype=bool), most, groups=groups).T
        for most in (7, 4)
    )
    best = np.array(
        [
            minimize(
                lambda w, q=q, b=b: w @ q @ w - 2 * b @ w,
                np.zeros(7),
                bounds=[(0, 1)] * 7,
                constraints={"type": "eq", "fun": lambda w, total=total: w @ members - total},
                tol=1e-12,
            ).x
            for q, b, total in zip(quadratic, linear, sums, strict=True)
        ]
    )
    assert np.mean(np.abs(found - best).max(axis=1) < 1e-3) >= 0.9  # The search is greedy.
    assert np.allclose(few @ members, sums, atol=1e-12)
    assert few.min() == 0
    assert np.count_nonzero(few, axis=1).max() == 4


def test_a_rig_that_a_skin_allows_is_found_with_its_parent_bones():
    rest, faces, poses, weights = chain()
    existing = np.column_stack([weights[:, 2:].sum(axis=1), 0 * rest[:, 0], weights[:, :2].sum(1)])
    fit = fit_bones(rest, faces, poses, 4, skin=existing)
    assert_joins(rest, poses, fit, existing)
    assert fit.hosts[np.argsort(rest[fit.vertices[:-1], 0])].tolist() == [2, 2, 0, 0]
    assert fit.error < 0.05
    assert fit_bones(rest, faces, poses, 4).hosts.shape == (0,)


def test_the_fit_makes_up_for_weight_that_it_cannot_take():
    """A bone that gets half the weight must move twice as far, which no projection would find."""
    rest, faces, _, _ = chain()
    bump = (1 - np.abs(rest[:, :1]) / 1.5).clip(0)
    poses = rest + bump * np.random.default_rng(0).normal(scale=0.2, size=(6, 1, 3))
    existing = np.full((len(rest), 1), 0.5)
    fit = fit_bones(rest, faces, poses, 1, skin=existing, direction=Direction(hold_unmoved=True))
    assert_joins(rest, poses, fit, existing, others=1)
    assert fit.missed.max() < 0.05


@pytest.mark.parametrize("seed", range(10, 24))
def test_any_skin_on_a_damaged_mesh_is_kept(seed):
    rng = np.random.default_rng(seed)
    rest, faces, examples, edges = damaged(rng)
    existing, others = random_skin(rest, rng)
    existing.setflags(write=False)
    count, influences = int(rng.integers(1, 12)), int(rng.integers(1, 6))
    direction = Direction(symmetry="on", hold_unmoved=seed % 2, even_examples=seed % 2)
    given = {"skin": existing, "other_influences": others, "direction": direction}
    fit = fit_bones(rest, faces, examples, count, influences, edges=edges, **given)
    assert_joins(rest, examples, fit, existing, others, influences)


@pytest.mark.parametrize("examples", [0, 5])
def test_a_skin_holds_with_pins_regions_and_a_proxy(examples, monkeypatch, tmp_path):
    monkeypatch.setattr(levels, "_FINEST_SITES", 400)
    monkeypatch.setattr(levels, "_COARSEST_SITES", 100)
    rest, faces, poses, weights = chain(examples=5)
    existing, tip = weights[:, 1:], np.flatnonzero(rest[:, 0] > 1.7)
    direction = Direction(pinned=[250], regions=[tip])
    fit = fit_bones(rest, faces, poses[:examples], 2, skin=existing, direction=direction)
    assert_joins(rest, poses[:examples], fit, existing, (weights[:, 0] > 0).astype(int))
    assert fit.vertices[0] == 250
    assert (fit.weights[tip, 2] == 1).all()
    store.save(tmp_path / "fit.npz", fit)
    assert np.array_equal(store.load(tmp_path / "fit.npz").hosts, fit.hosts)


def test_vertices_of_one_point_may_differ_in_their_skin():
    rest, faces = soup(*ball(1))
    existing = np.random.default_rng(0).dirichlet([9, 9], len(rest))
    fit = fit_bones(rest, faces, waves(rest), 4, 3, skin=existing)
    assert_joins(rest, waves(rest), fit, existing, influences=3)


def test_motion_without_a_parent_bone_is_noted():
    rest, faces, poses, weights = chain()
    fit = fit_bones(rest, faces, poses, 2, skin=weights[:, :2])
    assert [note.code for note in fit.notes] == ["no_host"]


def test_a_bad_skin_is_refused_by_name():
    rest, faces = ball(1)
    ones = np.ones((len(rest), 1))
    holed = ones * (np.arange(len(rest)) > 0)[:, None]
    for message, options in {
        "must have the shape": {"skin": ones[1:]},
        "finite and 0 or more": {"skin": -ones},
        "sum to at most 1": {"skin": 2 * ones},
        "no weight that a new bone": {"skin": 0 * ones},
        "whole number": {"skin": ones, "other_influences": ones[:, 0] / 2},
        "need a skin": {"other_influences": np.zeros(len(rest), int)},
        "A pinned bone or a region": {"skin": holed, "direction": Direction(pinned=[0])},
        "where a bone may go": {"skin": 1 - holed, "direction": Direction(forbidden=[0])},
    }.items():
        with pytest.raises(InputError, match=message):
            fit_bones(rest, faces, waves(rest), **options)
