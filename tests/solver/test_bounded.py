"""Bounded biharmonic weights against libigl, and on bones."""

import igl
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from shapes import ball, join, prepared, soup, tube
from test_meshes import damaged

from opthandles.solver import InputError, bounded_weights
from opthandles.solver.mesh import binding
from opthandles.solver.mesh.rotations import fit_rigid, nearest_rotations
from opthandles.solver.mesh.voxels import voxelize


def distance_from_libigl(weights, nodes, cells, handles):
    values = np.repeat(np.eye(len(handles)), [len(each) for each in handles], axis=0)
    expected = igl.bbw(nodes, cells, np.concatenate(handles).astype(np.int64), values)
    return np.abs(weights - expected / expected.sum(axis=1, keepdims=True)).sum(axis=1).mean()


@pytest.mark.parametrize("seed", range(3))
def test_points_and_regions_on_a_surface_equal_libigl(seed):
    rest, faces = ball(3, seed)
    region = np.flatnonzero(rest[:, 0] > 0.8)
    points = np.random.default_rng(seed).choice(np.flatnonzero(rest[:, 0] < 0.7), 6, replace=False)
    weights = bounded_weights(rest, faces, points, [region])
    assert distance_from_libigl(weights, rest, faces, [*points[:, None], region]) < 0.02
    assert weights.min() >= 0
    assert np.allclose(weights.sum(axis=1), 1)
    assert np.array_equal(weights[region, 6], np.ones(len(region)))


def test_points_and_bones_in_a_volume_equal_libigl():
    shape = prepared(*ball(3), None).mesh
    grid = voxelize(shape, 1000)
    bones = np.array([[[-0.3, 0, 0], [0, 0, 0]], [[0, 0, 0], [0.3, 0.05, 0]]])
    handles = [*binding._bones_in_grid(shape, grid, bones), grid.nodes[:, 1].argmax()[None]]
    assert np.abs(grid.nodes[handles[0], 1:]).max() < 0.06
    tets = np.where(
        igl.volume(grid.nodes, grid.tets)[:, None] > 0, grid.tets, grid.tets[:, [1, 0, 2, 3]]
    )
    assert (
        distance_from_libigl(binding.grid_weights(grid, handles), grid.nodes, tets, handles) < 0.02
    )


@pytest.mark.parametrize("domain", ["surface", "volume"])
@pytest.mark.parametrize("scale", [1.0, 1e-3])
def test_bones_take_their_own_stretch_of_limbs_that_nearly_touch(domain, scale, monkeypatch):
    monkeypatch.setattr(binding, "_VOXEL_NODES", 4000)
    limb = tube(np.c_[np.linspace(0, 3, 40), np.zeros((40, 2))], 0.2)
    beside = np.array([0, 0.41, 0])
    rest, faces = soup(*join(limb, (limb[0] + beside, limb[1])))
    chain = np.array([[[x, 0, 0], [x + 1, 0, 0]] for x in range(3)])
    bones = np.concatenate([chain, chain + beside])
    # One piece, joined at the far end: separate pieces would be linked where they come closest.
    hips = [[np.linalg.norm(rest - end, axis=1).argmin() for end in bones[[2, 5], 1]]]
    weights = bounded_weights(rest * scale, faces, bones=bones * scale, domain=domain, edges=hips)
    middles = np.abs(rest[:, 0] % 1 - 0.5) < 0.15
    own = rest[middles, 0].astype(int) + 3 * (rest[middles, 1] > 0.205)
    assert np.quantile(weights[middles, own], 0.05) > 0.9
    joint = (np.abs(rest[:, 0] - 1) < 0.02) & (rest[:, 1] < 0.1)
    assert np.abs(weights[joint, :2] - 0.5).max() < 0.2


def test_a_proxy_gives_nearly_the_full_meshs_weights(monkeypatch):
    rest, faces = ball(5)
    full = bounded_weights(rest, faces, [0, 3, 6, 9])
    monkeypatch.setattr(binding, "_PROXY_SITES", 3000)
    coarse = bounded_weights(rest, faces, [0, 3, 6, 9])
    assert 0 < np.abs(coarse - full).sum(axis=1).mean() < 0.05


@pytest.mark.parametrize("seed", [3, 7, 18, 26])
@pytest.mark.parametrize("domain", ["surface", "volume"])
def test_damaged_meshes_get_bounded_weights(seed, domain, monkeypatch):
    monkeypatch.setattr(binding, "_VOXEL_NODES", 2000)
    rest, faces, _, edges = damaged(np.random.default_rng(seed))
    weights = bounded_weights(
        rest, faces, bones=rest[:6].reshape(3, 2, 3), domain=domain, edges=edges
    )
    assert weights.min() >= 0
    assert np.allclose(weights.sum(axis=1), 1)


def test_bad_handles_are_refused():
    rest, faces = ball(1)
    for message, handles in {
        "at least one": {},
        "Points refer": {"points": [42]},
        "no vertices": {"regions": [[]]},
        "finite": {"bones": np.full((1, 2, 3), np.nan)},
    }.items():
        with pytest.raises(InputError, match=message):
            bounded_weights(rest, faces, **handles)


def test_rigid_fits_equal_scipys():
    source, target = np.random.default_rng(0).normal(size=(2, 9, 3))
    rotation, translation = fit_rigid(source, target)
    expected = Rotation.align_vectors(target - target.mean(axis=0), source - source.mean(axis=0))[0]
    assert np.allclose(rotation, expected.as_matrix())
    assert np.allclose(rotation @ source.mean(axis=0) + translation, target.mean(axis=0))
    assert np.allclose(nearest_rotations(np.diag([3.0, 2.0, -1.0])), np.eye(3))
