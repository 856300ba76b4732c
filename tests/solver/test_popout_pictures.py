"""Inflating a picture, projecting one, and finding limbs."""

import igl
import numpy as np
import pytest
from shapes import ball

from opthandles.solver import InputError
from opthandles.solver.inflate.limbs import fit_limbs
from opthandles.solver.inflate.picture import inflate_picture, project_picture

RED, BLUE, BLACK = (220, 30, 30, 255), (30, 30, 220, 255), (0, 0, 0, 255)
Y, X = np.mgrid[:100, :140] + 0.5
NO_EDGES = np.zeros((0, 2), dtype=np.int64)


def disc(x, y, radius):
    return np.hypot(X - x, Y - y) < radius


def picture(*layers):
    pixels = np.zeros((*X.shape, 4), dtype=np.uint8)
    for mask, colour in layers:
        pixels[mask] = colour
    return pixels


def colours_at(texture, uvs):
    rows, columns = (uvs[:, ::-1] * texture.shape[:2]).astype(int).T
    return texture[rows, columns].astype(int)


@pytest.fixture(scope="module")
def cross():
    bars = ((abs(Y - 50) < 7) & (abs(X - 70) < 48)) | ((abs(X - 70) < 7) & (abs(Y - 50) < 48))
    return inflate_picture(picture((bars, RED)))


def test_a_limb_is_as_deep_as_it_is_wide(cross):
    section = cross.vertices[abs(cross.vertices[:, 0] - 0.55) < 0.05]
    assert np.ptp(section[:, 2]) == pytest.approx(np.ptp(section[:, 1]), rel=0.05)


def test_holes_islands_and_hairs_give_a_closed_outward_surface():
    ring = disc(45, 50, 40) & ~disc(45, 50, 15)
    hair = (abs(Y - 50.5) < 1) & (X > 80) & (X < 110)
    popped = inflate_picture(picture((ring | hair | disc(125, 20, 8), RED)))
    sides = popped.faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    assert len(np.unique(sides, axis=0)) == len(sides)
    assert np.array_equal(np.unique(sides, axis=0), np.unique(sides[:, ::-1], axis=0))
    assert len(popped.vertices) - len(popped.faces) // 2 == 2  # a torus and a sphere
    assert np.linalg.det(popped.vertices[popped.faces]).sum() > 0
    assert igl.doublearea(popped.vertices, popped.faces).min() > 0


def test_the_back_keeps_the_main_colours_and_loses_the_face():
    body, eye = disc(70, 50, 45), disc(60, 70, 2.5)
    popped = inflate_picture(picture((body, RED), (body & (Y < 40), BLUE), (eye, BLACK)))
    places = np.array([[60, 70], [70, 20]]) / [140, 100]
    assert np.array_equal(colours_at(popped.front, places), [BLACK[:3], BLUE[:3]])
    assert np.abs(colours_at(popped.back, places) - [RED[:3], BLUE[:3]]).max() < 5


def test_a_body_behind_a_hand_does_not_take_the_hands_colour():
    sphere, faces = ball(4)
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    vertices = np.vstack([sphere, 0.4 * sphere + [0, 0, 2]]) + np.array([3, 1, -9])
    pixels = picture((disc(60, 50, 45), RED), (disc(60, 50, 18), BLUE))
    popped = project_picture(pixels, vertices, np.vstack([faces, faces + len(sphere)]))
    assert popped.overlap > 0.95
    colours = colours_at(popped.front, popped.uvs.mean(axis=1))
    centres, body = sphere[faces].mean(axis=1), slice(len(faces))
    behind_hand = np.linalg.norm(centres[:, :2], axis=1) < 0.2
    assert not popped.seen[body][behind_hand | (centres[:, 2] < -0.3)].any()
    assert popped.seen[body][(centres[:, 2] > 0.1) & (centres[:, 2] < 0.85)].all()
    assert (colours[body][behind_hand] == RED[:3]).all()
    assert (colours[len(faces) :][abs(centres[:, 2]) > 0.5] == BLUE[:3]).all()


def test_bad_input_is_named():
    sphere, faces = ball(1)
    pixels = picture((disc(70, 50, 30), RED))
    with pytest.raises(InputError, match="thickness"):
        inflate_picture(pixels, 0)
    with pytest.raises(InputError, match="empty"):
        inflate_picture(picture())
    with pytest.raises(InputError, match="no faces"):
        project_picture(pixels, sphere, faces[:0])
    with pytest.raises(InputError, match="behind"):
        project_picture(pixels, sphere, faces, np.eye(4))


@pytest.mark.parametrize("bare", [False, True])
def test_each_limb_gets_its_own_chain(cross, bare):
    kept = np.random.default_rng(0).random(len(cross.vertices)) < (0.5 if bare else 1)
    points = cross.vertices[kept]
    fit = fit_limbs(points, cross.faces[: 0 if bare else None], NO_EDGES, count=9)
    assert len(fit.parents) <= 9
    assert np.allclose(fit.weights.sum(axis=1), 1)
    tips = np.concatenate([points[:, :2].argmax(axis=0), points[:, :2].argmin(axis=0)])
    ends = fit.weights[tips].argmax(axis=1)
    assert set(ends) == set(range(len(fit.parents))) - set(fit.parents)
    assert (fit.tails[ends, [0, 1, 0, 1]] * [1, 1, -1, -1] > 0.9).all()
    assert np.abs(fit.heads[:, 2]).max() < 0.08  # inside, not on the skin


@pytest.mark.parametrize("count", [1, 2, 30])
def test_a_shape_without_limbs_gets_sound_bones(count):
    fit = fit_limbs(*ball(2), NO_EDGES, count=count)
    assert 1 <= len(fit.parents) <= count
    assert (fit.parents < np.arange(len(fit.parents))).all()
    assert np.linalg.norm(fit.tails - fit.heads, axis=1).min() > 0
    assert np.allclose(fit.weights.sum(axis=1), 1)
