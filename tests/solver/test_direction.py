"""Art direction: symmetry, pins, painted masks, regions and a target error."""

from dataclasses import replace
from itertools import combinations

import igl
import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from shapes import QUICK, ball, join, quick_solve, rebuild, waves

from opthandles.solver import Direction, HandleSolver, InputError
from opthandles.solver.backend import NUMPY
from opthandles.solver.counts import solve_to_error
from opthandles.solver.handles.search import Search
from opthandles.solver.handles.weights import biharmonic_weights

DOMAINS = ["surface", "volume"]
FLIP = np.array([-1.0, 1, 1])


def mirrored_ball(level=3):
    """A shape whose only mirror plane is x = 0, with examples that come in mirrored pairs."""
    points, faces = igl.upsample(*igl.icosahedron(), level)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    if KDTree(points).query(points * FLIP)[0].max() > 1e-6:
        points = points[:, [1, 0, 2]]
    images = KDTree(points).query(points * FLIP)[1]
    rest = points * [1, 0.7, 0.5] + 0.15 * np.outer(points[:, 0] ** 2, [0, 1, 0.7])
    examples = waves(rest, 6)
    return rest, faces, np.concatenate([examples, examples[:, images] * FLIP]), images


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("count", [8, 11])
def test_symmetric_handles_come_in_pairs_with_mirrored_weights(domain, count):
    rest, faces, examples, images = mirrored_ball()
    fit = quick_solve(
        rest, faces, examples, count, domain=domain, direction=Direction(symmetry="auto")
    )
    assert (len(fit.vertices), fit.domain, fit.notes) == (count, domain, [])
    assert np.array_equal(images[fit.vertices], fit.vertices[fit.partners])
    assert np.array_equal(fit.sides, np.sign(rest[fit.vertices, 0].round(6)))
    assert np.allclose(fit.weights[images], fit.weights[:, fit.partners])
    assert np.allclose(fit.weights.sum(axis=1), 1)
    assert fit.error < 1.15 * quick_solve(rest, faces, examples, count, domain=domain).error


def test_the_mirrored_search_scores_true_errors_and_finds_the_optimum():
    rest, faces, _, images = mirrored_ball(1)
    solver = HandleSolver(rest, faces, waves(rest), effort=QUICK)
    problem = solver.prepared(NUMPY, Direction(symmetry="on"))
    candidates, motion = problem.candidates("surface", 100, NUMPY), problem.examples.motion

    def true_error(places):
        handles = np.union1d(candidates.sites[list(places)], images[candidates.sites[list(places)]])
        weights = biharmonic_weights(problem.green("surface"), handles)
        return np.sum((motion - weights @ motion[handles]) ** 2)

    places, error = Search(candidates, NUMPY).best_of([np.arange(4)])
    assert error == pytest.approx(true_error(places), rel=1e-8)
    sets = [s for n in (2, 3, 4) for s in combinations(range(len(candidates.sites)), n)]
    best = min((s for s in sets if np.sum(1 + candidates.paired[list(s)]) == 4), key=true_error)
    fit = solver.solve(4, "surface", refine=False, direction=Direction(symmetry="on"))
    assert set(fit.vertices[fit.sides >= 0]) == set(candidates.sites[list(best)])


def test_symmetry_is_found_on_a_tilted_plane_and_through_a_proxy():
    rest, faces, examples, images = mirrored_ball(4)
    turn = Rotation.from_rotvec([0.3, 0.2, 0.5]).as_matrix()
    effort = replace(QUICK, proxy_sites=1000)
    solver = HandleSolver(rest @ turn + 3, faces, examples @ turn + 3, effort=effort)
    fit = solver.solve(10, direction=Direction(symmetry="auto"))
    assert np.array_equal(images[fit.vertices], fit.vertices[fit.partners])
    assert np.allclose(fit.weights[images], fit.weights[:, fit.partners])


