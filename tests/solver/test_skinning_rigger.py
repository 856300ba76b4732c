"""Bones under the rigger's objective: every example counts, and shading shows no new crease."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation
from shapes import ball, sheet, waves
from test_meshes import damaged
from test_skinning import assert_sound, chain, skin
from test_skinning_direction import wings

from opthandles.solver import Direction, fit_bones
from opthandles.solver.backend import NUMPY
from opthandles.solver.examples import Examples
from opthandles.solver.skinning import alternate, levels, merging, patches, shading, stages
from opthandles.solver.skinning.emphasis import emphasised
from opthandles.solver.skinning.hinges import Hinges
from opthandles.solver.skinning.problem import BoneProblem
from opthandles.solver.skinning.transforms import design, moments_of
from opthandles.solver.threads import THREADS_VARIABLE


def rigged(rest, faces, poses, count, influences=4, edges=None, **direction):
    direction = Direction(even_examples=True, hold_unmoved=True, **direction)
    fit = fit_bones(rest, faces, poses, count, influences, edges=edges, direction=direction)
    assert_sound(rest, poses, fit, influences)
    return fit


def bump(rest, centre, radius, offset):
    falloff = (1 - np.linalg.norm(rest[:, :2] - centre, axis=1) ** 2 / radius**2).clip(0) ** 2
    return rest + falloff[:, None] * offset


def fold_angles(points, faces):
    """The signed angle at each edge between two faces, from their normals, in the edges' order."""
    normals = np.cross(*(points[faces[:, corner]] - points[faces[:, 0]] for corner in (1, 2)))
    owners = {(face[i - 1], face[i]): f for f, face in enumerate(faces) for i in range(3)}
    ends = np.array([edge for edge in owners if edge[0] < edge[1] and edge[::-1] in owners])
    left, right = (normals[[owners[tuple(edge)] for edge in way]] for way in (ends, ends[:, ::-1]))
    along = points[ends[:, 1]] - points[ends[:, 0]]
    sines = np.sum(np.cross(left, right) * along, axis=1) / np.linalg.norm(along, axis=1)
    return np.arctan2(sines, np.sum(left * right, axis=1))


@pytest.mark.parametrize("flipped", [0.0, 0.4])
def test_hinges_predict_how_angles_change_however_faces_are_wound(flipped):
    points, faces = ball(2)
    rng = np.random.default_rng(0)
    nudge = rng.normal(scale=1e-7, size=points.shape)
    hinges = Hinges.of(
        points, np.where(rng.random((len(faces), 1)) < flipped, faces[:, ::-1], faces)
    )
    normals = np.tile(hinges.normals(points, 0 * points[..., None])[..., 0].T, (2, 1))
    predicted = hinges.angles @ np.sum((hinges.sides @ nudge) * normals, axis=1)
    measured = fold_angles(points + nudge, faces) - fold_angles(points, faces)
    assert np.allclose(np.sort(np.abs(predicted)), np.sort(np.abs(measured)), rtol=0, atol=1e-10)


