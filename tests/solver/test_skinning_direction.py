"""Bones under art direction."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from shapes import ball, join, sheet, waves
from test_skinning import assert_sound, chain, skin

from opthandles.solver import Direction, fit_bones
from opthandles.solver.skinning import alternate, levels

FLIP = np.array([-1, 1, 1])


def wings(rings=41):
    """A tube with mirrored joints and lopsided poses, and each vertex's mirror image."""
    rest, faces, poses, _ = chain((-1.2, -0.5, 0.5, 1.2), rings=rings)
    return rest, faces, poses, KDTree(rest).query(rest * FLIP)[1]


def directed(rest, faces, poses, count, influences=4, **direction):
    fit = fit_bones(rest, faces, poses, count, influences, direction=Direction(**direction))
    assert_sound(rest, poses, fit, influences)
    return fit


@pytest.mark.parametrize(("count", "rings"), [(5, 41), (8, 41), (5, 40), (5, 121)])
def test_symmetry_mirrors_everything(count, rings, monkeypatch):
    monkeypatch.setattr(levels, "_COARSEST_SITES", 600)
    rest, faces, poses, images = wings(rings)
    fit = directed(rest, faces, poses, count, symmetry="on")
    paired, partners = fit.sides != 0, fit.partners
    assert len(partners) == count
    assert fit.error < 0.1
    assert np.allclose(fit.weights[images][:, partners], fit.weights, atol=1e-12)
    assert np.array_equal(fit.sides, np.sign((fit.heads + fit.tails)[:, 0].round(9)))
    assert np.array_equal(paired, partners != np.arange(count))
    assert np.array_equal(images[fit.vertices[paired]], fit.vertices[partners[paired]])
    for spots in (fit.heads, fit.tails, fit.joints):
        assert np.allclose(spots[partners] * FLIP, spots)
    assert np.array_equal(np.append(partners, -1)[fit.parents], fit.parents[partners])


def test_a_pin_on_one_side_gets_a_partner_if_there_is_room():
    rest, faces, poses, images = wings()
    fit = directed(rest, faces, poses, 5, pinned=[30], symmetry="on")
    assert fit.vertices[:2].tolist() == [30, images[30]]
    assert fit.partners[:2].tolist() == [1, 0]
    full = directed(rest, faces, poses, 2, pinned=[30, 200], symmetry="on")
    assert not full.sides.any()
    assert "without symmetry" in full.notes[0]


def test_symmetry_that_cannot_be_had_is_noted():
    rest, faces = join(ball(2), (0.5 * ball(1)[0] + [0.9, 0.7, 0.2], ball(1)[1]))
    rest = rest + 0.4 * np.sin(3 * rest[:, [1, 2, 0]] + 1)
    assert "no mirror plane" in directed(rest, faces, waves(rest), 4, symmetry="on").notes[0]


def test_pins_come_first_and_keep_their_part():
    rest, faces, poses, _ = chain()
    pins = [450, 10, 90]  # The last two share a rigid part, so only the pins tell them apart.
    fit = directed(rest, faces, poses, 5, pinned=pins)
    assert fit.vertices[:3].tolist() == pins
    assert len(fit.vertices) == 5
    assert fit.error < 0.05
    for bone, pin in enumerate(pins):
        assert fit.weights[np.linalg.norm(rest - rest[pin], axis=1) < 0.12, bone].min() > 0.7


@pytest.mark.parametrize("symmetry", ["off", "on"])
def test_pinning_every_bone_finds_the_same_rig_again(symmetry):
    rest, faces, poses, _ = wings()
    first = directed(rest, faces, poses, 5, symmetry=symmetry)
    again = directed(rest, faces, poses, 5, pinned=first.vertices[::-1], symmetry=symmetry)
    assert np.array_equal(again.vertices, first.vertices[::-1])
    assert np.array_equal(again.sides, first.sides[::-1])
    assert np.abs(again.weights - first.weights[:, ::-1]).max() < 0.1