def test_auto_symmetry_needs_a_symmetric_mesh_and_symmetric_examples():
    rest, faces, examples, _ = mirrored_ball()
    one_sided = rest + (examples - rest) * rest[:, :1].clip(0)
    auto, forced = Direction(symmetry="auto"), Direction(symmetry="on")
    assert not quick_solve(rest, faces, one_sided, direction=auto).sides.any()
    assert quick_solve(rest, faces, one_sided, direction=forced).sides.any()
    bent = rest + 0.4 * np.sin(2 * rest[:, [1, 2, 0]] + 1)
    fit = quick_solve(bent, faces, waves(bent), direction=forced)
    assert fit.notes == [
        (
            "Solved without symmetry: the mesh has no mirror plane. "
            "Make the rest shape symmetric, or turn symmetry off"
        )
    ]


def test_a_symmetric_shape_gets_mirrored_handles_though_its_vertices_do_not_pair_up():
    points, faces = ball(4)
    sphere = points / (1.0, 0.7, 0.5)
    rest = sphere @ Rotation.from_rotvec([0.3, 0.2, 0.5]).as_matrix() * (1, 0.6, 2)
    fit = quick_solve(rest, faces, None, direction=Direction(symmetry="auto"))
    assert fit.sides.any()
    gaps = np.linalg.norm(rest[fit.vertices] * FLIP - rest[fit.vertices[fit.partners]], axis=1)
    assert gaps.max() < 0.15


@pytest.mark.parametrize("domain", DOMAINS)
def test_pins_come_first_and_the_rest_makes_room_for_them(domain):
    rest, faces = ball(3)
    examples = waves(rest)
    free = quick_solve(rest, faces, examples, domain=domain)
    pins = [600, 17]
    fit = quick_solve(rest, faces, examples, domain=domain, direction=Direction(pinned=pins))
    assert fit.vertices[:2].tolist() == pins
    assert len(set(fit.vertices)) == 8
    swapped = Direction(pinned=pins + free.vertices[2:].tolist())
    assert fit.error < quick_solve(rest, faces, examples, domain=domain, direction=swapped).error

    again = quick_solve(
        rest, faces, examples, 3, direction=Direction(pinned=free.vertices), domain=domain
    )
    assert np.array_equal(again.vertices, free.vertices)
    assert np.allclose(again.weights, free.weights)


def test_a_pin_gets_its_mirror_image_if_there_is_room():
    rest, faces, examples, images = mirrored_ball()
    pin = int(rest[:, 0].argmax())
    direction = Direction(pinned=[pin], symmetry="auto")
    fit = quick_solve(rest, faces, examples, 7, direction=direction)
    assert (fit.vertices[:2].tolist(), len(fit.vertices), fit.notes) == ([pin, images[pin]], 7, [])
    assert quick_solve(rest, faces, examples, 1, direction=direction).vertices.tolist() == [pin]


def test_forbidden_and_hidden_vertices_get_no_handle():
    outer, faces = ball(2)
    rest, faces = join((outer, faces), (0.5 * outer, faces))
    inner = np.arange(len(rest)) >= len(outer)
    examples = rest + (waves(3 * rest) - 3 * rest) * (0.2 + inner[:, None])
    assert inner[quick_solve(rest, faces, examples).vertices].any()
    direction = Direction(forbidden=np.flatnonzero(rest[:, 0] > 0), visible=True)
    handles = quick_solve(rest, faces, examples, direction=direction).vertices
    assert not inner[handles].any()
    assert rest[handles, 0].max() <= 0


def test_importance_draws_the_fit_to_where_it_is_painted():
    rest, faces = ball(3)
    examples, painted = waves(2 * rest) - rest, rest[:, 0] > 0.3
    errors = []
    for direction in (None, Direction(importance=painted * 1.0)):
        fit = quick_solve(rest, faces, examples, direction=direction)
        errors.append(np.linalg.norm((rebuild(rest, examples, fit) - examples)[:, painted]))
    assert errors[1] < 0.6 * errors[0]


