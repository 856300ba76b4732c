"""The names and the sides of the bones in a drawing."""

from functools import cache

import numpy as np
import pytest
from drawings import FIGURES, LEGS, TRUNK, WITHOUT_SIDES, drawn

from opthandles.solver.inflate.limbs import fit_limbs
from opthandles.solver.inflate.picture import inflate_picture

SHAPES = FIGURES | WITHOUT_SIDES
SHAPES["one arm"] = [*TRUNK, *LEGS, (11, 100, 60, 175, 70)]
SHAPES["hare"] = [
    (44, 100, 100, 100, 135),
    (13, 78, 192, 92, 135, 108, 135, 122, 192),
    (10, 40, 115, 100, 100, 160, 115),
    (10, 75, 6, 90, 60, 110, 60, 125, 6),
    (44, 100, 66, 100, 65),
]


@cache
def inflated(name):
    return inflate_picture(np.repeat(drawn(SHAPES[name])[..., None], 4, axis=2) * np.uint8(255))


def limbs_of(name, count=16):
    """In the camera's space: X to the viewer's right, and Y up."""
    shape = inflated(name)
    return fit_limbs(shape.vertices, shape.faces, np.zeros((0, 2), int), count, view=np.eye(3))


def ends(fit, *words):
    """The last bone of each chain with one of these words in its name, by side."""
    last = [bone for bone in range(len(fit.names)) if bone not in fit.parents]
    return {fit.sides[bone]: bone for bone in last if any(w in fit.names[bone] for w in words)}


@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_has_arms_and_legs_in_pairs_with_its_left_on_the_viewers_right(name):
    fit = limbs_of(name)
    hands, feet = ends(fit, "arm", "hand"), ends(fit, "leg", "foot")
    for pair in (hands, feet):
        assert fit.tails[pair[1], 0] > fit.tails[pair[-1], 0]
        assert fit.partners[pair[1]] == pair[-1]
    assert fit.heads[list(hands.values()), 1].min() > fit.heads[list(feet.values()), 1].max()
    assert list(ends(fit, "head")) == [0]
    assert [fit.names[twin] for twin in fit.partners] == fit.names
    assert np.array_equal(fit.sides[fit.partners], -fit.sides)
    assert len(set(zip(fit.names, fit.sides, strict=True))) == len(fit.names) <= 16


@pytest.mark.parametrize("name", WITHOUT_SIDES)
def test_a_shape_that_does_not_face_the_viewer_has_no_sides(name):
    fit = limbs_of(name)
    assert not fit.sides.any()
    assert all(stem.startswith(("body", "spine", "limb")) for stem in fit.names)
    assert len(set(fit.names)) == len(fit.names)


def test_ears_are_no_arms():
    fit = limbs_of("hare")
    ears, hands = ends(fit, "ear"), ends(fit, "arm", "hand")
    assert fit.tails[[ears[1], ears[-1]], 1].min() > 0.9
    assert fit.tails[[hands[1], hands[-1]], 1].max() < 0
    assert "head" in fit.names


def test_stout_legs_have_knees():
    assert "lower_leg" in limbs_of("stubby").names


def test_an_arm_without_a_twin_has_its_side():
    fit = limbs_of("one arm")
    assert list(ends(fit, "arm", "hand")) == [1]
    assert list(ends(fit, "head")) == [0]


@pytest.mark.parametrize("count", [3, 9, 11, 40])
def test_twins_get_as_many_bones_as_each_other_within_any_count(count):
    fit = limbs_of("waving", count)
    assert len(set(zip(fit.names, fit.sides, strict=True))) == len(fit.names) <= count
    assert fit.sides.sum() == 0
    assert fit.sides.any() == (count > 3)