def test_anchors_avoid_forbidden_and_hidden_vertices():
    rest, faces, poses, _ = chain()
    fit = directed(rest, faces, poses, 4, forbidden=np.flatnonzero(rest[:, 2] > -0.15))
    assert rest[fit.vertices, 2].max() <= -0.15
    assert fit.error < 0.05
    points, faces = ball(2)
    rest, faces = join((points, faces), (0.3 * points, faces))
    assert directed(rest, faces, None, 1).vertices[0] >= len(points)
    assert directed(rest, faces, None, 1, visible=True).vertices[0] < len(points)


# The fit evens its error out between neighbours, against creases, so some reaches the other side.
@pytest.mark.parametrize(("evenness", "share"), [(0.0, 0.01), (alternate._EVENNESS, 0.06)])
def test_importance_draws_the_bones(evenness, share, monkeypatch):
    monkeypatch.setattr(alternate, "_EVENNESS", evenness)
    rest, faces, poses, _ = chain((-1.0, 1.0))
    for side in (-1, 1):
        important = side * rest[:, 0] > 0
        fit = directed(rest, faces, poses, 2, importance=important)
        misses = np.linalg.norm(skin(rest, fit.weights, fit.transforms) - poses, axis=2)
        assert misses[:, important].mean() < share * misses[:, ~important].mean()


@pytest.mark.parametrize("examples", [0, 10])
def test_regions_and_still_vertices_get_the_last_bones(examples):
    rest, faces, poses, _ = chain()
    tip, base = np.flatnonzero(rest[:, 0] > 1.5), np.flatnonzero(rest[:, 0] < -1.5)
    fit = directed(rest, faces, poses[:examples], 2, regions=[tip], still=base)
    assert (fit.weights[tip] == [0, 0, 1, 0]).all()
    assert (fit.weights[base] == [0, 0, 0, 1]).all()
    assert fit.still_bone == 3
    assert (fit.transforms[:, 3] == np.eye(4)).all()
    assert np.flatnonzero(fit.parents < 0).tolist() == [3]
    assert fit.vertices[2] in tip
    assert fit.error < 0.05


def test_mirrored_regions_are_partners():
    rest, faces, poses, images = wings()
    tip, middle = np.flatnonzero(rest[:, 0] > 1.55), np.flatnonzero(np.abs(rest[:, 0]) < 0.15)
    fit = directed(rest, faces, poses, 2, regions=[tip, images[tip]], still=middle, symmetry="on")
    assert fit.partners.tolist() == [1, 0, 3, 2, 4]
    assert fit.sides[2:].tolist() == [1, -1, 0]


@pytest.mark.parametrize("seed", range(32, 44))
@pytest.mark.parametrize("as_rigger", [False, True])
def test_any_mix_of_directions_gives_a_sound_rig(seed, as_rigger):
    rng = np.random.default_rng(seed)
    rest, faces = [sheet(9, 9), sheet(8, 8), wings(21)[:2]][seed % 3]
    poses = waves(rest, int(rng.integers(0, 4)), seed)
    height = np.abs(rest[:, 0] - rest[:, 0].mean()) / np.ptp(rest[:, 0])
    still = np.flatnonzero(height > rng.choice([0.45, 1]))
    regions = [np.flatnonzero(height < 0.08)][: rng.integers(2)]
    pins = rng.choice(np.flatnonzero((height > 0.1) & (height < 0.4)), rng.integers(3), False)
    count, influences = len(pins) + int(rng.integers(1, 9)), int(rng.integers(1, 5))
    given = {"pinned": pins, "still": still, "regions": regions, "symmetry": "on"}
    given |= {"even_examples": as_rigger, "hold_unmoved": as_rigger}
    fit = directed(rest, faces, poses, count, influences, **given)
    counted = len(fit.vertices) - len(regions) - (len(still) > 0)
    assert counted == count or (counted == count - 1 and "room for only" in fit.notes[0])
    assert np.array_equal(fit.vertices[: len(pins)], pins)
    assert np.array_equal(fit.sides[fit.partners], -fit.sides)
    assert (fit.weights[still, -1] == 1).all()
