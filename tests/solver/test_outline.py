"""Masks from pixels, and triangles from masks."""

import igl
import numpy as np
import pytest
from scipy import ndimage

from opthandles.solver import InputError
from opthandles.solver.mesh.graph import components, distinct_edges, face_edges
from opthandles.solver.mesh.outline import mesh_outline, signed_areas
from opthandles.solver.mesh.silhouette import find_silhouette

Y, X = np.mgrid[:120, :200] + 0.5
RADIUS = np.hypot(X - 60, Y - 60)
RING = (RADIUS < 50) & (RADIUS > 25)


def in_space(points):
    return np.c_[points, np.zeros(len(points))]


def assert_covers(mesh, mask):
    centres = np.argwhere(mask)[:, ::-1] + 0.5
    squares = igl.point_mesh_squared_distance(in_space(centres), in_space(mesh.points), mesh.faces)
    assert squares[0].max() < 1e-12
    assert signed_areas(mesh.points, mesh.faces).min() > 0


def test_a_ring_and_an_island_keep_their_topology_area_and_good_angles():
    mask = RING | ((X > 150) & (Y < 40))  # The island touches two borders.
    mesh = mesh_outline(mask, 800)
    edges = distinct_edges(face_edges(mesh.faces))
    assert components(len(mesh.points), edges).max() == 1
    assert len(mesh.points) - len(edges) + len(mesh.faces) == 1  # Two parts less one hole.
    assert len(mesh.points) == pytest.approx(800, rel=0.15)
    assert np.degrees(igl.internal_angles(in_space(mesh.points), mesh.faces).min()) > 25
    assert set(np.flatnonzero(mesh.on_outline)) == set(igl.boundary_facets(mesh.faces)[0].ravel())
    assert_covers(mesh, mask)
    tight = mesh_outline(mask, 800, cover=False)
    assert signed_areas(tight.points, tight.faces).sum() == pytest.approx(mask.sum(), rel=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_random_blobs_are_covered(seed):
    mask = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(70, 90)), 2 + seed) > 0
    assert_covers(mesh_outline(mask, 300), mask)


@pytest.mark.parametrize("mask", [np.ones((1, 1)), np.ones((1, 3000)), np.eye(1500)])
def test_dots_and_hairlines_are_covered(mask):
    assert_covers(mesh_outline(mask > 0, 100), mask > 0)


def on_background(colour, noise=0.0):
    pixels = np.ones((*RING.shape, 4))
    pixels[..., :3] = np.where(RING[..., None], (0.5, 0.1, 0.1), colour)
    pixels[..., :3] += noise * np.random.default_rng(0).normal(size=(*RING.shape, 3))
    return pixels.clip(0, 1)


def test_paper_inside_a_line_is_kept_and_a_green_screen_is_not():
    on_paper = find_silhouette(on_background((0.9, 0.9, 0.85), noise=0.01))
    assert np.array_equal(on_paper.mask, RADIUS < 50)
    assert on_paper.alpha[RADIUS < 49].min() > 0.99
    assert np.array_equal(find_silhouette(on_background((0, 1, 0))).mask, RING)


@pytest.mark.parametrize(
    ("pixels", "message"),
    [
        (np.zeros((9, 9, 4)), "every pixel is transparent"),
        (np.ones((9, 9, 4)), "one plain colour"),
        (on_background((0.5, 0.5, 0.5), noise=0.3), "could not be keyed"),
    ],
)
def test_what_has_no_subject_is_refused(pixels, message):
    with pytest.raises(InputError, match=message):
        find_silhouette(pixels)
