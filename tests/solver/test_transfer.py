"""Key points, proposals and transfer, on shapes whose right answer is known."""

import igl
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from shapes import ball, join, rms_percent, sheet, soup, tube, waves

from opthandles import solver
from opthandles.solver import InputError
from opthandles.solver.transfer.layers import prepare_layered
from opthandles.solver.transfer.matching import find_matches

SPREAD = np.arange(12)  # the icosahedron's corners, on every ball
TURN = Rotation.from_euler("xz", [90, 180], degrees=True).as_matrix()


def egg(level=3):
    """A ball that no turn maps onto itself."""
    points, faces = ball(level)
    x, y, z = points.T
    return np.column_stack(
        [x, y * (1 + 0.4 * x) + 0.3 * x * x, z * (1 + 0.6 * y) + 0.4 * y * y]
    ), faces


def alike(vertices):
    return np.column_stack([vertices, vertices])


def bent(points, length, angle):
    """A tube along X, with its far half turned about Z at the middle."""
    shares = np.clip((points[:, 0] / length - 0.4) / 0.2, 0, 1)
    joint = np.array([length / 2, 0, 0])
    return joint + Rotation.from_rotvec(np.outer(shares * angle, [0, 0, 1])).apply(points - joint)


def limb(length, radius, rings, sides):
    return tube(np.outer(np.linspace(0, length, rings), [1, 0, 0]), radius, sides)


@pytest.mark.parametrize("turn", [TURN, Rotation.from_rotvec([0.1, 0.1, 0]).as_matrix()])
def test_a_shuffled_copy_of_any_size_and_turn_gets_the_examples_back(turn):
    rest, faces = egg()
    examples, order = waves(rest, 3), np.random.default_rng(0).permutation(len(rest))
    target, back = 50 * rest[order] @ turn.T + 7, np.argsort(order)
    proposal = solver.propose_markers(rest, faces, SPREAD, target, back[faces])
    assert proposal.markers[:, 1].tolist() == back[SPREAD].tolist()
    assert not proposal.doubtful.any()
    shapes = solver.transfer_shapes(rest, faces, examples, target, back[faces], proposal.markers)
    motion = rms_percent(rest, examples, rest)
    assert rms_percent(rest, ((shapes - 7) @ turn / 50)[:, back], examples) < 0.01 * motion


@pytest.mark.parametrize("detail", [True, False])
def test_a_limb_bends_with_its_own_proportions(detail):
    (rest, faces), (target, target_faces) = limb(4, 0.2, 41, 12), limb(3, 0.4, 31, 16)
    spots = [(0, 0), (0, 1), (3, 2), (5, 3), (5, 0), (7, 1), (10, 2), (10, 3)]
    markers = [(4 * 12 * ring + 3 * side, 3 * 16 * ring + 4 * side) for ring, side in spots]
    shape = solver.transfer_shapes(
        rest, faces, [bent(rest, 4, 1.2)], target, target_faces, markers, detail=detail
    )[0]
    truth = bent(target, 3, 1.2)
    assert rms_percent(target, shape, truth) < 0.12 * rms_percent(target, target, truth)
    still = target[:, 0] < 0.8
    assert np.abs(shape - target)[still].max() < 1e-9


def test_a_shift_of_the_whole_stays_level_and_seams_stay_shut():
    rest, faces = egg(2)
    points = rest * [1.3, 0.9, 1] + np.outer(rest[:, 0], [0, 0, 0.15])
    target, target_faces = soup(points, faces)
    markers = np.column_stack([SPREAD, [np.argmax(faces.ravel() == vertex) for vertex in SPREAD]])
    examples = [rest + np.array([3, 0, 0]), waves(rest, 1)[0], rest]
    walked, waved, still = solver.transfer_shapes(
        rest, faces, examples, target, target_faces, markers
    )
    assert np.abs((walked - target)[:, 1:]).max() < 1e-6
    assert np.ptp((walked - target)[:, 0]) < 1e-6
    assert np.ptp(waved[faces.ravel() == 5], axis=0).max() == 0
    assert np.array_equal(still, target)


def test_an_eyeball_turns_rigidly_in_place():
    head, faces = egg()
    eye, eye_faces = igl.upsample(*igl.icosahedron(), 1)
    eye = eye / np.linalg.norm(eye, axis=1, keepdims=True)
    rest, all_faces = join((head, faces), (0.1 * eye + 0.9 * head[3], eye_faces))
    socket = 0.9 * head[3] * [1.2, 1, 0.9]
    target, _ = join((head * [1.2, 1, 0.9], faces), (0.13 * eye + socket, eye_faces))
    turn = Rotation.from_rotvec([0, 0.5, 0])
    look = np.vstack([waves(head, 1)[0], 0.1 * turn.apply(eye) + 0.9 * head[3]])
    shape = solver.transfer_shapes(rest, all_faces, [look], target, all_faces, alike(SPREAD))[0]
    np.testing.assert_allclose(shape[len(head) :], 0.13 * turn.apply(eye) + socket, atol=2e-3)


def test_a_body_under_a_shell_bends_with_it():
    rest, faces = egg()
    target, all_faces = join((rest, faces), (0.9 * rest, faces))
    examples = waves(rest, 1)
    shape = solver.transfer_shapes(rest, faces, examples, target, all_faces, alike(SPREAD))[0]
    outer, inner = np.split(shape - target, 2)
    assert np.linalg.norm(inner - outer) < 0.3 * np.linalg.norm(outer)


