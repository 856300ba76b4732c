"""The bone and skeleton fits and the learning of correctives, in torch against NumPy."""

import numpy as np
import pytest
from creatures import bulging, fish
from shapes import ball, waves
from test_devices import strictly

from opthandles.solver import Direction, fit_body, fit_bones
from opthandles.solver.correctives.learning import learn_keys
from opthandles.solver.skinning import patches, polish, stages

RIGGER = Direction(even_examples=True)


def test_learned_keys_agree_and_no_joint_waits_for_the_device():
    learned, called = strictly(lambda: learn_keys(*bulging(), 4, device="torch"))
    expected = learn_keys(*bulging(), 4, device="cpu")
    assert (learned.device, learned.notes) == ("CPU (torch)", [])
    assert np.array_equal(learned.joints, expected.joints)
    assert np.allclose(learned.offsets, expected.offsets, atol=1e-4)
    assert learned.left == pytest.approx(expected.left, abs=1e-5)
    assert called.count("cpu") < 6


def test_no_key_to_allot_is_no_failure_of_the_device():
    learned = learn_keys(*bulging(), 0, device="torch")
    assert (learned.device, len(learned.joints)) == ("CPU (torch)", 0)
    assert learned.left == pytest.approx(1, abs=1e-5)


def test_a_skeleton_agrees():
    animal = fish()
    problem = animal.rest, animal.faces, animal.poses(4)
    fit, _ = strictly(lambda: fit_body(*problem, device="torch"))
    expected = fit_body(*problem, device="cpu")
    assert (fit.device, expected.device) == ("CPU (torch)", "CPU (NumPy)")
    assert fit.skeleton.names == expected.skeleton.names
    assert np.allclose(fit.skeleton.heads, expected.skeleton.heads, atol=1e-5)
    assert np.allclose(fit.weights, expected.weights, atol=1e-4)


def test_the_rounds_of_a_polish_read_nothing_from_the_device(monkeypatch):
    rest, faces = ball(2)
    problem, reads = (rest, faces, waves(rest, 12), 4), []
    monkeypatch.setattr(polish, "_ROUNDS_A_MODEL", 100)
    for rounds in (6, 12):
        monkeypatch.setattr(stages, "_POLISH_ROUNDS", (rounds, rounds))
        called = strictly(lambda: fit_bones(*problem, direction=RIGGER, device="torch"))[1]
        assert not {"nonzero", "item", "__bool__", "__float__", "__int__"} & set(called)
        reads.append(called.count("cpu"))
    assert reads[0] == reads[1]


def test_patches_without_a_hinge_are_polished_alike(monkeypatch):
    monkeypatch.setattr(patches, "_SITES_A_PATCH", 30)
    monkeypatch.setattr(stages, "_SPARE", 0)  # On a straight whisker, rounding tips the merges.
    rest, faces = ball(2)
    whisker = rest[0] * np.linspace(1.05, 4, 100)[:, None]
    chain = np.append(0, len(rest) + np.arange(100))
    rest, options = np.vstack([rest, whisker]), {"edges": np.c_[chain[:-1], chain[1:]]}
    fit, expected = (
        fit_bones(rest, faces, waves(rest, 12), 4, direction=RIGGER, device=device, **options)
        for device in ("torch", "cpu")
    )
    assert fit.device == "CPU (torch)"
    assert fit.error == pytest.approx(expected.error, rel=0.01)
