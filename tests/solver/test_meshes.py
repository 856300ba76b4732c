"""Meshes as riggers have them."""

import numpy as np
import pytest
from shapes import ball, join, prepared, quick_solve, rebuild, sheet, soup, waves

from opthandles.solver import InputError, limits, optimize_handles
from opthandles.solver.pruning import PRUNE_TOLERANCE, prune_weights

DOMAINS = ["surface", "volume"]


@pytest.mark.parametrize("domain", DOMAINS)
def test_a_soup_is_welded_and_its_seams_stay_shut(domain):
    points, faces = ball(2)
    rest, triangles = soup(points, faces)
    rest = rest + np.random.default_rng(0).normal(scale=1e-7, size=rest.shape)
    assert len(prepared(rest, triangles, waves(rest)).mesh.points) == len(points)
    fit = quick_solve(rest, triangles, waves(rest), domain=domain)
    shared = np.zeros((len(points), 8))
    shared[faces.ravel()] = fit.weights
    assert np.array_equal(fit.weights, shared[faces.ravel()])


def test_closed_lips_stay_free_to_part():
    """Two sheets meet along x = 1; the example opens the middle of that line."""
    left, faces = sheet(9, 13)
    rest, faces = join((left, faces), (left + np.array([1, 0, 0]), faces))
    opening = np.clip(1 - 3 * np.abs(rest[:, 1] - 0.5), 0, 1) * (1 - np.abs(rest[:, 0] - 1))
    example = rest.copy()
    example[:, 2] = 0.3 * opening * np.repeat([1, -1], len(left))
    fit = quick_solve(rest, faces, example[None], 12)
    lips = np.flatnonzero(np.isclose(rest, [1, 0.5, 0]).all(axis=1))
    corners = np.flatnonzero(np.isclose(rest, [1, 0, 0]).all(axis=1))
    assert np.ptp(rebuild(rest, example[None], fit)[0, lips, 2]) == pytest.approx(0.6, abs=0.1)
    assert np.array_equal(*fit.weights[corners])


def test_a_loose_part_is_linked_to_what_it_moves_with_not_to_what_is_nearest():
    points, faces = ball(2)
    up = np.array([0, 0, 1.0])
    rest, faces = join((points, faces), (points + 2 * up, faces), (0.1 * points + 1.3 * up, faces))
    part = np.repeat([0, 1, 2], len(points))
    example = rest - 0.5 * up * (part != 1)[:, None]
    links = part[prepared(rest, faces, example[None]).mesh.links]
    assert (np.sort(links, axis=1) == [0, 2]).all(axis=1).any()
    rebuilt = rebuild(rest, example[None], quick_solve(rest, faces, example[None], 6))
    assert np.abs(rebuilt[0] - example)[part == 2].max() < 0.05


@pytest.mark.parametrize("domain", DOMAINS)
def test_flipped_normals_change_nothing(domain):
    rest, faces = ball(3)
    flipped = np.where(
        np.random.default_rng(0).random((len(faces), 1)) < 0.5, faces[:, ::-1], faces
    )
    fits = [quick_solve(rest, each, waves(rest), domain=domain) for each in (faces, flipped)]
    assert np.array_equal(fits[0].vertices, fits[1].vertices)
    assert np.allclose(fits[0].weights, fits[1].weights, atol=1e-6)


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize(("scale", "shift"), [(1e-3, 0), (1e3, 0), (1, 1e5)])
def test_size_and_place_change_nothing(domain, scale, shift):
    rest, faces = ball(3)
    examples = waves(rest)
    expected = quick_solve(rest, faces, examples, domain=domain)
    fit = quick_solve(rest * scale + shift, faces, examples * scale + shift, domain=domain)
    assert np.array_equal(fit.vertices, expected.vertices)
    assert np.allclose(fit.weights, expected.weights, atol=1e-6)


def test_a_flat_mesh_is_solved_on_its_surface():
    rest, faces = sheet()
    fit = quick_solve(rest, faces, waves(rest), domain="volume")
    assert (fit.domain, fit.notes) == ("surface", ["Solved on the surface: the mesh has no volume"])
    assert fit.error < fit.even_error


def test_three_handles_are_too_few_for_the_volume():
    rest, faces = ball(2)
    assert "at least 4" in quick_solve(rest, faces, waves(rest), 3, domain="volume").notes[0]


@pytest.mark.parametrize("domain", ["auto", *DOMAINS])
def test_fewer_vertices_than_handles(domain):
    rest, faces = soup(*ball(0))
    fit = quick_solve(rest, faces, waves(rest), 16, domain=domain)
    assert len(fit.vertices) == 12
    assert fit.error < 1e-4
    assert "only 12 of the 16" in fit.notes[-1]


@pytest.mark.parametrize("count", [1, 2, 30])
def test_vertices_without_faces(count):
    rest = ball(2)[0][:count]
    fit = quick_solve(rest, None, waves(rest), 4)
    assert fit.weights.shape == (count, min(count, 4))
    assert np.allclose(fit.weights.sum(axis=1), 1)


def test_weights_follow_loose_edges():
    angles = np.linspace(0, 6.2, 60)
    rest = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    fit = quick_solve(rest, None, None, 2, edges=np.c_[np.arange(59), np.arange(1, 60)])
    assert np.abs(fit.weights[0] - fit.weights[-1]).max() > 0.9
    assert np.abs(np.diff(fit.weights, axis=0)).max() < 0.1


