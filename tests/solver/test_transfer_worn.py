"""Examples carried to worn meshes, checked by libigl and by shapes whose answer is known."""

import igl
import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation
from shapes import ball, join, sheet, soup, tube, waves

from opthandles import solver
from opthandles.solver.transfer import worn as draping
from opthandles.solver.transfer.closest import Surface
from opthandles.solver.transfer.outfit import Outfit


def leg(y, radius=0.2):
    return tube(np.linspace([0, y, 0], [2, y, 0], 31), radius, 20)


def sleeve(radius, start=0.5, end=1.5, rings=12, sides=17, y=0):
    points, faces = tube(np.linspace([start, y, 0], [end, y, 0], rings), radius, sides)
    return points[:-2], faces[: -2 * sides]


def swollen(points, amount, where=True, y=0):
    growth = amount * np.exp(-(((points[:, :1] - 1) / 0.25) ** 2)) * np.reshape(where, (-1, 1))
    return points + growth * (points - [0, y, 0]) * [0, 1, 1]


def heights(points, body, faces):
    kind = igl.SIGNED_DISTANCE_TYPE_WINDING_NUMBER
    return igl.signed_distance(points, body.astype(np.float64), faces, kind)[0]


def edge_change(rest, faces, shapes):
    heads, tails = igl.edges(faces).T
    change = np.linalg.norm((shapes - rest)[:, heads] - (shapes - rest)[:, tails], axis=2)
    return (change / np.linalg.norm(rest[heads] - rest[tails], axis=1)).max()


