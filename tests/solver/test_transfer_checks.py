"""A transfer knows when it has failed."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from shapes import ball, sheet

from opthandles import solver
from opthandles.solver.examples import as_examples
from opthandles.solver.transfer.flaws import Strain, find_flaws


def pulled_and_folded(rest):
    pulled, folded = rest * [5, 1, 1], rest.copy()
    folded[:, 0] = np.abs(rest[:, 0] - 0.5)
    return pulled, folded


def test_stretch_and_folds_are_measured_whatever_the_turn():
    rest, faces = sheet(11, 11)
    strain, turn = Strain(rest, faces), Rotation.random(random_state=0)
    figures = [strain.of(turn.apply(pose)) for pose in (rest, *pulled_and_folded(rest))]
    np.testing.assert_allclose(figures, [[1, 0], [5, 0], [1, 1 / np.sqrt(2)]], atol=1e-9)


def test_only_what_the_source_does_not_do_is_a_flaw():
    rest, faces = sheet(11, 11)
    harsh = pulled_and_folded(rest)
    examples = as_examples(rest, [rest, rest, *harsh])
    flaws = find_flaws(faces, examples, rest, faces, np.array([*harsh, *harsh]))
    assert flaws == {"stretch": [0], "fold": [1]}


def test_a_copy_is_wholly_alike():
    rest, faces = ball(3)
    assert solver.propose_markers(rest, faces, range(6), 3 * rest, faces).likeness > 0.999


def test_a_head_on_a_horse_is_doubted_and_refused(load_set):
    head, horse = (
        (each["rest"], each["faces"]) for each in map(load_set, ("mh_face", "m2m_horse"))
    )
    proposal = solver.propose_markers(*head, range(0, 4000, 400), *horse)
    assert proposal.doubtful.all()
    with pytest.raises(solver.InputError, match="too unlike the target"):
        solver.map_surfaces(*head, *horse, proposal.markers, guessed=True)
