"""Bones against rigs whose answer is known, and against general-purpose optimisers."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import least_squares, minimize
from scipy.spatial.transform import Rotation
from shapes import ball, rms_percent, sheet, soup, tube, waves
from test_meshes import damaged

from opthandles.solver import Direction, InputError, fit_bones, fit_transforms
from opthandles.solver.examples import Examples
from opthandles.solver.mesh.graph import components, face_edges
from opthandles.solver.process import store
from opthandles.solver.skinning import levels
from opthandles.solver.skinning.simplex import sparse_simplex

RADIUS = 0.2


def skin(rest, weights, transforms):
    points = np.c_[rest, np.ones(len(rest))]
    return np.einsum("nk,mkij,nj->mni", weights, transforms[:, :, :3], points, optimize=True)


def chain(joints=(-0.8, 0.3, 1.2), examples=10, rings=41, seed=0):
    """A tube from x = -2 to 2 that bends at the joints: rest, faces, poses and true weights."""
    rest, faces = tube(np.linspace([-2, 0, 0], [2, 0, 0], rings), RADIUS)
    beyond = np.clip((rest[:, :1] - joints) / 0.4 + 0.5, 0, 1)
    weights = -np.diff(beyond, prepend=1, append=0)
    rng = np.random.default_rng(seed)
    transforms = [np.tile(np.eye(4), (examples, 1, 1))]
    for joint in joints:
        local = transforms[0].copy()
        local[:, :3, :3] = Rotation.from_rotvec(rng.normal(0, 0.5, (examples, 3))).as_matrix()
        local[:, :3, 3] = joint * (np.eye(3)[0] - local[:, :3, 0])
        transforms.append(transforms[-1] @ local)
    return rest, faces, skin(rest, weights, np.stack(transforms, axis=1)), weights


def assert_sound(rest, examples, fit, influences=4):
    count = fit.weights.shape[1]
    assert np.allclose(fit.weights.sum(axis=1), 1, atol=1e-12)
    assert ((fit.weights == 0) | (fit.weights > 1e-4)).all()
    assert np.count_nonzero(fit.weights, axis=1).max() <= influences
    assert fit.weights.any(axis=0).all()
    turns = fit.transforms[..., :3, :3]
    assert np.allclose(turns @ turns.swapaxes(2, 3), np.eye(3), atol=1e-9)
    assert np.allclose(np.linalg.det(turns), 1)
    assert len(set(fit.vertices)) == count
    assert np.isfinite(fit.joints).all()
    assert np.linalg.norm(fit.tails - fit.heads, axis=1).min() > 0
    ancestors = np.arange(count)
    for _ in range(count):
        ancestors = np.where(ancestors < 0, -1, fit.parents[ancestors])
    assert (ancestors == -1).all()
    if examples is not None and len(examples) and len(rest) > 1:
        rebuilt = skin(rest, fit.weights, fit.transforms)
        assert fit.error == pytest.approx(rms_percent(rest, rebuilt, examples), abs=1e-4)
        furthest = np.linalg.norm(rebuilt - examples, axis=2).max()
        assert fit.largest_error == pytest.approx(furthest, abs=1e-6 * np.ptp(rest))


def test_a_known_rig_is_found_with_its_joints_and_hierarchy():
    rest, faces, poses, weights = chain()
    fit = fit_bones(rest, faces, poses, 4)
    assert_sound(rest, poses, fit)
    order = np.argsort(rest[fit.vertices, 0])
    assert fit.error < 0.03
    assert np.abs(fit.weights[:, order] - weights).max() < 0.1
    children = np.flatnonzero(fit.parents >= 0)
    places = np.argsort(order)
    assert np.abs(places[children] - places[fit.parents[children]]).tolist() == [1, 1, 1]
    joints = fit.joints[children][np.argsort(fit.joints[children, 0])]
    assert np.allclose(joints, [[-0.8, 0, 0], [0.3, 0, 0], [1.2, 0, 0]], atol=0.02)
    for ends in (fit.heads, fit.tails):
        assert np.searchsorted([-0.8, 0.3, 1.2], ends[order, 0]).tolist() == [0, 1, 2, 3]
        assert np.linalg.norm(ends[:, 1:], axis=1).max() < RADIUS / 2
    to_head, to_tail = (np.abs(ends - fit.joints)[children, 0] for ends in (fit.heads, fit.tails))
    assert (to_head < to_tail).all()


def test_transforms_match_a_general_optimiser():
    rest, faces = ball(1)
    weights, example = fit_bones(rest, faces, None, 4).weights, waves(rest, 1)

    def residual(values):
        transforms = np.tile(np.eye(4), (1, 4, 1, 1))
        transforms[0, :, :3, :3] = Rotation.from_rotvec(values[:12].reshape(4, 3)).as_matrix()
        transforms[0, :, :3, 3] = values[12:].reshape(4, 3)
        return (skin(rest, weights, transforms) - example).ravel()

    ours = skin(rest, weights, fit_transforms(rest, weights, example)) - example
    assert np.sum(ours**2) == pytest.approx(2 * least_squares(residual, np.zeros(24)).cost, 1e-4)


def test_transforms_of_unseen_poses_are_exact_for_true_weights():
    rest, _, poses, weights = chain(seed=3)
    rest, poses = 50 * rest + 300, 50 * poses + 300
    unused = np.c_[weights, np.zeros(len(rest))]
    transforms = fit_transforms(rest, unused, poses, still_bone=0)
    assert rms_percent(rest, skin(rest, unused, transforms), poses) < 1e-3
    assert np.allclose(transforms[:, [0, 4]], np.eye(4))


def test_the_greedy_weights_come_close_to_trying_every_set_of_bones():
    rng = np.random.default_rng(0)
    offsets = rng.normal(size=(25, 5, 8)) + 0.3
    quadratic = offsets @ offsets.swapaxes(1, 2)
    usable = np.ones((5, 25), dtype=bool)
    usable[4, ::2] = False
    found = sparse_simplex(quadratic.transpose(1, 2, 0), np.zeros((5, 25)), usable, 3).T

    def best(matrix, bones):
        return minimize(
            lambda w: w @ matrix[np.ix_(bones, bones)] @ w,
            np.full(3, 1 / 3),
            bounds=[(0, 1)] * 3,
            constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        ).fun

    ratios = [
        w @ matrix @ w / min(best(matrix, some) for some in combinations(np.flatnonzero(ok), 3))
        for w, matrix, ok in zip(found, quadratic, usable.T, strict=True)
    ]
    assert not found[~usable.T].any()
    assert np.median(ratios) == pytest.approx(1, abs=1e-4)
    assert np.mean(ratios) < 1.03


@pytest.mark.parametrize("seed", range(10, 28))
def test_damaged_meshes_get_sound_bones(seed):
    rng = np.random.default_rng(seed)
    rest, faces, examples, edges = damaged(rng)
    for array in (rest, faces, examples):
        array.setflags(write=False)
    count, influences = int(rng.integers(1, 20)), int(rng.integers(1, 7))
    fit = fit_bones(rest, faces, examples, count, influences, edges=edges)
    assert_sound(rest, examples, fit, influences)
    assert len(fit.vertices) == count
    assert fit.error <= 1.001 * fit_bones(rest, faces, examples, 1, edges=edges).error


def test_seams_stay_shut():
    points, faces = ball(2)
    rest, triangles = soup(points, faces)
    fit = fit_bones(rest, triangles, waves(rest), 6)
    shared = np.zeros((len(points), 6))
    shared[faces.ravel()] = fit.weights
    assert np.array_equal(fit.weights, shared[faces.ravel()])


def test_noisy_examples_leave_no_islands():
    rest, faces, poses, _ = chain()
    poses = poses + np.random.default_rng(0).normal(scale=0.02, size=poses.shape)
    edges = face_edges(faces)
    for present in fit_bones(rest, faces, poses, 4).weights.T > 0:
        pieces = components(len(rest), edges[present[edges].all(axis=1)])
        assert len(set(pieces[present])) == 1


def test_size_and_place_change_nothing():
    rest, faces = ball(2)
    expected = fit_bones(rest, faces, waves(rest), 5)
    fit = fit_bones(1e3 * rest + 1e5, faces, 1e3 * waves(rest) + 1e5, 5)
    assert np.allclose(fit.weights, expected.weights, atol=1e-3)
    assert np.allclose(fit.heads, 1e3 * expected.heads + 1e5, rtol=0, atol=1)


@pytest.mark.parametrize("moved", [[], [0.0], [1.0]])
def test_without_deformation_bones_come_from_the_shape(moved):
    rest, faces, _, _ = chain()
    examples = rest + np.reshape(moved, (-1, 1, 1))
    fit = fit_bones(rest, faces, examples, 4)
    assert_sound(rest, examples, fit)
    assert "shape alone" in fit.notes[0]
    assert np.diff(np.sort((fit.heads + fit.tails)[:, 0] / 2)).min() > 0.6
    assert np.abs(np.diff(fit.weights[face_edges(faces)], axis=1)).max() < 0.35


@pytest.mark.parametrize("size", [1, 2, 12])
def test_fewer_vertices_than_bones(size):
    rest, faces = soup(*ball(0)) if size == 12 else (ball(0)[0][:size], None)
    fit = fit_bones(rest, faces, waves(rest), 16)
    assert_sound(rest, waves(rest), fit)
    assert f"only {size} of the 16" in fit.notes[0]
    assert fit.error < 1e-3


def test_a_proxy_and_a_sample_of_a_stream_fit_the_whole(monkeypatch):
    monkeypatch.setattr(levels, "_FINEST_SITES", 1000)
    monkeypatch.setattr(levels, "_COARSEST_SITES", 300)
    monkeypatch.setattr(levels, "_LEAST_EXAMPLES", 6)
    monkeypatch.setattr(levels, "_MOST_EXAMPLES", 12)
    rest, faces, poses, _ = chain(examples=60, rings=200)
    stream = Examples(rest, (poses - rest).astype(np.float32), relative=True)
    fit = fit_bones(rest, faces, stream, 4)
    assert_sound(rest, poses, fit)
    assert fit.example_errors.max() < 0.15


def test_example_weights_decide_which_motion_gets_the_bone():
    rest, faces, left, _ = chain([-1.0], 3)
    poses = np.concatenate([left, chain([1.0], 3)[2]])
    for weights, fitted in (([1, 0], slice(3)), ([1e-4, 1], slice(3, 6))):
        fit = fit_bones(rest, faces, poses, 2, example_weights=np.repeat(weights, 3))
        assert fit.example_errors[fitted].max() < 0.05 < fit.error


def test_a_target_error_chooses_the_count(tmp_path):
    rest, faces, poses, _ = chain()
    fit = fit_bones(rest, faces, poses, 12, target_error=0.1)
    assert len(fit.vertices) == 4
    assert dict(fit.curve)[4] == fit.error <= 0.1 < dict(fit.curve)[3]
    store.save(tmp_path / "fit.npz", fit)
    assert np.array_equal(store.load(tmp_path / "fit.npz").transforms, fit.transforms)


def test_bad_input_is_refused_by_name():
    rest, faces = sheet()
    everything = np.arange(len(rest))
    for message, options in {
        "at least 1 influence": {"max_influences": 0},
        "A pinned handle is in a region": {"direction": Direction(pinned=[4], still=[4])},
        "wholly within": {"direction": Direction(regions=[[4]], still=[4])},
        "No vertex is left": {"direction": Direction(forbidden=everything)},
    }.items():
        with pytest.raises(InputError, match=message):
            fit_bones(rest, faces, waves(rest), **options)
    ones = np.ones((len(rest), 1))
    for message, arguments in {
        "must have the shape": (ones[1:], waves(rest)),
        "sum to one": (2 * ones, waves(rest)),
        "non-finite": (ones, waves(rest) * np.nan),
    }.items():
        with pytest.raises(InputError, match=message):
            fit_transforms(rest, *arguments)
