"""Biharmonic weights and the sparse factor, against independent oracles."""

import igl
import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree
from shapes import ball, prepared, quick_solve, tube, waves

from opthandles.solver import SolverError
from opthandles.solver.backend import NUMPY
from opthandles.solver.handles.weights import biharmonic_weights
from opthandles.solver.mesh.cholesky import factorize
from opthandles.solver.mesh.volume import volume_green
from opthandles.solver.mesh.voxels import TetMesh, voxelize
from opthandles.solver.threads import THREADS_VARIABLE


@pytest.mark.parametrize("count", [1, 2, 9])
@pytest.mark.parametrize("holed", [False, True])
def test_surface_weights_equal_equation_2(count, holed):
    rest, faces = ball(3)
    faces = faces[1:] if holed else faces
    fit = quick_solve(rest, faces, waves(rest), count, domain="surface", refine=False)

    laplacian = igl.cotmatrix(rest, faces).toarray()
    energy = laplacian @ (laplacian / igl.massmatrix(rest, faces).diagonal()[:, None])
    free = np.setdiff1d(np.arange(len(rest)), fit.vertices)
    expected = -np.linalg.solve(energy[np.ix_(free, free)], energy[np.ix_(free, fit.vertices)])
    assert np.abs(fit.weights[free] - expected).max() < 1e-6
    assert np.array_equal(fit.weights[fit.vertices], np.eye(count))


@pytest.mark.parametrize("jitter", [0.0, 0.005])
def test_volume_weights_equal_libigl(jitter):
    grid = voxelize(prepared(*ball(3), None).mesh, 900)
    rng = np.random.default_rng(0)
    nodes = grid.nodes + rng.uniform(-jitter, jitter, grid.nodes.shape)
    handles = rng.choice(len(nodes), 9, replace=False)
    green = volume_green(TetMesh(nodes, grid.tets, sparse.eye_array(len(nodes), format="csr")))

    upright = np.where(
        igl.volume(nodes, grid.tets)[:, None] > 0, grid.tets, grid.tets[:, [1, 0, 2, 3]]
    )
    expected = igl.biharmonic_coordinates(nodes, upright, [[int(node)] for node in handles])
    assert np.abs(biharmonic_weights(green, handles) - expected).max() < 1e-6


@pytest.mark.parametrize("refine", [False, True])
def test_volume_weights_reproduce_affine_maps(refine):
    rest, faces = ball(3)
    fit = quick_solve(rest, faces, waves(rest, 30), 20, domain="volume", refine=refine)
    assert fit.domain == "volume"
    assert np.abs(fit.weights @ rest[fit.vertices] - rest).max() < 1e-6


def test_the_grid_fills_the_shape_and_holds_its_points():
    shape = prepared(*ball(3), None).mesh
    grid = voxelize(shape, 4000)
    assert 3000 < len(grid.nodes) < 5000
    assert np.allclose(grid.binding @ grid.nodes, shape.points)
    assert grid.binding.data.min() >= 0
    inner = 0.8 * shape.points * np.random.default_rng(0).random((len(shape.points), 1))
    size = np.ptp(grid.nodes[grid.tets[0]], axis=0).max()
    centres = grid.nodes[grid.tets[::6, 0]] + size / 2
    assert np.abs(inner[:, None] - centres).max(axis=2).min(axis=1).max() <= size / 2 + 1e-9


@pytest.mark.parametrize("domain", ["surface", "volume"])
def test_limbs_that_nearly_touch_do_not_drag_each_other(domain):
    """A hairpin whose legs are a tenth of a voxel apart, and whose examples never part them."""
    leg, turn = np.linspace(2, 0, 40, endpoint=False), np.linspace(0, np.pi, 9)
    half = 0.203
    path = np.vstack(
        [
            np.c_[leg, np.full(40, half)],
            half * np.c_[-np.sin(turn), np.cos(turn)],
            np.c_[leg[::-1], np.full(40, -half)],
        ]
    )
    rest, faces = tube(np.pad(path, ((0, 0), (0, 1))), 0.2)
    green = prepared(rest, faces, None).green(domain)
    tips, bend = [len(rest) - 2, len(rest) - 1], [44 * 12, 44 * 12 + 3, 44 * 12 + 9, 39 * 12 + 3]
    weights = biharmonic_weights(green, np.array(tips + bend))
    near_tip = rest[:, 0] > 1.5
    assert weights[near_tip & (rest[:, 1] > 0), 0].min() > 0.55
    assert np.abs(weights[near_tip & (rest[:, 1] < 0), 0]).max() < 0.15


@pytest.mark.parametrize("seed", range(4))
def test_cholesky_equals_a_dense_solve(seed):
    rng = np.random.default_rng(seed)
    size = [1, 50, 400, 1300][seed]
    # Positions unrelated to the sparsity, half of them equal: only speed may depend on them.
    points = rng.normal(size=(size, 3)) * (rng.random((size, 1)) < 0.5)
    root = sparse.random_array((size, size), density=min(1, 1.5 / size), rng=rng)
    matrix = root @ root.T + sparse.eye_array(size)
    right = rng.normal(size=(size, 5))
    expected = np.linalg.solve(matrix.toarray(), right)
    assert np.allclose(factorize(matrix, points).solve(right), expected, atol=1e-10)


def test_cholesky_refuses_an_indefinite_matrix():
    with pytest.raises(SolverError, match="singular"):
        factorize(sparse.csr_array(np.array([[1.0, 2.0], [2.0, 1.0]])), np.eye(2, 3))


def test_two_layers_of_an_open_surface_get_a_grid():
    """Together they wind about cells beyond the last that they touch."""
    x, y = (each.ravel() for each in np.meshgrid(*[np.linspace(-1, 1, 9)] * 2))
    corners = [9 * row + column for row in range(8) for column in range(8)]
    faces = [face for at in corners for face in ([at, at + 1, at + 10], [at, at + 10, at + 9])]
    bowl = np.column_stack([x, y, (x**2 + y**2) / 4])
    points, faces = (
        np.vstack([bowl, bowl + np.array([0, 0, 0.05])]),
        np.vstack([faces, np.add(faces, 81)]),
    )
    shape = prepared(points, faces, None).mesh
    grid = voxelize(shape, 500)
    assert np.allclose(grid.binding @ grid.nodes, shape.points)


def test_a_factor_has_the_same_bits_on_any_number_of_threads(monkeypatch):
    points = np.argwhere(np.ones((14, 14, 14))).astype(float)
    links = KDTree(points).sparse_distance_matrix(KDTree(points), 1.1).tocsr()
    matrix, right = sparse.csr_array(6.1 * sparse.eye_array(len(points)) - links), np.sin(points)
    solutions = []
    for threads in ("1", "3"):
        monkeypatch.setenv(THREADS_VARIABLE, threads)
        solutions.append(factorize(matrix, points).solve(right))
    assert np.array_equal(*solutions)
    assert np.allclose(matrix @ solutions[0], right, atol=1e-10)


@pytest.mark.parametrize("smallest", [1.0, -1.0])
def test_a_definite_inverse_is_right_even_if_the_matrix_is_not_definite(smallest):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(9, 9)))[0]
    matrix = axes * np.append(smallest, np.arange(2, 10)) @ axes.T
    assert np.allclose(NUMPY.definite_inverse(matrix) @ matrix, np.eye(9), atol=1e-12)