@pytest.mark.parametrize(("sites_a_patch", "neglected"), [(1000, 0.0), (30, 0.0), (30, 0.2)])
def test_the_polish_follows_the_gradient_of_its_objective(sites_a_patch, neglected, monkeypatch):
    monkeypatch.setattr(patches, "_SITES_A_PATCH", sites_a_patch)
    monkeypatch.setattr(shading, "_NEGLECTED", neglected)
    rest, faces = ball(2)
    direction = Direction().checked(len(rest))
    level = BoneProblem(faces, None, Examples(rest, waves(rest, 20)), direction, 3).levels[-1]
    rng = np.random.default_rng(0)
    weights, moves = rng.dirichlet([9] * 3, len(rest)), rng.normal(0, 0.02, (20, 3, 3, 4))
    patched = shading.Shading(level, NUMPY)
    errors = patched.errors(weights, moves, level.shares)
    objective = shading.ShadingObjective(patched, errors, weights > 0, level.shares, 1e-5)
    misfit = objective.at(weights, moves)
    assert 0.1 < errors.distances / misfit.total < 0.9

    hinges, motion = patched.hinges, level.motion.reshape(len(rest), 20, 3).swapaxes(1, 2)
    misses = np.einsum("nk,mikj,nj->nim", weights, moves, level.points) - motion
    sides = (hinges.sides @ misses.reshape(len(rest), -1)).reshape(2, -1, 3, 20)
    rises = np.einsum("sfim,ifm->sfm", sides, hinges.normals(level.mesh.points, motion))
    sharp, angles = np.radians(3), hinges.angles @ rises.reshape(-1, 20)
    distances = np.einsum("n,m,nim->", level.mass, level.shares, misses**2)
    total = distances + 1e-5 * np.sum(2 * sharp * (np.hypot(sharp, angles) - sharp))
    assert misfit.total == pytest.approx(total, rel=1e-4)
    for slope, steps in ((misfit.by_weight, (1, 0)), (misfit.by_move, (0, 0.02))):
        way = 3e-3 * np.sign(slope)
        shifts = [step * way if step else 0 for step in steps]
        up, down = (
            objective.at(weights + sign * shifts[0], moves + sign * shifts[1]).total
            for sign in (1, -1)
        )
        assert (up - down) / 4 == pytest.approx(sum(steps) * np.vdot(slope, way), rel=0.02)


def test_the_cost_of_a_merge_is_what_a_general_optimiser_loses():
    rest, _, _, weights = chain(rings=15)
    rng, points = np.random.default_rng(0), np.c_[rest, np.ones(len(rest))]

    def transforms_of(twists):
        transforms = np.tile(np.eye(4), (1, 4, 1, 1))
        transforms[0, :, :3, :3] = Rotation.from_rotvec(twists[:, :3]).as_matrix()
        transforms[0, :, :3, 3] = twists[:, 3:]
        return transforms

    true = transforms_of(rng.normal(0, 0.01, (4, 6)) * [[0], [1], [1], [1]])
    pose, skinning = skin(rest, weights, true), design(points, weights, NUMPY).toarray()
    moments = moments_of(skinning.T @ skinning, (pose[0] - rest).T @ skinning)
    moves = (true - np.eye(4))[:, :, :3].transpose(0, 2, 1, 3)
    costs = merging._costs(moments, moves, np.ones(1), [0], np.array([1, 2]), np.array([0, 3]))
    for cost, columns in zip(costs, ([0, 0, 1, 2], [0, 1, 2, 2]), strict=True):

        def residual(free, columns=columns):
            twists = np.vstack([np.zeros(6), free.reshape(2, 6)])[columns]
            return (skin(rest, weights, transforms_of(twists)) - pose).ravel()

        assert cost == pytest.approx(2 * least_squares(residual, np.zeros(12)).cost, rel=0.1)


def test_an_example_that_fits_poorly_counts_less_until_it_is_at_risk():
    shares = emphasised(np.full(7, 1 / 7), np.array([0.0, 0.05, 0.1, 0.1, 0.15, 0.25, 0.45]))
    assert shares.sum() == pytest.approx(1)
    assert shares[0] == shares[3] == shares[6] > shares[4] > shares[5] > 0


def test_a_small_key_gets_a_bone_beside_large_ones():
    rest, faces = sheet(30, 30)
    large = [bump(rest, [0.25, y], 0.25, [0, 0.05, 0.3]) for y in (0.25, 0.4, 0.55, 0.7)]
    poses = np.array([*large, bump(rest, [0.8, 0.5], 0.12, [0, 0, 0.02])])
    assert fit_bones(rest, faces, poses, 4).missed[-1] > 0.8
    assert rigged(rest, faces, poses, 4).missed.max() < 0.3


