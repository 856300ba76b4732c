"""A source or a target that is only a part of the other; key points; rough clicks."""

import igl
import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from shapes import join, sheet, waves

from opthandles import solver
from opthandles.solver.transfer.cropping import surroundings
from opthandles.solver.transfer.layers import prepare_layered
from opthandles.solver.transfer.proposal import find_markers
from opthandles.solver.transfer.result import Matching

TURN = Rotation.from_rotvec([0.7, -1.9, 0.4]).as_matrix()
NO_MARKERS = np.zeros((0, 2), dtype=np.int64)


def bump(points, centre, width):
    return np.exp(-np.sum((points - centre) ** 2, axis=1) / width**2)


def globe():
    points, faces = igl.upsample(*igl.icosahedron(), 4)
    return points / np.linalg.norm(points, axis=1, keepdims=True), np.ascontiguousarray(faces)


def rock():
    """A ball with random hills, so that no two places are alike."""
    points, faces = globe()
    rng = np.random.default_rng(1)
    hills = [rng.uniform(-0.1, 0.2) * bump(points, at, 0.2) for at in rng.choice(points, 120)]
    return points * (1 + np.sum(hills, axis=0))[:, None], faces


def cut(faces, kept):
    """The vertices of the faces that are wholly kept, and those faces on them."""
    faces = faces[kept[faces].all(axis=1)]
    return np.unique(faces), np.searchsorted(np.unique(faces), faces)


@pytest.fixture(scope="module")
def chip():
    """A rock, and a cap of it that is turned, enlarged and moved."""
    rest, faces = rock()
    heights = globe()[0][:, 2]
    vertices, cap_faces = cut(faces, heights > 0.65)
    return rest, faces, heights, vertices, 7 * rest[vertices] @ TURN.T + 3, cap_faces


def test_a_part_moves_its_place_alone_and_leaves_no_step(chip):
    rest, faces, heights, vertices, cap, cap_faces = chip
    proposal = solver.propose_markers(cap, cap_faces, range(0, len(cap), 40), rest, faces)
    assert proposal.part == "source"
    assert np.array_equal(proposal.markers[:, 1], vertices[::40])
    dent = np.outer((heights - 0.8).clip(0), [0, 0.2, -0.3])
    shift = np.tile([0.08, 0, 0], (len(rest), 1))
    examples = [cap + 7 * offsets[vertices] @ TURN.T for offsets in (dent, shift)]
    pair = rest, faces, proposal.markers
    dented, shifted = solver.transfer_shapes(cap, cap_faces, examples, *pair, guessed=True) - rest
    np.testing.assert_allclose(dented, dent, atol=2e-3)
    np.testing.assert_allclose(shifted[heights > 0.95], shift[heights > 0.95], atol=2e-3)
    assert not np.delete(shifted, vertices, axis=0).any()
    steps, edges = (
        np.linalg.norm(v[faces[:, 0]] - v[faces[:, 1]], axis=1) for v in (shifted, rest)
    )
    assert (steps / edges).max() < 0.4  # Cut off, it would be about 1.
    weights = solver.map_surfaces(cap, cap_faces, *pair).carry(np.ones((len(cap), 1)))
    assert not np.delete(weights, vertices).any()
    np.testing.assert_allclose(weights[heights > 0.95], 1)


def test_a_part_that_moves_far_keeps_its_motion_in_the_middle(chip):
    rest, faces, heights, vertices, cap, cap_faces = chip
    markers, shift = np.c_[np.arange(len(cap)), vertices][::40], np.array([0.8, 0, 0])
    shape = solver.transfer_shapes(cap, cap_faces, [cap + 7 * TURN @ shift], rest, faces, markers)
    assert (shape[0] - rest)[heights.argmax(), 0] > 0.6


def test_a_limb_beside_the_part_is_left_out():
    points, faces = sheet(41, 41)
    vertices, patch_faces = cut(faces, (np.abs(points[:, :2] - 0.5) < 0.16).all(axis=1))
    whole = prepare_layered(*join((points, faces), (points + np.array([0, 0, 0.02]), faces)), "")
    part = prepare_layered(points[vertices], patch_faces, "")
    laid = (part.rest[part.vertices] - whole.centre) / whole.size
    kept = surroundings(part, whole, laid, part.size / whole.size)[0][whole.site_of]
    assert kept[vertices].all()
    assert not kept[len(points) :].any()


