"""The training's ground truth, its gradient and its checkpoints."""

import numpy as np
import pytest
from shapes import ball

torch = pytest.importorskip("torch")

from opthandles.solver.pointcloud.network import Prediction  # noqa: E402
from tools.training import __main__ as training  # noqa: E402
from tools.training.clouds import _scan  # noqa: E402
from tools.training.losses import losses, make_lesson  # noqa: E402


@pytest.fixture(scope="module")
def sphere():
    points, faces = ball(4)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return _scan(points, faces, None, np.random.default_rng(0))


def test_the_true_laplacian_has_the_spheres_area_and_first_eigenvalue(sphere):
    height = sphere.points[:, 2]
    energy = sphere.values @ np.diff(height[sphere.edges])[:, 0] ** 2
    assert sphere.mass.sum() == pytest.approx(4 * np.pi, rel=0.01)
    assert energy / (sphere.mass @ height**2) == pytest.approx(2, rel=0.1)


def test_the_diffusion_loss_falls_along_its_gradient_as_predicted(sphere):
    lesson = make_lesson(sphere)
    shift = torch.zeros(1, requires_grad=True)

    def loss(shift):
        values = (lesson.values + 0.2).log() + shift
        return losses(Prediction(9 + 0 * values, values, lesson.log_mass), lesson)["diffusion"]

    loss(shift).backward()
    slope = (loss(torch.tensor(0.01)) - loss(torch.tensor(-0.01))).item() / 0.02
    assert shift.grad.item() == pytest.approx(slope, rel=0.2)


def test_a_stopped_run_resumes_to_the_same_model(tmp_path, monkeypatch):
    monkeypatch.setattr(training, "_STEPS_A_CHECKPOINT", 2)
    # One figure is a creature, which needs no other package. The third step is not saved.
    whole = training.train(tmp_path, seed=1, figures=1, steps=3)
    steps, predict = [], training.predict
    monkeypatch.setattr(training, "predict", lambda *given: steps.append(1) or predict(*given))
    resumed = training.train(tmp_path, seed=1, figures=1, steps=3)
    assert len(steps) == 1
    assert not torch.equal(whole["start"], training.initial_parameters(1)["start"])
    assert all(torch.allclose(whole[name], resumed[name], atol=1e-6) for name in whole)
