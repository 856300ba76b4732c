"""Rotation-aware blending, modes, key values and sparse posing."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation
from shapes import ball, rms_percent, sheet, soup, tube, waves

from opthandles import solver
from opthandles.solver.mesh.poisson import Poisson
from opthandles.solver.mesh.prepared import prepare_mesh
from opthandles.solver.mesh.rotations import rotate, rotate_derivatives
from opthandles.solver.posing import proxy
from opthandles.solver.posing.consistent import consistent_angles, consistent_signs
from opthandles.solver.posing.keys import KeySolver
from opthandles.solver.posing.lasso import solve_lasso


def rod(length=10.0, rings=100, sides=16):
    """A capped tube of radius one along X."""
    return tube(np.outer(np.linspace(0, length, rings), [1, 0, 0]), 1.0, sides)


def twisted(points, turns):
    angles = 2 * np.pi * turns * points[:, 0] / points[:, 0].max()
    return Rotation.from_rotvec(np.outer(angles, [1, 0, 0])).apply(points)


def bent(points, angle):
    """Still up to x = 4, then round an arc, and straight again from x = 6."""
    x, y, z = points.T
    turn, radius, past = angle * np.clip((x - 4) / 2, 0, 1), 2 / angle, np.maximum(x - 6, 0)
    along = np.minimum(x, 4) + (radius - y) * np.sin(turn) + past * np.cos(turn)
    return np.c_[along, radius - (radius - y) * np.cos(turn) + past * np.sin(turn), z]


def farthest(points, expected):
    return np.linalg.norm(points - expected, axis=-1).max()


def network_of(points, faces):
    return Poisson(prepare_mesh(points, faces), least=0.05, link=0.01)


@pytest.mark.parametrize(
    ("length", "rings", "capped"),
    [(10, 50, True), (6, 80, False), (5, 100, True), (60, 100, False)],
)
def test_five_turns_halve_and_double(length, rings, capped):
    rest, faces = rod(length, rings)
    if not capped:
        rest, faces = rest[:-2], faces[:-32]
    for share in (0.5, 2.0):
        blended = solver.blend_shapes(rest, faces, [twisted(rest, 5)], [share])
        assert farthest(blended, twisted(rest, 5 * share)) < 0.05


def test_noise_does_not_lose_a_turn():
    rest, faces = rod(20)
    noise = np.random.default_rng(0).normal(scale=0.05, size=rest.shape)
    half = solver.blend_shapes(rest, faces, [twisted(rest, 5) + noise], [0.5])
    assert farthest(half, twisted(rest, 2.5)) < farthest(noise, 0) * 1.5


def test_a_tube_of_high_genus_twists():
    """Two tubes, one inside the other, joined through 30 holes."""
    outer, faces = rod(20)
    outer, faces = outer[:-2], faces[:-32]
    holes = 16 * np.arange(3, 93, 3) + np.arange(30) * 5 % 16
    rims, kept = faces[holes], np.delete(faces, holes, axis=0)
    first, second, inner = rims.ravel(), np.roll(rims, -1, axis=1).ravel(), len(outer)
    walls = [np.c_[first, second, second + inner], np.c_[first, second + inner, first + inner]]
    rest = np.vstack([outer, outer * [1, 0.8, 0.8]])
    faces = np.vstack([kept, kept[:, ::-1] + inner, *walls])
    half = solver.blend_shapes(rest, faces, [twisted(rest, 3)], [0.5])
    assert farthest(half, twisted(rest, 1.5)) < 0.05


def test_a_limb_swings_while_its_root_stays():
    rest, faces = rod(rings=41, sides=8)
    rest *= [1, 0.3, 0.3]
    half = solver.blend_shapes(rest, faces, [bent(rest, 2.4)], [0.5])
    assert farthest(half, bent(rest, 1.2)) < 0.05
    assert farthest((rest + bent(rest, 2.4)) / 2, bent(rest, 1.2)) > 2


def test_a_flat_sheet_rolls_up_past_a_whole_turn():
    rest, faces = sheet(60, 6)

    def rolled(angle):
        x, y, _ = rest.T
        return np.c_[np.sin(angle * x) / angle, y, (1 - np.cos(angle * x)) / angle]

    assert farthest(solver.blend_shapes(rest, faces, [rolled(9)], [0.5]), rolled(4.5)) < 0.01


def test_a_loose_part_turns_without_shrinking():
    points, faces = ball()
    rest, faces = np.vstack([points, points / 2 + [2, 0, 0]]), np.r_[faces, faces + len(points)]
    example = rest.copy()
    example[len(points) :] = Rotation.from_rotvec([2.5, 0, 0]).apply(rest[len(points) :])
    half = solver.blend_shapes(rest, faces, [example], [0.5])
    expected = Rotation.from_rotvec([1.25, 0, 0]).apply(rest[len(points) :])
    assert farthest(half[: len(points)], points) < 0.01
    assert farthest(half[len(points) :], expected) < 0.05


@pytest.mark.parametrize("kind", ["whole", "soup", "points", "slivers"])
def test_each_example_is_rebuilt_and_zero_is_rest(kind):
    rest, faces = soup(*ball()) if kind == "soup" else ball()
    if kind == "slivers":
        rest[faces[0, 0]], rest[faces[50, 0]] = rest[faces[0, 1]], rest[faces[50, 1:]].mean(axis=0)
    faces = faces[:0] if kind == "points" else faces
    examples = np.array([*waves(rest, 2), rest * [-1, 1, 1], rest * 0 + 1, rest + 5])
    blends = solver.blend_shapes(rest, faces, examples, np.eye(6, 5))
    assert farthest(blends, [*examples, rest]) < 1e-6


def test_bad_weights_are_refused():
    rest, faces = ball(1)
    for weights in ([1.0], [np.nan, 0.0]):
        with pytest.raises(solver.InputError, match="one finite weight"):
            solver.blend_shapes(rest, faces, waves(rest, 2), weights)


def test_one_misleading_path_does_not_flip_half_the_mesh():
    """The surest edges lead through a corridor that turns right round; all others disagree."""
    network = network_of(*sheet(40, 20))
    x, y, _ = network.points.T
    rng = np.random.default_rng(0)
    angles = rng.normal(scale=0.3, size=len(x)) + np.where(np.arange(len(x)) % 2, 0.4, -0.4)
    corridor = y == y.min()
    angles[corridor] = np.pi * (x[corridor] - x.min()) / np.ptp(x)
    angles[(x == x.min()) | (x == x.max())] = 0
    flips = rng.choice([-1.0, 1.0], len(x))
    directions = np.c_[np.cos(angles), np.sin(angles)] * flips[:, None]
    assert abs(np.mean((consistent_signs(network, directions) * flips)[~corridor])) > 0.95


def test_outliers_do_not_add_turns():
    network = network_of(*sheet(40, 20))
    rng = np.random.default_rng(0)
    true = 40 * (network.points[:, 0] - network.points[0, 0])
    sound = rng.random(len(true)) > 0.05
    wrapped = np.where(sound, true, rng.uniform(0, 7, len(true))) % (2 * np.pi)
    assert np.ptp((consistent_angles(network, wrapped) - true)[sound]) < 1e-9


def test_rotations_and_their_derivatives_match_scipy():
    rng = np.random.default_rng(0)
    given = rng.normal(size=(6, 20))
    given[:3] *= np.r_[0, np.geomspace(1e-6, 20, 19)]

    def oracle(values):
        return Rotation.from_rotvec(values[:3].T).apply(values[3:].T).T

    assert rotate(given[:3], given[3:]) == pytest.approx(oracle(given))
    steps = 1e-6 * np.eye(6)[:, :, None]
    slopes = np.array([(oracle(given + step) - oracle(given - step)) / 2e-6 for step in steps])
    assert rotate_derivatives(given[:3], oracle(given)) == pytest.approx(slopes, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_lasso_matches_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    columns = rng.normal(size=(rng.integers(4, 20), 10))
    columns[:, 1], columns[:, 2] = columns[:, 0], 0
    gram, load = columns.T @ columns, columns.T @ rng.normal(size=len(columns))
    penalty, lower = rng.random(10), rng.choice([-1, 0, 0.1], 10)
    upper = lower + rng.choice([0, 0.5, 2], 10)

    def energy(x):
        return x @ gram @ x / 2 - load @ x + penalty @ np.abs(x)

    found = solve_lasso(gram, load, penalty, lower, upper, rng.normal(size=10))
    halves = np.r_[np.c_[lower, upper], -np.c_[upper, lower]].clip(0)
    best = minimize(
        lambda x: energy(x[:10] - x[10:]) + penalty @ (x[:10] + x[10:] - np.abs(x[:10] - x[10:])),
        halves[:, 0],
        bounds=halves,
        tol=1e-14,
    )
    assert ((found >= lower) & (found <= upper)).all()
    assert energy(found) == pytest.approx(best.fun, abs=1e-6)


def bumps():
    """A sheet, four separate bumps on it, and examples that mix them."""
    rest, faces = sheet(24, 24)
    centres = np.array([[0.2, 0.2, 0], [0.8, 0.2, 0], [0.2, 0.8, 0], [0.8, 0.8, 0]])
    heights = (1 - np.sum((rest - centres[:, None]) ** 2, axis=2) / 0.04).clip(0) ** 2
    mixes = np.random.default_rng(0).random((20, 4))
    return rest, faces, heights, rest + (mixes @ heights)[:, :, None] * [0, 0, 0.1]


def test_components_find_the_separate_bumps():
    rest, faces, heights, examples = bumps()
    found = solver.extract_components(rest, faces, examples, 4)
    likeness = np.corrcoef(heights, found.offsets[:, :, 2])[:4, 4:]
    assert (likeness.max(axis=1) > 0.98).all()
    assert np.mean(found.offsets.any(axis=2)) < 0.25
    rebuilt = rest + np.tensordot(found.weights, found.offsets, 1)
    assert found.error == pytest.approx(rms_percent(rest, rebuilt, examples), rel=1e-3)
    assert found.error < 0.1 * rms_percent(rest, rest, examples)


@pytest.mark.parametrize("nodes", [2500, 200])
@pytest.mark.parametrize("basis", ["examples", "pca", "local"])
def test_handles_find_an_unseen_bend(basis, nodes, monkeypatch):
    monkeypatch.setattr(proxy, "PROXY_SITES", nodes)
    rest, faces = rod(rings=41, sides=12)
    rest *= [1, 0.4, 0.4]
    examples, goal = [bent(rest, 2.0), twisted(rest, 0.2)], bent(rest, 1.2)
    fit = solver.optimize_handles(rest, faces, examples, count=5, domain="surface", refine=False)
    model = solver.prepare_posing(rest, faces, examples, fit.vertices, basis=basis, count=8)
    assert len(model.inverse) <= nodes
    poser, offsets = solver.Poser(model), (goal - rest)[fit.vertices]
    posed = poser.shape(poser.solve(offsets), offsets, fit.weights)
    assert farthest(posed[fit.vertices], goal[fit.vertices]) < 1e-5
    rigged = rest + fit.weights @ offsets
    assert rms_percent(rest, posed, goal) < rms_percent(rest, rigged, goal) / 3
    assert not poser.solve(0 * offsets).any()


def test_a_loose_handle_follows_the_moved_one_beside_it():
    rest, faces = rod(rings=41, sides=12)
    rest *= [1, 0.4, 0.4]
    handles, goal = np.array([0, 6, 12 * 12, 12 * 34, 12 * 40]), bent(rest, 1.0)
    model = solver.prepare_posing(rest, faces, [bent(rest, 2.0)], handles, basis="examples")
    offsets = np.zeros((5, 3))
    offsets[-1] = (goal - rest)[handles[-1]]
    weights = np.eye(5)[np.linalg.norm(rest[:, None] - rest[handles], axis=2).argmin(axis=1)]
    for held, expected in ((offsets.any(axis=1), goal), (None, rest)):
        poser = solver.Poser(model)
        posed = poser.shape(poser.solve(offsets, held=held), offsets, weights)
        assert farthest(posed[handles[:4]], expected[handles[:4]]) < 0.1


def test_a_slight_example_is_not_blown_up_without_bound():
    rest, faces = rod(rings=41, sides=12)
    handles = np.array([0, 6, 12 * 12, 12 * 34, 12 * 40])
    model = solver.prepare_posing(rest, faces, [bent(rest, 0.1)], handles, basis="examples")
    assert solver.Poser(model).solve((bent(rest, 1.0) - rest)[handles]) == pytest.approx([3])


def test_a_drag_winds_up_whole_turns():
    rest, faces = rod(20, rings=60, sides=8)
    handles = np.r_[0:8:2, 472:480:2]
    model = solver.prepare_posing(rest, faces, [twisted(rest, 3)], handles, basis="examples")
    poser = solver.Poser(model)
    for turns in np.linspace(0, 1.25, 24):
        values = poser.solve((twisted(rest, turns) - rest)[handles])
    assert values[0] == pytest.approx(1.25 / 3, abs=0.02)


def test_posing_needs_examples_that_deform():
    rest, faces = ball(1)
    with pytest.raises(solver.InputError, match="No example differs"):
        solver.prepare_posing(rest, faces, [rest], [0])


@pytest.mark.parametrize("name", ["m2m_dragon", "mh_face"])
def test_real_examples_are_rebuilt(load_set, name):
    data = load_set(name)
    rest, examples = data["rest"], data["poses"][::10]
    blends = solver.blend_shapes(rest, data["faces"], examples, np.eye(len(examples)))
    assert farthest(blends, examples) < 1e-3 * np.linalg.norm(np.ptp(rest, axis=0))


def test_a_faces_keys_are_found_from_its_handles(load_set):
    data = load_set("mh_face")
    rest, poses = data["rest"], data["poses"]
    fit = solver.optimize_handles(rest, data["faces"], poses, 32, "surface", refine=False)
    moves, count = poses - rest, len(poses)
    reach = np.linalg.norm(moves, axis=2).max(axis=1)
    keys = KeySolver(moves[:, fit.vertices], reach, np.zeros(count), np.ones(count))
    values = np.array([keys.solve(move[fit.vertices]) for move in moves])
    assert np.mean(values.argmax(axis=1) == np.arange(count)) >= 0.9
    assert rms_percent(rest, rest + np.tensordot(values, moves, 1), poses) < fit.error / 3


def test_a_bodys_unseen_poses_beat_the_rig_and_spare_the_feet(load_set):
    data = load_set("body_a")
    rest, faces = data["rest"].astype(float), data["faces"].astype(np.int64)
    seen, unseen = np.delete(data["poses"], np.s_[2::3], axis=0), data["poses"][2::3]
    fit = solver.optimize_handles(rest, faces, seen, 16, "volume", refine=False)
    model = solver.prepare_posing(rest, faces, seen, fit.vertices)

    def pose(offsets, *sparsity):
        poser = solver.Poser(model)
        return poser.shape(poser.solve(offsets, *sparsity), offsets, fit.weights)

    offsets = (unseen - rest)[:, fit.vertices]
    posed, rigged = np.array([pose(moved) for moved in offsets]), rest + fit.weights @ offsets
    assert rms_percent(rest, posed, unseen) < rms_percent(rest, rigged, unseen)

    feet = rest[:, 2] < rest[:, 2].min() + 0.06 * np.ptp(rest[:, 2])
    lifted = np.zeros((16, 3))
    lifted[rest[fit.vertices, 0].argmax(), 2] = 0.1 * model.size
    with_l1, without = (pose(lifted, *sparsity)[feet] for sparsity in ((), (0.0,)))
    assert rms_percent(rest, with_l1, rest[feet]) < rms_percent(rest, without, rest[feet])
