"""Weights for bones whose motion is given."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from shapes import rms_percent, sheet, waves
from test_meshes import damaged
from test_skinning import chain, skin

from opthandles.solver import InputError, fit_weights
from opthandles.solver.skinning import levels

ENDS = np.array([[-2, -0.8], [-0.8, 0.3], [0.3, 1.2], [1.2, 2]])[..., None] * [1.0, 0, 0]


def motions(examples, bones, seed=0, turn=0.4):
    """Transforms (examples, bones, 4, 4) that turn, scale and shift."""
    rng = np.random.default_rng(seed)
    transforms = np.tile(np.eye(4), (examples * bones, 1, 1))
    turns = Rotation.from_rotvec(rng.normal(0, turn, (len(transforms), 3))).as_matrix()
    transforms[:, :3, :3] = turns * rng.uniform(0.9, 1.1, (len(transforms), 1, 3))
    transforms[:, :3, 3] = rng.normal(0, turn / 4, (len(transforms), 3))
    return transforms.reshape(examples, bones, 4, 4)


def assert_sound(rest, examples, transforms, fit, influences=4):
    count = transforms.shape[1]
    assert np.array_equal(fit.transforms[:, :count], transforms)
    assert np.allclose(fit.weights.sum(axis=1), 1, atol=1e-12)
    assert ((fit.weights == 0) | (fit.weights > 1e-4)).all()
    assert np.count_nonzero(fit.weights, axis=1).max() <= influences
    turns = fit.transforms[:, count:, :3, :3]
    assert np.allclose(turns @ turns.swapaxes(2, 3), np.eye(3), atol=1e-9)
    assert (fit.parents[:count] == -1).all()
    assert np.isin(fit.parents[count:], np.arange(count)).all()
    assert np.linalg.norm(fit.tails - fit.heads, axis=1).min() > 0
    rebuilt = skin(rest, fit.weights, fit.transforms)
    assert fit.error == pytest.approx(rms_percent(rest, rebuilt, examples), abs=1e-4)
    furthest = np.linalg.norm(rebuilt - examples, axis=2).max()
    assert fit.largest_error == pytest.approx(furthest, abs=1e-6 * np.ptp(rest))


@pytest.mark.parametrize("known", ["nothing", "bones", "wrong weights"])
def test_known_weights_are_recovered(known):
    rest, faces, _, weights = chain()
    rest, transforms = 30 * rest + 100, motions(6, 4)
    poses = skin(rest, weights, transforms)
    given = {"bones": {"bones": 30 * ENDS + 100}, "wrong weights": {"weights": weights[:, ::-1]}}
    fit = fit_weights(rest, faces, poses, transforms, **given.get(known, {}))
    assert_sound(rest, poses, transforms, fit)
    assert np.abs(fit.weights - weights).max() < 1e-3


def test_four_of_many_bones_are_found_at_each_vertex():
    rest, faces = sheet(20, 20)
    centres = np.random.default_rng(0).random((20, 3)) * [1, 1, 0]
    nearness = -np.linalg.norm(rest[:, None] - centres, axis=2)
    weights = (nearness - np.sort(nearness, axis=1)[:, [-5]]).clip(0)
    weights = np.column_stack([weights / weights.sum(axis=1, keepdims=True), 0 * rest[:, 0]])
    transforms = motions(10, 21)
    fit = fit_weights(rest, faces, skin(rest, weights, transforms), transforms)
    assert np.abs(fit.weights - weights).max() < 1e-3
    assert not fit.weights[:, -1].any()


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_bones_that_move_alike_keep_their_own_vertices(noise):
    rest, faces, _, weights = chain()
    transforms = motions(6, 2)[:, [0, 0, 1, 0]]
    poses = skin(rest, weights, transforms)
    poses += np.random.default_rng(0).normal(scale=noise, size=poses.shape)
    kept = fit_weights(rest, faces, poses, transforms, weights=weights)
    assert np.abs(kept.weights - weights).max() < 1e-3 + 5 * noise
    placed = fit_weights(rest, faces, poses, transforms, bones=ENDS)
    clear = weights.max(axis=1) == 1
    assert np.array_equal(placed.weights.argmax(axis=1)[clear], weights.argmax(axis=1)[clear])
    assert np.array_equal(np.stack([placed.heads, placed.tails], axis=1), ENDS)


def test_helpers_go_where_cloth_swings_and_cut_the_error():
    rest, faces = sheet(24, 24)
    right = (4 * rest[:, :1] - 1.5).clip(0, 1)
    weights, transforms = np.hstack([1 - right, right]), motions(16, 2, turn=0.3)
    hem = (1 - 2 * rest[:, 1:2]).clip(0) ** 2
    phases = np.random.default_rng(1).uniform(0, 6, (16, 1, 1))
    swung = rest + 0.1 * hem * np.sin(5 * rest[:, :1] + phases) * [0, 0, 1]
    poses = np.vstack([skin(s, weights, t[None]) for s, t in zip(swung, transforms, strict=True)])
    fits = [fit_weights(rest, faces, poses, transforms, helpers=count) for count in (0, 2, 4)]
    for fit in fits:
        assert_sound(rest, poses, transforms, fit)
    assert fits[2].error < fits[1].error < fits[0].error / 2
    assert fits[2].error < fits[0].error / 4
    middles = (fits[2].heads + fits[2].tails)[2:] / 2
    assert middles[:, 1].max() < 0.5
    assert fits[2].parents[2:][np.argsort(middles[:, 0])][[0, -1]].tolist() == [0, 1]


@pytest.mark.parametrize("seed", range(10, 18))
def test_damaged_meshes_get_sound_weights(seed):
    rng = np.random.default_rng(seed)
    rest, faces, examples, edges = damaged(rng)
    examples = examples if len(examples) else rest[None]
    transforms, influences = motions(len(examples), int(rng.integers(1, 6))), 1 + seed % 4
    fit = fit_weights(rest, faces, examples, transforms, influences, helpers=seed % 3, edges=edges)
    assert_sound(rest, examples, transforms, fit, influences)
    assert fit.weights.shape[1] == transforms.shape[1] + seed % 3


def test_a_proxy_and_a_sample_of_the_examples_fit_the_whole(monkeypatch):
    for name, value in {"FINEST_SITES": 1000, "COARSEST_SITES": 300, "LEAST_EXAMPLES": 6}.items():
        monkeypatch.setattr(levels, f"_{name}", value)
    monkeypatch.setattr(levels, "_MOST_EXAMPLES", 12)
    rest, faces, _, weights = chain(rings=200)
    transforms = motions(30, 4)
    poses = skin(rest, weights, transforms)
    fit = fit_weights(rest, faces, poses, transforms[:, :3], helpers=1)
    assert_sound(rest, poses, transforms[:, :3], fit)
    assert fit.error < 0.02 * fit_weights(rest, faces, poses, transforms[:, :3]).error


def test_bad_input_is_refused_by_name():
    rest, faces = sheet()
    transforms, ones = motions(8, 2), np.ones((len(rest), 3))
    sound = {"examples": waves(rest), "transforms": transforms}
    for message, options in {
        "at least one example": {"examples": None},
        r"shape \(8, J, 4, 4\)": {"transforms": transforms[1:]},
        "bone 0 in example 0": {"transforms": transforms.swapaxes(2, 3)},
        "must be finite": {"transforms": transforms * np.nan},
        "at least 1 influence": {"max_influences": 0},
        "helper bones must be 0 or more": {"helpers": -1},
        "heads and tails": {"bones": ENDS},
        "for 3 bones, and transforms for 2": {"weights": ones},
        "finite and 0 or more": {"weights": -ones[:, :2]},
    }.items():
        with pytest.raises(InputError, match=message):
            fit_weights(rest, faces, **sound | options)