def test_what_never_moves_gets_only_the_still_bone():
    rest, faces = sheet(30, 30)
    poses = np.array([bump(rest, [x, 0.15], 0.14, [0, 0, 0.1]) for x in (0.15, 0.3, 0.45)])
    fit = rigged(rest, faces, poses, 3)
    assert fit.still_bone == 3
    assert (fit.weights[rest[:, 1] > 0.4, 3] == 1).all()
    assert rest[fit.vertices[:3], 1].max() < 0.3
    assert fit.missed.max() < 0.1


def test_the_polish_takes_creases_out(monkeypatch):
    rest, faces = sheet(24, 24)
    poses = rest + 2 * (waves(3 * rest, 10) - 3 * rest) * [0.2, 0.2, 1]

    def creases():
        fit = rigged(rest, faces, poses, 8, 3)
        shapes = zip(skin(rest, fit.weights, fit.transforms), poses, strict=True)
        errors = [fold_angles(ours, faces) - fold_angles(true, faces) for ours, true in shapes]
        return np.percentile(np.abs(errors), 99), fit.error

    polished = creases()
    monkeypatch.setattr(stages, "polish", lambda *_, **__: None)
    rough = creases()
    assert polished[0] < 0.8 * rough[0]
    assert polished[1] < 1.25 * rough[1]


def test_a_known_rig_is_found():
    rest, faces, poses, weights = chain()
    fit = rigged(rest, faces, poses, 3)
    order = np.argsort(rest[fit.vertices, 0])
    assert fit.error < 0.03
    assert np.abs(fit.weights[:, order] - weights).max() < 0.1


@pytest.mark.parametrize(("count", "finest"), [(5, 60_000), (6, 60_000), (5, 300)])
def test_weights_stay_mirrored(count, finest, monkeypatch):
    monkeypatch.setattr(levels, "_FINEST_SITES", finest)
    monkeypatch.setattr(levels, "_COARSEST_SITES", 200)
    monkeypatch.setattr(levels, "_SITES_A_BONE", 10)
    rest, faces, poses, images = wings()
    poses = poses + waves(rest, len(poses)) - rest
    fit = rigged(rest, faces, poses, count, symmetry="on")
    assert len(fit.partners) == count
    assert np.allclose(fit.weights[images][:, fit.partners], fit.weights, atol=1e-12)


def test_pins_keep_their_part_through_merges_and_the_polish():
    rest, faces, poses, _ = chain()
    pins = [450, 180, 250]
    fit = rigged(rest, faces, poses + waves(rest, len(poses)) - rest, 5, pinned=pins)
    assert fit.vertices[:3].tolist() == pins
    assert fit.weights[pins, [0, 1, 2]].min() > 0.7


@pytest.mark.parametrize("seed", range(10, 18))
def test_damaged_meshes_get_sound_bones(seed):
    rng = np.random.default_rng(seed)
    rest, faces, examples, edges = damaged(rng)
    count = int(rng.integers(1, 10))
    fit = rigged(rest, faces, examples, count, 1 + seed % 4, edges, symmetry="auto", visible=True)
    assert len(fit.vertices) == count


def test_many_bones_and_patches_give_the_same_bits_on_any_number_of_threads(monkeypatch):
    rest, faces = ball(3)
    monkeypatch.setattr(patches, "_SITES_A_PATCH", 200)
    monkeypatch.setattr(alternate, "_VALUES_WORTH_A_CORE", 0)
    monkeypatch.setattr("opthandles.solver.skinning.transforms._FEWEST_EXAMPLES", 4)
    monkeypatch.setattr("opthandles.solver.skinning.transforms._PRODUCTS_A_PIECE", 0)
    fits = []
    for threads in ("1", "3"):
        monkeypatch.setenv(THREADS_VARIABLE, threads)
        fits.append(rigged(rest, faces, waves(rest, 8), 22))
    assert np.array_equal(fits[0].weights, fits[1].weights)
    assert np.array_equal(fits[0].transforms, fits[1].transforms)