def test_a_flap_that_the_source_lacks_follows_its_root_and_not_what_it_hangs_over():
    rest, faces = sheet(21, 21)
    x = rest[:, 0]
    flapped = rest + np.outer(x > 0.75, [0, 0, -0.3])
    source, target = (prepare_layered(each, faces, "mesh") for each in (rest, flapped))
    laid = (rest[source.vertices] - target.centre) / target.size
    followed = source.vertices[find_matches(source, target, laid).nearest[target.site_of]]
    assert x[followed].max() < 0.8


def test_a_wider_slit_closes_too():
    points, faces = sheet(41, 41)
    x, y, _ = (points - 0.5).T
    faces = faces[~((np.abs(x) < 0.26) & (y > -0.01) & (y < 0.03))[faces].all(axis=1)]
    lid = np.exp(-((x / 0.2) ** 4)) * np.exp(-(((y - 0.025) / 0.1) ** 2)) * (y > 0.01)
    rest, blink, target = (points + np.outer(lid, [0, by, 0]) for by in (0.01, -0.025, 0.025))
    lower, upper = (np.argmin(np.hypot(x, y - height)) for height in (0, 0.025))
    markers = alike([0, 40, 1640, 1680, lower, upper])
    shape = solver.transfer_shapes(rest, faces, [blink], target, faces, markers)[0]
    assert np.linalg.norm(shape[upper] - shape[lower]) < 0.1 * 0.05


def test_confirmed_markers_settle_what_the_shapes_leave_open():
    rest, faces = limb(4, 0.3, 21, 12)
    keys, turned = np.array([0, 63, 126, 246, 30, 200]), 12 * np.arange(21)[:, None]
    turned = np.append(turned + (np.arange(12) + 3) % 12, [252, 253])  # a quarter turn about X
    confirmed = np.column_stack([keys[:4], turned[keys[:4]]])
    proposal = solver.propose_markers(rest, faces, keys, rest, faces, confirmed)
    assert proposal.markers[:, 1].tolist() == turned[keys].tolist()


def test_a_point_that_the_target_lacks_is_doubtful():
    target, faces = egg()
    horn = np.exp(-np.sum((target - target[3]) ** 2, axis=1) / 0.01)
    rest = target * (1 + 0.8 * horn[:, None])
    proposal = solver.propose_markers(rest, faces, SPREAD, target, faces)
    assert np.flatnonzero(proposal.doubtful).tolist() == [3]


def test_key_points_go_where_the_motion_is_and_stop_at_an_error():
    rest, faces = egg(2)
    busy = np.clip(rest[:, :1] - 0.3, 0, None)
    examples = rest + busy * (waves(4 * rest, 6) - 4 * rest)
    keys = solver.select_key_points(rest, faces, examples, count=6)
    assert len(set(keys)) == 6
    assert np.mean(rest[keys, 0] > 0.2) > 0.6 > np.mean(rest[:, 0] > 0.2)
    rough, fine = (
        solver.select_key_points(rest, faces, examples, target_error=error) for error in (1, 0.3)
    )
    assert len(rough) < len(fine) < 20


def test_a_horse_of_many_poses_comes_back_on_its_shuffled_copy(load_set):
    horse = load_set("m2m_horse")
    rest, faces, poses = horse["rest"], horse["faces"], horse["poses"][::8]
    order = np.random.default_rng(0).permutation(len(rest))
    back, keys = np.argsort(order), np.arange(0, len(rest), 150)
    markers = np.column_stack([keys, back[keys]])
    shapes = solver.transfer_shapes(rest, faces, poses, rest[order], back[faces], markers)
    assert rms_percent(rest, shapes[:, back], poses) < 0.05 * rms_percent(rest, rest, poses)


def test_weights_are_carried_by_the_surface_map():
    rest, faces = egg(2)
    target, target_faces = igl.upsample(rest, faces)
    found = solver.map_surfaces(rest, faces, 3 * target @ TURN.T, target_faces, alike(SPREAD))
    np.testing.assert_allclose(found.linear, 3 * TURN, atol=0.03)
    assert rms_percent(rest, found.carry(rest), target) < 0.7  # An edge is about 8.


def test_unusable_markers_are_refused_by_name():
    points, faces = sheet(9, 9)
    rest = points + np.outer(np.sin(np.pi * points[:, 0]) * (1 + points[:, 1]), [0, 0, 0.2])
    spread = np.array([0, 8, 72, 80, 40, 19, 61, 13, 38])
    images = spread + 8 - 2 * (spread % 9)
    cases = {
        "Too few markers: 2": alike(spread[:2]),
        "Markers 1 and 3 coincide on the target": [(0, 0), (8, 8), (72, 0), (80, 80)],
        "lie on one line": alike([0, 9, 18, 72]),
        "Left and right are swapped: ": np.column_stack([spread, images]),
        "Markers 1 and 2 are swapped": np.column_stack([spread, [8, 0, *spread[2:]]]),
        "swapped at marker 9": np.column_stack([spread, [*spread[:8], images[8]]]),
        "target has no vertex 81": [(0, 0), (8, 81), (72, 72)],
        "must be integers": [(0.5, 1.0)],
    }
    for message, markers in cases.items():
        with pytest.raises(InputError, match=message):
            solver.transfer_shapes(rest, faces, waves(rest, 1), rest, faces, markers)
    with pytest.raises(InputError, match="target has no faces"):
        solver.transfer_shapes(rest, faces, waves(rest, 1), rest, [], alike(spread))
    with pytest.raises(InputError, match="No example deforms"):
        solver.select_key_points(rest, faces, [rest])