def test_a_whole_gives_a_part_its_own_key_points_and_motion(chip):
    rest, faces, _, vertices, cap, cap_faces = chip
    examples, matching = waves(rest, 2), Matching(cap, cap_faces, NO_MARKERS, [])
    proposal = find_markers(rest, faces, examples, matching, 8, lambda *_: None)
    assert proposal.part == "target"
    assert np.array_equal(proposal.markers[:, 0], vertices[proposal.markers[:, 1]])
    shapes = solver.transfer_shapes(rest, faces, examples, cap, cap_faces, proposal.markers)
    truth = 7 * (examples - rest)[:, vertices] @ TURN.T
    assert np.linalg.norm(shapes - cap - truth) < 0.05 * np.linalg.norm(truth)


def test_three_markers_place_a_part_that_has_no_relief():
    points, faces = sheet(41, 41)
    vertices, patch_faces = cut(faces, (np.abs(points[:, :2] - 0.3) < 0.16).all(axis=1))
    keys = np.array([15, 23, 145, 84, 140])
    confirmed = np.column_stack([keys, vertices[keys]])[:3]
    patch = 2 * points[vertices] @ TURN.T
    proposal = solver.propose_markers(patch, patch_faces, keys, points, faces, confirmed)
    assert proposal.part == "source"
    assert np.array_equal(proposal.markers[:, 1], vertices[keys])


def test_a_hand_is_found_on_another_body(load_set):
    thin, heavy = load_set("body_a"), load_set("body_b")
    rest = thin["rest"]
    reach = np.linalg.norm(rest - rest[rest[:, 0].argmin()], axis=1) / np.ptp(rest[:, 2])
    vertices, faces = cut(thin["faces"], reach < 0.13)
    keys, body = np.arange(0, len(vertices), 100), heavy["rest"]
    found = solver.propose_markers(rest[vertices] @ TURN.T, faces, keys, body, heavy["faces"])
    misses = np.linalg.norm(body[found.markers[:, 1]] - body[vertices[keys]], axis=1)
    assert np.median(misses) < 0.02 * np.linalg.norm(np.ptp(body[vertices], axis=0))


@pytest.mark.parametrize("count", [7, 12])
def test_key_points_are_mirrored_and_reach_a_tiny_key(count):
    rest, faces = globe()
    rest = rest * (1 + 0.3 * rest[:, :1] + 0.2 * rest[:, 2:])
    tiny = rest + np.outer(bump(rest, rest[np.argmax(rest @ [1, -1, 0.3])], 0.12), [0, 0, 0.01])
    keys = solver.select_key_points(rest, faces, [*waves(rest, 3), tiny], count)
    assert len(set(keys)) == count
    assert KDTree(rest[keys]).query(rest[keys] * [1, -1, 1])[0].max() < 1e-6
    assert (tiny - rest)[keys].max() > 0.004


def test_every_key_of_a_face_moves_a_key_point(load_set):
    face = load_set("mh_face")
    keys = solver.select_key_points(face["rest"], face["faces"], face["poses"], 16)
    travel = np.linalg.norm(face["poses"] - face["rest"], axis=2)
    bare = face["names"][travel[:, keys].max(axis=1) < 0.15 * travel.max(axis=1)]
    # The others move a tongue or an eyeball, and the skin hardly.
    assert all(name.startswith(("tongue", "eyeLook")) for name in bare)


@pytest.mark.parametrize("good", [0, 5])
def test_a_rough_click_is_named_and_moves_no_proposal(good):
    rest, faces = rock()
    keys = np.arange(42)
    confirmed = np.column_stack([keys, keys])[: good + 1]
    confirmed[good, 1] = np.argmin(np.abs(np.linalg.norm(rest - rest[good], axis=1) - 0.3))
    proposal = solver.propose_markers(rest, faces, keys, rest, faces, confirmed)
    assert proposal.strays == np.flatnonzero(proposal.doubtful).tolist() == [good]
    assert np.flatnonzero(proposal.markers[:, 1] != keys).tolist() == [good]


def test_true_clicks_on_a_posed_body_are_all_kept(load_set):
    thin, heavy = load_set("body_a"), load_set("body_b")
    source = thin["rest"], thin["faces"]
    keys = solver.select_key_points(*source, thin["poses"], 24)
    target = heavy["poses"][3], heavy["faces"]
    assert solver.propose_markers(*source, keys, *target, np.c_[keys, keys]).strays == []


def test_clicks_that_agree_are_followed():
    points, faces = sheet(31, 31)
    keys = 31 * np.array([14, 16, 15]) + 12
    confirmed = np.array([*((corner, corner) for corner in (0, 30, 930, 960))])
    confirmed = np.vstack([confirmed, np.column_stack([keys, keys + 3])[:2]])
    proposal = solver.propose_markers(points, faces, keys, points, faces, confirmed)
    assert proposal.strays == []
    assert proposal.markers[2, 1] == keys[2] + 3