def test_still_vertices_equal_a_dirichlet_solve():
    rest, faces = ball(3)
    still = np.flatnonzero(rest[:, 0] < -0.5)
    direction = Direction(still=still)
    fit = quick_solve(
        rest, faces, waves(rest), 5, domain="surface", refine=False, direction=direction
    )
    known = np.concatenate([fit.vertices, still])
    assert np.allclose(
        fit.weights, igl.harmonic(rest, faces, known, np.eye(len(known), 5), 2), atol=1e-6
    )


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("symmetry", ["off", "auto"])
@pytest.mark.parametrize("with_still", [False, True])
def test_regions_move_as_one_piece_and_still_vertices_stay(domain, symmetry, with_still):
    rest, faces, examples, images = mirrored_ball()
    regions = [np.flatnonzero(side * rest[:, 0] > 0.8) for side in (1, -1)]
    still = np.flatnonzero((rest[:, 2] < -0.4) & with_still)
    direction = Direction(regions=regions, still=still, symmetry=symmetry)
    fit = quick_solve(rest, faces, examples, 6, domain=domain, direction=direction)
    assert (fit.domain, fit.notes) == (domain, [])
    assert [columns.tolist() for columns in fit.regions] == [[6, 7, 8, 9], [10, 11, 12, 13]]

    turned = rest @ Rotation.from_rotvec([0.5, 0.1, 0]).as_matrix() + 0.1
    moves = np.random.default_rng(0).normal(scale=0.05, size=(14, 3))
    moves[fit.regions[0]] = (turned - rest)[fit.vertices[fit.regions[0]]]
    moves[fit.regions[1]] = 0
    offsets = fit.weights @ moves
    assert np.allclose(offsets[regions[0]], (turned - rest)[regions[0]])
    assert np.allclose(offsets[np.concatenate([regions[1], still])], 0)
    sides = igl.edges(faces)
    stretch = np.linalg.norm(np.diff(offsets[sides], axis=1), axis=2)
    assert (stretch / np.linalg.norm(np.diff(rest[sides], axis=1), axis=2)).max() < 1.5
    if symmetry == "auto":
        assert np.allclose(fit.weights[images, :6], fit.weights[:, fit.partners[:6]], atol=1e-6)


def test_contradictory_directions_are_refused():
    rest, faces = ball(1)
    everything = np.arange(len(rest))
    for message, direction in {
        "same point": Direction(pinned=[3, 3]),
        "pinned handle is in a region": Direction(pinned=[3], still=[3]),
        "Every vertex is marked": Direction(still=everything),
        "No vertex is left": Direction(forbidden=everything),
        "wholly within": Direction(regions=[[1, 2], [2]]),
        "Importance": Direction(importance=np.zeros(len(rest))),
        "Unknown symmetry": Direction(symmetry="x"),
    }.items():
        with pytest.raises(InputError, match=message):
            quick_solve(rest, faces, waves(rest), direction=direction)


@pytest.mark.parametrize(("target", "expected"), [(2.0, 1), (0.4, 3), (0.051, 20), (0.001, 40)])
def test_the_count_is_the_least_that_meets_the_target(target, expected):
    some = quick_solve(*ball(1), None, 2)
    fit = solve_to_error(lambda count: replace(some, error=1 / count), target, 40)
    assert fit.error == 1 / expected
    assert fit.curve == sorted(fit.curve)
    assert len(fit.curve) < 8


def test_a_target_error_chooses_the_count():
    rest, faces = ball(2)
    fit = quick_solve(rest, faces, waves(rest), 40, domain="surface", target_error=1.0)
    assert fit.error <= 1.0 < dict(fit.curve)[len(fit.vertices) - 1]
    missed = quick_solve(rest, faces, waves(rest), 3, target_error=1e-3)
    assert missed.notes == ["3 handles do not reach the target error: allow more handles"]
