"""Laplacians, rays and winding numbers, against libigl."""

import igl
import numpy as np
import pytest
from shapes import ball, join, prepared

from opthandles.solver.mesh.laplacians import (
    cotangent_laplacian,
    side_lengths,
    tetrahedral_laplacian,
)
from opthandles.solver.mesh.rays import RayTarget
from opthandles.solver.mesh.vectors import area_normals
from opthandles.solver.mesh.voxels import voxelize
from opthandles.solver.mesh.winding import outward_faces, winding_numbers


@pytest.mark.parametrize("seed", range(3))
def test_the_cotangent_laplacian_and_voronoi_areas_equal_libigl(seed):
    points, faces = ball(2, seed)
    points, faces = points * [3, 1, 1], faces[5:]
    assert (igl.internal_angles(points, faces) > np.pi / 2).any()
    laplacian, areas = cotangent_laplacian(side_lengths(points, faces), faces, len(points))
    assert np.allclose(laplacian.toarray(), -igl.cotmatrix(points, faces).toarray())
    assert np.allclose(areas, igl.massmatrix(points, faces, igl.MASSMATRIX_TYPE_VORONOI).diagonal())


@pytest.mark.parametrize("jitter", [0.0, 0.005])
def test_the_tetrahedral_laplacian_equals_libigl(jitter):
    grid = voxelize(prepared(*ball(2), None).mesh, 400)
    nodes = grid.nodes + np.random.default_rng(0).uniform(-jitter, jitter, grid.nodes.shape)
    laplacian, volumes = tetrahedral_laplacian(nodes, grid.tets)
    upright = np.where(
        igl.volume(nodes, grid.tets)[:, None] > 0, grid.tets, grid.tets[:, [1, 0, 2, 3]]
    )
    assert np.allclose(laplacian.toarray(), -igl.cotmatrix(nodes, upright).toarray())
    assert np.allclose(volumes, igl.massmatrix(nodes, upright).diagonal())


def test_rays_hit_where_libigls_do():
    points, faces = ball(2)
    origins = np.random.default_rng(0).uniform(-1, 1, (300, 3))
    direction = np.array([0.6, 0.0, 0.8])
    tree = igl.AABB()
    tree.init(points, faces)
    hit, distances, _ = tree.intersect_ray_first(
        points, faces, origins, np.tile(direction, (300, 1))
    )
    target = RayTarget(points, faces)
    assert 50 < (hit >= 0).sum() < 250
    assert np.array_equal(target.blocks(origins, direction), hit >= 0)
    assert np.allclose(
        target.distances(origins, direction), np.where(hit >= 0, distances, np.inf), atol=1e-5
    )


def test_tiny_triangles_block_rays_too():
    points, faces = ball(3)
    directions = np.random.default_rng(0).normal(size=(20, 3))
    target = RayTarget(1e-3 * points, faces)
    assert all(target.blocks(np.zeros((1, 3)), d / np.linalg.norm(d))[0] for d in directions)


@pytest.mark.parametrize("seed", range(3))
def test_faces_of_any_winding_are_turned_outwards(seed):
    points, faces = ball(2)
    points, faces = join((points, faces), (points + 3, faces[4:]))
    outwards = np.einsum("fi,fi->f", area_normals(points, faces), points[faces[:, 0]])[:320] > 0
    assert outwards.all()
    flipped = np.random.default_rng(seed).random(len(faces)) < [0.5, 0.01, 1][seed]
    mended = outward_faces(points, np.where(flipped[:, None], faces[:, ::-1], faces))
    assert np.array_equal(mended, faces)


@pytest.mark.parametrize("holed", [False, True])
def test_winding_numbers_equal_libigl_away_from_the_surface(holed):
    points, faces = ball(4)
    faces = faces[points[faces[:, 0], 0] < 0.6] if holed else faces
    points, cells = 9 * points + [11, 8.3, 6.6], np.array([22, 17, 13])
    centres = points[faces].mean(axis=1)
    found = winding_numbers(centres, area_normals(points, faces), cells).ravel()
    queries = np.ascontiguousarray(np.indices(cells).reshape(3, -1).T + 0.5)
    expected = igl.winding_number(points, faces, queries)
    away = igl.point_mesh_squared_distance(queries, points, faces)[0] > 1
    assert (expected[away] > 0.5).sum() > 200
    assert np.abs(found - expected)[away].max() < 0.05
