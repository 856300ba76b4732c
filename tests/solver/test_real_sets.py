"""Fit on real faces and bodies."""

from functools import cache

import numpy as np
import pytest
from shapes import rebuild, rms_percent
from test_skinning import skin

from benchmarks.data import load_set
from benchmarks.handle_fit import BUTTON
from benchmarks.measure import anchors, far_influence
from benchmarks.popout import cases, compare
from opthandles.solver import Direction, HandleSolver, fit_bones, fit_transforms, optimize_handles
from opthandles.solver.pruning import prune_weights

pytestmark = pytest.mark.usefixtures("data_dir")


@cache
def solved(name):
    data = load_set(name)
    solver = HandleSolver(*data.arrays)
    plain, refined = (solver.solve(32, refine=refine) for refine in (False, True))
    return data, solver.problem.mesh, plain, refined


def error_on(data, fit):
    return rms_percent(data.rest, rebuild(data.rest, data.poses, fit), data.poses)


@pytest.mark.parametrize(
    ("name", "most"), [("m2m_horse", 0.93), ("body_a", 0.60), ("mh_face", 0.20), ("ict", 0.165)]
)
def test_fit_without_refinement(name, most):
    data, _, plain, _ = solved(name)
    assert error_on(data, plain) <= most


@pytest.mark.parametrize(("name", "most"), [("body_a", 0.36), ("ict", 0.13)])
def test_refinement_fits_stays_local_and_generalises(name, most):
    data, shape, plain, refined = solved(name)
    assert error_on(data, refined) <= most
    assert far_influence(shape, refined) <= 1.5 * far_influence(shape, plain)
    seen, unseen = data.split()
    solver = HandleSolver(*seen.arrays)
    assert error_on(unseen, solver.solve(32)) <= error_on(unseen, solver.solve(32, refine=False))


@pytest.mark.parametrize("refined", [False, True])
def test_the_jaw_takes_the_lower_teeth_and_leaves_the_upper(refined):
    data, _, *fits = solved("ict")
    assert_the_jaw_takes_only_the_lower_teeth(data, fits[refined])


def assert_the_jaw_takes_only_the_lower_teeth(data, fit):
    pose = data.poses[[data.names.index("jawOpen")]]
    teeth = slice(17039, 21451)
    true, rigged = (
        (pose - data.rest)[0, teeth],
        (rebuild(data.rest, pose, fit) - data.rest)[0, teeth],
    )
    travel = np.linalg.norm(true, axis=1)
    lower = travel > 0.1 * travel.max()
    missed = np.linalg.norm(rigged - true, axis=1)
    assert missed[lower].mean() < 0.2 * travel[lower].mean()
    assert missed[~lower].mean() < 0.1 * travel[lower].mean()


@pytest.mark.parametrize("name", ["m2m_horse", "mh_face"])
def test_a_symmetric_float32_mesh_gets_the_same_handles_at_any_size(name):
    data, _, _, expected = solved(name)
    for scale in (np.float32(1e-3), np.float32(1e3)):
        fit = optimize_handles(
            data.rest.astype(np.float32) * scale, data.faces, data.poses * scale, 32
        )
        assert np.array_equal(fit.vertices, expected.vertices)
        assert np.allclose(fit.weights, expected.weights, atol=1e-3)


def test_visible_symmetric_handles_still_carry_the_teeth():
    data = load_set("ict")
    direction = Direction(symmetry="auto", visible=True)
    fit = optimize_handles(*data.arrays, 32, direction=direction)
    assert not ((fit.vertices >= 11248) & (fit.vertices < 13294)).any(), "inside the mouth"
    assert fit.sides.sum() == 0 < fit.sides.max()
    assert error_on(data, fit) <= 0.13
    assert_the_jaw_takes_only_the_lower_teeth(data, fit)


def as_the_button(name):
    """The set, its fit with 32 handles, and the missed motion (M,) once the weights are pruned."""
    data = load_set(name)
    fit = optimize_handles(*data.arrays, 32, direction=BUTTON)
    offsets = data.poses - data.rest.astype(np.float32)
    handles = offsets[:, fit.vertices]
    weights = prune_weights(fit.weights, handles, np.linalg.norm(np.ptp(data.rest, axis=0)))
    assert -0.5 <= weights.min() <= weights.max() <= 1.3
    wrong = np.linalg.norm(weights.astype(np.float32) @ handles - offsets, axis=(1, 2))
    return data, fit, wrong / np.linalg.norm(offsets, axis=(1, 2))


@pytest.mark.parametrize(
    ("name", "median", "share_missed"),
    [("ict", 0.28, 0.1), ("mh_face", 0.28, 0.1), ("vitruvian", 0.5, 0.5)],
)
def test_the_button_rebuilds_a_faces_keys(name, median, share_missed):
    data, fit, missed = as_the_button(name)
    assert np.median(missed) <= median
    assert np.mean(missed > 0.5) <= share_missed
    assert anchors(data, fit) <= 1
    assert fit.sides.sum() == 0 < fit.sides.max()


@pytest.mark.parametrize(
    ("name", "in_release_1_0"),
    [("body_a", 0.267), ("m2m_horse", 0.683), ("m2m_fox", 0.503), ("m2m_dragon", 0.249)],
)
def test_the_button_fits_bodies_and_animals(name, in_release_1_0):
    assert as_the_button(name)[1].error <= 1.1 * in_release_1_0


def test_learned_weights_do_not_tear_an_animal():
    shapes = [case for name in ("m2m_horse", "m2m_fox", "m2m_dragon") for case in cases(name, 3)]
    scores = np.array([compare(*shape, "vertices", ("baseline", "learned")) for shape in shapes])
    baseline, learned = scores[:, :, 0], scores[:, :, 1]
    assert np.all(learned[..., 0].mean(axis=0) <= baseline[..., 0].mean(axis=0))
    jump = learned[..., 3] / baseline[..., 3]
    assert jump.mean() <= 1.1
    assert jump.max() <= 1.5


def test_few_bones_on_a_face_serve_keys_that_they_never_saw():
    seen, unseen = load_set("ict").split()

    def error(seed):
        weights = fit_bones(*seen.arrays, 16, direction=BUTTON, seed=seed).weights
        posed = skin(unseen.rest, weights, fit_transforms(unseen.rest, weights, unseen.poses))
        return rms_percent(unseen.rest, posed, unseen.poses)

    # Release 1.1 gave 0.105. One fit gives 0.10 to 0.13, by its seed and by rounding.
    assert any(error(seed) < 0.12 for seed in range(3))