@pytest.mark.parametrize("examples", ["none", "still", "travelling"])
def test_without_deformation_handles_are_spread_evenly(examples):
    rest, faces = sheet()
    shapes = {
        "none": np.zeros((0, len(rest), 3)),
        "still": rest[None],
        "travelling": rest[None] + 1,
    }
    fit = quick_solve(rest, faces, shapes[examples], 5)
    assert "shape alone" in fit.notes[0]
    apart = np.linalg.norm(rest[fit.vertices, None] - rest[fit.vertices], axis=2)
    assert apart[np.triu_indices(5, 1)].min() > 0.4


def damaged(rng):
    rest, faces = ball(2, seed=int(rng.integers(100))) if rng.random() < 0.8 else sheet()
    edges = None

    def some(array, count):
        return rng.choice(len(array), count, replace=False)

    def maybe():
        return rng.random() < 0.5

    if maybe():  # holes
        faces = np.delete(faces, some(faces, 40), axis=0)
    if maybe():  # non-manifold edges and repeated faces
        fins = np.c_[faces[some(faces, 6), :2], some(rest, 6)]
        faces = np.vstack([faces, fins, faces[:5], faces[:2, [0, 0, 1]]])
    if maybe():  # zero-area faces and slivers
        first, second, third = faces[some(faces, 12)].T
        rest[first[:6]] = rest[second[:6]]
        rest[first[6:]] = (rest[second[6:]] + rest[third[6:]]) / 2 + rng.choice([0, 1e-9])
    if maybe():  # a part that cuts through the first
        rest, faces = join((rest, faces), (ball(1)[0] * 0.6 + 0.4, ball(1)[1]))
    if maybe():  # specks
        specks = [(rng.normal(size=3) + 1e-4 * np.eye(3), np.array([[0, 1, 2]])) for _ in range(3)]
        rest, faces = join((rest, faces), *specks)
    if maybe():
        faces = np.where(rng.random((len(faces), 1)) < 0.4, faces[:, ::-1], faces)
    if maybe():
        rest, faces = soup(rest, faces)
    if maybe():  # loose vertices and edges
        edges = len(rest) + np.array([[0, 1], [1, 2], [2, -1]])
        rest = np.vstack([rest, rng.normal(size=(5, 3))])
    examples = waves(rest, int(rng.integers(1, 9)), seed=int(rng.integers(100)))
    if rng.random() < 0.2:  # every seam bursts
        examples += rng.normal(scale=0.01, size=examples.shape)
    scale, shift = 10.0 ** rng.integers(-3, 4), rng.choice([0, 300])
    return (rest + shift) * scale, faces, (examples + shift) * scale, edges


@pytest.mark.parametrize("seed", range(36))
def test_damaged_meshes_get_sound_weights(seed):
    rng = np.random.default_rng(seed)
    rest, faces, examples, edges = damaged(rng)
    for array in (rest, faces, examples):
        array.setflags(write=False)
    count = int(rng.integers(1, 20))
    fit = quick_solve(rest, faces, examples, count, edges, domain=["auto", *DOMAINS][seed % 3])

    assert len(set(fit.vertices)) == count
    assert np.isfinite(fit.weights).all()
    assert np.abs(fit.weights).max() < 50
    assert np.allclose(fit.weights.sum(axis=1), 1, atol=1e-9)
    assert np.allclose(fit.weights[fit.vertices], np.eye(count), atol=1e-9)
    assert np.array_equal(rebuild(rest, rest[None], fit)[0], rest)
    assert fit.error <= 1.01 * fit.even_error


def test_pruning_keeps_its_bound():
    rest, faces = ball(3)
    examples = waves(rest)
    fit = quick_solve(rest, faces, examples, 40, domain="surface")
    offsets, diagonal = (examples - rest)[:, fit.vertices], np.linalg.norm(np.ptp(rest, axis=0))
    pruned = prune_weights(fit.weights, offsets, diagonal)
    shifts = np.linalg.norm((pruned - fit.weights) @ offsets, axis=2)
    assert 0 < shifts.max() <= PRUNE_TOLERANCE * diagonal
    assert np.mean(pruned == 0) > 0.2
    assert np.allclose(pruned.sum(axis=1), 1)


def test_bad_input_is_refused_by_name():
    rest, faces = ball(1)
    examples = waves(rest)
    broken = examples.copy()
    broken[3, 7, 1] = np.inf
    cases = {
        "Example '3' has a non-finite coordinate at vertex 7": (rest, faces, broken),
        "The rest shape has a non-finite": (broken[3], faces, examples),
        "Example '1' has 41 vertices, but the rest shape has 42": (rest, faces, [rest, rest[1:]]),
        "Faces refer to vertices": (rest, faces + 1, examples),
        "no vertices": (rest[:0], faces[:0], None),
        "at least 1": (rest, faces, examples, 0),
        "Too many handles: 513": (rest, faces, examples, 513),
        "Unknown domain": (rest, faces, examples, 4, "solid"),
        "Unknown device": (rest, faces, examples, 4, "auto", True, "abacus"),
    }
    for message, arguments in cases.items():
        with pytest.raises(InputError, match=message):
            optimize_handles(*arguments)


def test_limits_are_above_what_users_bring_and_memory_is_checked(monkeypatch):
    memory = limits.psutil.virtual_memory()
    monkeypatch.setattr(limits.psutil, "virtual_memory", lambda: memory._replace(available=64e9))
    limits.check_size(2_000_000, 10_000, 256)
    for too_large in [(4_000_001, 1, 1), (8, 20_001, 1)]:
        with pytest.raises(InputError, match="Too many"):
            limits.check_size(*too_large)
    monkeypatch.setattr(limits.psutil, "virtual_memory", lambda: memory._replace(available=2e9))
    with pytest.raises(InputError, match=r"Not enough memory.* 2\.0 GB is free"):
        limits.check_size(2_000_000, 10, 32)
