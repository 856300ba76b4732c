"""The puppets' reference solver against oracles, and the promises of the fitted operator."""

from dataclasses import replace
from functools import cache

import igl
import numpy as np
import pytest
from scipy import optimize
from scipy.spatial.transform import Rotation

from opthandles.solver import Direction, InputError, PuppetSettings, optimize_handles, train_puppet
from opthandles.solver.mesh.outline import mesh_outline, signed_areas
from opthandles.solver.mesh.prepared import prepare_mesh
from opthandles.solver.puppet.energies import Tetrahedra, Triangles
from opthandles.solver.puppet.fitting import fit_operator
from opthandles.solver.puppet.frame import framed_body
from opthandles.solver.puppet.sampling import disc_radii, sample_offsets, solve_samples
from opthandles.solver.puppet.train import pose_error

QUICK = PuppetSettings(samples=150, modes=32)
Y, X = np.mgrid[-1:1:160j, -1:1:160j]
STAR = np.hypot(X, Y) < 0.6 + 0.33 * np.cos(5 * np.arctan2(X, Y))


def flat(mask, count=200):
    mesh = mesh_outline(mask, count)
    return np.c_[mesh.points / 80 - 1, np.zeros(len(mesh.points))], mesh.faces


def grid(columns, rows, width=1.0):
    points, faces = igl.triangulated_grid(columns, rows)
    return np.c_[points * [width, 1], np.zeros(len(points))], faces


@cache
def star_puppet():
    rest, faces = flat(STAR)
    return rest, faces, train_puppet(rest, faces, count=5, settings=QUICK)


def singular_values(rest, cells, pose):
    sides = [np.swapaxes(p[cells[:, 1:]] - p[cells[:, :1]], 1, 2) for p in (rest, pose)]
    return np.linalg.svd(sides[1] @ np.linalg.inv(sides[0]), compute_uv=False)


def paper_costs(values, symmetric):
    if symmetric:
        return (values[:, 0] - 1) ** 2 + (1 / values[:, 1] - 1) ** 2
    return ((values - 1) ** 2).sum(axis=1)


