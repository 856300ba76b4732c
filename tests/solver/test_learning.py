"""Learning corrective keys, on a creature whose true keys are known."""

import numpy as np
import pytest
from creatures import bulging, skinned

from opthandles.solver.correctives.learning import learn_keys
from opthandles.solver.correctives.terms import terms_of
from opthandles.solver.examples import Examples
from opthandles.solver.threads import THREADS_VARIABLE


def test_the_true_keys_are_found_and_play_other_poses():
    examples, weights, transforms, turns = bulging()
    learned = learn_keys(examples, weights, transforms, turns, 2)
    assert sorted(learned.joints) == [0, 1]
    assert learned.left < 0.1
    others, _, transforms, turns = bulging(count=6, seed=1)
    for wanted, bones, turn in zip(others.positions(), transforms[:, :, :3], turns, strict=True):
        values = np.sum(terms_of(turn[learned.joints]) * learned.factors, axis=1)
        keyed = others.rest + learned.at_rest + np.tensordot(values, learned.offsets, 1)
        plain = np.linalg.norm(skinned(others.rest, weights, bones) - wanted)
        assert np.linalg.norm(skinned(keyed, weights, bones) - wanted) <= 0.15 * plain + 1e-9


def test_what_is_missing_at_rest_takes_one_of_the_keys():
    examples, *arrays = bulging()
    thinner = Examples(0.99 * examples.rest, np.array(list(examples.positions())))
    learned = learn_keys(thinner, *arrays, 1)
    assert learned.offsets.shape == (0, *examples.rest.shape)
    assert learned.at_rest == pytest.approx(0.01 * examples.rest, abs=1e-4)


def test_no_key_is_spent_on_what_is_not_worth_one():
    assert len(learn_keys(*bulging(), 64).joints) == 2


def test_plain_skinning_needs_no_key():
    learned = learn_keys(*bulging(size=0.0), 8)
    assert (len(learned.joints), learned.left, learned.at_rest.any()) == (0, 0, False)


def test_any_number_of_threads_learns_the_same_bits(monkeypatch):
    found = []
    for threads in ("1", "3"):
        monkeypatch.setenv(THREADS_VARIABLE, threads)
        found.append(learn_keys(*bulging(), 4).offsets)
    assert np.array_equal(*found)