@pytest.mark.parametrize("seed", range(3))
def test_closest_points_agree_with_libigl_among_faces_of_all_sizes(seed):
    floor, tiles = sheet(2, 2)
    points, faces = join(ball(3, seed), (2 * floor - [1, 1, 0.55], tiles))
    asked = ball(3, seed + 9)[0] * np.random.default_rng(seed).uniform(0.9, 1.15, (642, 1))
    gaps = np.linalg.norm(Surface(points, faces).closest(asked).of(points) - asked, axis=1)
    exact = np.sqrt(igl.point_mesh_squared_distance(asked, points, faces)[0])
    np.testing.assert_allclose(gaps, exact, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_rigid_motion_is_exact_at_any_scale(seed):
    stud, stud_faces = ball(1)
    scale, turn = 100.0 ** (seed - 1), Rotation.random(random_state=seed)
    worn, worn_faces = join(sleeve(0.23), sleeve(0.25), (0.02 * stud + [1, 0, 0.26], stud_faces))
    rest, faces = leg(0)
    moved = [scale * (turn.apply(points) + 3) for points in (rest, worn)]
    shapes = solver.transfer_worn(scale * rest, faces, moved[:1], scale * worn, worn_faces)
    np.testing.assert_allclose(shapes[0], moved[1], atol=1e-5 * scale)


def test_a_fin_whose_feet_lie_on_a_line_turns_with_the_skin():
    (rest, faces), (fin, fin_faces) = sheet(9, 9), sheet(9, 3)
    fin = fin[:, [0, 2, 1]] * [0.6, 0, 0.04] + [0.2, 0.5, 0.005]
    turn = Rotation.from_rotvec([0.9, 0.3, 0])
    shape = solver.transfer_worn(rest, faces, [turn.apply(rest)], fin, fin_faces)[0]
    np.testing.assert_allclose(shape, turn.apply(fin), atol=1e-5)


def test_sleeves_that_nearly_touch_are_no_layers_of_each_other():
    rest, faces = join(leg(-0.23), leg(0.23))
    left, right = (sleeve(0.22, sides=40, y=y) for y in (-0.23, 0.23))
    apart = rest + np.outer(rest[:, 1] > 0, [0, 0.3, 0])
    shape = solver.transfer_worn(rest, faces, [apart], *join(left, right))[0]
    assert np.array_equal(shape[: len(left[0])], left[0])


def test_a_round_solid_that_is_larger_than_a_button_stays_rigid():
    (rest, faces), (knob, knob_faces) = leg(0), igl.icosahedron()
    knob = 0.08 * knob / np.linalg.norm(knob[0]) + [0.85, 0, 0.29]
    shape = solver.transfer_worn(rest, faces, [swollen(rest, 0.6)], knob, knob_faces)[0]
    np.testing.assert_allclose(pdist(shape), pdist(knob), atol=1e-6)


def test_a_skirt_bridges_the_legs():
    rest, faces = join(leg(-0.3), leg(0.3))
    skirt, skirt_faces = sleeve(0.3, sides=120)
    skirt[:, 1] *= 1.9
    apart = rest + np.outer(np.sign(rest[:, 1]) * rest[:, 0], [0, 0.1, 0])
    shapes = solver.transfer_worn(rest, faces, [apart], skirt, skirt_faces)
    assert edge_change(skirt, skirt_faces, shapes) < 2
    assert heights(shapes[0], apart, faces).min() > 0
    assert np.ptp(shapes[0, :, 1]) - np.ptp(skirt[:, 1]) == pytest.approx(0.3, rel=0.15)


def test_layers_keep_their_order_over_a_sharp_bulge():
    rest, faces = leg(0)
    bulge = rest + 0.6 * np.exp(-(((rest[:, :1] - 1) / 0.1) ** 2)) * rest * [0, 1, 1]
    inner, outer = sleeve(0.21, 0.2, 1.8, 49, 24), sleeve(0.222, rings=8)
    shape = solver.transfer_worn(rest, faces, [bulge], *join(inner, outer))[0]
    shirt, coat = np.split(shape, [len(inner[0])])
    assert heights(shirt, bulge, faces).min() > 0
    under = shirt[np.abs(shirt[:, 0] - 1) < 0.3]
    assert (np.abs(igl.winding_number(coat, outer[1], under)) > 0.5).all()


def test_tied_layers_move_as_a_direct_solve_says(monkeypatch):
    rest, faces = leg(0)
    layers = join(*(sleeve(0.3 + 0.01 * layer, sides=17 + layer) for layer in range(6)))
    arguments = rest, faces, [swollen(rest, 0.3, rest[:, 2] > 0)], *layers

    def moves(solve):
        monkeypatch.setattr(draping, "solve_preconditioned", solve)
        return solver.transfer_worn(*arguments)[0] - layers[0]

    found = moves(draping.solve_preconditioned)
    exact = moves(lambda matrix, right, *_: spsolve(matrix.tocsc(), right))
    untied = moves(lambda _, right, roughly, tolerance: roughly(right))
    assert np.abs(found - exact).max() < 1e-3 * np.abs(exact).max() < np.abs(untied - exact).max()


def test_a_button_stays_rigid_and_on_its_cloth():
    (rest, faces), (stud, stud_faces), cloth = leg(0), ball(1), sleeve(0.22, rings=21, sides=20)
    stud = 0.03 * stud + [0.85, 0, 0.235]
    worn = join(cloth, (stud, stud_faces))
    shape = solver.transfer_worn(rest, faces, [swollen(rest, 0.6)], *worn)[0]
    moved, button = np.split(shape, [len(cloth[0])])
    np.testing.assert_allclose(pdist(button), pdist(stud), atol=1e-6)
    gap = np.sqrt(igl.point_mesh_squared_distance(button.mean(axis=0)[None], moved, cloth[1])[0])
    assert gap == pytest.approx(0.015, abs=0.004)
    assert (button - stud)[:, 2].min() > 0.04


def test_what_is_not_reached_stays_exactly_and_seams_stay_shut():
    rest, faces = join(leg(-0.3), leg(0.3))
    left, right = sleeve(0.22, y=-0.3), soup(*sleeve(0.22, y=0.3))
    example = swollen(rest, 0.3, rest[:, 1] > 0, 0.3)
    shape = solver.transfer_worn(rest, faces, [example], *join(left, right))[0]
    still, moved = np.split(shape, [len(left[0])])
    assert np.array_equal(still, left[0])
    assert np.abs(moved - right[0]).max() > 0.04
    assert len(np.unique(moved, axis=0)) == len(np.unique(right[0], axis=0))


def test_clothes_are_told_from_another_character():
    rest, faces = ball(3)
    cap = faces[(rest[faces, 0] > 0.2).all(axis=1)]
    used, cap = np.unique(cap, return_inverse=True)
    hat, cap = 1.02 * rest[used], cap.reshape(-1, 3)
    assert Outfit(rest, faces, None, hat, cap).is_worn()
    assert not Outfit(rest, faces, None, hat, cap).is_worn([[rest[:, 0].argmin(), 0]])
    assert Outfit(rest, faces, None, 1.02 * rest, faces).is_worn()
    for other in (rest, waves(rest, 1)[0], rest * [1.2, 1.02, 1.02], rest + 5):
        assert not Outfit(rest, faces, None, other, faces).is_worn()


def test_bad_input_is_named():
    rest, faces = leg(0)
    worn, worn_faces = sleeve(0.22)
    for examples, target, message in (
        ([rest], (worn + 9, worn_faces), "does not lie on the source"),
        ([rest], (worn, ()), "target has no faces"),
        ([rest * np.nan], (worn, worn_faces), "non-finite"),
    ):
        with pytest.raises(solver.InputError, match=message):
            solver.transfer_worn(rest, faces, examples, *target)
    assert solver.transfer_worn(rest, faces, [], worn, worn_faces).shape == (0, len(worn), 3)


@pytest.mark.parametrize("name", ["mh_jeans", "mh_skirt", "mh_overalls"])
def test_real_outfits_follow_the_body(load_set, name):
    from benchmarks.data import ExampleSet
    from benchmarks.transfer_worn import wear

    stored, outfit = load_set("mh_body"), load_set(name)
    body = ExampleSet(
        stored["rest"].astype(float), stored["faces"].astype(int), stored["poses"], []
    )
    mesh = outfit["rest"].astype(float), outfit["faces"].astype(int)
    assert Outfit(body.rest, body.faces, None, *mesh).is_worn()
    figures = wear(body, *mesh, solver.transfer_worn(*body.arrays, *mesh))
    assert figures["sunk"] <= 10
    assert figures["edge change"] <= 2.5
    assert figures["off the skin's motion"] <= 0.3


def part_of(points, faces, start, stop):
    return points[start:stop], faces[((faces >= start) & (faces < stop)).all(axis=1)] - start


def test_lashes_blink_as_the_artists_do(load_set):
    ict, first = load_set("ict"), 25351
    blink = ict["poses"][ict["names"].tolist().index("eyeBlink_L")]
    head, lashes = (
        part_of(ict["rest"], ict["faces"], *ends) for ends in ((0, 24591), (first, 10**6))
    )
    shape = solver.transfer_worn(*head, [blink[:24591]], *lashes)[0]
    assert np.linalg.norm(shape - blink[first:]) < 0.35 * np.linalg.norm(blink[first:] - lashes[0])


def test_another_face_in_the_same_place_is_not_worn(load_set):
    ict = load_set("ict")
    face = part_of(load_set("ict_identities")["poses"][1], ict["faces"], 0, 6706)
    marks = ict["landmarks68"][17::3]
    outfit = Outfit(ict["rest"], ict["faces"], None, *face)
    assert not outfit.is_worn(proposed=np.column_stack([marks, marks]))