@pytest.mark.parametrize(("dimensions", "symmetric"), [(2, True), (2, False), (3, False)])
def test_energies_are_the_papers_and_forces_are_their_gradients(dimensions, symmetric):
    random = np.random.default_rng(0)
    rest = np.vstack([np.zeros(dimensions), np.eye(dimensions), np.ones(dimensions)])
    cells = np.arange(dimensions + 1) + np.array([[0], [1]])
    arguments = rest, cells
    elements = Triangles(*arguments, symmetric) if dimensions == 2 else Tetrahedra(*arguments)

    def strain(pose):
        return elements.strain(elements.jacobians(pose.ravel()))

    pose = (rest + 0.1 * random.normal(size=rest.shape))[:, ::-1] * [-1, 1, 1][:dimensions]
    expected = paper_costs(singular_values(rest, cells, pose), symmetric)
    assert strain(pose)[0] == pytest.approx(expected, rel=1e-6)
    for shape in (pose, pose * [0.15, 1, 1][:dimensions]):  # The second is at the barrier.
        slope = optimize.approx_fprime(shape.ravel(), lambda x: elements.weights @ strain(x)[0])
        assert elements.forces(strain(shape)[1]) == pytest.approx(slope, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("symmetric", [True, False])
def test_the_reference_finds_the_minimum_that_scipy_finds(symmetric):
    rest, faces = grid(5, 3, width=2)
    body = framed_body(prepare_mesh(rest, faces), np.array([0, 4, 12]), symmetric, firmness=0).body
    nodes, elements = body.reference.rest, body.reference.elements
    offsets = np.array([[0, 0], [0.1, 0.15], [0.0, 0.1]])
    pinned = np.linalg.norm(nodes - body.pivots[:, None], axis=2).argmin(axis=1)

    def held(coordinates):
        pose = coordinates.reshape(-1, 2).copy()
        pose[pinned] = body.pivots + offsets
        return pose

    def energy(coordinates):
        values = singular_values(nodes, elements.cells, held(coordinates))
        return elements.weights @ paper_costs(values, symmetric)

    best = optimize.minimize(energy, nodes.ravel(), method="BFGS")
    ours = body.solve(offsets)
    assert energy(ours) <= best.fun * 1.002
    assert np.abs(ours - held(best.x)).max() < 2e-3


@pytest.mark.parametrize("symmetric", [True, False])
def test_harsh_poses_meet_their_handles_and_flip_nothing(symmetric):
    framed = framed_body(prepare_mesh(*flat(STAR, 120)), 5, symmetric, firmness=0)
    body, radii = framed.body, disc_radii(framed.mesh, framed.handles, 0.7)
    for offsets in sample_offsets(body.pivots, radii, 8, np.random.default_rng(0)):
        pose = body.solve(offsets)
        assert signed_areas(pose, body.reference.elements.cells).min() > 0
        assert (body.binding @ pose)[framed.handles] == pytest.approx(
            body.pivots + offsets, abs=1e-4
        )


def test_errors_fall_with_richer_bases_and_more_samples():
    framed = framed_body(prepare_mesh(*flat(STAR)), 5, True, QUICK.firmness)
    body, radii = framed.body, disc_radii(framed.mesh, framed.handles, QUICK.reach)
    offsets = sample_offsets(body.pivots, radii, 640, np.random.default_rng(0))
    poses = solve_samples(body, offsets, reduced=True)
    truth = np.array([body.solve(fresh) for fresh in offsets[600:]])
    assert pose_error(framed, poses[600:], truth) < 0.04  # The subspace agrees with the mesh.

    def error(basis, count=600, modes=64):
        arguments = body.reference.rest, body.pivots, offsets[:count], poses[:count], basis, modes
        return pose_error(framed, fit_operator(*arguments).deform(offsets[600:]), truth)

    best = error("thin_plate")
    assert error("linear") > error("quadratic") > max(error("cubic"), best)
    assert best < error("linear") / 3
    assert error("thin_plate", 50) > error("thin_plate", 200) > best
    assert error("thin_plate", modes=2) > 1.2 * error("thin_plate", modes=None)


def test_the_operator_keeps_rest_handles_and_rigid_motion_anywhere():
    rest, _, puppet = star_puppet()
    pivots, random = rest[puppet.vertices], np.random.default_rng(0)
    assert puppet.evaluate(pivots) == pytest.approx(rest, abs=1e-9)
    for spread in (0.1, 1, 30):
        positions = pivots + spread * random.normal(size=pivots.shape) * [1, 1, 0]
        pose = puppet.evaluate(positions)
        assert pose[puppet.vertices] == pytest.approx(positions, abs=1e-6 * spread)
        turn = Rotation.from_euler("z", random.uniform(0, 6)).as_matrix()
        moved = puppet.evaluate(positions @ turn + [3, 4, 0])
        assert moved == pytest.approx(pose @ turn + [3, 4, 0], abs=1e-6 * spread)


@pytest.mark.parametrize("basis", ["cubic", "thin_plate"])
def test_far_out_of_reach_the_mesh_moves_no_faster_than_the_handle(basis):
    rest, faces = flat(STAR)
    puppet = train_puppet(rest, faces, count=5, settings=replace(QUICK, basis=basis))
    path = np.tile(rest[puppet.vertices], (200, 1, 1))
    path[:, 0, 0] += 0.05 * np.arange(200)
    poses = np.array([puppet.evaluate(positions) for positions in path])
    assert np.linalg.norm(np.diff(poses, axis=0), axis=2).max() < 2 * 0.05


def test_handles_go_to_the_limbs_or_to_where_the_examples_move():
    rest, faces, puppet = star_puppet()
    tips = rest[puppet.vertices]
    assert np.linalg.norm(tips, axis=1).min() > 0.6
    assert set(np.round(np.arctan2(tips[:, 0], tips[:, 1]) * 5 / (2 * np.pi)) % 5) == set(range(5))
    along = np.maximum(rest[:, 1] - 0.35, 0) * (np.abs(rest[:, 0]) < 0.3)  # The upper limb wags.
    examples = [rest + np.outer(np.sin(waves * along), [0.1, 0, 0]) for waves in (3, 6, 9)]
    keyed = train_puppet(rest, faces, examples, 5, settings=QUICK)
    assert np.count_nonzero(along[keyed.vertices]) > np.count_nonzero(along[puppet.vertices])


def test_an_animation_is_followed_far_beyond_the_discs():
    rest, faces, by_discs = star_puppet()
    played = np.tile(rest[by_discs.vertices], (12, 1, 1))
    played[:, 0] = Rotation.from_euler("z", np.linspace(0, 1.3, 12)[:, None]).apply(played[:, 0])
    vertices = by_discs.vertices
    trained = train_puppet(rest, faces, handles=vertices, animation=played, settings=QUICK)
    framed = framed_body(prepare_mesh(rest, faces), vertices, True, QUICK.firmness)
    body = framed.body
    truth = (body.binding @ body.solve(framed.inside(played[-1]) - body.pivots))[
        framed.mesh.site_of
    ]
    near, far = (
        np.abs(framed.inside(puppet.evaluate(played[-1])) - truth).max()
        for puppet in (trained, by_discs)
    )
    assert near < min(0.003, far / 5)


def awkward_meshes():
    rest, faces = grid(8, 5, width=2)
    yield "two triangles", *grid(2, 2)
    yield "loose triangles", rest[faces].reshape(-1, 3), np.arange(faces.size).reshape(-1, 3)
    mixed = np.where(np.arange(len(faces))[:, None] % 2, faces, faces[:, ::-1])
    yield (
        "mixed winding, slivers, a stray vertex",
        np.vstack([rest, [3, 3, 0]]),
        [*mixed, (0, 1, 2)],
    )
    blobs = (np.hypot(X + 0.4, Y) < 0.5) | (np.hypot(X - 0.7, Y) < 0.2)
    yield "islands", *flat(blobs | (np.hypot(X, Y - 0.8) < 0.04))
    yield "dense", *grid(110, 60, width=2)


@pytest.mark.parametrize(
    ("rest", "faces"), [pytest.param(*mesh, id=name) for name, *mesh in awkward_meshes()]
)
def test_any_flat_mesh_in_any_plane_bends_mildly(rest, faces):
    turn = Rotation.from_rotvec([0.4, 1, -0.3]).as_matrix()
    rest = 50 * rest @ turn + 7
    puppet = train_puppet(rest, faces, count=4, settings=replace(QUICK, samples=100))
    positions = rest[puppet.vertices]
    assert puppet.evaluate(positions) == pytest.approx(rest, abs=1e-6)
    positions[0] += 5 * turn[0]
    pose = puppet.evaluate(positions)
    assert pose[puppet.vertices] == pytest.approx(positions, abs=1e-6)
    assert np.abs((pose - rest) @ turn[2]).max() < 1e-4
    assert np.linalg.norm(pose - rest, axis=1).max() < 15
    assert puppet.error < 0.5


def test_a_solids_limb_turns_where_a_linear_rig_shears_it():
    rest, faces = igl.icosahedron()
    rest, faces = igl.upsample(rest, faces, 3)
    rest = rest / np.linalg.norm(rest, axis=1, keepdims=True) * [1, 0.15, 0.15]
    vertices = np.linalg.norm(rest - np.array([[[-1, 0, 0]], [[0, 0, 1]], [[1, 0, 0]]]), axis=2)
    vertices = vertices.argmin(axis=1)
    settings = replace(QUICK, samples=200)
    puppet = train_puppet(rest, faces, handles=vertices, settings=settings)
    positions = rest[vertices]
    positions[2] = Rotation.from_euler("z", 1.1).apply(positions[2])
    linear = optimize_handles(rest, faces, None, 3, direction=Direction(pinned=vertices))

    def distortion(pose):
        return np.abs(igl.edge_lengths(pose, faces) / igl.edge_lengths(rest, faces) - 1).mean()

    sheared = rest + linear.weights @ (positions - rest[vertices])
    assert distortion(puppet.evaluate(positions)) < 0.7 * distortion(sheared)
    assert puppet.error < puppet.linear_error / 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"count": 1}, "from 2 to 64 handles"),
        ({"handles": [3, 3]}, "same point"),
        ({"faces": []}, "no faces"),
        ({"settings": PuppetSettings(basis="sine")}, "Unknown basis"),
        ({"handles": [0, 5], "animation": np.zeros((2, 3, 3))}, "animation must be"),
    ],
)
def test_bad_input_is_named(arguments, message):
    rest, faces = grid(4, 4)
    with pytest.raises(InputError, match=message):
        train_puppet(**{"rest": rest, "faces": faces} | arguments)
